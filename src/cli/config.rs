//! `ms2 config`.

use std::process::ExitCode;

use anyhow::Result;

use super::SiteOption;
use crate::server::tls;
use crate::services::state::notice;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// Print the settings of this account
    login: Option<String>,
    /// Only check
    #[arg(long, short)]
    quiet: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let site = options.site.open()?;
    let config = site.config();
    let check = || tls::check_files(&site.root, &config.tls);
    check()?;
    if config.tls.files().is_some()
        && let Err(error) = site.as_server(check)
    {
        notice(format_args!("root can use the certificate, but the server's user cannot: {error:#}"));
    }
    super::print(if options.quiet { String::new() } else { config.describe(options.login.as_deref())? })
}
