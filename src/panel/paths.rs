//! Paths in a home, as the panel's addresses and forms spell them.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

pub(super) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'/');

/// The address of one of the panel's pages, for a file or a folder.
pub(super) fn url(page: &str, path: impl AsRef<[u8]>) -> String {
    format!("{page}?path={}", percent_encode(path.as_ref(), RESERVED))
}

pub fn editor_url(path: &[u8], line: Option<usize>) -> String {
    url("/edit", path) + &line.map_or(String::new(), |line| format!("&line={line}"))
}

pub fn folder_url(path: &[u8]) -> String {
    url("/files", path)
}
