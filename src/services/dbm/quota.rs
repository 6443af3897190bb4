//! DBM records in the disk quota.

use std::io;

use crate::limits::disk::Stored;
use crate::services::Tenant;

/// Counts `bytes` that are about to be stored, or refuses them.
pub(super) async fn charge(tenant: &Tenant, bytes: u64) -> io::Result<()> {
    if tenant.share.records_are_outdated(bytes) {
        Box::pin(measure(tenant)).await?;
    }
    tenant.share.charge_disk(Stored::Records, bytes, || tenant.home.quota.measure_files())
}

/// The name, the number of records and the bytes of each of the account's databases.
pub async fn measure(tenant: &Tenant) -> io::Result<Vec<(String, u64, u64)>> {
    let prefix = format!("{}/", tenant.login);
    let databases = tenant.services.dbm.measure(&prefix);
    tenant.share.measure_records(databases, |databases| databases.iter().map(|(.., bytes)| bytes).sum()).await
}
