//! A folder that no path can leave. Every file that a script touches is opened here.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cap_std::fs::{Dir, Metadata, OpenOptions, OpenOptionsExt};
use rustix::fs::OFlags;

use crate::text::encoding::Legacy;

/// The kernel's own limit, applied before leading slashes are dropped.
pub const LONGEST_PATH: usize = 4_096;

/// A folder that no path can leave, by `..` or by a link.
pub struct Sandbox {
    pub(super) dir: Dir,
    /// Of the names that are not UTF-8.
    pub(super) charset: Legacy,
}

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
pub(super) fn relative(name: &[u8]) -> &Path {
    let inner = &name[name.iter().take_while(|byte| **byte == b'/').count()..];
    Path::new(OsStr::from_bytes(if inner.is_empty() && !name.is_empty() { b"." } else { inner }))
}

impl Sandbox {
    pub fn new(path: &Path) -> io::Result<Self> {
        Self::with_charset(path, Legacy::UNNAMED)
    }

    pub fn with_charset(path: &Path, charset: Legacy) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(|dir| Self { dir, charset })
    }

    /// Tries `action` on the name as given, and then as it is [stored](Self::stored_otherwise).
    pub(super) fn find<T>(&self, name: &[u8], action: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
        if name.len() > LONGEST_PATH {
            return Err(io::ErrorKind::InvalidFilename.into());
        }
        action(relative(name)).or_else(|error| {
            let stored = (error.kind() == io::ErrorKind::NotFound).then(|| self.stored_otherwise(name)).flatten();
            stored.map_or(Err(error), |stored| action(relative(&stored)))
        })
    }

    /// Opens a regular file. Opening never blocks, so a FIFO or a device is refused and cannot hang the caller.
    pub fn open(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<Opened> {
        options.custom_flags((OFlags::NONBLOCK | OFlags::NOCTTY).bits() as i32);
        let file = self.find(name, |path| self.dir.open_with(path, options))?.into_std();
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

    pub fn create_new(&self, name: &[u8]) -> io::Result<File> {
        Ok(self.open(&self.stored(name), OpenOptions::new().write(true).create_new(true))?.file)
    }

    /// Makes a folder for ms2's own use, unless it is there. This does not ask the quota.
    pub fn ensure_own_folder(&self, name: &'static str) -> io::Result<()> {
        match self.dir.create_dir(name) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome,
        }
    }

    /// The folder that holds `path`, opened so that it can be synced.
    pub(super) fn open_folder_of(&self, path: &Path) -> io::Result<File> {
        let folder = self.dir.open_dir(Path::new(".").join(path.parent().unwrap_or(path)))?;
        Ok(rustix::fs::openat(folder, ".", OFlags::DIRECTORY | OFlags::CLOEXEC, rustix::fs::Mode::empty())?.into())
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.find(name, |path| self.dir.metadata(path))
    }

    /// Like [`metadata`](Self::metadata), but describes a link itself.
    pub fn link_metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.find(name, |path| self.dir.symlink_metadata(path))
    }

    /// The name relative to the sandbox, without links or `..`.
    pub fn canonical(&self, name: &[u8]) -> io::Result<PathBuf> {
        self.find(name, |path| self.dir.canonicalize(path))
    }

    /// Like [`canonical`](Self::canonical), but the last part need not exist, and is not followed if it is a link.
    pub fn locate(&self, name: &[u8]) -> io::Result<PathBuf> {
        let stored = self.stored(name);
        let path = relative(&stored);
        let Some((folder, leaf)) = path.parent().zip(path.file_name()) else { return self.canonical(name) };
        Ok(self.dir.canonicalize(Path::new(".").join(folder))?.join(leaf))
    }

    /// What a link says, wherever it leads.
    pub fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        self.dir.read_link_contents(path)
    }

    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        self.find(name, |path| self.dir.set_permissions(path, cap_std::fs::PermissionsExt::from_mode(mode)))
    }

    /// Of a file or a folder.
    pub fn set_modified(&self, name: &[u8], time: SystemTime) -> io::Result<()> {
        let mut options = OpenOptions::new();
        options.read(true).custom_flags((OFlags::NONBLOCK | OFlags::NOCTTY).bits() as i32);
        self.find(name, |path| self.dir.open_with(path, &options))?.into_std().set_modified(time)
    }

    /// The names in a folder as UTF-8, in no particular order.
    pub fn list(&self, name: &[u8]) -> io::Result<impl Iterator<Item = Vec<u8>> + use<>> {
        let entries = self
            .find(name, |path| self.dir.read_dir(path))?
            .map_while(Result::ok)
            .filter(|entry| !super::is_draft(&entry.file_name()));
        let charset = self.charset;
        Ok(entries.map(move |entry| charset.decode_value(&entry.file_name().into_vec()).into_owned().into_bytes()))
    }

    /// Calls `visit` on everything below, following no link. It gives the worst failure to read a part, in which
    /// `NotFound` means only that the part was moved or deleted meanwhile.
    pub fn walk(&self, mut visit: impl FnMut(&Path, &Metadata)) -> Option<io::ErrorKind> {
        let (mut folders, mut failure) = (vec![PathBuf::new()], None);
        let mut note = |error: &io::Error| {
            failure = failure.filter(|kind| *kind != io::ErrorKind::NotFound).or(Some(error.kind()))
        };
        while let Some(folder) = folders.pop() {
            let entries = self.dir.read_dir(Path::new(".").join(&folder)).inspect_err(&mut note);
            for entry in entries.into_iter().flatten() {
                let found = entry.and_then(|entry| Ok((folder.join(entry.file_name()), entry.metadata()?)));
                let Ok((path, metadata)) = found.inspect_err(&mut note) else { continue };
                visit(&path, &metadata);
                if metadata.is_dir() {
                    folders.push(path);
                }
            }
        }
        failure
    }
}
