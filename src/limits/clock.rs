//! A run's share of time: its deadline, and its turns on the processor.
//!
//! A run's first slice is free, so a short page never queues. After that it needs a turn for each slice. Only one run
//! of each account stands in the queue for turns, so they go round the accounts, however many runs each has.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use super::offload::Offload;
use super::{Loan, Share};
use crate::fault::{Fault, FaultKind};

const SLICE: Duration = Duration::from_micros(500);
/// More runs of one account than this are a crowd.
const CROWD: usize = 16;
/// How far past the deadline a step may be expected to end.
const GRACE: Duration = Duration::from_millis(700);
/// Stands in for "no deadline", which keeps the comparisons simple.
const FOREVER: Duration = Duration::from_secs(10 * 365 * 86_400);

#[derive(Clone, Copy)]
pub struct Deadline {
    started: Instant,
    at: Instant,
}

impl Deadline {
    /// Fails if it has passed at `time`.
    pub fn check(&self, time: Instant) -> Result<(), Fault> {
        if time < self.at { Ok(()) } else { Err(self.missed()) }
    }

    /// Fails if a step that cannot be interrupted, and takes this long, would end well after the deadline.
    pub fn check_room_for(&self, step: Duration) -> Result<(), Fault> {
        self.check(Instant::now() + step.saturating_sub(GRACE)).map_err(|fault| {
            fault.amend(|diagnostic| {
                diagnostic.notes.push("this step was not begun, as it could not end in time".into())
            })
        })
    }

    #[cold]
    fn missed(&self) -> Fault {
        let seconds = (self.at.duration_since(self.started).as_secs_f64() * 100.0).round() / 100.0;
        Fault::new(FaultKind::OutOfTime, format!("out of time: the program was stopped after {seconds} s"))
            .hint("look for a loop that never ends; the setting is `limits.run_seconds`")
    }
}

pub struct Clock {
    share: Arc<Share>,
    deadline: Deadline,
    slice_ends: Instant,
    turn: Option<OwnedSemaphorePermit>,
}

impl Clock {
    pub fn new(share: Arc<Share>) -> Self {
        let started = Instant::now();
        let deadline = Deadline { started, at: started + Duration::from_secs_f64(share.settings.limits.run_seconds) };
        Self { share, deadline, slice_ends: started + SLICE, turn: None }
    }

    pub fn share(&self) -> &Arc<Share> {
        &self.share
    }

    pub fn deadline(&self) -> Deadline {
        self.deadline
    }

    /// Starts the clock again, after time that was not the program's, such as an upload.
    pub fn restart(&mut self) {
        *self = Self::new(self.share.clone());
    }

    /// Waits for a turn at once if the account's runs are already queueing. Those of a crowd begin one at a time.
    pub async fn begin(&mut self) -> Result<(), Fault> {
        if self.share.usage.queue_place.available_permits() == 0 {
            return Box::pin(self.next_turn()).await;
        }
        self.give_way_in_a_crowd().await;
        Ok(())
    }

    async fn give_way_in_a_crowd(&mut self) {
        if self.share.usage.running.used() > CROWD {
            Box::pin(self.share.clone().give_way()).await;
            self.slice_ends = Instant::now() + SLICE;
        }
    }

    /// Call this before cleaning up after a fault. Runs that began together also reach their deadlines together.
    pub async fn wind_down(&mut self) {
        self.turn = None;
        self.give_way_in_a_crowd().await;
    }

    /// Call this before waiting in any other way than through [`wait`](Self::wait).
    pub fn leave_turn(&mut self) {
        self.turn = None;
    }

    /// Moves the deadline to `seconds` from now, or with `None` as far as the operator allows.
    pub fn set_deadline(&mut self, seconds: Option<f64>) {
        let wanted = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        self.deadline.at = Instant::now() + wanted.unwrap_or(FOREVER).min(FOREVER);
        let limits = &self.share.settings.limits;
        if limits.max_run_seconds > 0.0 {
            let ceiling = Duration::from_secs_f64(limits.max_run_seconds.max(limits.run_seconds));
            self.deadline.at = self.deadline.at.min(self.deadline.started + ceiling);
        }
    }

    /// Call this whenever [`FUEL`](super::FUEL) is spent.
    pub async fn checkpoint(&mut self) -> Result<(), Fault> {
        let now = Instant::now();
        self.deadline.check(now).and_then(|()| self.share.check_open())?;
        if now < self.slice_ends { Ok(()) } else { Box::pin(self.next_turn()).await }
    }

    pub(super) fn is_within_slice(&self) -> bool {
        Instant::now() < self.slice_ends.min(self.deadline.at) && self.share.check_open().is_ok()
    }

    async fn next_turn(&mut self) -> Result<(), Fault> {
        self.turn = None;
        let queue = self.share.turn();
        self.turn =
            tokio::time::timeout_at(self.deadline.at.into(), queue).await.map_err(|_| self.deadline.missed())?;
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
        let value = tokio::time::timeout_at(self.deadline.at.into(), slow).await.map_err(|_| self.deadline.missed())?;
        self.share.check_open()?;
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
        self.deadline.check(Instant::now())?;
        self.turn = None;
        let waiting = tokio::time::timeout_at(self.deadline.at.into(), self.share.offload());
        waiting.await.map_err(|_| self.deadline.missed())
    }

    /// See [`Share::borrow`].
    pub async fn borrow(&mut self, bytes: usize) -> Result<Loan, Fault> {
        let share = self.share.clone();
        self.wait(Box::pin(share.borrow(bytes))).await?
    }

    /// Like [`blocking`](Self::blocking), for work that takes `bytes` of memory while it lasts.
    pub async fn blocking_with<T: Send>(&mut self, bytes: usize, work: impl FnOnce() -> T + Send) -> Result<T, Fault> {
        // The thread comes first, so that runs which queue for it hold nothing.
        let offload = self.offload().await?;
        let _loan = self.borrow(bytes).await?;
        self.turn = None;
        Ok(offload.run(work))
    }

    /// Runs work that blocks or takes long, off the async workers.
    pub async fn blocking<T: Send>(&mut self, work: impl FnOnce() -> T + Send) -> Result<T, Fault> {
        Ok(self.offload().await?.run(work))
    }
}

impl Share {
    /// The right to compute for one slice.
    pub async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        let _place = self.usage.queue_place.acquire().await;
        let turn = self.totals.turns.clone().acquire_owned().await.ok();
        // Lets the worker look at its sockets before it runs the slice.
        tokio::task::yield_now().await;
        turn
    }
}
