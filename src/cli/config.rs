//! `ms2 config`.

use std::process::ExitCode;

use anyhow::Result;

use super::SiteOption;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// Print the settings of this account
    login: Option<String>,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let site = options.site.open()?;
    crate::server::tls::check_files(&site.root, &site.config().tls)?;
    super::print(site.config().describe(options.login.as_deref())?)
}
