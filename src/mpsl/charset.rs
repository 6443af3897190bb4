//! The encodings in which a stream can be read and written.

use std::borrow::Cow;

use encoding_rs::{EncoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::text::chars;
use crate::text::encoding::{Layout, Legacy};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Charset {
    Utf8 {
        marked: bool,
    },
    /// UTF-16 or UTF-32.
    Wide {
        width: usize,
        big_endian: bool,
    },
    /// ASCII or Latin-1, which `encoding_rs` would take for Windows-1252.
    FirstCodePoints {
        last: u8,
    },
    Other(&'static Encoding),
}

const fn wide(width: usize, big_endian: bool) -> Charset {
    Charset::Wide { width, big_endian }
}

/// UTF-32's little-endian mark starts with UTF-16's, so it comes first.
const MARKED: [(&str, Charset); 5] = [
    ("utf-8bom", Charset::Utf8 { marked: true }),
    ("utf-32le", wide(4, false)),
    ("utf-32be", wide(4, true)),
    ("utf-16le", wide(2, false)),
    ("utf-16be", wide(2, true)),
];

impl Charset {
    /// `8bit` is what reading reports of text in `legacy`, so it must write the same.
    pub fn named(name: &str, legacy: Legacy) -> Option<Self> {
        const LONGEST: usize = 40;
        let name = Some(name).filter(|name| name.len() <= LONGEST)?.to_ascii_lowercase();
        Some(match name.replace(['-', '_'], "").as_str() {
            "utf8" => Self::Utf8 { marked: false },
            "utf8bom" => Self::Utf8 { marked: true },
            "utf16" | "utf16le" | "ucs2" | "ucs2le" => wide(2, false),
            "utf16be" | "ucs2be" => wide(2, true),
            "utf32" | "utf32le" | "ucs4le" => wide(4, false),
            "utf32be" | "ucs4be" => wide(4, true),
            "iso88591" | "latin1" => Self::FirstCodePoints { last: 0xFF },
            "ascii" | "usascii" => Self::FirstCodePoints { last: 0x7F },
            "8bit" => Self::named(legacy.name().unwrap_or_default(), legacy).unwrap_or(Self::Other(WINDOWS_1252)),
            _ => Self::Other(Encoding::for_label(name.as_bytes()).filter(|found| found.is_ascii_compatible())?),
        })
    }

    /// The name of the encoding that text starting with `head` is in, and the charset if the whole must be in it.
    pub fn detect(head: &[u8]) -> (&'static str, Option<Self>) {
        let marked = MARKED.iter().find(|(_, charset)| head.starts_with(charset.mark()));
        let known = marked.or(match Layout::sniff(head).0 {
            Layout::Utf16Le => Some(&MARKED[3]),
            Layout::Utf16Be => Some(&MARKED[4]),
            Layout::Bytes => None,
        });
        known.map_or_else(
            || (Self::name_for_bytes(&head[..chars::whole_prefix(head)]), None),
            |known| (known.0, Some(known.1)),
        )
    }

    pub fn name_for_bytes(bytes: &[u8]) -> &'static str {
        match std::str::from_utf8(bytes) {
            Ok(text) if text.is_ascii() => "",
            Ok(_) => "utf-8",
            Err(_) => "8bit",
        }
    }

    /// The byte order mark that a file in this charset may start with.
    pub fn mark(self) -> &'static [u8] {
        match self {
            Self::Utf8 { .. } => b"\xEF\xBB\xBF",
            Self::Wide { width, big_endian: false } => &b"\xFF\xFE\0\0"[..width],
            Self::Wide { width, big_endian: true } => &b"\0\0\xFE\xFF"[4 - width..],
            _ => b"",
        }
    }

    pub fn in_other_byte_order(self) -> Self {
        if let Self::Wide { width, big_endian } = self { wide(width, !big_endian) } else { self }
    }

    pub fn writes_mark(self) -> bool {
        self != Self::Utf8 { marked: false }
    }

    pub fn line_feed(self) -> &'static [u8] {
        match self {
            Self::Wide { width, big_endian: false } => &b"\n\0\0\0"[..width],
            Self::Wide { width, big_endian: true } => &b"\0\0\0\n"[4 - width..],
            _ => b"\n",
        }
    }

    /// The length of the byte order marks and Ctrl-Z that start `line`, where joining files has left them.
    pub fn opening_marks(self, line: &[u8]) -> usize {
        let mut rest = line;
        let marks = [self.mark(), self.end_mark()];
        while let Some(after) = marks.iter().filter(|mark| !mark.is_empty()).find_map(|mark| rest.strip_prefix(*mark)) {
            rest = after;
        }
        line.len() - rest.len()
    }

    /// `line` without the Ctrl-Z that may close a file.
    pub fn without_end_mark(self, mut line: &[u8]) -> &[u8] {
        let (mark, width) = (self.end_mark(), self.line_feed().len());
        // Tools that know nothing of wide characters add it as one byte.
        if line.len() % width == 1 {
            line = line.strip_suffix(b"\x1A").unwrap_or(line);
        }
        while let Some(before) = line.strip_suffix(mark).filter(|_| !mark.is_empty()) {
            line = before;
        }
        line
    }

    /// Latin-1 has none, because it is how a program reads any bytes unchanged.
    fn end_mark(self) -> &'static [u8] {
        match self {
            Self::Wide { width, big_endian: false } => &b"\x1A\0\0\0"[..width],
            Self::Wide { width, big_endian: true } => &b"\0\0\0\x1A"[4 - width..],
            Self::FirstCodePoints { last: 0xFF } => b"",
            _ => b"\x1A",
        }
    }

    pub fn decode(self, bytes: &[u8], legacy: Legacy) -> Cow<'_, str> {
        match self {
            Self::Utf8 { .. } => legacy.decode_line(bytes),
            Self::Wide { width: 2, big_endian } => {
                if big_endian { UTF_16BE } else { UTF_16LE }.decode_without_bom_handling(bytes).0
            }
            Self::Wide { big_endian, .. } => {
                let code = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                let character = |unit: &[u8]| char::from_u32(code(unit.try_into().ok()?));
                bytes.chunks(4).map(|unit| character(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
            }
            Self::FirstCodePoints { .. } => encoding_rs::mem::decode_latin1(bytes),
            Self::Other(encoding) => encoding.decode_without_bom_handling(bytes).0,
        }
    }

    /// A character that the charset lacks becomes `?`.
    pub fn encode(self, text: &str) -> Cow<'_, [u8]> {
        match self {
            Self::Utf8 { .. } => text.as_bytes().into(),
            Self::Wide { width: 2, big_endian } => {
                text.encode_utf16().flat_map(if big_endian { u16::to_be_bytes } else { u16::to_le_bytes }).collect()
            }
            Self::Wide { big_endian, .. } => text
                .chars()
                .map(u32::from)
                .flat_map(if big_endian { u32::to_be_bytes } else { u32::to_le_bytes })
                .collect(),
            Self::FirstCodePoints { last } => text
                .chars()
                .map(|character| u8::try_from(character).ok().filter(|byte| *byte <= last).unwrap_or(b'?'))
                .collect(),
            Self::Other(encoding) if encoding == UTF_8 => text.as_bytes().into(),
            Self::Other(encoding) => encode_with(encoding, text).into(),
        }
    }
}

fn encode_with(encoding: &'static Encoding, mut text: &str) -> Vec<u8> {
    let (mut encoder, mut out, mut piece) = (encoding.new_encoder(), Vec::new(), [0; 1_024]);
    while !text.is_empty() {
        let (result, read, written) = encoder.encode_from_utf8_without_replacement(text, &mut piece, false);
        out.extend_from_slice(&piece[..written]);
        out.extend(matches!(result, EncoderResult::Unmappable(_)).then_some(b'?'));
        text = &text[read..];
    }
    out
}
