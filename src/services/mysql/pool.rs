//! Keeps connections between runs. One is only ever reused by the same account with the same login, and only after
//! the server has reset its whole session.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use mysql_async::prelude::Queryable;
use mysql_async::{ChangeUserOpts, Conn, Error, Opts};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::Login;
use crate::limits::{Claim, Resource};
use crate::services::{Services, Tenant};

/// For the whole server, well under the 151 connections that MySQL allows by default.
const MOST_IDLE: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(10);
/// A connection that answered this recently is not tested again.
const KNOWN_GOOD_FOR: Duration = Duration::from_millis(100);
const CONNECTION_BYTES: usize = 64 * 1024;
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(10);
/// The server's errors for too many connections: in all, and of one user under either of two limits.
const NO_ROOM: [u16; 3] = [1_040, 1_203, 1_226];
const ACCESS_DENIED: u16 = 1_045;
/// The server counts a connection for a moment after it is closed. These are the milliseconds between tries.
const PAUSES_FOR_ROOM: [u64; 5] = [2, 10, 40, 100, 250];

pub struct Key {
    pub tenant: Arc<Tenant>,
    pub login: Login,
}

#[derive(Default)]
pub struct Idle {
    /// The oldest first.
    connections: Mutex<Vec<(Key, Conn, Instant)>>,
    is_watched: AtomicBool,
}

impl Idle {
    fn take(&self, key: &Key) -> Option<(Conn, Instant)> {
        let mut connections = self.connections.lock();
        let at = connections
            .iter()
            .rposition(|(known, ..)| Arc::ptr_eq(&known.tenant, &key.tenant) && known.login == key.login)?;
        let (_, connection, since) = connections.remove(at);
        Some((connection, since))
    }

    fn close_all_to(&self, server: &Opts) {
        let place = (server.ip_or_hostname(), server.tcp_port());
        self.connections.lock().retain(|(_, idle, _)| (idle.opts().ip_or_hostname(), idle.opts().tcp_port()) != place);
    }

    fn put(key: Key, connection: Conn) {
        let services = key.tenant.services.clone();
        let mut connections = services.mysql.connections.lock();
        if connections.len() == MOST_IDLE {
            connections.remove(0);
        }
        connections.push((key, connection, Instant::now()));
        if !services.mysql.is_watched.swap(true, Relaxed) {
            tokio::spawn(expire(services.clone()));
        }
    }
}

async fn expire(services: Arc<Services>) {
    loop {
        sleep(Duration::from_secs(1)).await;
        services.mysql.connections.lock().retain(|(.., since)| since.elapsed() < KEPT_FOR);
    }
}

/// One of the account's `mysql.connections`.
struct Place {
    tenant: Arc<Tenant>,
    _held: Option<[Claim; 2]>,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.tenant.share.usage.mysql.give_back(1);
        self.tenant.share.usage.mysql_freed.notify_one();
    }
}

pub struct Lease {
    held: Option<(Conn, Key, Place)>,
    /// Whether a query is under way.
    pub busy: bool,
}

impl Lease {
    pub async fn obtain(key: Key, options: Opts) -> mysql_async::Result<Self> {
        let tenant = &key.tenant;
        while !tenant.share.usage.mysql.take(1, tenant.settings.mysql.connections) {
            tenant.share.usage.mysql_freed.notified().await;
        }
        let mut place = Place { tenant: tenant.clone(), _held: None };
        let claim = |resource, amount| tenant.share.claim(resource, amount).map_err(std::io::Error::from);
        place._held = Some([claim(Resource::Descriptors, 1)?, claim(Resource::Memory, CONNECTION_BYTES)?]);
        let mut pauses = PAUSES_FOR_ROOM.into_iter();
        let connection = loop {
            match reuse_or_connect(&key, &options).await {
                Err(Error::Server(error)) if NO_ROOM.contains(&error.code) => {
                    tenant.services.mysql.close_all_to(&options);
                    sleep(Duration::from_millis(pauses.next().ok_or(Error::Server(error))?)).await;
                }
                outcome => break outcome?,
            }
        };
        Ok(Self { held: Some((connection, key, place)), busy: false })
    }

    pub fn connection(&mut self) -> Option<&mut Conn> {
        self.held.as_mut().map(|(connection, ..)| connection)
    }

    /// Ends the session, where dropping would keep the connection for the next run.
    pub async fn close(mut self) {
        if let Some((mut connection, ..)) = self.held.take() {
            // Quitting gets no answer, so only this shows that the transaction and the locks are gone.
            let _ = connection.reset().await;
            let _ = connection.disconnect().await;
        }
    }
}

async fn reuse_or_connect(key: &Key, options: &Opts) -> mysql_async::Result<Conn> {
    while let Some((mut connection, since)) = key.tenant.services.mysql.take(key) {
        if since.elapsed() < KNOWN_GOOD_FOR || connection.ping().await.is_ok() {
            return Ok(connection);
        }
    }
    match connect(options).await {
        // The crate drops a zero byte from the end of the server's challenge, which spoils one ed25519 login in 256.
        Err(Error::Server(error)) if error.code == ACCESS_DENIED => connect(options).await,
        outcome => outcome,
    }
}

async fn connect(options: &Opts) -> mysql_async::Result<Conn> {
    // The crate panics at a login method that it knows but was built without, such as PARSEC.
    let unsupported = |_| Err(Error::Other("the server asks for a login method that ms2 lacks".into()));
    AssertUnwindSafe(Conn::new(options.clone())).catch_unwind().await.unwrap_or_else(unsupported)
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (Some((connection, key, place)), busy) = (self.held.take(), self.busy) else { return };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        runtime.spawn(async move {
            let _place = place;
            let _ = if busy {
                timeout(CLEANUP_TIMEOUT, kill(connection)).await
            } else {
                timeout(CLEANUP_TIMEOUT, recycle(connection, key)).await
            };
        });
    }
}

/// A plain reset would keep the selected database, so this logs in again.
async fn recycle(mut connection: Conn, key: Key) -> mysql_async::Result<()> {
    connection.change_user(ChangeUserOpts::new().with_db_name(None)).await.map(|()| Idle::put(key, connection))
}

/// The server would otherwise go on with the query of a script that has been stopped.
async fn kill(connection: Conn) -> mysql_async::Result<()> {
    let mut other = connect(connection.opts()).await?;
    other.query_drop(format!("KILL {}", connection.id())).await?;
    other.disconnect().await
}
