//! Changes to a folder with all that is in it. They block.

use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::sandbox::relative;
use super::spellings::parts;
use super::{Home, NewFile, draft_name};

impl Home {
    /// Creates a folder and those above it, as far as they are missing.
    pub fn create_folders(&self, name: &[u8]) -> io::Result<()> {
        let mut path = Vec::new();
        for part in parts(name) {
            path.extend_from_slice(part);
            let is_folder = || self.sandbox()?.metadata(&path).map(|found| found.is_dir());
            match is_folder() {
                Ok(true) => {}
                Ok(false) => return Err(io::ErrorKind::NotADirectory.into()),
                // Another request may create it at the same moment.
                Err(_) => self.create_dir(&path).or_else(|error| is_folder().map(drop).map_err(|_| error))?,
            }
            path.push(b'/');
        }
        Ok(())
    }

    /// Deletes a file, a link, or a folder with all in it. It follows no link.
    pub fn remove_tree(&self, name: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        let top: PathBuf = relative(&sandbox.stored(name)).components().collect();
        if top.file_name().is_none() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        if !sandbox.dir.symlink_metadata(&top)?.is_dir() {
            return self.remove_file(top.as_os_str().as_bytes());
        }
        self.share().usage.disk.note_freed();
        // A list, not recursion, which would hold a descriptor for each level.
        let (mut folders, mut emptied) = (vec![top], 0);
        while let Some(folder) = folders.get(emptied).cloned() {
            self.share().check_open()?;
            for entry in sandbox.dir.read_dir(&folder)? {
                let entry = entry?;
                if entry.metadata()?.is_dir() {
                    folders.push(folder.join(entry.file_name()));
                } else {
                    entry.remove_file()?;
                }
            }
            emptied += 1;
        }
        self.freeing(folders.iter().rev().try_for_each(|folder| sandbox.dir.remove_dir(folder)))
    }

    /// Like [`rename`](Self::rename), whatever has the name `to`. That is deleted only once the move has succeeded.
    pub fn move_over(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        let is_folder = sandbox.link_metadata(from)?.is_dir();
        let is_itself = sandbox.stored(from) == sandbox.stored(to);
        if is_itself || !sandbox.link_metadata(to).is_ok_and(|old| is_folder || old.is_dir()) {
            return self.rename(from, to);
        }
        let (stored, aside) = (sandbox.stored(to), hidden_beside(to));
        self.rename(&stored, &aside)?;
        match self.rename(from, &stored) {
            Ok(()) => self.remove_tree(&aside),
            Err(error) => self.rename(&aside, &stored).and(Err(error)),
        }
    }

    /// Copies a file or a folder over whatever has the name `to`, which a failure leaves as it was. Of what is in a
    /// folder, links to folders and what cannot be opened as a file are left out.
    pub fn copy_over(&self, from: &[u8], to: &[u8], with_contents: bool) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        let is_folder = sandbox.metadata(from)?.is_dir();
        if !is_folder && !sandbox.link_metadata(to).is_ok_and(|old| old.is_dir()) {
            return self.copy_file(from, to);
        }
        let staging = hidden_beside(to);
        let copy = [&staging[..], b"/copy"].concat();
        self.create_dir(&staging)?;
        let copied = match (is_folder, with_contents) {
            (false, _) => self.copy_file(from, &copy),
            (true, false) => self.create_dir(&copy),
            (true, true) => self.copy_folder(from, &copy),
        };
        let outcome = copied.and_then(|()| self.move_over(&copy, to));
        outcome.and(self.remove_tree(&staging))
    }

    fn copy_file(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let source = self.sandbox()?.open_to_read(from)?;
        let mut copy = NewFile::begin(self, to)?;
        copy.reserve(source.metadata.len())?;
        io::copy(&mut io::BufReader::with_capacity(64 * 1024, source.file), &mut copy)?;
        copy.finish().map(drop)
    }

    fn copy_folder(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let sandbox = self.sandbox()?;
        let mut folders = vec![(from.to_vec(), to.to_vec())];
        while let Some((from, to)) = folders.pop() {
            self.create_dir(&to)?;
            for name in sandbox.list(&from)? {
                self.share().check_open()?;
                let [from, to] = [&from, &to].map(|folder| [&folder[..], b"/", &name].concat());
                if sandbox.link_metadata(&from)?.is_dir() {
                    folders.push((from, to));
                } else if sandbox.metadata(&from).is_ok_and(|found| found.is_file()) {
                    self.copy_file(&from, &to)?;
                }
            }
        }
        Ok(())
    }
}

/// A name in the same folder that no listing shows.
fn hidden_beside(name: &[u8]) -> Vec<u8> {
    Path::with_file_name(relative(name), draft_name()).into_os_string().into_vec()
}
