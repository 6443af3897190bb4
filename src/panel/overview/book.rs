//! A file of guestbook entries. It is read as `read_book` and `show_entry` in `public/guestbook.ms2` read it.

use std::io;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;
use sha2::{Digest, Sha256};

use super::text_file::TextFile;
use crate::home::Home;
use crate::home::file::LONGEST_LINE;
use crate::text::escape::hex;

struct Patterns {
    as_written: Regex,
    dated: Regex,
    open_quote: Regex,
    no_entry: Regex,
    has_cells: Regex,
    separators: [Regex; 2],
    guarded_formula: Regex,
}

static PATTERNS: LazyLock<Patterns> = LazyLock::new(|| {
    let pattern = |text| Regex::new(text).expect("the pattern is fixed");
    Patterns {
        as_written: pattern(r"^2...-..-.. ..:..,"),
        dated: pattern(r#"^"?[0-9./-]{6,10} [0-9]+:[0-9][0-9]"#),
        open_quote: pattern(r#"[,;\t]"([^"]|"")*$"#),
        no_entry: pattern(r#"(?i)^([\s,;"]*|"?sep=."?|"?date"?[,;\t]"?name"?[,;\t].*)$"#),
        has_cells: pattern(r#"[,;\t][\s,;"]*[^\s,;"]"#),
        separators: [
            r"^(?:[A-Za-z]+,? ){0,2}[0-9 ,./-]*[0-9]:[0-9][0-9](?::[0-9][0-9])?(?:\s[AP]M)?([,;\t])",
            r#"^(?:"(?:[^"]|"")*"|[^,;\t]*)([,;\t])"#,
        ]
        .map(pattern),
        guarded_formula: pattern("^'([-=+@＝＋－＠])"),
    }
});

pub struct Entry {
    place: Range<usize>,
    /// A tab stands for a line break.
    pub line: String,
}

/// The cells up to the last that is not empty, and what separates them.
fn split(line: &str) -> (Vec<String>, &str) {
    let found = PATTERNS.separators.iter().find_map(|pattern| pattern.captures(line)?.get(1));
    let separator = found.map_or(",", |found| found.as_str());
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder.has_headers(false).delimiter(separator.as_bytes()[0]).from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    let mut cells: Vec<String> = record.iter().map(Into::into).collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    (cells, separator)
}

impl Entry {
    /// It goes by the text, so it holds while other entries come and go.
    pub fn id(&self) -> String {
        hex(&Sha256::digest(&self.line)[..8])
    }

    /// The date, the name and the message.
    pub fn parts(&self) -> [String; 3] {
        let (mut cells, mut separator) = split(&self.line[..self.line.floor_char_boundary(LONGEST_LINE)]);
        // A spreadsheet that expects semicolons takes the whole line for one cell.
        let whole = cells.first().filter(|_| cells.len() == 1).cloned();
        if let Some(whole) = &whole {
            (cells, separator) = split(whole);
        }
        let mut cells = cells.iter().map(|cell| PATTERNS.guarded_formula.replace(cell, "$1").into_owned());
        let [date, name] = [(); 2].map(|()| cells.next().unwrap_or_default());
        [date, name, cells.collect::<Vec<_>>().join(separator).replace('\t', "\n")]
    }
}

pub struct Book {
    file: TextFile,
    /// The oldest first.
    pub entries: Vec<Entry>,
}

impl Book {
    /// This blocks.
    pub fn read(home: &Home, name: &str, largest: usize) -> io::Result<Self> {
        let (file, mut entries) = (TextFile::read(home, name, largest)?, Vec::<Entry>::new());
        // Whether the last entry ends inside quotes: a spreadsheet keeps a line break inside its cell.
        let mut is_open = false;
        for (place, line) in file.lines() {
            let is_plain = PATTERNS.as_written.is_match(&line);
            match entries.last_mut().filter(|_| is_open && !is_plain && !PATTERNS.dated.is_match(&line)) {
                Some(last) => {
                    last.line.extend(["\t", &line]);
                    last.place.end = place.end;
                }
                None if is_plain || PATTERNS.has_cells.is_match(&line) && !PATTERNS.no_entry.is_match(&line) => {
                    entries.push(Entry { place, line: line.into_owned() });
                }
                None => continue,
            }
            is_open = entries.last().is_some_and(|Entry { line, .. }| {
                line.len() < LONGEST_LINE && line.matches('"').count() % 2 == 1 && PATTERNS.open_quote.is_match(line)
            });
        }
        Ok(Self { file, entries })
    }

    pub fn find(&self, id: &str) -> Option<usize> {
        self.entries.iter().rposition(|entry| entry.id() == id)
    }

    pub fn count(&self, line: &str) -> usize {
        self.entries.iter().filter(|entry| entry.line == line).count()
    }

    /// The file without that entry.
    pub fn without(mut self, entry: usize) -> TextFile {
        self.file.splice(self.entries[entry].place.clone(), &[]);
        self.file
    }

    /// The file with `line` before the entry `next`, or else at its end.
    pub fn with(mut self, line: &str, next: Option<usize>) -> TextFile {
        let start = next.map_or(self.file.end().start, |next| self.entries[next].place.start);
        self.file.splice(start..start, &[line.to_owned()]);
        self.file
    }
}
