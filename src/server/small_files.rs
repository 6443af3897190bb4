//! The cache of small files under `www/`. Every use checks the file, so an edit shows at once.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use http::HeaderValue;
use http::request::Parts;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::compression::Remembered;
use crate::cgi::file_reply::{self, Version};
use crate::cgi::{Reply, ReplyBody, unsent};
use crate::config::MIB;
use crate::fault::Fault;
use crate::home::Opened;
use crate::home::stamp::{self, Stamp};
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
    contents: Vec<u8>,
    compressed: Remembered,
}

impl SmallFile {
    pub fn reply(&self, head: &Parts, account: &Account) -> Result<Reply, Fault> {
        let body = |range| Ok(ReplyBody::Whole(unsent::whole(Vec::from(&self.contents[range]), &account.share)?));
        let mut reply = file_reply::reply_with(&self.version, self.content_type.clone(), head, body)?;
        if head.headers.contains_key(http::header::ACCEPT_ENCODING) {
            reply.extensions_mut().insert(self.compressed.clone());
        }
        Ok(reply)
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<PathBuf, Arc<SmallFile>> for BySize {
    fn weight(&self, path: &PathBuf, file: &Arc<SmallFile>) -> u64 {
        // The compressed form comes later.
        (RECORD + path.capacity() + 2 * file.contents.len()) as u64
    }
}

pub struct SmallFiles(Cache<PathBuf, Arc<SmallFile>, BySize>);

fn place(account: &Account, path: &[u8]) -> PathBuf {
    account.home.join(OsStr::from_bytes(path))
}

impl Default for SmallFiles {
    fn default() -> Self {
        Self(Cache::with_weighter(1_024, CAPACITY as u64, BySize))
    }
}

impl SmallFiles {
    pub fn fresh(&self, account: &Arc<Account>, path: &[u8]) -> Option<Arc<SmallFile>> {
        let place = place(account, path);
        let file = self.0.get(&place)?;
        (Weak::as_ptr(&file.account) == Arc::as_ptr(account) && file.stamp.is_still_at(&place)).then_some(file)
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
                contents: start.into(),
                compressed: Remembered::default(),
            };
            self.0.insert(place(account, path), Arc::new(file));
        }
    }
}
