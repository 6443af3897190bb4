//! Handing one message to an SMTP relay or to a sendmail program.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;

use super::queue::Envelope;
use super::smtp;
use crate::services::Tenant;
use crate::text;

/// lettre's own timeout covers only the connecting.
const TIMEOUT: Duration = Duration::from_secs(120);
/// The exit codes of sendmail for bad data, an unknown user and an unknown host.
const FINAL_EXITS: [i32; 3] = [65, 67, 68];

/// Messages that are handed to one relay at once.
const MOST_AT_ONCE: usize = 8;

/// The places at each relay or program that the settings name.
#[derive(Default)]
pub struct Relays(Mutex<HashMap<Relay, Arc<Semaphore>>>);

/// The address and the user, or the program.
type Relay = (Option<String>, Option<String>, Option<PathBuf>);

impl Relays {
    pub(super) fn places_for(&self, tenant: &Tenant) -> Arc<Semaphore> {
        let mail = &tenant.settings.mail;
        let relay = (mail.smtp.clone(), mail.user.clone(), mail.sendmail.clone());
        self.0.lock().entry(relay).or_insert_with(|| Arc::new(Semaphore::new(MOST_AT_ONCE))).clone()
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum Failure {
    Deferred(String),
    Refused(String),
}

pub fn deferred(why: impl ToString) -> Failure {
    Failure::Deferred(why.to_string())
}

/// Recipients who did not get the message, and why.
pub type Declined = Vec<(String, Failure)>;

pub enum Outcome {
    AllBut(Declined),
    /// Nobody got it, and any one recipient may be the cause.
    Failed(Failure),
}

impl Outcome {
    pub fn none_of(recipients: &[String], failure: &Failure) -> Self {
        Self::AllBut(recipients.iter().map(|recipient| (recipient.clone(), failure.clone())).collect())
    }
}

/// No recipient's trouble keeps the message from another.
pub async fn send(tenant: &Tenant, envelope: &Envelope, message: &[u8]) -> Declined {
    match attempt(tenant, &envelope.from, &envelope.to, message).await {
        Outcome::AllBut(declined) => return declined,
        Outcome::Failed(failure) if envelope.to.len() == 1 => return vec![(envelope.to[0].clone(), failure)],
        Outcome::Failed(_) => {}
    }
    let mut declined = Vec::new();
    for recipient in &envelope.to {
        match attempt(tenant, &envelope.from, std::slice::from_ref(recipient), message).await {
            Outcome::AllBut(one) => declined.extend(one),
            Outcome::Failed(failure) => declined.push((recipient.clone(), failure)),
        }
    }
    declined
}

async fn attempt(tenant: &Tenant, from: &str, to: &[String], message: &[u8]) -> Outcome {
    let settings = &tenant.settings.mail;
    let attempt = async {
        match (&settings.smtp, &settings.sendmail) {
            (Some(relay), _) => smtp::send(tenant, relay, from, to, message).await,
            (None, Some(program)) => by_sendmail(&tenant.services.root.join(program), from, to, message)
                .await
                .map_or_else(Outcome::Failed, |()| Outcome::AllBut(Vec::new())),
            (None, None) => Outcome::none_of(to, &Failure::Refused("no transport is set any more".into())),
        }
    };
    tokio::time::timeout(TIMEOUT, attempt)
        .await
        .unwrap_or_else(|_| Outcome::none_of(to, &deferred("the transport did not answer in time")))
}

async fn by_sendmail(program: &Path, from: &str, to: &[String], message: &[u8]) -> Result<(), Failure> {
    let mut command = tokio::process::Command::new(program);
    command.args(["-i", "-f", from, "--"]).args(to).env_clear().env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
    let started = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true).spawn();
    let mut child = started.map_err(|error| deferred(format!("cannot run `mail.sendmail`: {error}")))?;
    let mut local_form = Vec::new();
    text::push_with_lf(&mut local_form, message);
    let written = match child.stdin.take() {
        Some(mut input) => input.write_all(&local_form).await,
        None => Ok(()),
    };
    match child.wait().await.map_err(deferred)? {
        status if status.success() => written.map_err(deferred),
        status if status.code().is_some_and(|code| FINAL_EXITS.contains(&code)) => {
            Err(Failure::Refused(format!("sendmail: {status}")))
        }
        status => Err(deferred(format!("sendmail: {status}"))),
    }
}
