//! The file system as a run with a working folder sees it: its home or, when it is not confined, the whole machine.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use cap_std::fs::Metadata;
use rustix::io::Errno;

use super::Home;
use super::console::Unconfined;
use super::file::{Mode, OpenFile};
use super::home::{LONGEST_PATH, Opened};

pub struct Disk {
    root: Home,
    /// Absolute, within `root`.
    folder: PathBuf,
    unconfined: bool,
}

impl Disk {
    pub fn new(home: &Home, unconfined: Option<Unconfined>) -> io::Result<Self> {
        let account = home.account.clone();
        Ok(match unconfined {
            None => Self { root: Home::new(account), folder: "/".into(), unconfined: false },
            Some(_) => Self { root: Home::whole_machine(account)?, folder: std::env::current_dir()?, unconfined: true },
        })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// A name from the command line. If it leads from the shell's folder into the home, it means that file.
    pub fn as_typed(&self, name: &[u8]) -> Vec<u8> {
        let typed = std::path::absolute(OsStr::from_bytes(name)).ok().filter(|_| !self.unconfined);
        let in_home = typed.as_deref().and_then(|typed| typed.strip_prefix(&self.root.account.home).ok());
        in_home.map_or(name, |path| path.as_os_str().as_bytes()).to_vec()
    }

    fn path(&self, name: &[u8]) -> io::Result<PathBuf> {
        match name.len() {
            0 => Err(Errno::NOENT.into()),
            1..LONGEST_PATH => Ok(self.folder.join(OsStr::from_bytes(name))),
            _ => Err(Errno::NAMETOOLONG.into()),
        }
    }

    /// The name within `root`. A sandbox follows no absolute link, so for the whole machine they are followed here.
    fn locate(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let path = self.path(name)?;
        let through_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let real = self.unconfined.then(|| path.canonicalize().ok().or_else(through_folder)).flatten();
        Ok(real.unwrap_or(path).into_os_string().into_vec())
    }

    pub fn open(&self, name: &[u8], mode: Mode) -> io::Result<OpenFile> {
        OpenFile::open(&self.root, &self.locate(name)?, mode)
    }

    pub fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        self.root.open_to_read(&self.locate(name)?)
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.root.metadata(&self.locate(name)?)
    }

    /// The absolute name, without links or `..`.
    pub fn canonical(&self, name: &[u8]) -> io::Result<PathBuf> {
        let inner = self.root.sandbox()?.canonical(&self.locate(name)?)?;
        Ok(Path::new("/").join(inner).components().collect())
    }

    pub fn list(&self, name: &[u8]) -> io::Result<impl Iterator<Item = Vec<u8>> + use<>> {
        self.root.sandbox()?.list(&self.locate(name)?)
    }

    pub fn enter(&mut self, name: &[u8]) -> io::Result<()> {
        if !self.metadata(name)?.is_dir() {
            return Err(Errno::NOTDIR.into());
        }
        self.folder = self.canonical(name)?;
        Ok(())
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        if self.unconfined {
            std::fs::remove_file(self.path(name)?)
        } else {
            self.root.remove_file(&self.locate(name)?)
        }
    }

    pub fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        let mode = match self.metadata(name)?.is_dir() {
            _ if self.unconfined => mode & 0o7777,
            // A folder that the server cannot list would hide its files from the disk quota.
            true => mode & 0o777 | 0o700,
            false => mode & 0o777,
        };
        self.root.sandbox()?.set_mode(&self.locate(name)?, mode)
    }

    pub fn set_owner(&self, _: Unconfined, name: &[u8], user: Option<u32>, group: Option<u32>) -> io::Result<()> {
        std::os::unix::fs::chown(self.path(name)?, user, group)
    }
}
