//! Decodes a file of source. It may name its own charset, in the type that it gives to `cgi_header`.

use super::lexer::{self, Class};
use crate::language::Source;
use crate::text::encoding::Legacy;

/// The text, and the charset that it names. One that names none is read in `further`.
pub fn decode(source: &Source, further: Legacy) -> (String, Legacy) {
    let text = source.text_with_lf_in(further);
    if !text.contains("cgi_header") {
        return (text, Legacy::UNNAMED);
    }
    let named = named_in(&text).or_else(|| named_in(&without_trail_backslashes(&text))).unwrap_or_default();
    (if named.or(further) == further { text } else { source.text_with_lf_in(named) }, named)
}

/// By the first string that is a media type with a charset.
fn named_in(text: &str) -> Option<Legacy> {
    let tokens = lexer::scan(text).map_while(Result::ok);
    tokens.filter(|token| token.class == Class::Text).find_map(|token| {
        let value = lexer::text_value(&text[token.span.range()]);
        let (media_type, _) = value.split_once(';')?;
        let is_type = media_type.contains('/') && !media_type.contains([':', '<', '=']);
        Some(Legacy::of_media_type(value.as_bytes())).filter(|named| is_type && *named != Legacy::UNNAMED)
    })
}

/// In Shift_JIS and Big5 a character may end in the byte of `\`, which seems to escape the quote after it.
fn without_trail_backslashes(text: &str) -> String {
    let mut previous = ' ';
    text.chars().filter(|next| std::mem::replace(&mut previous, *next).is_ascii() || *next != '\\').collect()
}
