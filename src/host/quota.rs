//! The disk quota. It covers the home, stored mail and DBM records: each is measured now and then, and what is
//! written in between is added on.

use std::fs::File;
use std::io;
use std::os::fd::RawFd;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::home::{ENTRY_BYTES, LONGEST_PATH, Sandbox};
use super::{Account, Pool, mail};
use crate::config::MIB;

/// Data also arrives and leaves by other ways than scripts, so a measurement ages.
const TRUSTED_FOR: Duration = Duration::from_secs(300);
const TRUSTED_WHEN_FULL_FOR: Duration = Duration::from_secs(2);
/// A measurement that takes longer than this is not repeated until ten times as long has passed.
const SLOW: Duration = Duration::from_millis(50);
const MOST_WAITING: usize = 16;

#[derive(Default)]
struct Tally {
    /// Never too low for what scripts did: deletions show only at the next measurement.
    bytes: AtomicU64,
    freed: AtomicBool,
    measured: Mutex<Option<Instant>>,
    last_took: Mutex<Duration>,
}

impl Tally {
    fn is_outdated(&self, measured: Option<Instant>, over_quota: bool) -> bool {
        let age = measured.map_or(Duration::MAX, |at| at.elapsed());
        let has_rested = || {
            let took = *self.last_took.lock();
            took < SLOW || age > 10 * took
        };
        age > TRUSTED_FOR || (over_quota && (self.freed.load(Relaxed) || age > TRUSTED_WHEN_FULL_FOR) && has_rested())
    }

    /// Returns what [`correct`](Self::correct) needs, so that charges made meanwhile are kept.
    fn start_measuring(&self) -> (u64, Instant) {
        self.freed.store(false, Relaxed);
        (self.bytes.load(Relaxed), Instant::now())
    }

    fn correct(&self, (before, started): (u64, Instant), measured: u64) {
        *self.last_took.lock() = started.elapsed();
        self.bytes.fetch_add(measured.wrapping_sub(before), Relaxed);
    }
}

#[derive(Default)]
pub struct DiskUsage {
    files: Tally,
    records: Tally,
    /// By descriptor. A file that has been deleted still takes room while it is open.
    pub(super) open_files: Mutex<HashMap<RawFd, Arc<File>>>,
    /// Runs that hold a thread while the files are measured.
    waiting: Pool,
    measuring_records: tokio::sync::Mutex<()>,
}

impl DiskUsage {
    pub fn note_freed(&self) {
        self.files.freed.store(true, Relaxed);
    }

    pub fn note_dbm_freed(&self) {
        self.records.freed.store(true, Relaxed);
    }
}

impl Account {
    fn would_exceed(&self, bytes: u64) -> bool {
        let disk = &self.usage.disk;
        let used = disk.files.bytes.load(Relaxed).saturating_add(disk.records.bytes.load(Relaxed));
        used.saturating_add(bytes) > (self.settings.limits.disk_mb * MIB) as u64
    }

    /// Counts `bytes` that are about to be written to a file, or refuses them.
    pub fn charge_disk(&self, bytes: u64) -> io::Result<()> {
        if self.settings.limits.disk_mb == 0 || bytes == 0 {
            Ok(())
        } else {
            self.charge(&self.usage.disk.files, bytes)
        }
    }

    /// The same for a DBM record.
    pub async fn charge_dbm(&self, bytes: u64) -> io::Result<()> {
        if self.settings.limits.disk_mb == 0 {
            return Ok(());
        }
        let records = &self.usage.disk.records;
        if records.is_outdated(*records.measured.lock(), self.would_exceed(bytes)) {
            Box::pin(self.measure_dbm()).await?;
        }
        self.charge(records, bytes)
    }

    fn charge(&self, tally: &Tally, bytes: u64) -> io::Result<()> {
        let (files, over) = (&self.usage.disk.files, || self.would_exceed(bytes));
        // While another run measures, only a write that would be refused waits for the result.
        if files.measured.try_lock().map_or_else(over, |measured| files.is_outdated(*measured, over()))
            && self.usage.disk.waiting.take(1, MOST_WAITING)
        {
            tokio::task::block_in_place(|| {
                let mut measured = files.measured.lock();
                if files.is_outdated(*measured, over()) {
                    files.correct(files.start_measuring(), self.measure_files());
                    *measured = Some(Instant::now());
                }
            });
            self.usage.disk.waiting.give_back(1);
        }
        if over() {
            let message = format!(
                "the account's disk quota of {} MiB is used up (`limits.disk_mb`)",
                self.settings.limits.disk_mb
            );
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, message));
        }
        tally.bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }

    /// The bytes in the home and in stored mail. This blocks.
    pub fn measure_files(&self) -> u64 {
        /// More than any quota, and safe to add to.
        const UNKNOWABLE: u64 = 1 << 60;
        let deleted_but_open =
            |file: &Arc<File>| file.metadata().ok().filter(|file| file.nlink() == 0).map(|file| file.len());
        let mut total = mail::queue::stored_bytes(self);
        total += self.usage.disk.open_files.lock().values().filter_map(deleted_but_open).sum::<u64>();
        if let Ok(home) = Sandbox::new(&self.home) {
            home.walk(|path, metadata| {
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

    /// The name, the number of records and the bytes of each DBM database.
    pub async fn measure_dbm(&self) -> io::Result<Vec<(String, u64, u64)>> {
        let disk = &self.usage.disk;
        let _one_at_a_time = disk.measuring_records.lock().await;
        // Other runs go on with the old figure meanwhile.
        *disk.records.measured.lock() = Some(Instant::now());
        let before = disk.records.start_measuring();
        let databases = self.services.dbm.measure(&format!("{}/", self.login)).await?;
        disk.records.correct(before, databases.iter().map(|(.., bytes)| bytes).sum());
        Ok(databases)
    }
}
