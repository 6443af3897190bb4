//! `ms2 disassemble`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::place::Place;

#[derive(clap::Args)]
pub struct Options {
    /// An M-Script II program
    file: PathBuf,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let place = Place::find(&options.file, None)?;
    let (source, mut loader) = place.load()?;
    let program = match place.language.compile(source, &mut loader).program {
        Ok(program) => program,
        Err(errors) => return Ok(super::run::show(&errors)),
    };
    std::io::stdout().write_all(program.listing().context("only M-Script II can be disassembled")?.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
