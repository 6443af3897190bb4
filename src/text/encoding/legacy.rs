//! The charsets that came before UTF-8.

use std::borrow::Cow;

use encoding_rs::{BIG5, EUC_JP, EUC_KR, EncoderResult, Encoding, GB18030, GBK, ISO_2022_JP, UTF_8, WINDOWS_1252};

use super::{Layout, mixed};
use crate::text::chars;

const ESCAPE: u8 = 0x1B;

/// The charset of text that is not UTF-8. Where none is named, it is Windows-1252.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Legacy(Option<&'static Encoding>);

/// What one line of a file is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Saved {
    Utf8,
    /// UTF-8 with stray bytes, such as a script makes with `chr`.
    Mixed,
    Legacy,
}

/// The `charset` parameter of a media type, without quotes.
pub fn charset_label(media_type: &[u8]) -> Option<Vec<u8>> {
    media_type.split(|byte| *byte == b';').skip(1).find_map(|parameter| {
        let (name, value) = parameter.split_at(memchr::memchr(b'=', parameter)?);
        let label = value[1..].iter().copied().filter(|byte| !b"\"'".contains(byte));
        name.trim_ascii().eq_ignore_ascii_case(b"charset").then(|| label.collect())
    })
}

/// The charset that a type of text names, if neither ms2 nor browsers know it, as with the DOS code pages.
pub fn unknown_charset(media_type: &[u8]) -> Option<String> {
    let is_text = media_type.trim_ascii().get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"text/"));
    let label = charset_label(media_type).filter(|label| is_text && Encoding::for_label(label).is_none())?;
    Some(crate::text::escape::excerpt(&label))
}

impl Legacy {
    pub const UNNAMED: Self = Self(None);

    /// The charset that a label such as `koi8-r` names. UTF-8, UTF-16 and unknown labels name none.
    pub fn named(label: &[u8]) -> Self {
        Encoding::for_label(label).map_or(Self::UNNAMED, Self::from)
    }

    /// The charset that a type such as `text/html; charset=koi8-r` names.
    pub fn of_media_type(media_type: &[u8]) -> Self {
        charset_label(media_type).map_or(Self::UNNAMED, |label| Self::named(&label))
    }

    /// The charset in the first `Content-Type:` line of a program's text to name one, as it would write into a mail.
    pub fn in_written_header(source: &str) -> Self {
        let lower = source.to_ascii_lowercase();
        let named = lower.split("content-type:").skip(1).filter_map(|rest| {
            let label = rest.lines().next()?.split_once("charset=")?.1.trim_start_matches(['\\', '"', '\'']);
            label.split(|next: char| !next.is_ascii_alphanumeric() && !"-_".contains(next)).next()
        });
        named.fold(Self::UNNAMED, |first, label| first.or(Self::named(label.as_bytes())))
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

    /// Whether `bytes` are ISO-2022-JP, which passes for ASCII.
    #[inline]
    fn is_escaped(self, bytes: &[u8]) -> bool {
        self.0.is_some_and(|encoding| std::ptr::eq(encoding, ISO_2022_JP) && bytes.contains(&ESCAPE))
    }

    /// Whether `bytes` are ASCII, and mean just that.
    #[inline]
    pub fn is_plain(self, bytes: &[u8]) -> bool {
        bytes.is_ascii() && !self.is_escaped(bytes)
    }

    /// Whether `bytes` are the same text whatever charset is named.
    pub fn has_no_say_in(bytes: &[u8]) -> bool {
        let strictest = Self(Some(ISO_2022_JP));
        strictest.is_plain(bytes) || strictest.as_utf8(bytes).is_some_and(|text| !mixed::could_be_double_byte(text))
    }

    /// `bytes`, unless they need decoding.
    pub fn as_utf8(self, bytes: &[u8]) -> Option<&str> {
        std::str::from_utf8(bytes).ok().filter(|_| !self.is_escaped(bytes))
    }

    pub fn how_saved(self, line: &[u8]) -> Saved {
        let is_mixed = || match self.encoding() {
            encoding if encoding == WINDOWS_1252 => mixed::is_utf8_beside_windows_1252(line),
            _ if !mixed::has_one_kind_of_stray(line) => false,
            encoding if encoding.is_single_byte() => mixed::has_plain_utf8(line),
            encoding => encoding.decode_without_bom_handling_and_without_replacement(line).is_none(),
        };
        match self.as_utf8(line) {
            Some(_) => Saved::Utf8,
            None if is_mixed() => Saved::Mixed,
            None => Saved::Legacy,
        }
    }

    /// Decodes a whole file, line by line, and drops byte order marks and Ctrl-Z.
    pub fn decode_file(self, bytes: &[u8]) -> Cow<'_, str> {
        let (layout, mark) = Layout::sniff(bytes);
        layout.decode_lines(layout.without_end_mark(&bytes[mark..]), self)
    }

    /// Whether many of its characters are valid UTF-8 too.
    fn overlaps_utf8(self) -> bool {
        self.0.is_some_and(|encoding| [GBK, GB18030, BIG5, EUC_KR, EUC_JP].contains(&encoding))
    }

    /// The reading in this charset of text that may be UTF-8 only by accident.
    fn despite_utf8(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        self.as_utf8(bytes).filter(|text| mixed::could_be_double_byte(text))?;
        self.encoding().decode_without_bom_handling_and_without_replacement(bytes)
    }

    /// Whether `bytes` are UTF-8, but make as much sense in this charset.
    pub fn is_doubtful(self, bytes: &[u8]) -> bool {
        // Latin-1's signs and letters are too common in UTF-8 to be doubted.
        self.overlaps_utf8() && bytes.iter().any(|byte| *byte > 0xC3) && self.despite_utf8(bytes).is_some()
    }

    /// Decodes one line of a file in which other lines are known to be in this charset.
    pub fn decode_among_legacy(self, line: &[u8]) -> Cow<'_, str> {
        self.is_doubtful(line).then(|| self.despite_utf8(line)).flatten().unwrap_or_else(|| self.decode_line(line))
    }

    /// Decodes a program or a page. Unlike data, to which programs add UTF-8, its doubtful lines are in this charset.
    pub fn decode_authored(self, bytes: &[u8]) -> Cow<'_, str> {
        let is_utf8 = || self.as_utf8(bytes).is_some() && !self.is_doubtful(bytes);
        if !self.overlaps_utf8() || Layout::sniff(bytes) != (Layout::Bytes, 0) || is_utf8() {
            return self.decode_file(bytes);
        }
        let lines = Layout::Bytes.without_end_mark(bytes).split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
        let lines = lines.map(|line| &line[Layout::Bytes.opening_marks(line)..]);
        lines.map(|line| self.despite_utf8(line).unwrap_or_else(|| self.decode_line(line))).collect::<String>().into()
    }

    /// Decodes a value that came from outside. `is_labelled` says that its sender named this charset.
    pub fn decode_sent(self, bytes: &[u8], is_labelled: bool) -> Cow<'_, str> {
        // Many clients label UTF-8 as Latin-1.
        let comes_first = self.overlaps_utf8() || is_labelled && self.encoding() != WINDOWS_1252;
        comes_first.then(|| self.despite_utf8(bytes)).flatten().unwrap_or_else(|| self.decode_value(bytes))
    }

    /// Decodes text in which pieces of UTF-8 and of this charset may share a line.
    pub fn decode_spliced(self, bytes: &[u8]) -> Cow<'_, str> {
        if !self.encoding().is_single_byte() || self.as_utf8(bytes).is_some() {
            return self.decode_file(bytes);
        }
        let decode = |bytes| self.encoding().decode_without_bom_handling(bytes).0;
        let mut text = String::with_capacity(2 * bytes.len());
        for line in Layout::Bytes.without_end_mark(bytes).split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
            let line = &line[Layout::Bytes.opening_marks(line)..];
            let is_legacy = self.how_saved(line) == Saved::Legacy;
            for chunk in line.utf8_chunks() {
                let valid = chunk.valid();
                let is_accident = is_legacy && !mixed::has_plain_utf8(valid.as_bytes());
                text.extend([
                    if is_accident { decode(valid.as_bytes()) } else { valid.into() },
                    decode(chunk.invalid()),
                ]);
            }
        }
        text.into()
    }

    /// Decodes one line of a file.
    pub fn decode_line(self, line: &[u8]) -> Cow<'_, str> {
        match self.as_utf8(line) {
            Some(text) => text.into(),
            None if self.how_saved(line) == Saved::Mixed => self.mend(line),
            None => self.decode_value(line),
        }
    }

    /// Decodes one value: UTF-8 if all of it is, and otherwise this charset.
    pub fn decode_value(self, bytes: &[u8]) -> Cow<'_, str> {
        self.as_utf8(bytes).map_or_else(|| self.encoding().decode_without_bom_handling(bytes).0, Cow::Borrowed)
    }

    /// What a stray byte stands for. Where this charset has no such character, Windows-1252 does.
    pub fn character(self, byte: u8) -> char {
        let decode = |encoding: &'static Encoding| {
            let mut units = [0; 4];
            let _ = encoding.new_decoder_without_bom_handling().decode_to_utf16(&[byte], &mut units, true);
            char::from_u32(units[0].into()).filter(|found| *found != char::REPLACEMENT_CHARACTER)
        };
        let own = Some(self.encoding()).filter(|encoding| encoding.is_single_byte()).and_then(decode);
        own.or_else(|| decode(WINDOWS_1252)).unwrap_or(char::REPLACEMENT_CHARACTER)
    }

    /// The stray byte that stands for `character`, if one does.
    pub fn stray_byte(self, character: char) -> Option<u8> {
        let single = if self.encoding().is_single_byte() { self } else { Self::UNNAMED };
        single.encode(character.encode_utf8(&mut [0; 4]))?.first().copied().filter(|byte| !byte.is_ascii())
    }

    /// Keeps the valid UTF-8 in `bytes`, and gives one character for each stray byte.
    pub fn mend(self, bytes: &[u8]) -> Cow<'_, str> {
        if let Some(text) = UTF_8.decode_without_bom_handling_and_without_replacement(bytes) {
            return text;
        }
        let (mut text, mut known) = (String::with_capacity(bytes.len() + 8), [None; 128]);
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            for &byte in chunk.invalid() {
                text.push(*known[usize::from(byte & 0x7F)].get_or_insert_with(|| self.character(byte)));
            }
        }
        Cow::Owned(text)
    }

    /// `text` in this charset, if that has all its characters.
    pub fn encode(self, text: &str) -> Option<Cow<'_, [u8]>> {
        if text.is_ascii() {
            return Some(text.as_bytes().into());
        }
        let mut encoder = self.encoding().new_encoder();
        let mut bytes = Vec::with_capacity(encoder.max_buffer_length_from_utf8_without_replacement(text.len())?);
        let (outcome, _) = encoder.encode_from_utf8_to_vec_without_replacement(text, &mut bytes, true);
        (outcome == EncoderResult::InputEmpty).then_some(bytes.into())
    }

    /// Where to cut an overlong `line` so that the first part holds about `characters`, and splits none.
    pub fn offset(self, line: &[u8], characters: usize) -> usize {
        if self.how_saved(&line[..chars::whole_prefix(line)]) != Saved::Legacy {
            return chars::offset(line, characters);
        }
        let mut decoder = self.encoding().new_decoder_without_bom_handling();
        let (mut count, mut units) = (0, [0; 8]);
        let is_last = |byte: &u8| {
            let written = decoder.decode_to_utf16(&[*byte], &mut units, false).2;
            count += usize::from(written > 0);
            count == characters
        };
        line.iter().position(is_last).map_or(line.len(), |last| last + 1)
    }
}

impl From<&'static Encoding> for Legacy {
    fn from(encoding: &'static Encoding) -> Self {
        Self(Some(encoding).filter(|encoding| encoding.output_encoding() != UTF_8))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_is_cut_between_characters() {
        let charset = Legacy::named(b"shift_jis");
        let line = charset.encode("a表示する").unwrap();
        assert_eq!([1, 2, 3, 9].map(|characters| charset.offset(&line, characters)), [1, 3, 5, 9]);
    }

    #[test]
    fn no_two_bytes_stand_for_one_character() {
        for label in ["latin1", "windows-1251", "windows-1253", "koi8-r", "iso-8859-3", "big5"] {
            let charset = Legacy::named(label.as_bytes());
            let characters: std::collections::HashSet<_> = (128..=255).map(|byte| charset.character(byte)).collect();
            assert_eq!(characters.len(), 128, "{label}");
        }
    }
}
