//! Keeps text from being read as markup, as part of a URL, or as further log lines.

use std::borrow::Cow;

fn html_entity(byte: u8) -> Option<&'static str> {
    Some(match byte {
        b'&' => "&amp;",
        b'<' => "&lt;",
        b'>' => "&gt;",
        b'"' => "&quot;",
        b'\'' => "&#39;",
        _ => return None,
    })
}

pub fn html_length(text: &[u8]) -> usize {
    text.iter().map(|byte| html_entity(*byte).map_or(1, str::len)).sum()
}

pub fn push_html(out: &mut Vec<u8>, text: &[u8]) {
    let mut copied = 0;
    for (at, byte) in text.iter().enumerate() {
        if let Some(entity) = html_entity(*byte) {
            out.extend_from_slice(&text[copied..at]);
            out.extend_from_slice(entity.as_bytes());
            copied = at + 1;
        }
    }
    out.extend_from_slice(&text[copied..]);
}

pub fn html(text: &str) -> String {
    let mut out = Vec::with_capacity(text.len());
    push_html(&mut out, text.as_bytes());
    String::from_utf8_lossy(&out).into_owned()
}

fn plain_in_url(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.')
}

pub fn url_length(text: &[u8]) -> usize {
    text.iter().map(|byte| if plain_in_url(*byte) || *byte == b' ' { 1 } else { 3 }).sum()
}

/// Appends `text` as a form value: a space is `+`.
pub fn push_url(out: &mut Vec<u8>, text: &[u8]) {
    for &byte in text {
        match byte {
            b' ' => out.push(b'+'),
            _ if plain_in_url(byte) => out.push(byte),
            _ => out.extend_from_slice(percent_encoding::percent_encode_byte(byte).as_bytes()),
        }
    }
}

/// `text` with its control characters spelt out, so that it stays on one line and cannot drive a terminal.
pub fn one_line(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return Cow::Borrowed(text);
    }
    let mut line = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if character.is_control() { line.extend(character.escape_default()) } else { line.push(character) }
    }
    Cow::Owned(line)
}

/// The start of a user's value, fit to be quoted in a message.
pub fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 60;
    let end = super::chars::offset(bytes, SHOWN);
    let more = if end < bytes.len() { "…" } else { "" };
    format!("{}{more}", one_line(&super::encoding::mend(&bytes[..end])))
}

/// `bytes` as lower-case hexadecimal digits.
pub fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    let mut digits = String::with_capacity(2 * bytes.len());
    digits.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
    digits
}
