//! The file system as a run with a working folder sees it.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use cap_std::fs::Metadata;
use rustix::io::Errno;

use super::file::{Mode, OpenFile};
use super::{Home, LONGEST_PATH, Opened};

pub struct WorkingFolder {
    pub root: Home,
    /// Absolute, within `root`.
    pub path: PathBuf,
}

impl WorkingFolder {
    pub fn join(&self, name: &[u8]) -> io::Result<PathBuf> {
        match name.len() {
            0 => Err(Errno::NOENT.into()),
            1..LONGEST_PATH => Ok(self.path.join(OsStr::from_bytes(name))),
            _ => Err(Errno::NAMETOOLONG.into()),
        }
    }
}

pub trait Disk: Send + Sync {
    fn folder(&self) -> &WorkingFolder;

    fn folder_mut(&mut self) -> &mut WorkingFolder;

    /// The name within the root.
    fn locate(&self, name: &[u8]) -> io::Result<Vec<u8>>;

    /// What a name from the command line means here.
    fn as_typed(&self, name: &[u8]) -> Vec<u8>;

    fn remove_file(&self, name: &[u8]) -> io::Result<()>;

    fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()>;

    fn open(&self, name: &[u8], mode: Mode) -> io::Result<OpenFile> {
        OpenFile::open(&self.folder().root, &self.locate(name)?, mode)
    }

    fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        self.folder().root.open_to_read(&self.locate(name)?)
    }

    fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.folder().root.metadata(&self.locate(name)?)
    }

    /// The absolute name, without links or `..`.
    fn canonical(&self, name: &[u8]) -> io::Result<PathBuf> {
        let inner = self.folder().root.sandbox()?.canonical(&self.locate(name)?)?;
        Ok(Path::new("/").join(inner).components().collect())
    }

    fn list(&self, name: &[u8]) -> io::Result<Box<dyn Iterator<Item = Vec<u8>>>> {
        Ok(Box::new(self.folder().root.sandbox()?.list(&self.locate(name)?)?))
    }

    fn enter(&mut self, name: &[u8]) -> io::Result<()> {
        if !self.metadata(name)?.is_dir() {
            return Err(Errno::NOTDIR.into());
        }
        self.folder_mut().path = self.canonical(name)?;
        Ok(())
    }
}

/// A disk whose root is the home.
pub struct HomeDisk(WorkingFolder);

impl HomeDisk {
    pub fn new(home: &Home) -> Self {
        Self(WorkingFolder { root: home.sibling(), path: "/".into() })
    }
}

impl Disk for HomeDisk {
    fn folder(&self) -> &WorkingFolder {
        &self.0
    }

    fn folder_mut(&mut self) -> &mut WorkingFolder {
        &mut self.0
    }

    fn locate(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.0.join(name)?.into_os_string().into_vec())
    }

    /// If the name leads from the shell's folder into the home, it means that file.
    fn as_typed(&self, name: &[u8]) -> Vec<u8> {
        let typed = std::path::absolute(OsStr::from_bytes(name)).ok();
        let in_home = typed.as_deref().and_then(|typed| typed.strip_prefix(&self.0.root.dir.path).ok());
        in_home.map_or(name, |path| path.as_os_str().as_bytes()).to_vec()
    }

    fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        self.0.root.remove_file(&self.locate(name)?)
    }

    fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        // A folder that the server cannot list would hide its files from the disk quota.
        let kept = if self.metadata(name)?.is_dir() { 0o700 } else { 0 };
        self.0.root.sandbox()?.set_mode(&self.locate(name)?, mode & 0o777 | kept)
    }
}
