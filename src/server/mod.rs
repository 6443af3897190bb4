//! The web server: from a connection to a running program or a page, and back.

mod access_log;
pub mod confine;
mod connection;
mod dispatch;
pub mod errors;
pub mod guard;
pub mod housekeeping;
pub mod listener;
mod metrics;
mod pages;
mod programs;
mod proxy;
pub mod routes;
pub mod scripts;
mod socket;
pub mod ssi;
mod visitors;

use std::sync::Arc;

use access_log::AccessLog;
use metrics::Metrics;
use programs::Programs;
use visitors::Visitors;

use crate::language::Language;
use crate::limits::Pool;
use crate::mpl::Mpl;
use crate::mpsl::Mpsl;
use crate::mscript::MScript;
use crate::site::Site;

pub const LANGUAGES: &[&dyn Language] = &[&MScript, &Mpsl, &Mpl::AS_CONFIGURED];

pub struct App {
    pub site: Site,
    programs: Programs,
    connections: Pool,
    /// The bytes set aside for connections that have sent an unusually long head.
    long_heads: Pool,
    visitors: Visitors,
    metrics: Metrics,
    access_log: AccessLog,
}

impl App {
    pub fn new(site: Site) -> Arc<Self> {
        let programs = Programs::new(site.config().server.program_cache_mb);
        Arc::new(Self {
            site,
            programs,
            connections: Pool::default(),
            long_heads: Pool::default(),
            visitors: Visitors::default(),
            metrics: Metrics::default(),
            access_log: AccessLog::default(),
        })
    }
}
