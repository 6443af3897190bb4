//! The server's own replies: error pages and redirects.

use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, LOCATION, RETRY_AFTER};
use http::{HeaderValue, StatusCode};

use super::{Reply, ReplyBody};
use crate::diagnostic::{self, Style};
use crate::fault::{Fault, FaultKind};
use crate::text::escape;

const TEMPLATE: &str = include_str!("../../templates/error.html");
pub const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
pub const PLAIN: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");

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
    reply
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
