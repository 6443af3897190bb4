//! Keeps a line that a program writes from being read back as two, or as part of the one before.

use std::io;
use std::os::unix::fs::FileExt;

use cap_std::fs::OpenOptions;

use super::OpenFile;
use super::text::MOST_MARK_BYTES;
use crate::text::encoding::Layout;
use crate::text::escape::excerpt;
use crate::text::first_line_ends_in_cr;

fn without_last_crs(line: &[u8]) -> &[u8] {
    &line[..line.len() - line.iter().rev().take_while(|byte| **byte == b'\r').count()]
}

impl OpenFile {
    /// Writes text that is to be read with [`read_line`](Self::read_line).
    pub fn write_records(&mut self, text: &[u8]) -> io::Result<()> {
        let layout = self.layout()?;
        if self.mode.append && !std::mem::replace(&mut self.seen.has_looked_for_end_mark, true) {
            self.end_last_line(layout)?;
        }
        let Some(line) = text.strip_suffix(b"\n").map(without_last_crs) else { return self.write_text(text) };
        // The line may have been begun by earlier writes.
        let begun = match layout {
            Layout::Bytes => memchr::memrchr(b'\n', &self.pending).map_or(0, |end| end + 1),
            _ => self.pending.len(),
        };
        let has_cr = [&self.pending[begun..], line].iter().any(|part| memchr::memchr(b'\r', part).is_some());
        if has_cr && !line.contains(&b'\n') {
            self.write_line_with_cr(text, begun, layout)
        } else {
            self.write_text(text)
        }
    }

    /// In a file whose first line ends in a lone CR, or would now, one in a visitor's text would start a record.
    #[cold]
    fn write_line_with_cr(&mut self, text: &[u8], begun: usize, layout: Layout) -> io::Result<()> {
        let mut whole = [&self.pending[begun..], text].concat();
        let length = without_last_crs(&whole[..whole.len() - 1]).len();
        let is_binary =
            std::str::from_utf8(&whole).is_err() && whole.iter().any(|byte| matches!(byte, 0..=8 | 14..=25));
        if !whole[..length].contains(&b'\r') || is_binary {
            return self.write_text(text);
        }
        let (stored, encoded) = (self.through_first_line(layout)?, layout.encode(text));
        let units = [&stored[..], &self.pending[..], &encoded[..]].into_iter().flat_map(|part| layout.units(part));
        if !first_line_ends_in_cr(units) {
            return self.write_text(text);
        }
        whole[..length].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b' ');
        let (earlier, text) = whole.split_at(self.pending.len() - begun);
        self.pending[begun..].copy_from_slice(earlier);
        self.home.changes().lock().warn(format!(
            "warning: a CR inside a line was written into \"{}\" as a blank, since it would have split the line",
            excerpt(&self.name)
        ));
        self.write_text(text)
    }

    /// A Ctrl-Z right after the last line ends it only while nothing follows, so a line end takes its place.
    fn end_last_line(&mut self, layout: Layout) -> io::Result<()> {
        let from = self.length.saturating_sub(MOST_MARK_BYTES as u64) & !1;
        let end = if self.length == 0 { Vec::new() } else { self.stored(from, (self.length - from) as usize)? };
        let text = layout.without_end_mark(&end);
        let is_open =
            text.len() < end.len() && layout.units(text).next_back().is_some_and(|last| !matches!(last, 10 | 13));
        if !is_open || layout.units(text).any(|unit| matches!(unit, 0..=8 | 14..=25)) || self.draft().is_some() {
            return Ok(());
        }
        // A descriptor that appends cannot write anywhere else.
        let opened = self.home.sandbox()?.open(&self.name, OpenOptions::new().read(true).write(true))?;
        if opened.id() != self.id() {
            return Ok(());
        }
        opened.file.write_all_at(&layout.encode(b"\n"), from + text.len() as u64)
    }
}
