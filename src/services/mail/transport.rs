//! Handing one message to an SMTP relay or to a sendmail program.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;

use super::queue::Envelope;
use crate::config::Security;
use crate::services::Tenant;
use crate::text::{self, authority};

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

pub enum Failure {
    Deferred(String),
    Refused(String),
}

fn deferred(why: impl ToString) -> Failure {
    Failure::Deferred(why.to_string())
}

pub async fn send(tenant: &Tenant, envelope: &Envelope, message: &[u8]) -> Result<(), Failure> {
    let settings = &tenant.settings.mail;
    let attempt = async {
        match (&settings.smtp, &settings.sendmail) {
            (Some(relay), _) => by_smtp(tenant, relay, envelope, message).await,
            (None, Some(program)) => by_sendmail(&tenant.services.root.join(program), envelope, message).await,
            (None, None) => Err(Failure::Refused("no transport is set any more".into())),
        }
    };
    tokio::time::timeout(TIMEOUT, attempt)
        .await
        .unwrap_or_else(|_| Err(deferred("the transport did not answer in time")))
}

async fn by_smtp(tenant: &Tenant, relay: &str, envelope: &Envelope, message: &[u8]) -> Result<(), Failure> {
    let settings = &tenant.settings.mail;
    let usual_port = match settings.security {
        Security::StartTls => 587,
        Security::Tls => 465,
        Security::None => 25,
    };
    let (host, port) = authority::endpoint(relay, usual_port).unwrap_or((relay, usual_port));
    let parameters = || {
        let mut builder = TlsParameters::builder(host.to_owned());
        if let Some(file) = &settings.ca_file {
            let pem = std::fs::read(tenant.services.root.join(file))
                .map_err(|error| deferred(format!("`mail.ca_file`: {error}")))?;
            builder = builder.add_root_certificate(Certificate::from_pem(&pem).map_err(deferred)?);
        }
        builder.build().map_err(deferred)
    };
    let tls = match settings.security {
        Security::StartTls => Tls::Required(parameters()?),
        Security::Tls => Tls::Wrapper(parameters()?),
        Security::None => Tls::None,
    };
    let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host).port(port).tls(tls);
    if let Some(user) = &settings.user {
        builder = builder.credentials((user, settings.password.as_deref().unwrap_or_default()).into());
    }
    let transport: AsyncSmtpTransport<Tokio1Executor> =
        builder.hello_name(ClientId::Domain(super::domain(tenant))).build();

    let recipients = envelope.to.iter().filter_map(|address| address.parse().ok()).collect();
    let addressed = lettre::address::Envelope::new(envelope.from.parse().ok(), recipients).map_err(deferred)?;
    // lettre puts a line end of its own before the closing dot.
    transport.send_raw(&addressed, message.strip_suffix(b"\r\n").unwrap_or(message)).await.map(drop).map_err(|error| {
        // 53x is about our login, which the operator can put right.
        let is_about_login = error.status().is_some_and(|code| code.to_string().starts_with("53"));
        if error.is_permanent() && !is_about_login { Failure::Refused(error.to_string()) } else { deferred(error) }
    })
}

async fn by_sendmail(program: &Path, envelope: &Envelope, message: &[u8]) -> Result<(), Failure> {
    let mut command = tokio::process::Command::new(program);
    command
        .args(["-i", "-f", &envelope.from, "--"])
        .args(&envelope.to)
        .env_clear()
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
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
