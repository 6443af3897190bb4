//! One HTTP connection.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use http_body::Body;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::dispatch::{self, Link};
use super::socket::{Socket, Traffic};
use super::visitors::{Ticket, Use};
use super::{App, proxy};
use crate::cgi::Peer;
use crate::cgi::unsent::CONNECTION_BUFFER;

/// How long a closing connection waits for more from a visitor who may still be sending, and how long in all.
const LINGER_IDLE: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_secs(30);
/// The wait for the head of a request that will only be refused.
const BRIEFLY: Duration = Duration::from_secs(1);

/// Tells the connections to finish their current requests and close.
#[derive(Default)]
pub struct Shutdown {
    begun: AtomicBool,
    wake: Notify,
}

impl Shutdown {
    pub fn begin(&self) {
        self.begun.store(true, Relaxed);
        self.wake.notify_waiters();
    }
}

pub async fn serve(mut stream: TcpStream, visitor: SocketAddr, app: &App, shutdown: &Shutdown) {
    let _ = stream.set_nodelay(true);
    let Some((link, _ticket)) = admit(&stream, visitor, app) else { return };
    let had_body = AtomicBool::new(false);
    let outcome = {
        let config = app.site.config();
        let socket = Socket::new(&mut stream, app, &link.traffic, Duration::from_secs_f64(config.server.stall_seconds));
        let service = hyper::service::service_fn(|request: http::Request<Incoming>| {
            had_body.store(!request.body().is_end_stream(), Relaxed);
            dispatch::respond(app, request, &link).map(Ok::<_, Infallible>)
        });
        let head_wait = Duration::from_secs_f64(config.server.header_seconds);
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(if link.is_one_too_many { BRIEFLY } else { head_wait })
                .max_buf_size(CONNECTION_BUFFER)
                .half_close(true)
                // Otherwise hyper would copy replies into a buffer of its own, which is on nobody's account.
                .writev(true)
                .serve_connection(TokioIo::new(socket), service)
        );
        // The task's waker never changes, so registering it once is enough, and each later poll only reads a flag.
        let mut woken = pin!(shutdown.wake.notified());
        let _ = futures_util::future::poll_immediate(woken.as_mut()).await;
        let mut closing = false;
        std::future::poll_fn(|context| {
            if !closing && shutdown.begun.load(Relaxed) {
                closing = true;
                connection.as_mut().graceful_shutdown();
            }
            connection.as_mut().poll(context)
        })
        .await
    };
    // An error here is the visitor's, and the connection is over either way.
    let may_be_sending =
        outcome.map_or_else(|error| error.is_parse() || was_refused(&error), |()| had_body.load(Relaxed));
    if may_be_sending && !shutdown.begun.load(Relaxed) {
        let _ = Box::pin(timeout(if link.is_one_too_many { BRIEFLY } else { LINGER }, linger(&mut stream))).await;
    }
}

/// `None` if the address has so many connections that this one is not even told so.
fn admit(stream: &TcpStream, visitor: SocketAddr, app: &App) -> Option<(Link, Option<Ticket>)> {
    let (address, config) = (visitor.ip().to_canonical(), app.site.config());
    let peer = Peer { visitor: (address, visitor.port()).into(), server: stream.local_addr().ok()?, https: false };
    let limits = &config.server.per_address;
    // A proxy's connections carry many visitors, who are counted by their requests.
    let is_proxy = proxy::is_trusted(address, &config.server.trusted_proxies);
    let admitted = if is_proxy { Ok(None) } else { app.visitors.admit(address, Use::Connection, limits) };
    let link = Link { peer, is_one_too_many: admitted.is_err(), is_proxy, traffic: Traffic::default() };
    Some((link, admitted.or_else(|_| app.visitors.admit_to_refuse(address, limits)).ok()?))
}

/// Whether the socket refused a long head.
fn was_refused(error: &hyper::Error) -> bool {
    let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::OutOfMemory)
}

/// Closing with input unread would reset the connection, and the visitor would lose the reply (RFC 9112, 9.6).
async fn linger(stream: &mut TcpStream) -> io::Result<()> {
    // hyper may have done this already.
    let _ = stream.shutdown().await;
    loop {
        timeout(LINGER_IDLE, stream.readable()).await??;
        let read = stream.try_read(&mut [0; 16 * 1024]);
        match read {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
            _ => tokio::task::consume_budget().await,
        }
    }
}
