//! What an account may touch, and how much of it. This layer knows no language, and no other touches a file or a
//! socket on a script's behalf.

pub mod access;
mod account;
pub mod channel;
pub mod chunks;
pub mod console;
pub mod counter;
pub mod dbm;
pub mod disk;
pub mod dns;
mod fault;
pub mod file;
mod handles;
pub mod home;
pub mod inflow;
pub mod log;
pub mod mail;
mod marker;
mod memory;
pub mod mysql;
pub mod pace;
mod quota;
pub mod rates;
pub mod search;
pub mod site;
mod small_files;
pub mod stamp;
pub mod state;
pub mod users;
pub mod web;

pub use account::{Account, Admission};
pub use fault::{Fault, FaultKind, unless_full};
pub use handles::{Handles, too_many};
pub use home::Home;
pub use memory::{Budget, Pool};
pub use pace::{Fuel, Pace};
pub use site::{Role, Services, Site};
