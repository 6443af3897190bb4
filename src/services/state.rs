//! Files of the server's own, under `state/`.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::calendar::{self, Zone};
use crate::home::Sandbox;

/// Tells the operator, on standard error. Unlike `eprintln!`, it does not panic if that has been closed.
pub fn notice(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "ms2: {message}");
}

/// Creates a folder and its parents, closed to other users, and returns once they are on the disk.
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
    if parent != path {
        create_private_dir(parent)?;
    }
    match DirBuilder::new().mode(0o700).create(path) {
        Err(_) if path.is_dir() => Ok(()),
        // The folder above may be closed to reading.
        created => created.map(|()| drop(sync(parent))),
    }
}

/// Returns once a file, or the names in a folder, are on the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Renames durably, making the folder that `to` is in if need be.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    let folder = to.parent().unwrap_or(Path::new("."));
    create_private_dir(folder)?;
    fs::rename(from, to)?;
    sync(folder)
}

/// Deletes a folder, if it is there, in such a way that nobody sees half of it.
pub fn remove(state: &Path, folder: &Path) -> io::Result<()> {
    if !folder.try_exists()? {
        return Ok(());
    }
    let rubbish = Scratch::new(state)?;
    fs::rename(folder, rubbish.path().join("removed"))?;
    sync(folder.parent().unwrap_or(state))
}

/// Deletes a folder with all in it, even what its owner has made read-only.
pub fn delete_tree(folder: &Path) -> io::Result<()> {
    fs::remove_dir_all(folder).or_else(|_| {
        let sandbox = Sandbox::new(folder)?;
        sandbox.walk(|path, metadata| {
            if metadata.is_dir() {
                let _ = sandbox.set_mode(path.as_os_str().as_encoded_bytes(), 0o700);
            }
        });
        fs::remove_dir_all(folder)
    })
}

/// The size of all files below.
pub fn bytes_in(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| {
        entry.metadata().map_or(0, |file| if file.is_dir() { bytes_in(&entry.path()) } else { file.len() })
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}

/// A new place for what an account no longer uses, but what only the operator should delete.
pub fn former(state: &Path, login: &str) -> PathBuf {
    let now = Zone::utc().format("%Y%m%d-%H%M%S", calendar::now()).unwrap_or_default();
    state.join("former").join(format!("{login}-{now}-{:04x}", fastrand::u16(..)))
}

/// A folder for work in progress, deleted on drop. It is locked, so that a sweep can tell what a crash has left.
pub struct Scratch {
    path: PathBuf,
    _lock: File,
}

impl Scratch {
    pub const FOLDER: &str = "scratch";

    pub fn new(state: &Path) -> io::Result<Self> {
        Self::within(&state.join(Self::FOLDER), "")
    }

    /// For work that must be on the file system of `parent`.
    pub fn within(parent: &Path, prefix: &str) -> io::Result<Self> {
        create_private_dir(parent)?;
        let path = parent.join(format!("{prefix}{:016x}", fastrand::u64(..)));
        DirBuilder::new().mode(0o700).create(&path)?;
        let lock = File::open(&path)?;
        // Where folders cannot be locked, a sweep cannot lock it either.
        let _ = lock.try_lock_shared();
        Ok(Self { path, _lock: lock })
    }

    /// The folder that another process has made and [named](Self::name).
    pub fn named(state: &Path, name: &str) -> io::Result<PathBuf> {
        if crate::config::is_name(name) {
            Ok(state.join(Self::FOLDER).join(name))
        } else {
            Err(io::ErrorKind::InvalidInput.into())
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// What is in it must have been synced.
    pub fn move_to(self, to: &Path) -> io::Result<()> {
        sync(&self.path).and_then(|()| rename(&self.path, to))
    }

    /// Deletes what nobody is working on.
    pub fn sweep(parent: &Path, prefix: &str) {
        const JUST_MADE: Duration = Duration::from_secs(2);
        for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
            let is_old = entry
                .metadata()
                .and_then(|folder| folder.modified())
                .is_ok_and(|at| at.elapsed().is_ok_and(|age| age > JUST_MADE));
            if is_old
                && entry.file_name().to_string_lossy().starts_with(prefix)
                && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok())
            {
                let _ = delete_tree(&entry.path());
            }
        }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = delete_tree(&self.path);
    }
}

/// Writes a file whole or not at all, and returns once it is on the disk.
pub fn write_durably(path: &Path, contents: &[u8]) -> io::Result<()> {
    write_with_mode(path, contents, 0o666)
}

/// Like [`write_durably`], for a file that only its owner may read.
pub fn write_privately(path: &Path, contents: &[u8]) -> io::Result<()> {
    write_with_mode(path, contents, 0o600)
}

fn write_with_mode(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    create_private_dir(folder)?;
    let draft = folder.join(format!(".draft-{:016x}", fastrand::u64(..)));
    let written = File::options().write(true).create_new(true).mode(mode).open(&draft).and_then(|mut file| {
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.and_then(|()| sync(folder))
}
