//! An account's home, the only part of the file system that its scripts reach.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cap_std::fs::{Dir, Metadata, OpenOptions, OpenOptionsExt};
use rustix::fs::OFlags;

use super::Account;
use crate::text::encoding;

/// What a new file or folder counts for in the disk quota, even while empty.
pub const ENTRY_BYTES: u64 = 4_096;

/// The kernel's own limit, applied before leading slashes are dropped.
pub const LONGEST_PATH: usize = 4_096;

/// A folder that no path can leave, by `..` or by a link.
pub struct Sandbox(Dir);

/// An open regular file.
pub struct Opened {
    pub file: File,
    pub metadata: std::fs::Metadata,
}

/// Which file this is, under whatever name.
pub type FileId = (u64, u64);

impl Opened {
    pub fn id(&self) -> FileId {
        (self.metadata.dev(), self.metadata.ino())
    }

    pub fn size(&self) -> usize {
        usize::try_from(self.metadata.len()).unwrap_or(usize::MAX)
    }

    /// The contents, up to the size that the file had when it was opened.
    pub fn read_all(&self) -> io::Result<Vec<u8>> {
        self.read_start(self.size())
    }

    pub fn read_start(&self, most: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.size().min(most)];
        let mut filled = 0;
        while filled < bytes.len() {
            match self.file.read_at(&mut bytes[filled..], filled as u64)? {
                0 => bytes.truncate(filled),
                count => filled += count,
            }
        }
        Ok(bytes)
    }
}

/// A leading `/` means the sandbox itself.
fn relative(name: &[u8]) -> &Path {
    let inner = &name[name.iter().take_while(|byte| **byte == b'/').count()..];
    Path::new(OsStr::from_bytes(if inner.is_empty() && !name.is_empty() { b"." } else { inner }))
}

impl Sandbox {
    pub fn new(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(Self)
    }

    /// Tries `action` on the name as given and then, for a file from an old system, as Windows-1252 spells it.
    fn find<T>(&self, name: &[u8], action: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
        if name.len() > LONGEST_PATH {
            return Err(io::ErrorKind::InvalidFilename.into());
        }
        action(relative(name)).or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound || name.is_ascii() {
                return Err(error);
            }
            match std::str::from_utf8(name).map(|name| encoding_rs::WINDOWS_1252.encode(name)) {
                Ok((old_name, _, false)) => action(relative(&old_name)),
                Ok(_) => Err(error),
                Err(_) => action(relative(encoding::decode_value(name).as_bytes())),
            }
        })
    }

    /// Opens a regular file. Opening never blocks, so a FIFO or a device is refused and cannot hang the caller.
    pub fn open(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<Opened> {
        options.custom_flags((OFlags::NONBLOCK | OFlags::NOCTTY).bits() as i32);
        let file = self.find(name, |path| self.0.open_with(path, options))?.into_std();
        let metadata = file.metadata()?;
        match metadata.file_type() {
            kind if kind.is_file() => Ok(Opened { file, metadata }),
            kind if kind.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            _ => Err(io::Error::other("not a regular file")),
        }
    }

    pub fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        self.open(name, OpenOptions::new().read(true))
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.find(name, |path| self.0.metadata(path))
    }

    /// Like [`metadata`](Self::metadata), but describes a link itself.
    pub fn link_metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.find(name, |path| self.0.symlink_metadata(path))
    }

    /// The name relative to the sandbox, without links or `..`.
    pub fn canonical(&self, name: &[u8]) -> io::Result<PathBuf> {
        self.find(name, |path| self.0.canonicalize(path))
    }

    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        self.find(name, |path| self.0.set_permissions(path, cap_std::fs::PermissionsExt::from_mode(mode)))
    }

    /// The names in a folder as UTF-8, in no particular order.
    pub fn list(&self, name: &[u8]) -> io::Result<impl Iterator<Item = Vec<u8>> + use<>> {
        let entries = self.find(name, |path| self.0.read_dir(path))?.map_while(Result::ok);
        Ok(entries.map(|entry| encoding::decode_value(&entry.file_name().into_vec()).into_owned().into_bytes()))
    }

    /// Calls `visit` on everything below, following no link. Says whether all of it could be read.
    pub fn walk(&self, mut visit: impl FnMut(&Path, &Metadata)) -> bool {
        let (mut folders, mut complete) = (vec![PathBuf::new()], true);
        while let Some(folder) = folders.pop() {
            let entries = self.0.read_dir(Path::new(".").join(&folder));
            complete &= entries.is_ok();
            for entry in entries.into_iter().flatten() {
                let found = entry.and_then(|entry| Ok((folder.join(entry.file_name()), entry.metadata()?)));
                complete &= found.is_ok();
                let Ok((path, metadata)) = found else { continue };
                visit(&path, &metadata);
                if metadata.is_dir() {
                    folders.push(path);
                }
            }
        }
        complete
    }
}

/// One run's view of the home: the sandbox, opened on first use, and changes counted against the disk quota.
pub struct Home {
    pub account: Arc<Account>,
    sandbox: OnceLock<Sandbox>,
}

impl Home {
    pub fn new(account: Arc<Account>) -> Self {
        Self { account, sandbox: OnceLock::new() }
    }

    /// For a run that is not confined.
    pub(super) fn whole_machine(account: Arc<Account>) -> io::Result<Self> {
        Ok(Self { account, sandbox: Sandbox::new(Path::new("/"))?.into() })
    }

    pub fn sandbox(&self) -> io::Result<&Sandbox> {
        if let Some(sandbox) = self.sandbox.get() {
            return Ok(sandbox);
        }
        let sandbox = Sandbox::new(&self.account.home)?;
        Ok(self.sandbox.get_or_init(|| sandbox))
    }

    pub fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        self.sandbox()?.open_to_read(name)
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.sandbox()?.metadata(name)
    }

    /// The name's path outside the sandbox. It is only fit for asking whether a file that was opened is still there.
    pub(super) fn path_of(&self, name: &[u8]) -> PathBuf {
        self.account.home.join(relative(name))
    }

    pub fn open_or_create(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<Opened> {
        match self.sandbox()?.open(name, options) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.account.charge_disk(ENTRY_BYTES)?;
                self.sandbox()?.open(name, options.create(true))
            }
            outcome => outcome,
        }
    }

    /// Creates a file that must not exist yet.
    pub fn create_new(&self, name: &[u8]) -> io::Result<File> {
        self.account.charge_disk(ENTRY_BYTES)?;
        Ok(self.sandbox()?.open(name, OpenOptions::new().write(true).create_new(true))?.file)
    }

    /// Gives a file new contents. A reader, a crash or a full disk sees all of the old or all of the new. This syncs.
    pub fn replace(&self, name: &[u8], contents: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        let target = sandbox.canonical(name).unwrap_or_else(|_| relative(name).into());
        let old = sandbox.0.metadata(&target).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("not a regular file"));
        }
        self.with_draft(&target, contents, |draft| {
            if let Some(old) = old {
                sandbox.0.set_permissions(draft, old.permissions())?;
                self.account.usage.disk.note_freed();
            }
            sandbox.0.rename(draft, &sandbox.0, &target)
        })
    }

    /// Creates a file that nobody can see half written. It fails if the name is taken. This syncs.
    pub fn publish(&self, name: &[u8], contents: &[u8]) -> io::Result<()> {
        let dir = &self.sandbox()?.0;
        self.with_draft(relative(name), contents, |draft| {
            dir.hard_link(draft, dir, relative(name))?;
            dir.remove_file(draft)
        })
    }

    fn with_draft(
        &self,
        target: &Path,
        contents: &[u8],
        place: impl FnOnce(&Path) -> io::Result<()>,
    ) -> io::Result<()> {
        let draft = target.with_file_name(format!(".ms2-draft-{:016x}", fastrand::u64(..)));
        self.account.charge_disk(contents.len() as u64)?;
        let mut file = self.create_new(draft.as_os_str().as_bytes())?;
        file.write_all(contents).and_then(|()| file.sync_data()).and_then(|()| place(&draft)).inspect_err(|_| {
            // The first error is the one worth reporting.
            let _ = self.remove_file(draft.as_os_str().as_bytes());
        })
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.account.usage.disk.note_freed();
        sandbox.find(name, |path| sandbox.0.remove_file(path))
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.account.usage.disk.note_freed();
        sandbox.find(from, |path| sandbox.0.rename(path, &sandbox.0, relative(to)))
    }

    pub fn create_dir(&self, name: &[u8]) -> io::Result<()> {
        self.account.charge_disk(ENTRY_BYTES)?;
        self.sandbox()?.0.create_dir(relative(name))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.account.usage.disk.note_freed();
        // Collecting the parts drops a trailing slash, which cap-std would take for `/.`.
        sandbox.find(name, |path| sandbox.0.remove_dir(path.components().collect::<PathBuf>()))
    }
}
