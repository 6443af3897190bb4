//! `ms2 translate`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::place::Place;
use super::run::{WordSizeOption, show};
use crate::language::Language;
use crate::mpl::translate::Listing;

#[derive(clap::Args)]
pub struct Options {
    /// MPL source (.mpls, .mps), or the first pass's output (.mpli, .mpi)
    file: PathBuf,
    /// Where to write the object code [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Stop after the first pass, which handles comments and labels
    #[arg(long)]
    labels_only: bool,
    #[command(flatten)]
    word_size: WordSizeOption,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let (place, mpl) = (Place::find(&options.file, None)?, options.word_size.mpl());
    ensure!(
        place.language.name() == mpl.name(),
        "{} is not an MPL program (.mpls, .mps, .mpli or .mpi)",
        options.file.display()
    );
    let (source, loader) = place.load()?;
    let listing = Listing::new(&source, loader.charset());
    let code =
        if options.labels_only { listing.intermediate_code() } else { listing.object_code(mpl.word_size(&loader)) };
    match (code, options.output) {
        (Err(error), _) => Ok(show(&[*error])),
        (Ok(code), None) => super::print(code.bytes),
        (Ok(code), Some(output)) => {
            let is_source = output.canonicalize().ok() == options.file.canonicalize().ok();
            ensure!(!is_source, "the output would replace the source, {}", output.display());
            std::fs::write(&output, code.bytes).with_context(|| format!("cannot write {}", output.display()))?;
            Ok(ExitCode::SUCCESS)
        }
    }
}
