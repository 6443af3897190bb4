//! Questions about a home's `.htaccess` files that no one request asks.

use super::case::Stop;
use super::folders::{self, readable};
use super::policy::Policy;
use super::{unhurried, users};
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::Fuel;
use crate::services::{Tenant, passwords};
use crate::text::escape::excerpt;

pub(super) fn folder_of(name: &[u8]) -> &[u8] {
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
            findings.extend(policy.flaw_in_variables().cloned());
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
    let guess = users.is_guess(&name, &tenant.login).then(|| {
        let message = format!("only the file's name fits this path, and {} is taken for it", excerpt(&name));
        Diagnostic::warning("guessed-password-file", message)
            .at(users.named.place.clone())
            .hint("all who are in that list can log in; if it is the right one, give its path in the home")
    });
    users.read(home, &tenant.login, fuel, |text| {
        guess.into_iter().chain(users::entries(text).filter(is_unusable).take(100).map(warning)).collect()
    })
}
