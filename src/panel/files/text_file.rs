//! A file as the editor's text, and that text as a file like the first.
//!
//! A line that was not edited keeps its bytes, since old files mix encodings and line ends. Any other gets those that
//! most of the file has.

use std::borrow::Cow;

use bstr::ByteSlice;
use hashbrown::HashMap;

use crate::text::encoding::{Layout, Legacy};
use crate::text::lines;

pub const MOST_LINES: usize = 100_000;
const ENDS: [(&[u8], &str); 3] = [(b"\r", "CR"), (b"\r\n", "CRLF"), (b"\n", "LF")];

pub struct TextFile<'a> {
    /// The byte order mark, and DOS's mark for the end.
    marks: [&'a [u8]; 2],
    layout: Layout,
    /// What is between the marks, with UTF-16 turned into UTF-8.
    body: Cow<'a, [u8]>,
    charset: Legacy,
    /// Whether new lines are written in `charset`.
    is_legacy: bool,
    line_end: (&'static [u8], &'static str),
}

/// Each line, and its end. The last has none, and may be empty.
fn split(body: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let ended = lines(body).map(move |(start, line)| {
        let after = &body[start + line.len()..];
        (line, &after[..if after.starts_with(b"\r\n") { 2 } else { after.len().min(1) }])
    });
    ended.chain(matches!(body.last(), None | Some(b'\n' | b'\r')).then_some((&body[..0], &body[..0])))
}

/// The charset that a page's `<meta>` or a program's `mimetype()` names.
fn named_charset(body: &[u8]) -> Legacy {
    let Some(at) = ["charset=", "CHARSET="].iter().filter_map(|word| body.find(word)).min() else {
        return Legacy::UNNAMED;
    };
    let rest = body[at + "charset=".len()..].iter().skip_while(|byte| b"\"'\\".contains(*byte));
    let label = rest.take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(*byte)).take(40);
    Legacy::named(&label.copied().collect::<Vec<u8>>())
}

/// Says which line of the file each line of the new text was, when they are asked for in order. Lines that read alike,
/// such as empty ones, may differ in their bytes, so they are told apart by what comes before them.
#[derive(Default)]
struct OldLines<'a> {
    numbers: HashMap<Cow<'a, str>, Vec<usize>>,
    /// The number after that of the last line that was known for certain.
    expected: usize,
    /// The number after that of the last line that was found at all.
    reached: usize,
}

impl<'a> OldLines<'a> {
    fn new(lines: impl Iterator<Item = Cow<'a, str>>) -> Self {
        let mut old = Self::default();
        lines.enumerate().for_each(|(number, line)| old.numbers.entry(line).or_default().push(number));
        old
    }

    fn find(&mut self, line: &str) -> Option<usize> {
        let twins = self.numbers.get(line)?;
        let is_expected = twins.binary_search(&self.expected).is_ok();
        let from = if is_expected { self.expected } else { self.reached };
        let number = *twins.get(twins.partition_point(|number| *number < from)).or(twins.last())?;
        self.reached = number + 1;
        if is_expected || twins.len() == 1 {
            self.expected = self.reached;
        }
        Some(number)
    }
}

impl<'a> TextFile<'a> {
    /// `charset` is the account's. The error says why the editor cannot take the file.
    pub fn read(bytes: &'a [u8], charset: Legacy) -> Result<Self, String> {
        let (layout, mark) = Layout::sniff(bytes);
        let stored = layout.without_end_mark(&bytes[mark..]);
        let body: Cow<[u8]> = match layout {
            Layout::Bytes => stored.into(),
            _ => layout.decode(stored).into_owned().into_bytes().into(),
        };
        if body.contains(&0) || *layout.encode(&body) != *stored {
            return Err("it is not text".into());
        } else if split(&body).nth(MOST_LINES).is_some() {
            return Err(format!("it has more than {MOST_LINES} lines"));
        }
        let charset = if layout == Layout::Bytes { named_charset(&body).or(charset) } else { Legacy::UNNAMED };
        let unusual = split(&body).filter(|(line, _)| !charset.is_plain(line));
        let lead: isize = unusual.map(|(line, _)| if charset.as_utf8(line).is_some() { -1 } else { 1 }).sum();
        let uses = |(wanted, _): &(&[u8], &str)| split(&body).filter(|(_, end)| end == wanted).count();
        let line_end = ENDS.into_iter().max_by_key(uses).unwrap_or(ENDS[2]);
        let marks = [&bytes[..mark], &bytes[mark + stored.len()..]];
        Ok(Self { marks, layout, body, charset, is_legacy: lead > 0, line_end })
    }

    /// Its lines end in LF.
    pub fn text(&self) -> String {
        split(&self.body).map(|(line, _)| self.charset.decode_line(line)).collect::<Vec<_>>().join("\n")
    }

    fn encoding(&self) -> &'static str {
        match self.layout {
            Layout::Utf16Le => "UTF-16LE",
            Layout::Utf16Be => "UTF-16BE",
            Layout::Bytes if self.is_legacy => self.charset.name().unwrap_or("windows-1252"),
            Layout::Bytes if self.marks[0].is_empty() => "UTF-8",
            Layout::Bytes => "UTF-8 with BOM",
        }
    }

    pub fn format(&self) -> String {
        format!("{} · {}", self.encoding(), self.line_end.1)
    }

    /// `text` in this file's form, or else in UTF-8 with its line ends. The error says what the form cannot hold.
    pub fn with_text(&self, text: &str, as_utf8: bool) -> Result<Vec<u8>, String> {
        let stored: Vec<_> = split(&self.body).collect();
        let mut old_lines = OldLines::new(stored.iter().map(|(line, _)| self.charset.decode_line(line)));
        let (mut body, mut new_lines) = (Vec::with_capacity(text.len()), text.split('\n').enumerate().peekable());
        while let Some((index, line)) = new_lines.next() {
            let old = old_lines.find(line).map(|number| stored[number]);
            match old {
                Some((bytes, _)) if !as_utf8 => body.extend_from_slice(bytes),
                _ if self.is_legacy && !as_utf8 => {
                    body.extend_from_slice(&self.charset.encode(line).ok_or_else(|| self.lacking(index, line))?);
                }
                _ => body.extend_from_slice(line.as_bytes()),
            }
            if new_lines.peek().is_some() {
                let end = old.map(|(_, end)| end).filter(|end| !end.is_empty()).unwrap_or(self.line_end.0);
                // After a lone CR, an empty line's LF would make one line end of two.
                body.extend_from_slice(if body.ends_with(b"\r") && end == b"\n" { &b"\r\n"[..] } else { end });
            }
        }
        if as_utf8 {
            return Ok(body);
        }
        let bytes = [self.marks[0], &self.layout.encode(&body), self.marks[1]].concat();
        // Some texts in a legacy charset pass for UTF-8, and would come back as others.
        if TextFile::read(&bytes, self.charset).is_ok_and(|saved| saved.text() == text) {
            Ok(bytes)
        } else {
            Err(format!("In {}, which this file is in, the text would not read back as it is.", self.encoding()))
        }
    }

    fn lacking(&self, index: usize, line: &str) -> String {
        let lacked = line.chars().find(|it| self.charset.encode(it.encode_utf8(&mut [0; 4])).is_none());
        let (encoding, lacked) = (self.encoding(), lacked.unwrap_or_default());
        format!("This file is in {encoding}, which lacks the “{lacked}” in line {}.", index + 1)
    }
}
