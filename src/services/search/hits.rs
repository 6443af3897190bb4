//! How the index describes a page, and whether a visitor may be told of it.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::page::{self, Page};
use crate::home::Home;
use crate::services::{Tenant, htaccess};
use crate::text::query::Query;
use crate::text::{encoding, escape};

const IN_URL: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');
const LONGEST_TITLE: usize = 300;
/// How much of a page a search reads again, for an index of version 1.
const MOST_REREAD: usize = 512 << 10;

/// The rest of a result's line, after its score. `path` starts with `www/`.
pub fn summary(tenant: &Tenant, path: &[u8], page: &Page, size: usize) -> String {
    let name = encoding::decode_value(path);
    let title =
        Some(page.title()).filter(|title| !title.is_empty()).unwrap_or_else(|| name.rsplit('/').take(1).collect());
    // Scripts print the title into a page as it comes.
    let title = escape::html(&escape::one_line(&title[..title.floor_char_boundary(LONGEST_TITLE)]));
    let prefix = if tenant.host.is_some() { String::new() } else { format!("/~{}", tenant.login) };
    format!("{prefix}{} \"{title}\" {size}", percent_encode(&name.as_bytes()["www".len()..], IN_URL))
}

fn path_in(summary: &str) -> Vec<u8> {
    let url = summary.split(' ').next().unwrap_or_default();
    let within = url.strip_prefix("/~").and_then(|rest| rest.find('/').map(|at| &rest[at..])).unwrap_or(url);
    b"www".iter().copied().chain(percent_decode_str(within)).collect()
}

/// A page may have been guarded since it was indexed.
pub fn is_public(tenant: &Tenant, home: &Home, summary: &str) -> bool {
    !htaccess::is_guarded(tenant, home, &path_in(summary))
}

/// An index of version 1 holds the text of directives. So a page that has any counts only for what it shows to all.
pub fn without_hidden_text(tenant: &Tenant, home: &Home, summary: &str, query: &Query) -> Option<String> {
    let path = path_in(summary);
    let read = home.open_to_read(&path).and_then(|opened| Ok((opened.read_start(MOST_REREAD)?, opened.size())));
    let Some((bytes, size)) = read.ok().filter(|(bytes, _)| page::may_have_directives(bytes)) else {
        return Some(summary.to_owned());
    };
    let page = Page::read(&path, &bytes, tenant.settings.legacy_charset());
    let is_found = query.matches(&page.0.join(" "), &mut |_| Ok::<(), ()>(())) == Ok(true);
    is_found.then(|| self::summary(tenant, &path, &page, size))
}
