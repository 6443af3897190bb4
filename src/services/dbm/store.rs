//! Where the records are: in sled under `state/`, in another process that has sled open, or in MySQL.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::local::pack::Writer;
use super::local::{self, Frozen, Local};
use super::socket::{self, Client};
use super::sql::{self, Sql};
use super::transfer::Record;
use crate::config::DbmSettings;
use crate::services::state::Scratch;

const RETRY: Duration = Duration::from_millis(5);

/// Each is done to a scope: a database's name or, where noted, `LOGIN/`. The answer is some bytes, or none.
#[derive(Clone, Debug)]
pub enum Operation {
    Fetch {
        key: Vec<u8>,
    },
    /// Answers if it stored, with the length in decimal of any value that it replaced.
    Store {
        key: Vec<u8>,
        value: Vec<u8>,
        replace: bool,
    },
    /// Answers if there was such a key, with the length of its value.
    Delete {
        key: Vec<u8>,
    },
    NextKey {
        after: Option<Vec<u8>>,
    },
    Clear,
    /// The account's databases: a line each of `NAME RECORDS BYTES`.
    Measure,
    /// Makes all writes durable. It fails if one that is at most `age` old may have been lost.
    Sync {
        age: Duration,
    },
    /// Gives all of the account's records to another login, which has none.
    Rename {
        to: String,
    },
    /// Deletes all of the account's records.
    Remove,
    /// The rest are for the local store alone. This one adds the records of a pack in a scratch folder.
    Import {
        from: String,
    },
    /// Puts the account's records, as they are now, into a scratch folder.
    Snapshot {
        into: String,
    },
    /// Keeps what can be read of the account's records, and answers with a report.
    Salvage,
}

pub struct Store {
    state: PathBuf,
    backend: Backend,
    server: Mutex<Option<socket::Server>>,
}

enum Backend {
    Sled { local: Arc<Local>, client: Client },
    Sql(Sql),
}

pub enum Snapshot {
    Empty,
    Local { records: Frozen, _folder: Scratch },
    Sql(Box<sql::Snapshot>),
}

impl Snapshot {
    /// The ids of the databases.
    pub fn ids(&self) -> Vec<String> {
        match self {
            Self::Empty => Vec::new(),
            Self::Local { records, .. } => records.ids(),
            Self::Sql(sql) => sql.ids.clone(),
        }
    }

    /// Calls `visit` with each key of a database and its value.
    pub async fn each(&mut self, id: &str, visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>) -> io::Result<()> {
        match self {
            Self::Empty => Ok(()),
            Self::Local { records, .. } => records.each(id, visit),
            Self::Sql(sql) => sql.each(id, visit).await,
        }
    }
}

impl Store {
    /// Nothing is opened until it is needed.
    pub fn new(state: &Path, settings: &DbmSettings) -> Self {
        let backend = match &settings.url {
            Some(url) => Backend::Sql(Sql::new(url)),
            None => Backend::Sled { local: Arc::new(Local::new(state, settings.cache_mb)), client: Client::default() },
        };
        Self { state: state.to_owned(), backend, server: Mutex::default() }
    }

    fn local(&self) -> Option<&Arc<Local>> {
        if let Backend::Sled { local, .. } = &self.backend { Some(local) } else { None }
    }

    /// Whether the account can have any records at all.
    pub fn may_hold(&self, login: &str) -> bool {
        self.local().is_none_or(|local| local.has_records_of(login))
    }

    /// The damage that this process has found, by login.
    pub fn damaged(&self) -> BTreeMap<String, String> {
        self.local().map(|local| local.damaged()).unwrap_or_default()
    }

    /// A server's endless care of the local store, which begins with any migration.
    pub async fn tend(&self) {
        let Some(local) = self.local() else { return };
        // The server before this one may still be finishing its requests.
        while !self.share().unwrap_or(false) {
            tokio::time::sleep(10 * RETRY).await;
        }
        loop {
            // A failure shows among the damage.
            if local::migrate::is_due(&self.state) {
                let _ = local.prepare().await;
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
            local.tick().await;
        }
    }

    /// A command calls this before long work of its own, so that other processes need not wait for it.
    pub async fn release(&self) -> io::Result<()> {
        match self.local() {
            Some(local) => local.release().await,
            None => Ok(()),
        }
    }

    /// Adds all of the records, or none. Their keys must differ.
    pub async fn import(&self, scope: &str, mut records: Vec<Record>) -> io::Result<()> {
        if let Backend::Sql(sql) = &self.backend {
            return sql.import(scope, &records).await;
        }
        records.sort_unstable();
        let folder = Scratch::new(&self.state)?;
        let mut writer = Writer::create(&folder.path().join(local::IMPORTED))?;
        records.into_iter().try_for_each(|(key, value)| writer.add(&key, &value))?;
        writer.finish()?;
        self.perform(scope, Operation::Import { from: folder.name() }).await.map(drop)
    }

    /// The account's records as they are now, whatever is written while they are read.
    pub async fn snapshot(&self, login: &str) -> io::Result<Snapshot> {
        if let Backend::Sql(sql) = &self.backend {
            return sql.snapshot(login).await.map(|snapshot| Snapshot::Sql(Box::new(snapshot)));
        }
        if !self.may_hold(login) {
            return Ok(Snapshot::Empty);
        }
        let folder = Scratch::new(&self.state)?;
        self.perform(&format!("{login}/"), Operation::Snapshot { into: folder.name() }).await?;
        self.release().await?;
        Ok(Snapshot::Local { records: Frozen::open(folder.path())?, _folder: folder })
    }

    /// sled admits one process, so a server offers it to the others on a socket. Says whether this one does.
    pub fn share(&self) -> io::Result<bool> {
        let mut server = self.server.lock();
        if let Some(local) = self.local().filter(|_| server.is_none()) {
            *server = socket::Server::start(&self.state, local.clone())?;
        }
        Ok(server.is_some())
    }

    /// A server's last act. Another process may have written through the socket, and will sync with the next server.
    pub async fn hand_over(&self) -> io::Result<()> {
        let (Some(server), Some(local)) = (self.server.lock().take(), self.local()) else { return Ok(()) };
        server.close().await;
        local.sync_all().await
    }

    pub async fn perform(&self, scope: &str, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        let (local, client) = match &self.backend {
            Backend::Sled { local, client } => (local, client),
            Backend::Sql(sql) => return Box::pin(sql.perform(scope, operation)).await,
        };
        loop {
            if local.is_ours() {
                return local.perform(scope, operation).await;
            }
            if let Some(connection) = client.connect(&self.state).await
                && let Some(outcome) = Box::pin(connection.perform(scope, operation.clone())).await
            {
                return outcome;
            }
            if !local.try_claim()? {
                tokio::time::sleep(RETRY).await;
            }
        }
    }

    /// The name, the number of records and the bytes of each database whose name starts with `prefix`.
    pub async fn measure(&self, prefix: &str) -> io::Result<Vec<(String, u64, u64)>> {
        if !self.may_hold(prefix.trim_end_matches('/')) {
            return Ok(Vec::new());
        }
        let listing = self.perform(prefix, Operation::Measure).await?.unwrap_or_default();
        let parse = |line: &str| {
            let mut words = line.split(' ');
            let (name, records, bytes) =
                (words.next()?, words.next()?.parse::<u64>().ok()?, words.next()?.parse::<u64>().ok()?);
            Some((name.to_owned(), records, bytes + records * super::RECORD_OVERHEAD as u64))
        };
        Ok(String::from_utf8_lossy(&listing).lines().filter_map(parse).collect())
    }
}
