//! Keeping other origins out. Members' sites are the same *site* as the panel, so `SameSite` does not.

use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, ORIGIN};
use http::request::Parts;
use http::{HeaderValue, Method};

use crate::cgi::{Peer, Reply, Request};

fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a [u8]> {
    head.headers.get(name).map(HeaderValue::as_bytes)
}

pub fn is_reading(head: &Parts) -> bool {
    head.method == Method::GET || head.method == Method::HEAD
}

/// The origin of another host on this server, as the visitor would reach it.
pub fn beside(host: &str, head: &Parts, peer: &Peer) -> String {
    let port = Request::host(head).and_then(|(_, port)| port).map_or(String::new(), |port| format!(":{port}"));
    format!("{}://{host}{port}", if peer.https { "https" } else { "http" })
}

pub fn own(head: &Parts, peer: &Peer) -> String {
    beside(Request::host(head).map_or("", |(name, _)| name), head, peer)
}

/// Whether one of the panel's own pages sent the request, if the request says.
fn is_from_here(head: &Parts, peer: &Peer) -> Option<bool> {
    // Only the browser knows the scheme and the port in front of a proxy, so its own verdict comes first.
    let verdict = header(head, "sec-fetch-site").map(|site| site == b"same-origin");
    verdict.or_else(|| Some(head.headers.get(ORIGIN)?.as_bytes().eq_ignore_ascii_case(own(head, peer).as_bytes())))
}

/// Whether another origin is behind the request, other than by a link that somebody follows.
pub fn is_foreign(head: &Parts, peer: &Peer) -> bool {
    let is_visit =
        header(head, "sec-fetch-dest") == Some(b"document") || header(head, "sec-fetch-site") == Some(b"none");
    is_from_here(head, peer) == Some(false) && !(is_reading(head) && is_visit)
}

/// For requests that a cookie vouches for: a change must say that it comes from here.
pub fn allows(head: &Parts, peer: &Peer) -> bool {
    if is_reading(head) { !is_foreign(head, peer) } else { is_from_here(head, peer) == Some(true) }
}

/// A page's policy. It does not trust its own origin, which also serves the member's files.
pub fn policy(nonce: &str) -> String {
    format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; img-src data:; \
         connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
}

/// Adds what every reply of the panel's host carries.
pub fn seal(reply: &mut Reply) {
    let headers = reply.headers_mut();
    let inert = "sandbox; default-src 'none'; frame-ancestors 'none'";
    headers.entry(CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(inert));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    for (name, value) in [
        ("x-content-type-options", "nosniff"),
        ("x-frame-options", "DENY"),
        ("referrer-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("cross-origin-opener-policy", "same-origin"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
}
