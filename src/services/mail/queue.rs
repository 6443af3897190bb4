//! Messages on disk: waiting in `state/mail/queue/`, or at rest in `state/outbox/`.
//!
//! A file is named `LOGIN@ID`. In the queue, its first line is the envelope as JSON, and its modification time is
//! when the next attempt is due. A process locks a file while it tries to deliver it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde::{Deserialize, Serialize};

use super::transport::{self, Failure};
use crate::calendar;
use crate::limits::Resource;
use crate::services::{Services, Tenant, state};

const VERSION: u32 = 1;
const QUEUE: &str = "mail/queue";
const OUTBOX: &str = "outbox";
const GIVE_UP_AFTER: i64 = 4 * 86_400;
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Deserialize, Serialize)]
pub struct Envelope {
    version: u32,
    pub from: String,
    pub to: Vec<String>,
    /// Seconds since 1970.
    pub queued: i64,
}

/// Stores a new message durably. This blocks.
pub(super) fn add(tenant: &Tenant, from: String, to: Vec<String>, message: &[u8]) -> io::Result<()> {
    let envelope = Envelope { version: VERSION, from, to, queued: calendar::now() };
    let settings = &tenant.settings.mail;
    if settings.smtp.is_some() || settings.sendmail.is_some() {
        enqueue(tenant, &envelope, message)
    } else {
        put_in_outbox(tenant, &envelope, message, "eml")
    }
}

fn new_path(tenant: &Tenant, folder: &str, extension: &str) -> PathBuf {
    let name = format!("{}@{}-{:016x}.{extension}", tenant.login, calendar::now(), fastrand::u64(..));
    tenant.services.state.join(folder).join(name)
}

fn enqueue(tenant: &Tenant, envelope: &Envelope, message: &[u8]) -> io::Result<()> {
    write_queued(&new_path(tenant, QUEUE, "msg"), envelope, message)?;
    tenant.services.mail_queued.notify_one();
    Ok(())
}

fn write_queued(path: &Path, envelope: &Envelope, message: &[u8]) -> io::Result<()> {
    state::write_durably(path, &[&serde_json::to_vec(envelope)?, &b"\n"[..], message].concat())
}

fn put_in_outbox(tenant: &Tenant, envelope: &Envelope, message: &[u8], extension: &str) -> io::Result<()> {
    let head = format!("Return-Path: <{}>\r\nX-Envelope-To: {}\r\n", envelope.from, envelope.to.join(",\r\n "));
    state::write_durably(&new_path(tenant, OUTBOX, extension), &[head.as_bytes(), message].concat())
}

/// The login and the path of each message in a folder, by name.
fn files(state: &Path, folder: &str) -> Vec<(String, PathBuf)> {
    let entries = fs::read_dir(state.join(folder)).into_iter().flatten().flatten();
    let mut files: Vec<_> = entries
        .filter_map(|entry| Some((entry.file_name().to_str()?.split_once('@')?.0.to_owned(), entry.path())))
        .collect();
    files.sort();
    files
}

/// What the account's messages take on disk.
pub fn stored_bytes(state: &Path, owner: &str) -> u64 {
    let all = [QUEUE, OUTBOX].into_iter().flat_map(|folder| files(state, folder));
    all.filter(|(login, _)| login == owner).filter_map(|(_, path)| Some(fs::metadata(path).ok()?.len())).sum()
}

/// The same for every account that has any, in one pass.
pub fn stored_bytes_by_login(state: &Path) -> hashbrown::HashMap<String, u64> {
    let mut bytes = hashbrown::HashMap::new();
    for (login, path) in [QUEUE, OUTBOX].into_iter().flat_map(|folder| files(state, folder)) {
        *bytes.entry(login).or_insert(0_u64) += fs::metadata(path).map_or(0, |file| file.len());
    }
    bytes
}

fn read(mut file: &File) -> io::Result<(Envelope, Vec<u8>)> {
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    let message = bytes.split_off(memchr::memchr(b'\n', &bytes).map_or(0, |end| end + 1));
    let envelope: Envelope = serde_json::from_slice(&bytes)?;
    if envelope.version == VERSION {
        Ok((envelope, message))
    } else {
        Err(io::Error::other("it was queued by a newer ms2"))
    }
}

/// The login and the envelope of each message that waits.
pub fn waiting(services: &Services) -> Vec<(String, Envelope)> {
    files(&services.state, QUEUE)
        .into_iter()
        .filter_map(|(login, path)| Some((login, read(&File::open(path).ok()?).ok()?.0)))
        .collect()
}

/// Gives the account of a login.
pub trait FindTenant: Fn(&str) -> Option<Arc<Tenant>> {}

impl<F: Fn(&str) -> Option<Arc<Tenant>>> FindTenant for F {}

/// A server's endless round of the queue. No account waits for another's relay.
pub async fn work(services: &Services, find: impl FindTenant) {
    let (mut busy, mut rounds) = (BTreeSet::new(), FuturesUnordered::new());
    loop {
        for files in files(&services.state, QUEUE).chunk_by(|left, right| left.0 == right.0) {
            let login = &files[0].0;
            if !busy.contains(login)
                && files.iter().any(|(_, path)| is_due(path))
                && let Some(tenant) = find(login)
            {
                busy.insert(login.clone());
                let files = files.to_vec();
                rounds.push(async move {
                    attempt_each(&tenant, &files, false).await;
                    tenant
                });
            }
        }
        let mut next_look = pin!(tokio::time::timeout(LOOK_EVERY, services.mail_queued.notified()));
        loop {
            tokio::select! {
            Some(tenant) = rounds.next() => drop(busy.remove(&tenant.login)),
            _ = &mut next_look => break,
            }
        }
    }
}

fn is_due(path: &Path) -> bool {
    fs::metadata(path).and_then(|file| file.modified()).is_ok_and(|due| due <= SystemTime::now())
}

/// Tries the messages that are due or, with `all`, every one. Accounts go side by side, as they may use other relays.
pub async fn deliver(services: &Services, find: impl FindTenant, all: bool) {
    let files = files(&services.state, QUEUE);
    let one_account = async |files: &[(String, PathBuf)]| {
        if let Some(tenant) = find(&files[0].0) {
            attempt_each(&tenant, files, all).await;
        }
    };
    let accounts = futures_util::stream::iter(files.chunk_by(|left, right| left.0 == right.0));
    accounts.for_each_concurrent(None, one_account).await;
}

pub(super) async fn deliver_own(tenant: &Tenant) {
    let mut own = files(&tenant.services.state, QUEUE);
    own.retain(|(login, _)| *login == tenant.login);
    attempt_each(tenant, &own, false).await;
}

async fn attempt_each(tenant: &Tenant, files: &[(String, PathBuf)], all: bool) {
    for (_, path) in files {
        if (all || is_due(path))
            && let Err(error) = attempt(tenant, path).await
            && error.kind() != io::ErrorKind::NotFound
            && crate::fault::shortage(&error).is_none()
        {
            tenant.log("mail", &format!("error: a queued message cannot be handled: {error}"));
            let _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now() + Duration::from_secs(3_600)));
        }
    }
}

async fn attempt(tenant: &Tenant, path: &Path) -> io::Result<()> {
    let places = tenant.services.relays.places_for(tenant);
    let _place = places.acquire().await;
    let file = File::open(path)?;
    // As it was read, and as the transport sends it. If the account is at its limit, the next round tries again.
    let Ok(_memory) = tenant.share.claim(Resource::Memory, 2 * file.metadata()?.len() as usize) else { return Ok(()) };
    // With no links left, it was delivered or replaced between the opening and the locking.
    if file.try_lock().is_err() || file.metadata()?.nlink() == 0 {
        return Ok(());
    }
    let (envelope, message) = read(&file)?;
    let declined = transport::send(tenant, &envelope, &message).await;
    let age = calendar::now() - envelope.queued;
    let mut later = Envelope { to: Vec::new(), ..envelope.clone() };
    for alike in declined.chunk_by(|left, right| left.1 == right.1) {
        let to: Vec<String> = alike.iter().map(|(recipient, _)| recipient.clone()).collect();
        let names = to.join(", ");
        match &alike[0].1 {
            Failure::Deferred(why) if age < GIVE_UP_AFTER => {
                tenant.log("mail", &format!("warning: the message to {names} will be tried again: {why}"));
                later.to.extend(to);
            }
            Failure::Refused(why) | Failure::Deferred(why) => {
                put_in_outbox(tenant, &Envelope { to, ..envelope.clone() }, &message, "failed.eml")?;
                let entry = format!("error: the message to {names} has failed for good, and is kept in the outbox");
                tenant.log("mail", &format!("{entry}: {why}"));
            }
        }
    }
    if later.to.is_empty() {
        return fs::remove_file(path);
    }
    let due = SystemTime::now() + Duration::from_secs(age.clamp(1, 3_600) as u64);
    if later.to.len() == envelope.to.len() {
        return file.set_modified(due);
    }
    write_queued(path, &later, &message)?;
    File::open(path)?.set_modified(due)
}
