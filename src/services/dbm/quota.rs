//! DBM records in the disk quota.

use std::io;

use super::{Database, Operation, RECORD_OVERHEAD};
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
    share
        .refresh_records(bytes, async { Box::pin(store.measure(&prefix(tenant))).await.map(|all| total(&all)) })
        .await?;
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

fn total(databases: &[(String, u64, u64)]) -> u64 {
    databases.iter().map(|(.., bytes)| bytes).sum()
}

/// The name, the number of records and the bytes of each of the account's databases.
pub async fn measure(tenant: &Tenant) -> io::Result<Vec<(String, u64, u64)>> {
    tenant.share.measure_records(tenant.services.dbm.measure(&prefix(tenant)), |databases| total(databases)).await
}
