//! The records in MySQL, where several nodes can share them.
//!
//! The table's name carries the format's version. Rows are found by a hash of the key, because an index cannot hold a
//! long one. Every statement commits by itself, so there is nothing to sync.

use std::io;
use std::sync::OnceLock;
use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Error, Opts, OptsBuilder, Pool, PoolConstraints, PoolOpts};
use sha2::{Digest, Sha256};

use super::Operation;

const CREATE: &str = "CREATE TABLE IF NOT EXISTS ms2_dbm_v1 (db VARBINARY(100) NOT NULL, hash BINARY(32) NOT NULL, \
                      k MEDIUMBLOB NOT NULL, v MEDIUMBLOB NOT NULL, PRIMARY KEY (db, hash)) ENGINE = InnoDB";
const INSERT: &str = "INSERT INTO ms2_dbm_v1 VALUES (?, ?, ?, ?)";
const REPLACE: &str = "INSERT INTO ms2_dbm_v1 VALUES (?, ?, ?, ?) ON DUPLICATE KEY UPDATE v = VALUES(v)";
const LENGTH: &str = "SELECT CAST(LENGTH(v) AS CHAR) FROM ms2_dbm_v1 WHERE db = ? AND hash = ?";
const NEXT: &str = "SELECT k FROM ms2_dbm_v1 WHERE db = ? AND hash > ? ORDER BY hash LIMIT 1";
const MEASURE: &str = "SELECT CONCAT(db, ' ', COUNT(*), ' ', SUM(LENGTH(k) + LENGTH(v)), CHAR(10)) FROM ms2_dbm_v1 \
                       WHERE db >= ? AND db < ? GROUP BY db";
const DUPLICATE_KEY: u16 = 1_062;
const NO_SUCH_TABLE: u16 = 1_146;
const TABLE_FULL: u16 = 1_114;
/// A cluster reports a write that lost to another node's in this way too.
const DEADLOCK: u16 = 1_213;
const ATTEMPTS: usize = 20;
const CONNECTIONS: usize = 16;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Sql {
    url: String,
    pool: OnceLock<Pool>,
    /// Writes to one key queue here, so that no two of them report having freed the same value.
    writing: Vec<tokio::sync::Mutex<()>>,
}

impl Sql {
    pub fn new(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            pool: OnceLock::new(),
            writing: (0..=u8::MAX).map(|_| Default::default()).collect(),
        }
    }

    async fn connect(&self) -> io::Result<Conn> {
        let pool = match self.pool.get() {
            Some(pool) => pool,
            None => {
                let sizes = PoolConstraints::new(0, CONNECTIONS).unwrap_or_default();
                let pooling = PoolOpts::new().with_constraints(sizes).with_reset_connection(false);
                let options = OptsBuilder::from_opts(Opts::from_url(&self.url).map_err(io::Error::other)?);
                let options = options.prefer_socket(false).init(vec!["SET autocommit = 1"]);
                self.pool.get_or_init(|| {
                    Pool::new(options.pool_opts(pooling.with_inactive_connection_ttl(Duration::from_secs(60))))
                })
            }
        };
        tokio::time::timeout(CONNECT_TIMEOUT, pool.get_conn()).await?.map_err(io::Error::other)
    }

    pub async fn perform(&self, scope: &str, operation: Operation) -> io::Result<Option<Vec<u8>>> {
        if matches!(operation, Operation::Sync { .. }) {
            return Ok(None);
        }
        let _queue = match &operation {
            Operation::Store { key, .. } | Operation::Delete { key } => Some(
                self.writing[usize::from(Sha256::new_with_prefix(scope).chain_update(key).finalize()[0])].lock().await,
            ),
            _ => None,
        };
        let mut attempts = 0;
        loop {
            let mut connection = self.connect().await?;
            attempts += 1;
            // If a write's connection breaks, nobody knows whether it happened. So a dead one is found out beforehand.
            let is_write = matches!(operation, Operation::Store { .. } | Operation::Delete { .. });
            if is_write && attempts < ATTEMPTS && connection.ping().await.is_err() {
                continue;
            }
            match apply(&mut connection, scope, &operation).await {
                Ok(answer) => return Ok(answer),
                Err(error) if attempts >= ATTEMPTS => return Err(io::Error::other(error)),
                Err(Error::Server(error)) => match error.code {
                    DUPLICATE_KEY => return Ok(None),
                    NO_SUCH_TABLE => connection.query_drop(CREATE).await.map_err(io::Error::other)?,
                    DEADLOCK => {}
                    TABLE_FULL => return Err(io::ErrorKind::StorageFull.into()),
                    _ => return Err(io::Error::other(error)),
                },
                Err(error) if is_write => return Err(io::Error::other(error)),
                Err(_) => {}
            }
        }
    }
}

async fn apply(connection: &mut Conn, scope: &str, operation: &Operation) -> mysql_async::Result<Option<Vec<u8>>> {
    let hash = |key: &[u8]| Sha256::digest(key).to_vec();
    match operation {
        Operation::Fetch { key } => {
            connection.exec_first("SELECT v FROM ms2_dbm_v1 WHERE db = ? AND hash = ?", (scope, hash(key))).await
        }
        Operation::Store { key, value, replace } => {
            let old = if *replace { connection.exec_first(LENGTH, (scope, hash(key))).await? } else { None };
            connection.exec_drop(if *replace { REPLACE } else { INSERT }, (scope, hash(key), key, value)).await?;
            Ok(Some(old.unwrap_or_default()))
        }
        Operation::Delete { key } => {
            let old = connection.exec_first(LENGTH, (scope, hash(key))).await?;
            connection.exec_drop("DELETE FROM ms2_dbm_v1 WHERE db = ? AND hash = ?", (scope, hash(key))).await?;
            Ok((connection.affected_rows() > 0).then(|| old.unwrap_or_default()))
        }
        Operation::NextKey { after } => {
            connection.exec_first(NEXT, (scope, after.as_deref().map(hash).unwrap_or_default())).await
        }
        Operation::Clear => connection.exec_drop("DELETE FROM ms2_dbm_v1 WHERE db = ?", (scope,)).await.map(|()| None),
        Operation::Measure => {
            Ok(Some(connection.exec::<Vec<u8>, _, _>(MEASURE, (scope, format!("{scope}~"))).await?.concat()))
        }
        Operation::Sync { .. } => Ok(None),
    }
}
