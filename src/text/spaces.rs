//! White space, with the spaces beyond ASCII that come with text pasted from a page or a word processor.

/// The length of the no-break, typographic or ideographic space that starts `text`, or 0.
#[inline]
pub fn wide_at_start(text: &[u8]) -> usize {
    match text {
        [0xC2, 0xA0, ..] => 2,
        [0xE2, 0x80, 0x80..=0x8A | 0xAF, ..] | [0xE2, 0x81, 0x9F, ..] | [0xE3, 0x80, 0x80, ..] => 3,
        _ => 0,
    }
}

fn wide_at_end(text: &[u8]) -> usize {
    let fits = |length: &usize| text.len().checked_sub(*length).is_some_and(|at| wide_at_start(&text[at..]) == *length);
    [2, 3].into_iter().find(fits).unwrap_or(0)
}

/// `text` without the wide spaces, and the bytes that `is_blank` picks, at its start.
#[inline]
pub fn skip(mut text: &[u8], is_blank: impl Fn(&u8) -> bool) -> &[u8] {
    loop {
        text = match text {
            [first, rest @ ..] if is_blank(first) => rest,
            [0xC2..=0xE3, ..] if wide_at_start(text) > 0 => &text[wide_at_start(text)..],
            _ => return text,
        };
    }
}

fn is_space_or_tab(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

/// Without leading spaces and tabs.
#[inline]
pub fn trim_start(text: &[u8]) -> &[u8] {
    skip(text, is_space_or_tab)
}

/// Without trailing spaces and tabs.
#[inline]
pub fn trim_end(mut text: &[u8]) -> &[u8] {
    loop {
        text = match text {
            [rest @ .., last] if is_space_or_tab(last) => rest,
            [.., 0x80..=0xBF] if wide_at_end(text) > 0 => &text[..text.len() - wide_at_end(text)],
            _ => return text,
        };
    }
}

/// What stands between runs of white space.
#[inline]
pub fn words(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let start = skip(text, u8::is_ascii_whitespace);
        let ends_word = |(at, byte): (usize, &u8)| match byte {
            b'!'..0xC2 => false,
            _ => byte.is_ascii_whitespace() || wide_at_start(&start[at..]) > 0,
        };
        let word;
        (word, text) = start.split_at(start.iter().enumerate().position(ends_word).unwrap_or(start.len()));
        (!word.is_empty()).then_some(word)
    })
}
