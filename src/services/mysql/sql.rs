//! Values in SQL text.
//!
//! Parameters are put into the statement here, not sent apart from it, because a prepared statement's rows come back
//! in binary and scripts are promised the server's own text. A string becomes hexadecimal digits, so no character set
//! or SQL mode can make any of it code.

use std::borrow::Cow;

use crate::text::escape::hex;

pub fn text(bytes: &[u8]) -> Vec<u8> {
    let charset = if std::str::from_utf8(bytes).is_ok() { "_utf8mb4" } else { "_binary" };
    format!(" {charset} X'{}' ", hex(bytes)).into()
}

pub fn number(number: f64) -> Vec<u8> {
    if number.is_finite() { format!(" {} ", number + 0.0).into() } else { b" NULL ".into() }
}

/// Appends `text` as it must stand between single quotes.
pub fn push_escaped(out: &mut Vec<u8>, text: &[u8], backslashes: bool) {
    for &byte in text {
        match (byte, backslashes) {
            (b'\'', false) => out.extend(b"''"),
            (b'\'' | b'"' | b'\\', true) => out.extend([b'\\', byte]),
            (0, true) => out.extend(b"\\0"),
            _ => out.push(byte),
        }
    }
}

/// Replaces each `?` outside strings, names and comments.
pub fn bind<'a>(statement: &'a [u8], parameters: &[Vec<u8>], backslashes: bool) -> Result<Cow<'a, [u8]>, String> {
    if parameters.is_empty() {
        return Ok(statement.into());
    }
    let (mut out, mut rest, mut marks) = (Vec::new(), statement, 0);
    while !rest.is_empty() {
        let through = |ending: &[u8], from: usize| {
            memchr::memmem::find(&rest[from..], ending).map_or(rest.len(), |at| from + at + ending.len())
        };
        let length = match rest {
            [quote @ (b'\'' | b'"' | b'`'), ..] => quoted_length(rest, *quote, backslashes && *quote != b'`'),
            [b'/', b'*', ..] => through(b"*/", 2),
            [b'#', ..] | [b'-', b'-', 0..=b' ', ..] => through(b"\n", 1),
            _ => 1,
        };
        marks += usize::from(rest[0] == b'?');
        out.extend_from_slice(
            parameters.get(marks.wrapping_sub(1)).filter(|_| rest[0] == b'?').map_or(&rest[..length], Vec::as_slice),
        );
        rest = &rest[length..];
    }
    if marks == parameters.len() {
        return Ok(out.into());
    }
    Err(format!("the query has {marks} `?` outside quotes, but {} value(s) were given", parameters.len()))
}

fn quoted_length(text: &[u8], quote: u8, backslashes: bool) -> usize {
    let mut at = 1;
    while text.get(at).is_some_and(|byte| *byte != quote) {
        at += if backslashes && text[at] == b'\\' { 2 } else { 1 };
    }
    text.len().min(at + 1)
}
