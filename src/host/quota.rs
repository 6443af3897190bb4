//! The disk quota. It covers the home, stored mail and DBM records: each is measured now and then, and what is
//! written in between is added on.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::home::{ENTRY_BYTES, Sandbox};
use super::{Account, mail};
use crate::config::MIB;

/// Data also arrives and leaves by other ways than scripts, so a measurement ages.
const TRUSTED_FOR: Duration = Duration::from_secs(300);
const TRUSTED_WHEN_FULL_FOR: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Tally {
    /// Never too low for what scripts did: deletions show only at the next measurement.
    bytes: AtomicU64,
    freed: AtomicBool,
    measured: Mutex<Option<Instant>>,
}

impl Tally {
    fn is_outdated(&self, measured: Option<Instant>, over_quota: bool) -> bool {
        let age = measured.map_or(Duration::MAX, |at| at.elapsed());
        age > TRUSTED_FOR || (over_quota && (self.freed.load(Relaxed) || age > TRUSTED_WHEN_FULL_FOR))
    }

    /// Returns the figure that [`correct`](Self::correct) needs, so that charges made meanwhile are kept.
    fn start_measuring(&self) -> u64 {
        self.freed.store(false, Relaxed);
        self.bytes.load(Relaxed)
    }

    fn correct(&self, before: u64, measured: u64) {
        self.bytes.fetch_add(measured.wrapping_sub(before), Relaxed);
    }
}

#[derive(Default)]
pub struct DiskUsage {
    files: Tally,
    records: Tally,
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
        if files.measured.try_lock().map_or_else(over, |measured| files.is_outdated(*measured, over())) {
            tokio::task::block_in_place(|| {
                let mut measured = files.measured.lock();
                if files.is_outdated(*measured, over()) {
                    files.correct(files.start_measuring(), self.measure_files());
                    *measured = Some(Instant::now());
                }
            });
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
        let mut total = mail::queue::stored_bytes(self);
        if let Ok(home) = Sandbox::new(&self.home) {
            home.walk(|_, metadata| total = total.saturating_add(metadata.len().max(ENTRY_BYTES)));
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
