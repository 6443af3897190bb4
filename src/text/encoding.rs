//! Turns text into UTF-8, however it was saved.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How a file is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// UTF-8 or Windows-1252, decided line by line.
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
        let control = |unit: u16| unit < 0x20 && !matches!(unit, 9 | 10 | 13);
        !units().any(control) && units().filter(|unit| *unit < 0x80).count() * 3 >= head.len()
    }

    /// One UTF-16 code unit.
    pub fn unit(self, pair: [u8; 2]) -> u16 {
        if self == Self::Utf16Be { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
    }

    /// Decodes whole lines that carry no byte order mark.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Bytes => Legacy::UNNAMED.decode_lines(bytes),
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

/// The charset of text that is not UTF-8. Where none is named, it is Windows-1252.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Legacy(Option<&'static Encoding>);

impl Legacy {
    pub const UNNAMED: Self = Self(None);

    /// The charset that a label such as `koi8-r` names. UTF-8, UTF-16 and unknown labels name none.
    pub fn named(label: &[u8]) -> Self {
        Self(Encoding::for_label(label).filter(|encoding| encoding.output_encoding() != UTF_8))
    }

    /// This charset if it was named, and otherwise the one named further away.
    pub fn or(self, further: Self) -> Self {
        Self(self.0.or(further.0))
    }

    /// The charset's standard name, if it was named.
    pub fn name(self) -> Option<&'static str> {
        self.0.map(Encoding::name)
    }

    fn encoding(self) -> &'static Encoding {
        self.0.unwrap_or(WINDOWS_1252)
    }

    /// Decodes a whole file.
    pub fn decode_file(self, bytes: &[u8]) -> Cow<'_, str> {
        match Layout::sniff(bytes) {
            (Layout::Bytes, mark) => self.decode_lines(&bytes[mark..]),
            (layout, mark) => layout.decode(&bytes[mark..]),
        }
    }

    /// Decodes one line or value: UTF-8 if all of it is, and otherwise this charset.
    pub fn decode_value(self, bytes: &[u8]) -> Cow<'_, str> {
        std::str::from_utf8(bytes).map_or_else(|_| self.encoding().decode_without_bom_handling(bytes).0, Cow::Borrowed)
    }

    fn decode_lines(self, bytes: &[u8]) -> Cow<'_, str> {
        let lines = || bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
        std::str::from_utf8(bytes)
            .map_or_else(|_| lines().map(|line| self.decode_value(line)).collect::<String>().into(), Cow::Borrowed)
    }
}

/// Decodes a whole file for which no charset is named.
pub fn decode_file(bytes: &[u8]) -> Cow<'_, str> {
    Legacy::UNNAMED.decode_file(bytes)
}

/// Decodes one line or value for which no charset is named.
pub fn decode_value(bytes: &[u8]) -> Cow<'_, str> {
    Legacy::UNNAMED.decode_value(bytes)
}

/// Keeps the valid UTF-8 in `bytes`, and reads each stray byte as Windows-1252.
pub fn mend(bytes: &[u8]) -> Cow<'_, str> {
    if let Some(text) = UTF_8.decode_without_bom_handling_and_without_replacement(bytes) {
        return text;
    }
    let mut text = String::with_capacity(bytes.len() + 8);
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    Cow::Owned(text)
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
    fn each_line_has_its_own_encoding() {
        assert_eq!(decode_file(b"caf\xE9\ncaf\xC3\xA9"), "café\ncafé");
        assert_eq!(mend(b"\xA9 caf\xC3\xA9"), "© café");
    }
}
