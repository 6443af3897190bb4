//! An account: its home, its settings, and what it is using.

use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::Semaphore;

use super::memory::Pool;
use super::pace::Offload;
use super::quota::DiskUsage;
use super::{Fault, FaultKind, Services, log};
use crate::config::{Config, Settings};

/// Threads that one account's long or blocking steps may occupy.
const LANES: usize = 2;
/// Threads that one account's name lookups may occupy.
const LOOKUPS: usize = 8;

pub struct Account {
    pub login: String,
    pub home: PathBuf,
    pub settings: Arc<Settings>,
    pub config: Arc<Config>,
    pub usage: Arc<Usage>,
    pub services: Arc<Services>,
}

/// What the account's runs share. It outlives a reload of the settings.
pub struct Usage {
    pub running: Pool,
    pub memory: Pool,
    pub disk: DiskUsage,
    pub(super) mysql: Pool,
    pub(super) mysql_freed: tokio::sync::Notify,
    /// Held by the one run that stands in the queue for a turn.
    pub(super) gate: Semaphore,
    pub(super) lanes: Arc<Semaphore>,
    pub(super) lookups: Arc<Semaphore>,
    /// Queues the account's `count()` calls, so that they need not poll for the file's lock.
    pub(super) counting: tokio::sync::Mutex<()>,
}

impl Default for Usage {
    fn default() -> Self {
        Self {
            running: Pool::default(),
            memory: Pool::default(),
            disk: DiskUsage::default(),
            mysql: Pool::default(),
            mysql_freed: tokio::sync::Notify::new(),
            gate: Semaphore::new(1),
            lanes: Arc::new(Semaphore::new(LANES)),
            lookups: Arc::new(Semaphore::new(LOOKUPS)),
            counting: tokio::sync::Mutex::default(),
        }
    }
}

/// A place among the running scripts, given back on drop.
pub struct Admission(Arc<Account>);

impl Account {
    pub fn admit(self: &Arc<Self>) -> Result<Admission, Fault> {
        let busy = |who: &str, limit: usize, setting: &str| {
            Fault::new(FaultKind::Busy, format!("{who} is already running {limit} scripts (`{setting}`)"))
                .hint("try again shortly")
        };
        if !self.usage.running.take(1, self.settings.limits.running) {
            return Err(busy("this account", self.settings.limits.running, "limits.running"));
        }
        if !self.services.running.take(1, self.config.server.running) {
            self.usage.running.give_back(1);
            return Err(busy("the server", self.config.server.running, "server.running"));
        }
        Ok(Admission(self.clone()))
    }

    /// Runs work that blocks or takes long off the async workers, outside any run's deadline.
    pub async fn blocking<T>(&self, work: impl FnOnce() -> T) -> T {
        self.lane().await.run(work)
    }

    pub async fn lane(&self) -> Offload {
        Offload { _lane: self.usage.lanes.clone().acquire_owned().await.ok() }
    }

    /// Adds an entry to the account's error log. `source` says what it is about, such as the program.
    pub fn log(&self, source: &str, entry: &str) {
        log::append(self, source, entry);
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.0.usage.running.give_back(1);
        self.0.services.running.give_back(1);
    }
}
