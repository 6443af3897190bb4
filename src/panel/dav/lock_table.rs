//! The write locks of all accounts. They are kept in memory, and hold back only other WebDAV requests.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::limits::{Claim, Standing};

/// How often the expired locks of accounts that have gone quiet are dropped.
const SWEEP_EVERY: Duration = Duration::from_secs(60);

pub struct Lock {
    pub token: String,
    pub root: PathBuf,
    pub is_on_folder: bool,
    pub is_deep: bool,
    pub is_shared: bool,
    /// As XML.
    pub owner: String,
    pub expires: Instant,
    pub memory: Claim,
}

impl Lock {
    pub fn covers(&self, path: &Path) -> bool {
        if self.is_deep { path.starts_with(&self.root) } else { path == self.root }
    }

    /// Whether it guards the list of names in the folder that has `path`.
    pub fn is_on_folder_of(&self, path: &Path) -> bool {
        path.parent() == Some(self.root.as_path())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.covers(&other.root) || other.covers(&self.root)
    }

    /// A login can pass to a new account, which must not inherit the old one's locks.
    fn is_alive(&self, now: Instant) -> bool {
        now < self.expires && self.memory.share().standing() != Standing::Gone
    }
}

#[derive(Default)]
pub struct LockTable(Mutex<Table>);

#[derive(Default)]
struct Table {
    by_login: HashMap<String, Arc<Mutex<Vec<Lock>>>>,
    swept: Option<Instant>,
}

impl LockTable {
    /// Hands `action` the account's live locks. Other accounts do not wait for it.
    pub fn with<T>(&self, login: &str, action: impl FnOnce(&mut Vec<Lock>) -> T) -> T {
        let now = Instant::now();
        let own = {
            let mut table = self.0.lock();
            if table.swept.is_none_or(|swept| now > swept + SWEEP_EVERY) {
                table.swept = Some(now);
                table.by_login.retain(|_, locks| {
                    let Some(idle) = Arc::get_mut(locks).map(Mutex::get_mut) else { return true };
                    idle.retain(|lock| lock.is_alive(now));
                    !idle.is_empty()
                });
            }
            table.by_login.entry(login.into()).or_default().clone()
        };
        let mut locks = own.lock();
        locks.retain(|lock| lock.is_alive(now));
        action(&mut locks)
    }
}
