//! `LOCK` and `UNLOCK`, and locks as properties.

use std::path::Path;
use std::time::{Duration, Instant};

use bstr::ByteSlice;
use http::StatusCode;
use roxmltree::Node;

use super::conditions::{self, Tokens};
use super::lock_table::Lock;
use super::refusal::{Outcome, malformed, refuse};
use super::request::{Depth, Request};
use super::target::{self, Target};
use super::{empty, xml};
use crate::cgi::file_reply::header_value;
use crate::cgi::{Reply, Upload};
use crate::home::NewFile;
use crate::limits::Resource;
use crate::panel::door;
use crate::text::escape;

const MOST_LOCKS: usize = 256;
/// A file's properties list every lock that covers it.
const MOST_SHARING: usize = 16;
const LONGEST_OWNER: usize = 1_024;
/// A client that has crashed keeps others out for this long.
const LONGEST_SECONDS: u64 = 3_600;
const USUAL_SECONDS: u64 = 600;

struct Wish {
    is_shared: bool,
    owner: String,
}

impl Wish {
    fn of(root: Node) -> Outcome<Self> {
        let has = |group: &str, name: &str| xml::child(root, group).and_then(|group| xml::child(group, name)).is_some();
        let is_shared = has("lockscope", "shared");
        if !has("locktype", "write") || is_shared == has("lockscope", "exclusive") {
            return malformed("A lock must be for writing, and either exclusive or shared.");
        }
        let owner = xml::child(root, "owner").map_or(String::new(), |owner| {
            let text: String =
                owner.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect();
            let text = escape::html(text.trim());
            if xml::child(owner, "href").is_some() { format!("<D:href>{text}</D:href>") } else { text }
        });
        if owner.len() > LONGEST_OWNER {
            return malformed(format!("The name of a lock's owner can have {LONGEST_OWNER} bytes."));
        }
        Ok(Self { is_shared, owner })
    }
}

fn expiry(request: &Request) -> Instant {
    let read = |choice: &[u8]| {
        let choice = choice.to_str().ok()?.trim().to_ascii_lowercase();
        if choice == "infinite" { Some(LONGEST_SECONDS) } else { choice.strip_prefix("second-")?.parse().ok() }
    };
    let asked = request.header("timeout").and_then(|choices| choices.split_str(",").find_map(read));
    Instant::now() + Duration::from_secs(asked.unwrap_or(USUAL_SECONDS).clamp(1, LONGEST_SECONDS))
}

/// A random UUID, which is the form that clients expect.
fn new_token() -> Outcome<String> {
    let hex = door::new_secret()?;
    Ok(format!("opaquelocktoken:{}-{}-4{}-8{}-{}", &hex[..8], &hex[8..12], &hex[13..16], &hex[17..20], &hex[20..32]))
}

pub async fn lock(request: &Request, upload: Option<Upload>) -> Outcome<Reply> {
    let body = xml::receive(request, upload).await?;
    let work = || {
        let (wish, target) = (xml::parse(&body.bytes, "lockinfo", Wish::of)?, request.target()?);
        let tokens = conditions::check(request, &target)?;
        match wish {
            Some(wish) => grant(request, &target, &tokens, wish),
            None => renew(request, &target, &tokens),
        }
    };
    request.change(work).await
}

fn grant(request: &Request, target: &Target, tokens: &Tokens, wish: Wish) -> Outcome<Reply> {
    let depth = request.depth()?;
    if depth == Depth::One {
        return malformed("A lock's `Depth` must be 0 or infinity.");
    }
    let (token, Wish { is_shared, owner }) = (new_token()?, wish);
    let bytes = size_of::<Lock>() + token.capacity() + target.name().len() + owner.capacity();
    let lock = Lock {
        token,
        root: target.path.clone(),
        is_on_folder: target.is_folder(),
        is_deep: depth == Depth::Infinity,
        is_shared,
        owner,
        expires: expiry(request),
        memory: request.home.share().claim(Resource::Memory, bytes)?,
    };
    request.locks.with(request.login(), |locks| check_room(locks, &lock))?;
    let status = if target.entry.is_some() { StatusCode::OK } else { StatusCode::CREATED };
    let mut reply = reply_with(request, status, &describe(&lock))?;
    reply.headers_mut().insert("lock-token", header_value(format!("<{}>", lock.token)));
    // Locking a free name creates an empty file (RFC 4918, 7.3).
    if target.entry.is_none() {
        target.folder()?;
        tokens.may_write(target)?;
        NewFile::begin(&request.home, target.name())?.finish_new()?;
        request.changed(target);
    }
    request.locks.with(request.login(), |locks| locks.push(lock));
    Ok(reply)
}

fn check_room(locks: &[Lock], new: &Lock) -> Outcome<()> {
    let mut overlapping = locks.iter().filter(|old| old.overlaps(new)).enumerate();
    match overlapping.find(|(before, old)| !(old.is_shared && new.is_shared) || before + 1 >= MOST_SHARING) {
        Some((_, old)) => conditions::locked(old),
        None if locks.len() >= MOST_LOCKS => {
            refuse(StatusCode::INSUFFICIENT_STORAGE, format!("This account already holds {MOST_LOCKS} locks."))
        }
        None => Ok(()),
    }
}

fn renew(request: &Request, target: &Target, tokens: &Tokens) -> Outcome<Reply> {
    let renewed = request.locks.with(request.login(), |locks| {
        let lock = locks.iter_mut().find(|lock| lock.covers(&target.path) && tokens.show(lock))?;
        lock.expires = expiry(request);
        Some(describe(lock))
    });
    match renewed {
        Some(lock) => reply_with(request, StatusCode::OK, &lock),
        None => refuse(StatusCode::PRECONDITION_FAILED, "The `If` header names no lock of this file to renew."),
    }
}

pub fn unlock(request: &Request) -> Outcome<Reply> {
    let Some(token) = request.header("lock-token") else { return malformed("The header `Lock-Token` is missing.") };
    let token = token.strip_prefix(b"<").and_then(|rest| rest.strip_suffix(b">")).unwrap_or(token);
    let target = request.target()?;
    let released = request.locks.with(request.login(), |locks| {
        let at = locks.iter().position(|lock| lock.token.as_bytes() == token && lock.covers(&target.path))?;
        Some(locks.remove(at))
    });
    match released {
        Some(_) => Ok(empty(StatusCode::NO_CONTENT)),
        None => refuse(StatusCode::CONFLICT, "The file has no such lock; it may have expired."),
    }
}

fn reply_with(request: &Request, status: StatusCode, lock: &str) -> Outcome<Reply> {
    xml::reply(request, status, &format!("<D:prop xmlns:D=\"DAV:\"><D:lockdiscovery>{lock}</D:lockdiscovery></D:prop>"))
}

fn kind(is_shared: bool) -> String {
    let scope = if is_shared { "shared" } else { "exclusive" };
    format!("<D:lockscope><D:{scope}/></D:lockscope><D:locktype><D:write/></D:locktype>")
}

fn describe(lock: &Lock) -> String {
    let Lock { owner, token, .. } = lock;
    let (kind, depth) = (kind(lock.is_shared), if lock.is_deep { "infinity" } else { "0" });
    let seconds = lock.expires.saturating_duration_since(Instant::now()).as_secs_f64().ceil();
    let root = target::address(&lock.root, lock.is_on_folder);
    format!(
        "<D:activelock>{kind}<D:depth>{depth}</D:depth><D:owner>{owner}</D:owner><D:timeout>Second-{seconds}</D:timeout>\
         <D:locktoken><D:href>{token}</D:href></D:locktoken><D:lockroot><D:href>{root}</D:href></D:lockroot></D:activelock>"
    )
}

/// The value of `lockdiscovery`.
pub fn describe_all(request: &Request, path: &Path) -> String {
    request.locks.with(request.login(), |locks| locks.iter().filter(|lock| lock.covers(path)).map(describe).collect())
}

/// The value of `supportedlock`.
pub fn supported() -> String {
    [false, true].map(|is_shared| format!("<D:lockentry>{}</D:lockentry>", kind(is_shared))).concat()
}
