//! A site: its folders, its settings, and the accounts found in it.

mod account;
pub mod users;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use hashbrown::HashMap;
use parking_lot::RwLock;

pub use account::Account;

use crate::config::{self, Config};
use crate::home::SmallFiles;
use crate::limits::Totals;
use crate::services::{Role, Services, Tenant};

pub struct Site {
    pub root: PathBuf,
    pub services: Arc<Services>,
    pub totals: Arc<Totals>,
    public: Option<Arc<PathBuf>>,
    small_files: Arc<SmallFiles>,
    scratch: Arc<Path>,
    current: RwLock<Current>,
}

struct Current {
    config: Arc<Config>,
    accounts: HashMap<String, Arc<Account>>,
}

pub fn worker_count(config: &Config) -> usize {
    match config.server.workers {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        count => count,
    }
}

fn descriptor_limit() -> usize {
    rustix::process::getrlimit(rustix::process::Resource::Nofile)
        .current
        .map_or(1 << 30, |limit| limit.min(1 << 30) as usize)
}

impl Site {
    pub fn open(root: &Path, role: Role) -> Result<Self> {
        let root = root.canonicalize().with_context(|| format!("there is no site at {}", root.display()))?;
        let config = Config::load(&root)?;
        Ok(Self::new(root.join("state"), Some(root.join("public")), root, config, role))
    }

    /// A stand-in for programs that lie outside any site.
    pub fn standalone(state: PathBuf) -> Self {
        Self::new(state.clone(), None, state, Config::standalone(), Role::Command)
    }

    fn new(state: PathBuf, public: Option<PathBuf>, root: PathBuf, config: Config, role: Role) -> Self {
        Self {
            scratch: state.join("scratch").into(),
            services: Arc::new(Services::new(root.clone(), state, &config, role)),
            root,
            totals: Arc::new(Totals::new(worker_count(&config), descriptor_limit())),
            public: public.map(Arc::new),
            small_files: Arc::default(),
            current: RwLock::new(Current { config: Arc::new(config), accounts: HashMap::new() }),
        }
    }

    /// Cuts a new site off from the network, for programs that nobody has read.
    #[cfg(feature = "fuzzing")]
    pub fn disconnect(&mut self) {
        struct NoNames;
        impl crate::services::dns::Resolver for NoNames {
            fn name_of(&self, _: std::net::IpAddr) -> Option<String> {
                None
            }

            fn addresses_of(&self, _: &str) -> Vec<std::net::IpAddr> {
                Vec::new()
            }
        }
        Arc::get_mut(&mut self.services).expect("no account is in use yet").resolver = Arc::new(NoNames);
    }

    pub fn config(&self) -> Arc<Config> {
        self.current.read().config.clone()
    }

    /// Puts new settings into effect. Runs under way keep the old ones.
    pub fn reconfigure(&self, config: Config) {
        self.current.write().config = Arc::new(config);
    }

    pub fn homes(&self) -> PathBuf {
        self.root.join(&self.config().server.homes)
    }

    /// The account, if its home existed when it was first asked for under the current settings.
    pub fn account(&self, login: &str) -> Option<Arc<Account>> {
        let current = self.current.read();
        if let Some(account) =
            current.accounts.get(login).filter(|known| Arc::ptr_eq(&known.share.config, &current.config))
        {
            return Some(account.clone());
        }
        drop(current);
        let home = self.find_home(login).filter(|home| home.is_dir())?;
        Some(self.account_at(login, home))
    }

    pub fn tenant(&self, login: &str) -> Option<Arc<Tenant>> {
        self.account(login).map(|account| account.tenant.clone())
    }

    fn find_home(&self, login: &str) -> Option<PathBuf> {
        if !config::is_name(login) {
            return None;
        }
        let server = &self.config().server;
        if !server.system_users {
            return Some(self.homes().join(login));
        }
        users::find(login).filter(|user| user.is_customer(server.min_uid)).map(|user| user.home)
    }

    /// The account `login`, with its home at a given place.
    pub fn account_at(&self, login: &str, home: PathBuf) -> Arc<Account> {
        let mut current = self.current.write();
        let earlier = current.accounts.get(login).map(Arc::as_ref);
        let account = Arc::new(Account::new(self, &current.config, login, home, earlier));
        current.accounts.insert(login.to_owned(), account.clone());
        account
    }

    /// Every account, sorted by login.
    pub fn accounts(&self) -> Vec<Arc<Account>> {
        let mut logins: Vec<String> = if self.config().server.system_users {
            users::all().into_iter().map(|user| user.name).collect()
        } else {
            let entries = std::fs::read_dir(self.homes()).into_iter().flatten().flatten();
            entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
        };
        logins.sort();
        logins.iter().filter_map(|login| self.account(login)).collect()
    }

    /// The accounts that have been used since the server started.
    pub fn active_accounts(&self) -> Vec<Arc<Account>> {
        self.current.read().accounts.values().cloned().collect()
    }
}
