//! The records in sled, under `state/dbm/`.
//!
//! All databases share one tree, and a record's key is `LOGIN/ID/KEY`. A tree for each would cost memory for every
//! database that a script has ever created.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use parking_lot::{Mutex, RwLock};

use super::Operation;
use crate::config::MIB;
use crate::services::state;

const FORMAT_KEY: &[u8] = b"\0format";
const FORMAT: &[u8] = b"1";

pub struct Local {
    folder: PathBuf,
    cache_mb: usize,
    /// The locked file that makes the database this process's own.
    claim: OnceLock<File>,
    /// Whether other processes come to this one's socket, so that it must never look for theirs.
    pub shared: AtomicBool,
    database: RwLock<Option<sled::Db>>,
    /// When sled last failed. It then forgets what it had not written, and must be opened again.
    failed: Mutex<Option<Instant>>,
    writes: AtomicU64,
    /// How many writes are on disk. Runs queue here, and one sync serves all that were waiting.
    synced: tokio::sync::Mutex<u64>,
    /// When sled's folder of large values had last changed, as of the latest sync.
    blobs_changed: Mutex<Option<SystemTime>>,
}

impl Local {
    pub fn new(state: &Path, cache_mb: usize) -> Self {
        Self {
            folder: state.join("dbm"),
            cache_mb,
            claim: OnceLock::new(),
            shared: AtomicBool::new(false),
            database: RwLock::default(),
            failed: Mutex::default(),
            writes: AtomicU64::new(0),
            synced: tokio::sync::Mutex::default(),
            blobs_changed: Mutex::default(),
        }
    }

    pub fn exists(&self) -> bool {
        self.folder.is_dir()
    }

    pub fn is_ours(&self) -> bool {
        self.claim.get().is_some() || self.shared.load(SeqCst)
    }

    pub fn try_claim(&self) -> io::Result<bool> {
        if self.claim.get().is_none() {
            state::create_private_dir(&self.folder)?;
            let lock = File::create(self.folder.with_extension("lock"))?;
            match lock.try_lock() {
                Ok(()) => drop(self.claim.set(lock)),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Ok(self.claim.get().is_some())
    }

    /// This blocks. `None` means that the database is still held, by a process that is ending or by our own past use.
    fn open(&self) -> io::Result<Option<sled::Db>> {
        static OPENING: Mutex<()> = Mutex::new(());
        let _one_at_a_time = OPENING.lock();
        if self.database.read().is_some() || !self.try_claim()? {
            return Ok(self.database.read().clone());
        }
        let database = match sled::Config::new().path(&self.folder).cache_capacity((self.cache_mb * MIB) as u64).open()
        {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => return Ok(None),
            outcome => outcome?,
        };
        match database.get(FORMAT_KEY)? {
            None => drop(database.insert(FORMAT_KEY, FORMAT)?),
            Some(format) if format == FORMAT => {}
            Some(_) => return Err(io::Error::other("the DBM data was written by a newer ms2")),
        }
        Ok(Some(self.database.write().insert(database).clone()))
    }

    async fn database(self: &Arc<Self>) -> io::Result<sled::Db> {
        loop {
            if let Some(database) = self.database.read().clone() {
                return Ok(database);
            }
            // One thread opens it, however many runs are waiting.
            let _queue = self.synced.lock().await;
            let local = self.clone();
            if tokio::task::spawn_blocking(move || local.open()).await??.is_none() {
                tokio::time::sleep(std::time::Duration::from_millis(5)).await;
            }
        }
    }

    pub async fn perform(self: &Arc<Self>, scope: &str, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        let outcome = match operation {
            Operation::Sync { age } => {
                let synced = Box::pin(self.sync()).await;
                if self.failed.lock().is_some_and(|failed| failed.elapsed() <= age) && synced.is_ok() {
                    return Err(io::ErrorKind::StorageFull.into());
                }
                synced.map(|()| None)
            }
            Operation::Clear | Operation::Measure => {
                let (local, database, scope) = (self.clone(), self.database().await?, scope.to_owned());
                tokio::task::spawn_blocking(move || local.apply(&database, &scope, operation)).await?
            }
            _ => {
                // Cloning the handle is costly, so the usual path works under the lock.
                let at_once =
                    self.database.read().as_ref().map(|database| self.apply(database, scope, operation.clone()));
                match at_once {
                    Some(outcome) => outcome,
                    None => self.apply(&Box::pin(self.database()).await?, scope, operation),
                }
            }
        };
        outcome.inspect_err(|_| {
            *self.failed.lock() = Some(Instant::now());
            *self.database.write() = None;
        })
    }

    fn apply(&self, database: &sled::Db, scope: &str, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        let full = |key: &[u8]| [scope.as_bytes(), b"/", key].concat();
        let wrote = |changed: bool| {
            self.writes.fetch_add(1, SeqCst);
            changed.then(Vec::new)
        };
        let length = |value: sled::IVec| itoa::Buffer::new().format(value.len()).into();
        Ok(match operation {
            Operation::Fetch { key } => database.get(full(&key))?.map(|value| value.to_vec()),
            Operation::Store { key, value, replace: true } => {
                let old = database.insert(full(&key), value)?;
                wrote(true).map(|new| old.map_or(new, length))
            }
            Operation::Store { key, value, .. } => {
                wrote(database.compare_and_swap(full(&key), None::<&[u8]>, Some(value))?.is_ok())
            }
            Operation::Delete { key } => {
                let old = database.remove(full(&key))?;
                wrote(true).and(old.map(length))
            }
            Operation::NextKey { after } => {
                let start = Bound::Excluded(full(&after.unwrap_or_default()));
                let next = database.range((start, Bound::Unbounded)).keys().next().transpose()?;
                next.and_then(|key| key.strip_prefix(full(b"").as_slice()).map(<[u8]>::to_vec))
            }
            Operation::Clear => {
                database.scan_prefix(full(b"")).keys().try_for_each(|key| database.remove(key?).map(drop))?;
                wrote(true)
            }
            Operation::Measure => Some(measure(database, scope)?.into_bytes()),
            Operation::Sync { .. } => None,
        })
    }

    async fn sync(self: &Arc<Self>) -> io::Result<()> {
        let wanted = self.writes.load(SeqCst);
        let mut synced = self.synced.lock().await;
        if *synced < wanted {
            let (local, covered) = (self.clone(), self.writes.load(SeqCst));
            tokio::task::spawn_blocking(move || local.write_out()).await??;
            *synced = covered;
        }
        Ok(())
    }

    /// sled's own flush hands the data to the kernel, but does not always wait for the disk.
    fn write_out(&self) -> io::Result<()> {
        let Some(database) = self.database.read().clone() else { return Ok(()) };
        database.flush()?;
        let log = File::open(self.folder.join("db"))?;
        let blobs_changed = std::fs::metadata(self.folder.join("blobs")).and_then(|folder| folder.modified()).ok();
        let previous = std::mem::replace(&mut *self.blobs_changed.lock(), blobs_changed);
        // Large values are files of their own, which sled never syncs.
        if previous.is_some() && previous != blobs_changed { Ok(rustix::fs::syncfs(&log)?) } else { log.sync_data() }
    }
}

fn measure(database: &sled::Db, prefix: &str) -> io::Result<String> {
    let mut totals: BTreeMap<Vec<u8>, (usize, usize)> = BTreeMap::new();
    for record in database.scan_prefix(prefix) {
        let (key, value) = record?;
        let name = &key[..memchr::memchr_iter(b'/', &key).nth(1).unwrap_or(0)];
        let (records, bytes) = totals.entry(name.to_vec()).or_default();
        (*records, *bytes) = (*records + 1, *bytes + key.len() - name.len() - 1 + value.len());
    }
    Ok(totals
        .iter()
        .map(|(name, (records, bytes))| format!("{} {records} {bytes}\n", String::from_utf8_lossy(name)))
        .collect())
}
