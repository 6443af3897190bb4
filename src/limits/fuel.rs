//! Paying for work, so that the interpreter knows when to look at the clock.

use std::time::{Duration, Instant};

use super::Clock;
use super::clock::Deadline;
use crate::fault::Fault;

/// Fuel between looks at the clock. A unit is about one simple instruction.
pub const FUEL: isize = 20_000;
/// More fuel than this in one step is too much for an async worker.
pub const HEAVY: usize = 200_000;
/// Walking or freeing more bytes than this takes too long for an async worker.
pub const LARGE_HEAP: usize = 8 << 20;
/// A step that costs more than this is refused, however much time is left.
const UNBEARABLE: usize = 4_000_000_000;
/// About the longest that a unit takes.
const UNIT: Duration = Duration::from_nanos(4);
/// How long a step that reports its progress may stay on an async worker.
const BRIEF: Duration = Duration::from_micros(300);

/// Why a step of a program was not carried out.
#[derive(Debug)]
pub enum Halt {
    /// The step is too long for an async worker and has changed nothing, so the interpreter repeats it inside
    /// [`Clock::offload`].
    Heavy,
    Fault(Fault),
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// For the places where a step cannot be repeated, and so is never told that it is heavy.
impl From<Halt> for Fault {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Fault(fault) => fault,
            Halt::Heavy => {
                debug_assert!(false, "a heavy step was not repeated");
                Fault::internal()
            }
        }
    }
}

/// What is left of the fuel between two checkpoints.
pub struct Fuel {
    pub left: isize,
    /// Whether the step cannot be repeated off the worker: it is there already, or has had a side effect.
    pub offloaded: bool,
    pub deadline: Deadline,
    /// Progress since the last look at the time.
    unchecked: usize,
    first_look: Option<Instant>,
}

impl Fuel {
    pub fn new(clock: &Clock) -> Self {
        Self { left: FUEL, offloaded: false, deadline: clock.deadline(), unchecked: 0, first_look: None }
    }

    /// For a step that is repeated off the worker.
    pub fn for_heavy_step(clock: &Clock) -> Self {
        Self { offloaded: true, ..Self::new(clock) }
    }

    /// Stands in for [`Clock::checkpoint`], if that would neither wait nor fail. Says whether it has.
    pub fn try_refill(&mut self, clock: &Clock) -> bool {
        let may_go_on = !self.offloaded && clock.is_within_slice();
        if may_go_on {
            *self = Self::new(clock);
        }
        may_go_on
    }

    /// Makes a checkpoint due, after a heavy step.
    pub fn exhaust(&mut self) {
        (self.left, self.offloaded) = (-1, false);
    }

    /// Pays for a step before it changes anything.
    #[inline]
    pub fn spend(&mut self, cost: usize) -> Result<(), Halt> {
        if cost > HEAVY {
            self.check_heavy(cost)?;
            self.deadline.check_room_for(UNIT * cost as u32)?;
        }
        self.left -= cost as isize;
        Ok(())
    }

    /// Pays for one more part of a step whose whole cost cannot be known beforehand. It ends at the deadline.
    #[inline]
    pub fn spend_more(&mut self, cost: usize) -> Result<(), Halt> {
        self.spend(cost)?;
        if self.left < -(HEAVY as isize) {
            self.check_heavy(self.left.unsigned_abs())?;
            self.count_progress(cost)?;
        }
        Ok(())
    }

    /// For a step that is usually far cheaper than it might be. `most` bounds the work since the last call, and only
    /// says when to look at the time, which decides whether the step is heavy or late.
    #[inline]
    pub fn progress(&mut self, most: usize) -> Result<(), Halt> {
        self.left = self.left.saturating_sub_unsigned(most / 4).max(self.left.min(-1));
        self.count_progress(most)
    }

    #[inline]
    fn count_progress(&mut self, work: usize) -> Result<(), Halt> {
        self.unchecked = self.unchecked.saturating_add(work);
        if self.unchecked > FUEL as usize { self.look_at_the_time() } else { Ok(()) }
    }

    #[cold]
    fn look_at_the_time(&mut self) -> Result<(), Halt> {
        self.unchecked = 0;
        let now = Instant::now();
        self.deadline.check(now)?;
        if !self.offloaded && now > *self.first_look.get_or_insert(now) + BRIEF { Err(Halt::Heavy) } else { Ok(()) }
    }

    /// Call this after a wait, which is no part of any step's time, and may have moved the deadline.
    pub fn resume(&mut self, clock: &Clock) {
        *self = Self { left: self.left, ..Self::new(clock) };
    }

    #[cold]
    fn check_heavy(&self, cost: usize) -> Result<(), Halt> {
        if cost > UNBEARABLE {
            return Err(Fault::script("this step is too much work to do at once")
                .hint("work on smaller pieces")
                .into());
        }
        if self.offloaded { Ok(()) } else { Err(Halt::Heavy) }
    }
}
