//! An open file, pipe or socket, read as lines of text. Reading can stop for more input at any byte and go on later.

use std::borrow::Cow;
use std::io;

use super::charset::Charset;
use crate::console::channel::Channel;
use crate::console::input::Input;
use crate::home::file::OpenFile;
use crate::text::encoding::Legacy;

/// The most that is taken from the input at once.
const PIECE: usize = 64 * 1024;

pub enum End {
    File(OpenFile),
    Input(Input),
    Output,
    Errors,
    Channel(Channel),
}

pub struct Stream {
    pub end: End,
    /// With none, each line is read as UTF-8 if it is that, and otherwise in the run's legacy charset.
    pub charset: Option<Charset>,
    /// What the text has been seen to be; `None` until it has been looked at.
    pub detected: Option<&'static str>,
    /// The part of a line that has been taken from the input.
    pub line: Vec<u8>,
    /// Whether a byte order mark could still come, or be written.
    pub is_at_start: bool,
    /// Whether a line has lost marks from its start, which the program will not write back.
    has_dropped_marks: bool,
}

pub enum Progress {
    /// This many more bytes belong to the line.
    Take(usize),
    /// The line is whole, or the input has ended.
    Done,
    MustWait,
}

impl Stream {
    pub fn new(end: End, charset: Option<Charset>) -> Self {
        Self { end, charset, detected: None, line: Vec::new(), is_at_start: true, has_dropped_marks: false }
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + self.line.capacity()
    }

    /// The next bytes, which are empty at the end, or `None` if they have yet to arrive.
    pub fn peek(&mut self) -> io::Result<Option<&[u8]>> {
        let bytes = match &mut self.end {
            End::File(file) => Some(file.peek_bytes()?),
            End::Input(input) | End::Channel(Channel { input, .. }) => input.peek(),
            End::Output | End::Errors => Some(&[][..]),
        };
        Ok(bytes.map(|bytes| &bytes[..bytes.len().min(PIECE)]))
    }

    pub fn consume(&mut self, count: usize) {
        self.is_at_start = false;
        match &mut self.end {
            End::File(file) => file.advance(count),
            End::Input(input) | End::Channel(Channel { input, .. }) => input.consume(count),
            End::Output | End::Errors => {}
        }
    }

    /// Looks at the start of the input to tell its encoding, unless that is known.
    pub fn detect(&mut self) -> io::Result<()> {
        if self.charset.is_none()
            && self.detected.is_none()
            && let Some(head) = self.peek()?
        {
            let (name, charset) = Charset::detect(head);
            (self.detected, self.charset) = (Some(name), charset);
        }
        Ok(())
    }

    pub fn progress(&mut self) -> io::Result<Progress> {
        if self.is_at_start {
            self.detect()?;
            let expected = self.charset;
            let Some(head) = self.peek()? else { return Ok(Progress::MustWait) };
            let mut orders = expected.into_iter().flat_map(|charset| [charset, charset.in_other_byte_order()]);
            let marked = orders.find(|charset| head.starts_with(charset.mark()));
            let skipped = marked.map_or(0, |charset| charset.mark().len());
            self.charset = marked.or(expected);
            self.consume(skipped);
        }
        let line_feed = self.charset.map_or(&b"\n"[..], Charset::line_feed);
        let into_unit = self.line.len() % line_feed.len();
        if into_unit == 0 && self.line.ends_with(line_feed) {
            return Ok(Progress::Done);
        }
        Ok(match self.peek()? {
            None => Progress::MustWait,
            Some([]) => Progress::Done,
            Some(bytes) if into_unit > 0 => Progress::Take(bytes.len().min(line_feed.len() - into_unit)),
            Some(bytes) => Progress::Take(memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1)),
        })
    }

    pub fn take(&mut self, count: usize) -> io::Result<()> {
        let mut line = std::mem::take(&mut self.line);
        line.extend_from_slice(self.peek()?.and_then(|bytes| bytes.get(..count)).unwrap_or_default());
        self.line = line;
        self.consume(count);
        Ok(())
    }

    fn charset_or_utf8(&self) -> Charset {
        self.charset.unwrap_or(Charset::Utf8 { marked: false })
    }

    /// The text of a line, which is empty only at the end of the input.
    pub fn decode<'a>(&mut self, line: &'a [u8], legacy: Legacy) -> Cow<'a, str> {
        let charset = self.charset_or_utf8();
        let marks = charset.opening_marks(line);
        self.has_dropped_marks |= marks > 0;
        let line = charset.without_end_mark(&line[marks..]);
        if self.detected == Some("") {
            self.detected = Some(Charset::name_for_bytes(line));
        }
        charset.decode(line, legacy)
    }

    /// Call this before writing, so that a line which is put back where it was read covers the same bytes.
    pub fn step_over_marks(&mut self) -> io::Result<()> {
        let charset = self.charset_or_utf8();
        if let End::File(file) = &mut self.end
            && self.has_dropped_marks
            && file.writes_in_place()
        {
            let marks = charset.opening_marks(file.peek_bytes()?);
            file.advance(marks);
        }
        Ok(())
    }

    /// `text` as it is to be written, after a byte order mark if one is due.
    pub fn encode<'a>(&mut self, text: &'a str) -> Cow<'a, [u8]> {
        let Some(charset) = self.charset else { return text.as_bytes().into() };
        let is_first = match &self.end {
            End::File(file) => file.position() == 0,
            _ => std::mem::take(&mut self.is_at_start),
        };
        let bytes = charset.encode(text);
        if is_first && charset.writes_mark() { [charset.mark(), &bytes].concat().into() } else { bytes }
    }
}
