//! One account's records as runs share them: opened on demand, with the slow work done off the async workers.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedRwLockWriteGuard, RwLock};

use super::records::{Next, Records};
use super::{Common, damage, recent};
use crate::services::state::Scratch;

/// How many deleted keys a search may pass on an async worker.
const PATIENCE: usize = 256;
/// What an open sled database takes before it holds anything, mostly for its page table, and for each byte
/// written to it.
pub const SLED_BYTES: usize = 7 << 20;
const SLED_FACTOR: usize = 2;
/// With no room for another sled database, an account makes this many writes into packs before it takes another's.
const WRITES_WITHOUT_SLED: usize = 64;
/// Writing a longer value takes too long for an async worker.
const LONG_VALUE: usize = 16 * 1024;

type Guard = OwnedRwLockWriteGuard<Option<Records>>;

pub struct Shelf {
    pub login: String,
    pub folder: PathBuf,
    common: Arc<Common>,
    records: Arc<RwLock<Option<Records>>>,
    merging: Arc<tokio::sync::Mutex<()>>,
    /// Runs queue here, and one sync serves all that were waiting.
    syncing: tokio::sync::Mutex<()>,
    /// When sled last failed. It then forgets what it had not written.
    failed: Mutex<Option<Instant>>,
    /// In ticks of [`Common::ticks`].
    pub last_used: AtomicU64,
    /// What it holds while open.
    pub memory: AtomicUsize,
    pub descriptors: AtomicUsize,
    writes_without_sled: AtomicUsize,
}

impl Shelf {
    pub fn new(login: &str, folder: PathBuf, common: Arc<Common>) -> Self {
        Self {
            login: login.into(),
            folder,
            common,
            records: Arc::default(),
            merging: Arc::default(),
            syncing: Default::default(),
            failed: Mutex::default(),
            last_used: 0.into(),
            memory: 0.into(),
            descriptors: 0.into(),
            writes_without_sled: 0.into(),
        }
    }

    /// Call this after any change.
    fn take_stock(&self, open: &mut Option<Records>) {
        if let Some(recent) = open.take_if(|records| records.is_in_doubt).and_then(|records| records.recent)
            && !recent.has_synced(recent.writes())
        {
            *self.failed.lock() = Some(Instant::now());
        }
        let sled = open.as_ref().filter(|records| records.recent.is_some());
        let memory = sled.map_or(0, |records| SLED_BYTES + SLED_FACTOR * records.written);
        let descriptors = open.as_ref().map_or(0, |records| 1 + records.packs.len());
        self.common.memory.fetch_add(memory.wrapping_sub(self.memory.swap(memory, Relaxed)), Relaxed);
        self.common
            .descriptors
            .fetch_add(descriptors.wrapping_sub(self.descriptors.swap(descriptors, Relaxed)), Relaxed);
    }

    /// The work is finished even if its caller gives up.
    async fn block_on<T: Send + 'static>(
        self: &Arc<Self>,
        mut guard: Guard,
        work: impl FnOnce(&mut Option<Records>, &Self) -> io::Result<T> + Send + 'static,
    ) -> io::Result<(Guard, T)> {
        let shelf = self.clone();
        let done = tokio::task::spawn_blocking(move || {
            let outcome = damage::if_panic(|| work(&mut guard, &shelf)).unwrap_or_else(|error| {
                guard.iter_mut().for_each(|records| records.is_in_doubt = true);
                Err(error)
            });
            shelf.take_stock(&mut guard);
            outcome.map(|value| (guard, value))
        });
        done.await?
    }

    fn opened<'r>(&self, open: &'r mut Option<Records>) -> io::Result<&'r mut Records> {
        let records = open
            .take()
            .map_or_else(|| Records::open(self.folder.clone(), self.common.blocks.clone(), &self.common.state), Ok)?;
        Ok(open.insert(records))
    }

    /// Does slow work with the records, which nobody else uses meanwhile.
    pub async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Records, &Common) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let guard = self.records.clone().write_owned().await;
        Ok(self.block_on(guard, |open, shelf| work(shelf.opened(open)?, &shelf.common)).await?.1)
    }

    pub async fn read<T>(self: &Arc<Self>, read: impl Fn(&Records) -> io::Result<T>) -> io::Result<T> {
        if let Some(records) = &*self.records.read().await {
            return read(records);
        }
        let guard = self.records.clone().write_owned().await;
        let (mut guard, ()) = Box::pin(self.block_on(guard, |open, shelf| shelf.opened(open).map(drop))).await?;
        read(self.opened(&mut guard)?)
    }

    pub async fn next_key(self: &Arc<Self>, id: &str, after: Option<Vec<u8>>) -> io::Result<Option<Vec<u8>>> {
        let mut next = self.read(|records| records.next_key(id, after.as_deref(), PATIENCE)).await?;
        if matches!(next, Next::Tired) {
            let id = id.to_owned();
            next = Box::pin(self.change(move |records, _| records.next_key(&id, after.as_deref(), usize::MAX))).await?;
        }
        Ok(if let Next::Found(key) = next { key } else { None })
    }

    /// Call this once for each write.
    pub fn may_open_sled(&self) -> bool {
        self.memory.load(Relaxed) > 0
            || self.common.memory.load(Relaxed) + SLED_BYTES <= self.common.most_memory
            || (self.writes_without_sled.fetch_add(1, Relaxed) + 1).is_multiple_of(WRITES_WITHOUT_SLED)
    }

    /// Stores a value, or with an empty one deletes. It gives the old value's length, or `None` if nothing was done.
    pub async fn write(
        self: &Arc<Self>,
        id: &str,
        key: Vec<u8>,
        value: Vec<u8>,
        replace: bool,
        may_open_sled: bool,
    ) -> io::Result<Option<usize>> {
        let is_for_sled = key.len() <= recent::LONGEST_KEY && value.len() <= recent::LONGEST_VALUE;
        let is_long = value.len() > LONG_VALUE || !is_for_sled;
        let write = move |records: &mut Records, id: &str, common: &Common| {
            let old = records.length(id, &key)?;
            if old > 0 && !replace || old == 0 && value.is_empty() {
                return Ok(None);
            }
            if !is_for_sled || records.recent.is_none() && !may_open_sled {
                return records.add_directly(id, &common.state, |add| add(&key, &value)).map(|()| Some(old));
            }
            if !records.is_ready(id) {
                records.make_ready(id, &common.state)?;
            }
            records.write(id, &key, old, &value).map(|()| Some(old))
        };
        let mut guard = self.records.write().await;
        if let Some(records) = guard.as_mut().filter(|records| records.is_ready(id) && !is_long) {
            let outcome = write(records, id, &self.common);
            self.take_stock(&mut guard);
            return outcome;
        }
        drop(guard);
        let id = id.to_owned();
        Box::pin(async move {
            self.keep_up().await?;
            self.change(move |records, common| write(records, &id, common)).await
        })
        .await
    }

    /// Merges packs if that is due: beside the runs if this is a server, unless it is brief or has fallen behind.
    pub async fn keep_up(self: &Arc<Self>) -> io::Result<()> {
        let look = |records: &Records| {
            Ok(records.due_merge().map(|merge| merge.is_brief() && !self.is_merging() || records.is_behind()))
        };
        let Some(must_wait) = self.read(look).await? else { return Ok(()) };
        if must_wait || !self.common.is_serving.load(Relaxed) {
            let (shelf, merging) = (self.clone(), self.merging.clone().lock_owned().await);
            return tokio::spawn(async move { shelf.merge().await.map(|()| drop(merging)) }).await?;
        }
        if let Ok(merging) = self.merging.clone().try_lock_owned() {
            let shelf = self.clone();
            // If it keeps failing, the packs fall behind, and then a writer gets the error.
            tokio::spawn(async move {
                shelf.merge().await.map(|()| drop(merging)).map_err(|error| shelf.common.note(&shelf.login, error))
            });
        }
        Ok(())
    }

    async fn merge(self: &Arc<Self>) -> io::Result<()> {
        while let Some(merge) = self.read(|records| Ok(records.due_merge())).await? {
            let (_thread, state) = (self.common.mergers.acquire().await, self.common.state.clone());
            let (merge, draft) = tokio::task::spawn_blocking(move || {
                let draft = Scratch::new(&state)?;
                merge.write(&draft.path().join("merged")).map(|()| (merge, draft))
            })
            .await??;
            self.change(move |records, common| records.adopt(&merge, &draft.path().join("merged"), &common.state))
                .await?;
        }
        Ok(())
    }

    /// Makes all writes durable. It fails if one that is at most `age` old may have been lost.
    pub async fn sync(self: &Arc<Self>, age: Duration) -> io::Result<()> {
        let recent = self.records.read().await.as_ref().and_then(|records| records.recent.clone());
        if let Some(recent) = recent {
            let (writes, _queue) = (recent.writes(), self.syncing.lock().await);
            let failing = recent.clone();
            if !recent.has_synced(writes)
                && let Err(error) = tokio::task::spawn_blocking(move || recent.sync()).await?
            {
                let mut guard = self.records.write().await;
                guard
                    .iter_mut()
                    .filter(|records| records.recent.as_ref().is_some_and(|own| Arc::ptr_eq(own, &failing)))
                    .for_each(|records| records.is_in_doubt = true);
                self.take_stock(&mut guard);
                return Err(error);
            }
        }
        if self.failed.lock().is_some_and(|failed| failed.elapsed() <= age) {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
    }

    pub fn is_merging(&self) -> bool {
        self.merging.try_lock().is_err()
    }

    /// Closes the records, and does `then` before anybody can open them again.
    pub async fn close<T: Send + 'static>(
        self: &Arc<Self>,
        then: impl FnOnce(&Self, &Common) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let _merging = self.merging.lock().await;
        let guard = self.records.clone().write_owned().await;
        let close = |open: &mut Option<Records>, shelf: &Self| {
            if let Some(records) = open {
                // On a full disk the writes stay in sled, which must then have them safe.
                if records.pack(&shelf.common.state).is_err() {
                    let _ = records.recent.as_ref().map(|recent| recent.sync());
                }
                records.is_in_doubt = true;
                shelf.take_stock(open);
            }
            then(shelf, &shelf.common)
        };
        Ok(self.block_on(guard, close).await?.1)
    }
}
