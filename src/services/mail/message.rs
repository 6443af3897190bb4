//! Makes what a script wrote into a message that any mail system takes: complete headers, CRLF, and only ASCII.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::calendar::{self, Zone};
use crate::text::{self, encoding};

/// SMTP allows 998.
const LONGEST_LINE: usize = 900;
const ADDRESS_HEADERS: [&str; 5] = ["from", "to", "cc", "reply-to", "sender"];

#[derive(Default)]
struct Headers(Vec<(String, String)>);

impl Headers {
    fn get(&self, wanted: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.as_str())
    }

    fn remove(&mut self, wanted: &str) {
        self.0.retain(|(name, _)| !name.eq_ignore_ascii_case(wanted));
    }

    fn add_if_missing(&mut self, name: &str, value: String) {
        if self.get(name).is_none_or(str::is_empty) {
            self.remove(name);
            self.0.push((name.into(), value));
        }
    }
}

/// The headers end at an empty line, or at the first line that cannot be one.
fn split(written: &[u8]) -> (Headers, &[u8]) {
    let mut headers = Headers::default();
    for (start, line) in text::lines(written) {
        let decoded = encoding::mend(line).replace(char::is_control, " ");
        let named = decoded
            .split_once(':')
            .filter(|(name, _)| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic()));
        match (named, headers.0.last_mut()) {
            _ if decoded.trim().is_empty() => {
                let after = text::lines(&written[start..]).nth(1).map_or(written.len(), |(next, _)| start + next);
                return (headers, &written[after..]);
            }
            (_, Some((_, value))) if decoded.starts_with(' ') => value.extend([" ", decoded.trim()]),
            (Some((name, value)), _) => headers.0.push((name.to_owned(), value.trim().to_owned())),
            (None, _) => return (headers, &written[start..]),
        }
    }
    (headers, b"")
}

pub fn compose(written: &[u8], sender: &str, recipients: &[String], zone: &Zone) -> Vec<u8> {
    let (mut headers, body) = split(written.strip_prefix("\u{feff}".as_bytes()).unwrap_or(written));
    headers.remove("bcc");
    headers.add_if_missing("From", sender.into());
    headers.add_if_missing("To", recipients.join(", "));
    headers.add_if_missing("Date", zone.format("%a, %d %b %Y %T %z", calendar::now()).unwrap_or_default());
    headers.add_if_missing("Message-ID", format!("<{}.{:016x}.{sender}>", calendar::now(), fastrand::u64(..)));

    let mut body: Vec<u8> = text::lines(body).flat_map(|(_, line)| [line, b"\r\n"]).flatten().copied().collect();
    if text::lines(&body).any(|(_, line)| line.len() > LONGEST_LINE || !line.is_ascii() || line.contains(&0)) {
        body = encode_body(body, &mut headers);
    }
    let mut message: Vec<u8> =
        headers.0.iter().flat_map(|(name, value)| header_line(name, value).into_bytes()).collect();
    message.extend(b"\r\n".iter().chain(&body));
    message
}

fn encode_body(body: Vec<u8>, headers: &mut Headers) -> Vec<u8> {
    let content_type = headers.get("content-type").unwrap_or("text/plain").to_owned();
    let transfer = headers.get("content-transfer-encoding").unwrap_or_default().to_ascii_lowercase();
    let is = |kind: &str| content_type.to_ascii_lowercase().starts_with(kind);
    // A script that builds MIME by itself knows best.
    if is("multipart/") || is("message/") || transfer == "base64" || transfer == "quoted-printable" {
        return body;
    }
    headers.add_if_missing("MIME-Version", "1.0".into());
    headers.remove("content-transfer-encoding");
    headers.add_if_missing("Content-Transfer-Encoding", "quoted-printable".into());
    if !is("text/") {
        return quoted_printable::encode(body);
    }
    // Strings are UTF-8 here, whatever charset an old script names.
    let kept = content_type.split(';').filter(|part| !part.trim().to_ascii_lowercase().starts_with("charset"));
    headers.remove("content-type");
    headers.add_if_missing("Content-Type", kept.chain([" charset=utf-8"]).collect::<Vec<_>>().join(";"));
    quoted_printable::encode(encoding::mend(&body).as_bytes())
}

/// RFC 2047 encoded words, each short enough for one line.
fn encoded_words(mut text: &str) -> String {
    let mut words = Vec::new();
    while !text.is_empty() {
        let (piece, rest) = text.split_at(text.floor_char_boundary(39));
        words.push(format!("=?utf-8?b?{}?=", STANDARD.encode(piece)));
        text = rest;
    }
    words.join(" ")
}

fn header_line(name: &str, value: &str) -> String {
    let mailbox = |part: &str| match part.rsplit_once('<') {
        Some((person, address)) if !person.is_ascii() => {
            format!("{} <{address}", encoded_words(person.trim().trim_matches('"')))
        }
        _ => match part.strip_suffix(')').and_then(|part| part.split_once('(')) {
            Some((address, person)) if !person.is_ascii() => format!("{} <{}>", encoded_words(person), address.trim()),
            _ => part.to_owned(),
        },
    };
    let value = match value {
        _ if value.is_ascii() && value.split(' ').all(|word| word.len() < LONGEST_LINE) => value.to_owned(),
        _ if ADDRESS_HEADERS.contains(&name.to_ascii_lowercase().as_str()) => {
            super::split_list(value).map(mailbox).collect::<Vec<_>>().join(", ")
        }
        _ => encoded_words(value),
    };
    let (mut line, mut width) = (format!("{name}:"), name.len());
    for (index, word) in value.split(' ').enumerate() {
        if index > 0 && !word.is_empty() && width + word.len() > 76 {
            line.push_str("\r\n");
            width = 0;
        }
        line.extend([" ", word]);
        width += 1 + word.len();
    }
    line + "\r\n"
}
