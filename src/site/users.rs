//! The system's users, and which of them a site's files belong to.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Context, Result, anyhow};
use nix::unistd::{Gid, Uid, getegid, geteuid, getuid, setegid, seteuid};

use super::Site;
use crate::services::state;

const PASSWD: &str = "/etc/passwd";
const NOBODY: u32 = 65_534;

pub struct User {
    pub name: String,
    pub uid: u32,
    pub gid: u32,
    pub home: PathBuf,
}

impl User {
    pub fn is_customer(&self, min_uid: u32) -> bool {
        self.uid >= min_uid.max(1) && self.uid != NOBODY && self.home.is_absolute() && self.home.parent().is_some()
    }
}

/// Asks the name service, so users from LDAP and the like are found too.
pub fn find(name: &str) -> Option<User> {
    let user = nix::unistd::User::from_name(name).ok()??;
    Some(User { name: user.name, uid: user.uid.as_raw(), gid: user.gid.as_raw(), home: user.dir })
}

/// The users in the local file; a directory service cannot be listed.
pub fn all() -> Vec<User> {
    let listing = std::fs::read(PASSWD).unwrap_or_default();
    String::from_utf8_lossy(&listing).lines().filter_map(|line| find(line.split(':').next()?)).collect()
}

impl Site {
    /// The user and the group that serve the site, if this process is root and they are not: `server.user`, or else
    /// whoever served it last, or else the owner of `state/` or of the site.
    pub fn server_user(&self) -> Result<Option<(u32, u32)>> {
        let ids = match &self.config().server.user {
            _ if !getuid().is_root() => None,
            Some(name) => find(name)
                .map(|user| Some((user.uid, user.gid)))
                .with_context(|| format!("`server.user` is {name}, but there is no such user"))?,
            // A server leaves its socket behind.
            None => fs::metadata(self.services.state.join("dbm.sock"))
                .or_else(|_| fs::metadata(&self.services.state))
                .or_else(|_| fs::metadata(&self.root))
                .ok()
                .map(|folder| (folder.uid(), folder.gid())),
        };
        Ok(ids.filter(|(uid, _)| *uid != 0))
    }

    /// For a command that needs root for the homes: does `work` as the server's user, who must own all in `state/`.
    pub fn as_server<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some((uid, gid)) = self.server_user()?.filter(|_| geteuid().is_root()) else { return work() };
        if !self.services.state.exists() {
            state::create_private_dir(&self.services.state)?;
            std::os::unix::fs::chown(&self.services.state, Some(uid), Some(gid))?;
        }
        let own_group = getegid();
        setegid(Gid::from_raw(gid)).and_then(|()| seteuid(Uid::from_raw(uid)))?;
        let outcome = work();
        seteuid(getuid()).and_then(|()| setegid(own_group))?;
        outcome.map_err(|error| {
            let is_denied = |cause: &io::Error| cause.kind() == io::ErrorKind::PermissionDenied;
            if !error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>()).any(is_denied) {
                return error;
            }
            let user = nix::unistd::User::from_uid(Uid::from_raw(uid)).ok().flatten();
            let (user, root) = (user.map_or_else(|| uid.to_string(), |user| user.name), self.root.display());
            anyhow!("{error:#}; this is done as {user}, who serves the site, so try `chown -R {user} {root}`")
        })
    }

    /// Who is to own a home that root makes, if not root.
    pub fn owner_for_home(&self, login: &str) -> Result<Option<(u32, u32)>> {
        let config = self.config();
        let of_homes = || {
            fs::metadata(self.homes())
                .ok()
                .map(|homes| (homes.uid(), homes.gid()))
                .filter(|(uid, _)| *uid != 0 && config.server.user.is_none())
        };
        Ok(match find(login).filter(|_| config.server.system_users) {
            _ if !getuid().is_root() => None,
            Some(user) => Some((user.uid, user.gid)),
            None => of_homes().or(self.server_user()?),
        })
    }
}
