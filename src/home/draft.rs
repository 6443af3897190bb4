//! The new contents of a file that is being rewritten, which nobody else sees until they are complete.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, FallocateFlags, Mode, OFlags, linkat, openat, renameat, unlinkat};
use rustix::io::Errno;

use super::changes::Held;
use super::{Home, HomeDir, draft_name};
use crate::limits::{Claim, Resource};

pub(super) struct Draft {
    pub file: Arc<Held>,
    /// Where the file is, past any links.
    folder: File,
    leaf: OsString,
    /// The folder that has the draft, if the file's own takes no new entries.
    elsewhere: Option<File>,
    /// Where the file system allows, it has none until the end, so that a crash leaves nothing behind.
    name: Option<String>,
    old_length: u64,
    /// How far it has been written, and how much of that the old contents stand in for in the quota.
    length: u64,
    credit: usize,
    dir: Arc<HomeDir>,
    _descriptors: Claim,
}

/// For a draft that will get the mode of the file that it replaces.
pub(super) const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

fn create_in(folder: &File, mode: Mode) -> io::Result<(File, Option<String>)> {
    let flags = OFlags::RDWR | OFlags::CLOEXEC;
    if Path::new("/proc/self/fd").exists()
        && let Ok(file) = openat(folder, ".", flags | OFlags::TMPFILE, mode)
    {
        return Ok((file.into(), None));
    }
    let name = draft_name();
    Ok((openat(folder, &name, flags | OFlags::CREATE | OFlags::EXCL, mode)?.into(), Some(name)))
}

impl Draft {
    pub fn new(home: &Home, name: &[u8], old_length: u64) -> io::Result<Self> {
        Self::at(home, &home.sandbox()?.canonical(name)?, old_length, PRIVATE)
    }

    /// `path` is spelt as it is stored, and need not exist.
    pub fn at(home: &Home, path: &Path, old_length: u64, mode: Mode) -> io::Result<Self> {
        let descriptors = home.share().claim(Resource::Descriptors, 2)?;
        let folder = home.sandbox()?.open_folder_of(path)?;
        let (elsewhere, (file, name)) = match create_in(&folder, mode) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let scratch = home.dir.open_scratch()?;
                let created = create_in(&scratch, PRIVATE)?;
                (Some(scratch), created)
            }
            outcome => (None, outcome?),
        };
        let leaf = path.file_name().unwrap_or(OsStr::new("")).to_owned();
        let (file, dir) = (Held::new(file, home.share()), home.dir.clone());
        Ok(Self {
            file,
            folder,
            leaf,
            elsewhere,
            name,
            old_length,
            length: 0,
            credit: 0,
            dir,
            _descriptors: descriptors,
        })
    }

    /// Pays for the draft to reach `end`. As far as it only takes the place of the old contents, that is free, so a
    /// file that fills most of the quota can still be rewritten.
    pub fn grow_to(&mut self, end: u64) -> io::Result<()> {
        let more = end.saturating_sub(self.length);
        let replacing = end.min(self.old_length).saturating_sub(self.length) as usize;
        let credit = if self.dir.share.lend_disk(replacing) { replacing } else { 0 };
        self.credit += credit;
        self.dir.quota.charge_beside_loan(more - credit as u64, credit as u64)?;
        self.length += more;
        Ok(())
    }

    /// Whatever has the file's name now.
    pub fn open_target(&self, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let file = File::from(openat(&self.folder, &self.leaf, flags, Mode::empty())?);
        if file.metadata()?.is_file() { Ok(file) } else { Err(Errno::NOENT.into()) }
    }

    /// Gives the draft the owner and the mode of `target`, and says whether it can take its place unnoticed.
    pub fn can_replace(&self, target: &File) -> io::Result<bool> {
        let (old, new) = (target.metadata()?, self.file.metadata()?);
        let is_owned_alike = (old.uid(), old.gid()) == (new.uid(), new.gid())
            || std::os::unix::fs::fchown(&**self.file, Some(old.uid()), Some(old.gid())).is_ok();
        Ok(self.elsewhere.is_none()
            && old.nlink() <= 1
            && is_owned_alike
            && self.file.set_permissions(old.permissions()).is_ok())
    }

    pub fn is_beside_its_file(&self) -> bool {
        self.elsewhere.is_none()
    }

    fn link_as(&self, name: &OsStr) -> io::Result<()> {
        Ok(match &self.name {
            Some(own) => linkat(&self.folder, own, &self.folder, name, AtFlags::empty()),
            None => {
                let own = format!("/proc/self/fd/{}", self.file.as_raw_fd());
                linkat(CWD, own, &self.folder, name, AtFlags::SYMLINK_FOLLOW)
            }
        }?)
    }

    /// The draft must have been synced. Sync the [`folder`](Self::folder) afterwards.
    pub fn take_the_name(&mut self) -> io::Result<()> {
        let name = match &self.name {
            Some(name) => name,
            None => {
                let name = draft_name();
                self.link_as(name.as_ref())?;
                self.name.insert(name)
            }
        };
        renameat(&self.folder, name, &self.folder, &self.leaf)?;
        self.name = None;
        Ok(())
    }

    /// Like [`take_the_name`](Self::take_the_name), but it fails if something has the name.
    pub fn take_the_name_if_free(&self) -> io::Result<()> {
        self.link_as(&self.leaf)
    }

    pub fn folder(&self) -> &File {
        &self.folder
    }

    /// For a file that must stay the same file. A full disk leaves it as it was, but a crash may not.
    pub fn copy_over(&self, target: &File) -> io::Result<()> {
        let _one_at_a_time = self.dir.share.usage.disk.copying.lock();
        let length = self.file.metadata()?.len();
        match rustix::fs::fallocate(target, FallocateFlags::KEEP_SIZE, 0, length.max(1)) {
            Ok(()) | Err(Errno::OPNOTSUPP) => {}
            Err(error) => return Err(error.into()),
        }
        let mut buffer = vec![0; length.min(256 * 1024) as usize];
        for at in (0..length).step_by(buffer.len().max(1)) {
            let count = (length - at).min(buffer.len() as u64) as usize;
            self.file.read_exact_at(&mut buffer[..count], at)?;
            target.write_all_at(&buffer[..count], at)?;
        }
        target.set_len(length)?;
        target.sync_data()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = unlinkat(self.elsewhere.as_ref().unwrap_or(&self.folder), name, AtFlags::empty());
        }
        self.dir.share.usage.disk.drafts.give_back(self.credit);
        self.dir.share.usage.disk.note_freed();
    }
}
