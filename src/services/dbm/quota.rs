//! DBM records in the disk quota.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::transfer::Record;
use super::{Database, Operation, RECORD_OVERHEAD, cleanup};
use crate::calendar;
use crate::home::Home;
use crate::limits::disk::Stored;
use crate::services::Tenant;

/// Counts a record that is about to be stored, or refuses it. A full account may still replace one by no larger a one.
pub(super) async fn charge(
    tenant: &Tenant,
    database: &Database,
    key: &[u8],
    value: &[u8],
    replace: bool,
) -> io::Result<()> {
    let (share, store) = (&tenant.share, &tenant.services.dbm);
    let bytes = record_bytes(key.len(), value.len());
    share.refresh_records(bytes, async { Box::pin(own_databases(tenant)).await.map(|(_, bytes)| bytes) }).await?;
    let Err(refusal) = share.charge_disk(Stored::Records, bytes, || tenant.home.quota.measure_files()) else {
        return Ok(());
    };
    let old = Box::pin(store.perform(&database.0, Operation::Fetch { key: key.to_vec() })).await?.ok_or(refusal)?;
    let growth = if replace { value.len().saturating_sub(old.len()) as u64 } else { 0 };
    share.charge_disk(Stored::Records, growth, || tenant.home.quota.measure_files())?;
    share.usage.disk.adjust_records(bytes - growth, 0);
    Ok(())
}

/// Takes back what a write has freed. `stored` is the length of the value, if it was a store.
pub(super) fn refund(tenant: &Tenant, key_length: usize, stored: Option<usize>, answer: Option<&[u8]>) {
    let freed = answer.map_or(stored, |old| std::str::from_utf8(old).ok()?.parse().ok());
    if let Some(freed) = freed {
        tenant.share.usage.disk.adjust_records(0, record_bytes(key_length, freed));
    }
}

fn record_bytes(key_length: usize, value_length: usize) -> u64 {
    (key_length + value_length + RECORD_OVERHEAD) as u64
}

fn prefix(tenant: &Tenant) -> String {
    format!("{}/", tenant.login)
}

/// The account's databases, and the bytes of those that count against its quota.
async fn own_databases(tenant: &Tenant) -> io::Result<(Vec<(String, u64, u64)>, u64)> {
    let all = tenant.services.dbm.measure(&prefix(tenant)).await?;
    let home = Home::new(tenant.home.clone());
    let marked = match !all.is_empty() && calendar::now() < tenant.inherits_until.load(Relaxed) {
        true => Some(tenant.share.blocking(|| cleanup::markers(&home)).await?),
        false => None,
    };
    let counts = |name: &str| marked.as_ref().is_none_or(|marked| marked.contains_key(&name[tenant.login.len() + 1..]));
    let bytes = all.iter().filter(|(name, ..)| counts(name)).map(|(.., bytes)| bytes).sum();
    Ok((all, bytes))
}

/// What the account's records count for.
pub async fn used_bytes(tenant: &Tenant) -> io::Result<u64> {
    Ok(own_databases(tenant).await?.1)
}

/// Fails if the account has no room for these records, less those that they replace.
pub(super) async fn check_import(tenant: &Tenant, database: &Database, records: &[Record]) -> io::Result<()> {
    measure(tenant).await?;
    let charge = |bytes| tenant.share.charge_disk(Stored::Records, bytes, || tenant.home.quota.measure_files());
    let mut bytes: u64 = records.iter().map(|(key, value)| record_bytes(key.len(), value.len())).sum();
    if charge(bytes).is_ok() {
        return Ok(());
    }
    for (key, _) in records {
        let old = tenant.services.dbm.perform(&database.0, Operation::Fetch { key: key.clone() }).await?;
        bytes = bytes.saturating_sub(old.map_or(0, |old| record_bytes(key.len(), old.len())));
    }
    charge(bytes)
}

/// The name, the number of records and the bytes of each of the account's databases.
pub async fn measure(tenant: &Tenant) -> io::Result<Vec<(String, u64, u64)>> {
    Ok(tenant.share.measure_records(own_databases(tenant), |(_, bytes)| *bytes).await?.0)
}
