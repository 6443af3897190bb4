//! A member's text file, changed by lines. The other lines keep their bytes, and new ones are saved as those were.

use std::borrow::Cow;
use std::io;
use std::ops::Range;

use crate::home::Home;
use crate::home::file::{Mode, OpenFile};
use crate::text;
use crate::text::encoding::{Layout, Legacy};

pub struct TextFile {
    layout: Layout,
    mark: Vec<u8>,
    /// UTF-16 has been made UTF-8.
    body: Vec<u8>,
    charset: Legacy,
    is_legacy: bool,
    line_end: &'static str,
}

impl TextFile {
    /// A missing file is an empty one.
    pub fn read(home: &Home, name: &str, largest: usize) -> io::Result<Self> {
        let bytes = match home.open_to_read(name.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Ok(file) if file.size() > largest => return Err(io::Error::other("it is too large for this page")),
            file => file?.read_all()?,
        };
        let ((layout, mark), charset) = (Layout::sniff(&bytes), home.charset());
        let stored = layout.without_end_mark(&bytes[mark..]);
        let body = if layout == Layout::Bytes { stored.to_vec() } else { layout.decode(stored).as_bytes().to_vec() };
        let line_end = match memchr::memchr2(b'\r', b'\n', &body) {
            _ if text::first_line_ends_in_cr(body.iter().map(|byte| u16::from(*byte))) => "\r",
            Some(at) if body[at] == b'\r' => "\r\n",
            _ => "\n",
        };
        let is_legacy = mark == 0 && charset.as_utf8(&body).is_none();
        Ok(Self { layout, mark: bytes[..mark].to_vec(), body, charset, is_legacy, line_end })
    }

    /// Each line's text, and where it lies with its line end.
    pub fn lines(&self) -> impl Iterator<Item = (Range<usize>, Cow<'_, str>)> {
        let mut lines = text::records(&self.body).peekable();
        std::iter::from_fn(move || {
            let (start, line) = lines.next()?;
            let end = lines.peek().map_or(self.body.len(), |next| next.0);
            Some((start..end, self.charset.decode_line(&line[Layout::Bytes.opening_marks(line)..])))
        })
    }

    pub fn end(&self) -> Range<usize> {
        self.body.len()..self.body.len()
    }

    /// Puts `lines` in the place of whole lines, or between two. Later places move.
    pub fn splice(&mut self, place: Range<usize>, lines: &[String]) {
        let mut new = Vec::new();
        if !lines.is_empty() && self.body[..place.start].last().is_some_and(|last| !matches!(last, b'\r' | b'\n')) {
            new.extend(self.line_end.bytes());
        }
        for line in lines.iter().map(|line| line.replace(['\r', '\n'], "\t")) {
            // Each line is decoded by itself, so one that the charset cannot hold may be UTF-8.
            let legacy = self.charset.encode(&line).filter(|it| self.is_legacy && self.charset.decode_line(it) == line);
            new.extend(legacy.as_deref().unwrap_or(line.as_bytes()));
            new.extend(self.line_end.bytes());
        }
        self.body.splice(place, new);
    }

    /// Writes as a script does: whole or not at all, under any lock that `home` holds, and even at a full quota if the
    /// file does not grow. This blocks.
    pub fn save(&self, home: &Home, name: &str) -> io::Result<()> {
        let mut file = OpenFile::open(home, name.as_bytes(), Mode { write: true, truncate: true, ..Mode::default() })?;
        file.write_bytes(&[&self.mark[..], &self.layout.encode(&self.body)].concat())?;
        file.sync()
    }
}
