//! An account's share of the server: its limits, and what it is using.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use super::disk::DiskUsage;
use super::visits::RecentVisits;
use super::{Claim, Pool, Queues, Ration, Resource};
use crate::config::{Config, Settings};
use crate::fault::{Fault, FaultKind};

/// Threads that one account's long or blocking steps may occupy.
const THREADS: usize = 2;
/// Threads that one account's name lookups may occupy.
const LOOKUPS: usize = 8;
/// Photos that one account may be loading at once.
const PHOTO_LOADS: usize = 2;
const ALL_THREADS: usize = 256;
const ALL_LOOKUPS: usize = 512;

pub struct Share {
    pub settings: Arc<Settings>,
    pub config: Arc<Config>,
    pub usage: Arc<Usage>,
    pub totals: Arc<Totals>,
}

/// What all accounts are using together.
pub struct Totals {
    pub running: Pool,
    pub memory: Pool,
    pub descriptors: Pool,
    pub(super) transit: Pool,
    pub(super) descriptor_limit: usize,
    /// How many loans are out.
    pub(super) loans: Mutex<usize>,
    pub(super) loan_returned: Notify,
    /// One permit for each worker thread.
    pub(super) turns: Arc<Semaphore>,
    pub(super) threads: Arc<Semaphore>,
    pub lookups: Arc<Semaphore>,
}

impl Totals {
    pub(super) fn long_steps(&self) -> usize {
        ALL_THREADS - self.threads.available_permits()
    }

    /// `descriptors` is how many the process may have open.
    pub fn new(workers: usize, descriptors: usize) -> Self {
        // The rest is for the reserve, the server's own files, and those that a step opens and closes again.
        let descriptor_limit = descriptors.saturating_sub((descriptors / 8).clamp(32, 1_024)) / 9 * 8;
        Self {
            running: Pool::default(),
            memory: Pool::default(),
            descriptors: Pool::default(),
            transit: Pool::default(),
            descriptor_limit,
            loans: Mutex::default(),
            loan_returned: Notify::new(),
            turns: Arc::new(Semaphore::new(workers)),
            threads: Arc::new(Semaphore::new(ALL_THREADS)),
            lookups: Arc::new(Semaphore::new(ALL_LOOKUPS)),
        }
    }
}

/// What the account's runs share. It outlives a reload of the settings.
pub struct Usage {
    standing: AtomicU8,
    /// Since the server started.
    pub requests: AtomicU64,
    pub errors: AtomicU64,
    pub visits: RecentVisits,
    pub running: Pool,
    pub memory: Pool,
    pub(super) transit: Pool,
    pub(super) files: Pool,
    pub(super) descriptors: Pool,
    pub disk: DiskUsage,
    pub mysql: Pool,
    pub mysql_freed: Notify,
    /// Held by the one run that stands in the queue for a turn.
    pub(super) queue_place: Semaphore,
    /// Held by the one request that is next to go on.
    giving_way: Semaphore,
    pub(super) threads: Arc<Semaphore>,
    pub lookups: Arc<Semaphore>,
    /// If a crowd only queued for threads, each of them would load its photo, and hold it, before the first got to
    /// resize one.
    pub photo_loads: Semaphore,
    /// Queues the account's `count()` calls, so that they need not poll for the file's lock.
    pub counting: tokio::sync::Mutex<()>,
    /// A queue for each session that is in use.
    pub sessions: Queues,
    /// Queues changes to sessions and throttles, so that they need not poll for the lock that nodes share.
    pub changing_sessions: tokio::sync::Mutex<()>,
    /// Held while the server builds one of the account's search indexes.
    pub indexing: tokio::sync::Mutex<()>,
    /// For searching folders for the files that missing names were meant to be.
    pub near_misses: Ration,
}

impl Default for Usage {
    fn default() -> Self {
        Self {
            standing: (Standing::Open as u8).into(),
            requests: 0.into(),
            errors: 0.into(),
            visits: RecentVisits::default(),
            running: Pool::default(),
            memory: Pool::default(),
            transit: Pool::default(),
            files: Pool::default(),
            descriptors: Pool::default(),
            disk: DiskUsage::default(),
            mysql: Pool::default(),
            mysql_freed: Notify::new(),
            queue_place: Semaphore::new(1),
            giving_way: Semaphore::new(1),
            threads: Arc::new(Semaphore::new(THREADS)),
            lookups: Arc::new(Semaphore::new(LOOKUPS)),
            photo_loads: Semaphore::new(PHOTO_LOADS),
            counting: tokio::sync::Mutex::default(),
            sessions: Queues::default(),
            changing_sessions: tokio::sync::Mutex::default(),
            indexing: tokio::sync::Mutex::default(),
            near_misses: Ration::default(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Open,
    Suspended,
    /// Removed or renamed, while runs of it were still under way.
    Gone,
}

impl Share {
    pub fn standing(&self) -> Standing {
        [Standing::Open, Standing::Suspended, Standing::Gone][usize::from(self.usage.standing.load(Relaxed))]
    }

    pub fn set_standing(&self, standing: Standing) {
        self.usage.standing.store(standing as u8, Relaxed);
    }

    /// Runs ask this at each checkpoint and after each wait, so those of a closed account end.
    pub fn check_open(&self) -> Result<(), Fault> {
        match self.standing() {
            Standing::Open => Ok(()),
            Standing::Suspended => Err(Fault::new(FaultKind::Suspended, "this account is suspended")),
            Standing::Gone => Err(Fault::new(FaultKind::Suspended, "this account has been renamed or removed")),
        }
    }

    /// Lets everybody else go first. Of all the account's requests that call this, one goes on in each round of a worker.
    pub async fn give_way(self: Arc<Self>) {
        let _place = self.usage.giving_way.acquire().await;
        tokio::task::yield_now().await;
    }

    /// A place among the running scripts.
    pub fn admit(self: &Arc<Self>) -> Result<Claim, Fault> {
        self.claim(Resource::Runs, 1)
    }
}
