//! The command line: one file for each subcommand.

mod account;
mod backup;
mod check;
mod config;
mod dbm;
mod disassemble;
mod doc;
mod gateway;
mod index;
mod logs;
mod lsp;
mod mail;
mod place;
mod rates;
mod run;
mod serve;
mod translate;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result};
use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::diagnostic::Style;
use crate::limits::STACK_BYTES;
use crate::services::Role;
use crate::site::{Account, Site, life};

/// Hosts M-Script II programs, each confined to its account's home.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a site, creating one with a demo account if there is none
    Serve(serve::Options),
    /// Run one program and print its output
    Run(run::Options),
    /// Report errors and likely mistakes in programs, without running them
    Check(check::Options),
    /// Turn MPL source into object code
    Translate(translate::Options),
    /// Print the bytecode of a program
    Disassemble(disassemble::Options),
    /// Explain a built-in function, or list them all
    Doc(doc::Options),
    /// Serve an editor with the Language Server Protocol, on the standard streams
    Lsp(lsp::Options),
    /// Add, list, rename, suspend or remove accounts, and invite members or set their passwords
    Account(account::Options),
    /// Save the site or one account as a tar archive, also while it is served
    Backup(backup::Options),
    /// Put a backup into a new site, or one account of it into a site that lacks it
    Restore(backup::Options),
    /// Check the site's settings and print those in effect
    Config(config::Options),
    /// Show an account's error log
    Logs(logs::Options),
    /// List, export, import or salvage DBM databases
    Dbm(dbm::Options),
    /// Build the search index of an account's pages
    Index(index::Options),
    /// Show the exchange rates and their date, or import new ones
    Rates(rates::Options),
    /// Show the mail that waits to be delivered
    Mail(mail::Options),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[derive(Args)]
struct SiteOption {
    /// The site's folder
    #[arg(long, value_name = "DIR", env = "MS2_ROOT", default_value = "site", global = true)]
    root: PathBuf,
}

impl SiteOption {
    fn open(&self) -> Result<Site> {
        Site::open(&self.root, Role::Command)
    }

    /// For commands that may write to the site.
    fn open_as_server(&self) -> Result<Site> {
        let site = self.open()?;
        write_as_server(&site).map(|()| site)
    }
}

fn write_as_server(site: &Site) -> Result<()> {
    crate::server::confine::leave_root_for(site)?;
    site.keeps_state.store(true, Relaxed);
    Ok(())
}

fn account_of(site: &Site, login: &str) -> Result<Arc<Account>> {
    site.account(login).with_context(|| life::no_such_account(login))
}

fn runtime(workers: usize) -> Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    // The limits bound the threads. If this did, a step that leaves its worker would find none to take over.
    builder.max_blocking_threads(8_192);
    // A former worker keeps its heap until it ends, even what other threads have freed in it.
    builder.thread_keep_alive(std::time::Duration::from_millis(50));
    // A task may run for a whole slice, so the usual 61 of them between two looks at the sockets are too many.
    builder.event_interval(16).global_queue_interval(4);
    Ok(builder.worker_threads(workers).thread_stack_size(STACK_BYTES).enable_all().build()?)
}

fn style_for(stream: &impl IsTerminal) -> Style {
    let wanted = stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    if wanted { Style::Coloured } else { Style::Plain }
}

/// Unlike `print!`, this gives an error when the reader has gone.
fn print(text: impl AsRef<[u8]>) -> Result<ExitCode> {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_ref()).and_then(|()| out.flush())?;
    Ok(ExitCode::SUCCESS)
}

fn dispatch() -> Result<ExitCode> {
    crate::server::confine::raise_descriptor_limit();
    // A web server may turn a visitor's query into arguments, so in this mode they must never be read.
    if std::env::var_os("GATEWAY_INTERFACE").is_some() {
        return gateway::run();
    }
    match Cli::parse().command {
        Command::Serve(options) => serve::run(options),
        Command::Run(options) => run::run(options),
        Command::Check(options) => check::run(options),
        Command::Translate(options) => translate::run(options),
        Command::Disassemble(options) => disassemble::run(options),
        Command::Doc(options) => doc::run(options),
        Command::Lsp(options) => lsp::run(options),
        Command::Account(options) => account::run(options),
        Command::Backup(options) => backup::save(options),
        Command::Restore(options) => backup::restore(options),
        Command::Config(options) => config::run(options),
        Command::Logs(options) => logs::run(options),
        Command::Dbm(options) => dbm::run(options),
        Command::Index(options) => index::run(options),
        Command::Rates(options) => rates::run(options),
        Command::Mail(options) => mail::run(options),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ms2", &mut script);
            print(script)
        }
        Command::Manual { folder } => {
            clap_mangen::generate_to(Cli::command(), folder)?;
            Ok(ExitCode::SUCCESS)
        }
    }
}

/// Runs the `ms2` command with this process's arguments.
pub fn main() -> ExitCode {
    dispatch().unwrap_or_else(|error| {
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        let _ = writeln!(std::io::stderr(), "error: {}", format!("{error:#}").trim_end());
        ExitCode::FAILURE
    })
}
