//! A file as a reply: its validators, the request's conditions, and ranges.

use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use http::header::{
    ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    IF_RANGE, IF_UNMODIFIED_SINCE, LAST_MODIFIED, RANGE, X_CONTENT_TYPE_OPTIONS,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use httpdate::HttpDate;

use super::unsent::{self, Download};
use super::{Reply, ReplyBody};
use crate::fault::Fault;
use crate::home::Opened;
use crate::limits::Share;

pub fn header_value(text: String) -> HeaderValue {
    HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""))
}

/// The `ETag` of a file, from its time of change and its length.
pub fn entity_tag(seconds: i64, nanoseconds: i64, length: u64) -> String {
    format!("\"{seconds:x}.{nanoseconds:x}-{length:x}\"")
}

/// What tells one version of a file from another.
pub struct Version {
    size: usize,
    tag: HeaderValue,
    modified: HttpDate,
    modified_text: HeaderValue,
}

impl Version {
    pub fn of(file: &std::fs::Metadata) -> Self {
        let modified: HttpDate =
            file.modified().unwrap_or(UNIX_EPOCH).clamp(UNIX_EPOCH, std::time::SystemTime::now()).into();
        Self {
            size: usize::try_from(file.len()).unwrap_or(usize::MAX),
            tag: header_value(entity_tag(file.mtime(), file.mtime_nsec(), file.len())),
            modified,
            modified_text: header_value(modified.to_string()),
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
pub fn reply(
    opened: Opened,
    start: Vec<u8>,
    content_type: HeaderValue,
    head: &Parts,
    share: &Arc<Share>,
) -> Result<Reply, Fault> {
    reply_with(&Version::of(&opened.metadata), content_type, head, |range| {
        Ok(if range.end <= start.len() {
            ReplyBody::Whole(unsent::whole(start, share)?.slice(range))
        } else {
            ReplyBody::File(Box::new(Download::new(opened, range, share)?))
        })
    })
}

/// `body` gives a range of the file's bytes.
pub fn reply_with(
    version: &Version,
    content_type: HeaderValue,
    head: &Parts,
    body: impl FnOnce(Range<usize>) -> Result<ReplyBody, Fault>,
) -> Result<Reply, Fault> {
    let size = version.size;
    let mut reply = Reply::new(ReplyBody::Whole(Default::default()));
    let headers = reply.headers_mut();
    headers.reserve(8);
    headers.insert(CONTENT_TYPE, content_type);
    headers.insert(ETAG, version.tag.clone());
    headers.insert(LAST_MODIFIED, version.modified_text.clone());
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
    // A 304 has the file's length until compression has seen it, since its other headers depend on that.
    headers.insert(CONTENT_LENGTH, if status == StatusCode::NOT_MODIFIED { size } else { range.len() }.into());
    *reply.status_mut() = status;
    if head.method != Method::HEAD && !range.is_empty() {
        *reply.body_mut() = body(range)?;
    }
    Ok(reply)
}
