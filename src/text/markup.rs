//! A forgiving look at HTML: what is a tag, and what is text.

use super::encoding::Legacy;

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
        let closes = |at: &usize| html[..*at].ends_with(b"--") || html[4..*at].ends_with(b"--!");
        return memchr::memchr_iter(b'>', html).find(closes).map_or(html.len(), |at| at + 1);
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

/// The names and values of a tag's attributes, as written but for the quotes.
fn attributes(tag: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    fn until(text: &[u8], ends: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
        text.split_at(text.iter().position(|byte| ends(*byte)).unwrap_or(text.len()))
    }
    let mut rest = until(tag.strip_suffix(b">").unwrap_or(tag), |byte| byte.is_ascii_whitespace()).1;
    std::iter::from_fn(move || {
        let start = Some(rest.trim_ascii_start()).filter(|start| !start.is_empty())?;
        let (name, after) = until(start, |byte| byte == b'=' || byte.is_ascii_whitespace());
        let value;
        (value, rest) = match after.trim_ascii_start().strip_prefix(b"=").map(<[u8]>::trim_ascii_start) {
            None => (&b""[..], after),
            Some([quote @ (b'"' | b'\''), quoted @ ..]) => {
                let (value, after) = until(quoted, |byte| byte == *quote);
                (value, after.get(1..).unwrap_or_default())
            }
            Some(bare) => until(bare, |byte| byte.is_ascii_whitespace()),
        };
        Some((name, value))
    })
}

/// The value of a tag's attribute, whose name may be in any case.
pub fn attribute<'a>(tag: &'a [u8], name: &str) -> Option<&'a [u8]> {
    attributes(tag).find(|(found, _)| found.eq_ignore_ascii_case(name.as_bytes())).map(|(_, value)| value)
}

/// The legacy charset that a page names in a `<meta>` tag.
pub fn charset(html: &[u8]) -> Legacy {
    // Browsers promise to look at 1 KiB, but follow a later tag too, and old pages have long heads.
    const SEARCHED_BYTES: usize = 16 << 10;
    let label = pieces(&html[..html.len().min(SEARCHED_BYTES)]).find_map(|piece| match piece {
        Piece::Tag(tag) if is_tag(tag, "meta") => attribute(tag, "charset").or_else(|| {
            attribute(tag, "http-equiv").filter(|header| header.eq_ignore_ascii_case(b"content-type"))?;
            let content = attribute(tag, "content")?;
            let at = content.windows(8).position(|word| word.eq_ignore_ascii_case(b"charset="))?;
            content[at + 8..].split(|byte| b";\"' ".contains(byte)).find(|label| !label.is_empty())
        }),
        _ => None,
    });
    label.map_or(Legacy::UNNAMED, |label| Legacy::named(label.strip_suffix(b"/").unwrap_or(label)))
}

/// The same for a whole page, which may also name it in an XML declaration.
pub fn page_charset(html: &[u8]) -> Legacy {
    let declared = html.starts_with(b"<?xml").then(|| attribute(&html[..tag_length(html)], "encoding")).flatten();
    charset(html).or(declared.map_or(Legacy::UNNAMED, Legacy::named))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_ends_at_its_own_quote() {
        let tag = br#"<meta async NAME=a content = "The town's" title='5" disk'>"#;
        let found = ["async", "name", "content", "title", "meta"].map(|name| attribute(tag, name));
        assert_eq!(found, [Some(&b""[..]), Some(b"a"), Some(b"The town's"), Some(b"5\" disk"), None]);
    }

    #[test]
    fn a_page_names_its_charset_in_either_way() {
        for (page, wanted) in [
            ("<META CHARSET=koi8-r/>", Some("KOI8-R")),
            ("<meta content='text/html; Charset=latin2' http-equiv=Content-Type>", Some("ISO-8859-2")),
            ("<!-- <meta charset=koi8-r> --><meta name=about content='charset=koi8-r'>", None),
            ("<meta charset=utf-8>", None),
        ] {
            assert_eq!(charset(page.as_bytes()).name(), wanted, "{page}");
        }
    }
}
