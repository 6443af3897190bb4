//! The things that a file number can stand for.

use std::borrow::Cow;

use crate::fault::{Fault, unless_full};
use crate::home::FileId;
use crate::home::file::{LONGEST_LINE, OpenFile};
use crate::language::Run;
use crate::limits::Handles;
use crate::services::mail::Draft;
use crate::text::chars;
use crate::text::encoding::Legacy;

#[expect(clippy::large_enum_variant, reason = "nearly all are files, which a box would slow")]
pub enum Stream {
    File(OpenFile),
    Lines(Lines),
    Mail(Draft),
}

/// Text in memory, to be read like a file. Each line ends in LF.
pub struct Lines {
    pub text: Vec<u8>,
    pub position: usize,
}

impl Lines {
    fn read(&mut self) -> Option<&[u8]> {
        let rest = self.text.get(self.position..).filter(|rest| !rest.is_empty())?;
        let window = &rest[..rest.len().min(4 * LONGEST_LINE)];
        let line = &window[..memchr::memchr(b'\n', window).unwrap_or(window.len())];
        let length = if line.len() > LONGEST_LINE { chars::offset(line, LONGEST_LINE) } else { line.len() };
        self.position += length + usize::from(rest.get(length) == Some(&b'\n'));
        Some(&line[..length])
    }
}

impl Stream {
    #[inline]
    pub fn read_line(&mut self) -> Result<Option<Cow<'_, [u8]>>, Fault> {
        match self {
            Self::File(file) => Ok(unless_full(file.read_line())?.flatten()),
            Self::Lines(lines) => Ok(lines.read().map(Cow::Borrowed)),
            Self::Mail(_) => Ok(None),
        }
    }

    /// Whether the last line that was read is only a piece of a longer one, or is the last and has no line end.
    pub fn lacked_line_end(&self) -> bool {
        match self {
            Self::File(file) => file.lacked_line_end(),
            Self::Lines(lines) => !lines.text.get(..lines.position).is_some_and(|read| read.ends_with(b"\n")),
            Self::Mail(_) => false,
        }
    }

    /// Reads with `read`, and then goes back.
    pub fn peek<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Fault>) -> Result<T, Fault> {
        let position = self.position();
        let seen = read(self)?;
        self.go_back(position)?;
        Ok(seen)
    }

    pub fn position(&self) -> u64 {
        match self {
            Self::File(file) => file.position(),
            Self::Lines(lines) => lines.position as u64,
            Self::Mail(_) => 0,
        }
    }

    /// To an earlier [`position`](Self::position).
    pub fn go_back(&mut self, position: u64) -> Result<(), Fault> {
        match self {
            Self::File(file) => _ = unless_full(file.seek(position))?,
            Self::Lines(lines) => lines.position = position as usize,
            Self::Mail(_) => {}
        }
        Ok(())
    }

    pub fn at_end(&mut self) -> Result<bool, Fault> {
        match self {
            Self::File(file) => Ok(unless_full(file.at_end())?.unwrap_or(true)),
            Self::Lines(lines) => Ok(lines.position >= lines.text.len()),
            Self::Mail(_) => Ok(true),
        }
    }

    /// Whether `@escape` applies to a template that is written here.
    pub fn may_hold_html(&self) -> bool {
        matches!(self, Self::File(_))
    }

    /// Says whether all went well.
    pub async fn close(self, run: &mut Run) -> Result<bool, Fault> {
        match self {
            Self::File(mut file) => Ok(unless_full(file.close())?.is_some()),
            Self::Lines(_) => Ok(true),
            Self::Mail(draft) => Box::pin(draft.send(&run.account.tenant, run.home.charset(), &mut run.clock)).await,
        }
    }

    /// Closes after an error, which drops a rewrite.
    pub fn abandon(self) -> Result<(), Fault> {
        match self {
            Self::File(mut file) => unless_full(file.flush()).map(drop),
            _ => Ok(()),
        }
    }
}

/// Whether bytes are text, to be written in the file's encoding, or must be copied exactly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Data {
    Text,
    Exact,
}

#[derive(Default)]
pub struct Streams {
    pub handles: Handles<Stream>,
    /// Whether some file has been open twice at once, so that one handle's buffer can hide another's writes.
    has_twins: bool,
    /// What `csvread` has found between the cells of each stream.
    pub separators: hashbrown::HashMap<usize, u8>,
}

impl Streams {
    fn files(&mut self) -> impl Iterator<Item = &mut OpenFile> {
        self.handles.iter_mut().filter_map(|stream| if let Stream::File(file) = stream { Some(file) } else { None })
    }

    pub fn set_charset(&mut self, charset: Legacy) {
        self.files().for_each(|file| file.set_charset(charset));
    }

    pub fn add(&mut self, stream: Stream) -> usize {
        if let Stream::File(new) = &stream {
            let is_twin = self.files().any(|file| file.id() == new.id());
            self.has_twins |= is_twin;
        }
        let handle = self.handles.add(stream);
        self.separators.remove(&handle);
        handle
    }

    /// The stream, after any other handles to the same file have written out what they hold.
    #[inline]
    pub fn get(&mut self, handle: usize) -> Result<Option<&mut Stream>, Fault> {
        if self.has_twins {
            self.each_twin(handle, |twin| unless_full(twin.flush()).map(drop))?;
        }
        Ok(self.handles.get_mut(handle))
    }

    pub fn file(&mut self, handle: usize) -> Option<&mut OpenFile> {
        if let Stream::File(file) = self.handles.get_mut(handle)? { Some(file) } else { None }
    }

    fn each_twin(&mut self, handle: usize, action: impl Fn(&mut OpenFile) -> Result<(), Fault>) -> Result<(), Fault> {
        let Some(own) = self.file(handle) else { return Ok(()) };
        let (id, own) = (own.id(), std::ptr::from_ref(own));
        self.files().filter(|file| file.id() == id && !std::ptr::eq(*file, own)).try_for_each(action)
    }

    /// Says whether the stream took the bytes.
    pub fn write(&mut self, handle: usize, bytes: &[u8], data: Data) -> Result<bool, Fault> {
        if self.has_twins {
            self.each_twin(handle, |twin| {
                twin.forget_read_ahead();
                Ok(())
            })?;
        }
        Ok(match self.get(handle)? {
            Some(Stream::File(file)) => {
                unless_full(if data == Data::Text { file.write_records(bytes) } else { file.write_bytes(bytes) })?
                    .is_some()
            }
            Some(Stream::Mail(draft)) => draft.write(bytes).map(|()| true)?,
            Some(Stream::Lines(_)) | None => false,
        })
    }

    /// Takes the file's lock, which may be guarding any of the files.
    pub fn lock(&mut self, handle: usize) -> Result<bool, Fault> {
        let is_locked = unless_full(self.file(handle).map_or(Ok(false), OpenFile::try_lock))?.unwrap_or(false);
        self.files().filter(|_| is_locked).try_for_each(|file| unless_full(file.catch_up()).map(drop))?;
        Ok(is_locked)
    }

    /// Hands pending writes to the system, so that other runs see them.
    pub fn flush_all(&mut self) -> Result<(), Fault> {
        self.files().try_for_each(|file| unless_full(file.flush()).map(drop))
    }

    /// Completes the rewrites too, and says whether all went well. Do this before a lock goes, since it may be guarding
    /// any of the files.
    pub fn publish_all(&mut self) -> Result<bool, Fault> {
        // A full disk then ends the run before any file has been replaced.
        let flushed =
            self.files().try_fold(true, |all, file| unless_full(file.flush()).map(|one| all && one.is_some()))?;
        self.files().try_fold(flushed, |all, file| unless_full(file.close()).map(|one| all && one.is_some()))
    }

    pub fn locked_files(&mut self) -> Vec<FileId> {
        self.files().filter(|file| file.is_locked()).map(|file| file.id()).collect()
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Stream> + use<> {
        self.handles.drain()
    }

    pub fn footprint(&self) -> usize {
        let each = |stream: &Stream| match stream {
            Stream::File(_) => size_of::<Stream>(),
            Stream::Lines(lines) => lines.text.capacity(),
            Stream::Mail(draft) => draft.footprint(),
        };
        self.handles.iter().map(each).sum()
    }
}
