//! `ms2 run`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tokio::sync::oneshot;

use super::place::Place;
use crate::cgi::{Peer, Reply, Request};
use crate::console::Console;
use crate::diagnostic::{self, Diagnostic};
use crate::jobs;
use crate::language::{Compiled, Language, Run};
use crate::limits::Budget;
use crate::mpl::Mpl;
use crate::server::scripts;

#[derive(clap::Args)]
pub struct Options {
    /// The program; its extension picks the language
    file: PathBuf,
    /// The folder that the program is confined to [default: the one above FILE's `ms2/`, `mpsl/`, `mpl/` or `jobs/`, or else FILE's own]
    #[arg(long, value_name = "DIR")]
    home: Option<PathBuf>,
    /// Form fields, written as in a URL: `name=value&other=value`
    #[arg(long, value_name = "STRING")]
    query: Option<String>,
    /// Let an MPSL or MPL program use files outside the home, other programs and the network
    #[arg(long)]
    unconfined: bool,
    #[command(flatten)]
    word_size: WordSizeOption,
    /// M-Script II's `arg` from index 2, MPSL's `ARGV`, or MPL's input file and output file
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    arguments: Vec<OsString>,
}

#[derive(clap::Args)]
pub(super) struct WordSizeOption {
    /// The bytes in an MPL word [default: the setting `mpl.word_size`, which is 8]
    #[arg(long, value_name = "BYTES", value_parser = ["2", "4", "8"])]
    word_size: Option<String>,
}

impl WordSizeOption {
    pub(super) fn mpl(&self) -> Mpl {
        Mpl { word_size: self.word_size.as_ref().and_then(|size| size.parse().ok()) }
    }
}

pub fn run(options: Options) -> Result<ExitCode> {
    let place = Place::find(&options.file, options.home.as_deref())?;
    let (source, mut loader) = place.load()?;
    let mpl = options.word_size.mpl();
    let language = if place.language.name() == mpl.name() { &mpl } else { place.language };
    let Compiled { program, warnings } = language.compile(source, &mut loader);
    show(&warnings);
    let program = match program {
        Ok(program) => program,
        Err(errors) => return Ok(show(&errors)),
    };
    if let Some(site) = &place.site {
        super::write_as_server(site)?;
        site.settle(&place.account);
    }
    place.account.share.check_open()?;
    let (sender, receiver) = oneshot::channel();
    let console = Console::new(options.unconfined);
    let mut run =
        Run::new(place.account.clone(), request(&place, options)?, Budget::new(&place.account.share, 0)?, sender);
    run.console = Some(console);
    let runtime = super::runtime(1)?;
    let name = place.program_name();
    let job = if place.is_among_jobs() { runtime.block_on(jobs::claim(&place.account, &name))? } else { None };
    let running = async {
        run.prepare_for(&*program)?;
        let outcome = program.run(&mut run).await;
        run.tidy_up();
        run.response.finish(&run.account.share).await;
        outcome
    };
    // When the reader has gone, as with `| head`, there is no point in running on.
    let both = async { tokio::try_join!(async { Ok(running.await) }, copy_to_stdout(receiver)) };
    let outcome = match &place.site {
        Some(site) => site.watch_during(|| runtime.block_on(both)),
        None => runtime.block_on(both),
    };
    let outcome = outcome.map(|(outcome, ())| outcome);
    runtime.shutdown_background();
    if let (Some(job), Ok(outcome)) = (job, &outcome) {
        job.end(outcome.as_ref().err());
    }
    if run.console.as_ref().is_some_and(Console::reader_gone) {
        return Ok(ExitCode::SUCCESS);
    }
    Ok(outcome?.map_or_else(|fault| show(fault.diagnostics()), |()| ExitCode::SUCCESS))
}

pub(super) fn show(diagnostics: &[Diagnostic]) -> ExitCode {
    let mut stderr = std::io::stderr();
    if !diagnostics.is_empty() {
        let text = diagnostic::render_all(diagnostics, super::style_for(&stderr));
        let _ = writeln!(stderr, "{text}");
    }
    ExitCode::FAILURE
}

async fn copy_to_stdout(reply: oneshot::Receiver<Reply>) -> Result<()> {
    let Ok(mut reply) = reply.await else { return Ok(()) };
    while let Some(chunk) = reply.body_mut().next().await {
        super::print(chunk)?;
    }
    Ok(())
}

/// The GET request that would run this program on a server.
fn request(place: &Place, options: Options) -> Result<Request> {
    let mut arguments = vec![place.account.login.clone().into_bytes(), place.program_name().into_bytes()];
    let decode = |given: OsString| place.account.settings.legacy_charset().decode_value(&given.into_vec()).into_owned();
    arguments.extend(options.arguments.into_iter().map(|given| decode(given).into_bytes()));
    let script_name = format!("{}{}", scripts::PREFIX, place.language.name());
    let mut path = script_name.clone();
    for argument in &arguments {
        const KEPT: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
        path.push('/');
        path.extend(percent_encode(argument, KEPT));
    }
    let (mut head, ()) = http::Request::new(()).into_parts();
    let query = options.query.as_deref().map(|query| query.strip_prefix('?').unwrap_or(query));
    head.uri = Request::target(&path, query).context("the arguments and the query are too long for a URL")?;
    let mut request = Request::new(head, Peer::default(), script_name.len());
    request.given_arguments = Some(arguments);
    Ok(request)
}
