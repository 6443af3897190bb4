//! Makes what a script wrote into a message that any mail system takes: complete headers, CRLF, short lines and only
//! ASCII, in each of its MIME parts too.

use std::borrow::Cow;
use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::headers::Headers;
use super::{LONGEST_LINE, decode};
use crate::calendar;
use crate::config::Settings;
use crate::text;
use crate::text::encoding::{Layout, Legacy};

const MOST_PARTS: usize = 1_000;
const DEEPEST: usize = 20;
/// The length of an encoded line.
const WIDTH: usize = 76;
const TRANSFER: &str = "Content-Transfer-Encoding";

pub fn compose(
    written: &[u8],
    sender: &str,
    recipients: &[String],
    charset: Legacy,
    settings: &Settings,
) -> io::Result<Vec<u8>> {
    let written: Cow<[u8]> = match Layout::sniff(written) {
        (Layout::Bytes, mark) => written[mark..].into(),
        _ => Legacy::UNNAMED.decode_file(written).into_owned().into_bytes().into(),
    };
    let (mut headers, body) = Headers::split(&written);
    let now = calendar::now();
    headers.remove("bcc");
    headers.add_if_missing("From", sender);
    headers.add_if_missing("To", recipients.join(", "));
    headers.add_if_missing("Date", settings.timezone.format("%a, %d %b %Y %T %z", now).unwrap_or_default());
    headers.add_if_missing("Message-ID", format!("<{now}.{:016x}.{sender}>", fastrand::u64(..)));

    let mut composer = Composer { out: Vec::with_capacity(written.len() + 1_024), parts: 0 };
    composer.part(headers, body, Within { charset, depth: 0, is_message: true })?;
    if !composer.out.ends_with(b"\r\n") {
        composer.out.extend(b"\r\n");
    }
    Ok(composer.out)
}

/// What a part takes from those around it.
#[derive(Clone, Copy)]
struct Within {
    charset: Legacy,
    depth: usize,
    /// It is a whole message, which must say that it is MIME.
    is_message: bool,
}

struct Composer {
    out: Vec<u8>,
    parts: usize,
}

impl Composer {
    fn part(&mut self, mut headers: Headers, body: &[u8], within: Within) -> io::Result<()> {
        self.parts += 1;
        if self.parts > MOST_PARTS || within.depth > DEEPEST {
            return Err(io::Error::other(format!("a message may have {MOST_PARTS} MIME parts, {DEEPEST} deep")));
        }
        let (kind, charset) = (headers.keyword("content-type"), headers.charset().or(within.charset));
        let inner = Within { charset, depth: within.depth + 1, is_message: kind == "message/rfc822" };
        let boundary = headers.parameter("content-type", "boundary").filter(|_| kind.starts_with("multipart/"));
        let is_encoded = matches!(headers.keyword(TRANSFER).as_str(), "base64" | "quoted-printable");
        let has_parts = boundary.is_some() || inner.is_message && !is_encoded;
        let encoded = (!has_parts).then(|| encode(&mut headers, body, charset));
        if within.is_message && (!kind.is_empty() || headers.get(TRANSFER).is_some()) {
            headers.add_if_missing("MIME-Version", "1.0");
        }
        headers.write(&mut self.out, charset);
        match (encoded, boundary) {
            (Some(encoded), _) => self.out.extend(encoded),
            // A signature covers the parts' very headers.
            _ if (inner.is_message || kind == "multipart/signed") && can_travel(body) => {
                self.out.extend(with_crlf(body));
            }
            (None, Some(boundary)) => self.multipart(body, format!("--{boundary}").as_bytes(), inner)?,
            (None, None) => self.read_part(body, inner)?,
        }
        Ok(())
    }

    fn read_part(&mut self, written: &[u8], within: Within) -> io::Result<()> {
        let (headers, body) = Headers::split(written);
        self.part(headers, body, within)
    }

    fn multipart(&mut self, body: &[u8], delimiter: &[u8], within: Within) -> io::Result<()> {
        // Where the open part starts, and the line end that the script put after its delimiter.
        let mut open: Option<(usize, &[u8])> = None;
        for (start, line) in text::lines(body) {
            let Some(ending @ (b"" | b"--")) = line.strip_prefix(delimiter).map(<[u8]>::trim_ascii_end) else {
                continue;
            };
            if let Some((from, line_end)) = open {
                // That line end belongs to the delimiter, but a CR before a script's plain LF is data.
                let part = &body[from..start];
                let part = part.strip_suffix(line_end).unwrap_or(&part[..part.len().saturating_sub(1)]);
                self.read_part(part, within)?;
                self.out.extend(b"\r\n");
            } else {
                self.out.extend(outside_parts(&body[..start]));
            }
            self.out.extend([delimiter, ending, b"\r\n"].concat());
            let after = &body[start + line.len()..];
            let line_end = &after[..after.len().min(1 + usize::from(after.starts_with(b"\r\n")))];
            if !ending.is_empty() {
                self.out.extend(outside_parts(&after[line_end.len()..]));
                return Ok(());
            }
            open = Some((start + line.len() + line_end.len(), line_end));
        }
        match open {
            Some((from, _)) if !body[from..].trim_ascii().is_empty() => self.read_part(&body[from..], within)?,
            Some(_) => self.out.extend(b"\r\n"),
            None => {
                self.out.extend(outside_parts(body));
                return Ok(());
            }
        }
        self.out.extend([b"\r\n", delimiter, b"--\r\n"].concat());
        Ok(())
    }
}

/// Mail programs do not show this text, so it need only get through.
fn outside_parts(text: &[u8]) -> Vec<u8> {
    if can_travel(text) { with_crlf(text) } else { quoted_printable::encode(with_crlf(text)) }
}

fn can_travel(body: &[u8]) -> bool {
    body.is_ascii() && !body.contains(&0) && text::lines(body).all(|(_, line)| line.len() <= LONGEST_LINE)
}

fn with_crlf(text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len() + text.len() / 16);
    for (start, line) in text::lines(text) {
        out.extend_from_slice(line);
        if start + line.len() < text.len() {
            out.extend(b"\r\n");
        }
    }
    out
}

/// The body of a part that holds no others. `headers` are changed to say how it is encoded.
fn encode(headers: &mut Headers, body: &[u8], charset: Legacy) -> Vec<u8> {
    let kind = headers.keyword("content-type");
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || byte.is_ascii_whitespace() || b"+/=".contains(byte);
    match headers.keyword(TRANSFER).as_str() {
        "" | "8bit" | "binary" => {}
        _ if can_travel(body) => return with_crlf(body),
        "base64" if body.iter().all(is_base64) => {
            return in_lines(&body.iter().copied().filter(u8::is_ascii_graphic).collect::<Vec<_>>());
        }
        "quoted-printable" => return mend_quoted_printable(headers, body, charset),
        _ => {}
    }
    let is_utf8 = std::str::from_utf8(body).is_ok();
    if kind.is_empty() && !is_utf8 && body.contains(&0) {
        headers.set("Content-Type", "application/octet-stream");
        return as_base64(headers, body);
    }
    let label = headers.parameter("content-type", "charset");
    let is_text = !kind.contains('/') || ["text/", "message/", "multipart/"].iter().any(|it| kind.starts_with(it));
    let is_file = headers.keyword("content-disposition") == "attachment";
    if is_text && !is_file && !label.is_some_and(|label| label.to_ascii_lowercase().starts_with("utf-16")) {
        return encode_text(headers, body, charset);
    }
    if is_text && is_utf8 && !body.is_ascii() {
        headers.name_utf8(charset);
    }
    // A line end must not be added to it, nor one of its own changed.
    if can_travel(body) && body.ends_with(b"\r\n") && with_crlf(body) == body {
        return body.into();
    }
    as_base64(headers, body)
}

fn encode_text(headers: &mut Headers, body: &[u8], charset: Legacy) -> Vec<u8> {
    let body = with_crlf(body);
    if can_travel(&body) {
        return body;
    }
    // Strings are UTF-8, whatever charset an old script names. A file that it includes is really in that charset.
    let is_legacy = |(_, line): (_, &[u8])| {
        line.is_ascii()
            || std::str::from_utf8(line).is_err() && charset.decode_spliced(line) == charset.decode_value(line)
    };
    let is_as_named = headers.charset().name().is_some_and(|name| name != "windows-1252" || body.is_ascii());
    let body: Cow<[u8]> = if is_as_named && text::lines(&body).all(is_legacy) {
        body.into()
    } else {
        headers.name_utf8(charset);
        decode(&body, charset).into_owned().into_bytes().into()
    };
    let encoded = quoted_printable::encode(&body);
    // Folding must not put a visitor's words where they could pass for a delimiter.
    if memchr::memmem::find(&encoded, b"=\r\n--").is_some() {
        return as_base64(headers, &body);
    }
    headers.set(TRANSFER, "quoted-printable");
    encoded
}

/// A script that names this encoding has seldom applied it to a visitor's text.
fn mend_quoted_printable(headers: &mut Headers, body: &[u8], charset: Legacy) -> Vec<u8> {
    let (body, mut plain) = (with_crlf(body), Vec::new());
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    let mut rest = body.as_slice();
    while let [first, after @ ..] = rest {
        rest = match (first, after) {
            (b'=', [b'\r', b'\n', after @ ..]) => after,
            (b'=', [high, low, after @ ..]) if let Some((high, low)) = digit(high).zip(digit(low)) => {
                plain.push(high << 4 | low);
                after
            }
            _ => {
                plain.push(*first);
                after
            }
        };
    }
    headers.remove(TRANSFER);
    encode(headers, &plain, charset)
}

fn as_base64(headers: &mut Headers, body: &[u8]) -> Vec<u8> {
    headers.set(TRANSFER, "base64");
    in_lines(STANDARD.encode(body).as_bytes())
}

fn in_lines(digits: &[u8]) -> Vec<u8> {
    digits.chunks(WIDTH).collect::<Vec<_>>().join(&b"\r\n"[..])
}
