//! Questions about a home's `.htaccess` files that no one request asks.

use std::os::unix::ffi::OsStrExt;

use super::case::Stop;
use super::folders::{self, readable};
use super::policy::Policy;
use super::rules::Directive;
use super::users::{self, UserFile};
use super::{FILE_NAME, unhurried};
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::Fault;
use crate::home::{FileId, Home};
use crate::limits::Fuel;
use crate::services::{Tenant, passwords};
use crate::text::escape::excerpt;

fn folder_of(name: &[u8]) -> &[u8] {
    &name[..memchr::memrchr(b'/', name).unwrap_or(0)]
}

/// What `ms2 check` has to say about the `.htaccess` file of this name in the home.
pub fn findings(tenant: &Tenant, home: &Home, name: &[u8]) -> Vec<Diagnostic> {
    let mut findings = Vec::new();
    if let Err(stop) = examine(tenant, home, name, &mut findings, &mut unhurried(tenant)) {
        findings.push(finding(stop, name));
    }
    findings
}

fn finding(stop: Stop, name: &[u8]) -> Diagnostic {
    match stop {
        Stop::Unworkable(flaw) => *flaw,
        Stop::Halt(halt) => Diagnostic::error(format!("cannot read {}: {}", excerpt(name), Fault::from(halt))),
        _ => Diagnostic::error(format!("cannot read {}", excerpt(name))),
    }
}

fn examine(
    tenant: &Tenant,
    home: &Home,
    name: &[u8],
    findings: &mut Vec<Diagnostic>,
    fuel: &mut Fuel,
) -> Result<(), Stop> {
    let (folder, own) = (folder_of(name), folders::load(home, name, fuel)?);
    findings.extend(own.findings.iter().cloned());
    let all = folders::load_all(home, folder, &folders::follow(home, folder, fuel)?, fuel)?;
    for section in [None].into_iter().chain(own.files.iter().map(|(_, scope)| Some(scope))) {
        for method in ["GET", "POST"] {
            let mut policy = Policy::default();
            let folders = all.iter().map(|(rules, end)| (&rules.folder, &folder[..*end]));
            for (scope, folder) in folders.chain(section.map(|scope| (scope, folder))) {
                policy.merge(scope, folder, method, fuel)?;
            }
            if policy.asks_for_login() {
                let flaws = examine_login(&policy, tenant, home, fuel);
                findings.extend(flaws.unwrap_or_else(|stop| vec![finding(stop, name)]));
            }
        }
    }
    Ok(())
}

fn examine_login(policy: &Policy, tenant: &Tenant, home: &Home, fuel: &mut Fuel) -> Result<Vec<Diagnostic>, Stop> {
    let (users, groups) = policy.login_files()?;
    groups.map(|groups| groups.open(home, &tenant.login, fuel)).transpose()?;
    let (name, _) = users.open(home, &tenant.login, fuel)?;
    let warning = |(line, user, hash): (usize, &str, &str)| {
        // A line with no colon may be a password.
        let user = if hash.is_empty() { "" } else { user };
        Diagnostic::warning(
            "unusable-password",
            format!("this user cannot log in: {}", passwords::describe_unknown(hash)),
        )
        .at(Place::new(&readable(home, &name), line, user, 0..user.len()))
        .hint("set a new password with `htpasswd -B`")
    };
    let is_unusable = |(.., hash): &(usize, &str, &str)| !passwords::is_hash(hash) && !hash.starts_with(['*', '!']);
    users.read(home, &tenant.login, fuel, |text| {
        users::entries(text).filter(is_unusable).take(100).map(warning).collect()
    })
}

/// Whether a file that starts so could be a password file, and is worth the search of [`is_password_file`].
pub fn resembles_passwords(start: &[u8]) -> bool {
    let start = &start[..start.len().min(1_024)];
    memchr::memchr(b':', start).is_some()
        && !start.starts_with(b"<")
        && users::entries(&crate::text::with_lf(&crate::text::encoding::decode_file(start)))
            .take(3)
            .any(|(_, user, hash)| !user.contains(['{', '<', '(', '"']) && passwords::is_hash(hash))
}

/// Whether any `.htaccess` in the home takes its passwords from this file. It looks through the whole home.
pub fn is_password_file(tenant: &Tenant, home: &Home, file: FileId) -> bool {
    let Ok(sandbox) = home.sandbox() else { return true };
    let (mut is_named, fuel) = (false, &mut unhurried(tenant));
    sandbox.walk(|path, _| {
        let name = path.as_os_str().as_bytes();
        if !is_named
            && path.ends_with(FILE_NAME)
            && let Ok(rules) = folders::load(home, name, fuel)
        {
            let mut directives = rules.files.iter().flat_map(|(_, scope)| scope).chain(&rules.folder);
            is_named = directives.any(|(_, directive)| {
                let Directive::UserFile(named) = directive else { return false };
                let found = UserFile { named, folder: folder_of(name) }.open(home, &tenant.login, fuel);
                found.is_ok_and(|(_, opened)| opened.id() == file)
            });
        }
    });
    is_named
}
