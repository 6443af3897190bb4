//! One WebDAV request, with what every method needs.

use std::path::PathBuf;
use std::sync::Arc;

use bstr::ByteSlice;
use http::StatusCode;

use super::lock_table::LockTable;
use super::refusal::{Outcome, malformed, refuse};
use super::target::{self, Target};
use crate::cgi;
use crate::home::Home;
use crate::panel::member::Member;
use crate::text::authority;

/// Enough for the XML of a request, or for one piece of a listing.
const WORKING_MEMORY: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Zero,
    One,
    Infinity,
}

pub struct Request {
    pub member: Member,
    pub home: Home,
    /// As the request spells it.
    pub path: PathBuf,
    pub locks: Arc<LockTable>,
}

impl Request {
    pub fn new(member: Member, locks: Arc<LockTable>) -> Outcome<Self> {
        let Some(path) = target::parse(member.head.uri.path().as_bytes())? else {
            return refuse(StatusCode::NOT_FOUND, "WebDAV is at /dav/.");
        };
        Ok(Self { home: member.account.open_home(), member, path, locks })
    }

    pub fn login(&self) -> &str {
        &self.member.account.login
    }

    pub fn header(&self, name: &str) -> Option<&[u8]> {
        self.member.head.headers.get(name).map(|value| value.as_bytes().trim_ascii())
    }

    /// A header that is a number, if it is there at all.
    pub fn number<T: std::str::FromStr>(&self, name: &str) -> Outcome<Option<T>> {
        let parse = |value: &[u8]| value.to_str().ok().and_then(|text| text.parse::<T>().ok());
        match self.header(name).map(parse) {
            Some(None) => malformed(format!("The header `{name}` is not a number.")),
            number => Ok(number.flatten()),
        }
    }

    pub fn depth(&self) -> Outcome<Depth> {
        match self.header("depth").unwrap_or(b"infinity") {
            b"0" => Ok(Depth::Zero),
            b"1" => Ok(Depth::One),
            other if other.eq_ignore_ascii_case(b"infinity") => Ok(Depth::Infinity),
            _ => malformed("The header `Depth` must be 0, 1 or infinity."),
        }
    }

    /// The path that an address in a header stands for, or `None` if it is somewhere else. The scheme and the port
    /// are not compared, since a proxy may have changed them.
    pub fn path_at(&self, address: &[u8]) -> Outcome<Option<PathBuf>> {
        let Some((_, rest)) = address.split_once_str("://").filter(|_| !address.starts_with(b"/")) else {
            return target::parse(address);
        };
        let (named, path) = rest.split_at(rest.find_byte(b'/').unwrap_or(rest.len()));
        let named = named.to_str().unwrap_or_default().rsplit('@').next().unwrap_or_default();
        let is_here = cgi::Request::host(&self.member.head)
            .is_some_and(|(host, _)| authority::split(named).0.eq_ignore_ascii_case(host));
        if is_here { target::parse(path) } else { Ok(None) }
    }

    pub fn target(&self) -> Outcome<Target> {
        Ok(Target::find(self.home.sandbox()?, &self.path)?)
    }

    /// Runs `work` on one of the account's threads.
    pub async fn work<T: Send>(&self, work: impl FnOnce() -> Outcome<T> + Send) -> Outcome<T> {
        let work = || self.member.check_open().map_err(Into::into).and_then(|()| work());
        self.home.share().blocking_with(WORKING_MEMORY, work).await?
    }

    /// Like [`work`](Self::work). No other request to the panel's host changes the home or its locks meanwhile, so
    /// what `work` has checked still holds when it acts.
    pub async fn change<T: Send>(&self, work: impl FnOnce() -> Outcome<T> + Send) -> Outcome<T> {
        let _one_at_a_time = self.member.queues.changing.lock().await;
        self.work(work).await
    }

    pub fn changed(&self, target: &Target) {
        self.member.files_changed(&target.name()[1..]);
    }
}
