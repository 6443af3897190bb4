//! `ms2 rates`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::SiteOption;
use crate::services::rates::{RateBook, Rates, import};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Replace the rates with those in the ECB's XML or CSV, or in JSON; a running server needs no restart
    Import { file: PathBuf },
}

fn summary(rates: &Rates) -> String {
    format!("{} currencies, dated {}, from {}\n", rates.rates.len(), rates.date, rates.source)
}

pub fn run(options: Options) -> Result<ExitCode> {
    let Some(Action::Import { file }) = options.action else {
        let rates = RateBook::new(&options.site.root.join("state")).current();
        let base =
            if rates.rates.contains_key("USD") { "USD" } else { rates.rates.keys().next().map_or("", String::as_str) };
        let line = |(name, code): (String, &str)| {
            format!("{code}  {:>16.6}  {name}\n", rates.convert(1.0, base, code).unwrap_or(0.0))
        };
        let table: String = rates.by_name().into_iter().map(line).collect();
        return super::print(format!("{}\n1 {base} buys:\n{table}", summary(&rates)));
    };
    let bytes = std::fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
    let source = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let import::Import { rates, remarks } =
        import::parse(&bytes, source).with_context(|| format!("cannot import {}", file.display()))?;
    options.site.open_as_server()?.services.rates.replace(&rates).context("cannot save the rates")?;
    let remarks: String = remarks.iter().map(|remark| format!("Note: {remark}.\n")).collect();
    super::print(format!("Imported {}{remarks}", summary(&rates)))
}
