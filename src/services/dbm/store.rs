//! Where the records are: in sled under `state/`, in another process that has sled open, or in MySQL.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::local::Local;
use super::socket::{self, Client};
use super::sql::Sql;
use crate::config::DbmSettings;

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
    /// The account's databases, or just one: a line each of `NAME RECORDS BYTES`.
    Measure,
    /// Makes all writes durable. It fails if one that is at most `age` old may have been lost.
    Sync {
        age: Duration,
    },
}

pub struct Store {
    state: PathBuf,
    backend: Backend,
}

enum Backend {
    Sled { local: Arc<Local>, client: Client },
    Sql(Sql),
}

impl Store {
    /// Nothing is opened until it is needed.
    pub fn new(state: &Path, settings: &DbmSettings) -> Self {
        let backend = match &settings.url {
            Some(url) => Backend::Sql(Sql::new(url)),
            None => Backend::Sled { local: Arc::new(Local::new(state, settings.cache_mb)), client: Client::default() },
        };
        Self { state: state.to_owned(), backend }
    }

    /// Whether there can be any records at all.
    pub fn is_in_use(&self) -> bool {
        match &self.backend {
            Backend::Sled { local, .. } => local.exists(),
            Backend::Sql(_) => true,
        }
    }

    /// sled admits one process, so a server offers it to the others on a socket. If there are two, the first does.
    pub fn share(&self) -> io::Result<()> {
        match &self.backend {
            Backend::Sled { local, .. } => socket::serve(&self.state, local.clone()),
            Backend::Sql(_) => Ok(()),
        }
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
            if let Some(connection) = client.connect(&self.state).await {
                return Box::pin(connection.perform(scope, operation)).await;
            }
            if !local.try_claim()? {
                tokio::time::sleep(RETRY).await;
            }
        }
    }

    /// The name, the number of records and the bytes of each database whose name starts with `prefix`.
    pub async fn measure(&self, prefix: &str) -> io::Result<Vec<(String, u64, u64)>> {
        if !self.is_in_use() {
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
