//! The one path that every request takes. What applies to all of them, such as the access log, goes here.

use std::time::Instant;

use http::header::{CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, HOST};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode, Version};

use super::access_log::{Record, Served};
use super::routes::{Answer, Routed};
use super::socket::Traffic;
use super::visitors::{self, Event, Ticket, Use};
use super::{App, compression, proxy, routes};
use crate::cgi::Peer;
use crate::cgi::Reply;
use crate::cgi::Upload;
use crate::cgi::errors;
use crate::config::PerAddress;
use crate::fault::{Fault, FaultKind};
use crate::text::authority;

/// The connection that a request came on.
#[derive(Clone, Copy)]
pub struct Link {
    pub peer: Peer,
    pub is_proxy: bool,
    /// Past its address's limit, so that its one request is refused.
    pub is_one_too_many: bool,
}

/// Not an `async fn`, which would keep room for the whole request for as long as its script sleeps.
pub fn respond<'a>(
    app: &'a App,
    mut head: Parts,
    upload: Option<Upload>,
    link: Link,
    traffic: &'a Traffic,
) -> impl Future<Output = http::Response<Served>> + 'a {
    traffic.request_began();
    let (token, wish) = (traffic.body_token(), compression::Wish::of(&head));
    let wants_json = errors::wants_json(&head);
    let config = app.site.config();
    let peer = proxy::look_through(link.peer, &head.headers, &config.server.trusted_proxies);
    let record = Record::start(app, &config.server, &head, &peer);
    let visited = head.uri.path_and_query().filter(|_| head.method == Method::GET).cloned();
    let admitted =
        admit(app, link, &peer, &config.server.per_address).and_then(|ticket| check_host(&mut head).map(|()| ticket));
    let (ticket, routing) = match admitted {
        Ok(ticket) => (ticket, Ok(Box::pin(routes::answer(app, head, upload, peer, traffic)))),
        Err(fault) => (None, Err(fault)),
    };
    async move {
        let answer = async move {
            let Routed { answer, share } = routing?.await?;
            let reply = match answer {
                Answer::Ready(reply) => reply,
                Answer::Coming(coming) => coming.await?,
            };
            if let Some((share, visited)) = share.as_ref().zip(visited).filter(|_| is_page(&reply)) {
                share.usage.visits.count(visited.path());
            }
            Ok((reply, share))
        };
        let (mut reply, share) = answer.await.unwrap_or_else(|fault| (errors::page(&fault, false), None));
        if wants_json {
            errors::turn_into_json(&mut reply);
        }
        let status = reply.status();
        // The connection itself may be what is short.
        let is_short = link.is_one_too_many || status == StatusCode::SERVICE_UNAVAILABLE && !link.is_proxy;
        if is_short || app.shutdown.has_begun() {
            reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        traffic.reply_began(reply.body());
        if let Some(share) = share.filter(|share| compression::negotiate(&mut reply, wish, share)) {
            Box::pin(compression::compress(&mut reply, wish, share)).await;
        }
        if status == StatusCode::NOT_MODIFIED {
            reply.headers_mut().remove(CONTENT_LENGTH);
        }
        reply.map(|body| Served::new(body, record, (ticket, token), status))
    }
}

/// Whether it counts as a visit, which a picture, a redirect or an error does not.
fn is_page(reply: &Reply) -> bool {
    let is_html = |kind: &HeaderValue| kind.as_bytes().get(..9).is_some_and(|it| it.eq_ignore_ascii_case(b"text/html"));
    matches!(reply.status(), StatusCode::OK | StatusCode::NOT_MODIFIED)
        && reply.headers().get(CONTENT_TYPE).is_some_and(is_html)
}

fn admit(app: &App, link: Link, peer: &Peer, limits: &PerAddress) -> Result<Option<Ticket>, Fault> {
    if link.is_one_too_many {
        return Err(visitors::too_many_connections());
    }
    app.visitors.count(Event::Request, peer.visitor.ip(), limits, Instant::now)?;
    if link.is_proxy { app.visitors.admit(peer.visitor.ip(), Use::Connection, limits) } else { Ok(None) }
}

/// Scripts build links from the host name, and it decides whose site this is (RFC 9112, 3.2).
fn check_host(head: &mut Parts) -> Result<(), Fault> {
    let mut hosts = head.headers.get_all(HOST).iter();
    let flaw = match (hosts.next(), hosts.next()) {
        _ if head.uri.authority().is_some_and(|named| !authority::is_valid(named.as_str())) => {
            return Err(Fault::new(FaultKind::BadRequest, "the request's target has no valid host name"));
        }
        (Some(host), None) if host.to_str().is_ok_and(authority::is_valid) => return Ok(()),
        (None, _) => "the request has no Host header",
        (_, None) => "the request's Host header is not a host name",
        _ => "the request has more than one Host header",
    };
    head.headers.remove(HOST);
    if head.version == Version::HTTP_10 { Ok(()) } else { Err(Fault::new(FaultKind::BadRequest, flaw)) }
}
