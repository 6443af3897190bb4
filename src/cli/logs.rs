//! `ms2 logs`.

use std::io::ErrorKind;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};

use super::SiteOption;
use crate::services::log;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// The account
    login: String,
    /// Show only the last N entries
    #[arg(short = 'n', long, value_name = "N")]
    last: Option<usize>,
    /// Keep showing entries as they are written
    #[arg(short, long)]
    follow: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let site = options.site.open_as_server()?;
    super::account_of(&site, &options.login)?;
    let [older, current] = log::files(&site.services.state, &options.login);
    let read = |file: &std::path::Path| match std::fs::read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        outcome => outcome.with_context(|| format!("cannot read {}", file.display())),
    };
    let mut shown = read(&current)?;
    let all = [read(&older)?, shown.clone()].concat();
    let starts = memchr::memmem::rfind_iter(&all, b"\n[").map(|at| at + 1);
    let from = options.last.and_then(|count| std::iter::once(all.len()).chain(starts).nth(count));
    super::print(&all[from.unwrap_or(0)..])?;
    if !options.follow {
        return Ok(ExitCode::SUCCESS);
    }
    loop {
        std::thread::sleep(Duration::from_millis(250));
        let now = read(&current)?;
        if !now.starts_with(&shown) {
            super::print(read(&older)?.strip_prefix(shown.as_slice()).unwrap_or_default())?;
            shown.clear();
        }
        super::print(&now[shown.len()..])?;
        shown = now;
    }
}
