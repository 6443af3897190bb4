//! How much an account may use: time, memory, descriptors and disk. This layer only counts; it opens nothing.
//!
//! - *Fuel* is an estimate of work. Each time that a run has spent its fuel, it looks at its [`Clock`].
//! - A *turn* is the right to compute for one slice of half a millisecond. There are as many as workers.
//! - A *heavy* step is too long for a worker, and is *offloaded* to one of the account's few threads.
//! - A run's *grant* is the memory that it may fill before it must count what it holds.
//! - A *claim* is an entry in the ledger, and a *loan* is a claim on memory for one step.

mod clock;
pub mod disk;
mod fuel;
mod handles;
mod ledger;
mod memory;
mod offload;
mod pool;
mod queues;
mod ration;
mod share;
mod visits;
mod window;

pub use clock::Clock;
pub use fuel::{FUEL, Fuel, HEAVY, Halt, LARGE_HEAP};
pub use handles::{Handles, too_many};
pub use ledger::{Claim, Loan, Resource};
pub use memory::Budget;
pub use offload::{STACK_BYTES, lower_priority};
pub use pool::Pool;
pub use queues::{InQueue, Queues};
pub use ration::Ration;
pub use share::{Share, Standing, Totals};
pub use visits::Visits;
pub use window::Window;
