//! Text as bytes: encodings, characters, escaping and wildcards.

pub mod authority;
pub mod chars;
pub mod csv;
pub mod encoding;
pub mod entities;
pub mod escape;
pub mod foreign;
pub mod format;
pub mod markup;
pub mod posix;
pub mod query;
pub mod spaces;
pub mod strays;
pub mod wildcard;

/// Splits at LF, CRLF or CR, and gives each line's offset. A final line end starts no further line.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = text.get(start..).filter(|rest| !rest.is_empty())?;
        let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        let line = (start, &rest[..length]);
        start += length + if rest[length..].starts_with(b"\r\n") { 2 } else { 1 };
        Some(line)
    })
}

/// The lines of a data file. LF ends one, and the CRs before it are dropped. A lone CR ends lines only if it ends the
/// first, so that one inside a visitor's text starts no new record.
pub fn records(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let cr_ends_lines = first_line_ends_in_cr(text.iter().map(|byte| u16::from(*byte)));
    let mut start = 0;
    let by_lf = text.split_inclusive(|byte| *byte == b'\n').map(move |whole| {
        let end = whole.iter().rev().take_while(|byte| matches!(byte, b'\n' | b'\r')).count();
        start += whole.len();
        (start - whole.len(), &whole[..whole.len() - end])
    });
    let (by_any, by_lf) = if cr_ends_lines { (Some(lines(text)), None) } else { (None, Some(by_lf)) };
    by_any.into_iter().flatten().chain(by_lf.into_iter().flatten())
}

/// Whether the first line of a file with these code units ends in a CR that no LF follows.
pub fn first_line_ends_in_cr(units: impl Iterator<Item = u16>) -> bool {
    let mut rest = units.skip_while(|unit| !matches!(unit, 10 | 13));
    rest.next() == Some(13) && rest.find(|unit| *unit != 13) != Some(10)
}

/// Appends `text` with every line end written as LF.
pub fn push_with_lf(out: &mut Vec<u8>, mut text: &[u8]) {
    while let Some(at) = memchr::memchr(b'\r', text) {
        out.extend_from_slice(&text[..at]);
        out.push(b'\n');
        text = &text[at + 1..];
        text = text.strip_prefix(b"\n").unwrap_or(text);
    }
    out.extend_from_slice(text);
}

pub fn with_lf(text: &str) -> String {
    let mut out = Vec::with_capacity(text.len());
    push_with_lf(&mut out, text.as_bytes());
    String::from_utf8(out).unwrap_or_default()
}

/// The candidate that `name` is most likely a misspelling of.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Edit distance is quadratic, and nobody mistypes a name this long by one letter.
    const LONGEST: usize = 64;
    if name.len() > LONGEST {
        return None;
    }
    let allowed = if name.len() <= 3 { 1 } else { 2 };
    let lower = name.to_ascii_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_ascii_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// The American Soundex code, padded with zeros to `length`; empty if `word` has no letters.
pub fn soundex(word: &[u8], length: usize) -> Vec<u8> {
    // By letter: `0` separates equal digits, as a vowel does, and `-` does not.
    const DIGITS: &[u8; 26] = b"0123012-02245501262301-202";
    let mut letters = word.iter().filter(|byte| byte.is_ascii_alphabetic()).map(u8::to_ascii_uppercase);
    let Some(first) = letters.next() else { return Vec::new() };
    let digit = |letter: u8| DIGITS[usize::from(letter - b'A')];
    let mut previous = digit(first);
    let sounds = letters.map(digit).filter(|next| *next != b'-' && std::mem::replace(&mut previous, *next) != *next);
    std::iter::once(first)
        .chain(sounds.filter(|sound| *sound != b'0'))
        .chain(std::iter::repeat(b'0'))
        .take(length)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_line_end_splits() {
        let found: Vec<_> = lines(b"a\r\nb\rc\n\nd").collect();
        assert_eq!(found, [(0, &b"a"[..]), (3, b"b"), (5, b"c"), (7, b""), (8, b"d")]);
    }

    #[test]
    fn the_first_line_decides_whether_a_lone_cr_ends_records() {
        let found = |text: &'static [u8]| records(text).collect::<Vec<_>>();
        assert_eq!(found(b"a\r\r\nb\rc\n\nd\r"), [(0, &b"a"[..]), (4, b"b\rc"), (8, b""), (9, b"d")]);
        assert_eq!(found(b"a\r\rb\nc"), [(0, &b"a"[..]), (2, b""), (3, b"b"), (5, b"c")]);
    }

    #[test]
    fn only_close_names_are_suggested() {
        assert_eq!(nearest("prnt", ["printf", "print"]), Some("print"));
        assert_eq!(nearest("LEN", ["len"]), Some("len"));
        assert_eq!(nearest("xy", ["abs"]), None);
    }
}
