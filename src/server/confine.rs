//! Walls around the whole process, behind the sandbox that each script has.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use landlock::{
    ABI, Access, AccessFs, Compatible, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, path_beneath_rules,
};
use nix::unistd::{Gid, Uid, geteuid, setgid, setuid};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::services::state;
use crate::site::{Site, users};

/// What name lookups, time zones and the C library read.
const SYSTEM: [&str; 9] = [
    "/etc",
    "/usr",
    "/lib",
    "/lib64",
    "/run/systemd",
    "/run/resolvconf",
    "/run/NetworkManager",
    "/var/lib/sss/mc",
    "/dev/urandom",
];

/// The usual soft limit of 1,024 descriptors is too few for thousands of connections.
pub fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// Becomes `name` for good, with that user's groups, and hands `state/` over if it is new.
pub fn become_user(name: &str, state_folder: &Path) -> Result<()> {
    let user = users::find(name).with_context(|| format!("`server.user` is {name}, but there is no such user"))?;
    let (uid, gid) = (Uid::from_raw(user.uid), Gid::from_raw(user.gid));
    if geteuid() == uid {
        return Ok(());
    }
    ensure!(geteuid().is_root(), "only root can become {name} (`server.user`)");
    if !state_folder.exists() {
        state::create_private_dir(state_folder)?;
        std::os::unix::fs::chown(state_folder, Some(user.uid), Some(user.gid))?;
    }
    nix::unistd::initgroups(&std::ffi::CString::new(name)?, gid)?;
    setgid(gid).and_then(|()| setuid(uid)).with_context(|| format!("cannot become {name}"))
}

/// For a command that may write to a site. Root becomes the user that serves it, since that user could not use files
/// of root's.
pub fn leave_root_for(site: &Site) -> Result<()> {
    if !geteuid().is_root() {
        return Ok(());
    }
    if let Some(user) = &site.config().server.user {
        return become_user(user, &site.services.state);
    }
    let Some((uid, gid)) = site.server_user()? else { return Ok(()) };
    let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
    match nix::unistd::User::from_uid(uid) {
        Ok(Some(user)) => become_user(&user.name, &site.services.state),
        // In a container, the server's user may have a number and no name.
        _ => nix::unistd::setgroups(&[gid])
            .and_then(|()| setgid(gid))
            .and_then(|()| setuid(uid))
            .with_context(|| format!("cannot become user {uid}")),
    }
}

/// Limits this thread, and all that it starts, to the site's files. Returns whether the kernel could do it.
pub fn landlock(site: &Site) -> Result<bool> {
    let config = site.config();
    let mut readable: Vec<PathBuf> = SYSTEM.map(PathBuf::from).into();
    readable.extend([site.root.clone(), site.root.join("public"), site.root.join(crate::config::FILE_NAME)]);
    readable.extend(config.pem_files().map(|file| site.root.join(file)));
    // A renewal replaces these files, and often makes links to new ones.
    for file in config.tls.files().into_iter().flatten().map(|file| site.root.join(file)) {
        readable.extend(
            [file.canonicalize().ok(), Some(file)].iter().flatten().filter_map(|file| Some(file.parent()?.into())),
        );
    }

    let mut writable = vec![site.services.state.clone(), site.homes()];
    for account in site.accounts() {
        // A system user who is added later will most likely get a home beside the others.
        let siblings =
            account.home.parent().filter(|parent| config.server.system_users && parent.components().count() > 1);
        writable.extend(siblings.map(Path::to_owned));
        writable.extend(Some(account.home.clone()).filter(|home| config.server.system_users || home.is_symlink()));
    }
    let log = config.server.access_log.as_ref().filter(|path| *path != Path::new("-")).map(|path| site.root.join(path));

    // With the first version, no file could be moved from one folder to another.
    let abi = ABI::V5;
    let never = AccessFs::Execute | AccessFs::MakeChar | AccessFs::MakeBlock | AccessFs::MakeFifo | AccessFs::MakeSym;
    let attempt =
        Ruleset::default().set_compatibility(landlock::CompatLevel::HardRequirement).handle_access(AccessFs::Refer);
    if attempt.is_err() {
        return Ok(false);
    }
    let status = Ruleset::default()
        .handle_access(AccessFs::from_all(abi))?
        .create()?
        .add_rules(path_beneath_rules(readable, AccessFs::ReadFile | AccessFs::ReadDir))?
        .add_rules(path_beneath_rules(writable, AccessFs::from_all(abi) & !never))?
        .add_rules(path_beneath_rules(log.as_deref().and_then(Path::parent), AccessFs::WriteFile | AccessFs::MakeReg))?
        .restrict_self()?;
    Ok(status.ruleset != RulesetStatus::NotEnforced)
}
