//! Who is asking: passwords, and the cookie of a session.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD_INDIFFERENT;
use hashbrown::HashMap;
use http::HeaderValue;
use http::header::{AUTHORIZATION, COOKIE, SET_COOKIE};
use http::request::Parts;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;

use super::guesses::Guesses;
use crate::cgi::{Peer, Reply};
use crate::fault::{self, Fault, FaultKind};
use crate::services::state;
use crate::site::credentials::{self, Credentials, HASHING_BYTES, SESSION_SECONDS};
use crate::site::{Account, Site};
use crate::text::encoding;

/// An account's other requests wait their turn.
const REQUESTS_AT_ONCE: usize = 16;

pub struct Door {
    pub site: Arc<Site>,
    guesses: Guesses,
    /// Makes the marks by which a wrong password is known again.
    marker: RandomState,
    queues: Mutex<HashMap<String, Arc<Queues>>>,
}

/// What one account's requests to the panel share.
pub struct Queues {
    pub places: Arc<Semaphore>,
    /// Held from looking at a file until it has been changed.
    pub changing: tokio::sync::Mutex<()>,
    /// One hash at a time, so that guessers leave the account a thread, and cannot outrun their count.
    hashing: tokio::sync::Mutex<()>,
    /// A digest of the salted hash and of the password that fitted it last. WebDAV sends that with every request.
    verified: Mutex<Option<[u8; 32]>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accepting {
    OwnPassword,
    AnyPassword,
}

/// The detail names a path of the server's, so only the operator gets it.
fn unusable(account: &Account, error: &std::io::Error) -> Fault {
    fault::shortage(error).unwrap_or_else(|| {
        state::notice(format_args!("cannot use the credentials of {}: {error}", account.login));
        Fault::script("the server cannot use this account's credentials").hint("the operator has been told why")
    })
}

pub fn credentials_of(site: &Site, account: &Account) -> Result<Credentials, Fault> {
    site.locker(&account.login, &account.home).read().map_err(|error| unusable(account, &error))
}

pub async fn change_credentials<T: Send>(
    site: &Site,
    account: &Account,
    change: impl FnOnce(&mut Credentials) -> T + Send,
) -> Result<T, Fault> {
    let locker = site.locker(&account.login, &account.home);
    let offload = account.share.offload().await;
    // It may have been renamed or removed during the wait.
    account.share.check_open()?;
    offload.run(|| locker.change(change)).map_err(|error| unusable(account, &error))
}

pub fn new_secret() -> Result<String, Fault> {
    credentials::new_secret().map_err(|error| Fault::script(format!("the server has no random numbers: {error}")))
}

pub async fn hash(account: &Account, password: &str) -> Result<String, Fault> {
    let hash = account.share.blocking_with(HASHING_BYTES, || credentials::hash_password(password)).await?;
    hash.map_err(|error| Fault::script(error.to_string()))
}

impl Door {
    pub fn new(site: Arc<Site>) -> Self {
        Self { site, guesses: Guesses::default(), marker: RandomState::new(), queues: Mutex::default() }
    }

    pub fn queues(&self, account: &Account) -> Arc<Queues> {
        let new = || Queues {
            places: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            changing: tokio::sync::Mutex::default(),
            hashing: tokio::sync::Mutex::default(),
            verified: Mutex::default(),
        };
        self.queues.lock().entry_ref(&account.login).or_insert_with(|| Arc::new(new())).clone()
    }

    /// Phones like to begin with a capital.
    pub fn login_meant_by(&self, typed: &str) -> String {
        if self.site.account(typed).is_some() { typed.to_owned() } else { typed.to_ascii_lowercase() }
    }

    /// The account and the hash of its own password, if this password opens it.
    pub async fn check_password(
        &self,
        login: &str,
        password: &str,
        accepting: Accepting,
        peer: &Peer,
    ) -> Result<Option<(Arc<Account>, String)>, Fault> {
        let address = peer.visitor.ip();
        let may_guess = || self.guesses.check(address, login, Instant::now());
        // With the hash in it, a mark lapses when the account's password changes.
        let mark =
            |hash: &str| (accepting == Accepting::AnyPassword).then(|| self.marker.hash_one((login, hash, password)));
        let is_repeat =
            |hash: &str| mark(hash).is_some_and(|mark| self.guesses.has_counted(address, login, mark, Instant::now()));
        let wrong = |hash: &str| {
            if !is_repeat(hash) {
                self.guesses.count_wrong(address, login, mark(hash), Instant::now());
            }
            Ok(None)
        };
        may_guess()?;
        let Some(account) = self.site.account(login) else { return wrong("") };
        account.share.check_open()?;
        let stored = credentials_of(&self.site, &account)?;
        let Some(hash) = stored.password.clone() else { return wrong("") };
        if accepting == Accepting::AnyPassword && stored.is_programs(password) {
            return Ok(Some((account, hash)));
        }
        let (queues, digest) = (self.queues(&account), Some(Sha256::digest(format!("{hash} {password}")).into()));
        // Comparing before the queue would let a guesser try any number at once, and keep the one that came back.
        let _one_at_a_time = queues.hashing.lock().await;
        may_guess()?;
        if *queues.verified.lock() != digest {
            let is_right = || credentials::is_password(password, &hash);
            // A repeat is not counted, so it must not cost a hash.
            if is_repeat(&hash) || !account.share.blocking_with(HASHING_BYTES, is_right).await? {
                return wrong(&hash);
            }
            *queues.verified.lock() = digest;
        }
        Ok(Some((account, hash)))
    }

    /// The account that a Basic login opens.
    pub async fn check_basic(&self, head: &Parts, peer: &Peer) -> Result<Option<Arc<Account>>, Fault> {
        let Some(pair) = basic_login(head) else { return Ok(None) };
        let Some((login, password)) = pair.split_once(':').filter(|(login, _)| !login.is_empty()) else {
            return Ok(None);
        };
        // Windows puts a domain, or the computer's name, before the login.
        let login = self.login_meant_by(login.rsplit('\\').next().unwrap_or(login));
        Ok(self.check_password(&login, password, Accepting::AnyPassword, peer).await?.map(|(account, _)| account))
    }

    /// The account that the request's cookie opens, and the session's secret.
    pub fn check_session(&self, head: &Parts, peer: &Peer) -> Result<Option<(Arc<Account>, String)>, Fault> {
        let Some((login, secret)) = cookie(head, peer).and_then(|value| value.split_once(':')) else { return Ok(None) };
        let Some(account) = self.site.account(login) else { return Ok(None) };
        if !credentials_of(&self.site, &account)?.is_session(secret) {
            return Ok(None);
        }
        account.share.check_open().map(|()| Some((account, secret.to_owned())))
    }
}

fn basic_login(head: &Parts) -> Option<String> {
    let (scheme, encoded) = head.headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    let decoded = STANDARD_NO_PAD_INDIFFERENT.decode(encoded.trim()).ok()?;
    scheme.eq_ignore_ascii_case("basic").then(|| encoding::decode_value(&decoded).into_owned())
}

/// A browser lets no other host set a cookie with this prefix, but takes it only over HTTPS.
fn cookie_name(peer: &Peer) -> &'static str {
    if peer.https { "__Host-ms2-panel" } else { "ms2-panel" }
}

/// Of two, one was planted by a sibling host, and nothing says which.
fn cookie<'a>(head: &'a Parts, peer: &Peer) -> Option<&'a str> {
    let pairs = head.headers.get_all(COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let mut values = pairs.filter_map(|pair| {
        std::str::from_utf8(pair).ok()?.trim_start_matches(' ').strip_prefix(cookie_name(peer))?.strip_prefix('=')
    });
    values.next().filter(|_| values.next().is_none())
}

/// `session` is the login and the secret. With none, the cookie is deleted.
pub fn set_cookie(mut reply: Reply, session: Option<(&str, &str)>, peer: &Peer) -> Result<Reply, Fault> {
    let (value, age) =
        session.map_or((String::new(), 0), |(login, secret)| (format!("{login}:{secret}"), SESSION_SECONDS));
    let secure = if peer.https { "; Secure" } else { "" };
    let line = format!("{}={value}; Path=/; Max-Age={age}; HttpOnly; SameSite=Lax{secure}", cookie_name(peer));
    let line = HeaderValue::try_from(line).map_err(|_| Fault::new(FaultKind::BadRequest, "that is not a login"))?;
    reply.headers_mut().insert(SET_COOKIE, line);
    Ok(reply)
}
