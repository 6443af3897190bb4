//! The records on this machine, under `state/records/LOGIN/`.
//!
//! sled takes an account's writes (`recent`), and from time to time they move into sorted files that never change
//! (`pack`), which are merged as they pile up (`upkeep`). Each account has its own, so damage stays with one account.

mod catalog;
pub mod damage;
pub mod migrate;
pub mod pack;
mod recent;
mod records;
mod salvage;
mod shelf;
#[cfg(test)]
mod tests;
mod upkeep;

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Semaphore;

pub use records::Frozen;

use self::pack::{Blocks, BySize, Merged, Pack};
use self::shelf::Shelf;
use super::Operation;
use crate::config::{self, MIB};
use crate::services::state::{self, Scratch};

pub const FOLDER: &str = "records";
/// The name of an import's pack in its scratch folder.
pub const IMPORTED: &str = "imported";
/// For all open records together.
const MOST_DESCRIPTORS: usize = 512;
const MERGES_AT_ONCE: usize = 4;
/// Records that have not been used for this many ticks are packed and closed.
const IDLE_TICKS: u64 = 30;
const MIGRATE_AGAIN_AFTER: Duration = Duration::from_secs(10);

/// What the accounts' records share.
pub struct Common {
    state: PathBuf,
    blocks: Arc<Blocks>,
    /// What all open sled databases may take.
    most_memory: usize,
    memory: AtomicUsize,
    descriptors: AtomicUsize,
    mergers: Semaphore,
    /// Seconds that this process has served.
    ticks: AtomicU64,
    /// Whether other processes come to this one's socket, so that it must never look for theirs.
    is_serving: AtomicBool,
    /// By login; the empty one stands for the database of version 1.
    damaged: Mutex<BTreeMap<String, String>>,
}

impl Common {
    /// Remembers damage, and adds the remedy to its error.
    fn note(&self, login: &str, error: io::Error) -> io::Error {
        if error.kind() != damage::KIND {
            return error;
        }
        let error = damage::with_remedy(&error, login);
        self.damaged.lock().insert(login.into(), error.to_string());
        error
    }
}

pub struct Local {
    common: Arc<Common>,
    /// The locked file that makes the records this process's own.
    claim: Mutex<Option<File>>,
    socket_lock: OnceLock<File>,
    is_migrated: AtomicBool,
    /// When the migration last failed, and why.
    migrating: Arc<tokio::sync::Mutex<Option<(Instant, String)>>>,
    shelves: RwLock<HashMap<String, Arc<Shelf>>>,
    evicting: tokio::sync::Mutex<()>,
}

impl Local {
    /// The packs' blocks may take half of the cache's size, and sled one and a half times it.
    pub fn new(state: &Path, cache_mb: usize) -> Self {
        let half = cache_mb * MIB / 2;
        let common = Common {
            state: state.to_owned(),
            blocks: Arc::new(Blocks::with_weighter((half / 4_096).min(1 << 14), half as u64, BySize)),
            most_memory: (3 * half).max(28 * MIB),
            memory: 0.into(),
            descriptors: 0.into(),
            mergers: Semaphore::new(MERGES_AT_ONCE),
            ticks: 0.into(),
            is_serving: false.into(),
            damaged: Mutex::default(),
        };
        Self {
            common: Arc::new(common),
            claim: None.into(),
            socket_lock: OnceLock::new(),
            is_migrated: false.into(),
            migrating: Arc::default(),
            shelves: RwLock::default(),
            evicting: Default::default(),
        }
    }

    pub fn has_records_of(&self, login: &str) -> bool {
        self.common.state.join(FOLDER).join(login).try_exists().unwrap_or(true) || migrate::is_due(&self.common.state)
    }

    /// `lock` makes the socket this process's own, and is held until it ends.
    pub fn start_serving(&self, lock: File) {
        let _ = self.socket_lock.set(lock);
        self.common.is_serving.store(true, Relaxed);
    }

    pub fn is_ours(&self) -> bool {
        self.common.is_serving.load(Relaxed) || self.claim.lock().is_some()
    }

    pub fn try_claim(&self) -> io::Result<bool> {
        let mut claim = self.claim.lock();
        if claim.is_none() {
            state::create_private_dir(&self.common.state)?;
            let lock = File::create(self.common.state.join("dbm.lock"))?;
            match lock.try_lock() {
                Ok(()) => *claim = Some(lock),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Ok(claim.is_some())
    }

    /// Lets other processes have the records, until this one next needs them.
    pub async fn release(&self) -> io::Result<()> {
        for shelf in self.open_shelves() {
            shelf.close(|_, _| Ok(())).await?;
        }
        self.is_migrated.store(false, Relaxed);
        *self.claim.lock() = None;
        Ok(())
    }

    /// Makes every account's writes durable, or gives the first failure.
    pub async fn sync_all(&self) -> io::Result<()> {
        let mut outcome = Ok(());
        for shelf in self.open_shelves() {
            outcome = outcome.and(shelf.sync(Duration::ZERO).await);
        }
        outcome
    }

    /// The damage that has been found, by login.
    pub fn damaged(&self) -> BTreeMap<String, String> {
        self.common.damaged.lock().clone()
    }

    /// Waits for any other process to let go, and brings the records of version 1 over.
    pub async fn prepare(&self) -> io::Result<()> {
        let mut failure = self.migrating.clone().lock_owned().await;
        while !self.try_claim()? {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        if !self.is_migrated.load(Relaxed) && failure.as_ref().is_none_or(|(at, _)| at.elapsed() > MIGRATE_AGAIN_AFTER)
        {
            let common = self.common.clone();
            failure = tokio::task::spawn_blocking(move || {
                *failure = damage::if_panic(|| migrate::run(&common.state))
                    .flatten()
                    .err()
                    .map(|error| (Instant::now(), explain_failed_migration(&error)));
                match &*failure {
                    Some((_, why)) => common.damaged.lock().insert(String::new(), why.clone()),
                    None => common.damaged.lock().remove(""),
                };
                failure
            })
            .await?;
        }
        // With nothing to bring over, only the note for older versions is missing.
        self.is_migrated.store(failure.is_none() || !migrate::is_due(&self.common.state), Relaxed);
        failure.as_ref().filter(|_| !self.is_migrated.load(Relaxed)).map_or(Ok(()), |(_, why)| Err(damage::of(why)))
    }

    fn shelf(&self, login: &str) -> Arc<Shelf> {
        let known = self.shelves.read().get(login).cloned();
        let shelf = known.unwrap_or_else(|| {
            let new = || Arc::new(Shelf::new(login, self.common.state.join(FOLDER).join(login), self.common.clone()));
            self.shelves.write().entry_ref(login).or_insert_with(new).clone()
        });
        shelf.last_used.store(self.common.ticks.load(Relaxed), Relaxed);
        shelf
    }

    fn open_shelves(&self) -> Vec<Arc<Shelf>> {
        self.shelves.read().values().filter(|shelf| shelf.descriptors.load(Relaxed) > 0).cloned().collect()
    }

    pub async fn perform(&self, scope: &str, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        let (login, id) =
            scope.split_once('/').filter(|(login, _)| config::is_name(login)).ok_or(io::ErrorKind::InvalidInput)?;
        let shelf = self.shelf(login);
        if !self.is_migrated.load(Relaxed)
            && let Err(error) = Box::pin(self.prepare()).await
        {
            // An account that has been brought over need not wait for the others, as long as it stays where it is.
            if !shelf.folder.exists()
                || matches!(operation, Operation::Rename { .. } | Operation::Remove)
                || self.claim.lock().is_none()
            {
                return Err(error);
            }
        }
        let may_open = matches!(operation, Operation::Store { .. } | Operation::Delete { .. }) && shelf.may_open_sled();
        let wanted = if may_open && shelf.memory.load(Relaxed) == 0 { shelf::SLED_BYTES } else { 0 };
        if self.is_crowded(wanted) {
            Box::pin(self.make_room(&shelf, wanted)).await;
        }
        let length = |old: usize| if old > 0 { itoa::Buffer::new().format(old).into() } else { Vec::new() };
        let outcome = match operation {
            Operation::Fetch { key } => shelf.read(|records| records.fetch(id, &key)).await,
            Operation::Store { key, value, replace } => {
                shelf.write(id, key, value, replace, may_open).await.map(|old| old.map(length))
            }
            Operation::Delete { key } => {
                shelf.write(id, key, Vec::new(), true, may_open).await.map(|old| old.map(length))
            }
            Operation::NextKey { after } => shelf.next_key(id, after).await,
            Operation::Sync { age } => Box::pin(shelf.sync(age)).await.map(|()| None),
            Operation::Measure => shelf.read(|records| Ok(Some(records.measure(login).into_bytes()))).await,
            rare => Box::pin(self.reorganise(&shelf, id.to_owned(), rare)).await,
        };
        outcome.map_err(|error| self.common.note(login, error))
    }

    async fn reorganise(&self, shelf: &Arc<Shelf>, id: String, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        let scratch = |name: &str| Scratch::named(&self.common.state, name);
        let mut answer = None;
        match operation {
            Operation::Snapshot { into } => {
                let folder = scratch(&into)?;
                return shelf
                    .change(move |records, common| records.freeze(&folder, &common.state))
                    .await
                    .map(|()| None);
            }
            Operation::Clear => shelf.change(move |records, common| records.clear(&id, &common.state)).await?,
            Operation::Import { from } => {
                let source = Pack::open(&scratch(&from)?, IMPORTED)?;
                shelf
                    .change(move |records, common| {
                        records.add_directly(&id, &common.state, |add| Merged::each(&[source], b"", add))
                    })
                    .await?;
            }
            Operation::Rename { to } if config::is_name(&to) => {
                let new = self.shelf(&to);
                let rename = |old: &Shelf, _: &Common| {
                    if old.folder.try_exists()? {
                        state::rename(&old.folder, &old.folder.with_file_name(to))
                    } else {
                        Ok(())
                    }
                };
                shelf.close(rename).await?;
                // It may have been opened while it had no folder.
                new.close(|_, _| Ok(())).await?;
                self.common.damaged.lock().remove(&shelf.login);
                return Ok(None);
            }
            Operation::Remove => {
                shelf.close(|shelf, common| state::remove(&common.state, &shelf.folder)).await?;
                self.common.damaged.lock().remove(&shelf.login);
                return Ok(None);
            }
            Operation::Salvage if shelf.folder.try_exists()? => {
                let salvage = |shelf: &Shelf, common: &Common| {
                    let aside = state::former(&common.state, &shelf.login).join(FOLDER);
                    let lost = salvage::salvage(&shelf.folder, &common.state, &aside)?;
                    Ok(lost.iter().map(|what| format!("Lost {what}\n")).collect::<String>()
                        + &format!("The old files are in {}\n", aside.display()))
                };
                answer = Some(shelf.close(salvage).await?.into_bytes());
                self.common.damaged.lock().remove(&shelf.login);
            }
            _ => return Ok(None),
        }
        // The change has been made, whatever becomes of this.
        let _ = shelf.keep_up().await;
        Ok(answer)
    }

    fn is_crowded(&self, more: usize) -> bool {
        self.common.memory.load(Relaxed) + more > self.common.most_memory
            || self.common.descriptors.load(Relaxed) > MOST_DESCRIPTORS
    }

    /// Packs or closes the records that have gone unused for longest.
    async fn make_room(&self, wanted: &Arc<Shelf>, more: usize) {
        let _one_at_a_time = self.evicting.lock().await;
        while self.is_crowded(more) {
            let needs_memory = self.common.memory.load(Relaxed) + more > self.common.most_memory;
            let helps = |shelf: &Arc<Shelf>| {
                !Arc::ptr_eq(shelf, wanted)
                    && if needs_memory { shelf.memory.load(Relaxed) > 0 } else { !shelf.is_merging() }
            };
            let age =
                |shelf: &Arc<Shelf>| (shelf.last_used.load(Relaxed), std::cmp::Reverse(shelf.memory.load(Relaxed)));
            let Some(victim) = self.open_shelves().into_iter().filter(helps).min_by_key(age) else { return };
            // Packing need not wait for a merge, as closing does.
            if needs_memory && victim.change(|records, common| records.pack(&common.state)).await.is_ok() {
                continue;
            }
            if victim.is_merging() || victim.close(|_, _| Ok(())).await.is_err() {
                return;
            }
        }
    }

    /// A server calls this each second. It packs, merges and closes the records that have fallen idle.
    pub async fn tick(&self) {
        let now = self.common.ticks.fetch_add(1, Relaxed);
        for shelf in self.open_shelves().iter().filter(|shelf| shelf.last_used.load(Relaxed) + IDLE_TICKS < now) {
            let is_packed = shelf.change(|records, common| records.pack(&common.state)).await.is_ok();
            if !(is_packed && shelf.keep_up().await.is_ok() && shelf.is_merging()) {
                let _ = shelf.close(|_, _| Ok(())).await;
            }
        }
    }
}

fn explain_failed_migration(error: &io::Error) -> String {
    if error.kind() == damage::KIND {
        format!(
            "the DBM records of an earlier ms2, in state/dbm/, are damaged ({error}); the operator can put a copy from a stopped server in their place, or move the folder away to go on without them"
        )
    } else {
        format!(
            "the DBM records of an earlier ms2, in state/dbm/, could not be converted ({error}); they are whole, and it is tried again, so the operator should make room for two more copies of them"
        )
    }
}
