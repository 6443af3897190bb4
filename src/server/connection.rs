//! One HTTP connection.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::Sleep;

use super::{App, dispatch};
use crate::cgi::Peer;

/// Bounds a request's head, and each piece of its body.
const BUFFER: usize = 128 * 1024;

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

pub async fn serve(socket: TcpStream, app: &App, shutdown: &Shutdown) {
    let (Ok(visitor), Ok(server)) = (socket.peer_addr(), socket.local_addr()) else { return };
    let peer = Peer { visitor: (visitor.ip().to_canonical(), visitor.port()).into(), server, https: false };
    let _ = socket.set_nodelay(true);
    let config = app.site.config();
    let socket = Impatient { socket, patience: Duration::from_secs_f64(config.server.stall_seconds), stalled: None };
    let service = hyper::service::service_fn(|request| dispatch::respond(app, request, peer).map(Ok::<_, Infallible>));
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(Duration::from_secs_f64(config.server.header_seconds))
            .max_buf_size(BUFFER)
            .half_close(true)
            .writev(false)
            .serve_connection(TokioIo::new(socket), service)
    );
    // The task's waker never changes, so registering it once is enough, and each later poll only reads a flag.
    let mut woken = pin!(shutdown.wake.notified());
    let _ = futures_util::future::poll_immediate(woken.as_mut()).await;
    let mut closing = false;
    // An error here is the visitor's, and the connection is over either way.
    let _ = std::future::poll_fn(|context| {
        if !closing && shutdown.begun.load(Relaxed) {
            closing = true;
            connection.as_mut().graceful_shutdown();
        }
        connection.as_mut().poll(context)
    })
    .await;
}

/// A socket that gives up on a visitor who stops reading.
struct Impatient {
    socket: TcpStream,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl Impatient {
    fn watch(&mut self, written: Poll<io::Result<usize>>, context: &mut Context) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.stalled = None;
            return written;
        }
        let timer = self.stalled.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.patience)));
        timer.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Impatient {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.watch(written, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, parts);
        self.watch(written, context)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
