//! `ms2 account`.

use std::fs;
use std::io::{self, BufRead, IsTerminal, Read};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;
use serde::Serialize;

use super::SiteOption;
use crate::config::MIB;
use crate::services::state::notice;
use crate::services::{dbm, mail};
use crate::site::Site;
use crate::site::activity::Counts;
use crate::site::credentials::{self, LONGEST_PASSWORD, SHORTEST_PASSWORD};
use crate::site::life::{self, Registrar};
use crate::text::encoding;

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
    /// List the accounts, with their state, disk use, requests, errors and waiting mail
    List {
        /// Print one array of objects
        #[arg(long)]
        json: bool,
    },
    /// Print a link that lets a member choose a password for the panel; it works once, within a week
    Invite { login: String },
    /// Set the password for the panel and WebDAV, from the terminal or a line of standard input
    Password { login: String },
    /// Give an account another login, with its home, records, mail, log and settings
    Rename { old: String, new: String },
    /// Answer 403 for an account, stop its scripts and hold its mail
    Suspend { login: String },
    /// End a suspension
    Resume { login: String },
    /// Save an account as a backup, and then delete all of it
    Remove { login: String },
}

pub fn run(options: Options) -> Result<ExitCode> {
    let (site, runtime) = (options.site.open()?, super::runtime(1)?);
    let registrar = || Registrar::new(&site, &runtime);
    super::print(match options.action {
        Action::Add { login } => add(&registrar()?, &login)?,
        Action::List { json } => {
            if life::is_unfinished(&site) {
                registrar()?;
            }
            super::write_as_server(&site)?;
            let rows = runtime.block_on(rows(&site))?;
            if json { serde_json::to_string_pretty(&rows)? + "\n" } else { table(&rows) }
        }
        Action::Invite { login } => {
            let path = registrar()?.invite(&login)?;
            warn_if_shut_out(&site, &login);
            format!("{}{path}\n", site.panel_origin())
        }
        Action::Password { login } => {
            let home = super::account_of(&site, &login)?.home.clone();
            let hash = credentials::hash_password(&read_password()?)?;
            registrar()?.change_credentials(&login, &home, |credentials| credentials.start_afresh(hash))?;
            warn_if_shut_out(&site, &login);
            format!("Set the password of {login}, who can log in at {}/\n", site.panel_origin())
        }
        Action::Rename { old, new } => registrar()?.rename(&old, &new).map(|()| {
            format!("Renamed {old} to {new}. Links to /~{old}/ and /cgi-bin/ms2/{old}/ lead nowhere now\n")
        })?,
        Action::Suspend { login } => {
            registrar()?.set_suspended(&login, true).map(|()| format!("Suspended {login}\n"))?
        }
        Action::Resume { login } => registrar()?.set_suspended(&login, false).map(|()| format!("Resumed {login}\n"))?,
        Action::Remove { login } => {
            let home = super::account_of(&site, &login)?.home.clone();
            let outside = home.canonicalize().ok().filter(|_| home.is_symlink() || site.config().server.system_users);
            let file = registrar()?.remove(&login)?;
            let left = outside
                .map(|home| format!("Its files in {} lie outside the site, and are yours to delete\n", home.display()));
            format!("Removed {login}. Its backup is {}\n{}", file.display(), left.unwrap_or_default())
        }
    })
}

fn read_password() -> Result<String> {
    let password = if io::stdin().is_terminal() {
        let password = rpassword::prompt_password("New password: ")?;
        ensure!(rpassword::prompt_password("Once more: ")? == password, "the two passwords differ");
        password
    } else {
        let mut line = Vec::new();
        io::stdin().lock().take(16 * LONGEST_PASSWORD as u64).read_until(b'\n', &mut line)?;
        // UTF-16 has a second byte to its line end.
        if line.starts_with(b"\xFF\xFE") && line.len() % 2 == 1 {
            line.push(0);
        }
        encoding::decode_file(&line).split(['\r', '\n']).next().unwrap_or_default().to_owned()
    };
    let length = password.chars().count();
    ensure!(length > 0, "the password is empty");
    ensure!(length <= LONGEST_PASSWORD, "a password has at most {LONGEST_PASSWORD} characters");
    ensure!(!password.contains(char::is_control), "the password has a control character, which nobody could type");
    if length < SHORTEST_PASSWORD {
        notice(format_args!("a password of fewer than {SHORTEST_PASSWORD} characters is easy to guess"));
    }
    Ok(password)
}

/// Says why a member who has been given a way in could not use it.
fn warn_if_shut_out(site: &Site, login: &str) {
    let config = site.config();
    let is_local = |host: &str| host.rsplit('.').next() == Some("localhost");
    if let Some(domain) = &config.server.domain
        && !is_local(domain)
        && is_local(&config.server.panel_host)
    {
        notice(format_args!("the panel opens only on this machine; set `server.panel_host`, such as to my.{domain}"));
    }
    if site.account(login).is_some_and(|account| account.share.check_open().is_err()) {
        notice(format_args!("{login} is suspended, and cannot log in before `ms2 account resume`"));
    }
}

fn add(registrar: &Registrar, login: &str) -> Result<String> {
    let site = registrar.site;
    ensure!(
        !site.config().server.system_users,
        "this site's accounts are the system's users, so add one with `useradd`"
    );
    life::check_new_login(site, login)?;
    let home = site.homes().join(login);
    ensure!(!home.exists(), "the account {login} exists already");
    registrar.vacate(login)?;
    let hello = home.join("ms2/hello.ms2");
    ["ms2", "www"].iter().try_for_each(|folder| registrar.make_folder(&home.join(folder)))?;
    fs::write(&hello, FIRST_PROGRAM).with_context(|| format!("cannot create {}", hello.display()))?;
    // Made by root, it would be closed to a server that has dropped root.
    let (uid, gid) = site.owner_for_home(login)?.unzip();
    std::os::unix::fs::lchown(hello, uid, gid)?;
    let host = site.config().host_of(login).map_or(String::new(), |host| site.origin_of(&host));
    Ok(format!("Created {}. Its first program is at {host}/cgi-bin/ms2/{login}/hello\n", home.display()))
}

#[derive(Serialize)]
struct Row {
    login: String,
    /// `active`, `suspended`, or `damaged` if its DBM records cannot be opened.
    state: &'static str,
    home: String,
    disk_bytes: u64,
    quota_bytes: Option<usize>,
    #[serde(flatten)]
    counts: Counts,
    mail_waiting: usize,
}

async fn rows(site: &Site) -> Result<Vec<Row>> {
    let (activity, mut rows) = (site.reported_activity(), Vec::new());
    let (stored, mut waiting) = (mail::queue::stored_bytes_by_login(&site.services.state), HashMap::new());
    for (sender, _) in mail::queue::waiting(&site.services) {
        *waiting.entry(sender).or_insert(0_usize) += 1;
    }
    for account in site.all_accounts()? {
        let login = &account.login;
        let records =
            dbm::used_bytes(&account.tenant).await.inspect_err(|error| notice(format_args!("{login}: {error}")));
        rows.push(Row {
            login: login.clone(),
            state: match &records {
                _ if account.share.check_open().is_err() => "suspended",
                Err(error) if error.kind() == std::io::ErrorKind::InvalidData => "damaged",
                _ => "active",
            },
            home: account.home.display().to_string(),
            disk_bytes: account.tenant.home.quota.measure_home()
                + stored.get(login).copied().unwrap_or(0)
                + records.unwrap_or(0),
            quota_bytes: Some(account.settings.limits.disk_mb * MIB).filter(|quota| *quota > 0),
            counts: activity.get(login).copied().unwrap_or_default(),
            mail_waiting: waiting.get(login).copied().unwrap_or(0),
        });
    }
    Ok(rows)
}

fn table(rows: &[Row]) -> String {
    let logins = rows.iter().map(|row| row.login.len()).fold(5, usize::max);
    let homes = rows.iter().map(|row| row.home.chars().count()).fold(4, usize::max);
    let line = |[login, used, quota, home, state, requests, errors, mail]: [&str; 8]| {
        format!(
            "{login:logins$}  {used:>10}  {quota:>9}  {home:homes$}  {state:9}  {requests:>8}  {errors:>6}  {mail:>4}\n"
        )
    };
    let mut table = line(["LOGIN", "USED MiB", "QUOTA MiB", "HOME", "STATE", "REQUESTS", "ERRORS", "MAIL"]);
    for row in rows {
        let used = format!("{:.1}", row.disk_bytes as f64 / MIB as f64);
        let quota = row.quota_bytes.map_or("none".into(), |quota| (quota / MIB).to_string());
        let [requests, errors, mail] =
            [row.counts.requests, row.counts.errors, row.mail_waiting as u64].map(|count| count.to_string());
        table += &line([&row.login, &used, &quota, &row.home, row.state, &requests, &errors, &mail]);
    }
    table
}
