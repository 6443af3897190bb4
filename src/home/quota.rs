//! Measuring a home for the disk quota.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Metadata, MetadataExt as _};

use super::is_draft;
use super::{ENTRY_BYTES, LONGEST_PATH, Sandbox};
use crate::calendar;
use crate::limits::Share;
use crate::limits::disk::Stored;

/// A crash can leave a draft behind, which scripts cannot see.
const ABANDONED_AFTER_SECONDS: i64 = 24 * 3_600;

pub struct Quota {
    pub home: PathBuf,
    pub share: Arc<Share>,
    /// Measures the account's files outside the home, such as its mail.
    pub kept_elsewhere: Box<dyn Fn() -> u64 + Send + Sync>,
}

impl Quota {
    /// Counts `bytes` that are about to be written to a file, or refuses them.
    pub fn charge(&self, bytes: u64) -> io::Result<()> {
        self.share.charge_disk(Stored::Files, bytes, || self.measure_files())
    }

    /// The same for a draft that has just been lent `lent` bytes. A measurement takes all loans off what it finds, and
    /// this one is not on the disk yet.
    pub fn charge_beside_loan(&self, bytes: u64, lent: u64) -> io::Result<()> {
        self.share.charge_disk(Stored::Files, bytes, || self.measure_files() + lent)
    }

    /// The same for an upload; see [`Stored::Arriving`].
    pub fn charge_arriving(&self, bytes: u64) -> io::Result<()> {
        self.share.charge_disk(Stored::Arriving, bytes, || self.measure_files())
    }

    /// The bytes in the home and in stored mail. It deletes abandoned drafts on its way, and blocks.
    pub fn measure_files(&self) -> u64 {
        (self.kept_elsewhere)() + self.measure_home()
    }

    /// The same without the mail.
    pub fn measure_home(&self) -> u64 {
        /// More than any quota, and safe to add to.
        const UNKNOWABLE: u64 = 1 << 60;
        let deleted_but_open =
            |file: &Arc<File>| file.metadata().ok().filter(|file| file.nlink() == 0).map(|file| file.len());
        let mut total = self.share.usage.disk.open_files.lock().values().filter_map(deleted_but_open).sum::<u64>();
        if let Ok(home) = Sandbox::new(&self.home) {
            home.walk(|path, metadata| {
                if path.file_name().is_some_and(is_draft) && delete_if_abandoned(&home, path, metadata) {
                    return;
                }
                // By moving folders into each other, a script could hide data where no path reaches.
                let is_too_deep = metadata.is_dir() && path.as_os_str().len() + 3 > LONGEST_PATH;
                total = if is_too_deep {
                    UNKNOWABLE
                } else {
                    total.saturating_add(metadata.len().max(ENTRY_BYTES)).min(UNKNOWABLE)
                };
            });
        }
        total
    }
}

fn delete_if_abandoned(home: &Sandbox, draft: &Path, metadata: &Metadata) -> bool {
    let is_old = |time: i64| calendar::now().saturating_sub(time) > ABANDONED_AFTER_SECONDS;
    if metadata.is_dir() {
        // One that has just been moved aside keeps its time of modification.
        is_old(metadata.ctime()) && home.dir.remove_dir_all(draft).is_ok()
    } else {
        is_old(metadata.mtime()) && home.dir.remove_file(draft).is_ok()
    }
}
