//! Adding, suspending, renaming and removing accounts, while a server runs.
//!
//! A renaming or a removal is noted in `state/change.json` first, and the account is suspended while it lasts. Every
//! step can be done twice, so after a crash the next command or the next start finishes it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use super::{Account, Site, TRUSTED_FOR, backup, belongings, owner, settings_file};
use crate::config;
use crate::services::dbm::{Operation, known};
use crate::services::state::{self, Scratch, notice};

const VERSION: u32 = 1;
/// Starts the name of a folder among the homes that is being filled or emptied.
pub const UNFINISHED: &str = ".ms2-unfinished-";

pub fn no_such_account(login: &str) -> String {
    format!("there is no account called {login}; `ms2 account list` shows them")
}

#[derive(Deserialize, Serialize)]
struct Change {
    version: u32,
    login: String,
    /// With none, the account is being removed, and its backup is complete.
    new_login: Option<String>,
    was_suspended: bool,
}

/// The right to change a site's accounts, which one process has at a time.
pub struct Registrar<'a> {
    pub site: &'a Site,
    pub runtime: &'a Runtime,
    _lock: File,
}

fn unless_missing(outcome: std::io::Result<()>) -> std::io::Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// On a site with a domain, a new login must be fit for a host name there.
pub fn check_new_login(site: &Site, login: &str) -> Result<()> {
    check_login(login)?;
    match site.config().obstacle_to_subdomain(login) {
        Some(why) => anyhow::bail!("{login} could not have a host name under `server.domain`, as {why}"),
        None => Ok(()),
    }
}

fn check_login(login: &str) -> Result<()> {
    ensure!(
        config::is_name(login),
        "a login is up to 64 letters, digits, `_`, `-` and `.`, and does not start with `.` or `-`"
    );
    Ok(())
}

fn note_of(site: &Site) -> PathBuf {
    let state = &site.services.state;
    state.join("change.json")
}

pub fn is_unfinished(site: &Site) -> bool {
    note_of(site).exists()
}

/// Long enough for every server to have looked at an account again, and to have told its scripts.
fn let_servers_notice() {
    std::thread::sleep(3 * TRUSTED_FOR);
}

impl<'a> Registrar<'a> {
    /// Finishes any change that was cut off.
    pub fn new(site: &'a Site, runtime: &'a Runtime) -> Result<Self> {
        let state = &site.services.state;
        let lock = site
            .as_server(|| Ok(state::create_private_dir(state).and_then(|()| File::create(state.join("change.lock")))?));
        let lock = lock.with_context(|| format!("cannot write to {}", state.display()))?;
        lock.lock()?;
        let registrar = Self { site, runtime, _lock: lock };
        if is_unfinished(site) {
            let change: Change =
                serde_json::from_slice(&fs::read(note_of(site))?).context("cannot read state/change.json")?;
            ensure!(change.version == VERSION, "a newer ms2 was changing the account {}", change.login);
            registrar
                .carry_out(&change)
                .with_context(|| format!("cannot finish changing the account {}", change.login))?;
            notice(format_args!("finished changing the account {}, which had been cut off", change.login));
        }
        Ok(registrar)
    }

    fn has_own_homes(&self) -> bool {
        !self.site.config().server.system_users
    }

    pub fn home_of(&self, login: &str) -> Result<PathBuf> {
        let home = self.site.find_home(login).filter(|home| home.is_dir());
        home.with_context(|| no_such_account(login))
    }

    fn ask_store(&self, login: &str, operation: Operation) -> Result<()> {
        let store = &self.site.services.dbm;
        if store.may_hold(login) {
            self.site
                .as_server(|| Ok(self.runtime.block_on(store.perform(&format!("{login}/"), operation))?))
                .with_context(|| format!("cannot change the DBM records of {login}"))?;
        }
        Ok(())
    }

    pub(super) fn has_records(&self, login: &str) -> Result<bool> {
        let all = self
            .site
            .as_server(|| Ok(self.runtime.block_on(self.site.services.dbm.measure(&format!("{login}/")))?))?;
        Ok(all.iter().any(|(name, records, _)| *records > 0 && !name.ends_with(known::ID)))
    }

    fn has_leftovers(&self, login: &str) -> Result<bool> {
        let mut files = belongings::KINDS.iter().map(|kind| kind.find(&self.site.services.state, login));
        Ok(files.any(|found| found.is_ok_and(|found| !found.is_empty())) || self.has_records(login)?)
    }

    /// Makes a folder of the site's, which its server must be able to read and to change.
    pub fn make_folder(&self, folder: &Path) -> Result<()> {
        if !folder.exists() {
            let owner = self.site.owner_for_home("")?;
            folder.parent().map_or(Ok(()), |parent| self.make_folder(parent))?;
            fs::create_dir(folder).with_context(|| format!("cannot create {}", folder.display()))?;
            std::os::unix::fs::lchown(folder, owner.map(|ids| ids.0), owner.map(|ids| ids.1))?;
            state::sync(folder.parent().unwrap_or(folder))?;
        }
        Ok(())
    }

    pub(super) fn mark(&self, login: &str, is_suspended: bool) -> Result<()> {
        let mark = self.site.suspension(login);
        let folder = mark.parent().unwrap_or(&mark);
        if mark.exists() == is_suspended {
            return Ok(());
        }
        self.make_folder(folder)?;
        let (uid, gid) = self.site.owner_for_home("")?.unzip();
        let changed = if is_suspended {
            File::create_new(&mark).and_then(|file| std::os::unix::fs::fchown(file, uid, gid))
        } else {
            fs::remove_file(&mark)
        };
        changed.and_then(|()| state::sync(folder)).with_context(|| format!("cannot change {}", mark.display()))
    }

    pub fn set_suspended(&self, login: &str, is_suspended: bool) -> Result<()> {
        self.home_of(login)?;
        self.mark(login, is_suspended).map(|()| let_servers_notice())
    }

    /// Gets a login that has no home ready for a new owner. What an earlier one left is saved, and then deleted.
    /// That includes its settings, but not those that have been written in advance for a login that was never used.
    pub fn vacate(&self, login: &str) -> Result<()> {
        let (site, has_leftovers) = (self.site, self.has_leftovers(login)?);
        let was_used = has_leftovers
            || site.locker_folder(login).exists()
            || site.suspension(login).exists()
            || site.services.state.join(owner::FOLDER).join(login).exists();
        if was_used && settings_file::sections(&site.root)?.contains_key(login) {
            self.save_leftovers(login)?;
            self.pass_settings_on(login, None)?;
            site.reconfigure(config::Config::load(&site.root)?);
            notice(format_args!("that includes its section of ms2.toml, which no longer applies"));
            let_servers_notice();
        } else if has_leftovers {
            self.save_leftovers(login)?;
        }
        self.forget(login)?;
        self.mark(login, false)
    }

    /// The same for an account that is restored, or has been moved here by hand. The login's settings are its own.
    pub(super) fn vacate_for_return(&self, login: &str) -> Result<()> {
        if self.has_leftovers(login)? {
            self.save_leftovers(login)?;
        }
        self.forget(login)?;
        self.mark(login, false)
    }

    fn save_leftovers(&self, login: &str) -> Result<()> {
        let_servers_notice();
        let file = self.save(login, None, false)?;
        notice(format_args!("what an earlier {login} left behind is now in {}", file.display()));
        Ok(())
    }

    fn pass_settings_on(&self, login: &str, heir: Option<&str>) -> Result<()> {
        if settings_file::pass_on(&self.site.root, login, heir)? {
            self.site.as_server(|| Ok(self.site.ask_for_reload()?))?;
        }
        Ok(())
    }

    /// Before an account's belongings go anywhere: its home may have been made anew by hand, unseen by any server.
    pub fn settle(&self, account: &Account) -> Result<()> {
        self.site.as_server(|| {
            owner::settle(account);
            Ok(())
        })
    }

    fn save(&self, login: &str, home: Option<PathBuf>, is_suspended: bool) -> Result<PathBuf> {
        let mut file = state::former(&self.site.services.state, login).into_os_string();
        file.push(".tar");
        let file = PathBuf::from(file);
        self.site.as_server(|| Ok(state::create_private_dir(file.parent().unwrap_or(&file))?))?;
        let summary = backup::save(
            self.site,
            self.runtime,
            &file,
            backup::Subject::Account(backup::Saved { login: login.into(), home, is_suspended }),
        )?;
        if let Some((uid, gid)) = self.site.server_user()? {
            std::os::unix::fs::lchown(&file, Some(uid), Some(gid))?;
        }
        ensure!(
            summary.problems.is_empty(),
            "nothing has been deleted, as {} is not complete: {}{}",
            file.display(),
            summary.problems.join("; "),
            if summary.has_damaged_records { format!("; run `ms2 dbm salvage {login}` first") } else { String::new() }
        );
        Ok(file)
    }

    /// Deletes all that the login has under `state/`, in the DBM store and in the panel.
    pub(super) fn forget(&self, login: &str) -> Result<()> {
        self.ask_store(login, Operation::Remove)?;
        let state = &self.site.services.state;
        self.site.as_server(|| {
            unless_missing(state::delete_tree(&self.site.locker_folder(login)))?;
            let rubbish = Scratch::new(state)?;
            belongings::relocate(state, login, |kind, rest| Some(rubbish.path().join(format!("{}{rest}", kind.name))))?;
            Ok(unless_missing(fs::remove_file(state.join(owner::FOLDER).join(login)))?)
        })
    }

    /// With `system_users`, or after a home has been renamed by hand, this brings the rest after it.
    pub fn rename(&self, login: &str, new_login: &str) -> Result<()> {
        check_login(login).and(check_login(new_login))?;
        let has_moved = self.home_of(login).is_err() && self.home_of(new_login).is_ok();
        if has_moved {
            let is_anything_left = self.has_leftovers(login)? || self.site.locker_folder(login).exists();
            ensure!(is_anything_left, "there is no account called {login}, and nothing is left of one");
            ensure!(
                !self.has_records(new_login)?,
                "{new_login} has DBM records of its own; move those of {login} with `ms2 dbm export` instead"
            );
        } else {
            self.home_of(login)?;
            if self.site.config().settings(login).host.is_none() {
                check_new_login(self.site, new_login)?;
            }
            ensure!(
                self.has_own_homes(),
                "this site's accounts are the system's users, so rename the user with `usermod` first"
            );
            ensure!(
                self.site.homes().join(new_login).symlink_metadata().is_err(),
                "the account {new_login} exists already"
            );
        }
        let sections = settings_file::sections(&self.site.root)?;
        ensure!(
            !(sections.contains_key(login) && sections.contains_key(new_login)),
            "ms2.toml has settings for both {login} and {new_login}; delete one of the two sections"
        );
        if has_moved {
            self.vacate_for_return(new_login)?;
        } else {
            self.site.account(login).map_or(Ok(()), |account| self.settle(&account))?;
            self.vacate(new_login)?;
        }
        self.begin(login, Some(new_login))
    }

    /// Gives the backup.
    pub fn remove(&self, login: &str) -> Result<PathBuf> {
        let (home, was_suspended) = (self.home_of(login)?, self.site.suspension(login).exists());
        self.set_suspended(login, true)?;
        let file =
            self.save(login, Some(home), was_suspended).inspect_err(|_| drop(self.mark(login, was_suspended)))?;
        self.begin(login, None).map(|()| file)
    }

    fn begin(&self, login: &str, new_login: Option<&str>) -> Result<()> {
        let was_suspended = self.site.suspension(login).exists();
        let change =
            Change { version: VERSION, login: login.into(), new_login: new_login.map(Into::into), was_suspended };
        self.site.as_server(|| Ok(state::write_durably(&note_of(self.site), &serde_json::to_vec(&change)?)?))?;
        self.carry_out(&change)
            .context("the change is half done; once the cause is put right, any `ms2 account` command finishes it")
    }

    fn carry_out(&self, change: &Change) -> Result<()> {
        let (login, heir, state) = (change.login.as_str(), change.new_login.as_deref(), &self.site.services.state);
        check_login(login).and(heir.map_or(Ok(()), check_login))?;
        std::iter::once(login).chain(heir).try_for_each(|login| self.mark(login, true))?;
        let_servers_notice();
        if let Some(heir) = heir {
            self.ask_store(login, Operation::Rename { to: heir.into() })?;
            self.site.as_server(|| {
                let locker = self.site.locker_folder(login);
                if locker.try_exists()? {
                    state::rename(&locker, &self.site.locker_folder(heir))?;
                }
                Ok(belongings::relocate(state, login, |kind, rest| Some(kind.path(state, heir, rest)))?)
            })?;
        }
        let (homes, mut rubbish) = (self.site.homes(), None);
        if self.has_own_homes() {
            let to = match heir {
                Some(heir) => homes.join(heir),
                None => rubbish.insert(Scratch::within(&homes, UNFINISHED)?).path().join(login),
            };
            unless_missing(state::rename(&homes.join(login), &to))
                .and_then(|()| state::sync(&homes))
                .context("cannot move the home")?;
        }
        self.pass_settings_on(login, heir)?;
        // After this, no server has anything more to add under the old login.
        let_servers_notice();
        self.forget(login)?;
        // A system user's home is still there, and so would be an account again.
        self.mark(login, heir.is_none() && !self.has_own_homes())?;
        heir.map_or(Ok(()), |heir| self.mark(heir, change.was_suspended))?;
        fs::remove_file(note_of(self.site)).and_then(|()| state::sync(state))?;
        std::thread::sleep(TRUSTED_FOR);
        rubbish.map_or(Ok(()), |rubbish| {
            state::delete_tree(rubbish.path()).with_context(|| format!("cannot delete {}", rubbish.path().display()))
        })
    }
}
