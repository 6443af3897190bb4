//! `ms2 backup` and `ms2 restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow};

use super::SiteOption;
use crate::services::state::notice;
use crate::site::backup::{self, Saved, Subject, Summary};
use crate::site::life::Registrar;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// The archive, uncompressed. For `backup` only, `-` is standard output
    file: PathBuf,
    /// Only this account
    #[arg(long, value_name = "LOGIN")]
    account: Option<String>,
}

pub fn save(options: Options) -> Result<ExitCode> {
    let (site, runtime) = (options.site.open()?, super::runtime(1)?);
    // No account is renamed or removed meanwhile.
    let registrar = Registrar::new(&site, &runtime)?;
    let subject = match options.account {
        Some(login) => {
            let account = super::account_of(&site, &login)?;
            registrar.settle(&account)?;
            Subject::Account(Saved::of(&account))
        }
        None => {
            site.all_accounts()?.iter().try_for_each(|account| registrar.settle(account))?;
            Subject::Site
        }
    };
    // As text, since a closed pipe would otherwise end the command quietly and with success.
    let summary = backup::save(&site, &runtime, &options.file, subject).map_err(|error| anyhow!("{error:#}"))?;
    if options.file.as_os_str() != "-" {
        let Summary { accounts, files, records, .. } = summary;
        super::print(format!(
            "Saved {accounts} account(s), {files} file(s) and {records} DBM record(s) in {}\n",
            options.file.display()
        ))?;
    }
    Ok(report_problems(&summary))
}

pub fn restore(options: Options) -> Result<ExitCode> {
    let (root, runtime) = (&options.site.root, super::runtime(1)?);
    let restored = match &options.account {
        Some(login) => backup::restore_account(root, &runtime, &options.file, login),
        None => backup::restore_site(root, &runtime, &options.file),
    };
    let mut summary = restored.map_err(|error| anyhow!("cannot restore from {}: {error:#}", options.file.display()))?;
    super::print(format!("Restored {} account(s) into {}\n", summary.accounts, root.display()))?;
    if let Some(login) = &options.account {
        summary.problems.retain(|problem| {
            problem.starts_with(&format!("accounts/{login}/")) || problem.contains(&format!(" of {login}:"))
        });
    }
    Ok(report_problems(&summary))
}

fn report_problems(summary: &Summary) -> ExitCode {
    summary
        .problems
        .iter()
        .for_each(|problem| notice(format_args!("the backup lacks {}", crate::text::escape::one_line(problem))));
    if summary.problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
