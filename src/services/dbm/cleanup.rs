//! Frees the records of databases whose markers are gone.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;

use super::{Database, KIND, Operation, known};
use crate::home::{Home, marker};
use crate::services::Tenant;

/// Every marker in the home, by id. A marker counts under any name, so renaming one never loses data. This blocks.
pub fn markers(home: &Home) -> io::Result<BTreeMap<String, Vec<PathBuf>>> {
    let (found, is_complete) = marker::all(&[KIND], home.sandbox()?);
    if is_complete { Ok(found) } else { Err(io::Error::other("part of the home cannot be read")) }
}

async fn unmarked(home: &Home, mut ids: Vec<String>) -> io::Result<Vec<String>> {
    if !ids.is_empty() {
        let marked = home.share().blocking(|| markers(home)).await?;
        ids.retain(|id| !marked.contains_key(id));
    }
    Ok(ids)
}

async fn free(tenant: &Tenant, id: &str) -> io::Result<()> {
    let cleared = tenant.services.dbm.perform(&Database::of(tenant, id).0, Operation::Clear).await;
    tenant.share.usage.disk.note_dbm_freed();
    cleared?;
    known::remove(tenant, id).await
}

/// Frees those of the databases that have no marker left.
pub(super) async fn free_unmarked(tenant: &Tenant, home: &Home, ids: Vec<String>) -> io::Result<()> {
    let ids = unmarked(home, ids).await?;
    let has_any = !ids.is_empty();
    for id in ids {
        free(tenant, &id).await?;
    }
    // A write to a file cannot measure the records, and must not be refused for those that are gone.
    if has_any {
        super::measure(tenant).await?;
    }
    Ok(())
}

/// One pass for markers that were deleted from outside. A database is freed only if it was among the `suspects` that
/// the pass before returned, so markers that are away for a moment, as in a restore, cost nothing.
pub async fn sweep(tenant: &Tenant, home: &Home, suspects: &BTreeSet<String>) -> io::Result<BTreeSet<String>> {
    let databases = super::measure(tenant).await?;
    let with_records = databases.iter().filter_map(|(name, ..)| Some(name.split_once('/')?.1.to_owned()));
    let ids: BTreeSet<String> = with_records.filter(|id| id != known::ID).chain(known::all(tenant).await?).collect();
    let ids = ids.into_iter().collect();
    let (doomed, new): (BTreeSet<_>, _) = unmarked(home, ids).await?.into_iter().partition(|id| suspects.contains(id));
    for id in doomed {
        free(tenant, &id).await?;
    }
    Ok(new)
}
