//! A forgiving look at HTML: what is a tag, and what is text.

pub enum Piece<'a> {
    Text(&'a [u8]),
    /// A tag or a comment, with its brackets. One that never closes runs to the end.
    Tag(&'a [u8]),
}

/// Whether a `<` before this byte opens a tag, as it would in a browser.
pub fn can_start_tag(next: &u8) -> bool {
    next.is_ascii_alphabetic() || b"/!?".contains(next)
}

pub fn pieces(mut html: &[u8]) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let opening = memchr::memchr_iter(b'<', html).find(|at| html.get(at + 1).is_some_and(can_start_tag));
        let length = if opening == Some(0) { tag_length(html) } else { opening.unwrap_or(html.len()) };
        let piece;
        (piece, html) = html.split_at(length);
        (length > 0).then_some(if opening == Some(0) { Piece::Tag(piece) } else { Piece::Text(piece) })
    })
}

fn tag_length(html: &[u8]) -> usize {
    if html.starts_with(b"<!--") {
        return memchr::memmem::find(&html[2..], b"-->").map_or(html.len(), |at| at + 5);
    }
    let (mut quote, mut after_equals) = (None, false);
    // A quote that is never closed must not swallow the tags that follow.
    let mut first_end = None;
    for (at, &byte) in html.iter().enumerate() {
        match (quote, byte) {
            (None, b'>') => return at + 1,
            (Some(_), b'>') => first_end = first_end.or(Some(at + 1)),
            (_, b'<') if first_end.is_some() => break,
            (None, b'"' | b'\'') if after_equals => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        after_equals = byte == b'=' || after_equals && byte.is_ascii_whitespace();
    }
    first_end.unwrap_or(html.len())
}

/// Whether `tag` has this name, such as `a` or `/a`, in any case.
pub fn is_tag(tag: &[u8], name: &str) -> bool {
    tag.get(1..=name.len()).is_some_and(|found| found.eq_ignore_ascii_case(name.as_bytes()))
        && !tag.get(name.len() + 1).is_some_and(u8::is_ascii_alphanumeric)
}

/// What stands between `<title>` and `</title>`, trimmed.
pub fn title(html: &[u8]) -> Option<&[u8]> {
    let mut offset = 0;
    let start = pieces(html).find_map(|piece| {
        let (Piece::Text(bytes) | Piece::Tag(bytes)) = piece;
        offset += bytes.len();
        (matches!(piece, Piece::Tag(_)) && is_tag(bytes, "title")).then_some(offset)
    })?;
    let rest = &html[start..];
    let end = memchr::memchr_iter(b'<', rest).find(|at| is_tag(&rest[*at..], "/title"))?;
    Some(rest[..end].trim_ascii())
}
