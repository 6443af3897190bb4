//! `ms2 check`.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::place::{Place, language_of};
use crate::diagnostic::{Diagnostic, Severity};
use crate::server::LANGUAGES;
use crate::services::htaccess;

#[derive(clap::Args)]
pub struct Options {
    /// Programs and .htaccess files, or folders to search for them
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
    let mut files = Vec::new();
    for path in &options.paths {
        if path.is_dir() { collect(path, &mut files)? } else { files.push(path.clone()) }
    }
    ensure!(!files.is_empty(), "there are no programs to check there");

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

fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if resembles_htaccess(&path) {
            files.push(path);
        } else if entry.file_name().as_bytes().starts_with(b".") {
            continue;
        } else if entry.file_type()?.is_dir() {
            collect(&path, files)?;
        } else if language_of(&path).is_some() && !is_download(&path) {
            files.push(path);
        }
    }
    Ok(())
}

/// MPL's short extensions are also those of other formats, such as a camera's `.mpo`.
fn is_download(file: &Path) -> bool {
    let is_ambiguous =
        |own: &std::ffi::OsStr| ["mps", "mpi", "mpo"].iter().any(|short| own.eq_ignore_ascii_case(short));
    let is_page = || home_of(file).is_ok_and(|(_, name)| name.starts_with("www"));
    file.extension().is_some_and(is_ambiguous) && is_page()
}

/// Windows makes it hard to save a file under the right name.
fn resembles_htaccess(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_start_matches(['.', '_']).trim_end_matches(".txt") == "htaccess"
}

fn is_served_folder(folder: &Path) -> bool {
    folder.ends_with("www") || LANGUAGES.iter().any(|language| folder.ends_with(language.name()))
}

/// The home that a file lies in, and its name there.
fn home_of(file: &Path) -> Result<(PathBuf, PathBuf)> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().unwrap_or(&file);
    let in_site = folder.ancestors().find(|home| home.parent().is_some_and(|homes| homes.ends_with("homes")));
    let home =
        in_site.or_else(|| folder.ancestors().find(|folder| is_served_folder(folder))?.parent()).unwrap_or(folder);
    Ok((home.to_owned(), file.strip_prefix(home)?.to_owned()))
}

fn check_htaccess(file: &Path, home: Option<&Path>) -> Result<Vec<Finding>> {
    let (home, name) = match home {
        Some(home) => {
            let name = std::path::absolute(file)?.strip_prefix(std::path::absolute(home)?).map(Path::to_owned);
            (home.to_owned(), name.with_context(|| format!("{} is not in the home", file.display()))?)
        }
        None => home_of(file)?,
    };
    let unread = |why: &str| {
        let diagnostic = Diagnostic::warning("unread-htaccess", format!("{} guards nothing: {why}", name.display()));
        Ok(vec![Finding { diagnostic, path: file.to_owned() }])
    };
    if !name.ends_with(htaccess::FILE_NAME) {
        return unread(&format!("only a file called `{}` is read", htaccess::FILE_NAME));
    }
    match name.parent().and_then(|folder| folder.iter().next()) {
        None => return unread("those in www/ and beside programs are read, but not one in the home itself"),
        // Its folder is never served, unless through a link.
        Some(top) if !is_served_folder(Path::new(top)) => return Ok(Vec::new()),
        Some(_) => {}
    }
    let account = Place::find(file, Some(&home))?.account;
    let finding = |diagnostic: Diagnostic| {
        let path = diagnostic.place.as_ref().map_or_else(|| file.to_owned(), |at| home.join(&at.file));
        Finding { diagnostic, path }
    };
    let findings = htaccess::findings(&account.tenant, &account.open_home(), name.as_os_str().as_bytes());
    Ok(findings.into_iter().map(finding).collect())
}

fn check(file: &Path, home: Option<&Path>, included: &mut BTreeSet<PathBuf>) -> Vec<Finding> {
    let attempt =
        if resembles_htaccess(file) { check_htaccess(file, home) } else { check_program(file, home, included) };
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
