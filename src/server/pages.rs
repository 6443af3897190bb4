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
use super::guard::{self, Access};
use super::socket::Traffic;
use super::{App, ssi};
use crate::cgi::unsent::{self, Download, PIECE};
use crate::cgi::{Peer, Reply, ReplyBody, Request};
use crate::fault::{Fault, unless_full};
use crate::home::{Home, Opened};
use crate::limits::{Resource, Share};
use crate::site::Account;
use crate::text::encoding::{Layout, Legacy};
use crate::text::{chars, markup};

const FOLDER: &[u8] = b"www";
const INDEX_PAGES: [&[u8]; 4] = [b"index.html", b"index.shtml", b"index.htm", b"index.shtm"];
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
    let wants_folder = within.ends_with('/');
    let index = if wants_folder { index_of(&home, &path)? } else { None };
    if let Some(index) = &index {
        uri.push_str(&String::from_utf8_lossy(index));
        path.extend(b"/".iter().chain(index));
    }
    // Before the file is opened, so that a stranger cannot tell which files a guarded folder has.
    let pass = match guard::check(&account, &path, head, &peer).await? {
        Access::Granted(pass) => pass,
        Access::Refused(reply) => return Ok(*reply),
    };
    let opened = match home.open_to_read(&path) {
        _ if wants_folder && index.is_none() => return Err(missing()),
        Err(error) if error.kind() == std::io::ErrorKind::IsADirectory && !wants_folder => {
            // With two slashes in front, the address would name another host.
            let query = head.uri.query().map_or(String::new(), |query| format!("?{query}"));
            let location = format!("/{}/{query}", uri.trim_start_matches(['/', '\\']));
            return Ok(errors::redirect(StatusCode::MOVED_PERMANENTLY, &location));
        }
        outcome => unless_full(outcome)?.ok_or_else(missing).inspect_err(|_| log_near_miss(&account, &home, &path))?,
    };

    let media_type = media_type(&path);
    let read = || Sample::of(&opened, &path, media_type, account.settings.legacy_charset());
    let sample = if is_page(media_type, &opened) && opened.size() > LONG_PAGE {
        let _descriptor = account.share.claim(Resource::Files, 1)?;
        Box::pin(account.share.blocking_with(opened.size(), read)).await?
    } else {
        read()
    };
    let Sample { start, has_directives, charset } = sample.map_err(|_| missing())?;
    if may_hold_passwords(media_type) && guard::is_password_file(&account, &opened, &start).await? {
        return Ok(guard::refusal(StatusCode::FORBIDDEN, guard::CLOSED));
    }
    let mut reply = if has_directives {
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
            user: pass.user.as_deref(),
        };
        Box::pin(page.render(opened)).await?
    } else {
        let content_type =
            charset.map_or_else(|| media_type.into(), |charset| format!("{media_type}; charset={charset}"));
        file_reply(opened, start, header_value(content_type), head, &account.share)?
    };
    if pass.is_private {
        guard::keep_private(&mut reply);
    }
    Ok(reply)
}

/// The name of the page that stands for this folder.
pub(super) fn index_of(home: &Home, folder: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
    let paths = || INDEX_PAGES.into_iter().map(|name| (name, [folder, b"/", name].concat()));
    for (name, path) in paths() {
        if unless_full(home.metadata(&path))?.is_some_and(|found| found.is_file()) {
            return Ok(Some(name.to_vec()));
        }
    }
    let stored =
        unless_full(home.sandbox())?.and_then(|sandbox| paths().find_map(|(_, path)| sandbox.in_any_case(&path)));
    Ok(stored.and_then(|path| path.rsplit(|byte| *byte == b'/').next().map(<[u8]>::to_vec)))
}

/// Tells the author if a page that is missing is there under nearly that name.
pub(super) fn log_near_miss(account: &Account, home: &Home, path: &[u8]) {
    if let Some(entry) = home.near_miss(path) {
        account.log(&String::from_utf8_lossy(path), &entry);
    }
}

/// Spares the commonest files a look at their contents.
fn may_hold_passwords(media_type: &str) -> bool {
    !["text/html", "text/css", "text/javascript", "image/", "font/"].iter().any(|kind| media_type.starts_with(kind))
}

fn is_page(media_type: &str, opened: &Opened) -> bool {
    media_type == "text/html" && opened.size() <= ssi::LARGEST_PAGE
}

/// What the start of a file shows, or the whole of a page.
struct Sample {
    /// Its first piece.
    start: Vec<u8>,
    has_directives: bool,
    charset: Option<&'static str>,
}

impl Sample {
    fn of(opened: &Opened, path: &[u8], media_type: &str, usual: Legacy) -> std::io::Result<Self> {
        let is_page = is_page(media_type, opened);
        let read = opened.read_start(if is_page { usize::MAX } else { PIECE })?;
        let whole = if read.len() < opened.size() { chars::whole_prefix(&read) } else { read.len() };
        Ok(Self {
            // One that is written for includes but too large fails, and does not show what its conditions hide.
            has_directives: (is_page || media_type == "text/html" && ssi::is_strict(path))
                && ssi::has_directives(&read, path),
            charset: charset_of(&read[..whole], media_type, usual),
            start: if read.len() > PIECE { read[..PIECE].to_vec() } else { read },
        })
    }
}

/// The charset to announce for a file that starts with `text`. With `None`, the browser is left to find out.
fn charset_of(text: &[u8], media_type: &str, usual: Legacy) -> Option<&'static str> {
    if !media_type.starts_with("text/") && !media_type.ends_with("javascript") {
        return None;
    }
    let named = || if media_type == "text/html" { markup::charset(text).or(usual) } else { usual }.name();
    // ISO-2022-JP is made of ASCII and escapes, and so passes for UTF-8.
    let escaped = || named().filter(|name| *name == "ISO-2022-JP");
    match (std::str::from_utf8(text), memchr::memchr2(0, 0x1B, text)) {
        (Ok(_), None) => Some("utf-8"),
        _ if text.contains(&0) => None,
        (Ok(_), Some(_)) => escaped().or(Some("utf-8")),
        _ if Layout::sniff(text).1 > 0 || text.starts_with(b"@charset") || text.starts_with(b"<?xml") => None,
        _ => named(),
    }
}

pub(super) fn extension(path: &[u8]) -> String {
    let name = path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
    let start = memchr::memrchr(b'.', name).map_or(name.len(), |dot| dot + 1);
    String::from_utf8_lossy(&name[start..]).to_ascii_lowercase()
}

pub(super) fn media_type(path: &[u8]) -> &'static str {
    match extension(path).as_str() {
        "shtm" | "stm" => "text/html",
        other => mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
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
