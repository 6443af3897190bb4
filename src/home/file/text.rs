//! An open file as lines of UTF-8, however it was saved.

use std::borrow::Cow;
use std::io;
use std::os::unix::fs::FileExt;

use super::OpenFile;
use super::lines::{Format, Line, find_line};
use crate::text::encoding::{END_OF_FILE, Layout, Legacy, SNIFF_BYTES};
use crate::text::first_line_ends_in_cr;

/// Old transfer programs fill a file's last block with Ctrl-Z. More marks than this in a row are data.
pub(super) const MOST_MARK_BYTES: usize = 4_096;
/// A file with no line end this far in is taken to have LF.
const LONGEST_FIRST_LINE: usize = 256 * 1024;
const CHARSET_SAMPLE: usize = 16 * 1024;

/// What reading and writing have shown about the file.
#[derive(Default)]
pub(super) struct Seen {
    /// Whether a lone CR ends lines, once that has mattered.
    pub cr_ends_lines: Option<bool>,
    /// Whether the file's start is not UTF-8, once a line could be read in two ways.
    pub is_legacy: Option<bool>,
    pub has_looked_for_end_mark: bool,
    /// Whether lines have lost CRs or marks, which a script will not write back.
    pub has_dropped_bytes: bool,
    pub has_read_legacy_text: bool,
    pub has_written_legacy_text: bool,
    pub lacked_line_end: bool,
}

impl OpenFile {
    /// The layout, with the position past the file's byte order mark.
    #[inline]
    pub(super) fn layout(&mut self) -> io::Result<Layout> {
        let (layout, mark) = match self.layout {
            Some(known) => known,
            None => self.sniff()?,
        };
        if self.position < mark as u64 {
            self.seek(mark as u64)?;
        }
        Ok(layout)
    }

    fn sniff(&mut self) -> io::Result<(Layout, usize)> {
        let sniffed = if self.position == 0 && self.mode.read {
            self.read_more()?;
            Layout::sniff(&self.ahead)
        } else {
            Layout::sniff(&self.stored(0, SNIFF_BYTES)?)
        };
        Ok(*self.layout.insert(sniffed))
    }

    /// Up to `length` bytes of the file, without what is pending.
    pub(super) fn stored(&self, from: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let count = self.contents().read_at(&mut bytes, from)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// Gets ready to read a line: past any marks, with nothing pending. Gives `None` at the end.
    #[inline]
    fn start_reading(&mut self) -> io::Result<Option<Layout>> {
        if !self.mode.read {
            return Ok(None);
        }
        self.flush()?;
        let layout = self.layout()?;
        let is_text = |first: &u8| layout == Layout::Bytes && !matches!(*first, END_OF_FILE | 0xEF);
        Ok((self.ahead.get(self.consumed).is_some_and(is_text) || self.skip_marks(layout)?).then_some(layout))
    }

    /// Says whether anything follows them.
    fn skip_marks(&mut self, layout: Layout) -> io::Result<bool> {
        let mut finished = false;
        loop {
            let ahead = &self.ahead[self.consumed..];
            let marks = layout.opening_marks(&ahead[..ahead.len().min(MOST_MARK_BYTES)]);
            let may_be_cut_off = match ahead[marks..] {
                [] | [0xEF] | [0xEF, 0xBB] => true,
                [_] => layout != Layout::Bytes,
                _ => false,
            };
            if may_be_cut_off && !finished {
                finished = !self.read_more()?;
                continue;
            }
            let skipped = if finished && ahead[marks..] == [END_OF_FILE] { ahead.len() } else { marks };
            self.seen.has_dropped_bytes |= skipped > 0;
            self.advance(skipped);
            return Ok(self.has_read_ahead());
        }
    }

    pub fn at_end(&mut self) -> io::Result<bool> {
        Ok(self.start_reading()?.is_none())
    }

    /// Enough of the stored file to show how its first line ends.
    pub(super) fn through_first_line(&self, layout: Layout) -> io::Result<Vec<u8>> {
        let mut start = self.stored(0, 4 * SNIFF_BYTES)?;
        let is_settled = layout.units(&start).skip_while(|unit| !matches!(unit, 10 | 13)).any(|unit| unit != 13);
        if !is_settled && start.len() == 4 * SNIFF_BYTES {
            start = self.stored(0, LONGEST_FIRST_LINE)?;
        }
        Ok(start)
    }

    #[cold]
    fn learn_whether_cr_ends_lines(&mut self, layout: Layout) -> io::Result<()> {
        let start = self.through_first_line(layout)?;
        self.seen.cr_ends_lines = Some(first_line_ends_in_cr(layout.units(&start)));
        Ok(())
    }

    /// The next line as UTF-8, without its line end.
    pub fn read_line(&mut self) -> io::Result<Option<Cow<'_, [u8]>>> {
        let Some(layout) = self.start_reading()? else { return Ok(None) };
        let (charset, mut finished) = (self.home.charset(), false);
        let Line { length, end, .. } = loop {
            let format = Format { layout, charset, cr_ends_lines: self.seen.cr_ends_lines != Some(false) };
            match find_line(&self.ahead[self.consumed..], format, finished) {
                Some(line) if line.ends_in_lone_cr && self.seen.cr_ends_lines.is_none() => {
                    self.learn_whether_cr_ends_lines(layout)?;
                }
                Some(line) => break line,
                None if finished => return Ok(None),
                None => finished = !self.read_more()?,
            }
        };
        self.seen.has_dropped_bytes |= end > layout.width();
        self.seen.lacked_line_end = end == 0;
        let start = self.consumed;
        self.advance(length + end);
        if self.seen.is_legacy.is_none() && charset.is_doubtful(&self.ahead[start..start + length]) {
            let sample = self.stored(0, CHARSET_SAMPLE)?;
            self.seen.is_legacy = Some(std::str::from_utf8(&sample).is_err_and(|error| error.error_len().is_some()));
        }
        let decode = if self.seen.is_legacy == Some(true) { Legacy::decode_among_legacy } else { Legacy::decode_line };
        let line = &self.ahead[start..start + length];
        Ok(Some(match layout {
            Layout::Bytes if charset.is_plain(line) => Cow::Borrowed(line),
            Layout::Bytes => match decode(charset, line) {
                Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
                Cow::Owned(text) => {
                    self.seen.has_read_legacy_text = true;
                    Cow::Owned(text.into_bytes())
                }
            },
            _ => Cow::Owned(layout.decode(line).into_owned().into_bytes()),
        }))
    }

    /// Whether the last line that was read is only a piece of a longer one, or ends the file without a line end.
    pub fn lacked_line_end(&self) -> bool {
        self.seen.lacked_line_end
    }

    /// Writes text: in UTF-16 if that is what the file holds, and over older text in the way that was saved.
    pub fn write_text(&mut self, text: &[u8]) -> io::Result<()> {
        let layout = self.layout()?;
        if self.writes_in_place()
            && let Some(fitted) = self.fit(text, layout)?
        {
            return self.write_bytes(&fitted);
        }
        self.write_bytes(&layout.encode(text))
    }
}
