//! How much an account may use: time, memory, descriptors and disk. This layer only counts; it opens nothing.

pub mod disk;
mod fuel;
mod handles;
mod memory;
mod pace;
mod pool;
mod share;

pub use fuel::{FUEL, Fuel, HEAVY};
pub use handles::{Handles, too_many};
pub use memory::Budget;
pub use pace::Pace;
pub use pool::Pool;
pub use share::{Admission, Share, Totals};
