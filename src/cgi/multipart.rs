//! `multipart/form-data`: fields go into the form, and files stream to the home.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use multer::{Field, Multipart};
use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode, percent_encode};

use super::body::Gathered;
use super::form::Filling;
use super::uploads::Uploads;
use super::{Body, Form};
use crate::fault::{Fault, FaultKind};
use crate::limits::{Budget, HEAVY};
use crate::text::encoding::Legacy;

/// How much input the parser may swallow without result: the preamble, or one part's headers.
const LONGEST_HEAD: usize = 64 * 1024;

fn malformed(why: &str) -> Fault {
    Fault::new(FaultKind::BadRequest, format!("the multipart form is malformed: {why}"))
}

/// multer buffers all the input that it can get, so it is handed one chunk at a time, when it cannot go on without.
struct Feeder {
    body: Body,
    next: Arc<Mutex<Poll<Option<Bytes>>>>,
}

impl Feeder {
    async fn drive<T>(&mut self, step: impl Future<Output = multer::Result<T>>) -> Result<T, Fault> {
        let mut step = pin!(step);
        let (mut swallowed, mut ended) = (0, false);
        loop {
            match step.as_mut().now_or_never() {
                Some(Ok(value)) => return Ok(value),
                Some(Err(multer::Error::ReadHeaderFailed(_))) => return Err(malformed("a part has a bad header")),
                None if swallowed > LONGEST_HEAD => return Err(malformed("a boundary or a part's header never ends")),
                None if !ended => {}
                _ => {
                    let hint =
                        "if it is whole, end its lines with CRLF, and use the boundary that its Content-Type names";
                    return Err(malformed("it stops before its closing boundary").hint(hint));
                }
            }
            let chunk = self.body.next().await?;
            swallowed += chunk.as_ref().map_or(0, Bytes::len);
            ended = chunk.is_none();
            *self.next.lock() = Poll::Ready(chunk);
        }
    }
}

pub async fn read(
    body: Body,
    content_type: &[u8],
    form: &mut Form,
    uploads: &mut Uploads,
    budget: &mut Budget,
) -> Result<(), Fault> {
    let boundary = parameter(content_type, "boundary").filter(|boundary| (1..=200).contains(&boundary.len()));
    let boundary = boundary.ok_or_else(|| malformed("its Content-Type names no boundary"))?;
    let named = Legacy::of_media_type(content_type);
    let next = Arc::new(Mutex::new(Poll::Pending));
    let mut feeder = Feeder { body, next: next.clone() };
    // What the parser may have swallowed.
    feeder.body.hold(budget, LONGEST_HEAD)?;
    let chunks = futures_util::stream::poll_fn(move |_| {
        std::mem::replace(&mut *next.lock(), Poll::Pending).map(|chunk| chunk.map(Ok::<Bytes, Infallible>))
    });
    let mut parts = Multipart::new(chunks, String::from_utf8_lossy(&boundary));

    while let Some(mut part) = feeder.drive(parts.next_field()).await? {
        let header = |name| part.headers().get(name).map_or(&[][..], |value| value.as_bytes());
        let (disposition, media_type) = (header(CONTENT_DISPOSITION), header(CONTENT_TYPE).to_vec());
        let name = text_parameter(disposition, "name").ok_or_else(|| malformed("a part has no name"))?;
        let Some(file_name) = text_parameter(disposition, "filename") else {
            let mut value = Gathered::default();
            while let Some(chunk) = feeder.drive(part.chunk()).await? {
                feeder.body.hold(budget, chunk.len())?;
                value.push(&chunk);
            }
            let value = value.join(budget).await;
            let (named, home) = (Legacy::of_media_type(&media_type).or(named), &uploads.home);
            let mut add = || Filling { form, named, home, budget }.add_sent(&name, &value);
            if value.len() > HEAVY {
                home.share().blocking(add).await?
            } else {
                add()?
            }
            continue;
        };
        Filling { form, named, home: &uploads.home, budget }.add_sent(&name, &file_name)?;
        let path = save(&mut part, !file_name.is_empty(), &mut feeder, uploads).await?;
        Filling { form, named, home: &uploads.home, budget }.add_upload(&name, &media_type, path.as_deref())?;
    }
    let is_heavy = form.legacy_bytes() > HEAVY;
    let mut finish = || form.follow_charset(&uploads.home, budget);
    if is_heavy { uploads.home.share().blocking(finish).await } else { finish() }
}

/// Returns the file's path, or `None` for a file input that was left empty.
async fn save(
    part: &mut Field<'_>,
    named: bool,
    feeder: &mut Feeder,
    uploads: &mut Uploads,
) -> Result<Option<String>, Fault> {
    let mut saved = if named { Some(uploads.create()?) } else { None };
    while let Some(chunk) = feeder.drive(part.chunk()).await? {
        if chunk.is_empty() {
            continue;
        }
        let saving = match &mut saved {
            Some(saved) => saved,
            None => saved.insert(uploads.create()?),
        };
        uploads.write(saving, &chunk)?;
    }
    Ok(saved.map(|saved| saved.path))
}

/// A parameter that may also be written as `NAME*=CHARSET'LANGUAGE'ENCODED`, which is then the exact one (RFC 8187).
fn text_parameter(header: &[u8], wanted: &str) -> Option<Vec<u8>> {
    let extended = || parameter(header, &format!("{wanted}*")).or_else(|| continued(header, wanted));
    let Some(extended) = header.contains(&b'*').then(extended).flatten() else { return parameter(header, wanted) };
    let decoded = |encoded| percent_decode(encoded).collect::<Vec<u8>>();
    match extended.splitn(3, |byte| *byte == b'\'').collect::<Vec<_>>()[..] {
        [label, _, encoded] => Some(Legacy::named(label).decode_value(&decoded(encoded)).into_owned().into_bytes()),
        _ => parameter(header, wanted).or_else(|| Some(decoded(&extended))),
    }
}

/// A parameter in numbered pieces, `NAME*0*=…; NAME*1=…` (RFC 2231), as the one `NAME*` that they make.
fn continued(header: &[u8], wanted: &str) -> Option<Vec<u8>> {
    const MOST_PIECES: usize = 32;
    let piece = |number: usize| {
        parameter(header, &format!("{wanted}*{number}*")).or_else(|| {
            let plain = parameter(header, &format!("{wanted}*{number}"))?;
            let no_charset = if number == 0 { "''" } else { "" };
            Some(format!("{no_charset}{}", percent_encode(&plain, NON_ALPHANUMERIC)).into_bytes())
        })
    };
    (0..MOST_PIECES).map_while(piece).reduce(|start, next| [start, next].concat())
}

/// A parameter of a header. Browsers send Windows paths unescaped, so `\"` is the only escape.
pub(super) fn parameter(header: &[u8], wanted: &str) -> Option<Vec<u8>> {
    // RFC 1867's own examples have a comma after the type.
    let mut rest = &header[memchr::memchr2(b';', b',', header)? + 1..];
    loop {
        let name_end = memchr::memchr2(b'=', b';', rest)?;
        let (name, after) = (rest[..name_end].trim_ascii(), rest[name_end + 1..].trim_ascii_start());
        if rest[name_end] == b';' {
            rest = after;
            continue;
        }
        let (value, length) = match after.strip_prefix(b"\"") {
            Some(quoted) => unquote(quoted),
            None => {
                let length = memchr::memchr(b';', after).unwrap_or(after.len());
                (after[..length].trim_ascii().to_vec(), length)
            }
        };
        if name.eq_ignore_ascii_case(wanted.as_bytes()) {
            return Some(value);
        }
        rest = &after[length..];
    }
}

/// The text up to the closing quote, and its length as written, with both quotes.
fn unquote(quoted: &[u8]) -> (Vec<u8>, usize) {
    let mut value = Vec::new();
    let mut rest = quoted;
    loop {
        rest = match rest {
            // At the very end, this is a name that ends in a backslash.
            [b'\\', b'"', after @ ..] if !after.is_empty() => {
                value.push(b'"');
                after
            }
            [] => return (value, quoted.len() + 1),
            [b'"', after @ ..] => return (value, quoted.len() - after.len() + 1),
            [byte, after @ ..] => {
                value.push(*byte);
                after
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_are_read_as_browsers_write_them() {
        let read =
            |header: &str, name| parameter(header.as_bytes(), name).map(|value| String::from_utf8(value).unwrap());
        let header = r#"form-data; flag; FileName="C:\a \"b\"; name=c"; name = plain "#;
        assert_eq!(read(header, "filename").unwrap(), r#"C:\a "b"; name=c"#);
        assert_eq!(read(header, "name").unwrap(), "plain");
        assert_eq!(read(r#"form-data; filename="dir\""#, "filename").unwrap(), r"dir\");
        assert_eq!(read(r#"form-data; filename="open"#, "name"), None);
        assert_eq!(read("multipart/form-data, boundary=B", "boundary").unwrap(), "B");
        let pieces = br#"form-data; filename*0*=UTF-8''caf%C3; filename*1*=%A9; filename*2=" 5%25.txt""#;
        assert_eq!(text_parameter(pieces, "filename").unwrap(), "café 5%25.txt".as_bytes());
    }
}
