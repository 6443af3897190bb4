//! `ms2 index`.

use std::process::ExitCode;

use anyhow::{Result, ensure};
use indicatif::ProgressIterator;

use super::SiteOption;
use crate::services::htaccess;
use crate::services::search::build;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// The account
    login: String,
    /// The file in the home that scripts give to `openswish`
    #[arg(long, value_name = "FILE", default_value = "site.index")]
    output: String,
    /// Index only this folder under `www/`
    #[arg(long, value_name = "DIR")]
    folder: Option<String>,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let account = super::account_of(&options.site.open_as_server()?, &options.login)?;
    let home = account.open_home();
    let folder = options.folder.unwrap_or_default();
    let (guarded, pages): (Vec<_>, Vec<_>) =
        build::pages(&home, &folder)?.into_iter().partition(|page| htaccess::is_guarded(&account.tenant, &home, page));
    if !guarded.is_empty() {
        super::print(format!("Left out {} page(s) that an .htaccess guards.\n", guarded.len()))?;
    }
    let count = pages.len();
    ensure!(count > 0, "{} has no HTML or text pages under www/{folder} that are open to all", options.login);
    build::build(&account.tenant, &home, &folder, pages.into_iter().progress(), &options.output)?;
    super::print(format!("Indexed {count} page(s). Search them with openswish( \"{}\", words )\n", options.output))
}
