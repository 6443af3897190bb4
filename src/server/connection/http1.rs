//! HTTP/1, in the clear or over TLS.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::{FutureExt, StreamExt, TryStreamExt};
use http_body::Body;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};

use super::malformed::Explained;
use super::{Parting, head_wait};
use crate::cgi::Upload;
use crate::cgi::unsent::CONNECTION_BUFFER;
use crate::server::App;
use crate::server::dispatch::{self, Link};
use crate::server::socket::Traffic;

pub async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, app: &App, link: Link, traffic: &Traffic) -> Parting {
    let (mut stream, had_body) = (Explained::new(stream, traffic), AtomicBool::new(false));
    let service = hyper::service::service_fn(|request: http::Request<Incoming>| {
        let (head, body) = request.into_parts();
        had_body.store(!body.is_end_stream(), Relaxed);
        let upload = (!body.is_end_stream()).then(|| Upload {
            announced: body.size_hint().lower(),
            chunks: http_body_util::BodyDataStream::new(body).map_err(io::Error::other).boxed(),
        });
        dispatch::respond(app, head, upload, link, traffic).map(Ok::<_, Infallible>)
    });
    let outcome = {
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(head_wait(app, link))
                .max_buf_size(CONNECTION_BUFFER)
                .half_close(true)
                // Otherwise hyper would copy replies into a buffer of its own, which is on nobody's account.
                .writev(true)
                .serve_connection(TokioIo::new(&mut stream), service)
        );
        let mut last_call = pin!(app.shutdown.last_call().fuse());
        std::future::poll_fn(|context| {
            if last_call.as_mut().poll(context).is_ready() {
                connection.as_mut().graceful_shutdown();
            }
            connection.as_mut().poll(context)
        })
        .await
    };
    // An error here is the visitor's, and the connection is over either way.
    let may_be_sending = match outcome {
        Ok(()) => had_body.load(Relaxed),
        Err(error) => {
            let _ = Box::pin(stream.explain(&error)).await;
            error.is_parse() || was_refused(&error)
        }
    };
    if may_be_sending { Parting::Sending } else { Parting::Quiet }
}

/// Whether the socket refused a long head.
fn was_refused(error: &hyper::Error) -> bool {
    let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::OutOfMemory)
}
