//! The settings of the whole server. `docs/configuration.md` is their manual.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize, Serializer};

use super::account::{Network, within};
use super::hosts;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    pub listen: String,
    /// Where Prometheus metrics are served, if anywhere.
    pub metrics_listen: Option<String>,
    /// Each account is at `LOGIN.domain`.
    pub domain: Option<String>,
    /// A host name on which no account's page or program is ever served.
    pub panel_host: String,
    /// Where `/` leads on a host name that is no account's.
    pub front_page: Option<String>,
    /// The folder of homes, relative to the site's root.
    pub homes: PathBuf,
    /// Take homes from the system's user database instead of `homes`.
    pub system_users: bool,
    pub min_uid: u32,
    /// The user to become once the ports are bound.
    pub user: Option<String>,
    pub landlock: bool,
    /// 0 for one a core.
    pub workers: usize,
    pub connections: usize,
    pub running: usize,
    pub memory_mb: usize,
    pub program_cache_mb: usize,
    /// The wait for a request's head, and so also for an idle connection.
    pub header_seconds: f64,
    /// The wait for more of a request's body, or for a visitor to take more of the reply.
    pub stall_seconds: f64,
    pub drain_seconds: f64,
    pub trusted_proxies: Vec<Network>,
    /// A file, relative to the site's root, or `-` for standard output.
    pub access_log: Option<PathBuf>,
    pub access_log_format: LogFormat,
    /// The size of each account's error log.
    pub error_log_kb: u64,
    pub per_address: PerAddress,
}

/// Limits for each visitor's address. 0 turns one off.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct PerAddress {
    pub requests_per_second: f64,
    pub burst: u32,
    pub connections: usize,
    pub running: usize,
    pub exempt: Vec<Network>,
}

impl Default for PerAddress {
    fn default() -> Self {
        let private = ["127.0.0.0/8", "::1", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"];
        let exempt = private.into_iter().filter_map(|range| range.to_owned().try_into().ok()).collect();
        Self { requests_per_second: 100.0, burst: 1_000, connections: 256, running: 64, exempt }
    }
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:8080".into(),
            metrics_listen: None,
            domain: None,
            panel_host: "panel.localhost".into(),
            front_page: None,
            homes: "homes".into(),
            system_users: false,
            min_uid: 1_000,
            user: None,
            landlock: true,
            workers: 0,
            connections: 16_384,
            running: 8_192,
            memory_mb: 2_048,
            program_cache_mb: 128,
            header_seconds: 30.0,
            stall_seconds: 30.0,
            drain_seconds: 130.0,
            trusted_proxies: Vec::new(),
            access_log: None,
            access_log_format: LogFormat::Combined,
            error_log_kb: 512,
            per_address: PerAddress::default(),
        }
    }
}

impl ServerSettings {
    pub(super) fn validate(&mut self) -> Result<()> {
        const A_DAY: f64 = 86_400.0;
        self.domain.iter_mut().try_for_each(|domain| hosts::settle("server.domain", domain))?;
        hosts::settle("server.panel_host", &mut self.panel_host)?;
        ensure!(
            self.domain.as_ref() != Some(&self.panel_host),
            "`server.panel_host` must not be `server.domain` itself"
        );
        let is_place = |page: &str| {
            let is_whole = page.len() > 1 && ["/", "http://", "https://"].iter().any(|start| page.starts_with(start));
            is_whole && page.bytes().all(|byte| byte.is_ascii_graphic())
        };
        ensure!(
            self.front_page.as_deref().is_none_or(is_place),
            "`server.front_page` must be a path such as /~club/, or a whole address, with no blanks"
        );
        within("server.workers", self.workers, 0..=1_024)?;
        within("server.connections", self.connections, 1..=10_000_000)?;
        within("server.memory_mb", self.memory_mb, 1..=1_000_000_000)?;
        within("server.program_cache_mb", self.program_cache_mb, 1..=1_000_000)?;
        within("server.error_log_kb", self.error_log_kb, 2..=1_000_000_000)?;
        let PerAddress { requests_per_second: rate, burst, .. } = self.per_address;
        if rate != 0.0 {
            within("server.per_address.requests_per_second", rate, 0.001..=1e9)?;
        }
        within("server.per_address.burst", burst, 1..=1_000_000_000)?;
        within("server.header_seconds", self.header_seconds, 0.01..=A_DAY)?;
        within("server.stall_seconds", self.stall_seconds, 0.01..=A_DAY)?;
        within("server.drain_seconds", self.drain_seconds, 0.0..=A_DAY)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Combined,
    Json,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct DbmSettings {
    /// Keep DBM data in this MySQL database, not under `state/`.
    #[serde(serialize_with = "without_password")]
    pub url: Option<String>,
    pub cache_mb: usize,
}

impl Default for DbmSettings {
    fn default() -> Self {
        Self { url: None, cache_mb: 64 }
    }
}

impl DbmSettings {
    pub(super) fn validate(&self) -> Result<()> {
        let usable = |url: &str| mysql_async::Opts::from_url(url).is_ok_and(|options| options.db_name().is_some());
        ensure!(self.url.as_deref().is_none_or(usable), "`dbm.url` must read mysql://user:password@host:port/database");
        within("dbm.cache_mb", self.cache_mb, 1..=1_000_000)
    }
}

fn without_password<S: Serializer>(url: &Option<String>, serializer: S) -> Result<S::Ok, S::Error> {
    let masked = |url: &str| {
        let (login, place) = url.strip_prefix("mysql://")?.rsplit_once('@')?;
        Some(format!("mysql://{}:***@{place}", login.split_once(':')?.0))
    };
    url.as_deref().map(|url| masked(url).unwrap_or_else(|| url.to_owned())).serialize(serializer)
}
