//! The headers of a message or of one of its parts: read as a script wrote them, and written in ASCII.

use std::borrow::Cow;

use mail_builder::headers::Header;
use mail_builder::headers::address::Address;
use mail_builder::headers::content_type::ContentType;
use mail_builder::headers::raw::Raw;
use mail_builder::headers::text::Text;

use super::addresses::{self, Mailbox, split_at, unquote, with_ascii_domain};
use super::{LONGEST_LINE, decode};
use crate::text;
use crate::text::encoding::Legacy;

const RECIPIENT_HEADERS: [&str; 4] = ["to", "cc", "resent-to", "resent-cc"];
const SENDER_HEADERS: [&str; 7] =
    ["from", "reply-to", "sender", "resent-from", "errors-to", "return-receipt-to", "disposition-notification-to"];

#[derive(Default)]
pub struct Headers(Vec<(String, Vec<u8>)>);

impl Headers {
    /// Gives the body too. The headers end at an empty line, or at the first line that cannot be one.
    pub fn split(written: &[u8]) -> (Self, &[u8]) {
        let mut headers = Self::default();
        for (start, line) in text::lines(written) {
            let line: Vec<u8> = line.iter().map(|byte| if byte.is_ascii_control() { b' ' } else { *byte }).collect();
            let colon = memchr::memchr(b':', &line)
                .filter(|at| (1..LONGEST_LINE / 2).contains(at) && line[..*at].iter().all(u8::is_ascii_graphic));
            match (colon, headers.0.last_mut()) {
                _ if line.trim_ascii().is_empty() => {
                    let after = text::lines(&written[start..]).nth(1).map_or(written.len(), |(next, _)| start + next);
                    return (headers, &written[after..]);
                }
                (_, Some((_, value))) if line[0] == b' ' => value.extend(b" ".iter().chain(line.trim_ascii())),
                (Some(at), _) => {
                    headers.0.push((String::from_utf8_lossy(&line[..at]).into(), line[at + 1..].trim_ascii().into()));
                }
                (None, _) => return (headers, &written[start..]),
            }
        }
        (headers, b"")
    }

    pub fn get(&self, wanted: &str) -> Option<&[u8]> {
        self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim_ascii())
    }

    /// A header's value before any parameters, in lower case.
    pub fn keyword(&self, name: &str) -> String {
        let first = self.get(name).and_then(|value| value.split(|byte| b"; (".contains(byte)).next());
        String::from_utf8_lossy(first.unwrap_or_default()).to_ascii_lowercase()
    }

    pub fn parameter(&self, header: &str, wanted: &str) -> Option<String> {
        let value = String::from_utf8_lossy(self.get(header)?);
        parameters(&value).find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    /// The legacy charset that `Content-Type` names.
    pub fn charset(&self) -> Legacy {
        self.parameter("content-type", "charset").map_or(Legacy::UNNAMED, |label| Legacy::named(label.as_bytes()))
    }

    /// `outer` is the charset of these headers if they name none.
    pub fn name_utf8(&mut self, outer: Legacy) {
        let charset = self.charset().or(outer);
        self.0.iter_mut().for_each(|(_, value)| *value = decode(value, charset).into_owned().into());
        let old = self.get("content-type").filter(|old| !old.is_empty()).unwrap_or(b"text/plain");
        let old = String::from_utf8_lossy(old);
        let is_kept = |part: &&str| !part.is_empty() && !part.to_ascii_lowercase().starts_with("charset");
        let parts: Vec<_> = split_at(&old, ';').map(str::trim).filter(is_kept).chain(["charset=utf-8"]).collect();
        let new = parts.join("; ");
        self.set("Content-Type", new);
    }

    pub fn remove(&mut self, wanted: &str) {
        self.0.retain(|(name, _)| !name.eq_ignore_ascii_case(wanted));
    }

    pub fn set(&mut self, name: &str, value: impl Into<Vec<u8>>) {
        self.remove(name);
        self.0.push((name.into(), value.into()));
    }

    pub fn add_if_missing(&mut self, name: &str, value: impl Into<Vec<u8>>) {
        if self.get(name).is_none_or(<[u8]>::is_empty) {
            self.set(name, value);
        }
    }

    /// Appends the headers and the empty line after them.
    pub fn write(&self, out: &mut Vec<u8>, charset: Legacy) {
        for (name, value) in &self.0 {
            write_header(out, name, decode(value, charset).replace(char::is_control, " ").trim());
        }
        out.extend(b"\r\n");
    }
}

fn parameters(value: &str) -> impl Iterator<Item = (&str, String)> {
    let pairs = split_at(value, ';').skip(1).filter_map(|part| part.split_once('='));
    pairs.map(|(name, value)| (name.trim(), unquote(value.trim())))
}

fn write_header(out: &mut Vec<u8>, name: &str, value: &str) {
    out.extend(name.bytes().chain(*b": "));
    let (column, lower) = (name.len() + 2, name.to_ascii_lowercase());
    // Folding keeps the blanks before a word with it.
    let room = LONGEST_LINE.saturating_sub(column) / 2;
    let can_be_folded = value.as_bytes().chunk_by(|a, b| (*a == b' ') == (*b == b' ')).all(|run| run.len() < room);
    let is_fit = value.is_ascii() && (can_be_folded || column + value.len() < LONGEST_LINE);
    let kind = split_at(value, ';').next().unwrap_or_default().trim();
    match lower.as_str() {
        name if RECIPIENT_HEADERS.contains(&name) || SENDER_HEADERS.contains(&name) => {
            let is_user = if RECIPIENT_HEADERS.contains(&name) { addresses::is_login } else { |_: &str| false };
            write_addresses(out, column, value, is_fit, is_user);
        }
        _ if is_fit => Raw::new(value).write_header(out, column),
        "content-type" | "content-disposition" if kind.is_ascii() && kind.len() < room => {
            let add = |header: ContentType<'static>, (name, value): (&str, _)| header.attribute(name.to_owned(), value);
            parameters(value).fold(ContentType::new(kind.to_owned()), add).write_header(out, column);
        }
        _ => Text::new(value).write_header(out, column),
    }
}

fn write_addresses(out: &mut Vec<u8>, column: usize, value: &str, is_fit: bool, is_user: fn(&str) -> bool) {
    let group = value.strip_suffix(';').and_then(|inside| inside.split_once(':'));
    let mailboxes = addresses::mailboxes(group.map_or(value, |(_, list)| list), is_user);
    if is_fit && !mailboxes.iter().any(|mailbox| mailbox.has_loose_comma) {
        return Raw::new(value).write_header(out, column);
    }
    // Visitors type anything where an address is asked for, and the message must still go.
    let is_address = |Mailbox { address, .. }: &Mailbox| {
        address.len() < LONGEST_LINE / 2 && !address.contains(' ') && (address.is_ascii() || address.contains('@'))
    };
    if !mailboxes.iter().all(is_address) {
        return Text::new(value).write_header(out, column);
    }
    let convert = |Mailbox { name, address, .. }| {
        let name = Some(name).filter(|name: &String| !name.is_empty());
        Address::new_address(name, Cow::into_owned(with_ascii_domain(address)))
    };
    let list = mailboxes.into_iter().map(convert).collect();
    Address::new_group(group.map(|(name, _)| unquote(name.trim())), list).write_header(out, column);
}
