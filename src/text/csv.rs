//! CSV as people save it. The csv crate cannot be given a record in pieces, or tell that a quote was left open.

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The cell has nothing but blanks so far.
    Starting,
    Bare,
    Quoted,
    /// A second quote would stand for a quote.
    AfterQuote,
}

/// One record, read from pieces of lines.
pub struct Record<'s> {
    separator: &'s [u8],
    state: State,
    text: Vec<u8>,
    /// Where each cell but the last ends in `text`.
    ends: Vec<usize>,
    has_quotes: bool,
    /// Whether text followed a closing quote, which suggests another separator.
    has_stray_quote: bool,
}

impl<'s> Record<'s> {
    pub fn new(separator: &'s [u8]) -> Self {
        Self {
            separator,
            state: State::Starting,
            text: Vec::new(),
            ends: Vec::new(),
            has_quotes: false,
            has_stray_quote: false,
        }
    }

    fn cell_start(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// `piece` has no line end, and no part of a character.
    pub fn add(&mut self, mut piece: &[u8]) {
        self.text.reserve(piece.len());
        while let [byte, rest @ ..] = piece {
            if self.state != State::Quoted && *byte == self.separator[0] && piece.starts_with(self.separator) {
                self.ends.push(self.text.len());
                (self.state, piece) = (State::Starting, &piece[self.separator.len()..]);
                continue;
            }
            self.state = self.take(*byte);
            piece = rest;
        }
    }

    fn take(&mut self, byte: u8) -> State {
        let next = match (self.state, byte) {
            (State::Starting, b'"') => {
                self.text.truncate(self.cell_start());
                self.has_quotes = true;
                return State::Quoted;
            }
            (State::Quoted, b'"') => return State::AfterQuote,
            (State::Quoted, _) | (State::AfterQuote, b'"') => State::Quoted,
            (State::Starting, b' ') => State::Starting,
            _ => {
                self.has_stray_quote |= self.state == State::AfterQuote && byte != b' ';
                State::Bare
            }
        };
        self.text.push(byte);
        next
    }

    /// Says whether that also ends the record.
    pub fn end_line(&mut self) -> bool {
        self.text.extend((self.state == State::Quoted).then_some(b'\n'));
        self.state != State::Quoted
    }

    /// The cell whose quote is still open.
    pub fn unclosed(&self) -> Option<&[u8]> {
        (self.state == State::Quoted).then(|| &self.text[self.cell_start()..])
    }

    pub fn has_begun(&self) -> bool {
        self.has_quotes || !self.text.is_empty() || !self.ends.is_empty()
    }

    /// A lone `""` is how a record of one empty cell is written, and so is not empty.
    pub fn is_empty(&self) -> bool {
        self.text.trim_ascii().is_empty() && !(self.has_quotes && self.ends.is_empty())
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    pub fn count(&self) -> usize {
        self.ends.len() + 1
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let ends = self.ends.iter().copied().chain([self.text.len()]);
        ends.scan(0, |start, end| Some(&self.text[std::mem::replace(start, end)..end]))
    }
}

/// From a line such as `sep=;`.
pub fn declared_separator(line: &[u8]) -> Option<u8> {
    match line {
        [b's', b'e', b'p', b'=', separator] | [b'"', b's', b'e', b'p', b'=', separator, b'"'] => {
            Some(*separator).filter(|separator| b",;\t|".contains(separator))
        }
        _ => None,
    }
}

/// The separator that cuts the most rows of `sample` into the same number of cells. Lines end in LF.
pub fn find_separator(sample: &[u8]) -> u8 {
    let lines = || sample.split(|byte| *byte == b'\n');
    if let Some(declared) = lines().next().and_then(declared_separator) {
        return declared;
    }
    let score = |separator: u8| {
        let counts = cell_counts(lines(), &[separator]);
        let rows_with = |count: usize| counts.iter().filter(|other| **other == count).count();
        let agreeing = counts.iter().filter(|count| **count > 1).map(|count| rows_with(*count)).max().unwrap_or(0);
        // In a file of one column, a semicolon now and then is text.
        let is_plausible = separator == b',' || 2 * counts.iter().filter(|count| **count > 1).count() >= counts.len();
        // A comma between digits may be a decimal point, and one before a blank may be prose.
        let is_telling = |around: &&[u8]| {
            around[1] == separator
                && (separator != b','
                    || around[2] != b' ' && !(around[0].is_ascii_digit() && around[2].is_ascii_digit()))
        };
        (agreeing > 0 && is_plausible).then(|| (agreeing, sample.windows(3).filter(is_telling).count()))
    };
    // The last of equals wins.
    let scored = [b',', b';', b'\t'].into_iter().filter_map(|separator| Some((score(separator)?, separator)));
    scored.max_by_key(|(score, _)| *score).map_or(b',', |(_, separator)| separator)
}

/// For each record that is not empty. One that the separator fits badly counts as a single cell.
fn cell_counts<'l>(lines: impl Iterator<Item = &'l [u8]>, separator: &[u8]) -> Vec<usize> {
    let (mut counts, mut record) = (Vec::new(), Record::new(separator));
    for line in lines {
        record.add(line);
        if record.end_line() {
            let done = std::mem::replace(&mut record, Record::new(separator));
            counts.extend((!done.is_empty()).then(|| if done.has_stray_quote { 1 } else { done.count() }));
        }
    }
    // The sample may end inside a long cell.
    counts.extend((counts.is_empty() && record.has_begun()).then(|| record.count()));
    counts
}
