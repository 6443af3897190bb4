//! `ms2 check`.

mod includes;
mod pages;

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use self::pages::{check_htaccess, exposure, home_of, is_download, is_exposed_source, resembles_htaccess};
use super::place::Place;
use crate::analysis::language_of;
use crate::diagnostic::{Diagnostic, Severity};
use crate::jobs;
use crate::server::route_file;

#[derive(clap::Args)]
pub struct Options {
    /// Programs, routes.conf, jobs.conf and .htaccess files, or folders to search for them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The folder that includes are relative to [default: as for `ms2 run`]
    #[arg(long, value_name = "DIR")]
    home: Option<PathBuf>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    /// One array of objects, for editors
    Json,
}

struct Finding {
    diagnostic: Diagnostic,
    /// The file that it is about, as an editor can open it.
    path: PathBuf,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let (mut files, mut exposed) = (Vec::new(), Vec::new());
    for path in &options.paths {
        if path.is_dir() { collect(path, &mut files, &mut exposed)? } else { files.push(path.clone()) }
    }
    ensure!(!files.is_empty() || !exposed.is_empty(), "there are no programs to check there");

    let mut included = BTreeSet::new();
    let checked: Vec<_> =
        files.iter().map(|file| (file, check(file, options.home.as_deref(), &mut included))).collect();
    // A file that another includes is only part of a program, and has been checked as such.
    let is_whole = |file: &PathBuf| !file.canonicalize().is_ok_and(|file| included.contains(&file));
    let mut seen = BTreeSet::new();
    let findings: Vec<Finding> = checked
        .into_iter()
        .filter(|(file, findings)| {
            is_whole(file) || findings.iter().any(|finding| finding.diagnostic.message.contains("includes are nested"))
        })
        .flat_map(|(_, findings)| findings)
        .chain(exposed.into_iter().map(exposure))
        .filter(|Finding { diagnostic, path }| {
            seen.insert((
                path.clone(),
                diagnostic.place.as_ref().map(|place| (place.line, place.column)),
                diagnostic.message.clone(),
            ))
        })
        .collect();

    let errors = findings.iter().filter(|finding| finding.diagnostic.severity == Severity::Error).count();
    match options.format {
        Format::Json => super::print(format!("{:#}\n", findings.iter().map(as_json).collect::<serde_json::Value>()))?,
        Format::Text => {
            let style = super::style_for(&std::io::stdout());
            let report: String = findings.iter().map(|finding| finding.diagnostic.render(style) + "\n\n").collect();
            let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
            let (files, warnings) = (counted(files.len(), "file"), counted(findings.len() - errors, "warning"));
            super::print(format!("{report}Checked {files}: {}, {warnings}\n", counted(errors, "error")))?
        }
    };
    Ok(if errors > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn collect(folder: &Path, files: &mut Vec<PathBuf>, exposed: &mut Vec<PathBuf>) -> Result<()> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if resembles_htaccess(&path) || is_route_file(&path) || resembles_jobs_file(&path) {
            files.push(path);
        } else if is_exposed_source(&path) {
            exposed.push(path);
        } else if entry.file_name().as_bytes().starts_with(b".") {
            continue;
        } else if entry.file_type()?.is_dir() {
            collect(&path, files, exposed)?;
        } else if language_of(&path).is_some() && !is_download(&path) || includes::has_directives(&path) {
            files.push(path);
        }
    }
    Ok(())
}

/// Only one that lies in a home is read.
fn is_route_file(file: &Path) -> bool {
    file.file_name().is_some_and(|name| name.eq_ignore_ascii_case(route_file::NAME))
        && home_of(file).is_ok_and(|(_, name)| name.components().count() == 1)
}

fn check_routes(file: &Path) -> Result<Vec<Finding>> {
    let findings = route_file::findings(&Place::find(file, None)?.account)?;
    Ok(findings.into_iter().map(|diagnostic| Finding { diagnostic, path: file.to_owned() }).collect())
}

fn resembles_jobs_file(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".txt") == jobs::FILE_NAME
        && home_of(file).is_ok_and(|(_, name)| name.components().count() == 1)
}

fn check_jobs(file: &Path) -> Result<Vec<Finding>> {
    ensure!(file.ends_with(jobs::FILE_NAME), "{} is not read until it is called {}", file.display(), jobs::FILE_NAME);
    let flaws = jobs::list(&Place::find(file, None)?.account)?.flaws;
    Ok(flaws.into_iter().map(|diagnostic| Finding { diagnostic, path: file.to_owned() }).collect())
}

fn check(file: &Path, home: Option<&Path>, included: &mut BTreeSet<PathBuf>) -> Vec<Finding> {
    let attempt = match file {
        _ if includes::is_page(file) => includes::check_page(file),
        _ if resembles_htaccess(file) => check_htaccess(file, home),
        _ if is_route_file(file) => check_routes(file),
        _ if resembles_jobs_file(file) => check_jobs(file),
        _ => check_program(file, home, included),
    };
    attempt.unwrap_or_else(|error| {
        vec![Finding { diagnostic: Diagnostic::error(format!("{error:#}")), path: file.to_owned() }]
    })
}

fn check_program(file: &Path, home: Option<&Path>, included: &mut BTreeSet<PathBuf>) -> Result<Vec<Finding>> {
    Place::find(file, home).and_then(|place| {
        let (source, mut loader) = place.load()?;
        let own_name = source.name.clone();
        let diagnostics = place.language.check(source, &mut loader);
        let parts = loader.into_dependencies().into_iter().filter_map(|part| part.path()?.canonicalize().ok());
        included.extend(parts.filter(|part| file.canonicalize().is_ok_and(|own| own != *part)));
        let finding = |diagnostic: Diagnostic| {
            let other = diagnostic.place.as_ref().filter(|at| at.file != own_name);
            Finding { path: other.map_or_else(|| file.to_owned(), |at| place.account.home.join(&at.file)), diagnostic }
        };
        Ok(diagnostics.into_iter().map(finding).collect())
    })
}

fn as_json(Finding { diagnostic, path }: &Finding) -> serde_json::Value {
    let place = diagnostic.place.as_ref();
    serde_json::json!({
        "severity": diagnostic.severity,
        "code": diagnostic.code,
        "message": diagnostic.message,
        "hint": diagnostic.hint,
        "file": path.to_string_lossy(),
        "line": place.map(|place| place.line),
        "column": place.map(|place| place.column),
        "end_column": place.map(|place| place.column + place.width()),
    })
}
