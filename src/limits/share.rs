//! An account's share of the server: its limits, and what it is using.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::Pool;
use super::clock::Offload;
use super::disk::DiskUsage;
use crate::config::{Config, Settings};
use crate::fault::{Fault, FaultKind};

/// Threads that one account's long or blocking steps may occupy.
const THREADS: usize = 2;
/// Threads that one account's name lookups may occupy.
const LOOKUPS: usize = 8;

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
    /// One permit for each worker thread.
    pub(super) turns: Arc<Semaphore>,
}

impl Totals {
    pub fn new(workers: usize) -> Self {
        Self { running: Pool::default(), memory: Pool::default(), turns: Arc::new(Semaphore::new(workers)) }
    }
}

/// What the account's runs share. It outlives a reload of the settings.
pub struct Usage {
    pub running: Pool,
    pub memory: Pool,
    pub disk: DiskUsage,
    pub mysql: Pool,
    pub mysql_freed: tokio::sync::Notify,
    /// Held by the one run that stands in the queue for a turn.
    pub(super) queue_place: Semaphore,
    pub(super) threads: Arc<Semaphore>,
    pub lookups: Arc<Semaphore>,
    /// Queues the account's `count()` calls, so that they need not poll for the file's lock.
    pub counting: tokio::sync::Mutex<()>,
}

impl Default for Usage {
    fn default() -> Self {
        Self {
            running: Pool::default(),
            memory: Pool::default(),
            disk: DiskUsage::default(),
            mysql: Pool::default(),
            mysql_freed: tokio::sync::Notify::new(),
            queue_place: Semaphore::new(1),
            threads: Arc::new(Semaphore::new(THREADS)),
            lookups: Arc::new(Semaphore::new(LOOKUPS)),
            counting: tokio::sync::Mutex::default(),
        }
    }
}

/// A place among the running scripts, given back on drop.
pub struct Admission(Arc<Share>);

impl Share {
    pub fn admit(self: &Arc<Self>) -> Result<Admission, Fault> {
        let busy = |who: &str, limit: usize, setting: &str| {
            Fault::new(FaultKind::Busy, format!("{who} is already running {limit} scripts (`{setting}`)"))
                .hint("try again shortly")
        };
        if !self.usage.running.take(1, self.settings.limits.running) {
            return Err(busy("this account", self.settings.limits.running, "limits.running"));
        }
        if !self.totals.running.take(1, self.config.server.running) {
            self.usage.running.give_back(1);
            return Err(busy("the server", self.config.server.running, "server.running"));
        }
        Ok(Admission(self.clone()))
    }

    /// Runs work that blocks or takes long off the async workers, outside any run's deadline.
    pub async fn blocking<T>(&self, work: impl FnOnce() -> T) -> T {
        self.offload().await.run(work)
    }

    pub async fn offload(&self) -> Offload {
        Offload { _thread: self.usage.threads.clone().acquire_owned().await.ok() }
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.0.usage.running.give_back(1);
        self.0.totals.running.give_back(1);
    }
}
