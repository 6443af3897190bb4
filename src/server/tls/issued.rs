//! The certificates that an authority issues: when to order one, and what to serve meanwhile.

use std::sync::Arc;

use anyhow::{Context, Result};
use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};

use super::certificate::{Certificate, Template};
use super::{Failures, Report};
use crate::calendar::now;
use crate::services::acme::{self, Authority};
use crate::services::state::notice;

const ORDERS_AT_ONCE: usize = 4;
/// Four times as long after each further failure, which keeps within Let's Encrypt's five in an hour.
const FIRST_PAUSE: i64 = 15;
const LONGEST_PAUSE: i64 = 6 * 3_600;
const PAUSE_AT_RATE_LIMIT: i64 = 3_600;

pub struct Issued {
    pub authority: Authority,
    template: Arc<Template>,
    failures: Failures,
    names: Mutex<HashMap<String, Standing>>,
    orders: Semaphore,
}

#[derive(Default)]
struct Standing {
    certificate: Option<Arc<Certificate>>,
    /// Closed when the attempt that is under way ends.
    attempt: Option<watch::Receiver<()>>,
    /// In a row.
    failures: u32,
    paused_until: i64,
}

/// With a third of its life left.
fn is_due(certificate: &Certificate) -> bool {
    now() >= certificate.ends - (certificate.ends - certificate.begins) / 3
}

fn pause_after(failures: u32) -> i64 {
    FIRST_PAUSE.saturating_mul(4_i64.saturating_pow(failures.saturating_sub(1))).min(LONGEST_PAUSE)
}

impl Issued {
    pub fn new(authority: Authority, template: Arc<Template>, failures: Failures) -> Self {
        Self { authority, template, failures, names: Mutex::default(), orders: Semaphore::new(ORDERS_AT_ONCE) }
    }

    /// Waits for an order if there is no valid certificate, and `is_served` says that the name is ours.
    pub async fn get(self: &Arc<Self>, name: &str, is_served: impl FnOnce() -> bool) -> Option<Arc<Certificate>> {
        let held = || self.names.lock().get(name)?.certificate.clone();
        if let Some(valid) = held().filter(|certificate| certificate.ends > now()) {
            return Some(valid);
        }
        if is_served()
            && let Some(mut attempt) = self.attempt(name)
        {
            let _ = attempt.changed().await;
        }
        held()
    }

    /// Joins the attempt for `name`, or starts one unless it must pause.
    fn attempt(self: &Arc<Self>, name: &str) -> Option<watch::Receiver<()>> {
        let mut names = self.names.lock();
        let standing = names.entry_ref(name).or_default();
        if standing.attempt.is_none() && now() >= standing.paused_until {
            let (under_way, watcher) = watch::channel(());
            let (issued, name) = (self.clone(), name.to_owned());
            standing.attempt = Some(watcher);
            tokio::spawn(async move {
                let outcome = issued.obtain(&name).await;
                issued.conclude(&name, outcome);
                drop(under_way);
            });
        }
        standing.attempt.clone()
    }

    fn read_stored(&self, name: &str) -> Option<Arc<Certificate>> {
        let file = self.authority.file_of(name);
        let read =
            || std::fs::read(&file).map_err(Into::into).and_then(|pem| Certificate::parse(&pem, &pem, &self.template));
        let stored =
            file.exists().then(read)?.inspect_err(|error| notice(format_args!("{}: {error:#}", file.display())));
        let certificate = Arc::new(stored.ok()?);
        let mut names = self.names.lock();
        let held = &mut names.entry_ref(name).or_default().certificate;
        held.take_if(|held| held.ends < certificate.ends);
        Some(held.get_or_insert(certificate).clone())
    }

    /// This blocks.
    pub fn read_all_stored(&self) {
        self.authority.stored_names().iter().for_each(|name| drop(self.read_stored(name)));
    }

    async fn obtain(&self, name: &str) -> Result<()> {
        // It may not have been read yet, or come from the server before this one.
        if self.read_stored(name).is_some_and(|stored| !is_due(&stored)) {
            return Ok(());
        }
        let _place = self.orders.acquire().await;
        let pem = self.authority.order(name).await?;
        let certificate = Certificate::parse(pem.as_bytes(), pem.as_bytes(), &self.template)?;
        anyhow::ensure!(certificate.covers(name), "the authority has sent a certificate for another name");
        let is_due_at_once = is_due(&certificate);
        self.names.lock().entry_ref(name).or_default().certificate = Some(certificate.into());
        notice(format_args!("got a certificate for {name}"));
        acme::store(self.authority.file_of(name), pem.into())
            .await
            .context("it is in use, but only until a restart")?;
        anyhow::ensure!(!is_due_at_once, "it is due for renewal already; is this machine's clock right?");
        Ok(())
    }

    fn conclude(&self, name: &str, outcome: Result<()>) {
        let mut names = self.names.lock();
        let standing = names.entry_ref(name).or_default();
        standing.attempt = None;
        let Err(error) = outcome else { return standing.failures = 0 };
        standing.failures += 1;
        let pause =
            pause_after(standing.failures).max(if acme::is_rate_limit(&error) { PAUSE_AT_RATE_LIMIT } else { 0 });
        standing.paused_until = now() + pause;
        drop(names);
        self.failures.report(format_args!(
            "no new certificate for {name}: {error:#}. The next try is in {pause} s, or after SIGHUP"
        ));
    }

    /// Renews what is due and still `is_wanted`, and deletes the rest once it has expired.
    pub fn renew(self: &Arc<Self>, is_wanted: impl Fn(&str) -> bool) {
        let needs_care = |standing: &Standing| {
            standing.attempt.is_none()
                && now() >= standing.paused_until
                && standing.certificate.as_deref().is_none_or(is_due)
        };
        let due: Vec<_> = (self.names.lock().iter().filter(|(_, standing)| needs_care(standing)))
            .map(|(name, standing)| (name.clone(), standing.certificate.as_ref().map(|held| held.ends)))
            .collect();
        for (name, ends) in due {
            if is_wanted(&name) {
                self.attempt(&name);
            } else if ends.is_none_or(|ends| ends < now()) {
                self.names.lock().remove(&name);
                let _ = std::fs::remove_file(self.authority.file_of(&name));
            }
        }
    }

    /// The operator may have put the cause right.
    pub fn end_pauses(&self) {
        self.names.lock().values_mut().for_each(|standing| standing.paused_until = 0);
    }

    pub fn reports(&self) -> Vec<Report> {
        let report = |(name, standing): (&String, &Standing)| Report {
            name: name.clone(),
            ends: standing.certificate.as_ref().map(|certificate| certificate.ends),
            is_failing: standing.failures > 0,
        };
        self.names.lock().iter().map(report).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_tried_five_times_in_its_first_hour_and_then_rarely() {
        let tries = (1..).scan(0, |time, failures| Some(std::mem::replace(time, *time + pause_after(failures))));
        assert_eq!(tries.take_while(|time| *time < 3_600).count(), 5);
        assert_eq!(pause_after(u32::MAX), LONGEST_PAUSE);
    }
}
