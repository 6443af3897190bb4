//! Keeps connections between runs. One is only ever reused by the same account with the same login, and only after
//! the server has reset its whole session.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use mysql_async::prelude::Queryable;
use mysql_async::{ChangeUserOpts, Conn, Opts};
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
        let connection = loop {
            let Some((mut connection, since)) = tenant.services.mysql.take(&key) else {
                break Conn::new(options).await?;
            };
            if since.elapsed() < KNOWN_GOOD_FOR || connection.ping().await.is_ok() {
                break connection;
            }
        };
        Ok(Self { held: Some((connection, key, place)), busy: false })
    }

    pub fn connection(&mut self) -> Option<&mut Conn> {
        self.held.as_mut().map(|(connection, ..)| connection)
    }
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
    let mut other = Conn::new(connection.opts().clone()).await?;
    other.query_drop(format!("KILL {}", connection.id())).await?;
    other.disconnect().await
}
