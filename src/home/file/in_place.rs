//! Text that is written over older text. Reading has made that UTF-8 and dropped its CRs and marks, so writing undoes
//! the same, or a record would change its length and spoil the next one.

use std::borrow::Cow;
use std::io;
use std::ops::Range;

use super::OpenFile;
use crate::text::encoding::{Layout, Legacy, Saved};
use crate::text::escape::excerpt;
use crate::text::{self, chars};

/// How far around a write the old text is looked at.
const MARGIN: usize = 4_096;

/// The bytes around a write.
struct Old {
    bytes: Vec<u8>,
    layout: Layout,
    charset: Legacy,
    /// Whether reading has taken doubtful lines for legacy text.
    is_legacy: bool,
    /// The line that was last asked about, and what it is in, unless it is ASCII.
    line: Range<usize>,
    saved: Option<Saved>,
}

fn is_binary(bytes: &[u8]) -> bool {
    // The other control codes serve as delimiters, or switch charsets.
    bytes.iter().any(|byte| matches!(byte, 0 | 2..=8 | 14..=25))
}

impl Old {
    fn rest(&self, at: usize) -> &[u8] {
        self.bytes.get(at..).unwrap_or_default()
    }

    fn marks_at(&self, at: usize) -> &[u8] {
        let before = self.bytes.get(..at).and_then(|before| self.layout.units(before).next_back());
        let length = if matches!(before, Some(10 | 13)) { self.layout.opening_marks(self.rest(at)) } else { 0 };
        &self.rest(at)[..length]
    }

    /// The line end at `at`, if it starts with a CR.
    fn line_end_at(&self, at: usize, cr_ends_lines: bool) -> Option<&[u8]> {
        /// More than this before one LF is no line end that a tool makes.
        const MOST_CRS: usize = 4;
        let units = || self.layout.units(self.rest(at));
        let length = match units().take(MOST_CRS).take_while(|unit| *unit == 13).count() {
            0 => return None,
            count if units().nth(count) == Some(10) => count + 1,
            _ => cr_ends_lines.then_some(1)?,
        };
        Some(&self.rest(at)[..length * self.layout.width()])
    }

    /// What the line around `at` is in, unless it is ASCII.
    fn saved_at(&mut self, at: usize) -> Option<Saved> {
        let at = at.min(self.bytes.len());
        if self.line.is_empty() || at > self.line.end {
            let start = memchr::memrchr2(b'\n', b'\r', &self.bytes[..at]).map_or(0, |end| end + 1);
            self.line = start..memchr::memchr2(b'\n', b'\r', self.rest(at)).map_or(self.bytes.len(), |end| at + end);
            self.saved = self.saved_in(self.line.clone());
        }
        self.saved
    }

    fn saved_in(&self, line: Range<usize>) -> Option<Saved> {
        // The margin may have cut a character in two.
        let is_cut = |byte: &&u8| line.start == 0 && self.bytes.len() > MARGIN && matches!(byte, 0x80..0xC0);
        let start = line.start + self.bytes[line.clone()].iter().take(3).take_while(is_cut).count();
        let text = &self.bytes[start..line.end];
        let text =
            if line.end == self.bytes.len() && line.end > MARGIN { &text[..chars::whole_prefix(text)] } else { text };
        if self.is_legacy && self.charset.is_doubtful(text) {
            return Some(Saved::Legacy);
        }
        (!self.charset.is_plain(text)).then(|| self.charset.how_saved(text))
    }

    fn has_legacy_line(&self) -> bool {
        text::lines(&self.bytes).any(|(start, line)| self.saved_in(start..start + line.len()) == Some(Saved::Legacy))
    }

    /// The line that was last asked about, if it starts at `at` and reads as `text`.
    fn unchanged(&self, at: usize, text: &[u8]) -> Option<&[u8]> {
        let line = Some(&self.bytes[self.line.clone()]).filter(|_| at == self.line.start)?;
        (self.charset.decode_line(line).as_bytes() == text).then_some(line)
    }

    /// `text` with just those characters as stray bytes that are so in the line that was last asked about.
    fn with_same_strays(&self, text: &[u8]) -> Vec<u8> {
        let nearby = &self.bytes[self.line.start..self.line.end.min(self.line.start + MARGIN)];
        let mut strays: Vec<u8> = nearby.utf8_chunks().flat_map(|chunk| chunk.invalid()).copied().collect();
        strays.sort_unstable();
        strays.dedup();
        let characters: Vec<char> = strays.iter().map(|byte| self.charset.character(*byte)).collect();
        let respelt = chars::split(text).map(|bytes| {
            let known = characters.iter().position(|stray| Some(*stray) == chars::decode(bytes).0);
            known.map_or(bytes, |index| &strays[index..=index])
        });
        respelt.flatten().copied().collect()
    }
}

/// `text` in the charset, with its stray bytes as they are.
fn encode(text: &[u8], charset: Legacy) -> Option<Vec<u8>> {
    text.utf8_chunks().try_fold(Vec::new(), |mut bytes, chunk| {
        bytes.extend(charset.encode(chunk.valid())?.iter().chain(chunk.invalid()));
        Some(bytes)
    })
}

impl OpenFile {
    /// Whether text that is written now must suit what it replaces, or goes on from text that had to.
    #[inline]
    pub fn writes_in_place(&self) -> bool {
        let mode = self.mode;
        mode.read && mode.write && !mode.append && (self.position < self.length || self.seen.has_written_legacy_text)
    }

    /// The bytes that put `text` at the position, or `None` if they are the usual ones.
    pub(super) fn fit(&mut self, text: &[u8], layout: Layout) -> io::Result<Option<Vec<u8>>> {
        let cr_ends_lines = self.seen.cr_ends_lines == Some(true);
        let restores_bytes = self.seen.has_dropped_bytes || cr_ends_lines;
        let has_accents = layout == Layout::Bytes && !text.is_ascii();
        if !restores_bytes && !has_accents {
            return Ok(None);
        }
        let before = self.position.min(MARGIN as u64) as usize;
        let after = self.length.saturating_sub(self.position).min((2 * layout.width() * text.len() + MARGIN) as u64);
        let bytes = self.stored(self.position - before as u64, before + after as usize)?;
        let is_legacy = self.seen.is_legacy == Some(true);
        let mut old = Old { bytes, layout, charset: self.home.charset(), is_legacy, line: 0..0, saved: None };
        let has_read_legacy_text = self.seen.has_read_legacy_text;
        let may_respell = has_accents && !is_binary(text) && (has_read_legacy_text || !is_binary(&old.bytes));
        let is_among_legacy = self.seen.has_written_legacy_text || has_read_legacy_text || old.has_legacy_line();

        let mut out = Vec::with_capacity(text.len());
        for piece in text.split_inclusive(|byte| *byte == b'\n') {
            let line = piece.strip_suffix(b"\n").unwrap_or(piece);
            if restores_bytes && Layout::Bytes.opening_marks(line) == 0 {
                out.extend_from_slice(old.marks_at(before + out.len()));
            }
            let respells = !line.is_ascii() && layout == Layout::Bytes && (may_respell || has_read_legacy_text);
            let at = before + out.len();
            out.extend_from_slice(&match respells.then(|| old.saved_at(at)) {
                Some(Some(_)) if let Some(same) = old.unchanged(at, line) => same.into(),
                Some(_) if !may_respell => line.into(),
                Some(Some(Saved::Mixed)) => old.with_same_strays(line).into(),
                Some(Some(Saved::Legacy)) => self.in_legacy_charset(line),
                Some(None) if is_among_legacy => self.in_legacy_charset(line),
                _ => layout.encode(line),
            });
            if line.len() < piece.len() {
                let old_end = old.line_end_at(before + out.len(), cr_ends_lines).filter(|_| restores_bytes);
                out.extend_from_slice(&old_end.map_or_else(|| layout.encode(b"\n"), Cow::Borrowed));
            }
        }
        Ok(Some(out))
    }

    /// Text that the charset cannot hold stays UTF-8, so that nothing of it is lost.
    fn in_legacy_charset<'t>(&mut self, line: &'t [u8]) -> Cow<'t, [u8]> {
        let charset = self.home.charset();
        let Some(bytes) = encode(line, charset) else {
            let (file, charset) = (excerpt(&self.name), charset.name().unwrap_or("windows-1252"));
            self.home.changes().lock().warn(format!(
                "warning: text that was written into \"{file}\" has characters that {charset} lacks, so it is in UTF-8 \
                 and may be longer than the text that it replaces"
            ));
            return line.into();
        };
        self.seen.has_written_legacy_text = true;
        bytes.into()
    }
}
