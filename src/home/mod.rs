//! An account's home, the only part of the file system that its scripts reach.

pub mod chunks;
pub mod counter;
pub mod disk;
pub mod file;
pub mod marker;
mod quota;
mod sandbox;
mod small_files;
pub mod stamp;

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cap_std::fs::{Metadata, OpenOptions};

pub use quota::Quota;
use sandbox::relative;
pub use sandbox::{FileId, LONGEST_PATH, Opened, Sandbox};
pub use small_files::SmallFiles;

use crate::limits::{Claim, Resource, Share};

/// What a new file or folder counts for in the disk quota, even while empty.
pub const ENTRY_BYTES: u64 = 4_096;

/// Where a home is, and whose limits apply in it.
#[derive(Clone)]
pub struct HomeDir {
    pub path: PathBuf,
    pub share: Arc<Share>,
    pub quota: Arc<Quota>,
    pub small_files: Arc<SmallFiles>,
}

/// One run's view of the home: the sandbox, opened on first use, and changes counted against the disk quota.
pub struct Home {
    pub dir: Arc<HomeDir>,
    sandbox: OnceLock<(Sandbox, Claim)>,
}

impl Home {
    pub fn new(dir: Arc<HomeDir>) -> Self {
        Self { dir, sandbox: OnceLock::new() }
    }

    pub fn share(&self) -> &Arc<Share> {
        &self.dir.share
    }

    pub fn sandbox(&self) -> io::Result<&Sandbox> {
        if let Some((sandbox, _)) = self.sandbox.get() {
            return Ok(sandbox);
        }
        let descriptor = self.share().claim(Resource::Descriptors, 1)?;
        let sandbox = Sandbox::new(&self.dir.path)?;
        Ok(&self.sandbox.get_or_init(|| (sandbox, descriptor)).0)
    }

    pub fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        self.sandbox()?.open_to_read(name)
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.sandbox()?.metadata(name)
    }

    /// The name's path outside the sandbox. It is only fit for asking whether a file that was opened is still there.
    pub(super) fn path_of(&self, name: &[u8]) -> PathBuf {
        self.dir.path.join(relative(name))
    }

    pub fn open_or_create(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<Opened> {
        match self.sandbox()?.open(name, options) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.dir.quota.charge(ENTRY_BYTES)?;
                self.sandbox()?.open(name, options.create(true))
            }
            outcome => outcome,
        }
    }

    /// Creates a file that must not exist yet.
    pub fn create_new(&self, name: &[u8]) -> io::Result<File> {
        self.dir.quota.charge(ENTRY_BYTES)?;
        self.sandbox()?.create_new(name)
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
            }
            self.freeing(sandbox.0.rename(draft, &sandbox.0, &target))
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
        self.dir.quota.charge(contents.len() as u64)?;
        let mut file = self.create_new(draft.as_os_str().as_bytes())?;
        file.write_all(contents).and_then(|()| file.sync_data()).and_then(|()| place(&draft)).inspect_err(|_| {
            // The first error is the one worth reporting.
            let _ = self.remove_file(draft.as_os_str().as_bytes());
        })
    }

    fn freeing(&self, outcome: io::Result<()>) -> io::Result<()> {
        outcome.inspect(|()| self.share().usage.disk.note_freed())
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.freeing(sandbox.find(name, |path| sandbox.0.remove_file(path)))
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.freeing(sandbox.find(from, |path| sandbox.0.rename(path, &sandbox.0, relative(to))))
    }

    pub fn create_dir(&self, name: &[u8]) -> io::Result<()> {
        self.dir.quota.charge(ENTRY_BYTES)?;
        self.sandbox()?.0.create_dir(relative(name))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        // Collecting the parts drops a trailing slash, which cap-std would take for `/.`.
        self.freeing(sandbox.find(name, |path| sandbox.0.remove_dir(path.components().collect::<PathBuf>())))
    }
}
