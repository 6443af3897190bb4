//! The visits that an account has had since they were last written out.

use hashbrown::HashMap;
use parking_lot::Mutex;

/// Visitors choose the paths, so all that do not fit are counted together.
const MOST_BYTES: usize = 16 * 1024;
const LONGEST_PATH: usize = 200;
/// What the table takes for a path, besides its text.
const ENTRY_BYTES: usize = 48;

#[derive(Default)]
pub struct Visits {
    /// By the path as it was sent.
    pub pages: HashMap<Box<str>, u64>,
    pub others: u64,
    bytes: usize,
}

#[derive(Default)]
pub struct RecentVisits(Mutex<Visits>);

impl RecentVisits {
    /// Every page pays for this, so it allocates only for a new path.
    pub fn count(&self, path: &str) {
        let mut visits = self.0.lock();
        if let Some(count) = visits.pages.get_mut(path) {
            *count += 1;
        } else if path.len() <= LONGEST_PATH && visits.bytes < MOST_BYTES {
            visits.bytes += path.len() + ENTRY_BYTES;
            visits.pages.insert(path.into(), 1);
        } else {
            visits.others += 1;
        }
    }

    pub fn has_any(&self) -> bool {
        let visits = self.0.lock();
        visits.others > 0 || !visits.pages.is_empty()
    }

    pub fn take(&self) -> Option<Visits> {
        self.has_any().then(|| std::mem::take(&mut *self.0.lock()))
    }
}
