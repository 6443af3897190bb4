//! The ledger: whatever a request holds is a [`Claim`] on its account and on the server, until it is dropped.
//!
//! Past each of the server's limits lies a reserve, open only to accounts that hold little. So accounts that fill the
//! server between them are refused, while a neighbour's small page is still served.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use super::{Pool, Share, Totals};
use crate::config::MIB;
use crate::fault::Fault;

/// An account may use the reserve while this many times its holding is still left of it.
const RESERVE_SHARES: usize = 8;
/// The longest wait for other loans to come back.
const LOAN_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub enum Resource {
    Runs,
    /// In bytes.
    Memory,
    /// The part of the memory that waits on visitors: bodies on their way in, and replies on their way out. Its limit
    /// is lower, so that slow visitors leave room for the account's scripts.
    Transit,
    /// Descriptors that count against `limits.account_files`.
    Files,
    /// Descriptors that other limits already bound, such as a run's handle on its home.
    Descriptors,
}

/// One resource, as an account draws on it.
struct Supply<'a> {
    own: &'a Pool,
    own_limit: usize,
    shared: &'a Pool,
    shared_limit: usize,
    reserve: usize,
}

impl Share {
    /// One run at its own limit always fits, whatever the two settings are.
    pub fn memory_limit(&self) -> usize {
        let limits = &self.settings.limits;
        (limits.account_memory_mb * MIB).max(limits.memory_mb * MIB / 16 * 17 + MIB / 2)
    }

    #[inline]
    fn supply(&self, resource: Resource) -> Supply<'_> {
        let (usage, totals, limits, server) = (&self.usage, &self.totals, &self.settings.limits, &self.config.server);
        let memory = server.memory_mb * MIB;
        let spare_memory = (memory / 16).max(16 * MIB);
        let (own, own_limit) = match resource {
            Resource::Runs => (&usage.running, limits.running),
            Resource::Memory => (&usage.memory, self.memory_limit()),
            Resource::Transit => (&usage.transit, (self.memory_limit() / 4 * 3).max(limits.memory_mb * MIB)),
            Resource::Files => (&usage.files, limits.account_files),
            Resource::Descriptors => (&usage.descriptors, usize::MAX),
        };
        let (shared, shared_limit, reserve) = match resource {
            Resource::Runs => (&totals.running, server.running, server.running / 16),
            Resource::Memory => (&totals.memory, memory, spare_memory),
            Resource::Transit => (&totals.transit, memory / 4 * 3, spare_memory),
            Resource::Files | Resource::Descriptors => {
                (&totals.descriptors, totals.descriptor_limit, totals.spare_descriptors())
            }
        };
        Supply { own, own_limit, shared, shared_limit, reserve }
    }

    #[inline]
    fn take(&self, resource: Resource, amount: usize) -> Result<(), Fault> {
        let Supply { own, own_limit, shared, shared_limit, reserve } = self.supply(resource);
        if !own.take(amount, own_limit) {
            return Err(self.refusal(resource, true));
        }
        let reachable = reserve.saturating_sub(own.used().saturating_mul(RESERVE_SHARES));
        if !shared.take(amount, shared_limit.saturating_add(reachable)) {
            own.give_back(amount);
            return Err(self.refusal(resource, false));
        }
        Ok(())
    }

    #[cold]
    fn refusal(&self, resource: Resource, is_own_limit: bool) -> Fault {
        let (own_runs, all_runs) = (self.settings.limits.running, self.config.server.running);
        let message = match (resource, is_own_limit) {
            (Resource::Runs, true) => &format!("this account is already running {own_runs} scripts (`limits.running`)"),
            (Resource::Runs, false) => &format!("the server is already running {all_runs} scripts (`server.running`)"),
            (Resource::Memory, true) => {
                "this account's scripts are using all the memory allowed (`limits.account_memory_mb`)"
            }
            (Resource::Memory, false) => "the server's scripts are using all the memory allowed (`server.memory_mb`)",
            (Resource::Transit, true) => {
                "too much is on its way to and from this account's visitors (`limits.account_memory_mb`)"
            }
            (Resource::Transit, false) => {
                "too much is on its way to and from the server's visitors (`server.memory_mb`)"
            }
            (Resource::Files, true) => "this account has too many files open (`limits.account_files`)",
            (Resource::Files | Resource::Descriptors, _) => return Fault::out_of_descriptors(),
        };
        Fault::busy(message)
    }

    #[inline]
    pub fn claim(self: &Arc<Self>, resource: Resource, amount: usize) -> Result<Claim, Fault> {
        self.take(resource, amount).map(|()| Claim { share: self.clone(), resource, amount })
    }

    /// A claim that can grow later.
    pub fn empty_claim(self: &Arc<Self>, resource: Resource) -> Claim {
        Claim { share: self.clone(), resource, amount: 0 }
    }

    /// For what is held already, and is only changing hands.
    pub fn claim_regardless(self: &Arc<Self>, resource: Resource, amount: usize) -> Claim {
        let Supply { own, shared, .. } = self.supply(resource);
        own.add(amount);
        shared.add(amount);
        Claim { share: self.clone(), resource, amount }
    }

    /// Whether `bytes` more would leave half of the account's memory free, and half of the server's.
    pub(super) fn has_plenty(&self, bytes: usize) -> bool {
        let Supply { own, own_limit, shared, shared_limit, .. } = self.supply(Resource::Memory);
        own.used() + bytes <= own_limit / 2 && shared.used() + bytes <= shared_limit / 2
    }

    /// More than this cannot be borrowed, however long the wait.
    pub fn largest_loan(&self) -> usize {
        self.memory_limit().min(self.config.server.memory_mb * MIB)
    }

    /// Memory for one step, such as hashing a password. While other loans are out, it queues and is not refused.
    pub async fn borrow(self: &Arc<Self>, bytes: usize) -> Result<Loan, Fault> {
        let give_up = tokio::time::Instant::now() + LOAN_PATIENCE;
        let could_fit = bytes <= self.largest_loan();
        loop {
            let returned = pin!(self.totals.loan_returned.notified());
            let refusal = {
                let mut loans = self.totals.loans.lock();
                match self.claim(Resource::Memory, bytes) {
                    Ok(claim) => {
                        *loans += 1;
                        return Ok(Loan(claim));
                    }
                    Err(refusal) if *loans == 0 || !could_fit => return Err(refusal),
                    Err(refusal) => refusal,
                }
            };
            tokio::time::timeout_at(give_up, returned).await.map_err(|_| refusal)?;
        }
    }
}

impl Totals {
    fn spare_descriptors(&self) -> usize {
        self.descriptor_limit / 8
    }

    /// A descriptor for a connection, whose account is not known yet. Give it back to `descriptors`.
    pub fn take_connection(&self) -> bool {
        self.descriptors.take(1, self.descriptor_limit + self.spare_descriptors() / 2)
    }
}

pub struct Claim {
    share: Arc<Share>,
    resource: Resource,
    amount: usize,
}

impl Claim {
    pub fn share(&self) -> &Arc<Share> {
        &self.share
    }

    pub fn amount(&self) -> usize {
        self.amount
    }

    /// Grows to `amount`, unless it is that large already.
    #[inline]
    pub fn cover(&mut self, amount: usize) -> Result<(), Fault> {
        if amount > self.amount {
            self.share.take(self.resource, amount - self.amount)?;
            self.amount = amount;
        }
        Ok(())
    }

    #[inline]
    pub fn shrink_to(&mut self, amount: usize) {
        if amount < self.amount {
            let Supply { own, shared, .. } = self.share.supply(self.resource);
            own.give_back(self.amount - amount);
            shared.give_back(self.amount - amount);
            self.amount = amount;
        }
    }
}

impl Drop for Claim {
    #[inline]
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// A claim on memory that will come back soon. Its holder must not wait for another loan, or for a visitor.
pub struct Loan(pub Claim);

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.shrink_to(0);
        let totals = &self.0.share.totals;
        *totals.loans.lock() -= 1;
        totals.loan_returned.notify_waiters();
    }
}
