//! What `ms2 check` has to say about the files of a home that are not programs.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Finding, Place};
use crate::analysis::{LANGUAGES, language_of};
use crate::diagnostic::Diagnostic;
use crate::services::htaccess;
use crate::text::foreign;

/// MPL's short extensions are also those of other formats, such as a camera's `.mpo`.
pub(super) fn is_download(file: &Path) -> bool {
    let is_ambiguous =
        |own: &std::ffi::OsStr| ["mps", "mpi", "mpo"].iter().any(|short| own.eq_ignore_ascii_case(short));
    let is_page = || home_of(file).is_ok_and(|(_, name)| name.starts_with("www"));
    file.extension().is_some_and(is_ambiguous) && is_page()
}

/// The first bytes of a regular file.
fn start_of(file: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if file.is_file() {
        let _ = File::open(file).and_then(|file| file.take(htaccess::SAMPLE_BYTES as u64).read_to_end(&mut start));
    }
    start
}

/// A program or a list of passwords that the old host did not send, and that is now sent as it is.
pub(super) fn is_exposed_source(file: &Path) -> bool {
    let is_hidden = |name: &Path| name.iter().any(|part| part.as_bytes().starts_with(b"."));
    let Some((home, name)) = home_of(file).ok().filter(|(_, name)| name.starts_with("www") && !is_hidden(name)) else {
        return false;
    };
    let start = start_of(file);
    let is_secret = foreign::is_source(&file.file_name().unwrap_or_default().to_string_lossy(), &start)
        || language_of(file).is_some() && !is_download(file)
        || htaccess::holds_hashes(&start);
    let is_public = |Place { account, .. }| {
        !htaccess::is_guarded(&account.tenant, &account.open_home(), name.as_os_str().as_bytes())
    };
    is_secret && file.is_file() && Place::find(file, Some(&home)).is_ok_and(is_public)
}

pub(super) fn exposure(path: PathBuf) -> Finding {
    let message = if htaccess::holds_hashes(&start_of(&path)) {
        format!("{} seems to list passwords, and anybody can download it", path.display())
    } else {
        format!("{} is not run, and anybody can download its source", path.display())
    };
    Finding { diagnostic: Diagnostic::warning("exposed-source", message).hint("move it out of www/"), path }
}

/// Windows makes it hard to save a file under the right name.
pub(super) fn resembles_htaccess(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_start_matches(['.', '_']).trim_end_matches(".txt") == "htaccess"
}

fn is_served_folder(folder: &Path) -> bool {
    folder.ends_with("www") || LANGUAGES.iter().any(|language| folder.ends_with(language.name()))
}

/// The home that a file lies in, and its name there.
pub fn home_of(file: &Path) -> Result<(PathBuf, PathBuf)> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().unwrap_or(&file);
    let in_site = folder.ancestors().find(|home| home.parent().is_some_and(|homes| homes.ends_with("homes")));
    let home =
        in_site.or_else(|| folder.ancestors().find(|folder| is_served_folder(folder))?.parent()).unwrap_or(folder);
    Ok((home.to_owned(), file.strip_prefix(home)?.to_owned()))
}

pub(super) fn check_htaccess(file: &Path, home: Option<&Path>) -> Result<Vec<Finding>> {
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
