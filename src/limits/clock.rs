//! A run's share of time: its deadline, and its turns on the processor.
//!
//! A run's first slice is free, so a short page never queues. After that it needs a turn for each slice. Only one run
//! of each account stands in the queue for turns, so they go round the accounts, however many runs each has.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use super::Share;
use crate::fault::{Fault, FaultKind};

const SLICE: Duration = Duration::from_micros(500);
/// Stands in for "no deadline", which keeps the comparisons simple.
const FOREVER: Duration = Duration::from_secs(10 * 365 * 86_400);

pub struct Clock {
    share: Arc<Share>,
    started: Instant,
    pub(super) deadline: Instant,
    slice_ends: Instant,
    turn: Option<OwnedSemaphorePermit>,
}

impl Clock {
    pub fn new(share: Arc<Share>) -> Self {
        let started = Instant::now();
        let deadline = started + Duration::from_secs_f64(share.settings.limits.run_seconds);
        Self { share, started, deadline, slice_ends: started + SLICE, turn: None }
    }

    /// Starts the clock again, after time that was not the program's, such as an upload.
    pub fn restart(&mut self) {
        *self = Self::new(self.share.clone());
    }

    /// Waits for a turn at once if the account's runs are already queueing.
    pub async fn begin(&mut self) -> Result<(), Fault> {
        if self.share.usage.queue_place.available_permits() == 0 { Box::pin(self.next_turn()).await } else { Ok(()) }
    }

    /// Call this before waiting in any other way than through [`wait`](Self::wait).
    pub fn leave_turn(&mut self) {
        self.turn = None;
    }

    /// Moves the deadline to `seconds` from now, or with `None` as far as the operator allows.
    pub fn set_deadline(&mut self, seconds: Option<f64>) {
        let wanted = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        self.deadline = Instant::now() + wanted.unwrap_or(FOREVER).min(FOREVER);
        let limits = &self.share.settings.limits;
        if limits.max_run_seconds > 0.0 {
            let ceiling = Duration::from_secs_f64(limits.max_run_seconds.max(limits.run_seconds));
            self.deadline = self.deadline.min(self.started + ceiling);
        }
    }

    /// Call this whenever [`FUEL`](super::FUEL) is spent.
    pub async fn checkpoint(&mut self) -> Result<(), Fault> {
        let now = Instant::now();
        if now >= self.deadline {
            return Err(self.out_of_time());
        }
        if now < self.slice_ends { Ok(()) } else { Box::pin(self.next_turn()).await }
    }

    async fn next_turn(&mut self) -> Result<(), Fault> {
        self.turn = None;
        let share = &self.share;
        let queue = async {
            let _place = share.usage.queue_place.acquire().await;
            let turn = share.totals.turns.clone().acquire_owned().await.ok();
            // Lets the worker look at its sockets before it runs the slice.
            tokio::task::yield_now().await;
            turn
        };
        self.turn = tokio::time::timeout_at(self.deadline.into(), queue).await.map_err(|_| self.out_of_time())?;
        self.slice_ends = Instant::now() + SLICE;
        Ok(())
    }

    /// Waits for something slow, until the deadline at most, and holds no turn meanwhile.
    pub async fn wait<T>(&mut self, slow: impl Future<Output = T>) -> Result<T, Fault> {
        let mut slow = pin!(slow);
        if let Poll::Ready(value) = std::future::poll_fn(|context| Poll::Ready(slow.as_mut().poll(context))).await {
            return Ok(value);
        }
        // The rest of the slice is kept, not renewed; otherwise tiny sleeps would be a way round the queue.
        let left = self.slice_ends.saturating_duration_since(Instant::now());
        self.turn = None;
        let value = tokio::time::timeout_at(self.deadline.into(), slow).await.map_err(|_| self.out_of_time())?;
        self.slice_ends = Instant::now() + left;
        if left.is_zero() {
            Box::pin(self.next_turn()).await?;
        }
        Ok(value)
    }

    pub async fn sleep(&mut self, seconds: f64) -> Result<(), Fault> {
        let pause = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(FOREVER).min(FOREVER);
        self.wait(tokio::time::sleep(pause)).await
    }

    /// Waits for the right to do long work; see [`Offload::run`].
    pub async fn offload(&mut self) -> Result<Offload, Fault> {
        let threads = self.share.usage.threads.clone();
        let thread = self.wait(threads.acquire_owned()).await?;
        self.turn = None;
        Ok(Offload { _thread: thread.ok() })
    }

    /// Runs work that blocks or takes long, off the async workers.
    pub async fn blocking<T>(&mut self, work: impl FnOnce() -> T) -> Result<T, Fault> {
        Ok(self.offload().await?.run(work))
    }

    pub(super) fn out_of_time(&self) -> Fault {
        let seconds = (self.deadline.duration_since(self.started).as_secs_f64() * 100.0).round() / 100.0;
        Fault::new(FaultKind::OutOfTime, format!("out of time: the program was stopped after {seconds} s"))
            .hint("look for a loop that never ends; the setting is `limits.run_seconds`")
    }
}

/// One of an account's few threads for long work.
pub struct Offload {
    pub(super) _thread: Option<OwnedSemaphorePermit>,
}

impl Offload {
    /// Runs `work` on this thread, while another thread takes over as the async worker.
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        tokio::task::block_in_place(work)
    }
}
