//! `ms2 mail`.

use std::process::ExitCode;

use anyhow::Result;

use super::SiteOption;
use crate::calendar::{self, STANDARD_FORMAT, Zone};
use crate::services::mail::queue;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// Try to deliver each message first, whether or not it is due
    #[arg(long)]
    flush: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let site = options.site.open_as_server()?;
    if options.flush {
        super::runtime(1)?.block_on(queue::deliver(&site.services, |login: &str| site.tenant(login), true));
    }
    let (waiting, zone) = (queue::waiting(&site.services), Zone::default());
    for (login, envelope) in &waiting {
        let queued = zone.format(STANDARD_FORMAT, envelope.queued.min(calendar::now())).unwrap_or_default();
        super::print(format!("{queued}  {login}  {}\n", envelope.to.join(", ")))?;
    }
    super::print(format!("{} message(s) waiting\n", waiting.len()))
}
