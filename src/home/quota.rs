//! Measuring a home for the disk quota.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::is_draft;
use super::{ENTRY_BYTES, LONGEST_PATH, Sandbox};
use crate::limits::Share;
use crate::limits::disk::Stored;

/// A crash can leave a draft behind, which scripts cannot see.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 3_600);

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

    /// The same for an upload; see [`Stored::Arriving`].
    pub fn charge_arriving(&self, bytes: u64) -> io::Result<()> {
        self.share.charge_disk(Stored::Arriving, bytes, || self.measure_files())
    }

    /// The bytes in the home and in stored mail. It deletes abandoned drafts on its way, and blocks.
    pub fn measure_files(&self) -> u64 {
        /// More than any quota, and safe to add to.
        const UNKNOWABLE: u64 = 1 << 60;
        let deleted_but_open =
            |file: &Arc<File>| file.metadata().ok().filter(|file| file.nlink() == 0).map(|file| file.len());
        let mut total = (self.kept_elsewhere)();
        total += self.share.usage.disk.open_files.lock().values().filter_map(deleted_but_open).sum::<u64>();
        if let Ok(home) = Sandbox::new(&self.home) {
            home.walk(|path, metadata| {
                let age = || metadata.modified().ok()?.into_std().elapsed().ok();
                if path.file_name().is_some_and(is_draft)
                    && age().is_some_and(|age| age > ABANDONED_AFTER)
                    && home.dir.remove_file(path).is_ok()
                {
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
