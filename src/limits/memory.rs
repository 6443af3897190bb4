//! The memory budget of a run.
//!
//! Freeing memory is not tracked, which keeps values cheap to copy and drop. A run charges what it is about to take.
//! When the charges pass its grant, the interpreter counts what is really alive and [`Budget::settle`] grants anew.

use std::sync::Arc;

use super::{Claim, Resource, Share};
use crate::config::MIB;
use crate::fault::Fault;

/// What a run takes before its program has done anything: its task, its channels and its interpreter.
const OVERHEAD: usize = 16 * 1024;
/// Enough for a small page, which then never has to count.
const FIRST_GRANT: usize = 32 * 1024;
const USUAL_GRANT: usize = 256 * 1024;

pub struct Budget {
    /// For the overhead and the grant.
    claim: Claim,
    overhead: usize,
    charged: usize,
    granted: usize,
    /// Held until the run ends, like the form.
    fixed: usize,
}

impl Budget {
    /// `extra` is memory that the run keeps alive but that is not its program's doing, such as the request's head.
    pub fn new(share: &Arc<Share>, extra: usize) -> Result<Self, Fault> {
        let overhead = OVERHEAD + extra;
        let claim = share.claim(Resource::Memory, overhead + FIRST_GRANT)?;
        Ok(Self { claim, overhead, charged: 0, granted: FIRST_GRANT, fixed: 0 })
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

    pub fn share(&self) -> &Arc<Share> {
        self.claim.share()
    }

    pub fn granted(&self) -> usize {
        self.granted
    }

    /// Charges memory that is kept until the program ends.
    pub fn hold(&mut self, bytes: usize) -> Result<(), Fault> {
        if !self.try_charge(bytes) {
            self.settle(self.charged.saturating_sub(self.fixed), bytes)?;
        }
        self.fixed += bytes;
        Ok(())
    }

    /// Charges `more` of something that has `so_far` bytes, where what is alive cannot be counted. Count afterwards.
    pub fn stretch(&mut self, more: usize, so_far: usize) -> Result<(), Fault> {
        if !self.try_charge(more) {
            self.check(so_far.saturating_add(more))?;
            self.regrant(self.charged + more + USUAL_GRANT)?;
            self.charged += more;
        }
        Ok(())
    }

    /// Fails if `bytes` are more than a run may use. Otherwise it gives the limit.
    pub fn check(&self, bytes: usize) -> Result<usize, Fault> {
        check(self.share(), bytes)
    }

    pub fn growing(&self) -> Growing {
        Growing { bytes: Vec::new(), claim: self.share().empty_claim(Resource::Memory) }
    }

    /// Starts again from `alive`, what the program really holds, and charges `wanted` on top.
    pub fn settle(&mut self, alive: usize, wanted: usize) -> Result<(), Fault> {
        let needed = (self.fixed + alive).saturating_add(wanted);
        let limit = self.check(needed)?;
        // Counting takes time in proportion to what is alive, so the room before the next count must too.
        let least = needed + (needed / 16).max(FIRST_GRANT);
        // Room that one run does not use must not be why another is refused.
        let ample = (needed * 2).clamp(USUAL_GRANT, limit).max(least);
        if !self.claim.share().has_plenty(ample.saturating_sub(self.granted)) || self.regrant(ample).is_err() {
            self.regrant(least)?;
        }
        self.charged = needed;
        Ok(())
    }

    fn regrant(&mut self, grant: usize) -> Result<(), Fault> {
        self.claim.cover(self.overhead + grant)?;
        self.claim.shrink_to(self.overhead + grant);
        self.granted = grant;
        Ok(())
    }
}

fn check(share: &Share, bytes: usize) -> Result<usize, Fault> {
    let limit_mb = share.settings.limits.memory_mb;
    if bytes > limit_mb * MIB {
        return Err(Fault::script(format!("out of memory: a run may use {limit_mb} MiB"))
            .hint("look for a string or an array that never stops growing; the setting is `limits.memory_mb`"));
    }
    Ok(limit_mb * MIB)
}

/// A result whose size shows only as it is made, while the interpreter cannot count. It pays for itself meanwhile.
pub struct Growing {
    bytes: Vec<u8>,
    claim: Claim,
}

impl Growing {
    #[inline]
    pub fn push(&mut self, piece: &[u8]) -> Result<(), Fault> {
        let length = self.bytes.len() + piece.len();
        if length > self.claim.amount().max(USUAL_GRANT) {
            check(self.claim.share(), length)?;
            self.claim.cover(length + length / 16)?;
        }
        self.bytes.extend_from_slice(piece);
        Ok(())
    }

    /// The caller charges the run for it.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}
