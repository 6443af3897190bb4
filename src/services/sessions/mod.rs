//! Visitors' sessions, and throttles.
//!
//! On one node, a visitor's runs take turns from their first use of the session to their end. Besides, each change reads
//! the record again under the table's lock, so runs that do overlap cannot undo each other's keys.

mod id;
mod table;
mod values;

use std::time::Duration;

use sha2::{Digest, Sha256};

pub use id::Id;
pub use table::{Access, sweep};
use table::{Record, Table, or_fault};
use values::Values;

use crate::calendar;
use crate::fault::Fault;
use crate::limits::{Clock, InQueue, Window};
use crate::text::escape::hex;

/// How long one run can keep the same visitor's others waiting.
const PATIENCE: Duration = Duration::from_secs(5);

fn too_large() -> Fault {
    Fault::script(format!("a session may hold {} KiB", values::LARGEST / 1024))
        .hint("keep larger data in a DBM database or a file, and its key in the session")
}

/// Waits for work on the table.
async fn finish<T>(
    tenant: &super::Tenant,
    clock: &mut Clock,
    work: impl Future<Output = std::io::Result<T>>,
) -> Result<T, Fault> {
    or_fault(clock.wait(Box::pin(work)).await?, tenant)
}

fn usual_lifetime(access: &Access) -> u64 {
    (access.tenant.settings.limits.session_seconds * 1_000.0) as u64
}

/// One run's view of its visitor's session.
#[derive(Default)]
pub struct Session {
    /// Never one that the visitor has made up.
    id: Option<Id>,
    is_stored: bool,
    values: Values,
    _turn: Option<InQueue>,
}

impl Session {
    pub async fn resume(id: Option<Id>, access: &mut Access<'_>, clock: &mut Clock) -> Result<Self, Fault> {
        let (tenant, home, usual) = (access.tenant, access.home, usual_lifetime(access));
        let Some(id) = id else { return Ok(Self::default()) };
        let Some(table) = or_fault(Table::find(tenant, home), tenant)? else { return Ok(Self::default()) };
        let name = id.record_name();
        let turn = clock.wait(tenant.share.usage.sessions.join(&name, PATIENCE)).await?;
        let Some(record) = finish(tenant, clock, table.get(&name, access)).await? else {
            let signed = Self { id: Some(id.clone()), _turn: Some(turn), ..Self::default() };
            return Ok(if id.is_signed(table.secret()) { signed } else { Self::default() });
        };
        let values = Values::of(&record);
        if values.outlasts(&record, usual) {
            let prolong = async {
                let lock = Table::lock(tenant, home).await?;
                let Some(record) = table.get(&name, access).await? else { return Ok(()) };
                table.put(&name, &Values::of(&record).to_record(usual), &lock, access).await
            };
            finish(tenant, clock, prolong).await?;
        }
        Ok(Self { id: Some(id), is_stored: true, values, _turn: Some(turn) })
    }

    pub fn id(&self) -> Option<&Id> {
        self.id.as_ref()
    }

    /// The bytes that it holds, which each use goes through.
    pub fn size(&self) -> usize {
        self.values.size()
    }

    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.values.get(key)
    }

    /// Gives an id to a visitor who has none, and stores nothing.
    pub async fn identify(&mut self, access: &Access<'_>, clock: &mut Clock) -> Result<&Id, Fault> {
        let id = Id::signed(Table::open(access, clock).await?.secret())?;
        Ok(self.id.insert(id))
    }

    /// For a visitor who is about to store something, and has no id.
    pub fn begin(&mut self) -> Result<&Id, Fault> {
        Ok(self.id.insert(Id::random()?))
    }

    /// Stores a value, or with `None` deletes it. It says no if another run has ended or renewed the session meanwhile.
    pub async fn set(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        access: &mut Access<'_>,
        clock: &mut Clock,
    ) -> Result<bool, Fault> {
        let Some(name) = self.id.as_ref().map(Id::record_name) else { return Ok(true) };
        let (table, tenant, usual) = (Table::open(access, clock).await?, access.tenant, usual_lifetime(access));
        let change = async {
            let lock = Table::lock(tenant, access.home).await?;
            let old = table.get(&name, access).await?;
            if old.is_none() && (self.is_stored || value.is_none()) {
                return Ok(!self.is_stored);
            }
            let mut values = old.as_ref().map(Values::of).unwrap_or_default();
            values.set(key, value)?;
            match old {
                Some(_) => table.put(&name, &values.to_record(usual), &lock, access).await?,
                None => table.add(&name, &values.to_record(usual), &lock, access).await?,
            }
            (self.values, self.is_stored) = (values, true);
            Ok(true)
        };
        finish(tenant, clock, change).await
    }

    /// Moves the values to `new`, after which the old id leads to none of them. `lifetime` is in milliseconds.
    pub async fn renew(
        &mut self,
        new: Id,
        lifetime: u64,
        access: &mut Access<'_>,
        clock: &mut Clock,
    ) -> Result<(), Fault> {
        let (table, tenant, usual) = (Table::open(access, clock).await?, access.tenant, usual_lifetime(access));
        let change = async {
            let lock = Table::lock(tenant, access.home).await?;
            let old_name = self.id.as_ref().map(Id::record_name);
            let old = if let Some(name) = &old_name { table.get(name, access).await? } else { None };
            let mut values = old.as_ref().map(Values::of).unwrap_or_default();
            values.lifetime = lifetime;
            table.add(&new.record_name(), &values.to_record(usual), &lock, access).await?;
            if let Some(name) = old_name.filter(|_| old.is_some()) {
                table.delete(&name, &lock, access).await?;
            }
            (self.id, self.values, self.is_stored) = (Some(new), values, true);
            Ok(())
        };
        finish(tenant, clock, change).await
    }

    /// Says whether the visitor had an id.
    pub async fn end(&mut self, access: &mut Access<'_>, clock: &mut Clock) -> Result<bool, Fault> {
        let Some(name) = self.id.as_ref().map(Id::record_name) else { return Ok(false) };
        let (table, tenant) = (Table::open(access, clock).await?, access.tenant);
        let change = async {
            let lock = Table::lock(tenant, access.home).await?;
            table.delete(&name, &lock, access).await
        };
        finish(tenant, clock, change).await?;
        *self = Self::default();
        Ok(true)
    }
}

/// Counts an event under `key`, unless there have been `most` in the past `span` milliseconds.
pub async fn throttle(
    key: &[u8],
    most: u64,
    span: u64,
    access: &mut Access<'_>,
    clock: &mut Clock,
) -> Result<bool, Fault> {
    // With the span in the name, one key can have a limit for a minute and another for a day.
    let name = hex(&Sha256::new_with_prefix(format!("throttle {span} ")).chain_update(key).finalize()[..16]);
    let (table, tenant) = (Table::open(access, clock).await?, access.tenant);
    let count = async {
        let lock = Table::lock(tenant, access.home).await?;
        let old = table.get(&name, access).await?;
        let mut window = old.as_ref().map(|record| Window::decode(&record.contents)).unwrap_or_default();
        if !window.admit(calendar::now_in_milliseconds(), span, most) {
            return Ok(false);
        }
        let record = Record { expires: window.end(), contents: window.encode() };
        match old {
            Some(_) => table.put(&name, &record, &lock, access).await?,
            None => table.add(&name, &record, &lock, access).await?,
        }
        Ok(true)
    };
    finish(tenant, clock, count).await
}
