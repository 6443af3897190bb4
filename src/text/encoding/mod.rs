//! Turns text into UTF-8, however it was saved.

mod legacy;
mod mixed;

use std::borrow::Cow;

use encoding_rs::{UTF_16BE, UTF_16LE};

pub use legacy::{Legacy, Saved, charset_label, unknown_charset};

/// DOS ends a text file with Ctrl-Z.
pub const END_OF_FILE: u8 = 0x1A;
const BOM: &[u8] = "\u{feff}".as_bytes();

/// How a file is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// UTF-8 or a legacy charset, decided line by line.
    Bytes,
    Utf16Le,
    Utf16Be,
}

/// How much of a file's start [`Layout::sniff`] looks at.
pub const SNIFF_BYTES: usize = 256;

impl Layout {
    /// The layout of a file that starts with `head`, and the length of its byte order mark.
    pub fn sniff(head: &[u8]) -> (Self, usize) {
        match head {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Bytes, 3),
            [0xFF, 0xFE, ..] => (Self::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Self::Utf16Be, 2),
            _ => {
                let head = &head[..head.len().min(SNIFF_BYTES)];
                let unmarked = [Self::Utf16Le, Self::Utf16Be].into_iter().find(|layout| layout.resembles(head));
                (unmarked.unwrap_or(Self::Bytes), 0)
            }
        }
    }

    /// UTF-16 without a mark is recognised only when it is mostly ASCII and free of control codes.
    fn resembles(self, head: &[u8]) -> bool {
        if head.len() < 4 || !head.len().is_multiple_of(2) || memchr::memchr(0, head).is_none() {
            return false;
        }
        let units = || head.chunks_exact(2).map(|pair| self.unit([pair[0], pair[1]]));
        let control = |unit: u16| unit < 0x20 && !matches!(unit, 9 | 10 | 13 | 0x1A);
        !units().any(control) && units().filter(|unit| *unit < 0x80).count() * 3 >= head.len()
    }

    /// One UTF-16 code unit.
    pub fn unit(self, pair: [u8; 2]) -> u16 {
        if self == Self::Utf16Be { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
    }

    /// The bytes in one code unit.
    pub fn width(self) -> usize {
        if self == Self::Bytes { 1 } else { 2 }
    }

    /// The code units of `bytes`.
    pub fn units(self, bytes: &[u8]) -> impl DoubleEndedIterator<Item = u16> + ExactSizeIterator {
        bytes.chunks_exact(self.width()).map(move |unit| match *unit {
            [first, second] => self.unit([first, second]),
            _ => unit[0].into(),
        })
    }

    /// The length of the marks that start `line`. Joining files, or appending to one, leaves byte order marks and
    /// Ctrl-Z there.
    pub fn opening_marks(self, line: &[u8]) -> usize {
        if self != Self::Bytes {
            return 2 * self.units(line).take_while(|unit| matches!(unit, 0xFEFF | 0x1A)).count();
        }
        let mut rest = line;
        while let Some(after) = rest.strip_prefix(BOM).or_else(|| rest.strip_prefix(&[END_OF_FILE])) {
            rest = after;
        }
        line.len() - rest.len()
    }

    /// The end of a file without its Ctrl-Z.
    pub fn without_end_mark(self, end: &[u8]) -> &[u8] {
        // Tools that know nothing of UTF-16 add it as one byte.
        let end = end.strip_suffix(&[END_OF_FILE]).filter(|rest| rest.len() % self.width() == 0).unwrap_or(end);
        let marks = self.units(end).rev().take_while(|unit| *unit == u16::from(END_OF_FILE)).count();
        &end[..end.len() - marks * self.width()]
    }

    /// Decodes whole lines, and drops the marks that start them.
    pub fn decode_lines(self, bytes: &[u8], charset: Legacy) -> Cow<'_, str> {
        let whole = if self == Self::Bytes { charset.as_utf8(bytes).map(Cow::from) } else { Some(self.decode(bytes)) };
        if whole.as_ref().is_some_and(|text| memchr::memchr2(BOM[0], END_OF_FILE, text.as_bytes()).is_none()) {
            return whole.unwrap_or_default();
        }
        let lines = whole.as_deref().map_or(bytes, str::as_bytes).split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
        let decode = if whole.is_some() { Legacy::decode_line } else { Legacy::decode_among_legacy };
        lines.map(|line| decode(charset, &line[Self::Bytes.opening_marks(line)..])).collect::<String>().into()
    }

    /// Decodes text for which no charset is named, and drops nothing.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Bytes => Legacy::UNNAMED.decode_line(bytes),
            Self::Utf16Le => UTF_16LE.decode_without_bom_handling(bytes).0,
            Self::Utf16Be => UTF_16BE.decode_without_bom_handling(bytes).0,
        }
    }

    /// `text` as it must be written into a file of this layout.
    pub fn encode(self, text: &[u8]) -> Cow<'_, [u8]> {
        let to_bytes = match self {
            Self::Bytes => return Cow::Borrowed(text),
            Self::Utf16Le => u16::to_le_bytes,
            Self::Utf16Be => u16::to_be_bytes,
        };
        Cow::Owned(mend(text).encode_utf16().flat_map(to_bytes).collect())
    }
}

/// Decodes a whole file for which no charset is named.
pub fn decode_file(bytes: &[u8]) -> Cow<'_, str> {
    Legacy::UNNAMED.decode_file(bytes)
}

/// Decodes one value for which no charset is named.
pub fn decode_value(bytes: &[u8]) -> Cow<'_, str> {
    Legacy::UNNAMED.decode_value(bytes)
}

/// Keeps the valid UTF-8 in `bytes`, and reads each stray byte as Windows-1252.
pub fn mend(bytes: &[u8]) -> Cow<'_, str> {
    Legacy::UNNAMED.mend(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf16_is_found_with_or_without_a_mark() {
        let text = "print( \"é€\" )\n";
        for (layout, mark) in [(Layout::Utf16Le, [0xFF, 0xFE]), (Layout::Utf16Be, [0xFE, 0xFF])] {
            let bytes = layout.encode(text.as_bytes());
            assert_eq!(decode_file(&bytes), text);
            assert_eq!(decode_file(&[&mark, &*bytes].concat()), text);
        }
    }

    #[test]
    fn binary_data_is_not_taken_for_utf16() {
        assert_eq!(Layout::sniff(b"a\0\0\0b\0\x01\0").0, Layout::Bytes);
    }

    #[test]
    fn the_marks_of_joined_files_are_dropped() {
        let joined = "\u{feff}a\r\n\u{1a}\u{feff}b\u{feff}\u{1a}c\r\n\u{1a}\u{1a}";
        for layout in [Layout::Bytes, Layout::Utf16Le, Layout::Utf16Be] {
            assert_eq!(decode_file(&layout.encode(joined.as_bytes())), "a\r\nb\u{feff}\u{1a}c\r\n");
        }
        assert_eq!(decode_file(b"\xE9\n\xEF\xBB\xBF\xC3\xA9\x1A"), "é\né");
        assert_eq!(decode_file(b"\xFF\xFEa\0\x1A"), "a");
    }

    #[test]
    fn each_line_has_its_own_encoding() {
        assert_eq!(decode_file(b"caf\xE9\ncaf\xC3\xA9"), "café\ncafé");
        assert_eq!(mend(b"\xA9 caf\xC3\xA9"), "© café");
    }
}
