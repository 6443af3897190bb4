//! HTTP/2. It uses h2 directly, since through hyper a stream that the visitor has stopped reading could not be ended.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use h2::server::{Connection, SendResponse};
use h2::{Reason, RecvStream, SendStream};
use http::header::{CONNECTION, CONTENT_LENGTH, DATE, HOST};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{BRIEFLY, LINGER, LINGER_IDLE, Parting, head_wait};
use crate::cgi::Upload;
use crate::server::App;
use crate::server::access_log::Served;
use crate::server::dispatch::{self, Link};
use crate::server::socket::{Backlog, Traffic};
use crate::server::visitors::{self, Ticket, Use};

const MOST_STREAMS: usize = 100;
const LONGEST_HEAD: u32 = 64 * 1024;
/// How much of their bodies the streams may have sent before a script takes it. An upload gets this much a round trip.
const WINDOW: u32 = 1 << 20;
/// The visitor must make room for this much of a reply in `server.stall_seconds`.
const SLICE: usize = 16 * 1024;

pub async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    app: &Arc<App>,
    link: Link,
    traffic: &Traffic,
) -> Parting {
    let handshake = h2::server::Builder::new()
        .max_concurrent_streams(most_streams(app, link) as u32)
        .max_header_list_size(LONGEST_HEAD)
        .initial_window_size(WINDOW)
        .initial_connection_window_size(WINDOW)
        .max_send_buffer_size(2 * SLICE)
        .handshake(stream);
    let (mut streams, backlog) = (JoinSet::new(), traffic.carry_streams());
    let shaken = tokio::select! {
        shaken = timeout(head_wait(app, link), handshake) => shaken,
        () = app.shutdown.last_call() => return Parting::Quiet,
    };
    if let Ok(Ok(connection)) = shaken {
        accept_streams(connection, &mut streams, app, link, backlog).await;
    }
    // The connection counts against its address until they have ended.
    while streams.join_next().await.is_some() {}
    Parting::Quiet
}

/// A browser that is told of a limit queues its requests, where past the address's limit they would be refused.
fn most_streams(app: &App, link: Link) -> usize {
    let config = app.site.config();
    let limit = visitors::most_at_once(link.peer.visitor.ip(), &config.server.per_address);
    limit.filter(|_| !link.is_proxy).map_or(MOST_STREAMS, |limit| (limit / 2).clamp(1, MOST_STREAMS))
}

async fn accept_streams(
    mut connection: Connection<impl AsyncRead + AsyncWrite + Unpin, Bytes>,
    streams: &mut JoinSet<()>,
    app: &Arc<App>,
    link: Link,
    backlog: Backlog,
) {
    let mut stopping = pin!(app.shutdown.begun().fuse());
    let (mut is_closing, mut patience) = (false, head_wait(app, link));
    let (mut idle, mut mark) = (pin!(sleep(patience)), backlog.mark());
    loop {
        let must_close = tokio::select! {
            accepted = connection.accept() => {
                let Some(Ok((request, reply))) = accepted else { return };
                while streams.try_join_next().is_some() {}
                start(request, reply, streams, app, link, &backlog);
                link.is_one_too_many
            }
            Some(_) = streams.join_next() => false,
            () = &mut stopping => true,
            // The last of the replies may still be on their way to a slow visitor.
            () = &mut idle, if streams.is_empty() => match backlog.has_been_full_since(mark) {
                false if is_closing => return,
                is_busy => !is_busy,
            },
        };
        if must_close && !std::mem::replace(&mut is_closing, true) {
            connection.graceful_shutdown();
            patience = BRIEFLY;
        }
        idle.as_mut().reset(Instant::now() + patience);
        mark = backlog.mark();
    }
}

/// What each stream beyond a connection's first holds, as if it were a connection.
struct Place {
    app: Arc<App>,
    _ticket: Option<Ticket>,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.app.connections.give_back(1);
    }
}

fn start(
    request: Request<RecvStream>,
    mut reply: SendResponse<Bytes>,
    streams: &mut JoinSet<()>,
    app: &Arc<App>,
    mut link: Link,
    backlog: &Backlog,
) {
    let mut place = None;
    if !streams.is_empty() {
        let config = app.site.config();
        // h2 does not count the streams that the visitor has reset, though their answers may still be in the making.
        if streams.len() >= 2 * MOST_STREAMS || !app.connections.take(1, config.server.connections) {
            return reply.send_reset(Reason::REFUSED_STREAM);
        }
        let admit = || app.visitors.admit(link.peer.visitor.ip(), Use::Connection, &config.server.per_address);
        let admitted = if link.is_proxy { Ok(None) } else { admit() };
        link.is_one_too_many |= admitted.is_err();
        place = Some(Place { app: app.clone(), _ticket: admitted.unwrap_or_default() });
    }
    let (app, backlog) = (app.clone(), backlog.clone());
    streams.spawn(async move {
        let _place = place;
        let (head, upload, unread) = translate(request);
        tokio::join!(answer(head, upload, reply, &app, link, &backlog), linger(unread));
    });
}

/// A request's body, which goes to [`linger`] once nobody wants more of it.
struct Inflow(Option<(RecvStream, oneshot::Sender<RecvStream>)>);

impl Inflow {
    async fn next(&mut self) -> Option<io::Result<Bytes>> {
        Some(take_chunk(&mut self.0.as_mut()?.0).await?.map_err(io::Error::other))
    }
}

impl Drop for Inflow {
    fn drop(&mut self) {
        if let Some((body, sender)) = self.0.take() {
            let _ = sender.send(body);
        }
    }
}

async fn take_chunk(body: &mut RecvStream) -> Option<Result<Bytes, h2::Error>> {
    Some(body.data().await?.and_then(|chunk| body.flow_control().release_capacity(chunk.len()).map(|()| chunk)))
}

/// Some clients lose a reply if its stream is reset while they are still sending.
async fn linger(unread: Option<oneshot::Receiver<RecvStream>>) -> Option<()> {
    let mut body = unread?.await.ok()?;
    let discard = async { while let Ok(Some(Ok(_))) = timeout(LINGER_IDLE, take_chunk(&mut body)).await {} };
    timeout(LINGER, discard).await.ok()
}

/// The request as it would have come in HTTP/1, which is all that the rest of the server knows.
fn translate(request: Request<RecvStream>) -> (Parts, Option<Upload>, Option<oneshot::Receiver<RecvStream>>) {
    let (mut head, body) = request.into_parts();
    if let Some(Ok(host)) = head.uri.authority().map(|authority| HeaderValue::from_str(authority.as_str())) {
        head.headers.insert(HOST, host);
    }
    head.uri = head.uri.path_and_query().cloned().map(Into::into).unwrap_or_default();
    if body.is_end_stream() {
        return (head, None, None);
    }
    let announced = head.headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or(0);
    let (sender, unread) = oneshot::channel();
    let next = |mut inflow: Inflow| async move { Some((inflow.next().await?, inflow)) };
    let chunks = futures_util::stream::unfold(Inflow(Some((body, sender))), next).fuse().boxed();
    (head, Some(Upload { chunks, announced }), Some(unread))
}

async fn answer(
    head: Parts,
    upload: Option<Upload>,
    mut reply: SendResponse<Bytes>,
    app: &App,
    link: Link,
    backlog: &Backlog,
) {
    let traffic = Traffic::default();
    let is_head = head.method == Method::HEAD;
    let mut coming = pin!(dispatch::respond(app, head, upload, link, &traffic));
    let response = tokio::select! {
        biased;
        response = &mut coming => response,
        _ = std::future::poll_fn(|context| reply.poll_reset(context)) => {
            traffic.hung_up.store(true, Relaxed);
            // The stream keeps its place until then, so resetting it is no way round the limits.
            return drop(coming.await);
        }
    };
    let (mut head, body) = response.into_parts();
    let may_have_body = !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    if let Some(length) = body.size_hint().exact().filter(|length| may_have_body && (*length > 0 || !is_head)) {
        head.headers.entry(CONTENT_LENGTH).or_insert(length.into());
    }
    head.headers.remove(CONNECTION);
    head.headers.remove("proxy-connection");
    if let Ok(now) = HeaderValue::try_from(httpdate::fmt_http_date(SystemTime::now())) {
        head.headers.entry(DATE).or_insert(now);
    }
    let is_complete = is_head || !may_have_body || body.is_end_stream();
    let Ok(mut stream) = reply.send_response(Response::from_parts(head, ()), is_complete) else { return };
    let patience = Duration::from_secs_f64(app.site.config().server.stall_seconds);
    if !is_complete && let Err(reason) = send_body(body, &mut stream, patience, backlog).await {
        stream.send_reset(reason);
        traffic.hung_up.store(true, Relaxed);
    }
}

async fn send_body(
    mut body: Served,
    stream: &mut SendStream<Bytes>,
    patience: Duration,
    backlog: &Backlog,
) -> Result<(), Reason> {
    loop {
        let frame = tokio::select! {
            biased;
            frame = body.frame() => frame,
            _ = std::future::poll_fn(|context| stream.poll_reset(context)) => return Err(Reason::CANCEL),
        };
        let Some(frame) = frame else { return stream.send_data(Bytes::new(), true).map_err(|_| Reason::CANCEL) };
        let mut piece = frame.ok().and_then(|frame| frame.into_data().ok()).ok_or(Reason::INTERNAL_ERROR)?;
        while !piece.is_empty() {
            let slice = piece.split_to(piece.len().min(SLICE));
            send_slice(slice, piece.is_empty() && body.is_end_stream(), stream, patience, backlog)
                .await
                .ok_or(Reason::CANCEL)?;
        }
        if body.is_end_stream() {
            return Ok(());
        }
    }
}

/// Gives h2 no more than the visitor has room for, so that nothing waits where no timer sees it.
async fn send_slice(
    mut slice: Bytes,
    is_last: bool,
    stream: &mut SendStream<Bytes>,
    patience: Duration,
    backlog: &Backlog,
) -> Option<()> {
    let (mut deadline, mut mark) = (Instant::now() + patience, backlog.mark());
    while !slice.is_empty() {
        stream.reserve_capacity(slice.len());
        let room = stream.capacity().min(slice.len());
        if room > 0 {
            let part = slice.split_to(room);
            stream.send_data(part, is_last && slice.is_empty()).ok()?;
            continue;
        }
        match timeout_at(deadline, std::future::poll_fn(|context| stream.poll_capacity(context))).await {
            Ok(granted) => _ = granted?.ok()?,
            // On a slow line the streams take turns, and the socket has a timer of its own.
            Err(_) if backlog.has_been_full_since(mark) => (deadline, mark) = (deadline + patience, backlog.mark()),
            Err(_) => return None,
        }
    }
    Some(())
}
