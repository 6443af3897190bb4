//! Counting what runs share.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A quantity that runs share, such as bytes or running scripts.
#[derive(Default)]
pub struct Pool(AtomicUsize);

impl Pool {
    pub fn take(&self, amount: usize, limit: usize) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |used| used.checked_add(amount).filter(|sum| *sum <= limit)).is_ok()
    }

    pub fn add(&self, amount: usize) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn give_back(&self, amount: usize) {
        self.0.fetch_sub(amount, Relaxed);
    }

    pub fn used(&self) -> usize {
        self.0.load(Relaxed)
    }
}
