//! Lets a crowd of requests share one look at the disk.
//!
//! A check that begins after a request has arrived is as good as its own. So a request in a crowd first lets the other
//! ready ones be read, and one of them then checks for all.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::task::Poll;

/// While there seems to be no crowd, one request in this many tries whether there is.
const TRY_EVERY: u64 = 32;
/// After this many waits in vain, the crowd has gone.
const PATIENCE: u8 = 4;

#[derive(Default)]
pub struct SharedCheck {
    begun: AtomicU64,
    /// The number of the latest check that passed.
    passed: AtomicU64,
    patience: AtomicU8,
}

impl SharedCheck {
    /// `check` must be the same at each call.
    pub async fn passes(&self, check: impl FnOnce() -> bool) -> bool {
        let (earlier, patience) = (self.begun.load(SeqCst), self.patience.load(Relaxed));
        if patience > 0 || earlier % TRY_EVERY == TRY_EVERY - 1 && self.passed.load(SeqCst) == earlier {
            go_to_the_back().await;
            let is_shared = self.passed.load(SeqCst) > earlier;
            self.patience.store(if is_shared { PATIENCE } else { patience.saturating_sub(1) }, Relaxed);
            if is_shared {
                return true;
            }
        }
        let number = self.begun.fetch_add(1, SeqCst) + 1;
        check().then(|| self.passed.fetch_max(number, SeqCst)).is_some()
    }
}

/// tokio's own `yield_now` would also poll the sockets.
async fn go_to_the_back() {
    let mut has_waited = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
