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
use crate::fault::Fault;

/// Data also arrives and leaves by other ways than scripts, so a measurement ages.
const TRUSTED_FOR: Duration = Duration::from_secs(300);
const TRUSTED_WHEN_FULL_FOR: Duration = Duration::from_secs(2);
/// Data that arrived or left by other ways is not looked for until this many times a measurement's length has passed.
const REST: u32 = 10;
const MOST_WAITING: usize = 64;

#[derive(Clone, Copy)]
pub enum Stored {
    Files,
    /// An upload. It is refused like a file, but until [`DiskUsage::arrived`] it counts only against other uploads.
    Arriving,
    Records,
}

#[derive(Default)]
struct Tally {
    /// Never too low for what scripts did.
    bytes: AtomicU64,
    /// Whether it may be too high, so that nothing may be refused on its word.
    freed: AtomicBool,
    measured: Mutex<Option<Instant>>,
    last_took: Mutex<Duration>,
}

impl Tally {
    fn is_outdated(&self, measured: Option<Instant>, over_quota: bool) -> bool {
        let age = measured.map_or(Duration::MAX, |at| at.elapsed());
        let has_rested = || age > TRUSTED_WHEN_FULL_FOR.max(REST * *self.last_took.lock());
        age > TRUSTED_FOR || (over_quota && (self.freed.load(Relaxed) || has_rested()))
    }

    /// Returns what [`correct`](Self::correct) needs, so that charges made meanwhile are kept.
    fn start_measuring(&self) -> (u64, Instant) {
        self.freed.store(false, Relaxed);
        (self.bytes.load(Relaxed), Instant::now())
    }

    fn correct(&self, (before, started): (u64, Instant), measured: u64) {
        *self.last_took.lock() = started.elapsed();
        let _ =
            self.bytes.fetch_update(Relaxed, Relaxed, |now| Some(now.saturating_add(measured).saturating_sub(before)));
    }
}

#[derive(Default)]
pub struct DiskUsage {
    files: Tally,
    records: Tally,
    /// By descriptor. A file that has been deleted still takes room while it is open.
    pub open_files: Mutex<HashMap<RawFd, Arc<File>>>,
    /// The uploads of requests that have not ended. No script has decided to keep them yet, so they are counted apart,
    /// and a visitor cannot make the account's own writes fail.
    pub arriving: Pool,
    /// What drafts hold in place of the files that they will replace.
    pub drafts: Pool,
    /// Held while a draft is copied over its file.
    pub copying: Mutex<()>,
    /// Runs that hold a thread while the files are measured.
    waiting: Pool,
    measuring_records: tokio::sync::Mutex<()>,
}

impl DiskUsage {
    pub fn note_freed(&self) {
        self.files.freed.store(true, Relaxed);
    }

    /// The request that brought uploads of this size has ended, and they have been kept or deleted.
    pub fn arrived(&self, bytes: u64) {
        self.files.bytes.fetch_add(bytes, Relaxed);
        self.arriving.give_back(bytes as usize);
        self.note_freed();
    }

    /// Takes back `freed` bytes of records, and counts `added` whatever the quota says.
    pub fn adjust_records(&self, added: u64, freed: u64) {
        let _ = self.records.bytes.fetch_update(Relaxed, Relaxed, |bytes| Some((bytes + added).saturating_sub(freed)));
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
    fn records_are_outdated(&self, bytes: u64) -> bool {
        let records = &self.usage.disk.records;
        records.is_outdated(*records.measured.lock(), self.would_exceed(bytes))
    }

    /// Measures the records again if `bytes` more cannot be judged without. A write that would be refused waits for a
    /// measurement that is under way; any other goes on with the old figure.
    pub async fn refresh_records(
        &self,
        bytes: u64,
        measuring: impl Future<Output = io::Result<u64>>,
    ) -> io::Result<()> {
        if self.settings.limits.disk_mb > 0 && (self.would_exceed(bytes) || self.records_are_outdated(bytes)) {
            let _one_at_a_time = self.usage.disk.measuring_records.lock().await;
            if self.records_are_outdated(bytes) {
                Box::pin(self.count_records(measuring, |bytes| *bytes)).await?;
            }
        }
        Ok(())
    }

    /// Counts `bytes` that are about to be written, or refuses them. `measure_files` blocks.
    pub fn charge_disk(&self, kind: Stored, bytes: u64, measure_files: impl FnOnce() -> u64) -> io::Result<()> {
        let (disk, limit_mb) = (&self.usage.disk, self.settings.limits.disk_mb);
        if limit_mb > 0 && bytes > 0 {
            let others = if matches!(kind, Stored::Arriving) { disk.arriving.used() as u64 } else { 0 };
            if !self.has_room(bytes + others, measure_files)? {
                let message = format!("the account's disk quota of {limit_mb} MiB is used up (`limits.disk_mb`)");
                return Err(io::Error::new(io::ErrorKind::QuotaExceeded, message));
            }
        }
        match kind {
            Stored::Files => drop(disk.files.bytes.fetch_add(bytes, Relaxed)),
            Stored::Arriving => disk.arriving.add(bytes as usize),
            Stored::Records => drop(disk.records.bytes.fetch_add(bytes, Relaxed)),
        }
        Ok(())
    }

    /// The bytes that count against the quota, measured again if any may have been freed. `measure_files` blocks.
    pub fn disk_in_use(&self, measure_files: impl FnOnce() -> u64) -> Result<u64, Fault> {
        self.has_room(u64::MAX, measure_files)?;
        let disk = &self.usage.disk;
        Ok(disk.files.bytes.load(Relaxed).saturating_add(disk.records.bytes.load(Relaxed)))
    }

    /// Whether `bytes` more would fit. Nothing is set aside. `measure_files` blocks.
    pub fn disk_would_take(&self, bytes: u64, measure_files: impl FnOnce() -> u64) -> Result<bool, Fault> {
        Ok(self.settings.limits.disk_mb == 0 || self.has_room(bytes, measure_files)?)
    }

    /// Room for a draft outside the quota, of which there is as much again. Give it back to `drafts`.
    pub fn lend_disk(&self, bytes: usize) -> bool {
        self.usage.disk.drafts.take(bytes, self.settings.limits.disk_mb * MIB)
    }

    fn has_room(&self, bytes: u64, measure_files: impl FnOnce() -> u64) -> Result<bool, Fault> {
        let disk = &self.usage.disk;
        let (files, is_over) = (&disk.files, self.would_exceed(bytes));
        // While another run measures, only a write that would be refused waits for the result.
        if !files.measured.try_lock().map_or(is_over, |measured| files.is_outdated(*measured, is_over)) {
            return Ok(!is_over);
        }
        if !disk.waiting.take(1, MOST_WAITING) {
            return if is_over {
                Err(Fault::busy("the account's disk use is being measured (`limits.disk_mb`)"))
            } else {
                Ok(true)
            };
        }
        let has_room = tokio::task::block_in_place(|| {
            let mut measured = files.measured.lock();
            if files.is_outdated(*measured, self.would_exceed(bytes)) {
                let before = files.start_measuring();
                files.correct(
                    before,
                    measure_files().saturating_sub((disk.arriving.used() + disk.drafts.used()) as u64),
                );
                *measured = Some(Instant::now());
            }
            !self.would_exceed(bytes)
        });
        disk.waiting.give_back(1);
        Ok(has_room)
    }

    /// Awaits `measuring`, whose result says through `bytes` what the account's records take.
    pub async fn measure_records<T>(
        &self,
        measuring: impl Future<Output = io::Result<T>>,
        bytes: impl FnOnce(&T) -> u64,
    ) -> io::Result<T> {
        let _one_at_a_time = self.usage.disk.measuring_records.lock().await;
        self.count_records(measuring, bytes).await
    }

    async fn count_records<T>(
        &self,
        measuring: impl Future<Output = io::Result<T>>,
        bytes: impl FnOnce(&T) -> u64,
    ) -> io::Result<T> {
        let disk = &self.usage.disk;
        // Other runs go on with the old figure meanwhile.
        *disk.records.measured.lock() = Some(Instant::now());
        let before = disk.records.start_measuring();
        measuring.await.inspect(|measured| disk.records.correct(before, bytes(measured)))
    }
}
