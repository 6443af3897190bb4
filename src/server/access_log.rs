//! The record of each request, for the access log and the metrics. It is written when the reply has gone out.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::{Context as _, Result};
use bytes::Bytes;
use http::StatusCode;
use http::header::{REFERER, USER_AGENT};
use http::request::Parts;
use http_body::{Body, Frame, SizeHint};
use parking_lot::Mutex;

use super::App;
use super::metrics::Metrics;
use super::visitors::Ticket;
use crate::calendar::{self, Zone};
use crate::cgi::{Peer, ReplyBody, Request};
use crate::config::{LogFormat, ServerSettings};

type Sink = BufWriter<Box<dyn Write + Send>>;

#[derive(Clone, Default)]
pub struct AccessLog(Arc<Mutex<Option<Sink>>>);

impl AccessLog {
    /// Opens the log anew, which also lets it be rotated.
    pub fn open(&self, root: &Path, settings: &ServerSettings) -> Result<()> {
        let sink: Option<Box<dyn Write + Send>> = match &settings.access_log {
            None => None,
            Some(path) if path == Path::new("-") => Some(Box::new(io::stdout())),
            Some(path) => {
                let file = OpenOptions::new().append(true).create(true).open(root.join(path));
                Some(Box::new(file.with_context(|| format!("cannot open the access log {}", path.display()))?))
            }
        };
        *self.0.lock() = sink.map(|sink| BufWriter::with_capacity(64 * 1024, sink));
        Ok(())
    }

    /// A log that cannot be written must not stop the serving, so errors are dropped here and below.
    pub fn flush(&self) {
        let _ = self.0.lock().as_mut().map(Write::flush);
    }

    fn write(&self, line: &str) {
        let _ = self.0.lock().as_mut().map(|sink| sink.write_all(line.as_bytes()));
    }
}

pub struct Record {
    started: Instant,
    metrics: Metrics,
    line: Option<Line>,
}

struct Line {
    log: AccessLog,
    format: LogFormat,
    visitor: String,
    /// The method, target, protocol, host, referrer and user agent.
    fields: [Vec<u8>; 6],
}

impl Record {
    /// `None` when nobody is looking, so that a request then costs nothing here.
    pub fn start(app: &App, settings: &ServerSettings, head: &Parts, peer: &Peer) -> Option<Box<Self>> {
        if settings.access_log.is_none() && settings.metrics_listen.is_none() {
            return None;
        }
        let header = |name| head.headers.get(name).map_or(&b"-"[..], |value| value.as_bytes());
        let line = settings.access_log.as_ref().map(|_| Line {
            log: app.access_log.clone(),
            format: settings.access_log_format,
            visitor: peer.visitor.ip().to_string(),
            fields: [
                head.method.as_str().as_bytes(),
                head.uri.path_and_query().map_or("-", |target| target.as_str()).as_bytes(),
                format!("{:?}", head.version).as_bytes(),
                Request::host(head).map_or("-", |(name, _)| name).as_bytes(),
                header(REFERER),
                header(USER_AGENT),
            ]
            .map(<[u8]>::to_vec),
        });
        Some(Box::new(Self { started: Instant::now(), metrics: app.metrics.clone(), line }))
    }

    fn finish(&self, status: StatusCode, bytes: u64) {
        let elapsed = self.started.elapsed();
        self.metrics.count_request(status, bytes, elapsed);
        let Some(Line { log, format, visitor, fields }) = &self.line else { return };
        let time = |format: &str| Zone::utc().format(format, calendar::now()).unwrap_or_default();
        let status = status.as_u16();
        log.write(&if *format == LogFormat::Json {
            let [method, target, protocol, host, referer, agent] =
                fields.each_ref().map(|field| String::from_utf8_lossy(field));
            let entry = serde_json::json!({
                "time": time("%FT%TZ"), "address": visitor, "host": host, "method": method, "target": target,
                "protocol": protocol, "status": status, "bytes": bytes, "seconds": elapsed.as_secs_f64(),
                "referer": referer, "user_agent": agent,
            });
            format!("{entry}\n")
        } else {
            let [method, target, protocol, _, referer, agent] = fields.each_ref().map(|field| quoted(field));
            let time = time("%d/%b/%Y:%T %z");
            format!(
                "{visitor} - - [{time}] \"{method} {target} {protocol}\" {status} {bytes} \"{referer}\" \"{agent}\"\n"
            )
        });
    }
}

/// Escaped as nginx does it, so that a field cannot end its quotes.
fn quoted(field: &[u8]) -> String {
    let mut text = String::with_capacity(field.len());
    for &byte in field {
        match byte {
            b' '..=b'~' if byte != b'"' && byte != b'\\' => text.push(byte.into()),
            _ => text.push_str(&format!("\\x{byte:02X}")),
        }
    }
    text
}

/// A visitor's place behind a proxy, and the token by which a connection knows that a reply is under way.
pub type Held = (Option<Ticket>, Arc<()>);

/// A reply's body, which counts itself.
pub struct Served {
    body: ReplyBody,
    record: Option<Box<Record>>,
    status: StatusCode,
    bytes: u64,
    _held: Held,
}

impl Served {
    pub fn new(body: ReplyBody, record: Option<Box<Record>>, held: Held, status: StatusCode) -> Self {
        Self { body, record, status, bytes: 0, _held: held }
    }
}

impl Body for Served {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<Frame<Bytes>, io::Error>>> {
        let next = Pin::new(&mut self.body).poll_frame(context);
        if let Poll::Ready(Some(Ok(frame))) = &next {
            self.bytes += frame.data_ref().map_or(0, |data| data.len() as u64);
        }
        next
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        if let Some(record) = &self.record {
            record.finish(self.status, self.bytes);
        }
    }
}
