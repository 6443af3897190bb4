//! Two habits of rclone's that would cost a member a file.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use http::StatusCode;
use parking_lot::Mutex;

use super::refusal::{Outcome, malformed, refuse};
use super::request::Request;

/// rclone waits a second, but its connection may be failing.
const CLEANS_UP_WITHIN: Duration = Duration::from_secs(60);
/// For one account.
const MOST_UPLOADS: usize = 256;

fn has_sent(request: &Request) -> bool {
    request.header("user-agent").is_some_and(|agent| agent.starts_with(b"rclone/"))
}

/// Listings give every name as UTF-8. A sync would take that for another file than the one it sent, and delete it.
pub fn check_name(request: &Request) -> Outcome<()> {
    if has_sent(request) && request.path.to_str().is_none() {
        return malformed("This name is not UTF-8, so a later sync would delete the file. Rename it on your side.");
    }
    Ok(())
}

/// After an upload has failed, rclone deletes what it takes to be the remains. Here that is the old file, still whole.
#[derive(Default)]
pub struct Uploads {
    /// Those that have not succeeded, by login, the oldest first.
    unfinished: Mutex<HashMap<String, VecDeque<Upload>>>,
    hasher: RandomState,
}

struct Upload {
    /// A hash, since a path may be long.
    path: u64,
    /// `None` while it is under way. rclone may give up on a connection before the server does.
    failed: Option<Instant>,
}

/// An upload under way. Dropping it counts as a failure.
pub struct Attempt<'a>(&'a Uploads, &'a Request);

impl Uploads {
    /// `action` also gets the place of the upload to the request's path.
    fn with<T>(&self, request: &Request, action: impl FnOnce(&mut VecDeque<Upload>, Option<usize>) -> T) -> T {
        let (path, mut table) = (self.hasher.hash_one(&request.path), self.unfinished.lock());
        let own = table.entry(request.login().into()).or_default();
        own.retain(|upload| upload.failed.is_none_or(|failed| failed.elapsed() < CLEANS_UP_WITHIN));
        let place = own.iter().position(|upload| upload.path == path);
        let outcome = action(own, place);
        if own.is_empty() {
            table.remove(request.login());
        }
        outcome
    }

    /// Whether there was one.
    fn forget(&self, request: &Request) -> bool {
        self.with(request, |own, place| place.and_then(|place| own.remove(place)).is_some())
    }

    /// `None` for any other client.
    pub fn begin<'a>(&'a self, request: &'a Request) -> Option<Attempt<'a>> {
        has_sent(request).then(|| {
            self.with(request, |own, place| {
                if let Some(spent) = place.or((own.len() >= MOST_UPLOADS).then_some(0)) {
                    own.remove(spent);
                }
                own.push_back(Upload { path: self.hasher.hash_one(&request.path), failed: None });
            });
            Attempt(self, request)
        })
    }

    /// Refuses one deletion for each failure, so a member who means it can ask again.
    pub fn check_deletion(&self, request: &Request) -> Outcome<()> {
        if has_sent(request) && self.forget(request) {
            return refuse(StatusCode::CONFLICT, "The failed upload changed nothing, so nothing was deleted.");
        }
        Ok(())
    }
}

impl Attempt<'_> {
    pub fn succeed(self) {
        self.0.forget(self.1);
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.0.with(self.1, |own, place| place.map(|place| own[place].failed = Some(Instant::now())));
    }
}
