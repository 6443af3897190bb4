//! The one path that every request takes. What applies to all of them, such as the access log, goes here.

use hyper::body::Incoming;

use super::access_log::{Record, Served};
use super::{App, errors, proxy, routes};
use crate::cgi::Peer;

pub async fn respond(app: &App, request: http::Request<Incoming>, peer: Peer) -> http::Response<Served> {
    let (head, body) = request.into_parts();
    let config = app.site.config();
    let peer = proxy::look_through(peer, &head.headers, &config.server.trusted_proxies);
    let record = Record::start(app, &config.server, &head, &peer);
    let reply = routes::answer(app, head, body, peer).await.unwrap_or_else(|fault| errors::page(&fault, false));
    let status = reply.status();
    reply.map(|body| Served::new(body, record, status))
}
