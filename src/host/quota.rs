//! The disk quota: a measurement of the home, plus what has been written since.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Account;
use super::home::{ENTRY_BYTES, Sandbox};
use crate::config::MIB;

/// Files also arrive and leave by other ways than scripts, so a measurement ages.
const TRUSTED_FOR: Duration = Duration::from_secs(300);
const TRUSTED_WHEN_FULL_FOR: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct DiskUsage {
    /// Never too low for what scripts did: deletions show only at the next measurement.
    bytes: AtomicU64,
    freed: AtomicBool,
    measured: Mutex<Option<Instant>>,
}

impl DiskUsage {
    pub fn note_freed(&self) {
        self.freed.store(true, Relaxed);
    }
}

impl Account {
    /// Counts `bytes` that are about to be stored, or refuses them.
    pub fn charge_disk(&self, bytes: u64) -> io::Result<()> {
        let limit_mb = self.settings.limits.disk_mb;
        if limit_mb == 0 || bytes == 0 {
            return Ok(());
        }
        let disk = &self.usage.disk;
        let over = || disk.bytes.load(Relaxed).saturating_add(bytes) > (limit_mb * MIB) as u64;
        let outdated = |measured: Option<Instant>| {
            let age = measured.map_or(Duration::MAX, |at| at.elapsed());
            age > TRUSTED_FOR || (over() && (disk.freed.load(Relaxed) || age > TRUSTED_WHEN_FULL_FOR))
        };
        // While another run measures, only a write that would be refused waits for the result.
        if disk.measured.try_lock().map_or_else(over, |measured| outdated(*measured)) {
            tokio::task::block_in_place(|| {
                let mut measured = disk.measured.lock();
                if outdated(*measured) {
                    disk.freed.store(false, Relaxed);
                    let before = disk.bytes.load(Relaxed);
                    disk.bytes.fetch_add(self.measure_home().wrapping_sub(before), Relaxed);
                    *measured = Some(Instant::now());
                }
            });
        }
        if over() {
            let message = format!("the account's disk quota of {limit_mb} MiB is used up (`limits.disk_mb`)");
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, message));
        }
        disk.bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }

    /// The bytes in the home. This blocks.
    pub fn measure_home(&self) -> u64 {
        let mut total: u64 = 0;
        if let Ok(home) = Sandbox::new(&self.home) {
            home.walk(|_, metadata| total = total.saturating_add(metadata.len().max(ENTRY_BYTES)));
        }
        total
    }
}
