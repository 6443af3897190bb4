//! What lets a member into the panel.
//!
//! It lies in `.panel-1/LOGIN/` among the homes, where all nodes see it and no script does. Only hashes are stored.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use icu_normalizer::ComposingNormalizerBorrowed;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::life::Registrar;
use super::{Site, owner};
use crate::calendar;
use crate::services::state;
use crate::text::escape::hex;

const VERSION: u32 = 1;
const FOLDER: &str = ".panel-1";
pub(super) const FILE: &str = "credentials.json";
const HISTORY: &str = "history";

const DAY: i64 = 86_400;
pub const INVITATION_DAYS: i64 = 7;
pub const SESSION_SECONDS: i64 = 14 * DAY;
/// A new session ends the oldest.
const MOST_SESSIONS: usize = 20;
pub const SHORTEST_PASSWORD: usize = 8;
pub const LONGEST_PASSWORD: usize = 256;
/// What making or checking a hash takes.
pub const HASHING_BYTES: usize = argon2::Params::DEFAULT_M_COST as usize * 1_024;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Credentials {
    version: u32,
    /// Of the home, and of the folder that holds this. If only the first has changed, the login has a new owner; if
    /// both have, the site was copied.
    births: Option<[owner::Birth; 2]>,
    /// Stays with the account whatever its login, which may pass to somebody else. It is no secret.
    pub id: Option<String>,
    pub password: Option<String>,
    invitation: Option<Token>,
    sessions: Vec<Token>,
    pub programs: Vec<ProgramPassword>,
}

#[derive(Clone, Deserialize, Serialize)]
struct Token {
    digest: String,
    expires: i64,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct ProgramPassword {
    pub name: String,
    pub made: i64,
    digest: String,
}

/// It is too long to guess, so a fast hash protects it well enough.
pub fn new_secret() -> io::Result<String> {
    let mut random = [0; 16];
    getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(hex(&random))
}

fn digest(secret: &str) -> String {
    hex(&Sha256::digest(secret))
}

/// Keyboards differ in how they spell an accent.
fn composed(password: &str) -> Vec<u8> {
    ComposingNormalizerBorrowed::new_nfc().normalize(password).into_owned().into_bytes()
}

/// This blocks.
pub fn hash_password(password: &str) -> Result<String> {
    let hash = Argon2::default().hash_password(&composed(password));
    hash.map(|hash| hash.to_string()).map_err(|error| anyhow!("cannot hash the password: {error}"))
}

/// This blocks. A hash that came in a backup may ask for no more work than ours do.
pub fn is_password(password: &str, hash: &str) -> bool {
    use argon2::Params;
    let is_usual = |asked: Params| asked.m_cost() <= Params::DEFAULT_M_COST && asked.t_cost() <= Params::DEFAULT_T_COST;
    PasswordHash::new(hash).is_ok_and(|hash| {
        Params::try_from(&hash).is_ok_and(is_usual)
            && Argon2::default().verify_password(&composed(password), &hash).is_ok()
    })
}

impl Token {
    fn new(secret: &str, seconds: i64) -> Self {
        Self { digest: digest(secret), expires: calendar::now() + seconds }
    }

    fn fits(&self, secret: &str) -> bool {
        self.digest == digest(secret) && calendar::now() < self.expires
    }
}

impl Credentials {
    pub(super) fn parse(bytes: &[u8]) -> io::Result<Self> {
        let parsed: Self = serde_json::from_slice(bytes)?;
        if parsed.version == VERSION { Ok(parsed) } else { Err(io::Error::other("a newer ms2 wrote the credentials")) }
    }

    /// For a member who has lost the password, or the account: nothing from before works any more.
    pub fn start_afresh(&mut self, hash: String) {
        *self = Self { id: self.id.take(), password: Some(hash), ..Self::default() };
    }

    /// Only the passwords. A session that has ended since, or an invitation that was used, must not come back.
    pub(super) fn lasting(self) -> Self {
        Self { version: VERSION, id: self.id, password: self.password, programs: self.programs, ..Self::default() }
    }

    /// Takes the place of any earlier invitation.
    pub fn invite(&mut self, secret: &str) {
        self.invitation = Some(Token::new(secret, INVITATION_DAYS * DAY));
    }

    pub fn is_invitation(&self, secret: &str) -> bool {
        self.invitation.as_ref().is_some_and(|invitation| invitation.fits(secret))
    }

    pub fn begin_session(&mut self, secret: &str) {
        self.sessions.insert(0, Token::new(secret, SESSION_SECONDS));
        self.sessions.truncate(MOST_SESSIONS);
    }

    pub fn is_session(&self, secret: &str) -> bool {
        self.password.is_some() && self.sessions.iter().any(|session| session.fits(secret))
    }

    pub fn end_session(&mut self, secret: &str) {
        self.sessions.retain(|session| !session.fits(secret));
    }

    /// Ends any invitation too, since that is a way in.
    pub fn end_all_sessions(&mut self) {
        self.sessions.clear();
        self.invitation = None;
    }

    pub fn add_program(&mut self, name: &str, secret: &str) {
        self.programs.push(ProgramPassword { name: name.into(), made: calendar::now(), digest: digest(secret) });
    }

    pub fn is_programs(&self, secret: &str) -> bool {
        let digest = digest(secret);
        self.password.is_some() && self.programs.iter().any(|program| program.digest == digest)
    }
}

/// What the panel keeps for one login.
pub struct Locker {
    pub(super) folder: PathBuf,
    home: PathBuf,
}

impl Site {
    pub fn locker(&self, login: &str, home: &Path) -> Locker {
        Locker { folder: self.locker_folder(login), home: home.into() }
    }

    pub(super) fn locker_folder(&self, login: &str) -> PathBuf {
        self.homes().join(FOLDER).join(login)
    }
}

impl Locker {
    /// The folder for earlier versions of files.
    pub fn history(&self) -> PathBuf {
        self.folder.join(HISTORY)
    }

    fn births(&self) -> Option<[owner::Birth; 2]> {
        Some([owner::birth(&self.home)?, owner::birth(&self.folder)?])
    }

    fn stored(&self) -> io::Result<Option<Credentials>> {
        match fs::read(self.folder.join(FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            bytes => Credentials::parse(&bytes?).map(Some),
        }
    }

    fn is_for_this_home(&self, stored: &Credentials) -> bool {
        stored.births.zip(self.births()).is_none_or(|(then, now)| then[0] == now[0] || then[1] != now[1])
    }

    pub fn read(&self) -> io::Result<Credentials> {
        Ok(self.stored()?.filter(|stored| self.is_for_this_home(stored)).unwrap_or_default())
    }

    /// One change at a time, on all nodes. This blocks.
    pub fn change<T>(&self, change: impl FnOnce(&mut Credentials) -> T) -> io::Result<T> {
        state::create_private_dir(&self.folder)?;
        let lock = File::create(self.folder.join("lock"))?;
        lock.lock()?;
        let own = self.stored()?.filter(|stored| self.is_for_this_home(stored));
        if own.is_none() && self.history().exists() {
            state::delete_tree(&self.history())?;
        }
        let mut credentials = own.unwrap_or_default();
        let outcome = change(&mut credentials);
        if credentials.id.is_none() {
            credentials.id = Some(new_secret()?);
        }
        (credentials.version, credentials.births) = (VERSION, self.births());
        state::write_privately(&self.folder.join(FILE), &serde_json::to_vec(&credentials)?).map(|()| outcome)
    }

    /// After the site has been copied, notes the new times of birth, so that a later change of owner shows.
    pub(super) fn settle(&self) -> io::Result<()> {
        let births = self.births();
        let is_stale =
            |stored: Credentials| births.is_some() && stored.births != births && self.is_for_this_home(&stored);
        if self.stored()?.is_some_and(is_stale) { self.change(|_| ()) } else { Ok(()) }
    }
}

impl Registrar<'_> {
    /// Like [`Locker::change`], for a command, which may be root's.
    pub fn change_credentials(&self, login: &str, home: &Path, change: impl FnOnce(&mut Credentials)) -> Result<()> {
        let (site, all) = (self.site, self.site.homes().join(FOLDER));
        self.make_folder(&site.homes())?;
        if !all.exists() {
            let (uid, gid) = site.server_user()?.unzip();
            state::create_private_dir(&all)
                .and_then(|()| std::os::unix::fs::lchown(&all, uid, gid))
                .with_context(|| format!("cannot create {}", all.display()))?;
        }
        let locker = site.locker(login, home);
        site.as_server(|| Ok(locker.change(change)?))
            .with_context(|| format!("cannot change {}", locker.folder.join(FILE).display()))
    }

    /// Gives the path of a link that lets its holder choose the account's password.
    pub fn invite(&self, login: &str) -> Result<String> {
        let secret = new_secret()?;
        self.change_credentials(login, &self.home_of(login)?, |credentials| credentials.invite(&secret))?;
        Ok(format!("/invite/{login}/{secret}"))
    }
}
