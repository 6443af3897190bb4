//! A file that arrives piece by piece, such as an upload, and takes its place whole or not at all.

use std::fs::Metadata;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use rustix::fs::{Mode, OFlags};

use super::draft::{self, Draft};
use super::sandbox::relative;
use super::{ENTRY_BYTES, Home, is_draft};
use crate::limits::{Claim, Resource};

/// What the umask leaves of this is the mode of a file that replaces none.
const USUAL_MODE: Mode = Mode::from_raw_mode(0o666);

/// Dropped before it is finished, it leaves nothing behind.
pub struct NewFile {
    draft: Draft,
    written: u64,
    /// The time of change that the file is to have, if not the present.
    pub modified: Option<SystemTime>,
    /// A write has failed, so the draft must never be used.
    is_spoilt: bool,
    _descriptor: Claim,
}

impl NewFile {
    /// The file may exist, and its folder must. A link that stays in the home is followed.
    pub fn begin(home: &Home, name: &[u8]) -> io::Result<Self> {
        let (sandbox, descriptor) = (home.sandbox()?, home.share().claim(Resource::Files, 1)?);
        let draft = match sandbox.metadata(name) {
            Ok(old) if old.is_file() => Draft::at(home, &sandbox.canonical(name)?, old.len(), draft::PRIVATE)?,
            Ok(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Ok(_) => return Err(io::Error::other("not a regular file")),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let stored = sandbox.stored(name);
                if relative(&stored).file_name().is_none_or(is_draft) {
                    return Err(io::ErrorKind::InvalidFilename.into());
                }
                let draft = Draft::at(home, relative(&stored), 0, USUAL_MODE)?;
                home.dir.quota.charge(ENTRY_BYTES)?;
                draft
            }
            Err(error) => return Err(error),
        };
        Ok(Self { draft, written: 0, modified: None, is_spoilt: false, _descriptor: descriptor })
    }

    /// Takes room in the quota for `length` bytes in all, so that what cannot fit is refused before it is sent.
    pub fn reserve(&mut self, length: u64) -> io::Result<()> {
        self.draft.grow_to(length)?;
        // A measurement of the home would otherwise give the room away again.
        self.draft.file.set_len(length.max(self.written))
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let end = self.written + bytes.len() as u64;
        let outcome = self.draft.grow_to(end).and_then(|()| self.draft.file.write_all_at(bytes, self.written));
        self.is_spoilt |= outcome.is_err();
        outcome.map(|()| self.written = end)
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    fn seal(&self) -> io::Result<()> {
        if self.is_spoilt {
            return Err(io::Error::other("a part of the file could not be written"));
        }
        self.draft.file.set_len(self.written)?;
        self.modified.map_or(Ok(()), |time| self.draft.file.set_modified(time))?;
        self.draft.file.sync_data()
    }

    /// Puts the file in place, with the mode and owner of the one that it replaces. It blocks until that is on the disk.
    pub fn finish(mut self) -> io::Result<Metadata> {
        self.seal()?;
        match self.draft.open_target(OFlags::RDWR) {
            Ok(old) if !self.draft.can_replace(&old)? => {
                return self.draft.copy_over(&old).and_then(|()| old.metadata());
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound && !is_a_link(&error) => return Err(error),
            _ => self.check_folder().and_then(|()| self.draft.take_the_name())?,
        }
        self.settle()
    }

    /// Like [`finish`](Self::finish), but it fails if the name is taken.
    pub fn finish_new(self) -> io::Result<Metadata> {
        self.seal()?;
        self.check_folder()?;
        self.draft.take_the_name_if_free()?;
        self.settle()
    }

    fn check_folder(&self) -> io::Result<()> {
        if self.draft.is_beside_its_file() { Ok(()) } else { Err(io::ErrorKind::PermissionDenied.into()) }
    }

    fn settle(self) -> io::Result<Metadata> {
        self.draft.folder().sync_all()?;
        self.draft.file.metadata()
    }
}

/// Any other link has been followed, so this one leads nowhere and is replaced.
fn is_a_link(error: &io::Error) -> bool {
    rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::LOOP)
}

impl io::Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        NewFile::write(self, bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
