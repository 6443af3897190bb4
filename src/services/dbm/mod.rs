//! DBM databases. `NAME.pag` and `NAME.dir` in the home are markers, and the records live in the site's [`Store`].

pub mod cleanup;
mod gdbm;
pub mod known;
mod local;
mod quota;
mod socket;
mod sql;
mod store;
pub mod transfer;

use std::io;
use std::time::Instant;

pub use quota::{measure, used_bytes};
pub use store::{Operation, Store};

use super::Tenant;
use crate::fault::{Fault, FaultKind, unless_full};
use crate::home::{Home, Opened, marker};
use crate::limits::Clock;
use crate::text::escape::excerpt;

pub const KIND: &str = "ms2-dbm";
const LONGEST_KEY: usize = 64 * 1024;
/// Well inside the packet size that MySQL allows by default.
const LONGEST_VALUE: usize = 4 << 20;
/// What a record counts for in the disk quota, beyond its key and value.
const RECORD_OVERHEAD: usize = 64;

/// A key or a value. It is stored as a letter for its type, and then its bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Datum<'a> {
    Number(f64),
    Text(&'a [u8]),
}

impl<'a> Datum<'a> {
    pub fn encode(self) -> Vec<u8> {
        match self {
            // Adding zero makes -0 the same key as 0.
            Self::Number(number) => [&b"n"[..], &(number + 0.0).to_be_bytes()].concat(),
            Self::Text(text) => [b"s", text].concat(),
        }
    }

    pub fn decode(stored: &'a [u8]) -> Self {
        match stored {
            [b'n', bytes @ ..] => Self::Number(bytes.try_into().map_or(0.0, f64::from_be_bytes)),
            _ => Self::Text(stored.get(1..).unwrap_or_default()),
        }
    }
}

/// `LOGIN/ID`, which is how the store knows it.
pub struct Database(String);

impl Database {
    fn of(tenant: &Tenant, id: &str) -> Self {
        Self(format!("{}/{id}", tenant.login))
    }

    pub fn id(&self) -> &str {
        self.0.split_once('/').map_or("", |(_, id)| id)
    }

    /// The database that `NAME.pag` stands for, or `None` if that file is missing or empty.
    pub fn find(tenant: &Tenant, home: &Home, name: &[u8]) -> io::Result<Option<Self>> {
        let page_file = [name, b".pag"].concat();
        if let Some(id) = home.recall(&page_file).and_then(|contents| marker::parse(KIND, &contents)) {
            return Ok(Some(Self::of(tenant, &id)));
        }
        match home.open_to_read(&page_file).inspect(|file| home.remember(&page_file, file)) {
            Ok(file) if file.size() == 0 => Ok(None),
            Ok(file) => marker::read(KIND, &file).map(|id| Some(Self::of(tenant, &id))).ok_or_else(|| {
                let advice = "dump it with `gdbm_dump`, move it away, and load the dump with `ms2 dbm import`";
                io::Error::new(
                    io::ErrorKind::InvalidData,
                    format!("{}.pag was not made by ms2: {advice}", excerpt(name)),
                )
            }),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Of several runs that create one name at once, all get the database of the first. This syncs.
    fn find_or_create(tenant: &Tenant, home: &Home, name: &[u8], id: &str) -> io::Result<Self> {
        if let Some(database) = Self::find(tenant, home, name)? {
            return Ok(database);
        }
        let page_file = [name, b".pag"].concat();
        let contents = marker::contents(KIND, id);
        match home.publish(&page_file, contents.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => match Self::find(tenant, home, name)? {
                Some(database) => return Ok(database),
                None => home.replace(&page_file, contents.as_bytes())?,
            },
            outcome => outcome?,
        }
        home.replace(&[name, b".dir"].concat(), contents.as_bytes())?;
        Ok(Self::of(tenant, id))
    }

    async fn create(tenant: &Tenant, home: &Home, name: &[u8], clock: &mut Clock) -> Result<Option<Self>, Fault> {
        tenant.share.check_open()?;
        let Some(id) = sort_outcome(marker::new_id(), tenant)? else { return Ok(None) };
        // Before anybody can find the marker.
        sort_outcome(clock.wait(known::add(tenant, &id)).await?, tenant)?;
        let found = clock.blocking(|| Self::find_or_create(tenant, home, name, &id)).await?;
        if !found.as_ref().is_ok_and(|database| database.id() == id) {
            sort_outcome(clock.wait(known::remove(tenant, &id)).await?, tenant)?;
        }
        unless_full(found.inspect_err(|error| {
            tenant.log("dbmopen", &format!("error: cannot create {}.pag: {error}", excerpt(name)))
        }))
    }

    pub async fn open(tenant: &Tenant, home: &Home, name: &[u8], clock: &mut Clock) -> Result<Option<Self>, Fault> {
        let found = Self::find(tenant, home, name);
        if let Some(error) = found.as_ref().err().filter(|error| error.kind() == io::ErrorKind::InvalidData) {
            tenant.log("dbmopen", &format!("error: {error}"));
        }
        let Some(found) = unless_full(found)? else { return Ok(None) };
        let Some(database) = found else { return Box::pin(Self::create(tenant, home, name, clock)).await };
        if !tenant.known_databases.has(database.id()) {
            sort_outcome(clock.wait(Box::pin(known::check(tenant, &database, name))).await?, tenant)?;
        }
        Ok(Some(database))
    }

    /// Adds all of the records or none, creating the database if need be. Their keys must differ.
    pub async fn import(tenant: &Tenant, home: &Home, name: &[u8], records: Vec<transfer::Record>) -> io::Result<()> {
        let existing = Self::find(tenant, home, name)?;
        let id = existing.as_ref().map_or_else(marker::new_id, |database| Ok(database.id().to_owned()))?;
        quota::check_import(tenant, &Self::of(tenant, &id), &records).await?;
        known::add(tenant, &id).await?;
        // A new database gets its marker last, so that a failure leaves none. The sweep frees what it does leave.
        tenant.services.dbm.import(&Self::of(tenant, &id).0, records).await?;
        if Self::find_or_create(tenant, home, name, &id)?.id() == id {
            Ok(())
        } else {
            Err(io::Error::other("a script created the database meanwhile; nothing was imported"))
        }
    }
}

/// The id in a database's marker.
pub fn id_in(file: &Opened) -> Option<String> {
    marker::read(KIND, file)
}

/// A failure is logged and gives `None`, unless a script would take that for a missing record and act on it.
fn sort_outcome<T>(outcome: io::Result<T>, tenant: &Tenant) -> Result<Option<T>, Fault> {
    use io::ErrorKind::{InvalidInput, QuotaExceeded, Unsupported};
    match &outcome {
        Err(error)
            if matches!(error.kind(), InvalidInput | Unsupported | local::damage::KIND)
                && error.raw_os_error().is_none() =>
        {
            return Err(Fault::script(error.to_string()));
        }
        Err(error) if error.kind() != QuotaExceeded => tenant.log("dbm", &format!("error: {error}")),
        _ => {}
    }
    unless_full(outcome)
}

/// Fails if a key or a value, with the letter for its type, is too long.
pub fn check_lengths(key: &[u8], value: &[u8]) -> io::Result<()> {
    if key.len() <= LONGEST_KEY + 1 && value.len() <= LONGEST_VALUE + 1 {
        return Ok(());
    }
    let message = format!("a DBM key may hold {} KiB, and a value {} MiB", LONGEST_KEY >> 10, LONGEST_VALUE >> 20);
    Err(io::Error::new(io::ErrorKind::InvalidInput, message))
}

/// One run's use of the store.
#[derive(Default)]
pub struct Session {
    first_write: Option<Instant>,
    /// The ids in markers that the run has deleted.
    deleted: Vec<String>,
}

impl Session {
    pub async fn perform(
        &mut self,
        database: &Database,
        operation: Operation,
        tenant: &Tenant,
        clock: &mut Clock,
    ) -> Result<Option<Vec<u8>>, Fault> {
        tenant.share.check_open()?;
        let outcome = clock.wait(self.try_perform(database, operation, tenant)).await?;
        Ok(sort_outcome(outcome, tenant)?.flatten())
    }

    /// For a caller that has its own way to wait, and to deal with a failure.
    pub(super) async fn try_perform(
        &mut self,
        database: &Database,
        operation: Operation,
        tenant: &Tenant,
    ) -> io::Result<Option<Vec<u8>>> {
        let written = match &operation {
            Operation::Store { key, value, .. } => Some((key.len(), Some(value.len()))),
            Operation::Delete { key } => Some((key.len(), None)),
            _ => None,
        };
        match &operation {
            Operation::Store { key, value, replace } => {
                check_lengths(key, value)?;
                quota::charge(tenant, database, key, value, *replace).await?;
            }
            Operation::Fetch { key } | Operation::Delete { key } if key.len() > LONGEST_KEY + 1 => return Ok(None),

            _ => {}
        }
        let started = written.map(|_| Instant::now());
        let answer = tenant.services.dbm.perform(&database.0, operation).await?;
        if let Some((key_length, stored)) = written {
            quota::refund(tenant, key_length, stored, answer.as_deref());
        }
        // A store that finds the key taken may be acting on another run's write, which must not be lost either.
        self.first_write = self.first_write.or(started);
        Ok(answer)
    }

    /// Call this before deleting a file, in case it is a database's last marker.
    pub fn note_deletion(&mut self, home: &Home, name: &[u8]) {
        let is_marker = name.ends_with(b".pag") || name.ends_with(b".dir");
        let id = is_marker.then(|| marker::read(KIND, &home.open_to_read(name).ok()?)).flatten();
        self.deleted.extend(id.filter(|_| self.deleted.len() < 1_000));
    }

    /// Makes the run's writes durable. The reply must not be completed before this succeeds.
    pub async fn finish(self, tenant: &Tenant, home: &Home) -> Result<(), Fault> {
        if !self.deleted.is_empty() {
            // If this fails, the regular sweep frees the data later.
            let _ = cleanup::free_unmarked(tenant, home, self.deleted).await;
        }
        let Some(first_write) = self.first_write else { return Ok(()) };
        let sync = Operation::Sync { age: first_write.elapsed() };
        tenant.services.dbm.perform(&format!("{}/", tenant.login), sync).await.map(drop).map_err(|error| {
            let kind = if error.kind() == io::ErrorKind::StorageFull { FaultKind::DiskFull } else { FaultKind::Script };
            Fault::new(kind, format!("what this run stored in DBM could not be saved: {}", error.kind()))
        })
    }
}
