//! Paying for work, so that the interpreter knows when to look at the clock.

use std::time::Instant;

use super::Clock;
use crate::fault::Fault;

/// Fuel between looks at the clock. A unit is about one simple instruction.
pub const FUEL: isize = 20_000;
/// More fuel than this in one step is too much for an async worker.
pub const HEAVY: usize = 200_000;
/// A step cannot be interrupted, so one that might cost more than this is refused.
const UNBEARABLE: usize = 4_000_000_000;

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
    /// Whether the interpreter is inside [`Offload::run`].
    pub offloaded: bool,
}

impl Default for Fuel {
    fn default() -> Self {
        Self { left: FUEL, offloaded: false }
    }
}

impl Fuel {
    /// Pays for a step before it changes anything.
    #[inline]
    pub fn spend(&mut self, cost: usize) -> Result<(), Halt> {
        if cost > HEAVY {
            self.check_heavy(cost)?;
        }
        self.left -= cost as isize;
        Ok(())
    }

    /// Pays for one more part of a step whose whole cost cannot be known beforehand.
    pub fn spend_more(&mut self, cost: usize) -> Result<(), Halt> {
        self.spend(cost)?;
        if self.left < -(HEAVY as isize) { self.check_heavy(self.left.unsigned_abs()) } else { Ok(()) }
    }

    /// Like [`spend_more`](Self::spend_more), and a long step also ends at the run's deadline.
    #[inline]
    pub fn spend_in_time(&mut self, cost: usize, clock: &Clock) -> Result<(), Halt> {
        let stretches = |left: isize| left / HEAVY as isize;
        let before = self.left;
        self.spend_more(cost)?;
        let is_late = self.left < 0 && stretches(self.left) != stretches(before) && Instant::now() >= clock.deadline;
        if is_late { Err(clock.out_of_time().into()) } else { Ok(()) }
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
