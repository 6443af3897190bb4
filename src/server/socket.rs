//! A visitor's socket, beneath TLS and HTTP: patient with the slow, but not with those who have stopped.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use rustix::net::SendFlags;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

use super::App;
use crate::cgi::ReplyBody;
use crate::cgi::unsent::CONNECTION_BUFFER;
use crate::config::MIB;

/// hyper grows its buffer while reads fill it, and keeps it for the life of the connection.
const LONGEST_READ: usize = 16 * 1024 - 1;
/// A longer head needs one of the server's places for such heads.
const USUAL_HEAD: usize = 16 * 1024;
/// Up to this, copying a reply's parts together is cheaper than a vectored write.
const JOINED: usize = 6 * 1024;
/// What the kernel may hold of a download beyond what is on its way. Left alone, it would take megabytes for each.
const KERNEL_BACKLOG: u32 = 128 * 1024;
const NO_ROOM_FOR_HEAD: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 5\r\nconnection: close\r\n\
    content-type: text/plain\r\n\r\nThe server is holding too many long request heads (`server.memory_mb`).\n";

/// What the socket and the requests on it tell each other.
#[derive(Default)]
pub struct Traffic {
    /// From a request's head to its reply's. What is read meanwhile is its body.
    is_answering: AtomicBool,
    head_bytes: AtomicUsize,
    is_streaming: AtomicBool,
    /// Whether the reply is long, and has no script waiting to be rid of it.
    is_at_leisure: AtomicBool,
    /// From a request's head until the last of its reply has been written.
    has_reply_under_way: AtomicBool,
    /// Shared with the body of that reply, for as long as it lives.
    body_token: Arc<()>,
    backlog: Backlog,
    pub hung_up: Arc<AtomicBool>,
}

/// Counts each time that the socket fills up or has room again, and so is odd while it is full.
#[derive(Clone, Default)]
pub struct Backlog(Arc<AtomicUsize>);

impl Backlog {
    pub fn mark(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn has_been_full_since(&self, mark: usize) -> bool {
        mark % 2 == 1 || self.mark() != mark
    }

    fn set_full(&self, is_full: bool) {
        if (self.mark() % 2 == 1) != is_full {
            self.0.fetch_add(1, Relaxed);
        }
    }
}

impl Traffic {
    pub fn request_began(&self) {
        self.is_answering.store(true, Relaxed);
        self.has_reply_under_way.store(true, Relaxed);
        self.head_bytes.store(0, Relaxed);
    }

    /// For a reply to hold, from its request's head on.
    pub fn body_token(&self) -> Arc<()> {
        self.body_token.clone()
    }

    pub fn all_was_written(&self) {
        if Arc::strong_count(&self.body_token) == 1 {
            self.has_reply_under_way.store(false, Relaxed);
        }
    }

    pub fn has_reply_under_way(&self) -> bool {
        self.has_reply_under_way.load(Relaxed)
    }

    /// In HTTP/2, heads are bounded by the protocol, and a short backlog keeps one stream from delaying the others.
    pub fn carry_streams(&self) -> Backlog {
        self.is_answering.store(true, Relaxed);
        self.is_at_leisure.store(true, Relaxed);
        self.backlog.clone()
    }

    /// Looks out for the visitor's leaving before the reply has begun.
    pub fn watch(&self) -> Arc<AtomicBool> {
        self.is_streaming.store(true, Relaxed);
        self.hung_up.clone()
    }

    pub fn reply_began(&self, body: &ReplyBody) {
        self.is_answering.store(false, Relaxed);
        self.is_streaming.store(matches!(body, ReplyBody::Streamed(_)), Relaxed);
        let is_long = |bytes: &[u8]| bytes.len() > KERNEL_BACKLOG as usize;
        self.is_at_leisure.store(
            matches!(body, ReplyBody::File(_)) || matches!(body, ReplyBody::Whole(bytes) if is_long(bytes)),
            Relaxed,
        );
    }
}

pub struct Socket<'a> {
    stream: &'a mut TcpStream,
    app: &'a App,
    traffic: &'a Traffic,
    is_secure: bool,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
    has_long_head: bool,
    has_short_backlog: bool,
}

impl<'a> Socket<'a> {
    pub fn new(stream: &'a mut TcpStream, app: &'a App, traffic: &'a Traffic, is_secure: bool) -> Self {
        let patience = Duration::from_secs_f64(app.site.config().server.stall_seconds);
        Self {
            stream,
            app,
            traffic,
            is_secure,
            patience,
            stalled: None,
            has_long_head: false,
            has_short_backlog: false,
        }
    }

    /// `first` is the start of what is being written.
    fn watch(
        &mut self,
        written: Poll<io::Result<usize>>,
        first: &[u8],
        context: &mut Context,
    ) -> Poll<io::Result<usize>> {
        self.traffic.backlog.set_full(written.is_pending());
        if written.is_ready() {
            self.stalled = None;
            return written;
        }
        ready!(self.stalled.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.patience))).as_mut().poll(context));
        self.stalled = None;
        self.traffic.backlog.set_full(false);
        // The kernel wakes a writer only once a third of its buffer is free, which takes a slow reader minutes.
        Poll::Ready(
            rustix::net::send(&*self.stream, first, SendFlags::NOSIGNAL).map_err(|_| io::ErrorKind::TimedOut.into()),
        )
    }

    /// In TLS a last message comes before the end, so a peek does not reach that.
    fn has_ended(&self) -> bool {
        matches!(self.stream.ready(Interest::READABLE).now_or_never(), Some(Ok(ready)) if ready.is_read_closed())
    }

    fn count_head(&mut self, bytes: usize) -> io::Result<()> {
        if self.traffic.head_bytes.fetch_add(bytes, Relaxed) + bytes > USUAL_HEAD && !self.has_long_head {
            let limit = (self.app.site.config().server.memory_mb / 32).max(8) * MIB;
            self.has_long_head = self.app.long_heads.take(2 * CONNECTION_BUFFER, limit);
            if !self.has_long_head {
                self.stream.try_write(if self.is_secure { b"" } else { NO_ROOM_FOR_HEAD })?;
                return Err(io::ErrorKind::OutOfMemory.into());
            }
        }
        Ok(())
    }
}

impl Drop for Socket<'_> {
    fn drop(&mut self) {
        if self.has_long_head {
            self.app.long_heads.give_back(2 * CONNECTION_BUFFER);
        }
    }
}

impl AsyncRead for Socket<'_> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        if buffer.remaining() <= LONGEST_READ {
            ready!(Pin::new(&mut *self.stream).poll_read(context, buffer))?;
        } else {
            let mut piece = [MaybeUninit::uninit(); LONGEST_READ];
            let mut piece = ReadBuf::uninit(&mut piece);
            ready!(Pin::new(&mut *self.stream).poll_read(context, &mut piece))?;
            buffer.put_slice(piece.filled());
        }
        let count = buffer.filled().len() - before;
        Poll::Ready(if self.traffic.is_answering.load(Relaxed) { Ok(()) } else { self.count_head(count) })
    }
}

impl AsyncWrite for Socket<'_> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut *self.stream).poll_write(context, bytes);
        self.watch(written, bytes, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let length = parts.iter().map(|part| part.len()).sum();
        if length <= JOINED {
            let mut joined = Vec::with_capacity(length);
            parts.iter().for_each(|part| joined.extend_from_slice(part));
            return self.poll_write(context, &joined);
        }
        let is_at_leisure = self.traffic.is_at_leisure.load(Relaxed);
        if std::mem::replace(&mut self.has_short_backlog, is_at_leisure) != is_at_leisure {
            // 0 restores the system's setting. A kernel without the option only holds more.
            let _ = socket2::SockRef::from(&*self.stream).set_tcp_notsent_lowat(if is_at_leisure {
                KERNEL_BACKLOG
            } else {
                0
            });
        }
        let written = Pin::new(&mut *self.stream).poll_write_vectored(context, parts);
        self.watch(written, parts.iter().find(|part| !part.is_empty()).map_or(&[], |part| part), context)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper does not read while it answers, so this is where a streaming script's visitor is seen to leave.
    fn poll_flush(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.traffic.is_streaming.load(Relaxed)
            && let Poll::Ready(peeked) = self.stream.poll_peek(context, &mut ReadBuf::new(&mut [0]))
            && (peeked? == 0 || self.is_secure && self.has_ended())
        {
            self.traffic.hung_up.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}
