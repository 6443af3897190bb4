//! The web server: from a connection to a running program or a page, and back.

mod access_log;
mod compression;
pub mod confine;
mod connection;
mod dispatch;
pub mod guard;
pub mod hosts;
pub mod housekeeping;
pub mod listener;
mod metrics;
mod pages;
pub mod ports;
mod programs;
mod proxy;
pub mod route_file;
mod routes;
pub mod scripts;
mod shared_check;
mod small_files;
mod socket;
pub mod ssi;
pub mod tls;
mod visitors;

use std::sync::{Arc, OnceLock};

use access_log::AccessLog;
use connection::Shutdown;
use metrics::Metrics;
use programs::Programs;
use route_file::RouteCache;
use small_files::SmallFiles;
use tls::Certificates;
use visitors::Visitors;

use crate::limits::Pool;
use crate::panel::Panel;
use crate::site::Site;

pub struct App {
    pub site: Arc<Site>,
    panel: Panel,
    pub certificates: Certificates,
    /// Where HTTPS is served, if there is a socket for it.
    secure_port: OnceLock<u16>,
    shutdown: Shutdown,
    programs: Programs,
    small_files: SmallFiles,
    routes: RouteCache,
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
        let site = Arc::new(site);
        Arc::new(Self {
            panel: Panel::new(site.clone()),
            site,
            certificates: Certificates::default(),
            secure_port: OnceLock::new(),
            shutdown: Shutdown::default(),
            programs,
            small_files: SmallFiles::default(),
            routes: RouteCache::default(),
            connections: Pool::default(),
            long_heads: Pool::default(),
            visitors: Visitors::default(),
            metrics: Metrics::default(),
            access_log: AccessLog::default(),
        })
    }
}
