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
use super::transfer::Record;

const CREATE: &str = "CREATE TABLE IF NOT EXISTS ms2_dbm_v1 (db VARBINARY(100) NOT NULL, hash BINARY(32) NOT NULL, \
                      k MEDIUMBLOB NOT NULL, v MEDIUMBLOB NOT NULL, PRIMARY KEY (db, hash)) ENGINE = InnoDB";
const INSERT: &str = "INSERT INTO ms2_dbm_v1 VALUES (?, ?, ?, ?)";
const REPLACE: &str = "INSERT INTO ms2_dbm_v1 VALUES (?, ?, ?, ?) ON DUPLICATE KEY UPDATE v = VALUES(v)";
const LENGTH: &str = "SELECT CAST(LENGTH(v) AS CHAR) FROM ms2_dbm_v1 WHERE db = ? AND hash = ?";
const NEXT: &str = "SELECT k FROM ms2_dbm_v1 WHERE db = ? AND hash > ? ORDER BY hash LIMIT 1";
const MEASURE: &str = "SELECT CONCAT(db, ' ', COUNT(*), ' ', SUM(LENGTH(k) + LENGTH(v)), CHAR(10)) FROM ms2_dbm_v1 \
                       WHERE db >= ? AND db < ? GROUP BY db";
/// In a Galera cluster, a read must first wait for what other nodes have acknowledged. Only MariaDB runs the comment.
const SESSION: &str = "SET autocommit = 1 /*M!100100 , wsrep_sync_wait = 7 */";
const NAMES: &str = "SELECT DISTINCT db FROM ms2_dbm_v1 WHERE db >= ? AND db < ?";
const REMOVE: &str = "DELETE FROM ms2_dbm_v1 WHERE db >= ? AND db < ?";
const RENAME: &str = "UPDATE ms2_dbm_v1 SET db = CONCAT(?, SUBSTRING(db, ?)) WHERE db >= ? AND db < ?";
/// A backup may be slow to take the rows.
const BEGIN: &str = "SET SESSION net_write_timeout = 86400; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ; \
                     START TRANSACTION WITH CONSISTENT SNAPSHOT";
const BATCH_ROWS: usize = 500;
const BATCH_BYTES: usize = 1 << 20;
const DUPLICATE_KEY: u16 = 1_062;
const NO_SUCH_TABLE: u16 = 1_146;
const TABLE_FULL: u16 = 1_114;
/// A cluster reports a write that lost to another node's in this way too.
const DEADLOCK: u16 = 1_213;
/// A node of a cluster that is forming again. It has not carried the statement out.
const NOT_READY: u16 = 1_047;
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
                let options = options.prefer_socket(false).init(vec![SESSION]);
                self.pool.get_or_init(|| {
                    Pool::new(options.pool_opts(pooling.with_inactive_connection_ttl(Duration::from_secs(60))))
                })
            }
        };
        tokio::time::timeout(CONNECT_TIMEOUT, pool.get_conn()).await?.map_err(no_connection)
    }

    /// A connection outside the pool, since a transaction that is given up must not be handed to somebody else.
    async fn transaction(&self) -> io::Result<Conn> {
        // This also creates the table.
        self.perform("", Operation::Fetch { key: Vec::new() }).await?;
        let options = OptsBuilder::from_opts(Opts::from_url(&self.url).map_err(io::Error::other)?).prefer_socket(false);
        let mut connection = tokio::time::timeout(CONNECT_TIMEOUT, Conn::new(options)).await?.map_err(no_connection)?;
        connection.query_drop(format!("{SESSION}; {BEGIN}")).await.map_err(io::Error::other)?;
        Ok(connection)
    }

    pub async fn import(&self, scope: &str, records: &[Record]) -> io::Result<()> {
        let mut connection = self.transaction().await?;
        let mut rest = records;
        while !rest.is_empty() {
            let mut bytes = 0;
            let fits = |(key, value): &&Record| {
                bytes += key.len() + value.len();
                bytes < BATCH_BYTES
            };
            let batch;
            (batch, rest) = rest.split_at(rest.iter().take(BATCH_ROWS).take_while(fits).count().max(1));
            let statement = REPLACE.replace("(?, ?, ?, ?)", &vec!["(?, ?, ?, ?)"; batch.len()].join(", "));
            let row = |(key, value): &Record| {
                [scope.as_bytes(), &Sha256::digest(key), key, value].map(mysql_async::Value::from)
            };
            connection
                .exec_drop(statement, batch.iter().flat_map(row).collect::<Vec<_>>())
                .await
                .map_err(io::Error::other)?;
        }
        connection.query_drop("COMMIT").await.map_err(io::Error::other)
    }

    pub async fn snapshot(&self, login: &str) -> io::Result<Snapshot> {
        let mut connection = self.transaction().await?;
        let names: Vec<String> =
            connection.exec(NAMES, (format!("{login}/"), format!("{login}/~"))).await.map_err(io::Error::other)?;
        let ids = names.iter().filter_map(|name| Some(name.split_once('/')?.1.to_owned())).collect();
        Ok(Snapshot { connection, login: login.into(), ids })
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
                    DUPLICATE_KEY if is_write => return Ok(None),
                    NO_SUCH_TABLE => connection.query_drop(CREATE).await.map_err(io::Error::other)?,
                    DEADLOCK => {}
                    NOT_READY => tokio::time::sleep(Duration::from_millis(250)).await,
                    TABLE_FULL => return Err(io::ErrorKind::StorageFull.into()),
                    _ => return Err(io::Error::other(error)),
                },
                Err(error) if is_write => return Err(io::Error::other(error)),
                Err(_) => {}
            }
        }
    }
}

/// The driver's own text says "Input/output error" twice, and not what it was trying.
fn no_connection(error: Error) -> io::Error {
    let cause = anyhow::Error::from(error).root_cause().to_string();
    io::Error::other(format!("cannot connect to the MySQL server of `dbm.url`: {cause}"))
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
        Operation::Remove => connection.exec_drop(REMOVE, (scope, format!("{scope}~"))).await.map(|()| None),
        Operation::Rename { to } => {
            connection.exec_drop(RENAME, (to, scope.len(), scope, format!("{scope}~"))).await.map(|()| None)
        }
        Operation::Sync { .. } | Operation::Import { .. } | Operation::Snapshot { .. } | Operation::Salvage => Ok(None),
    }
}

/// A transaction that sees one moment.
pub struct Snapshot {
    connection: Conn,
    login: String,
    pub ids: Vec<String>,
}

impl Snapshot {
    pub async fn each(&mut self, id: &str, mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>) -> io::Result<()> {
        let mut rows = self
            .connection
            .exec_iter("SELECT k, v FROM ms2_dbm_v1 WHERE db = ?", (format!("{}/{id}", self.login),))
            .await
            .map_err(io::Error::other)?;
        while let Some(row) = rows.next().await.map_err(io::Error::other)? {
            let (key, value): Record = mysql_async::from_row_opt(row).map_err(io::Error::other)?;
            visit(&key, &value)?;
        }
        Ok(())
    }
}
