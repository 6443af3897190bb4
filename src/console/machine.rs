//! The whole machine's files, for a run that is not confined.

use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Arc;

use super::Unconfined;
use crate::home::disk::{Disk, WorkingFolder};
use crate::home::{Home, HomeDir};

/// A disk whose root is `/`. It starts in the shell's folder.
pub struct MachineDisk(WorkingFolder);

impl MachineDisk {
    pub fn new(_: Unconfined, home: &Home) -> io::Result<Self> {
        let root = Home::new(Arc::new(HomeDir { path: "/".into(), ..HomeDir::clone(&home.dir) }));
        Ok(Self(WorkingFolder { root, path: std::env::current_dir()? }))
    }
}

impl Disk for MachineDisk {
    fn folder(&self) -> &WorkingFolder {
        &self.0
    }

    fn folder_mut(&mut self) -> &mut WorkingFolder {
        &mut self.0
    }

    /// A sandbox follows no absolute link, so they are followed here.
    fn locate(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let path = self.0.join(name)?;
        let through_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let real = path.canonicalize().ok().or_else(through_folder);
        Ok(real.unwrap_or(path).into_os_string().into_vec())
    }

    fn as_typed(&self, name: &[u8]) -> Vec<u8> {
        name.to_vec()
    }

    fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        std::fs::remove_file(self.0.join(name)?)
    }

    fn set_mode(&self, name: &[u8], mode: u32) -> io::Result<()> {
        self.0.root.sandbox()?.set_mode(&self.locate(name)?, mode & 0o7777)
    }
}

pub fn set_owner(_: Unconfined, path: &Path, user: Option<u32>, group: Option<u32>) -> io::Result<()> {
    std::os::unix::fs::chown(path, user, group)
}

pub fn move_file(_: Unconfined, from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)
}
