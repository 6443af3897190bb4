//! What must hold before a change: HTTP's preconditions, WebDAV's `If` header, and the locks.

use bstr::ByteSlice;
use cap_std::fs::MetadataExt;
use http::StatusCode;

use super::lock_table::Lock;
use super::refusal::{Outcome, malformed, refuse};
use super::request::Request;
use super::target::{self, Target};
use crate::calendar;

/// The lock tokens that a request has shown.
pub struct Tokens<'a> {
    request: &'a Request,
    shown: Vec<&'a [u8]>,
}

/// Refuses unless the request's conditions hold for `target`, which is what its address names.
pub fn check<'a>(request: &'a Request, target: &Target) -> Outcome<Tokens<'a>> {
    if !http_conditions_hold(request, target) {
        return refuse(StatusCode::PRECONDITION_FAILED, "The file is not the version that the request expects.");
    }
    let mut tokens = Tokens { request, shown: Vec::new() };
    match request.header("if") {
        Some(header) if !tokens.read(header, target)? => refuse(
            StatusCode::PRECONDITION_FAILED,
            "The `If` header does not hold: a lock has ended, or the file has changed.",
        ),
        _ => Ok(tokens),
    }
}

fn has_tag(target: &Target, tag: &[u8]) -> bool {
    target.entry.as_ref().is_some_and(|entry| tag == b"*" || tag == target::tag(entry).as_bytes())
}

fn http_conditions_hold(request: &Request, target: &Target) -> bool {
    let is_listed = |header: &str, weak: &str| {
        let mut tags = request.header(header)?.split_str(",").map(<[u8]>::trim_ascii);
        Some(tags.any(|tag| has_tag(target, tag.strip_prefix(weak.as_bytes()).unwrap_or(tag))))
    };
    let is_unmodified = || {
        let since = httpdate::parse_http_date(request.header("if-unmodified-since")?.to_str().ok()?).ok()?;
        Some(target.entry.as_ref()?.mtime() <= calendar::unix_time(since))
    };
    is_listed("if-match", "").or_else(is_unmodified) != Some(false) && is_listed("if-none-match", "W/") != Some(true)
}

/// Takes `start` off the front of `rest`, if it is there.
fn take(rest: &mut &[u8], start: &str) -> bool {
    let text = *rest;
    let Some((front, after)) = text.trim_ascii_start().split_at_checked(start.len()) else { return false };
    let is_there = front.eq_ignore_ascii_case(start.as_bytes());
    *rest = if is_there { after } else { text };
    is_there
}

/// Takes what stands between `open` and `close` off the front of `rest`.
fn enclosed<'a>(rest: &mut &'a [u8], open: &str, close: &str) -> Option<&'a [u8]> {
    let text: &'a [u8] = rest;
    let inside = text.trim_ascii_start().strip_prefix(open.as_bytes())?;
    let end = inside.find(close)?;
    *rest = &inside[end + close.len()..];
    Some(&inside[..end])
}

impl<'a> Tokens<'a> {
    /// Whether any list in an `If` header holds (RFC 4918, 10.4). A list is about the last address before it.
    fn read(&mut self, mut rest: &'a [u8], own: &Target) -> Outcome<bool> {
        let (mut holds, mut named) = (false, None);
        while !rest.is_empty() {
            if let Some(address) = enclosed(&mut rest, "<", ">") {
                let sandbox = self.request.home.sandbox()?;
                named = Some(self.request.path_at(address)?.map(|path| Target::find(sandbox, &path)).transpose()?);
            }
            let Some(list_holds) = self.read_list(&mut rest, named.as_ref().map_or(Some(own), Option::as_ref)) else {
                return malformed("The `If` header is malformed.");
            };
            holds |= list_holds;
        }
        Ok(holds)
    }

    fn read_list(&mut self, rest: &mut &'a [u8], about: Option<&Target>) -> Option<bool> {
        take(rest, "(").then_some(())?;
        let mut holds = true;
        loop {
            let is_negated = take(rest, "not");
            let matches = if let Some(token) = enclosed(rest, "<", ">") {
                self.shown.push(token);
                about.is_some_and(|target| self.is_lock_of(target, token))
            } else {
                let tag = enclosed(rest, "[", "]")?;
                about.is_some_and(|target| has_tag(target, tag))
            };
            holds &= matches != is_negated;
            if take(rest, ")") {
                return Some(holds);
            }
        }
    }

    fn is_lock_of(&self, target: &Target, token: &[u8]) -> bool {
        let bears_on = |lock: &Lock| lock.covers(&target.path) || lock.is_on_folder_of(&target.path);
        let fits = |lock: &Lock| lock.token.as_bytes() == token && bears_on(lock);
        self.request.locks.with(self.request.login(), |locks| locks.iter().any(fits))
    }

    pub fn show(&self, lock: &Lock) -> bool {
        self.shown.contains(&lock.token.as_bytes())
    }

    /// For a change to the contents or the properties of `target`, or for creating it.
    pub fn may_write(&self, target: &Target) -> Outcome<()> {
        let is_new = target.entry.is_none();
        self.open(|lock| lock.covers(&target.path) || is_new && lock.is_on_folder_of(&target.path))
    }

    /// For taking away `target`, and all that is in it.
    pub fn may_remove(&self, target: &Target) -> Outcome<()> {
        let path = &target.path;
        self.open(|lock| lock.covers(path) || lock.is_on_folder_of(path) || lock.root.starts_with(path))
    }

    fn open(&self, is_in_the_way: impl Fn(&Lock) -> bool) -> Outcome<()> {
        self.request.locks.with(self.request.login(), |locks| {
            let (own, others): (Vec<&Lock>, Vec<&Lock>) =
                locks.iter().filter(|lock| is_in_the_way(lock)).partition(|lock| self.show(lock));
            // Only shared locks overlap, and any one of them is enough.
            let closed = others.into_iter().find(|other| !own.iter().any(|own| own.overlaps(other)));
            closed.map_or(Ok(()), locked)
        })
    }
}

pub fn locked<T>(lock: &Lock) -> Outcome<T> {
    refuse(
        StatusCode::LOCKED,
        format!("Another program has locked {}.", target::address(&lock.root, lock.is_on_folder)),
    )
}
