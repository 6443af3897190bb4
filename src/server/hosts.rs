//! What a request's host name and scheme decide: whose it is, and whether it belongs elsewhere.

use std::borrow::Cow;

use http::StatusCode;
use http::request::Parts;

use crate::cgi::errors::{self, not_found};
use crate::cgi::{Peer, Reply, Request};
use crate::config::{Config, hosts};
use crate::fault::{Fault, unless_full};
use crate::services::acme::CHALLENGE_PATH;
use crate::services::state::notice;
use crate::site::{Account, Site};

/// What becomes of a request for an account, given the host name that it came under.
pub enum Hosting {
    Here,
    /// The account has a host name of its own, and must not share an origin with others.
    Elsewhere(Reply),
}

pub fn name_in(head: &Parts) -> Cow<'_, str> {
    hosts::canonical(Request::host(head).map_or("", |(name, _)| name))
}

pub fn is_for_panel(config: &Config, head: &Parts) -> bool {
    let panel = &config.server.panel_host;
    let named = head.uri.host().map(str::as_bytes).or_else(|| Some(head.headers.get(http::header::HOST)?.as_bytes()));
    // Most requests are told apart by this, which costs far less than parsing.
    named.and_then(|named| named.get(..panel.len())).is_some_and(|start| start.eq_ignore_ascii_case(panel.as_bytes()))
        && name_in(head) == *panel
}

/// The same target under another origin.
fn moved(status: StatusCode, head: &Parts, is_secure: bool, host: &str, port: Option<u16>) -> Reply {
    let (scheme, port) =
        (if is_secure { "https" } else { "http" }, port.map_or(String::new(), |port| format!(":{port}")));
    let target = head.uri.path_and_query().map(|target| target.as_str()).filter(|target| target.starts_with('/'));
    errors::redirect(status, &format!("{scheme}://{host}{port}{}", target.unwrap_or("/")))
}

pub fn to_https(head: &Parts, config: &Config, secure_port: u16) -> Result<Reply, Fault> {
    let host = Request::host(head).map(|(name, _)| name).or(config.server.domain.as_deref());
    let host = host.ok_or_else(|| not_found("this site is served over HTTPS, and the request names no host"))?;
    Ok(moved(StatusCode::PERMANENT_REDIRECT, head, true, host, Some(secure_port).filter(|port| *port != 443)))
}

pub fn hosting(account: &Account, head: &Parts, peer: &Peer) -> Result<Hosting, Fault> {
    let config = &account.share.config;
    if !config.has_own_hosts() {
        return Ok(Hosting::Here);
    }
    let host = name_in(head);
    let is_anothers = config.owner_of(&host).is_some_and(|owner| owner != account.login);
    // Old links have the bare domain, whoever serves that now.
    let is_domain = config.is_domain(&host);
    match account.tenant.host.as_deref() {
        Some(own) if own == host => Ok(Hosting::Here),
        Some(own) if !is_anothers || is_domain => {
            let port = Request::host(head).and_then(|(_, port)| port);
            Ok(Hosting::Elsewhere(moved(StatusCode::TEMPORARY_REDIRECT, head, peer.https, own, port)))
        }
        None if !is_anothers => Ok(Hosting::Here),
        _ => Err(not_found("that account is not on this host name")),
    }
}

/// What an account keeps for an ACME client of its own. It is all that the plain port serves beside HTTPS, and so is
/// never a page, a program or a request for a password.
pub fn challenge_file(site: &Site, head: &Parts, token: &str) -> Result<Reply, Fault> {
    const LONGEST: usize = 1_024;
    let missing = || not_found("there is no such challenge");
    let is_token = token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let account = site.config().owner_of(&name_in(head)).filter(|_| is_token).and_then(|login| site.account(login));
    let account = account.ok_or_else(missing)?;
    account.share.check_open()?;
    let opened = account.open_home().open_to_read(format!("www{CHALLENGE_PATH}{token}").as_bytes());
    let proof = unless_full(opened.and_then(|opened| opened.read_start(LONGEST)))?.ok_or_else(missing)?;
    Ok(errors::whole(StatusCode::OK, errors::PLAIN, proof))
}

pub fn warn_of_shared_origins(site: &Site) {
    let config = site.config();
    let Some(domain) = &config.server.domain else { return };
    for login in site.logins() {
        if let Some(why) = config.obstacle_to_subdomain(&login).filter(|_| site.account(&login).is_some()) {
            notice(format_args!("{login} stays at {domain}/~{login}/, as {why}; rename it, or give it a `host`"));
        }
    }
}
