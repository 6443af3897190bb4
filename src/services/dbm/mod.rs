//! DBM databases. `NAME.pag` and `NAME.dir` in the home are markers, and the records live in the site's [`Store`].

pub mod cleanup;
mod gdbm;
mod local;
mod quota;
mod socket;
mod sql;
mod store;
pub mod transfer;

use std::io;
use std::time::Instant;

pub use quota::measure;
pub use store::{Operation, Store};

use super::Tenant;
use crate::fault::{Fault, FaultKind, unless_full};
use crate::home::{Home, marker};
use crate::limits::Clock;
use crate::text::escape::excerpt;

const KIND: &str = "ms2-dbm";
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
    pub fn find_or_create(tenant: &Tenant, home: &Home, name: &[u8]) -> io::Result<Self> {
        if let Some(database) = Self::find(tenant, home, name)? {
            return Ok(database);
        }
        let (id, page_file) = (marker::new_id()?, [name, b".pag"].concat());
        let contents = marker::contents(KIND, &id);
        match home.publish(&page_file, contents.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => match Self::find(tenant, home, name)? {
                Some(database) => return Ok(database),
                None => home.replace(&page_file, contents.as_bytes())?,
            },
            outcome => outcome?,
        }
        home.replace(&[name, b".dir"].concat(), contents.as_bytes())?;
        Ok(Self::of(tenant, &id))
    }

    pub async fn open(tenant: &Tenant, home: &Home, name: &[u8], clock: &mut Clock) -> Result<Option<Self>, Fault> {
        let found = match Self::find(tenant, home, name).transpose() {
            Some(found) => found,
            None => clock.blocking(|| Self::find_or_create(tenant, home, name)).await?,
        };
        if let Some(error) = found.as_ref().err().filter(|error| error.kind() == io::ErrorKind::InvalidData) {
            tenant.log("dbmopen", &format!("error: {error}"));
        }
        unless_full(found)
    }
}

/// One run's use of the store.
#[derive(Default)]
pub struct Session {
    first_write: Option<Instant>,
    /// The ids in markers that the run has deleted.
    deleted: Vec<String>,
}

impl Session {
    /// A failure of the store is logged, and gives `None`.
    pub async fn perform(
        &mut self,
        database: &Database,
        operation: Operation,
        tenant: &Tenant,
        clock: &mut Clock,
    ) -> Result<Option<Vec<u8>>, Fault> {
        let outcome = clock.wait(self.try_perform(database, operation, tenant)).await?;
        match &outcome {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return Err(Fault::script(error.to_string())),
            Err(error) if error.kind() != io::ErrorKind::QuotaExceeded => tenant.log("dbm", &format!("error: {error}")),
            _ => {}
        }
        Ok(unless_full(outcome)?.flatten())
    }

    pub async fn try_perform(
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
            Operation::Store { key, value, .. } if key.len() > LONGEST_KEY + 1 || value.len() > LONGEST_VALUE + 1 => {
                let message =
                    format!("a DBM key may hold {} KiB, and a value {} MiB", LONGEST_KEY >> 10, LONGEST_VALUE >> 20);
                return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
            }
            Operation::Store { key, value, replace } => quota::charge(tenant, database, key, value, *replace).await?,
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
        tenant.services.dbm.perform("", sync).await.map(drop).map_err(|error| {
            let kind = if error.kind() == io::ErrorKind::StorageFull { FaultKind::DiskFull } else { FaultKind::Script };
            Fault::new(kind, format!("what this run stored in DBM could not be saved: {}", error.kind()))
        })
    }
}
