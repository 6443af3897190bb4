//! `ms2 dbm`.

use std::io::{BufWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::SiteOption;
use crate::services::dbm;
use crate::services::dbm::{Database, Operation, cleanup, known, transfer};
use crate::services::state::notice;
use crate::site::Account;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the databases of one account, or of all
    List {
        /// The account
        login: Option<String>,
    },
    /// Print a database as text
    Export {
        /// The account
        login: String,
        /// As given to `dbmopen`
        name: String,
    },
    /// Add the records of an export, or of `gdbm_dump` output, replacing those with the same keys
    Import {
        /// The account
        login: String,
        /// As given to `dbmopen`
        name: String,
        /// [default: standard input]
        file: Option<PathBuf>,
    },
    /// Keep what can still be read of an account's damaged records, and set the rest aside
    Salvage {
        /// The account
        login: String,
    },
}

pub fn run(options: Options) -> Result<ExitCode> {
    // Read first: the file may be closed to the server's user, and a pipe may be fed by an export that needs the store.
    let records = match &options.action {
        Action::Import { file, .. } => read(file.as_deref())?,
        _ => Vec::new(),
    };
    let site = options.site.open_as_server()?;
    let account = |login: &str| super::account_of(&site, login);
    let plain = |name: &str| name.strip_suffix(".pag").unwrap_or(name).to_owned();
    super::runtime(1)?.block_on(async {
        match options.action {
            Action::List { login: Some(login) } => list(vec![account(&login)?]).await,
            Action::List { login: None } => list(site.accounts()).await,
            Action::Export { login, name } => export(&*account(&login)?, &plain(&name)).await,
            Action::Import { login, name, .. } => import(&*account(&login)?, &plain(&name), records).await,
            Action::Salvage { login } => {
                let report =
                    site.services.dbm.perform(&format!("{}/", account(&login)?.login), Operation::Salvage).await?;
                super::print(report.context("the account has no records under state/")?)
            }
        }
    })
}

fn read(file: Option<&Path>) -> Result<Vec<transfer::Record>> {
    let Some(file) = file.filter(|file| *file != Path::new("-")) else {
        let mut bytes = Vec::new();
        std::io::stdin().read_to_end(&mut bytes)?;
        return transfer::parse(&bytes).context("cannot import from standard input");
    };
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    transfer::parse(&bytes).with_context(|| format!("cannot import {}", file.display()))
}

async fn list(accounts: Vec<Arc<Account>>) -> Result<ExitCode> {
    super::print("LOGIN\tNAME\tRECORDS\tBYTES\n")?;
    for account in accounts {
        let (login, sizes) = (&account.login, dbm::measure(&account.tenant).await?);
        let mut lines = Vec::new();
        for (id, paths) in
            cleanup::markers(&account.open_home()).with_context(|| format!("cannot list the databases of {login}"))?
        {
            let (records, bytes) =
                sizes.iter().find(|(name, ..)| name.ends_with(&id)).map_or((0, 0), |size| (size.1, size.2));
            for name in paths.iter().filter_map(|path| path.as_os_str().as_bytes().strip_suffix(b".pag")) {
                if !known::is_here(&account.tenant, &id).await? {
                    notice(format_args!("{login}: {}", known::absence(name)));
                }
                lines.push(format!(
                    "{login}\t{}\t{records}\t{bytes}\n",
                    crate::text::escape::one_line(&String::from_utf8_lossy(name))
                ));
            }
        }
        lines.sort();
        super::print(lines.concat())?;
    }
    Ok(ExitCode::SUCCESS)
}

async fn export(account: &Account, name: &str) -> Result<ExitCode> {
    let missing = || format!("{} has no database called {name}; `ms2 dbm list` shows them", account.login);
    let database = Database::find(&account.tenant, &account.open_home(), name.as_bytes())?.with_context(missing)?;
    if !known::is_here(&account.tenant, database.id()).await? {
        notice(known::absence(name.as_bytes()));
    }
    let mut snapshot = account.tenant.services.dbm.snapshot(&account.login).await?;
    let (mut out, mut records) = (BufWriter::new(std::io::stdout()), 0);
    writeln!(out, "{}", transfer::FIRST_LINE)?;
    let write = |key: &[u8], value: &[u8]| {
        records += 1;
        out.write_all(transfer::line(key, value).as_bytes())
    };
    snapshot.each(database.id(), write).await?;
    out.write_all(transfer::last_line(records).as_bytes())?;
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

async fn import(account: &Account, name: &str, records: Vec<transfer::Record>) -> Result<ExitCode> {
    let count = records.len();
    Database::import(&account.tenant, &account.open_home(), name.as_bytes(), records)
        .await
        .with_context(|| format!("cannot import into {name}"))?;
    super::print(format!("Imported {count} record(s) into {name}\n"))
}
