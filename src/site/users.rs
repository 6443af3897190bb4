//! The system's user database.

use std::path::PathBuf;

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
