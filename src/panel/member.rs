//! A request of a member who is logged in.

use std::net::IpAddr;
use std::sync::Arc;

use http::request::Parts;
use http::{Method, StatusCode};
use percent_encoding::utf8_percent_encode;
use tokio::sync::OwnedSemaphorePermit;

use super::door::Queues;
use super::fields::Fields;
use super::html::Html;
use super::overview::Overview;
use super::{origin, paths, shell};
use crate::cgi::{Peer, Reply};
use crate::fault::Fault;
use crate::site::{Account, Site};

pub struct Member {
    pub site: Arc<Site>,
    pub account: Arc<Account>,
    pub head: Parts,
    pub peer: Peer,
    pub query: Fields,
    /// The secret in the cookie.
    pub(super) session: String,
    pub(super) queues: Arc<Queues>,
    pub(super) overview: Arc<Overview>,
    pub(super) _place: OwnedSemaphorePermit,
}

impl Member {
    pub fn is_post(&self) -> bool {
        self.head.method == Method::POST
    }

    /// Looks at the account again. During a long request, nothing else may have noticed a suspension.
    pub fn check_open(&self) -> Result<(), Fault> {
        self.site.is_still_there(&self.account);
        self.account.share.check_open()
    }

    /// To be called after each change to the home. `path` may be a folder's.
    pub fn files_changed(&self, path: &[u8]) {
        self.overview.files_changed(&self.account, path);
    }

    /// `body` in the panel's shell.
    pub fn page(&self, title: &str, body: Html) -> Result<Reply, Fault> {
        shell::page(Some(self), StatusCode::OK, title, body)
    }

    /// A time as the account's zone has it.
    pub fn time(&self, seconds: i64) -> String {
        self.account.settings.timezone.format("%Y-%m-%d %H:%M", seconds).unwrap_or_default()
    }

    /// Where the account's pages and programs are served. With no host name for them, this is a guess.
    fn site_origin(&self) -> String {
        let server = &self.account.share.config.server;
        let parent = server.panel_host.split_once('.').map(|(_, parent)| parent).filter(|parent| parent.contains('.'));
        let address = match self.peer.server.ip().to_canonical() {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("[{address}]"),
        };
        // In a container, the server's own address is not the one that the browser has used.
        let is_forwarded = server.panel_host.ends_with(".localhost") && !self.peer.server.ip().is_loopback();
        let named = self.account.tenant.host.as_deref().or(server.domain.as_deref()).or(parent);
        origin::beside(named.unwrap_or(if is_forwarded { "localhost" } else { &address }), &self.head, &self.peer)
    }

    /// The address of `rest` under `www/`.
    pub fn site_url(&self, rest: &str) -> String {
        let rest = utf8_percent_encode(rest, paths::RESERVED);
        match self.account.tenant.host {
            Some(_) => format!("{}/{rest}", self.site_origin()),
            None => format!("{}/~{}/{rest}", self.site_origin(), self.account.login),
        }
    }

    pub fn program_url(&self, name: &str) -> String {
        self.program_url_in("ms2", name)
    }

    pub(super) fn program_url_in(&self, language: &str, name: &str) -> String {
        let name = utf8_percent_encode(name, paths::RESERVED);
        format!("{}/cgi-bin/{language}/{}/{name}", self.site_origin(), self.account.login)
    }
}
