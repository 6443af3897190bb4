//! A file that a script has open: buffered, positioned in file bytes, and read as lines of UTF-8.

mod in_place;
mod lines;
mod records;
mod text;

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use cap_std::fs::OpenOptions;

use super::changes::{Handle, Held, Rewrite};
use super::draft::Draft;
use super::{ENTRY_BYTES, FileId, Home, Quota};
use crate::limits::{Claim, Resource};
use crate::text::encoding::{Layout, Legacy, SNIFF_BYTES};
use text::Seen;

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
    fn creates(self) -> bool {
        self.append || self.truncate
    }

    fn options(self) -> OpenOptions {
        let mut options = OpenOptions::new();
        options.read(true).write(self.write && !self.append).append(self.append);
        options
    }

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
    home: Home,
    name: Box<[u8]>,
    /// Its number among the run's handles.
    handle: usize,
    pub mode: Mode,
    /// Where the script is, counting writes that are still pending.
    position: u64,
    /// The length when last seen.
    length: u64,
    /// The layout and the length of the byte order mark, once known.
    layout: Option<(Layout, usize)>,
    seen: Seen,
    /// File bytes, of which those from `consumed` on lie at `position`.
    ahead: Vec<u8>,
    consumed: usize,
    pending: Vec<u8>,
    /// For the most that the two buffers have held.
    memory: Claim,
    _descriptor: Claim,
}

impl OpenFile {
    /// In mode `w`, a file that exists is rewritten: others see it as it was until it is [closed](Self::close).
    pub fn open(home: &Home, name: &[u8], mode: Mode) -> io::Result<Self> {
        let opened = Self::open_unnoted(home, name, mode);
        match opened {
            Err(error) if !mode.write || error.kind() == io::ErrorKind::NotFound && !mode.creates() => Err(error),
            opened => home.noting("write to", name, opened),
        }
    }

    fn open_unnoted(home: &Home, name: &[u8], mode: Mode) -> io::Result<Self> {
        let descriptor = home.share().claim(Resource::Files, 1)?;
        let (opened, is_new) = match home.noting_miss(name, home.sandbox()?.open(name, &mut mode.options())) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && mode.creates() => {
                home.dir.quota.charge(ENTRY_BYTES)?;
                match home.sandbox()?.open(name, mode.options().create_new(true)) {
                    // Another run was first, or the name is a link to a file that is not there yet.
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                        (home.sandbox()?.open(name, mode.options().create(true))?, false)
                    }
                    created => (created?, true),
                }
            }
            opened => (opened?, false),
        };
        let (id, mut length) = (opened.id(), opened.metadata.len());
        let mut changes = home.changes().lock();
        match changes.rewrite(id) {
            Some(rewrite) if mode.truncate => rewrite.draft.file.set_len(0)?,
            Some(rewrite) => length = rewrite.draft.file.metadata()?.len(),
            None if mode.truncate && !is_new => {
                changes.rewrites.push(Rewrite {
                    id,
                    name: name.into(),
                    draft: Draft::new(home, name, length)?,
                    is_spoilt: false,
                });
            }
            None => {}
        }
        let handle = changes.handles.add(Handle {
            file: Held::new(opened.file, home.share()),
            id,
            mode,
            lock: None,
            is_detached: false,
        });
        drop(changes);
        Ok(Self {
            home: home.sibling(),
            name: name.into(),
            handle,
            mode,
            position: if mode.append && !mode.read { length } else { 0 },
            length: if mode.truncate { 0 } else { length },
            layout: mode.truncate.then_some((Layout::Bytes, 0)),
            seen: Seen::default(),
            ahead: Vec::new(),
            consumed: 0,
            pending: Vec::new(),
            memory: home.share().empty_claim(Resource::Memory),
            _descriptor: descriptor,
        })
    }

    fn with_handle<T>(&self, action: impl FnOnce(&mut Handle) -> T) -> T {
        action(self.home.changes().lock().handles.get_mut(self.handle).expect("a handle lasts as long as its file"))
    }

    pub fn id(&self) -> FileId {
        self.with_handle(|handle| handle.id)
    }

    pub fn is_locked(&self) -> bool {
        self.with_handle(|handle| handle.lock.is_some())
    }

    fn draft(&self) -> Option<Arc<Held>> {
        let id = self.id();
        Some(self.home.changes().lock().rewrite(id)?.draft.file.clone())
    }

    /// What holds the contents that this run sees.
    fn contents(&self) -> Arc<Held> {
        self.draft().unwrap_or_else(|| self.with_handle(|handle| handle.file.clone()))
    }

    /// If another run has put a new file in this one's place, goes on with that. Says whether it did.
    fn follow(&mut self) -> io::Result<bool> {
        let (file, id) = self.with_handle(|handle| (handle.file.clone(), handle.id));
        if self.with_handle(|handle| handle.is_detached) || !file.has_lost_its_name() {
            return Ok(false);
        }
        let home = self.home.sibling();
        let reopen = |handle: &Handle| {
            Ok(Held::new(home.sandbox()?.open(&self.name, &mut handle.mode.options())?.file, home.share()))
        };
        match self.home.changes().lock().move_on(id, reopen) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            moved => moved.map(|()| true),
        }
    }

    /// Pays for a buffer that is about to hold `bytes`. A longer write is its caller's to pay for, and is not kept.
    #[inline]
    fn pay_for_buffer(&mut self, bytes: usize) -> io::Result<()> {
        let buffers = if self.mode.read && self.mode.write { 2 } else { 1 };
        Ok(self.memory.cover(buffers * bytes.clamp(1_024, 2 * BUFFER).next_power_of_two())?)
    }

    pub fn set_charset(&mut self, charset: Legacy) {
        self.home.set_charset(charset);
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn length(&mut self) -> io::Result<u64> {
        self.catch_up()?;
        self.length = self.contents().metadata()?.len();
        Ok(self.length)
    }

    pub fn seek(&mut self, position: u64) -> io::Result<()> {
        self.catch_up().map(|()| self.position = position)
    }

    /// Goes on with the file as it is now, whatever others have done to it.
    pub fn catch_up(&mut self) -> io::Result<()> {
        self.flush()?;
        self.forget_read_ahead();
        if !self.mode.truncate && self.follow()? {
            (self.layout, self.seen) = (None, Seen::default());
        }
        Ok(())
    }

    /// Call this when the file may have changed under the buffer.
    pub fn forget_read_ahead(&mut self) {
        self.ahead.clear();
        self.consumed = 0;
    }

    /// Reads further ahead, and says whether there was more.
    fn read_more(&mut self) -> io::Result<bool> {
        if self.position == 0 && self.ahead.is_empty() && !self.mode.truncate {
            self.follow()?;
        }
        self.ahead.drain(..self.consumed);
        self.consumed = 0;
        let kept = self.ahead.len();
        let from = self.position + kept as u64;
        let expected = usize::try_from(self.length.saturating_sub(from)).unwrap_or(BUFFER);
        let length = kept + expected.clamp(SNIFF_BYTES, BUFFER);
        self.pay_for_buffer(length)?;
        self.ahead.resize(length, 0);
        let count =
            self.contents().read_at(&mut self.ahead[kept..], from).inspect_err(|_| self.ahead.truncate(kept))?;
        if count > expected {
            self.length = self.contents().metadata()?.len();
        }
        self.ahead.truncate(kept + count);
        Ok(count > 0)
    }

    /// The next bytes just as they are stored; none at the end. Take them with [`advance`](Self::advance).
    pub fn peek_bytes(&mut self) -> io::Result<&[u8]> {
        self.flush()?;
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

    /// One call reaches the file in one piece, so appends from several runs never interleave.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        if !self.mode.write {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        self.forget_read_ahead();
        self.seen.cr_ends_lines = self.seen.cr_ends_lines.filter(|_| !self.mode.truncate);
        if self.mode.append && self.pending.is_empty() {
            self.position = self.length;
        }
        self.pay_for_buffer(self.pending.len() + bytes.len())?;
        self.pending.extend_from_slice(bytes);
        self.position += bytes.len() as u64;
        if self.pending.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    /// Hands pending writes to the system. If the disk is full, the file stays as it was.
    #[inline]
    pub fn flush(&mut self) -> io::Result<()> {
        if self.pending.is_empty() { Ok(()) } else { self.write_pending() }
    }

    fn write_pending(&mut self) -> io::Result<()> {
        let pending = std::mem::take(&mut self.pending);
        let written = match self.draft() {
            Some(draft) => self.write_to_draft(&draft, &pending),
            None if self.mode.truncate => self.overwrite(&pending),
            None if self.mode.append => self.follow().and_then(|_| self.append(&pending)),
            None => self.follow().and_then(|_| self.overwrite(&pending)),
        };
        // Later writes would leave a gap.
        self.mode.write &= written.is_ok();
        self.home.noting("write to", &self.name, written)
    }

    fn write_to_draft(&mut self, draft: &File, bytes: &[u8]) -> io::Result<()> {
        if self.mode.append {
            self.position = draft.metadata()?.len() + bytes.len() as u64;
        }
        let (id, end) = (self.id(), self.position);
        let mut changes = self.home.changes().lock();
        let Some(rewrite) = changes.rewrite(id) else { return Ok(()) };
        self.length = self.length.max(end);
        let written = rewrite.draft.grow_to(end).and_then(|()| draft.write_all_at(bytes, end - bytes.len() as u64));
        rewrite.is_spoilt |= written.is_err();
        written
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = self.contents();
        append_whole(&file, &self.home.dir.quota, bytes)?;
        self.position = rustix::fs::tell(&**file)?;
        self.length = self.position;
        Ok(())
    }

    fn overwrite(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (file, start, end) = (self.contents(), self.position - bytes.len() as u64, self.position);
        self.length = file.metadata()?.len();
        self.home.dir.quota.charge(end.saturating_sub(self.length))?;
        // The part that needs new space goes first, while nothing old has been touched.
        let (over_old, beyond) = bytes.split_at(self.length.saturating_sub(start).min(bytes.len() as u64) as usize);
        if let Err(error) = file.write_all_at(beyond, end - beyond.len() as u64) {
            let _ = file.set_len(self.length);
            return Err(error);
        }
        file.write_all_at(over_old, start)?;
        self.length = self.length.max(end);
        Ok(())
    }

    /// Writes out what is pending, and completes a rewrite. Without this, a rewrite is dropped with its handle.
    pub fn close(&mut self) -> io::Result<()> {
        self.flush()?;
        let id = self.id();
        if self.mode.truncate { self.home.changes().lock().publish(id) } else { Ok(()) }
    }

    /// Like [`close`](Self::close), and returns once the file and its name are on the disk. This blocks.
    pub fn sync(&mut self) -> io::Result<()> {
        self.close()?;
        let home = self.home.sibling();
        let synced = self
            .contents()
            .sync_data()
            .and_then(|()| home.sandbox()?.open_folder_of(&home.sandbox()?.canonical(&self.name)?)?.sync_all());
        self.home.noting("write to", &self.name, synced)
    }

    /// Takes the lock if no other open file holds it, in any process.
    pub fn try_lock(&mut self) -> io::Result<bool> {
        self.forget_read_ahead();
        while !self.is_locked() {
            let file = self.with_handle(|handle| handle.file.clone());
            let is_free = file.try_lock().is_ok();
            // The last holder may have rewritten it.
            let has_moved = self.follow().inspect_err(|_| drop(file.unlock()))?;
            if has_moved {
                file.unlock()?;
                (self.layout, self.seen) = (self.layout.filter(|_| self.mode.truncate), Seen::default());
            } else if is_free {
                self.with_handle(|handle| handle.lock = Some(file));
            } else {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn unlock(&mut self) -> io::Result<()> {
        self.close()?;
        self.with_handle(|handle| handle.lock.take()).map_or(Ok(()), |lock| lock.unlock())
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        let mut changes = self.home.changes().lock();
        let Some(handle) = changes.handles.remove(self.handle) else { return };
        if handle.mode.truncate {
            changes.rewrites.retain(|rewrite| rewrite.id != handle.id);
        }
        // Another handle may keep the descriptor open.
        let _ = handle.lock.map(|lock| lock.unlock());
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
