//! Telling with one system call that a file is still the one that was read.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::calendar;

/// File times can be this coarse, so a file this fresh could change again and keep its stamp.
const SETTLING_SECONDS: i64 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp([i64; 7]);

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        let (device, inode, size) = (file.dev() as i64, file.ino() as i64, file.size() as i64);
        Self([device, inode, size, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
    }

    /// This may follow links freely: only the very file that a sandbox once opened has this stamp.
    pub fn is_still_at(&self, path: &Path) -> bool {
        std::fs::metadata(path).is_ok_and(|now| Self::of(&now) == *self)
    }
}

/// Whether any later change must give the file a new stamp.
pub fn has_settled(file: &Metadata) -> bool {
    is_settled_since(file.ctime())
}

pub(super) fn is_settled_since(changed: i64) -> bool {
    calendar::now() - changed > SETTLING_SECONDS
}
