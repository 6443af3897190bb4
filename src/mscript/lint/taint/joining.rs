//! What joining texts does to their dangers. After a mail's empty line, or an address's host, a visitor's text is harmless.

use bstr::ByteSlice;

use super::{Danger, ENCODED, HOST, MAIL_HEADER, Walker};

// The shape of a text, as a part of a mail.
/// Its first line could be a header, or the rest of one.
const STARTS_AS_HEADER: Danger = 1 << 24;
/// Its first line could not. Of a text that is no literal, neither is known.
const STARTS_AS_BODY: Danger = 1 << 25;
const ENDS_LINE: Danger = 1 << 26;
/// The headers end in it, or may do.
pub const ENDS_HEADERS: Danger = 1 << 27;
const STARTS: Danger = STARTS_AS_HEADER | STARTS_AS_BODY;
pub const SHAPE: Danger = STARTS | ENDS_LINE | ENDS_HEADERS;
pub const EMPTY: Danger = STARTS_AS_HEADER | ENDS_LINE;

fn could_be_header(line: &[u8]) -> bool {
    let name = line.iter().take_while(|byte| byte.is_ascii_graphic() && **byte != b':').count();
    line.starts_with(b" ") || line.starts_with(b"\t") || name > 0 && line.get(name) == Some(&b':')
}

/// Whether an address that starts with this text has its whole host in it.
pub fn fixes_host(start: &[u8]) -> bool {
    start.split_once_str("://").is_some_and(|(_, rest)| rest.find_byteset(b"/?").is_some())
}

impl Walker<'_> {
    /// What is known of a literal.
    pub(super) fn shape(&mut self, text: &[u8]) -> Danger {
        if !self.sends_mail {
            return 0;
        }
        self.steps += text.len() / 64;
        let mut lines = text.lines();
        let Some(first) = lines.next() else { return EMPTY };
        (if could_be_header(first) { STARTS_AS_HEADER } else { STARTS_AS_BODY })
            | if lines.all(could_be_header) { 0 } else { ENDS_HEADERS }
            | if text.ends_with(b"\n") { ENDS_LINE } else { 0 }
    }
}

/// The danger of `left + right`.
pub fn concatenate(left: Danger, right: Danger) -> Danger {
    let at_line_start = left & ENDS_LINE != 0;
    let is_body = left & ENDS_HEADERS != 0 || at_line_start && right & STARTS_AS_BODY != 0;
    let ended = if at_line_start && right & STARTS_AS_HEADER == 0 { ENDS_HEADERS } else { 0 };
    left & !ENDS_LINE | right & !STARTS & if is_body { !MAIL_HEADER } else { Danger::MAX } | ended
}

/// A text that is put together from left to right.
#[derive(Default)]
pub struct Joined {
    danger: Option<Danger>,
    /// Whether it is known to be no more than the start of a host's name.
    is_in_host: bool,
}

impl Joined {
    /// Gives the danger of the whole so far.
    pub fn push(&mut self, danger: Danger, literal: Option<&[u8]>) -> Danger {
        let whole = match self.danger {
            None => {
                // The scheme may be put in front later.
                let after_scheme = literal.map(|start| start.split_once_str("//").map_or(start, |(_, rest)| rest));
                self.is_in_host = after_scheme.is_some_and(|rest| rest.find_byteset(b"/?").is_none());
                danger
            }
            Some(left) => {
                self.is_in_host &= literal.is_none_or(|text| text.find_byteset(b"/?").is_none());
                let host = if self.is_in_host && danger & (HOST | ENCODED) != 0 { HOST } else { 0 };
                concatenate(left, danger & !HOST | host) & !ENCODED
            }
        };
        *self.danger.insert(whole)
    }
}
