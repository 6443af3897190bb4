//! Scripts' MySQL connections.

mod places;
mod pool;
mod session;
pub mod sql;
mod tokens;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use mysql_async::consts::StatusFlags;
use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Error, Opts, OptsBuilder, SslOpts, Value};

pub use pool::Idle;
use pool::{Key, Lease};
use sql::{Parameter, Quoting};

use super::Tenant;
use crate::fault::Fault;
use crate::text::authority;

const DEFAULT_PORT: u16 = 3_306;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// One row arrives whole before it can be charged to the run, so its size has a limit of its own.
const LARGEST_PACKET: usize = 16 << 20;
/// Up to this much text is bound as hexadecimal digits, which fits the smallest packet that servers are set to.
const MOST_IN_HEXADECIMAL: usize = 256 << 10;
const SYNTAX_ERROR: u16 = 1_064;

#[derive(Clone, PartialEq, Eq)]
pub struct Login {
    pub server: String,
    pub user: String,
    pub password: String,
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub text: &'a [u8],
    pub parameters: &'a [Parameter<'a>],
    /// Whether `text` may hold more than one statement.
    pub allows_several: bool,
}

/// A result set, as the server's own text.
#[derive(Default)]
pub struct Rows {
    pub width: usize,
    text: Vec<u8>,
    /// Where each field ends.
    ends: Vec<usize>,
}

impl Rows {
    pub fn count(&self) -> usize {
        self.ends.len() / self.width.max(1)
    }

    pub fn row(&self, index: usize) -> Option<impl Iterator<Item = &[u8]>> {
        let field = |at: usize| &self.text[at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]];
        (index < self.count()).then(|| (index * self.width..(index + 1) * self.width).map(field))
    }

    pub fn footprint(&self) -> usize {
        self.text.len() + size_of_val(&*self.ends)
    }
}

/// Takes the bytes that are about to be stored, and those stored so far.
pub type Payer<'a> = dyn FnMut(usize, usize) -> Result<(), Fault> + Send + 'a;

/// Why a query did not succeed. The script hears of the first two, and is ended by the last.
enum Failure {
    NotSent(String),
    Mysql(Error),
    Run(Fault),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Mysql(error)
    }
}

pub struct Connection {
    /// `None` once the connection is broken.
    lease: Option<Lease>,
    pub error: Option<String>,
    /// The latest query's rows, until the script takes them.
    pub unclaimed: Option<Rows>,
    pub affected_rows: u64,
    pub insert_id: u64,
    /// Whether a backslash escapes in this session's strings.
    pub backslashes: bool,
}

fn host_and_port(server: &str) -> Option<(String, u16)> {
    let server = Some(server.trim()).filter(|server| !server.is_empty()).unwrap_or("localhost").to_ascii_lowercase();
    authority::endpoint(&server, DEFAULT_PORT).map(|(host, port)| (host.to_owned(), port))
}

fn options(tenant: &Tenant, login: &Login) -> Result<Opts, String> {
    let settings = &tenant.settings.mysql;
    let allowed =
        |place: &(String, u16)| settings.allow.iter().any(|known| host_and_port(known).as_ref() == Some(place));
    let (host, port) = host_and_port(&login.server).filter(allowed).ok_or_else(|| {
        format!(
            "the server {} is not one that this site allows (`mysql.allow`)",
            crate::text::escape::excerpt(login.server.as_bytes())
        )
    })?;
    let authorities = settings.ca_file.iter().map(|file| tenant.services.root.join(file).into()).collect();
    let builder =
        OptsBuilder::default().ip_or_hostname(host).tcp_port(port).user(Some(&login.user)).pass(Some(&login.password));
    // By default the crate would log in again on a local socket, at a path that the server names.
    let builder = builder.prefer_socket(false).max_allowed_packet(Some(LARGEST_PACKET)).wait_timeout(Some(28_800));
    Ok(builder.ssl_opts(settings.tls.then(|| SslOpts::default().with_root_certs(authorities))).into())
}

fn explain(error: &Error) -> String {
    match error {
        Error::Server(error) => error.message.clone(),
        Error::Io(error) => format!("the connection to the MySQL server failed: {error}"),
        other => other.to_string(),
    }
}

fn uses_backslashes(connection: &Conn) -> Option<bool> {
    connection.last_ok_packet().map(|ok| !ok.status_flags().contains(StatusFlags::SERVER_STATUS_NO_BACKSLASH_ESCAPES))
}

impl Connection {
    /// The error is for the script to show.
    pub async fn open(tenant: &Arc<Tenant>, login: Login) -> Result<Self, String> {
        let options = options(tenant, &login)?;
        let key = Key { tenant: tenant.clone(), login };
        let lease = tokio::time::timeout(CONNECT_TIMEOUT, Lease::obtain(key, options)).await;
        let lease = lease.map_err(|_| "no connection came free or was accepted in time (`mysql.connections`)")?;
        let mut lease = lease.map_err(|error| explain(&error))?;
        let backslashes = lease.connection().and_then(|connection| uses_backslashes(connection)).unwrap_or(true);
        Ok(Self { lease: Some(lease), error: None, unclaimed: None, affected_rows: 0, insert_id: 0, backslashes })
    }

    pub async fn close(self) {
        if let Some(lease) = self.lease {
            lease.close().await;
        }
    }

    /// Says whether the query succeeded.
    pub async fn query(&mut self, request: Request<'_>, pay: &mut Payer<'_>) -> Result<bool, Fault> {
        (self.unclaimed, self.affected_rows) = (None, 0);
        self.error = match self.send(request, pay).await {
            Ok(()) => None,
            Err(Failure::NotSent(why)) => Some(why),
            Err(Failure::Mysql(error)) => Some(explain(&error)),
            Err(Failure::Run(fault)) => return Err(fault),
        };
        Ok(self.error.is_none())
    }

    async fn send(&mut self, request: Request<'_>, pay: &mut Payer<'_>) -> Result<(), Failure> {
        // If this future is dropped, the lease goes with it, still marked as busy.
        let Some(mut lease) = self.lease.take() else {
            return Err(Failure::NotSent("the connection to the MySQL server has been lost".into()));
        };
        lease.busy = true;
        let Some(connection) = lease.connection() else { return Ok(()) };
        let outcome = match self.prepare(connection, request).await {
            Ok(statement) => self.read_results(connection, &statement, pay).await,
            Err(failure) => Err(failure),
        };
        self.backslashes = uses_backslashes(connection).unwrap_or(self.backslashes);
        // Any other error, such as a refused LOCAL INFILE, leaves the exchange unfinished.
        if matches!(outcome, Ok(()) | Err(Failure::NotSent(_) | Failure::Mysql(Error::Server(_)))) {
            lease.busy = false;
            self.lease = Some(lease);
        }
        outcome
    }

    /// The text to run, with its values in it.
    async fn prepare<'a>(&self, connection: &mut Conn, request: Request<'a>) -> Result<Cow<'a, [u8]>, Failure> {
        let Request { text, parameters, allows_several } = request;
        let seems_several = || tokens::has_several_statements(text, self.backslashes);
        let size = |parameter: &Parameter| if let Parameter::Text(text) = parameter { text.len() } else { 0 };
        // An earlier statement of the same query could change the session after it has answered.
        let in_quotes = parameters.iter().map(size).sum::<usize>() > MOST_IN_HEXADECIMAL
            && !seems_several()
            && session::allows_quotes(connection, self.backslashes).await?;
        let quoting = if in_quotes { Quoting::Quotes } else { Quoting::Hexadecimal };
        let statement: Cow<[u8]> = match parameters {
            [] => text.into(),
            _ => sql::bind(text, parameters, self.backslashes, quoting).map_err(Failure::NotSent)?.into(),
        };
        if statement.len() >= LARGEST_PACKET {
            return Err(Failure::NotSent(format!("a query, with its values, may hold {} MiB", LARGEST_PACKET >> 20)));
        }
        if !allows_several && text.contains(&b';') {
            session::check_single(connection, &statement).await.map_err(|error| match error {
                Error::Server(error) if error.code == SYNTAX_ERROR && seems_several() => Failure::NotSent(format!(
                    "a query that the program puts together must be one statement (`mysql.multi_statements`): {}",
                    error.message
                )),
                other => other.into(),
            })?;
        }
        Ok(statement)
    }

    /// Keeps the first result set, and drains any others.
    async fn read_results(
        &mut self,
        connection: &mut Conn,
        statement: &[u8],
        pay: &mut Payer<'_>,
    ) -> Result<(), Failure> {
        let mut result = connection.query_iter(statement).await?;
        let mut rows = Rows { width: result.columns_ref().len(), ..Rows::default() };
        (self.affected_rows, self.insert_id) =
            (result.affected_rows(), result.last_insert_id().unwrap_or(self.insert_id));
        while rows.width > 0
            && let Some(row) = result.next().await?
        {
            let field =
                |index: usize| if let Some(Value::Bytes(text)) = row.as_ref(index) { text.as_slice() } else { b"" };
            pay((0..rows.width).map(|index| field(index).len() + size_of::<usize>()).sum(), rows.footprint())
                .map_err(Failure::Run)?;
            for index in 0..rows.width {
                rows.text.extend_from_slice(field(index));
                rows.ends.push(rows.text.len());
            }
            // Rows may arrive faster than they are read, and then nothing else would make this task yield.
            tokio::task::consume_budget().await;
        }
        result.drop_result().await?;
        if rows.width > 0 {
            self.affected_rows = rows.count() as u64;
            self.unclaimed = Some(rows);
        }
        Ok(())
    }
}
