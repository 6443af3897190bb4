//! The server's own replies: error pages and redirects.

use http::header::{ACCEPT, ALLOW, CACHE_CONTROL, CONTENT_TYPE, LOCATION, RETRY_AFTER};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::{Reply, ReplyBody};
use crate::diagnostic::{self, Style};
use crate::fault::{Fault, FaultKind};
use crate::text::escape;

const TEMPLATE: &str = include_str!("../../templates/error.html");
pub const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
pub const PLAIN: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");
const JSON: HeaderValue = HeaderValue::from_static("application/json; charset=utf-8");

/// What an error page says. It travels with the reply, so that the page can still become JSON.
#[derive(Clone)]
struct Problem {
    title: String,
    detail: String,
}

pub fn not_found(what: impl Into<String>) -> Fault {
    Fault::new(FaultKind::NotFound, what)
}

fn status_and_title(kind: FaultKind) -> (StatusCode, &'static str) {
    match kind {
        FaultKind::Script => (StatusCode::INTERNAL_SERVER_ERROR, "The program failed"),
        FaultKind::OutOfTime => (StatusCode::GATEWAY_TIMEOUT, "The program took too long"),
        FaultKind::Busy => (StatusCode::SERVICE_UNAVAILABLE, "Too busy"),
        FaultKind::TooMany { .. } => (StatusCode::TOO_MANY_REQUESTS, "Too many requests"),
        FaultKind::DiskFull => (StatusCode::INSUFFICIENT_STORAGE, "No room left"),
        FaultKind::BadRequest => (StatusCode::BAD_REQUEST, "Bad request"),
        FaultKind::RequestTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "The request is too large"),
        FaultKind::RequestTooSlow => (StatusCode::REQUEST_TIMEOUT, "The request took too long"),
        FaultKind::Suspended => (StatusCode::FORBIDDEN, "Suspended"),
        FaultKind::NotFound => (StatusCode::NOT_FOUND, "Not found"),
    }
}

/// The fault as plain text for a visitor.
pub fn describe(fault: &Fault, show_source: bool) -> String {
    diagnostic::render_all(fault.diagnostics(), if show_source { Style::Plain } else { Style::WithoutSource })
}

pub fn titled(status: StatusCode, title: &str, detail: &str) -> Reply {
    let html = TEMPLATE.replace("{status}", status.as_str()).replace("{title}", title);
    let mut reply = whole(status, HTML, html.replace("{detail}", &escape::html(detail)));
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    reply.extensions_mut().insert(Problem { title: title.into(), detail: detail.into() });
    reply
}

pub(super) fn is_json(content_type: &[u8]) -> bool {
    let media_type = content_type.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    matches!(media_type.last_chunk::<5>(), Some([b'/' | b'+', ending @ ..]) if ending.eq_ignore_ascii_case(b"json"))
}

/// Whether the client would rather have JSON than HTML. `None` if it names neither.
pub fn prefers_json(head: &Parts) -> Option<bool> {
    let (mut json, mut html) = (None::<f32>, None::<f32>);
    for item in head.headers.get_all(ACCEPT).iter().flat_map(|value| value.to_str().unwrap_or_default().split(',')) {
        let mut parts = item.split(';').map(str::trim);
        let best = match parts.next().unwrap_or_default() {
            name if name.eq_ignore_ascii_case("text/html") => &mut html,
            name if is_json(name.as_bytes()) => &mut json,
            _ => continue,
        };
        let weight = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        *best = Some(best.unwrap_or(0.0).max(weight));
    }
    json.or(html).map(|_| json.unwrap_or(0.0) > html.unwrap_or(0.0))
}

/// A client that takes anything is answered in the kind that it sent.
pub fn wants_json(head: &Parts) -> bool {
    prefers_json(head).unwrap_or_else(|| head.headers.get(CONTENT_TYPE).is_some_and(|sent| is_json(sent.as_bytes())))
}

/// Changes one of our error pages, and leaves any other reply alone.
pub fn turn_into_json(reply: &mut Reply) {
    let Some(Problem { title, detail }) = reply.extensions_mut().remove() else { return };
    let json = serde_json::json!({"status": reply.status().as_u16(), "error": title, "detail": detail.trim_end()});
    *reply.body_mut() = ReplyBody::Whole(json.to_string().into());
    reply.headers_mut().insert(CONTENT_TYPE, JSON);
}

pub fn page(fault: &Fault, show_source: bool) -> Reply {
    let (status, title) = status_and_title(fault.kind());
    let mut reply = titled(status, title, &describe(fault, show_source));
    let wait = match fault.kind() {
        FaultKind::Busy => Some(5),
        FaultKind::TooMany { seconds } => Some(seconds),
        _ => None,
    };
    reply.headers_mut().extend(wait.map(|seconds| (RETRY_AFTER, seconds.into())));
    reply
}

pub fn whole(status: StatusCode, content_type: HeaderValue, body: impl Into<bytes::Bytes>) -> Reply {
    let mut reply = Reply::new(ReplyBody::Whole(body.into()));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, content_type);
    reply
}

pub fn redirect(status: StatusCode, location: &str) -> Reply {
    let mut reply = whole(status, HTML, "");
    reply.headers_mut().extend(HeaderValue::from_bytes(location.as_bytes()).map(|location| (LOCATION, location)));
    reply
}

pub fn only_for_reading() -> Reply {
    let mut reply = Reply::new(ReplyBody::Whole(bytes::Bytes::new()));
    *reply.status_mut() = StatusCode::METHOD_NOT_ALLOWED;
    reply.headers_mut().insert(ALLOW, HeaderValue::from_static("GET,HEAD"));
    reply
}
