//! A site: its folders, its settings, and the accounts found in it.

mod account;
pub mod activity;
pub mod backup;
mod belongings;
pub mod credentials;
pub mod life;
mod owner;
mod settings_file;
pub mod users;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hashbrown::HashMap;
use parking_lot::RwLock;

pub use account::Account;

use crate::config::{self, Config};
use crate::home::SmallFiles;
use crate::limits::{Standing, Totals};
use crate::services::state::{Scratch, notice};
use crate::services::{Role, Services, Tenant};

/// How long an account is taken to be as it was. It may be changed by hand, or on another node.
pub const TRUSTED_FOR: Duration = Duration::from_millis(200);

pub struct Site {
    pub root: PathBuf,
    pub services: Arc<Services>,
    pub totals: Arc<Totals>,
    public: Option<Arc<PathBuf>>,
    small_files: Arc<SmallFiles>,
    scratch: Arc<Path>,
    current: RwLock<Current>,
    opened: Instant,
    /// Whether this process is the user that may write under `state/`.
    pub keeps_state: AtomicBool,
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
            scratch: state.join(Scratch::FOLDER).into(),
            services: Arc::new(Services::new(root.clone(), state, &config, role)),
            root,
            totals: Arc::new(Totals::new(worker_count(&config), descriptor_limit())),
            public: public.map(Arc::new),
            small_files: Arc::default(),
            opened: Instant::now(),
            keeps_state: false.into(),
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

    fn milliseconds(&self) -> u64 {
        self.opened.elapsed().as_millis() as u64
    }

    /// The account, if it has a home. It may be suspended.
    pub fn account(&self, login: &str) -> Option<Arc<Account>> {
        let (known, is_current) = {
            let current = self.current.read();
            let known = current.accounts.get(login).cloned();
            let is_current = known.as_ref().is_some_and(|known| Arc::ptr_eq(&known.share.config, &current.config));
            (known, is_current)
        };
        if let Some(known) = known.filter(|known| self.is_still_there(known) && is_current) {
            return Some(known);
        }
        let home = self.find_home(login).filter(|home| home.is_dir())?;
        Some(self.account_at(login, home))
    }

    /// Brings the account's standing up to date, and forgets one that has gone.
    pub fn is_still_there(&self, account: &Arc<Account>) -> bool {
        let (now, checked) = (self.milliseconds(), account.checked.load(Relaxed));
        if now.saturating_sub(checked) >= TRUSTED_FOR.as_millis() as u64 && account.share.standing() != Standing::Gone {
            account.checked.store(now, Relaxed);
            self.look_again(account);
        }
        account.share.standing() != Standing::Gone
    }

    /// Does `work`, and meanwhile keeps the standing of the accounts in use up to date. A process that runs a script
    /// outside a server needs this, or the script would go on under a login that may be somebody else's by then.
    pub fn watch_during<T>(&self, work: impl FnOnce() -> T) -> T {
        std::thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            scope.spawn(move || {
                while ended.recv_timeout(TRUSTED_FOR) == Err(RecvTimeoutError::Timeout) {
                    self.active_accounts().iter().for_each(|account| _ = self.is_still_there(account));
                }
            });
            work()
        })
    }

    fn look_again(&self, account: &Account) {
        let is_gone = match std::fs::metadata(&account.home) {
            Ok(home) => home.created().ok() != account.born,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        };
        account.share.set_standing(if is_gone { Standing::Gone } else { self.standing_of(&account.login) });
        if is_gone {
            let mut current = self.current.write();
            if current.accounts.get(&account.login).is_some_and(|known| known.share.standing() == Standing::Gone) {
                current.accounts.remove(&account.login);
            }
        }
    }

    fn standing_of(&self, login: &str) -> Standing {
        if self.suspension(login).exists() { Standing::Suspended } else { Standing::Open }
    }

    /// A file that is there while the account is suspended. It lies with the homes, which all nodes share.
    fn suspension(&self, login: &str) -> PathBuf {
        self.homes().join(".suspended").join(login)
    }

    /// Makes sure that the account has nothing of an earlier owner of its login.
    pub fn settle(&self, account: &Account) {
        if self.keeps_state.load(Relaxed) {
            owner::settle(account);
            if let Err(error) = self.locker(&account.login, &account.home).settle() {
                notice(format_args!("cannot use the credentials of {}: {error}", account.login));
            }
        }
    }

    /// For delivering mail, which waits while an account is suspended.
    pub fn tenant(&self, login: &str) -> Option<Arc<Tenant>> {
        self.account(login).filter(|account| account.share.check_open().is_ok()).map(|account| account.tenant.clone())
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
        let earlier =
            current.accounts.get(login).map(Arc::as_ref).filter(|earlier| earlier.share.standing() != Standing::Gone);
        let account = Arc::new(Account::new(self, &current.config, login, home, earlier));
        current.accounts.insert(login.to_owned(), account.clone());
        drop(current);
        account.share.set_standing(self.standing_of(login));
        self.settle(&account);
        account
    }

    /// Every account, sorted by login.
    pub fn accounts(&self) -> Vec<Arc<Account>> {
        self.logins().iter().filter_map(|login| self.account(login)).collect()
    }

    /// Like [`Self::accounts`], for those who must not take homes that they cannot list for no accounts at all.
    pub fn all_accounts(&self) -> Result<Vec<Arc<Account>>> {
        match std::fs::read_dir(self.homes()) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound && !self.config().server.system_users => {
                let user = nix::unistd::User::from_uid(nix::unistd::geteuid()).ok().flatten();
                let user = user.map_or_else(|| "this user".into(), |user| user.name);
                Err(error).with_context(|| format!("{user} cannot read {}", self.homes().display()))
            }
            _ => Ok(self.accounts()),
        }
    }

    /// The names that may be accounts, sorted.
    pub fn logins(&self) -> Vec<String> {
        let mut logins: Vec<String> = if self.config().server.system_users {
            users::all().into_iter().map(|user| user.name).collect()
        } else {
            let entries = std::fs::read_dir(self.homes()).into_iter().flatten().flatten();
            entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
        };
        logins.sort();
        logins
    }

    /// The accounts that have been used since the server started.
    pub fn active_accounts(&self) -> Vec<Arc<Account>> {
        self.current.read().accounts.values().cloned().collect()
    }
}
