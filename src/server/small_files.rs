//! The cache of small files under `www/`. Every use checks the file, so an edit shows at once.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use http::HeaderValue;
use http::request::Parts;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::compression::Remembered;
use super::shared_check::SharedCheck;
use crate::cgi::file_reply::{self, Version};
use crate::cgi::{Reply, ReplyBody, unsent};
use crate::config::MIB;
use crate::fault::Fault;
use crate::home::stamp::{self, Stamp};
use crate::home::{Home, Opened};
use crate::services::htaccess;
use crate::site::Account;

const CAPACITY: usize = 8 * MIB;
/// What an entry takes besides its path and its contents.
const RECORD: usize = 1_024;

pub struct SmallFile {
    /// New settings make a new account, and may change the charset.
    account: Weak<Account>,
    stamp: Stamp,
    version: Version,
    content_type: HeaderValue,
    contents: Bytes,
    compressed: Remembered,
    check: SharedCheck,
    /// Once the short way has failed, it is not tried again.
    takes_long_way: AtomicBool,
}

impl SmallFile {
    pub fn reply(&self, head: &Parts, account: &Account) -> Result<Reply, Fault> {
        let body = |range| Ok(ReplyBody::Whole(unsent::part_of(&self.contents, range, &account.share)?));
        let mut reply = file_reply::reply_with(&self.version, self.content_type.clone(), head, body)?;
        if head.headers.contains_key(http::header::ACCEPT_ENCODING) {
            reply.extensions_mut().insert(self.compressed.clone());
        }
        Ok(reply)
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<OsString, Arc<SmallFile>> for BySize {
    fn weight(&self, path: &OsString, file: &Arc<SmallFile>) -> u64 {
        // The compressed form comes later.
        (RECORD + path.capacity() + 2 * file.contents.len()) as u64
    }
}

pub struct SmallFiles(Cache<OsString, Arc<SmallFile>, BySize>);

fn place(account: &Account, path: &[u8]) -> OsString {
    OsString::from_vec([account.home.as_os_str().as_bytes(), b"/", path].concat())
}

impl Default for SmallFiles {
    fn default() -> Self {
        Self(Cache::with_weighter(1_024, CAPACITY as u64, BySize))
    }
}

impl SmallFiles {
    fn get(&self, account: &Arc<Account>, place: &OsString) -> Option<Arc<SmallFile>> {
        self.0.get(place).filter(|file| Weak::as_ptr(&file.account) == Arc::as_ptr(account))
    }

    pub fn fresh(&self, account: &Arc<Account>, path: &[u8]) -> Option<Arc<SmallFile>> {
        let place = place(account, path);
        self.get(account, &place).filter(|file| file.stamp.is_still_at(place.as_ref()))
    }

    /// The short way, for a file that anybody may have.
    pub async fn fresh_and_unguarded(
        &self,
        account: &Arc<Account>,
        home: &Home,
        path: &[u8],
    ) -> Option<Arc<SmallFile>> {
        let place = place(account, path);
        let file = self.get(account, &place).filter(|file| !file.takes_long_way.load(Relaxed))?;
        if file.check.passes(|| htaccess::has_no_rules(home, path) && file.stamp.is_still_at(place.as_ref())).await {
            return Some(file);
        }
        file.takes_long_way.store(true, Relaxed);
        None
    }

    /// Keeps the file if `start` is all of it, and no change can escape its stamp.
    pub fn offer(
        &self,
        account: &Arc<Account>,
        path: &[u8],
        opened: &Opened,
        start: &[u8],
        content_type: &HeaderValue,
    ) {
        if start.len() == opened.size() && stamp::has_settled(&opened.metadata) {
            let file = SmallFile {
                account: Arc::downgrade(account),
                stamp: Stamp::of(&opened.metadata),
                version: Version::of(&opened.metadata),
                content_type: content_type.clone(),
                contents: Bytes::copy_from_slice(start),
                compressed: Remembered::default(),
                check: SharedCheck::default(),
                takes_long_way: AtomicBool::new(false),
            };
            self.0.insert(place(account, path), Arc::new(file));
        }
    }
}
