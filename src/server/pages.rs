//! `/~LOGIN/…`: the files under an account's `www/`.

use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use http::header::{
    ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, LAST_MODIFIED, RANGE, X_CONTENT_TYPE_OPTIONS,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use httpdate::HttpDate;

use super::errors::{self, not_found};
use super::socket::Traffic;
use super::{App, ssi};
use crate::cgi::unsent::{self, Download, PIECE};
use crate::cgi::{Peer, Reply, ReplyBody, Request};
use crate::fault::{Fault, unless_full};
use crate::home::Opened;
use crate::limits::{Resource, Share};
use crate::site::Account;
use crate::text::chars;

const FOLDER: &[u8] = b"www";
const INDEX_PAGES: [&[u8]; 3] = [b"index.html", b"index.shtml", b"index.htm"];
/// Reading a longer page takes too long for an async worker.
const LONG_PAGE: usize = 256 * 1024;

/// The path in the home for decoded parts of a URL, unless one is a dot-file or could be more than one part.
pub(super) fn path_of<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
    let mut path = FOLDER.to_vec();
    for part in parts.into_iter().filter(|part| !part.is_empty()) {
        if part.starts_with(b".") || part.contains(&b'/') {
            return None;
        }
        path.extend(b"/".iter().chain(part));
    }
    Some(path)
}

/// `within` is the part of the URL's path that lies below `www/`.
pub async fn serve(
    app: &App,
    account: Arc<Account>,
    within: &str,
    head: &Parts,
    peer: Peer,
    traffic: &Traffic,
) -> Result<Reply, Fault> {
    let missing = || not_found("there is no such page");
    let parts: Vec<_> = within.split('/').map(Request::decode_part).collect();
    let mut path = path_of(parts.iter().map(|part| &**part)).ok_or_else(missing)?;
    let (home, mut uri) = (account.open_home(), head.uri.path().to_owned());
    let opened = match home.open_to_read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::IsADirectory => {
            if !within.ends_with('/') {
                // With two slashes in front, the address would name another host.
                let query = head.uri.query().map_or(String::new(), |query| format!("?{query}"));
                let location = format!("/{}/{query}", uri.trim_start_matches(['/', '\\']));
                return Ok(errors::redirect(StatusCode::MOVED_PERMANENTLY, &location));
            }
            let open_index = |name: &'static [u8]| {
                let opened = unless_full(home.open_to_read(&[&path, &b"/"[..], name].concat()));
                opened.transpose().map(|opened| (name, opened))
            };
            let (name, opened) = INDEX_PAGES.into_iter().find_map(open_index).ok_or_else(missing)?;
            path.extend(b"/".iter().chain(name));
            uri.push_str(&String::from_utf8_lossy(name));
            opened?
        }
        Ok(_) if within.ends_with('/') => return Err(missing()),
        outcome => unless_full(outcome)?.ok_or_else(missing)?,
    };

    let media_type = media_type(&path);
    let is_page = media_type == "text/html" && opened.size() <= ssi::LARGEST_PAGE;
    let read = || {
        opened
            .read_start(if is_page { usize::MAX } else { PIECE })
            .map(|start| Sample::of(start, is_page, opened.size()))
    };
    let sample = if is_page && opened.size() > LONG_PAGE {
        let _descriptor = account.share.claim(Resource::Files, 1)?;
        Box::pin(account.share.blocking_with(opened.size(), read)).await?
    } else {
        read()
    };
    let Sample { start, has_directives, is_utf8 } = sample.map_err(|_| missing())?;
    if has_directives {
        let page = ssi::Page {
            app,
            account: &account,
            home: &home,
            head,
            peer,
            hung_up: Some(traffic.watch()),
            uri: &uri,
            path: &path,
            modified: opened.metadata.mtime(),
        };
        return Box::pin(page.render(opened)).await;
    }
    // Any other encoding is left for the browser to find out, from a mark or a <meta> tag.
    let is_text = media_type.starts_with("text/") || media_type.ends_with("javascript");
    let content_type = header_value(format!("{media_type}{}", if is_text && is_utf8 { "; charset=utf-8" } else { "" }));
    file_reply(opened, start, content_type, head, &account.share)
}

/// What the start of a file shows, or the whole of a page.
struct Sample {
    /// Its first piece.
    start: Vec<u8>,
    has_directives: bool,
    is_utf8: bool,
}

impl Sample {
    fn of(read: Vec<u8>, is_page: bool, size: usize) -> Self {
        let whole = if read.len() < size { chars::whole_prefix(&read) } else { read.len() };
        Self {
            has_directives: is_page && ssi::has_directives(&read),
            is_utf8: std::str::from_utf8(&read[..whole]).is_ok() && !read.contains(&0),
            start: if read.len() > PIECE { read[..PIECE].to_vec() } else { read },
        }
    }
}

pub(super) fn media_type(path: &[u8]) -> &'static str {
    let extension = String::from_utf8_lossy(path.rsplit(|byte| *byte == b'.').next().unwrap_or_default());
    mime_guess::from_ext(&extension).first_raw().unwrap_or("application/octet-stream")
}

fn header_value(text: String) -> HeaderValue {
    HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""))
}

/// What tells one version of a file from another.
struct Version {
    tag: String,
    modified: HttpDate,
}

impl Version {
    fn of(file: &std::fs::Metadata) -> Self {
        let tag = format!("\"{:x}.{:x}-{:x}\"", file.mtime(), file.mtime_nsec(), file.len());
        Self {
            tag,
            modified: file.modified().unwrap_or(UNIX_EPOCH).clamp(UNIX_EPOCH, std::time::SystemTime::now()).into(),
        }
    }

    /// The status that the request's conditions call for, if it is not the usual one.
    fn precondition(&self, headers: &HeaderMap) -> Option<StatusCode> {
        let date = |name| text(headers, name)?.parse::<HttpDate>().ok();
        let listed = |name, weak: &'static str| {
            let mut tags = text(headers, name)?.split(',').map(str::trim);
            Some(tags.any(|tag| tag == "*" || tag.strip_prefix(weak).unwrap_or(tag) == self.tag))
        };
        if !listed(IF_MATCH, "").unwrap_or_else(|| date(IF_UNMODIFIED_SINCE).is_none_or(|since| self.modified <= since))
        {
            return Some(StatusCode::PRECONDITION_FAILED);
        }
        let known = listed(IF_NONE_MATCH, "W/").or_else(|| Some(self.modified <= date(IF_MODIFIED_SINCE)?));
        (known == Some(true)).then_some(StatusCode::NOT_MODIFIED)
    }

    fn allows_range(&self, headers: &HeaderMap) -> bool {
        text(headers, IF_RANGE).is_none_or(|known| known == self.tag || known.parse().ok() == Some(self.modified))
    }
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The one range that was asked for, empty if it lies past the end. Several ranges get the whole file.
fn wanted_range(header: &str, size: usize) -> Option<Range<usize>> {
    let (first, last) = header.trim().strip_prefix("bytes=")?.split_once('-')?;
    match (first.trim(), last.trim()) {
        ("", suffix) => Some(size.saturating_sub(suffix.parse().ok()?)..size),
        (first, "") => Some(first.parse::<usize>().ok()?.min(size)..size),
        (first, last) => {
            let (first, last): (usize, usize) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then(|| first.min(size)..last.saturating_add(1).min(size))
        }
    }
}

/// `start` holds the first bytes of the file, which are often all of it.
fn file_reply(
    opened: Opened,
    start: Vec<u8>,
    content_type: HeaderValue,
    head: &Parts,
    share: &Arc<Share>,
) -> Result<Reply, Fault> {
    let (version, size) = (Version::of(&opened.metadata), opened.size());
    let mut reply = errors::whole(StatusCode::OK, content_type, "");
    let headers = reply.headers_mut();
    headers.insert(ETAG, header_value(version.tag.clone()));
    headers.insert(LAST_MODIFIED, header_value(version.modified.to_string()));
    headers.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));

    let asked = text(&head.headers, RANGE).filter(|_| version.allows_range(&head.headers));
    let (status, range) = match (version.precondition(&head.headers), asked.and_then(|asked| wanted_range(asked, size)))
    {
        (Some(status), _) => (status, 0..0),
        (None, None) => (StatusCode::OK, 0..size),
        (None, Some(range)) if range.is_empty() => {
            headers.insert(CONTENT_RANGE, header_value(format!("bytes */{size}")));
            (StatusCode::RANGE_NOT_SATISFIABLE, range)
        }
        (None, Some(range)) => {
            headers.insert(CONTENT_RANGE, header_value(format!("bytes {}-{}/{size}", range.start, range.end - 1)));
            (StatusCode::PARTIAL_CONTENT, range)
        }
    };
    if status != StatusCode::NOT_MODIFIED {
        headers.insert(CONTENT_LENGTH, range.len().into());
    }
    *reply.status_mut() = status;
    if head.method != Method::HEAD && !range.is_empty() {
        *reply.body_mut() = if range.end <= start.len() {
            ReplyBody::Whole(unsent::whole(start, share)?.slice(range))
        } else {
            ReplyBody::File(Box::new(Download::new(opened, range, share)?))
        };
    }
    Ok(reply)
}
