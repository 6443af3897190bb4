//! Many files that arrive together. They gather in a hidden folder, so that a failure there changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};

use super::history::{Change, History, Refused};
use super::{HomePath, cannot, refusal};
use crate::fault::Fault;
use crate::home::{Home, NewFile, draft_name};

/// For the lists of one change's files, and for an archive's directory.
pub const MEMORY: usize = 16 << 20;

pub struct Staging {
    home: Home,
    hidden: HomePath,
    /// Where each file is to go, and where it waits.
    files: BTreeMap<HomePath, HomePath>,
    folders: BTreeSet<HomePath>,
    added: usize,
}

impl Staging {
    pub fn within(home: &Home, folder: &HomePath) -> io::Result<Self> {
        let hidden = folder.child(draft_name().as_bytes());
        home.create_dir(hidden.bytes())?;
        Ok(Self { home: home.sibling(), hidden, files: BTreeMap::new(), folders: BTreeSet::new(), added: 0 })
    }

    /// A name for a file that is deleted with the rest.
    pub fn spare_name(&mut self) -> HomePath {
        self.added += 1;
        self.hidden.child(self.added.to_string().as_bytes())
    }

    pub fn add_folder(&mut self, path: &HomePath) {
        self.folders.extend(path.upwards());
    }

    /// `mode` is for a file that replaces none. `contents` must have just the `length` that is claimed for them.
    pub fn add_file(
        &mut self,
        path: HomePath,
        length: u64,
        mode: Option<u32>,
        contents: &mut dyn Read,
    ) -> io::Result<()> {
        self.home.share().check_open()?;
        let waiting = self.spare_name();
        let mut file = NewFile::begin(&self.home, waiting.bytes())?;
        file.reserve(length)?;
        if io::copy(&mut contents.take(length), &mut file)? < length || contents.read(&mut [0])? > 0 {
            return Err(io::Error::other("it is damaged"));
        }
        file.finish()?;
        mode.map_or(Ok(()), |mode| self.home.sandbox()?.set_mode(waiting.bytes(), mode))?;
        self.add_folder(&path.parent());
        self.files.insert(path, waiting);
        Ok(())
    }

    pub fn files(&self) -> impl ExactSizeIterator<Item = &HomePath> {
        self.files.keys()
    }

    pub fn entries(&self) -> usize {
        self.files.len() + self.folders.len()
    }

    /// Refuses if a file would meet a folder, or a link that leads nowhere.
    pub fn check(&self) -> Result<(), Fault> {
        let sandbox = self.home.sandbox().map_err(cannot("open", &HomePath::default()))?;
        let fits = |path: &HomePath, is_folder: bool| match sandbox.metadata(path.bytes()) {
            Ok(found) if is_folder => found.is_dir(),
            Ok(found) => found.is_file(),
            Err(_) => sandbox.link_metadata(path.bytes()).is_err(),
        };
        let folder = self.folders.iter().find(|path| !fits(path, true) || self.files.contains_key(*path));
        match folder.or_else(|| self.files().find(|path| !fits(path, false))) {
            Some(path) => Err(refusal(format!("a file and a folder cannot share a name, so {path} is in the way"))
                .hint("rename one of them")),
            None => Ok(()),
        }
    }

    /// Puts everything in its place, and says how many files were replaced.
    pub fn finish(&self) -> Result<usize, Fault> {
        let (home, mut replaced) = (&self.home, 0);
        for folder in &self.folders {
            home.create_folders(folder.bytes()).map_err(cannot("create", folder))?;
        }
        for (path, waiting) in &self.files {
            let (from, to) = (waiting.bytes(), path.bytes());
            let is_there = home.sandbox().is_ok_and(|sandbox| sandbox.metadata(to).is_ok());
            // A copy keeps the old file's mode, owner and links.
            let placed = if is_there { home.copy_over(from, to, true) } else { home.rename(from, to) };
            placed.map_err(cannot("write", path))?;
            replaced += usize::from(is_there);
        }
        Ok(replaced)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        // What is left is swept away after a day.
        let _ = self.home.remove_tree(self.hidden.bytes());
    }
}

/// Brings back what a change has overwritten or deleted. What that overwrites goes into the history in its turn.
pub fn undo(home: &Home, history: &History, change: &Change) -> Result<(), Fault> {
    let (path, failed) = (&change.path, cannot("bring back", &change.path));
    home.create_folders(path.parent().bytes()).map_err(failed)?;
    let mut staging = Staging::within(home, &path.parent()).map_err(failed)?;
    let staged = history.replay(change.id, |item, contents| match item.length {
        Some(length) => staging.add_file(item.path, length, Some(item.mode), contents),
        None => {
            staging.add_folder(&item.path);
            Ok(())
        }
    });
    staged.map_err(failed)?;
    staging.check()?;
    let kept = history.keep_files(home, ("Undid a change to", path), staging.files(), Some(change.id));
    kept.map_err(|Refused(why)| {
        refusal(format!("what is now in the place of {path} would be lost: {why}")).hint("rename or delete it first")
    })?;
    staging.finish().map(drop)
}
