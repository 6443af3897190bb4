//! HTML's character references, read as a browser reads them in a page's text.

use super::encoding::Legacy;

const LONGEST_NAME: usize = 32;
/// Of the names that need no semicolon.
const LONGEST_OLD_NAME: usize = 6;
/// Short names for Latin-1 characters that came with HTML5, and so do need one.
const NEWER_NAMES: [&str; 7] = ["angst", "die", "div", "Dot", "half", "pm", "strns"];

pub fn decode(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if let Some((character, rest)) = numbered(piece) {
            out.push(character);
            out.push_str(rest);
        } else {
            let (meant, rest) = named(piece).unwrap_or(("&", piece));
            out.extend([meant, rest]);
        }
    }
    out
}

/// The character that `text`, which follows a `&`, starts with, and the text after it.
fn numbered(text: &str) -> Option<(char, &str)> {
    let text = text.strip_prefix('#')?;
    let (text, radix) = text.strip_prefix(['x', 'X']).map_or((text, 10), |digits| (digits, 16));
    let length = text.find(|next: char| !next.is_digit(radix)).unwrap_or(text.len());
    let (digits, rest) = text.split_at(length);
    let character = match u32::from_str_radix(digits, radix) {
        _ if digits.is_empty() => return None,
        // Windows' editors wrote their own codes, such as `&#146;` for an apostrophe.
        Ok(code @ 0x80..=0x9F) => Some(Legacy::UNNAMED.character(code as u8)),
        Ok(0) | Err(_) => None,
        Ok(code) => char::from_u32(code),
    };
    Some((character.unwrap_or(char::REPLACEMENT_CHARACTER), rest.strip_prefix(';').unwrap_or(rest)))
}

fn named(text: &str) -> Option<(&'static str, &str)> {
    let length = text.bytes().take(LONGEST_NAME).take_while(u8::is_ascii_alphanumeric).count();
    let closed = text[length..].strip_prefix(';').and_then(|rest| Some((meaning(&text[..length])?, rest)));
    closed.or_else(|| {
        (2..=length.min(LONGEST_OLD_NAME)).rev().find_map(|length| {
            let (name, rest) = text.split_at(length);
            let is_old =
                |meant: &&str| meant.chars().all(|next| matches!(next, '&' | '<' | '>' | '"' | '\u{A0}'..='ÿ'));
            Some((meaning(name).filter(is_old).filter(|_| !NEWER_NAMES.contains(&name))?, rest))
        })
    })
}

fn meaning(name: &str) -> Option<&'static str> {
    let known = &html_escape::NAMED_ENTITIES;
    known.binary_search_by(|(known, _)| (*known).cmp(name.as_bytes())).ok().map(|at| known[at].1)
}
