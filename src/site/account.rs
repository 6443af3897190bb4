//! An account, put together from what each lower layer knows of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::Site;
use super::owner::{self, Birth};
use crate::config::{Config, Settings};
use crate::home::{Home, HomeDir, Quota};
use crate::limits::Share;
use crate::services::{Tenant, mail};

/// It lasts as long as the settings do. Runs under way keep theirs.
pub struct Account {
    pub login: String,
    pub home: PathBuf,
    /// The site's folder of public scripts.
    pub public: Option<Arc<PathBuf>>,
    pub settings: Arc<Settings>,
    pub share: Arc<Share>,
    pub tenant: Arc<Tenant>,
    /// Tells this home from a later one of the same name.
    pub(super) born: Option<Birth>,
    /// When the home and the suspension were last looked at, in the site's milliseconds.
    pub(super) checked: AtomicU64,
}

impl Account {
    /// What the account is using carries over from its `earlier` self.
    pub(super) fn new(site: &Site, config: &Arc<Config>, login: &str, home: PathBuf, earlier: Option<&Self>) -> Self {
        let settings = config.settings(login).clone();
        let usage = earlier.map(|earlier| earlier.share.usage.clone()).unwrap_or_default();
        let share =
            Arc::new(Share { settings: settings.clone(), config: config.clone(), usage, totals: site.totals.clone() });
        let (services, own) = (site.services.clone(), login.to_owned());
        let kept_elsewhere = Box::new(move || mail::queue::stored_bytes(&services.state, &own));
        let quota = Arc::new(Quota { home: home.clone(), share: share.clone(), kept_elsewhere });
        let dir = HomeDir {
            path: home.clone(),
            share: share.clone(),
            quota,
            small_files: site.small_files.clone(),
            counter: Default::default(),
            scratch: site.scratch.clone(),
        };
        let tenant = Tenant {
            login: login.to_owned(),
            settings: settings.clone(),
            share: share.clone(),
            home: Arc::new(dir),
            services: site.services.clone(),
            host: config.host_of(login).map(Into::into),
            known_databases: Default::default(),
            inherits_until: 0.into(),
        };
        Self {
            born: owner::birth(&home),
            checked: site.milliseconds().into(),
            login: login.to_owned(),
            home,
            public: site.public.clone(),
            settings,
            share,
            tenant: Arc::new(tenant),
        }
    }

    pub fn open_home(&self) -> Home {
        Home::new(self.tenant.home.clone())
    }

    /// See [`Tenant::log`].
    pub fn log(&self, source: &str, entry: &str) {
        self.tenant.log(source, entry);
    }
}
