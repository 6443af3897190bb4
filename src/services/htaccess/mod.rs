//! Apache's `.htaccess` files, as far as they say who may come in. What cannot be honoured keeps everybody out.

mod audit;
mod case;
mod folders;
mod judge;
mod policy;
mod reader;
mod requirements;
mod rewrite;
mod rules;
mod secrets;
mod syntax;
mod users;

use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD_INDIFFERENT;
use http::header::{AUTHORIZATION, HOST, USER_AGENT};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};

pub use self::audit::findings;
use self::case::{Case, Stop};
use self::folders::{Trail, readable};
use self::policy::{Login, Policy};
pub use self::rules::Includes;
pub use self::secrets::{SAMPLE_BYTES, holds_hashes, is_password_file, resembles_passwords};
use super::passwords::{self, Charsets};
use super::{Tenant, dns};
use crate::diagnostic::Style;
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Clock, Fuel, Halt};
use crate::text::escape::excerpt;

pub const FILE_NAME: &str = ".htaccess";

#[derive(Clone, Copy)]
pub struct Visit<'a> {
    pub head: &'a Parts,
    /// `None` for a stranger, whom no rule names.
    pub address: Option<IpAddr>,
    pub https: bool,
    /// For a program: its paths under `/cgi-bin/`, decoded.
    pub program_addresses: &'a [String],
}

pub enum Verdict {
    Admitted(Pass, Includes),
    /// The visitor must log in to this realm.
    Challenged(String),
    Denied(StatusCode),
    /// The rules cannot be honoured, and the account's log says why.
    Unworkable,
}

#[derive(Default)]
pub struct Pass {
    /// Who has logged in, if that was needed.
    pub user: Option<String>,
    /// Whether others would be refused, so that no shared cache may keep the reply.
    pub is_private: bool,
}

/// All that can be found out without waiting.
#[derive(Default)]
struct Admission {
    logins: Vec<Login>,
    is_private: bool,
    includes: Includes,
}

/// What `<Files>` may call the file at `path`, besides its own name.
type OtherNames<'a> = &'a [String];

/// Whether the visitor may have the file or folder at `path` in the home, which need not exist.
pub async fn judge(
    tenant: &Tenant,
    path: &[u8],
    other_names: OtherNames<'_>,
    visit: Visit<'_>,
) -> Result<Verdict, Fault> {
    let (home, mut clock) = (Home::new(tenant.home.clone()), Clock::new(tenant.share.clone()));
    let credentials = credentials(visit.head);
    let user = credentials.as_ref().map(|(user, _)| readable(&home, user));
    let visit = Visit { address: visit.address.map(|address| address.to_canonical()), ..visit };
    let mut host_name: Option<Option<String>> = None;
    let admission = loop {
        let case = Case {
            user: user.as_deref(),
            host_name: host_name.as_ref().map(Option::as_deref),
            ..anonymous(tenant, &home, path, visit)
        };
        let mut outcome = admit(case, other_names, &mut Fuel::new(&clock));
        if matches!(outcome, Err(Stop::Halt(Halt::Heavy))) {
            let mut fuel = Fuel::for_heavy_step(&clock);
            outcome = Box::pin(clock.blocking(|| admit(case, other_names, &mut fuel))).await?;
        }
        match (outcome, visit.address) {
            (Ok(admission), _) => break admission,
            (Err(Stop::NeedsHostName), None) => host_name = Some(None),
            (Err(Stop::NeedsHostName), Some(address)) => {
                host_name = Some(Box::pin(dns::confirmed_name(address, tenant, &mut clock)).await?);
            }
            (Err(Stop::Denied(status)), _) => return Ok(Verdict::Denied(status)),
            (Err(Stop::Challenge(realm)), _) => return Ok(Verdict::Challenged(realm)),
            (Err(Stop::Halt(halt)), _) => return Err(halt.into()),
            (Err(Stop::Unworkable(flaw)), _) => {
                tenant.log(&readable(&home, path), &flaw.render(Style::Plain));
                return Ok(Verdict::Unworkable);
            }
        }
    };
    let user = user.filter(|_| !admission.logins.is_empty()).map(|user| user.into_owned());
    let password = credentials.as_ref().map_or(&[][..], |(_, password)| password);
    for Login { realm, hash } in admission.logins {
        if !passwords::is_hash(&hash) && !hash.starts_with(['*', '!']) {
            let (user, why) =
                (excerpt(user.as_deref().unwrap_or_default().as_bytes()), passwords::describe_unknown(&hash));
            tenant.log(&readable(&home, path), &format!("warning: {FILE_NAME}: {user} cannot log in: {why}"));
        }
        if !Box::pin(is_right(password, &hash, tenant, &mut clock)).await? {
            return Ok(Verdict::Challenged(realm));
        }
    }
    Ok(Verdict::Admitted(Pass { user, is_private: admission.is_private }, admission.includes))
}

/// Whether this folder of the home may have an `.htaccess`. It takes one system call.
pub fn may_guard(tenant: &Tenant, folder: &str) -> bool {
    let path = [tenant.home.path.as_os_str().as_bytes(), b"/", folder.as_bytes(), b"/", FILE_NAME.as_bytes()].concat();
    !rustix::fs::lstat(&*path).is_err_and(|error| error == rustix::io::Errno::NOENT)
}

/// Whether the file at `path` exists, with no link and no `.htaccess` on the way to it. In doubt, it says no.
pub fn has_no_rules(home: &Home, path: &[u8]) -> bool {
    let trail = folders::follow(home, path, &mut Fuel::new(&Clock::new(home.share().clone())));
    trail.is_ok_and(|trail| trail.is_direct && trail.guarded.is_empty() && trail.found == path.len())
}

/// Whether a stranger would be refused the file at `path` in the home. This may take long.
pub fn is_guarded(tenant: &Tenant, home: &Home, path: &[u8]) -> bool {
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.headers.insert(USER_AGENT, HeaderValue::from_static("Mozilla/5.0"));
    head.headers.extend(tenant.host.iter().filter_map(|host| Some((HOST, host.parse().ok()?))));
    let case = anonymous(tenant, home, path, Visit { head: &head, address: None, https: true, program_addresses: &[] });
    let is_passwords = |opened: crate::home::Opened| {
        opened.read_start(SAMPLE_BYTES).is_ok_and(|start| resembles_passwords(&start))
            && is_password_file(tenant, home, opened.id())
    };
    // `<Files>` may name a program without its extension.
    let program = path.rsplit(|byte| *byte == b'/').next().filter(|_| !path.starts_with(b"www/"));
    let other_name = program.and_then(|file| Some(readable(home, file).rsplit_once('.')?.0.to_owned()));
    admit(case, other_name.as_slice(), &mut unhurried(tenant)).is_err()
        || home.open_to_read(path).is_ok_and(is_passwords)
}

/// For work that is off the async workers already.
fn unhurried(tenant: &Tenant) -> Fuel {
    Fuel::for_heavy_step(&Clock::new(tenant.share.clone()))
}

fn anonymous<'a>(tenant: &'a Tenant, home: &'a Home, path: &'a [u8], visit: Visit<'a>) -> Case<'a> {
    Case { tenant, home, visit, method: "GET", user: None, host_name: Some(None), path, is_folder: false }
}

/// The name and the password, as the bytes that were sent.
fn credentials(head: &Parts) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, encoded) = head.headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    let both =
        STANDARD_NO_PAD_INDIFFERENT.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let colon = memchr::memchr(b':', &both)?;
    Some((both[..colon].to_vec(), both[colon + 1..].to_vec()))
}

/// A browser sends the password for every picture on a page, so a right one is remembered, by a keyed digest.
async fn is_right(password: &[u8], hash: &str, tenant: &Tenant, clock: &mut Clock) -> Result<bool, Fault> {
    static RIGHT: LazyLock<Cache<[u8; 32], ()>> = LazyLock::new(|| Cache::new(4_096));
    static KEY: LazyLock<u64> = LazyLock::new(|| getrandom::u64().unwrap_or_else(|_| fastrand::u64(..)));
    let known = format!("{}:{}:{hash}:", *KEY, tenant.login);
    let digest: [u8; 32] = Sha256::new().chain_update(known).chain_update(password).finalize().into();
    if RIGHT.get(&digest).is_some() {
        return Ok(true);
    }
    let charset = tenant.settings.legacy_charset();
    let is_right = passwords::verify(password, hash, Charsets { account: charset, program: charset }, clock).await?;
    if is_right {
        RIGHT.insert(digest, ());
    }
    Ok(is_right)
}

/// A file is guarded both where it was asked for and where it really is.
fn admit(case: Case, other_names: OtherNames, fuel: &mut Fuel) -> Result<Admission, Stop> {
    let (mut admission, trail) = (Admission::default(), folders::follow(case.home, case.path, fuel)?);
    admit_along(&trail, case, other_names, &mut admission, fuel)?;
    if !trail.is_direct && trail.found > 0 {
        let (found, rest) = case.path.split_at(trail.found);
        let real = case.home.sandbox().and_then(|sandbox| sandbox.canonical(found)).map_err(folders::dead_end)?;
        if real.file_name().is_some_and(|name| name.as_bytes().starts_with(b".ht")) {
            return Err(Stop::Denied(StatusCode::FORBIDDEN));
        }
        let path = &[real.as_os_str().as_bytes(), rest].concat();
        let trail = folders::follow(case.home, path, fuel)?;
        admit_along(&trail, Case { path, ..case }, other_names, &mut admission, fuel)?;
    }
    Ok(admission)
}

fn admit_along(
    trail: &Trail,
    case: Case,
    other_names: OtherNames,
    admission: &mut Admission,
    fuel: &mut Fuel,
) -> Result<(), Stop> {
    if trail.guarded.is_empty() {
        return Ok(());
    }
    let all = folders::load_all(case.home, case.path, trail, fuel)?;
    let name = readable(case.home, case.path.rsplit(|byte| *byte == b'/').next().unwrap_or_default());
    let own_name = if trail.is_folder { "" } else { &name };
    let names: Vec<_> = other_names.iter().map(String::as_str).chain([own_name]).collect();
    // A program answers any method alike, so `<Limit GET>` must not be got round by using another.
    let own_method = Some(case.visit.head.method.as_str()).filter(|method| *method != "GET");
    for method in ["GET"].into_iter().chain(own_method) {
        let case = Case { method, is_folder: trail.is_folder, ..case };
        let policy = Policy::of(&all, &names, &case, fuel)?;
        let login = policy.admit(&case, fuel)?;
        policy.check_address(&case, fuel)?;
        if let Some(folder) = case.of_folder() {
            admission.logins.extend(policy.admit(&folder, fuel)?.filter(|_| login.is_none()));
            policy.check_address(&folder, fuel)?;
        }
        admission.includes = admission.includes.max(policy.includes);
        for file in [policy.user_file, policy.group_file].iter().flatten().filter(|file| file.file_name() == own_name) {
            let asked = case.home.open_to_read(case.path).map_err(folders::dead_end)?;
            if file.open(case.home, &case.tenant.login, fuel)?.1.id() == asked.id() {
                return Err(Stop::Denied(StatusCode::FORBIDDEN));
            }
        }
        let stranger = Case { visit: Visit { address: None, ..case.visit }, user: None, host_name: Some(None), ..case };
        admission.is_private |= login.is_some()
            || match policy.admit(&stranger, fuel) {
                Err(Stop::Halt(halt)) => return Err(halt.into()),
                outcome => outcome.is_err(),
            };
        admission.logins.extend(login.filter(|login| !admission.logins.contains(login)));
    }
    Ok(())
}
