//! The certificates for HTTPS: one from the operator's files, and those that an authority issues for all other names.

mod certificate;
mod issued;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;
use parking_lot::RwLock;

pub use certificate::HTTP_2;

use self::certificate::{Certificate, Template};
use self::issued::Issued;
use crate::calendar;
use crate::config::TlsSettings;
use crate::services::acme::Authority;
use crate::services::state::notice;
use crate::site::Site;
use crate::text::escape;

const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Failures(Arc<AtomicU64>);

impl Failures {
    fn report(&self, message: impl ToString) {
        self.0.fetch_add(1, Relaxed);
        notice(escape::one_line(&message.to_string()));
    }

    pub fn count(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// A certificate, as the metrics show it.
pub struct Report {
    pub name: String,
    pub ends: Option<i64>,
    pub is_failing: bool,
}

#[derive(Default)]
pub struct Certificates {
    template: std::sync::OnceLock<Arc<Template>>,
    from_files: RwLock<Option<Arc<Certificate>>>,
    are_files_failing: AtomicBool,
    issued: RwLock<Option<Arc<Issued>>>,
    pub failures: Failures,
}

/// Fails if the files that the settings name could not be served.
pub fn check_files(root: &Path, settings: &TlsSettings) -> Result<()> {
    if !settings.is_on() {
        return Ok(());
    }
    Certificate::from_files(root, settings, &Template::default()).map(drop)
}

/// Whether a visitor who asks for `name` is served.
fn is_served(site: &Site, name: &str) -> bool {
    let config = site.config();
    let is_own = config.is_domain(name) || config.server.panel_host == name;
    let is_an_accounts = || config.owner_of(name).is_some_and(|login| site.account(login).is_some());
    // No authority issues for these.
    name.rsplit('.').next() != Some("localhost") && (is_own || is_an_accounts())
}

impl Certificates {
    /// Follows the site's settings. If its files cannot be used, the certificate from them stays as it was.
    pub fn configure(&self, site: &Site) -> Result<()> {
        let settings = &site.config().tls;
        if !settings.is_on() && self.template.get().is_none() {
            return Ok(());
        }
        let (template, mut issued) = (self.template.get_or_init(Arc::default), self.issued.write());
        issued.take_if(|issued| Some(&issued.authority.settings) != settings.acme.as_ref());
        if let Some(acme) = &settings.acme {
            let authority = || Authority::new(acme.clone(), &site.root, &site.services.state);
            let new = || Issued::new(authority(), template.clone(), self.failures.clone()).into();
            issued.get_or_insert_with(new).end_pauses();
        }
        drop(issued);
        let read = Certificate::from_files(&site.root, settings, template);
        self.are_files_failing.store(read.is_err(), Relaxed);
        let certificate = read?;
        if let Some((certificate, domain)) = certificate.as_ref().zip(site.config().server.domain.as_ref()) {
            let lacks = |name: &&String| settings.acme.is_none() && !certificate.covers(&name.replace('*', "a"));
            for name in [domain.clone(), format!("*.{domain}")].iter().filter(lacks) {
                notice(format_args!("the certificate in `tls.certificate` does not cover {name}"));
            }
        }
        *self.from_files.write() = certificate.map(Arc::new);
        Ok(())
    }

    pub fn reconfigure(&self, site: &Site) {
        if let Err(error) = self.configure(site) {
            self.failures.report(format_args!("the certificate stays as it was: {error:#}"));
        }
    }

    fn issued(&self) -> Option<Arc<Issued>> {
        self.issued.read().clone()
    }

    /// The certificate for the name that a handshake asks for. It may have to be ordered first.
    pub async fn choose(&self, site: &Site, name: Option<&str>) -> Option<Arc<Certificate>> {
        let from_files = self.from_files.read().clone();
        let (Some(issued), Some(name)) = (self.issued(), name.map(crate::config::hosts::canonical)) else {
            return from_files;
        };
        if from_files.as_ref().is_some_and(|certificate| certificate.serves(&name)) {
            return from_files;
        }
        issued.get(&name, || is_served(site, &name)).await.or(from_files)
    }

    pub fn answer_to_challenge(&self, token: &str) -> Option<String> {
        self.issued()?.authority.answer_to(token)
    }

    /// Renews certificates for as long as the server runs.
    pub async fn tend(&self, site: &Site) {
        let mut known = std::sync::Weak::new();
        loop {
            let has_expired = self.from_files.read().as_ref().is_some_and(|own| own.ends < calendar::now());
            if has_expired && !self.are_files_failing.swap(true, Relaxed) {
                self.failures.report("the certificate in `tls.certificate` has expired; replace it, and send SIGHUP");
            }
            if let Some(issued) = self.issued() {
                if !std::mem::replace(&mut known, Arc::downgrade(&issued)).ptr_eq(&known) {
                    let issued = issued.clone();
                    let _ = tokio::task::spawn_blocking(move || issued.read_all_stored()).await;
                }
                let from_files = self.from_files.read().clone();
                issued.renew(|name| is_served(site, name) && !from_files.as_ref().is_some_and(|own| own.serves(name)));
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    pub fn reports(&self) -> Vec<Report> {
        let (ends, is_failing) =
            (self.from_files.read().as_ref().map(|own| own.ends), self.are_files_failing.load(Relaxed));
        let own = (ends.is_some() || is_failing).then(|| Report { name: "tls.certificate".into(), ends, is_failing });
        own.into_iter().chain(self.issued().iter().flat_map(|issued| issued.reports())).collect()
    }
}
