//! `ms2 account`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::SiteOption;
use crate::config;
use crate::services::dbm;
use crate::site::{Site, users};

const FIRST_PROGRAM: &str = "print( \"<h1>Hello from \", varget( \"arg\", 0 ), \"</h1>\" )\n";

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create an account's home, with a first program; a running server needs no restart
    Add { login: String },
    /// List the accounts, with their disk use
    List,
}

pub fn run(options: Options) -> Result<ExitCode> {
    match options.action {
        Action::Add { login } => add(&options.site.open()?, &login),
        Action::List => list(&options.site.open_as_server()?),
    }
}

fn add(site: &Site, login: &str) -> Result<ExitCode> {
    let config = site.config();
    ensure!(!config.server.system_users, "this site's accounts are the system's users, so add one with `useradd`");
    ensure!(
        config::is_name(login),
        "a login is up to 64 letters, digits, `_`, `-` and `.`, and does not start with `.` or `-`"
    );
    let home = site.homes().join(login);
    ensure!(!home.exists(), "the account {login} exists already");
    let is_first = !site.homes().exists();
    let (programs, pages) = (home.join("ms2"), home.join("www"));
    let hello = programs.join("hello.ms2");
    let created = fs::create_dir_all(&programs)
        .and_then(|()| fs::create_dir(&pages))
        .and_then(|()| fs::write(&hello, FIRST_PROGRAM));
    created.with_context(|| format!("cannot create {}", home.display()))?;

    // Made by root, the home would be closed to a server that has dropped root.
    if nix::unistd::geteuid().is_root() {
        let homes = site.homes();
        let owners = [&homes, &site.services.state, &site.root].map(fs::metadata);
        let owner = owners
            .iter()
            .flatten()
            .find(|folder| folder.uid() != 0)
            .map_or((0, 0), |folder| (folder.uid(), folder.gid()));
        let server = config.server.user.as_deref().and_then(users::find);
        let (uid, gid) = server.map_or(owner, |user| (user.uid, user.gid));
        for path in [&hello, &programs, &pages, &home].into_iter().chain(is_first.then_some(&homes)) {
            std::os::unix::fs::lchown(path, Some(uid), Some(gid))?;
        }
    }
    super::print(format!("Created {}. Its first program is at /cgi-bin/ms2/{login}/hello\n", home.display()))
}

fn list(site: &Site) -> Result<ExitCode> {
    let (accounts, runtime) = (site.accounts(), super::runtime(1)?);
    let width = accounts.iter().map(|account| account.login.len()).fold(5, usize::max);
    super::print(format!("{:width$}  {:>10}  {:>9}  HOME\n", "LOGIN", "USED MiB", "QUOTA MiB"))?;
    for account in accounts {
        let records: u64 = runtime.block_on(dbm::measure(&account.tenant))?.iter().map(|(.., bytes)| bytes).sum();
        let used = (account.tenant.home.quota.measure_files() + records) as f64 / config::MIB as f64;
        let quota = Some(account.settings.limits.disk_mb)
            .filter(|quota| *quota > 0)
            .map_or("none".into(), |quota| quota.to_string());
        super::print(format!("{:width$}  {used:>10.1}  {quota:>9}  {}\n", account.login, account.home.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}
