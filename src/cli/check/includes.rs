//! What `ms2 check` has to say about a page's server-side includes.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use percent_encoding::percent_decode_str;

use super::Finding;
use super::pages::home_of;
use crate::cli::place::Place;
use crate::diagnostic::{self, Diagnostic};
use crate::server::scripts::PREFIX;
use crate::server::ssi::{self, directive};
use crate::text::escape::excerpt;
use crate::text::with_lf;

const MOST_FINDINGS: usize = 100;

pub(super) fn is_page(file: &Path) -> bool {
    let is_html = |own: &std::ffi::OsStr| ["html", "htm"].iter().any(|html| own.eq_ignore_ascii_case(html));
    ssi::is_strict(file.as_os_str().as_bytes()) || file.extension().is_some_and(is_html)
}

/// Whether a file that was found in a folder is worth checking as a page.
pub(super) fn has_directives(file: &Path) -> bool {
    is_page(file)
        && home_of(file).is_ok_and(|(_, name)| name.starts_with("www"))
        && file.metadata().is_ok_and(|found| found.is_file() && found.len() <= ssi::LARGEST_PAGE as u64)
        && std::fs::read(file).is_ok_and(|page| ssi::has_directives(&page, file.as_os_str().as_bytes()))
}

pub(super) fn check_page(file: &Path) -> Result<Vec<Finding>> {
    let stored = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let (home, name) = home_of(file)?;
    let account = Place::find(file, Some(&home))?.account;
    let (home, page) = (account.open_home(), with_lf(&account.settings.legacy_charset().decode_file(&stored)));
    let is_own_program =
        |address: &str| address.starts_with(PREFIX) && address.split('/').nth(3) == Some(account.login.as_str());
    let is_missing = |reference: &str| {
        let reference = reference.split('?').next().unwrap_or_default();
        let rooted = reference.strip_prefix(&format!("/~{}/", account.login)).or(reference.strip_prefix('/'));
        let folder = name.parent().filter(|_| rooted.is_none()).unwrap_or(Path::new("www"));
        let within: Vec<u8> = percent_decode_str(rooted.unwrap_or(reference)).collect();
        let is_fixed = !reference.contains('$') && !is_own_program(reference);
        is_fixed && home.metadata(&[folder.as_os_str().as_bytes(), b"/", &within].concat()).is_err()
    };
    let (mut findings, mut rest) = (Vec::new(), page.as_str());
    while let Some((before, found, after)) = directive::split_first(rest, ssi::is_strict(name.as_os_str().as_bytes()))
        && findings.len() < MOST_FINDINGS
    {
        let start = page.len() - rest.len() + before.len();
        rest = after;
        let program = found.attribute("cgi").filter(|address| !address.contains('$'));
        let missing = found.attribute("virtual").or(found.attribute("file")).filter(|it| is_missing(it));
        let warning = match (found.name.as_str(), missing) {
            ("exec", _) if found.attribute("cmd").is_some() => {
                Diagnostic::warning("ignored-directive", "shell commands are never run")
            }
            ("exec", _) if program.is_some_and(|address| !is_own_program(address)) => {
                Diagnostic::warning("ignored-directive", "a page may run only its account's programs")
            }
            ("include" | "fsize" | "flastmod", Some(missing)) => {
                let missing = excerpt(missing.as_bytes());
                Diagnostic::warning("missing-include", format!("there is no page \"{missing}\" under www/"))
            }
            _ => continue,
        };
        let line_start = page[..start].rfind('\n').map_or(0, |end| end + 1);
        let (number, line) = (page[..start].matches('\n').count() + 1, page[line_start..].lines().next());
        let marked = start - line_start..page.len() - after.len() - line_start;
        let place = diagnostic::Place::new(&name.to_string_lossy(), number, line.unwrap_or_default(), marked);
        findings.push(Finding { diagnostic: warning.at(place), path: file.to_owned() });
    }
    Ok(findings)
}
