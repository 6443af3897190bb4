//! The members' door: the panel and WebDAV, under `server.panel_host`.

mod dav;

use std::sync::Arc;

use http::request::Parts;

use crate::cgi::errors::not_found;
use crate::cgi::{Peer, Reply, Upload};
use crate::fault::Fault;
use crate::site::Site;

pub struct Panel {
    _site: Arc<Site>,
}

impl Panel {
    pub fn new(site: Arc<Site>) -> Self {
        Self { _site: site }
    }

    pub async fn answer(&self, _: Parts, _: Option<Upload>, _: Peer) -> Result<Reply, Fault> {
        Err(not_found("no account is served under this host name"))
    }
}
