//! Work that is too long for an async worker.
//!
//! It gets a thread of low priority, so that the kernel runs the workers first and pages stay quick. Endless loops on
//! the workers would then starve it, so a stand-in queues for turns like any run, and leaves the processor to it.

use std::sync::Arc;
use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinHandle;

use super::Share;
use crate::fault::Fault;

/// The compiler recurses as deep as `limits.expression_nesting`. Untouched stack costs no memory.
pub const STACK_BYTES: usize = 32 << 20;
/// Beside a busy thread of the usual priority, this still gets a tenth of a core.
const NICENESS: i32 = 10;
/// The shortest that the timer can measure.
const STAND_IN_SLICE: Duration = Duration::from_millis(1);

/// One of an account's few threads for long work.
pub struct Offload {
    share: Arc<Share>,
    /// The account's permit, and the server's.
    _permits: [Option<OwnedSemaphorePermit>; 2],
}

impl Share {
    pub async fn offload(self: &Arc<Self>) -> Offload {
        let own = self.usage.threads.clone().acquire_owned().await.ok();
        Offload { share: self.clone(), _permits: [own, self.totals.threads.clone().acquire_owned().await.ok()] }
    }

    /// Runs work that blocks or takes long off the async workers, outside any run's deadline.
    pub async fn blocking<T: Send>(self: &Arc<Self>, work: impl FnOnce() -> T + Send) -> T {
        self.offload().await.run(work)
    }

    /// Like [`blocking`](Self::blocking), for work that takes `bytes` of memory while it lasts.
    pub async fn blocking_with<T: Send>(
        self: &Arc<Self>,
        bytes: usize,
        work: impl FnOnce() -> T + Send,
    ) -> Result<T, Fault> {
        let offload = self.offload().await;
        let _loan = self.borrow(bytes).await?;
        Ok(offload.run(work))
    }
}

impl Offload {
    /// This thread waits for the work, while another takes over as the async worker.
    pub fn run<T: Send>(self, work: impl FnOnce() -> T + Send) -> T {
        let share = self.share.clone();
        let stand_in = tokio::spawn(async move {
            loop {
                let _turn = share.turn().await;
                tokio::time::sleep(STAND_IN_SLICE).await;
            }
        });
        let _ends_with_the_work = StandIn(stand_in);
        let steps = self.share.totals.long_steps();
        tokio::task::block_in_place(|| at_low_priority(work, steps))
    }
}

struct StandIn(JoinHandle<()>);

impl Drop for StandIn {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Of this thread, for good.
pub fn lower_priority() {
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
}

/// A thread cannot raise its priority again, so the work gets a new one. Kept for reuse, it would also keep its heap.
fn at_low_priority<T: Send>(work: impl FnOnce() -> T + Send, steps: usize) -> T {
    let (runtime, mut work) = (tokio::runtime::Handle::current(), Some(work));
    let done = std::thread::scope(|scope| {
        let lowly = || {
            let _runtime = runtime.enter();
            lower_priority();
            spare_a_core(steps);
            work.take().map(|work| work())
        };
        let thread =
            std::thread::Builder::new().name("long step".into()).stack_size(STACK_BYTES).spawn_scoped(scope, lowly);
        thread.ok()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    // If the system has no thread to give, this one does the work.
    done.or_else(|| work.map(|work| work())).expect("the work has been done, or is still here")
}

/// Whatever its priority, a thread keeps its core for some milliseconds. So when there are more long `steps` than
/// cores, this one keeps off the first.
fn spare_a_core(steps: usize) {
    if let Ok(mut cores) = sched_getaffinity(None)
        && (2..steps).contains(&(cores.count() as usize))
        && let Some(first) = (0..CpuSet::MAX_CPU).find(|core| cores.is_set(*core))
    {
        cores.unset(first);
        let _ = sched_setaffinity(None, &cores);
    }
}
