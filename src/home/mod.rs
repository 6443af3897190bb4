//! An account's home, the only part of the file system that its scripts reach.

mod changes;
pub mod chunks;
pub mod counter;
pub mod disk;
mod draft;
pub mod file;
mod kept_open;
pub mod marker;
mod near_miss;
mod new_file;
mod quota;
mod resaved_count;
mod sandbox;
mod small_files;
mod spellings;
pub mod stamp;
mod trees;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cap_std::fs::{Metadata, OpenOptions};
use parking_lot::Mutex;

use changes::Changes;
pub use kept_open::KeptOpen;
pub use new_file::NewFile;
pub use quota::Quota;
use sandbox::relative;
pub use sandbox::{FileId, LONGEST_PATH, Opened, Sandbox};
pub use small_files::SmallFiles;
pub use spellings::has_other_spellings;

use crate::limits::{Claim, Resource, Share};
use crate::text::encoding::Legacy;

/// What a new file or folder counts for in the disk quota, even while empty.
pub const ENTRY_BYTES: u64 = 4_096;

/// Where a home is, and whose limits apply in it.
#[derive(Clone)]
pub struct HomeDir {
    pub path: PathBuf,
    pub share: Arc<Share>,
    pub quota: Arc<Quota>,
    pub small_files: Arc<SmallFiles>,
    pub counter: KeptOpen,
    /// A folder of the server's own, for the draft of a file whose folder is closed to it.
    pub scratch: Arc<Path>,
}

impl HomeDir {
    fn open_scratch(&self) -> io::Result<File> {
        std::fs::create_dir_all(&self.scratch).and_then(|()| File::open(&self.scratch))
    }
}

const DRAFT_PREFIX: &str = ".ms2-draft-";

/// A name for unfinished work. No listing shows it, and it is deleted after a day.
pub fn draft_name() -> String {
    format!("{DRAFT_PREFIX}{:016x}", fastrand::u64(..))
}

/// Whether this is the name of a file that ms2 has not finished, or that a crash has left behind.
pub fn is_draft(name: &OsStr) -> bool {
    name.as_bytes().strip_prefix(DRAFT_PREFIX.as_bytes()).is_some_and(|id| id.len() == 16)
}

/// One run's view of the home: the sandbox, opened on first use, and changes counted against the disk quota.
pub struct Home {
    pub dir: Arc<HomeDir>,
    charset: Legacy,
    sandbox: OnceLock<(Sandbox, Claim)>,
    changes: OnceLock<Arc<Mutex<Changes>>>,
}

impl Home {
    pub fn new(dir: Arc<HomeDir>) -> Self {
        Self { charset: dir.share.settings.legacy_charset(), dir, sandbox: OnceLock::new(), changes: OnceLock::new() }
    }

    /// Another view for the same run, which sees its unfinished rewrites.
    pub fn sibling(&self) -> Self {
        Self {
            dir: self.dir.clone(),
            charset: self.charset,
            sandbox: OnceLock::new(),
            changes: self.changes().clone().into(),
        }
    }

    fn changes(&self) -> &Arc<Mutex<Changes>> {
        self.changes.get_or_init(Arc::default)
    }

    /// The charset of text and of names that are not UTF-8. It starts as the account's.
    #[inline]
    pub fn charset(&self) -> Legacy {
        self.charset
    }

    pub fn set_charset(&mut self, charset: Legacy) {
        self.charset = charset;
        self.sandbox.get_mut().into_iter().for_each(|(sandbox, _)| sandbox.charset = charset);
    }

    /// Entries for the log: the changes that the system has refused, and the names that were nearly right.
    pub fn take_warnings(&self) -> Vec<String> {
        let Some(mut changes) = self.changes.get().map(|changes| changes.lock()) else { return Vec::new() };
        let (mut warnings, misses) = (std::mem::take(&mut changes.warnings), std::mem::take(&mut changes.misses));
        drop(changes);
        warnings.extend(misses.iter().filter_map(|name| self.near_miss(name)));
        warnings
    }

    /// Keeps any failure for the log.
    fn noting<T>(&self, action: &str, name: &[u8], outcome: io::Result<T>) -> io::Result<T> {
        outcome.inspect_err(|error| self.changes().lock().note_refusal(action, name, error))
    }

    /// For a change that may well find its work done, or nothing to work on.
    fn noting_if_refused(&self, action: &str, name: &[u8], outcome: io::Result<()>) -> io::Result<()> {
        use io::ErrorKind::{AlreadyExists, DirectoryNotEmpty, NotFound};
        match self.noting_miss(name, outcome) {
            Err(error) if matches!(error.kind(), NotFound | AlreadyExists | DirectoryNotEmpty) => Err(error),
            outcome => self.noting(action, name, outcome),
        }
    }

    /// Completes the run's rewrite of this file, if there is one, before something else is done to it.
    fn finish_rewrite_of(&self, name: &[u8]) -> io::Result<()> {
        let Some(changes) = self.changes.get().filter(|changes| !changes.lock().rewrites.is_empty()) else {
            return Ok(());
        };
        self.sandbox()?.open_to_read(name).map_or(Ok(()), |file| changes.lock().publish(file.id()))
    }

    pub fn share(&self) -> &Arc<Share> {
        &self.dir.share
    }

    pub fn sandbox(&self) -> io::Result<&Sandbox> {
        if let Some((sandbox, _)) = self.sandbox.get() {
            return Ok(sandbox);
        }
        let descriptor = self.share().claim(Resource::Descriptors, 1)?;
        let sandbox = Sandbox::with_charset(&self.dir.path, self.charset)?;
        Ok(&self.sandbox.get_or_init(|| (sandbox, descriptor)).0)
    }

    /// A file that the run is rewriting has its new contents.
    pub fn open_to_read(&self, name: &[u8]) -> io::Result<Opened> {
        let opened = self.noting_miss(name, self.sandbox()?.open_to_read(name))?;
        let draft =
            self.changes.get().and_then(|changes| Some(changes.lock().rewrite(opened.id())?.draft.file.clone()));
        draft.map_or(Ok(opened), |draft| Ok(Opened { file: draft.try_clone()?, metadata: draft.metadata()? }))
    }

    pub fn metadata(&self, name: &[u8]) -> io::Result<Metadata> {
        self.noting_miss(name, self.sandbox()?.metadata(name))
    }

    /// The name's path outside the sandbox. It is only fit for asking whether a file that was opened is still there.
    pub(super) fn path_of(&self, name: &[u8]) -> PathBuf {
        self.dir.path.join(relative(name))
    }

    pub fn open_or_create(&self, name: &[u8], options: &mut OpenOptions) -> io::Result<Opened> {
        match self.noting_miss(name, self.sandbox()?.open(name, options)) {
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
        let target = sandbox.canonical(name).unwrap_or_else(|_| relative(&sandbox.stored(name)).into());
        let old = sandbox.dir.metadata(&target).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("not a regular file"));
        }
        self.with_draft(&target, contents, |draft| {
            if let Some(old) = old {
                sandbox.dir.set_permissions(draft, old.permissions())?;
            }
            self.freeing(sandbox.dir.rename(draft, &sandbox.dir, &target))
        })
    }

    /// Creates a file that nobody can see half written. It fails if the name is taken. This syncs.
    pub fn publish(&self, name: &[u8], contents: &[u8]) -> io::Result<()> {
        let (dir, name) = (&self.sandbox()?.dir, &self.sandbox()?.stored(name));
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
        let draft = target.with_file_name(draft_name());
        self.dir.quota.charge(contents.len() as u64)?;
        let mut file = self.create_new(draft.as_os_str().as_bytes())?;
        file.write_all(contents).and_then(|()| file.sync_data()).and_then(|()| place(&draft)).inspect_err(|_| {
            // The first error is the one worth reporting.
            let _ = self.remove_file(draft.as_os_str().as_bytes());
        })?;
        self.sandbox()?.open_folder_of(target)?.sync_all()
    }

    fn freeing(&self, outcome: io::Result<()>) -> io::Result<()> {
        outcome.inspect(|()| self.share().usage.disk.note_freed())
    }

    /// For a change that may take a file's name away.
    fn detaching(&self, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let Some(changes) = self.changes.get() else { return change() };
        let mut changes = changes.lock();
        let named: Vec<_> = changes.handles.iter_mut().filter(|handle| !handle.file.has_lost_its_name()).collect();
        change().map(|()| named.into_iter().for_each(|handle| handle.is_detached = handle.file.has_lost_its_name()))
    }

    pub fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.noting_if_refused(
            "delete",
            name,
            self.freeing(self.detaching(|| sandbox.find(name, |path| sandbox.dir.remove_file(path)))),
        )
    }

    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        self.finish_rewrite_of(from)?;
        self.finish_rewrite_of(to)?;
        let target = sandbox.stored_for_move(from, to);
        self.noting_if_refused(
            "move",
            from,
            self.freeing(
                self.detaching(|| sandbox.find(from, |path| sandbox.dir.rename(path, &sandbox.dir, relative(&target)))),
            ),
        )
    }

    pub fn create_dir(&self, name: &[u8]) -> io::Result<()> {
        self.dir.quota.charge(ENTRY_BYTES)?;
        let sandbox = self.sandbox()?;
        self.noting_if_refused("create the folder", name, sandbox.dir.create_dir(relative(&sandbox.stored(name))))
    }

    pub fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        // Collecting the parts drops a trailing slash, which cap-std would take for `/.`.
        let removed = sandbox.find(name, |path| sandbox.dir.remove_dir(path.components().collect::<PathBuf>()));
        self.noting_if_refused("delete", name, self.freeing(removed))
    }
}
