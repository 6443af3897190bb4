//! `ms2 lsp`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow, ensure};

use super::place::{account_for, holds_jobs};
use crate::limits::STACK_BYTES;
use crate::lsp::{Homes, serve};

#[derive(clap::Args)]
pub struct Options {
    /// The folder that includes are relative to [default: as for `ms2 run`]
    #[arg(long, value_name = "DIR")]
    home: Option<PathBuf>,
    /// Changes nothing; some editors pass it to every server
    #[arg(long)]
    stdio: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    if let Some(home) = &options.home {
        ensure!(home.is_dir(), "the home {} is not a folder", home.display());
    }
    let named = options.home.map(std::path::absolute).transpose()?;
    let homes = Homes { named, holds_jobs, account_for: |home| Ok(account_for(home)?.0) };
    let server = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| serve(homes))?;
    let was_shut_down = server.join().map_err(|_| anyhow!("the language server failed"))??;
    Ok(if was_shut_down { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
