//! Places in a text as editors count them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Both count from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub line: u32,
    /// In UTF-16 units.
    pub character: u32,
}

/// A text, with its lines found. They end in LF, CRLF or CR.
pub struct Lines {
    /// Without a byte order mark.
    pub text: String,
    starts: Vec<u32>,
    /// An editor that sends the mark also counts it.
    has_mark: bool,
}

impl Lines {
    pub fn new(whole: &str) -> Self {
        let text = whole.strip_prefix('\u{feff}').unwrap_or(whole);
        let mut starts: Vec<u32> = crate::text::lines(text.as_bytes()).map(|(start, _)| start as u32).collect();
        starts.extend((text.is_empty() || text.ends_with(['\n', '\r'])).then_some(text.len() as u32));
        Self { text: text.to_owned(), starts, has_mark: text.len() < whole.len() }
    }

    /// The line's offset, and its text without its end. Any line past the last is empty.
    pub fn line(&self, number: usize) -> (usize, &str) {
        let start_of = |number: usize| self.starts.get(number).map_or(self.text.len(), |start| *start as usize);
        let start = start_of(number);
        (start, self.text[start..start_of(number + 1)].trim_end_matches(['\n', '\r']))
    }

    /// The number of the line that holds `offset`.
    pub fn number_at(&self, offset: usize) -> usize {
        self.starts.partition_point(|start| *start as usize <= offset) - 1
    }

    pub fn position(&self, offset: usize) -> Position {
        let line = self.number_at(offset);
        let (start, text) = self.line(line);
        let units = text[..text.floor_char_boundary(offset - start)].encode_utf16().count();
        Position { line: line as u32, character: units as u32 + u32::from(self.has_mark && line == 0) }
    }

    pub fn positions(&self, range: &Range<usize>) -> Range<Position> {
        self.position(range.start)..self.position(range.end)
    }

    /// A position past the end of its line means that end.
    pub fn offset(&self, position: Position) -> usize {
        let (start, text) = self.line(position.line as usize);
        let mut units = usize::from(self.has_mark && position.line == 0);
        let reached = text.char_indices().find(|(_, character)| {
            units += character.len_utf16();
            units > position.character as usize
        });
        start + reached.map_or(text.len(), |(at, _)| at)
    }

    /// The offset of a line and a column that count from 1, and in characters, as a diagnostic's do.
    pub fn offset_of_column(&self, line: usize, column: usize) -> usize {
        let (start, text) = self.line(line.saturating_sub(1));
        start + text.char_indices().nth(column.saturating_sub(1)).map_or(text.len(), |(at, _)| at)
    }
}
