//! A file that a script has open: buffered, positioned in file bytes, and read as lines of UTF-8.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use cap_std::fs::OpenOptions;

use super::{FileId, Home, HomeDir, Opened, Quota};
use crate::limits::{Claim, Resource};
use crate::text::chars;
use crate::text::encoding::{self, Layout, SNIFF_BYTES};

/// Characters in a line; a longer one is read in pieces.
pub const LONGEST_LINE: usize = 10_000;
/// Holds the longest line in any encoding, with its line end.
const BUFFER: usize = 64 * 1024;

#[derive(Clone, Copy, Default)]
pub struct Mode {
    pub read: bool,
    pub write: bool,
    pub append: bool,
    pub truncate: bool,
}

impl Mode {
    /// Reads a mode as C's `fopen` does: only the first letter and a `+` count.
    pub fn parse(mode: &[u8]) -> Option<Self> {
        let kind = Some(mode.first().map_or(b'r', u8::to_ascii_lowercase)).filter(|kind| b"rwa".contains(kind))?;
        let both = mode.contains(&b'+');
        Some(Self {
            read: kind == b'r' || both,
            write: kind != b'r' || both,
            append: kind == b'a',
            truncate: kind == b'w',
        })
    }
}

pub struct OpenFile {
    /// Shared with the account's list of open files.
    file: Arc<File>,
    dir: Arc<HomeDir>,
    pub id: FileId,
    pub mode: Mode,
    pub locked: bool,
    /// Where the script is, counting writes that are still pending.
    position: u64,
    /// The length when last seen.
    length: u64,
    /// The layout and the length of the byte order mark, once known.
    layout: Option<(Layout, usize)>,
    /// File bytes, of which those from `consumed` on lie at `position`.
    ahead: Vec<u8>,
    consumed: usize,
    pending: Vec<u8>,
    /// Mode `w` keeps the old contents until there is something to put in their place, so that a run which fails in
    /// between does not leave an empty file.
    must_truncate: bool,
    /// For the most that the two buffers have held.
    memory: Claim,
    _descriptor: Claim,
}

impl OpenFile {
    pub fn open(home: &Home, name: &[u8], mode: Mode) -> io::Result<Self> {
        let descriptor = home.share().claim(Resource::Files, 1)?;
        let mut options = OpenOptions::new();
        options.read(true).write(mode.write && !mode.append).append(mode.append);
        let opened: Opened = if mode.append || mode.truncate {
            home.open_or_create(name, &mut options)?
        } else {
            home.sandbox()?.open(name, &mut options)?
        };
        let (id, length, file) = (opened.id(), opened.metadata.len(), Arc::new(opened.file));
        home.share().usage.disk.open_files.lock().insert(file.as_raw_fd(), file.clone());
        Ok(Self {
            id,
            file,
            dir: home.dir.clone(),
            mode,
            locked: false,
            position: if mode.append && !mode.read { length } else { 0 },
            length,
            layout: mode.truncate.then_some((Layout::Bytes, 0)),
            ahead: Vec::new(),
            consumed: 0,
            pending: Vec::new(),
            must_truncate: mode.truncate,
            memory: home.share().empty_claim(Resource::Memory),
            _descriptor: descriptor,
        })
    }

    /// Pays for a buffer that is about to hold `bytes`. A longer write is its caller's to pay for, and is not kept.
    #[inline]
    fn pay_for_buffer(&mut self, bytes: usize) -> io::Result<()> {
        let buffers = if self.mode.read && self.mode.write { 2 } else { 1 };
        Ok(self.memory.cover(buffers * bytes.clamp(1_024, 2 * BUFFER).next_power_of_two())?)
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn length(&mut self) -> io::Result<u64> {
        self.commit()?;
        self.length = self.file.metadata()?.len();
        Ok(self.length)
    }

    pub fn seek(&mut self, position: u64) -> io::Result<()> {
        self.flush()?;
        self.forget_read_ahead();
        self.position = position;
        Ok(())
    }

    /// Call this when the file may have changed under the buffer.
    pub fn forget_read_ahead(&mut self) {
        self.ahead.clear();
        self.consumed = 0;
    }

    fn layout(&mut self) -> io::Result<(Layout, usize)> {
        if let Some(known) = self.layout {
            return Ok(known);
        }
        let sniffed = if self.position == 0 && self.mode.read {
            self.read_more()?;
            Layout::sniff(&self.ahead)
        } else {
            let mut head = [0; SNIFF_BYTES];
            let count = self.file.read_at(&mut head, 0)?;
            Layout::sniff(&head[..count])
        };
        Ok(*self.layout.insert(sniffed))
    }

    /// Reads further ahead, and says whether there was more.
    fn read_more(&mut self) -> io::Result<bool> {
        self.ahead.drain(..self.consumed);
        self.consumed = 0;
        let kept = self.ahead.len();
        let from = self.position + kept as u64;
        let expected = usize::try_from(self.length.saturating_sub(from)).unwrap_or(BUFFER);
        let length = kept + expected.clamp(SNIFF_BYTES, BUFFER);
        self.pay_for_buffer(length)?;
        self.ahead.resize(length, 0);
        let count = self.file.read_at(&mut self.ahead[kept..], from).inspect_err(|_| self.ahead.truncate(kept))?;
        if count > expected {
            self.length = self.file.metadata()?.len();
        }
        self.ahead.truncate(kept + count);
        Ok(count > 0)
    }

    /// The next bytes just as they are stored; none at the end. Take them with [`advance`](Self::advance).
    pub fn peek_bytes(&mut self) -> io::Result<&[u8]> {
        self.commit()?;
        if self.mode.read && !self.has_read_ahead() {
            self.read_more()?;
        }
        Ok(&self.ahead[self.consumed..])
    }

    pub fn has_read_ahead(&self) -> bool {
        self.consumed < self.ahead.len()
    }

    pub fn advance(&mut self, bytes: usize) {
        self.consumed += bytes;
        self.position += bytes as u64;
    }

    /// Gets ready to read text: past the byte order mark, with nothing pending.
    fn start_reading(&mut self) -> io::Result<Layout> {
        self.commit()?;
        let (layout, mark) = self.layout()?;
        if self.position < mark as u64 {
            self.seek(mark as u64)?;
        }
        Ok(layout)
    }

    pub fn at_end(&mut self) -> io::Result<bool> {
        if !self.mode.read {
            return Ok(true);
        }
        self.start_reading()?;
        Ok(self.consumed == self.ahead.len() && !self.read_more()?)
    }

    /// The next line as UTF-8, without its line end.
    pub fn read_line(&mut self) -> io::Result<Option<Cow<'_, [u8]>>> {
        if !self.mode.read {
            return Ok(None);
        }
        let layout = self.start_reading()?;
        let mut finished = false;
        let (length, end) = loop {
            match find_line(&self.ahead[self.consumed..], layout, finished) {
                Some(found) => break found,
                None if finished => return Ok(None),
                None => finished = !self.read_more()?,
            }
        };
        let start = self.consumed;
        self.advance(length + end);
        let line = &self.ahead[start..start + length];
        Ok(Some(match layout {
            Layout::Bytes if line.is_ascii() => Cow::Borrowed(line),
            _ => match layout.decode(line) {
                Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
                Cow::Owned(text) => Cow::Owned(text.into_bytes()),
            },
        }))
    }

    /// Writes text, in UTF-16 if that is what the file holds.
    pub fn write_text(&mut self, text: &[u8]) -> io::Result<()> {
        let (layout, mark) = self.layout()?;
        if self.position < mark as u64 {
            self.seek(mark as u64)?;
        }
        self.write_bytes(&layout.encode(text))
    }

    /// One call reaches the file in one piece, so appends from several runs never interleave.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        if !self.mode.write {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        self.forget_read_ahead();
        if self.mode.append && self.pending.is_empty() {
            self.position = self.length;
        }
        self.pay_for_buffer(self.pending.len() + bytes.len())?;
        self.pending.extend_from_slice(bytes);
        self.position += bytes.len() as u64;
        if self.pending.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    /// Hands pending writes to the system. If the disk is full, the file stays as it was.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let pending = std::mem::take(&mut self.pending);
        let written = if self.mode.append { self.append(&pending) } else { self.overwrite(&pending) };
        if written.is_err() {
            // Later writes would leave a gap, and a truncation would lose the old contents.
            (self.mode.write, self.must_truncate) = (false, false);
        }
        written
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        append_whole(&self.file, &self.dir.quota, bytes)?;
        self.position = rustix::fs::tell(&self.file)?;
        self.length = self.position;
        Ok(())
    }

    fn overwrite(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (start, end) = (self.position - bytes.len() as u64, self.position);
        self.length = self.file.metadata()?.len();
        self.dir.quota.charge(end.saturating_sub(self.length))?;
        // The part that needs new space goes first, while nothing old has been touched.
        let (over_old, beyond) = bytes.split_at(self.length.saturating_sub(start).min(bytes.len() as u64) as usize);
        if let Err(error) = self.file.write_all_at(beyond, end - beyond.len() as u64) {
            let _ = self.file.set_len(self.length);
            return Err(error);
        }
        self.file.write_all_at(over_old, start)?;
        self.length = self.length.max(end);
        if self.must_truncate {
            // After a seek, what lies before the write must read as a new file's would.
            let hole = rustix::fs::FallocateFlags::PUNCH_HOLE | rustix::fs::FallocateFlags::KEEP_SIZE;
            if start > 0 {
                rustix::fs::fallocate(&self.file, hole, 0, start)?;
            }
            self.truncate(end)?;
        }
        Ok(())
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.must_truncate = false;
        if self.length > length {
            self.file.set_len(length)?;
            self.length = length;
            self.dir.share.usage.disk.note_freed();
        }
        Ok(())
    }

    /// Makes the file just what the script has made of it: flushed and, in mode `w`, emptied if nothing was written.
    #[inline]
    pub fn commit(&mut self) -> io::Result<()> {
        if !self.pending.is_empty() {
            self.flush()
        } else if self.must_truncate {
            self.length = self.file.metadata()?.len();
            self.truncate(0)
        } else {
            Ok(())
        }
    }

    /// Takes the lock if no other open file holds it, in any process.
    pub fn try_lock(&mut self) -> bool {
        self.locked = self.file.try_lock().is_ok();
        self.forget_read_ahead();
        self.locked
    }

    pub fn unlock(&mut self) -> io::Result<()> {
        self.commit()?;
        self.locked = false;
        self.file.unlock()
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        self.dir.share.usage.disk.open_files.lock().remove(&self.file.as_raw_fd());
    }
}

/// Appends all of `bytes` to a file in append mode, or none of them.
fn append_whole(mut file: &File, quota: &Quota, bytes: &[u8]) -> io::Result<()> {
    quota.charge(bytes.len() as u64)?;
    let count = file.write(bytes)?;
    if count < bytes.len() {
        file.set_len(rustix::fs::tell(file)? - count as u64)?;
        return Err(io::ErrorKind::StorageFull.into());
    }
    Ok(())
}

/// The length in bytes of the first line and of its line end, or `None` if more input could change them.
#[inline]
fn find_line(bytes: &[u8], layout: Layout, finished: bool) -> Option<(usize, usize)> {
    if layout != Layout::Bytes {
        return find_utf16_line(bytes, layout, finished);
    }
    let window = &bytes[..bytes.len().min(LONGEST_LINE * 4 + 4)];
    let line_end = memchr::memchr2(b'\n', b'\r', window);
    let line = &window[..line_end.unwrap_or(window.len())];
    let settled = finished || line_end.is_some() || window.len() < bytes.len();
    if line.len() > LONGEST_LINE && settled {
        let piece = chars::offset(line, LONGEST_LINE);
        let piece = if matches!(encoding::mend(&line[..piece]), Cow::Borrowed(_)) { piece } else { LONGEST_LINE };
        if piece < line.len() {
            return Some((piece, 0));
        }
    }
    match &bytes[line.len()..] {
        [b'\r', b'\n', ..] => Some((line.len(), 2)),
        [b'\r'] | [] if !finished => None,
        [] => (!line.is_empty()).then_some((line.len(), 0)),
        _ => Some((line.len(), 1)),
    }
}

fn find_utf16_line(bytes: &[u8], layout: Layout, finished: bool) -> Option<(usize, usize)> {
    let mut units = bytes.chunks_exact(2).map(|pair| layout.unit([pair[0], pair[1]])).enumerate().peekable();
    let mut characters = 0;
    while let Some((index, unit)) = units.next() {
        match (unit, units.peek()) {
            (13, Some((_, 10))) => return Some((index * 2, 4)),
            (13, None) if !finished => return None,
            (10 | 13, _) => return Some((index * 2, 2)),
            (0xDC00..=0xDFFF, _) if index < 2 * characters => {}
            _ if characters == LONGEST_LINE => return Some((index * 2, 0)),
            _ => characters += 1,
        }
    }
    (finished && !bytes.is_empty()).then_some((bytes.len(), 0))
}
