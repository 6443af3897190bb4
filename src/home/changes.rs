//! What one run has open in its home: its handles, its locks, and the rewrites that only it can see.
//!
//! A rewrite ends by giving the file's name to its draft. Handles to the old file then move on to the new one: the
//! run's own at once, with any lock, and those of other runs when they next lock, seek, write or begin to read.

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use rustix::fs::OFlags;

use super::FileId;
use super::draft::Draft;
use super::file::Mode;
use crate::limits::{Handles, Share};
use crate::text::escape::excerpt;

/// What one run may add to the log in this way.
const MOST_WARNINGS: usize = 8;

/// An open file, which the quota counts even once it has no name.
pub(super) struct Held {
    file: Arc<File>,
    share: Arc<Share>,
}

impl Held {
    pub fn new(file: File, share: &Arc<Share>) -> Arc<Self> {
        let file = Arc::new(file);
        share.usage.disk.open_files.lock().insert(file.as_raw_fd(), file.clone());
        Arc::new(Self { file, share: share.clone() })
    }

    pub fn has_lost_its_name(&self) -> bool {
        !self.file.metadata().is_ok_and(|file| file.nlink() > 0)
    }
}

impl Deref for Held {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.share.usage.disk.open_files.lock().remove(&self.file.as_raw_fd());
    }
}

pub(super) struct Handle {
    pub file: Arc<Held>,
    pub id: FileId,
    pub mode: Mode,
    /// Through what it holds the lock.
    pub lock: Option<Arc<Held>>,
    /// The run has itself deleted or replaced the file, and means to go on with the old one.
    pub is_detached: bool,
}

pub(super) struct Rewrite {
    pub id: FileId,
    pub name: Vec<u8>,
    pub draft: Draft,
    /// A write has failed, so the draft must never be used.
    pub is_spoilt: bool,
}

#[derive(Default)]
pub(super) struct Changes {
    pub handles: Handles<Handle>,
    pub rewrites: Vec<Rewrite>,
    pub warnings: Vec<String>,
    /// Names that were not found.
    pub misses: Vec<Vec<u8>>,
}

pub(super) fn id_of(file: &File) -> io::Result<FileId> {
    file.metadata().map(|file| (file.dev(), file.ino()))
}

impl Changes {
    pub fn rewrite(&mut self, id: FileId) -> Option<&mut Rewrite> {
        self.rewrites.iter_mut().find(|rewrite| rewrite.id == id)
    }

    /// Keeps a failed change for the log. One that ends the run is there anyway.
    pub fn note_refusal(&mut self, action: &str, name: &[u8], error: &io::Error) {
        if !crate::fault::ends_the_run(error) {
            self.warn(format!("warning: cannot {action} \"{}\": {error}", excerpt(name)));
        }
    }

    pub fn warn(&mut self, entry: String) {
        if self.warnings.len() < MOST_WARNINGS && !self.warnings.contains(&entry) {
            self.warnings.push(entry);
        }
    }

    /// Moves the handles to the file `old` on to what `open` gives for each.
    pub fn move_on(&mut self, old: FileId, mut open: impl FnMut(&Handle) -> io::Result<Arc<Held>>) -> io::Result<()> {
        let mut new = old;
        for handle in self.handles.iter_mut().filter(|handle| handle.id == old) {
            handle.file = open(handle)?;
            new = id_of(&handle.file)?;
            handle.id = new;
        }
        self.rewrite(old).into_iter().for_each(|rewrite| rewrite.id = new);
        Ok(())
    }

    /// Shows everybody the rewritten file, if there is one, and returns once it is on the disk.
    pub fn publish(&mut self, id: FileId) -> io::Result<()> {
        let Some(at) = self.rewrites.iter().position(|rewrite| rewrite.id == id) else { return Ok(()) };
        let Rewrite { name, draft, is_spoilt, .. } = self.rewrites.swap_remove(at);
        if is_spoilt {
            return Err(io::Error::other("a part of it could not be written"));
        }
        self.put_in_place(id, draft).inspect_err(|error| self.note_refusal("rewrite", &name, error))
    }

    fn put_in_place(&mut self, id: FileId, mut draft: Draft) -> io::Result<()> {
        let writer = self.handles.iter().find(|handle| handle.id == id && handle.mode.truncate);
        let Some(original) = writer.map(|handle| handle.file.clone()) else { return Ok(()) };
        let target = match draft.open_target(OFlags::RDWR) {
            Ok(target) if id_of(&target)? == id || original.has_lost_its_name() => target,
            Err(error) if crate::fault::shortage(&error).is_some() => return Err(error),
            // It has been moved or deleted meanwhile, and what is written follows it.
            _ => return tokio::task::block_in_place(|| draft.copy_over(&original)),
        };
        // Such as a file that is only ever locked.
        if draft.file.metadata()?.len() == 0 && target.metadata()?.len() == 0 {
            return Ok(());
        }
        tokio::task::block_in_place(|| {
            if !draft.can_replace(&target)? {
                return draft.copy_over(&target);
            }
            draft.file.sync_data()?;
            let target_id = id_of(&target)?;
            let own_lock =
                self.handles.iter_mut().filter(|handle| handle.id == target_id).find_map(|handle| handle.lock.as_mut());
            match own_lock {
                Some(lock) => {
                    draft.file.try_lock()?;
                    draft.take_the_name()?;
                    std::mem::replace(lock, draft.file.clone()).unlock()?;
                }
                // Another run's lock would not carry over to a new file.
                None if target.try_lock_shared().is_err() => return draft.copy_over(&target),
                None => draft.take_the_name()?,
            }
            drop(target);
            let (new, share) = (draft.file.clone(), &original.share);
            self.move_on(id, |handle| match handle.mode.append {
                true => Ok(Held::new(draft.open_target(OFlags::RDWR | OFlags::APPEND)?, share)),
                false => Ok(new.clone()),
            })?;
            draft.folder().sync_all()
        })
    }
}
