//! Which databases the store has heard of. Without this, a marker that came here without its records could not be told
//! from that of an empty database. The ids are the keys of one more database of the account's.

use std::io;
use std::time::Duration;

use hashbrown::HashSet;
use parking_lot::RwLock;

use super::{Database, Datum, Operation};
use crate::services::Tenant;
use crate::text::escape::excerpt;

/// No marker can have this id.
pub const ID: &str = "known";
const MOST_REMEMBERED: usize = 256;

/// Ids that have been found in the store, so that `dbmopen` need not ask it.
#[derive(Default)]
pub struct Known(RwLock<HashSet<Box<str>>>);

impl Known {
    pub(super) fn has(&self, id: &str) -> bool {
        self.0.read().contains(id)
    }

    fn remember(&self, id: &str) {
        let mut ids = self.0.write();
        if ids.len() == MOST_REMEMBERED {
            ids.clear();
        }
        ids.insert(id.into());
    }
}

pub fn is_id(name: &str) -> bool {
    name == ID || crate::home::marker::is_id(name)
}

fn key_of(id: &str) -> Vec<u8> {
    Datum::Text(id.as_bytes()).encode()
}

async fn ask(tenant: &Tenant, operation: Operation) -> io::Result<Option<Vec<u8>>> {
    tenant.services.dbm.perform(&Database::of(tenant, ID).0, operation).await
}

pub(super) async fn add(tenant: &Tenant, id: &str) -> io::Result<()> {
    ask(tenant, Operation::Store { key: key_of(id), value: Datum::Number(1.0).encode(), replace: true }).await?;
    ask(tenant, Operation::Sync { age: Duration::ZERO }).await.map(|_| tenant.known_databases.remember(id))
}

pub(super) async fn remove(tenant: &Tenant, id: &str) -> io::Result<()> {
    tenant.known_databases.0.write().remove(id);
    ask(tenant, Operation::Delete { key: key_of(id) }).await?;
    ask(tenant, Operation::Sync { age: Duration::ZERO }).await.map(drop)
}

pub(super) async fn all(tenant: &Tenant) -> io::Result<Vec<String>> {
    let mut ids: Vec<String> = Vec::new();
    while tenant.services.dbm.may_hold(&tenant.login)
        && let Some(id) = ask(tenant, Operation::NextKey { after: ids.last().map(|id| key_of(id)) }).await?
    {
        ids.push(String::from_utf8(id[1..].to_vec()).map_err(io::Error::other)?);
    }
    Ok(ids)
}

/// Whether the store has the database, be it empty. Version 1 kept no ids, but its records speak for themselves.
pub async fn is_here(tenant: &Tenant, id: &str) -> io::Result<bool> {
    Ok(tenant.services.dbm.may_hold(&tenant.login)
        && (is_listed(tenant, id).await? || has_records(tenant, &Database::of(tenant, id)).await?))
}

async fn is_listed(tenant: &Tenant, id: &str) -> io::Result<bool> {
    Ok(ask(tenant, Operation::Fetch { key: key_of(id) }).await?.is_some())
}

async fn has_records(tenant: &Tenant, database: &Database) -> io::Result<bool> {
    Ok(tenant.services.dbm.perform(&database.0, Operation::NextKey { after: None }).await?.is_some())
}

pub fn absence(name: &[u8]) -> String {
    format!(
        "the records of \"{}\" are not in this account's store. If it had any, they stayed behind when the home was copied or renamed by hand; \
         `ms2 backup --account`, `ms2 account rename` and `ms2 dbm export` take them along",
        excerpt(name)
    )
}

/// Reports a database that is not here, which then goes on as a new one.
pub(super) async fn check(tenant: &Tenant, database: &Database, name: &[u8]) -> io::Result<()> {
    let id = database.id();
    if is_listed(tenant, id).await? {
        tenant.known_databases.remember(id);
        return Ok(());
    }
    if !is_here(tenant, id).await? {
        tenant.log("dbmopen", &format!("warning: it opens as empty: {}", absence(name)));
    }
    // On a full disk it can still be read, and is added another time.
    let _ = add(tenant, id).await;
    Ok(())
}
