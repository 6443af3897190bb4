//! The error for records that are there but cannot be trusted. It must never pass for "no such record".

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub const KIND: io::ErrorKind = io::ErrorKind::InvalidData;

pub fn of(why: impl Into<String>) -> io::Error {
    io::Error::new(KIND, why.into())
}

pub fn if_missing(error: io::Error, name: &str) -> io::Error {
    if error.kind() == io::ErrorKind::NotFound { of(format!("{name} is missing")) } else { error }
}

/// sled panics on some damaged files. The outer error says that it did.
pub fn if_panic<T>(work: impl FnOnce() -> T) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| of("sled cannot make sense of its files"))
}

/// Says whose they are, and what to do.
pub fn with_remedy(error: &io::Error, login: &str) -> io::Error {
    of(format!(
        "the DBM records in state/records/{login}/ are damaged ({error}); the operator can keep what is readable with \
         `ms2 dbm salvage {login}`, or restore the account from a backup"
    ))
}
