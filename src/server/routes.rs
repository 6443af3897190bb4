//! Which request goes where.

use futures_util::{StreamExt, TryStreamExt};
use http::request::Parts;
use http::{Method, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;

use super::errors::{self, not_found};
use super::scripts::{self, Job, Route, Started, Upload};
use super::socket::Traffic;
use super::{App, pages};
use crate::cgi::{Peer, Reply, Request};
use crate::fault::Fault;
use crate::site::Account;

pub enum Answer {
    Ready(Reply),
    Coming(Started),
}

/// Programs take any method, and all else only GET and HEAD.
pub async fn answer(app: &App, head: Parts, body: Incoming, peer: Peer, traffic: &Traffic) -> Result<Answer, Fault> {
    match head.uri.path() {
        path if path.starts_with(scripts::PREFIX) => script(app, head, body, peer, traffic).await,
        _ if head.method != Method::GET && head.method != Method::HEAD => Ok(Answer::Ready(errors::only_for_reading())),
        "/healthz" => Ok(Answer::Ready(errors::whole(StatusCode::OK, errors::PLAIN, "ok\n"))),
        _ => Box::pin(page(app, head, peer, traffic)).await.map(Answer::Ready),
    }
}

/// What becomes of a request for an account, given the host name that it came under.
pub enum Hosting {
    Here,
    /// The account has a host name of its own, and must not share an origin with others.
    Elsewhere(Reply),
}

fn owner_of_host<'c>(config: &'c crate::config::Config, head: &Parts) -> Option<&'c str> {
    config.has_own_hosts().then(|| config.owner_of(Request::host(head)?.0)).flatten()
}

pub fn hosting(account: &Account, head: &Parts, peer: &Peer) -> Result<Hosting, Fault> {
    match (owner_of_host(&account.share.config, head), &account.settings.host) {
        (Some(owner), _) if owner == account.login => Ok(Hosting::Here),
        (Some(_), _) => Err(not_found("that account is not on this host name")),
        (None, None) => Ok(Hosting::Here),
        (None, Some(own)) => {
            let scheme = if peer.https { "https" } else { "http" };
            let port = Request::host(head).and_then(|(_, port)| port).map_or(String::new(), |port| format!(":{port}"));
            let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
            Ok(Hosting::Elsewhere(errors::redirect(
                StatusCode::TEMPORARY_REDIRECT,
                &format!("{scheme}://{own}{port}{target}"),
            )))
        }
    }
}

async fn script(app: &App, head: Parts, body: Incoming, peer: Peer, traffic: &Traffic) -> Result<Answer, Fault> {
    let route = Route::parse(head.uri.path());
    let route = route.ok_or_else(|| not_found("a program's address is /cgi-bin/ms2/LOGIN/PROGRAM"))?;
    let account = route.account(app)?;
    if let Hosting::Elsewhere(redirect) = hosting(&account, &head, &peer)? {
        return Ok(Answer::Ready(redirect));
    }
    let (entry, language, path_info_at) = (route.program(app, &account).await?, route.language, route.path_info_at);
    let upload = (!body.is_end_stream()).then(|| Upload {
        announced: body.size_hint().lower(),
        chunks: http_body_util::BodyDataStream::new(body).map_err(std::io::Error::other).boxed(),
    });
    let mut request = Request::new(head, peer, path_info_at);
    request.hung_up = Some(traffic.hung_up.clone());
    Job { account, language, entry, request, upload }.start(app).map(Answer::Coming)
}

async fn page(app: &App, head: Parts, peer: Peer, traffic: &Traffic) -> Result<Reply, Fault> {
    let (path, config) = (head.uri.path(), app.site.config());
    let tilde = ["/~", "/%7E", "/%7e"].into_iter().find_map(|tilde| path.strip_prefix(tilde));
    let (login, within) = match (tilde, owner_of_host(&config, &head)) {
        (Some(rest), _) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
        (None, Some(owner)) => (owner, path),
        (None, None) if path == "/" && app.site.account("demo").is_some() => {
            return Ok(errors::redirect(StatusCode::FOUND, "/cgi-bin/ms2/demo/index"));
        }
        (None, None) => return Err(not_found("pages are at /~LOGIN/, and programs at /cgi-bin/ms2/LOGIN/PROGRAM")),
    };
    let account = scripts::find_account(app, login)?;
    match hosting(&account, &head, &peer)? {
        Hosting::Here => pages::serve(app, account, within, &head, peer, traffic).await,
        Hosting::Elsewhere(redirect) => Ok(redirect),
    }
}
