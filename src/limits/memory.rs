//! The memory budget of a run, and the shared pools that it draws on.
//!
//! Freeing memory is not tracked, which keeps values cheap to copy and drop. A run charges what it is about to take.
//! When the charges pass its grant, the interpreter counts what is really alive and [`Budget::settle`] grants anew.

use std::sync::Arc;

use super::Share;
use crate::config::MIB;
use crate::fault::{Fault, FaultKind};

/// What a run may use without asking the pools, so that small pages never touch a shared counter.
const FREE: usize = 256 * 1024;

pub struct Budget {
    share: Arc<Share>,
    charged: usize,
    granted: usize,
    /// Held until the run ends, like the form.
    fixed: usize,
}

impl Budget {
    pub fn new(share: Arc<Share>) -> Self {
        Self { share, charged: 0, granted: FREE, fixed: 0 }
    }

    /// Charges `bytes` if the grant covers them. If not, the caller must [`settle`](Self::settle).
    #[inline]
    pub fn try_charge(&mut self, bytes: usize) -> bool {
        let fits = bytes <= self.granted - self.charged;
        if fits {
            self.charged += bytes;
        }
        fits
    }

    pub fn granted(&self) -> usize {
        self.granted
    }

    /// Charges memory that is taken before the program starts and kept until it ends.
    pub fn hold(&mut self, bytes: usize) -> Result<(), Fault> {
        if !self.try_charge(bytes) {
            self.settle(0, bytes)?;
        }
        self.fixed += bytes;
        Ok(())
    }

    /// Starts again from `alive`, what the program really holds, and charges `wanted` on top.
    pub fn settle(&mut self, alive: usize, wanted: usize) -> Result<(), Fault> {
        let limit_mb = self.share.settings.limits.memory_mb;
        let limit = limit_mb * MIB;
        let needed = (self.fixed + alive).saturating_add(wanted);
        if needed > limit {
            return Err(Fault::script(format!("out of memory: a run may use {limit_mb} MiB"))
                .hint("look for a string or an array that never stops growing; the setting is `limits.memory_mb`"));
        }
        // Counting takes time in proportion to what is alive, so the room before the next count must too.
        let least = (needed + needed / 16).max(FREE);
        self.regrant((needed * 2).min(limit).max(least)).or_else(|_| self.regrant(least))?;
        self.charged = needed;
        Ok(())
    }

    fn regrant(&mut self, grant: usize) -> Result<(), Fault> {
        let share = &self.share;
        let (own, shared) = (&share.usage.memory, &share.totals.memory);
        if let Some(less) = self.granted.checked_sub(grant) {
            own.give_back(less);
            shared.give_back(less);
        } else {
            let more = grant - self.granted;
            let limits = &share.settings.limits;
            // One run at its own limit always fits, whatever the two settings are.
            let own_limit = (limits.account_memory_mb * MIB).max(limits.memory_mb * MIB / 16 * 17);
            if !own.take(more, own_limit) {
                return Err(exhausted("this account's scripts are", "limits.account_memory_mb"));
            }
            if !shared.take(more, share.config.server.memory_mb * MIB) {
                own.give_back(more);
                return Err(exhausted("the server's scripts are", "server.memory_mb"));
            }
        }
        self.granted = grant;
        Ok(())
    }
}

fn exhausted(who: &str, setting: &str) -> Fault {
    Fault::new(FaultKind::Busy, format!("{who} using all the memory allowed (`{setting}`)")).hint("try again shortly")
}

impl Drop for Budget {
    fn drop(&mut self) {
        if self.granted > FREE {
            self.share.usage.memory.give_back(self.granted - FREE);
            self.share.totals.memory.give_back(self.granted - FREE);
        }
    }
}
