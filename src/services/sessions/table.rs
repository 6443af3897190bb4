//! Records that expire, in a DBM database like any other of the account's. So they are within its quota, follow it
//! through backups and renaming, and are shared by all nodes.
//!
//! A value is the format's version, the time of expiry in milliseconds, and the contents.

use std::fs::TryLockError;
use std::io;
use std::time::Duration;

use cap_std::fs::OpenOptions;

use crate::calendar;
use crate::fault::{Fault, unless_full};
use crate::home::{Home, Opened};
use crate::limits::Clock;
use crate::services::Tenant;
use crate::services::dbm::{self, Database, Datum, Operation};

const NAME: &str = ".ms2-sessions";
const VERSION: u8 = 1;
const RETRY: Duration = Duration::from_millis(2);
/// The records that are looked at for each new one, which keeps the table in bounds with no server to sweep it.
const PROBES: usize = 2;

pub struct Record {
    pub expires: u64,
    pub contents: Vec<u8>,
}

impl Record {
    fn decode(stored: &[u8]) -> Option<Self> {
        let Datum::Text([VERSION, rest @ ..]) = Datum::decode(stored) else { return None };
        let (expires, contents) = rest.split_first_chunk()?;
        Some(Self { expires: u64::from_be_bytes(*expires), contents: contents.to_vec() })
    }

    fn encode(&self) -> Vec<u8> {
        Datum::Text(&[&[VERSION][..], &self.expires.to_be_bytes(), &self.contents].concat()).encode()
    }

    fn is_live(&self) -> bool {
        self.expires > calendar::now_in_milliseconds()
    }
}

/// What a run lends to the table.
pub struct Access<'a> {
    pub tenant: &'a Tenant,
    pub home: &'a Home,
    pub writes: &'a mut dbm::Session,
}

/// A failure must not pass for a visitor who has no session, or for one who is under a limit.
pub fn or_fault<T>(outcome: io::Result<T>, tenant: &Tenant) -> Result<T, Fault> {
    let noted = outcome.inspect_err(|error| tenant.log("sessions", &format!("error: {error}")));
    unless_full(noted)?.ok_or_else(unusable)
}

fn unusable() -> Fault {
    Fault::script("the store of sessions and throttles cannot be used").hint("the account's log has the cause")
}

pub struct Table(Database);

/// The right to change the table, on every node.
pub struct Lock<'a> {
    _marker: Opened,
    _queue: tokio::sync::MutexGuard<'a, ()>,
}

fn key_of(name: &str) -> Vec<u8> {
    Datum::Text(name.as_bytes()).encode()
}

impl Table {
    pub fn find(tenant: &Tenant, home: &Home) -> io::Result<Option<Self>> {
        let marker = format!("{NAME}.pag");
        // Asking the home for a missing file would have it look for a misspelt one.
        if home.sandbox()?.metadata(marker.as_bytes()).is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            return Ok(None);
        }
        Ok(Database::find(tenant, home, NAME.as_bytes())?.map(Self))
    }

    pub async fn open(access: &Access<'_>, clock: &mut Clock) -> Result<Self, Fault> {
        Database::open(access.tenant, access.home, NAME.as_bytes(), clock).await?.map(Self).ok_or_else(unusable)
    }

    /// Random, the same on every node, and known to no visitor.
    pub fn secret(&self) -> &str {
        self.0.id()
    }

    pub async fn lock<'a>(tenant: &'a Tenant, home: &Home) -> io::Result<Lock<'a>> {
        let queue = tenant.share.usage.changing_sessions.lock().await;
        tenant.share.check_open()?;
        // NFS locks only what is open for writing.
        let marker = home.sandbox()?.open(format!("{NAME}.pag").as_bytes(), OpenOptions::new().write(true))?;
        loop {
            match marker.file.try_lock() {
                Ok(()) => return Ok(Lock { _marker: marker, _queue: queue }),
                Err(TryLockError::WouldBlock) => tokio::time::sleep(RETRY).await,
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
    }

    async fn perform(&self, operation: Operation, access: &mut Access<'_>) -> io::Result<Option<Vec<u8>>> {
        access.writes.try_perform(&self.0, operation, access.tenant).await
    }

    async fn stored(&self, key: &[u8], access: &mut Access<'_>) -> io::Result<Option<Record>> {
        Ok(self.perform(Operation::Fetch { key: key.to_vec() }, access).await?.as_deref().and_then(Record::decode))
    }

    pub async fn get(&self, name: &str, access: &mut Access<'_>) -> io::Result<Option<Record>> {
        Ok(self.stored(&key_of(name), access).await?.filter(Record::is_live))
    }

    pub async fn put(&self, name: &str, record: &Record, _: &Lock<'_>, access: &mut Access<'_>) -> io::Result<()> {
        let store = Operation::Store { key: key_of(name), value: record.encode(), replace: true };
        self.perform(store, access).await.map(drop)
    }

    /// Like [`put`](Self::put), for a name that has no live record.
    pub async fn add(&self, name: &str, record: &Record, lock: &Lock<'_>, access: &mut Access<'_>) -> io::Result<()> {
        let mut after = key_of(name);
        for _ in 0..PROBES {
            let Some(key) = self.perform(Operation::NextKey { after: Some(after) }, access).await? else { break };
            self.delete_if_expired(&key, lock, access).await?;
            after = key;
        }
        self.put(name, record, lock, access).await
    }

    pub async fn delete(&self, name: &str, _: &Lock<'_>, access: &mut Access<'_>) -> io::Result<()> {
        self.perform(Operation::Delete { key: key_of(name) }, access).await.map(drop)
    }

    async fn has_expired(&self, key: &[u8], access: &mut Access<'_>) -> io::Result<bool> {
        Ok(self.stored(key, access).await?.is_some_and(|record| !record.is_live()))
    }

    async fn delete_if_expired(&self, key: &[u8], _: &Lock<'_>, access: &mut Access<'_>) -> io::Result<()> {
        if self.has_expired(key, access).await? {
            self.perform(Operation::Delete { key: key.to_vec() }, access).await?;
        }
        Ok(())
    }
}

/// Deletes what has expired.
pub async fn sweep(tenant: &Tenant, home: &Home) -> io::Result<()> {
    /// A script can lock the marker, or keep adding records, and must not hold up the sweep of other accounts.
    const PATIENCE: Duration = Duration::from_secs(60);
    let Some(table) = Table::find(tenant, home)? else { return Ok(()) };
    let access = &mut Access { tenant, home, writes: &mut dbm::Session::default() };
    let walk = async {
        let mut after = None;
        while let Some(key) = table.perform(Operation::NextKey { after }, access).await? {
            if table.has_expired(&key, access).await? {
                let lock = Table::lock(tenant, home).await?;
                table.delete_if_expired(&key, &lock, access).await?;
            }
            after = Some(key);
            drop(tenant.share.turn().await);
        }
        Ok(())
    };
    tokio::time::timeout(PATIENCE, walk).await?
}
