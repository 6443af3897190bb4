//! One connection, from its admission to its closing.

mod handshake;
mod http1;
mod http2;
mod malformed;

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::dispatch::Link;
use super::socket::{Socket, Traffic};
use super::visitors::{Ticket, Use};
use super::{App, proxy, tls};
use crate::cgi::Peer;

/// How long a closing connection waits for more from a visitor who may still be sending, and how long in all.
const LINGER_IDLE: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_secs(30);
/// The wait for the head of a request that will only be refused.
const BRIEFLY: Duration = Duration::from_secs(1);
/// How long a server that is stopping waits for a request that may be on its way.
pub const LAST_CALL: Duration = Duration::from_secs(1);

/// Tells the connections to finish their current requests and close.
#[derive(Default)]
pub struct Shutdown {
    has_begun: AtomicBool,
    wake: Notify,
}

impl Shutdown {
    pub fn begin(&self) {
        self.has_begun.store(true, Relaxed);
        self.wake.notify_waiters();
    }

    pub fn has_begun(&self) -> bool {
        self.has_begun.load(Relaxed)
    }

    /// Await this in one task only. Its waker is registered once, so that each later poll only reads a flag.
    pub async fn begun(&self) {
        let mut woken = pin!(self.wake.notified());
        let _ = futures_util::future::poll_immediate(woken.as_mut()).await;
        std::future::poll_fn(|_| if self.has_begun() { ().into() } else { std::task::Poll::Pending }).await;
    }

    async fn last_call(&self) {
        self.begun().await;
        Box::pin(tokio::time::sleep(LAST_CALL)).await;
    }
}

/// Whether the visitor may still be sending when the connection is over.
#[derive(PartialEq, Eq)]
enum Parting {
    Quiet,
    Sending,
}

pub async fn serve(mut stream: TcpStream, visitor: SocketAddr, is_secure: bool, app: &Arc<App>) {
    let _ = stream.set_nodelay(true);
    let Some((link, _ticket)) = admit(&stream, visitor, is_secure, app) else { return };
    let traffic = Traffic::default();
    let parting = if is_secure {
        Box::pin(serve_secure(&mut stream, app, link, &traffic)).await
    } else {
        http1::serve(Socket::new(&mut stream, app, &traffic, false), app, link, &traffic).await
    };
    if parting == Parting::Sending && !app.shutdown.has_begun() {
        let _ = Box::pin(timeout(if link.is_one_too_many { BRIEFLY } else { LINGER }, linger(&mut stream))).await;
    }
}

async fn serve_secure(stream: &mut TcpStream, app: &Arc<App>, link: Link, traffic: &Traffic) -> Parting {
    let shaken = tokio::select! {
        shaken = timeout(head_wait(app, link), handshake::shake(stream, app, link, traffic)) => shaken,
        () = app.shutdown.last_call() => return Parting::Quiet,
    };
    match shaken {
        Ok(Ok(secure)) if secure.get_ref().1.alpn_protocol() == Some(tls::HTTP_2) => {
            Box::pin(http2::serve(secure, app, link, traffic)).await
        }
        Ok(Ok(secure)) => Box::pin(http1::serve(secure, app, link, traffic)).await,
        Ok(Err(parting)) => parting,
        Err(_) => Parting::Quiet,
    }
}

/// The wait for a handshake or a request's head, and so also for an idle connection.
fn head_wait(app: &App, link: Link) -> Duration {
    if link.is_one_too_many { BRIEFLY } else { Duration::from_secs_f64(app.site.config().server.header_seconds) }
}

/// `None` if the address has so many connections that this one is not even told so.
fn admit(stream: &TcpStream, visitor: SocketAddr, https: bool, app: &App) -> Option<(Link, Option<Ticket>)> {
    let (address, config) = (visitor.ip().to_canonical(), app.site.config());
    let peer = Peer { visitor: (address, visitor.port()).into(), server: stream.local_addr().ok()?, https };
    let limits = &config.server.per_address;
    // A proxy's connections carry many visitors, who are counted by their requests.
    let is_proxy = proxy::is_trusted(address, &config.server.trusted_proxies);
    let admitted = if is_proxy { Ok(None) } else { app.visitors.admit(address, Use::Connection, limits) };
    let link = Link { peer, is_one_too_many: admitted.is_err(), is_proxy };
    Some((link, admitted.or_else(|_| app.visitors.admit_to_refuse(address, limits)).ok()?))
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
