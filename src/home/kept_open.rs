//! Keeps a busy counter file open for a moment, which spares each count four of its nine system calls.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Home, Opened};
use crate::limits::{Claim, Resource};

const KEPT_FOR: Duration = Duration::from_millis(100);

/// One for each home. Use it only while holding the account's queue for counting.
#[derive(Clone, Default)]
pub struct KeptOpen(Arc<Mutex<Option<Kept>>>);

struct Kept {
    name: Vec<u8>,
    opened: Opened,
    descriptor: Claim,
}

/// A locked file, which is closed or kept once it has been used.
pub(super) struct Locked {
    pub opened: Opened,
    /// The name and the claim, if it has been kept before.
    earlier: Option<(Vec<u8>, Claim)>,
}

impl From<Opened> for Locked {
    fn from(opened: Opened) -> Self {
        Self { opened, earlier: None }
    }
}

impl KeptOpen {
    /// The file, if it is the kept one, is not busy, and would be opened again by that name.
    pub(super) fn lock(&self, home: &Home, name: &[u8]) -> Option<Locked> {
        let Kept { name, mut opened, descriptor } = self.0.lock().take_if(|kept| kept.name == name)?;
        opened.file.try_lock().ok()?;
        let facts = |file: &std::fs::Metadata| (file.dev(), file.ino(), file.mode(), file.uid(), file.gid());
        let now = std::fs::metadata(home.path_of(&name)).ok().filter(|now| facts(now) == facts(&opened.metadata))?;
        opened.metadata = now;
        Some(Locked { opened, earlier: Some((name, descriptor)) })
    }

    /// Unlocks a file that is open for writing, and keeps it unless there is another.
    pub(super) fn keep(&self, home: &Home, name: &[u8], Locked { opened, earlier }: Locked) {
        let mut place = self.0.lock();
        if place.is_some() || opened.file.unlock().is_err() {
            return;
        }
        let first_time = || {
            let descriptor = home.share().claim(Resource::Descriptors, 1).ok()?;
            let (kept, share) = (self.clone(), home.share().clone());
            tokio::spawn(async move {
                tokio::time::sleep(KEPT_FOR).await;
                let _queue = share.usage.counting.lock().await;
                kept.0.lock().take();
            });
            Some((name.to_vec(), descriptor))
        };
        *place = earlier.or_else(first_time).map(|(name, descriptor)| Kept { name, opened, descriptor });
    }
}
