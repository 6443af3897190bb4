//! What scripts use beyond their homes. No other layer opens a socket, or a file under `state/`, on a script's behalf.

pub mod access;
pub mod acme;
pub mod dbm;
pub mod dns;
pub mod fetch;
mod hosts;
pub mod htaccess;
mod http_client;
pub mod log;
pub mod mail;
pub mod mysql;
pub mod passwords;
pub mod perl_pattern;
pub mod rates;
pub mod search;
pub mod sessions;
pub mod state;
pub mod visits;
pub mod web;

use std::path::PathBuf;
use std::sync::atomic::AtomicI64;
use std::sync::{Arc, OnceLock};

use tokio::sync::Notify;

use self::dns::{Resolver, SystemResolver};
use self::rates::RateBook;
use crate::config::{Config, Settings};
use crate::home::HomeDir;
use crate::limits::Share;

/// What all accounts share.
pub struct Services {
    /// What paths in the settings are relative to.
    pub root: PathBuf,
    pub state: PathBuf,
    pub role: Role,
    pub dbm: dbm::Store,
    pub rates: RateBook,
    pub resolver: Arc<dyn Resolver>,
    /// Those that a server has been handed, or has bound.
    pub metrics_ports: OnceLock<Vec<u16>>,
    mysql: mysql::Idle,
    mail_queued: Notify,
    relays: mail::Relays,
}

impl Services {
    pub fn new(root: PathBuf, state: PathBuf, config: &Config, role: Role) -> Self {
        Self {
            root,
            role,
            dbm: dbm::Store::new(&state, &config.dbm),
            rates: RateBook::new(&state),
            resolver: Arc::new(SystemResolver),
            metrics_ports: OnceLock::new(),
            mysql: mysql::Idle::default(),
            mail_queued: Notify::new(),
            relays: mail::Relays::default(),
            state,
        }
    }
}

/// What this process does with the site.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Server,
    /// One request under another web server.
    Gateway,
    /// Log entries go to standard error, for the person at the terminal.
    Command,
}

/// An account as a service sees it: whose data, whose settings and whose limits.
pub struct Tenant {
    pub login: String,
    /// The host name that serves this account alone.
    pub host: Option<String>,
    pub settings: Arc<Settings>,
    pub share: Arc<Share>,
    pub home: Arc<HomeDir>,
    pub services: Arc<Services>,
    pub known_databases: dbm::known::Known,
    /// Until this time, records that no marker names are an earlier owner's, and not in the quota.
    pub inherits_until: AtomicI64,
}

impl Tenant {
    /// Adds an entry to the account's error log. `source` says what it is about, such as the program.
    pub fn log(&self, source: &str, entry: &str) {
        log::append(self, source, entry);
    }
}
