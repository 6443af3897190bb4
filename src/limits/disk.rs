//! The disk quota. It covers the home, stored mail and DBM records: each is measured now and then, and what is
//! written in between is added on.

use std::fs::File;
use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::{Pool, Share};
use crate::config::MIB;

/// Data also arrives and leaves by other ways than scripts, so a measurement ages.
const TRUSTED_FOR: Duration = Duration::from_secs(300);
const TRUSTED_WHEN_FULL_FOR: Duration = Duration::from_secs(2);
/// A measurement that takes longer than this is not repeated until ten times as long has passed.
const SLOW: Duration = Duration::from_millis(50);
const MOST_WAITING: usize = 16;

#[derive(Clone, Copy)]
pub enum Stored {
    Files,
    Records,
}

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
    pub open_files: Mutex<HashMap<RawFd, Arc<File>>>,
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

impl Share {
    fn would_exceed(&self, bytes: u64) -> bool {
        let disk = &self.usage.disk;
        let used = disk.files.bytes.load(Relaxed).saturating_add(disk.records.bytes.load(Relaxed));
        used.saturating_add(bytes) > (self.settings.limits.disk_mb * MIB) as u64
    }

    /// Whether the records must be measured again before `bytes` more are judged.
    pub fn records_are_outdated(&self, bytes: u64) -> bool {
        let records = &self.usage.disk.records;
        self.settings.limits.disk_mb > 0 && records.is_outdated(*records.measured.lock(), self.would_exceed(bytes))
    }

    /// Counts `bytes` that are about to be written, or refuses them. `measure_files` blocks.
    pub fn charge_disk(&self, kind: Stored, bytes: u64, measure_files: impl FnOnce() -> u64) -> io::Result<()> {
        if self.settings.limits.disk_mb == 0 || bytes == 0 {
            return Ok(());
        }
        let tally = match kind {
            Stored::Files => &self.usage.disk.files,
            Stored::Records => &self.usage.disk.records,
        };
        let (files, over) = (&self.usage.disk.files, || self.would_exceed(bytes));
        // While another run measures, only a write that would be refused waits for the result.
        if files.measured.try_lock().map_or_else(over, |measured| files.is_outdated(*measured, over()))
            && self.usage.disk.waiting.take(1, MOST_WAITING)
        {
            tokio::task::block_in_place(|| {
                let mut measured = files.measured.lock();
                if files.is_outdated(*measured, over()) {
                    files.correct(files.start_measuring(), measure_files());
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

    /// Awaits `measuring`, whose result says through `bytes` what the account's records take.
    pub async fn measure_records<T>(
        &self,
        measuring: impl Future<Output = io::Result<T>>,
        bytes: impl FnOnce(&T) -> u64,
    ) -> io::Result<T> {
        let disk = &self.usage.disk;
        let _one_at_a_time = disk.measuring_records.lock().await;
        // Other runs go on with the old figure meanwhile.
        *disk.records.measured.lock() = Some(Instant::now());
        let before = disk.records.start_measuring();
        measuring.await.inspect(|measured| disk.records.correct(before, bytes(measured)))
    }
}
