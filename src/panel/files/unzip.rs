//! Reading a member's zip archive, within limits.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use zip::ZipArchive;
use zip::result::ZipError;

use super::history::MOST_ITEMS;
use super::staging::Staging;
use super::{HomePath, cannot, refusal};
use crate::fault::{Fault, FaultKind};
use crate::home::Opened;
use crate::panel::html::size;

/// The archive's directory is held in memory, at several times this size.
const LARGEST_DIRECTORY: u64 = 2 << 20;
/// What a desktop leaves in folders and archives.
const LITTER: [&str; 3] = ["__MACOSX", ".DS_Store", "Thumbs.db"];

/// Fails once it has given `allowance` bytes. That bounds the directory, and entries that share their data.
struct Metered<'a> {
    file: BufReader<File>,
    allowance: &'a Cell<u64>,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.allowance.get() == 0 {
            return Err(io::Error::other("its parts overlap"));
        }
        let count = self.file.read(buffer)?;
        self.allowance.set(self.allowance.get().saturating_sub(count as u64));
        Ok(count)
    }
}

impl Seek for Metered<'_> {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}

fn too_many() -> Fault {
    Fault::new(FaultKind::RequestTooLarge, format!("an archive may hold {MOST_ITEMS} files and folders"))
}

fn unreadable(error: ZipError) -> Fault {
    refusal(format!("this cannot be read as a zip archive ({error})"))
}

/// Stages the archive's files for `folder`, if they have `most_bytes` at most. It says how many links it left out.
pub fn stage(archive: Opened, folder: &HomePath, most_bytes: u64, staging: &mut Staging) -> Result<usize, Fault> {
    let (length, allowance) = (archive.metadata.len(), Cell::new(LARGEST_DIRECTORY));
    let opened = ZipArchive::new(Metered { file: BufReader::new(archive.file), allowance: &allowance });
    if allowance.replace(2 * length + LARGEST_DIRECTORY) == 0 {
        return Err(too_many());
    }
    let mut archive = opened.map_err(unreadable)?;
    let (mut links, mut total) = (0, 0_u64);
    let mut files = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index).map_err(unreadable)?;
        // A Mac writes UTF-8 without saying so, and Windows may write backslashes.
        let name = match std::str::from_utf8(entry.name_raw()) {
            Ok(name) => name.replace('\\', "/"),
            Err(_) => entry.name().map_err(unreadable)?.replace('\\', "/"),
        };
        if name.split('/').any(|part| LITTER.contains(&part)) || name.split('/').all(|part| ["", "."].contains(&part)) {
            continue;
        }
        let path = folder.join_new(&name)?;
        if entry.encrypted() {
            return Err(refusal(format!("{name} has a password")).hint("make the archive without one"));
        } else if entry.is_symlink() {
            links += 1;
        } else if name.ends_with('/') {
            staging.add_folder(&path);
        } else {
            total = total.saturating_add(entry.size());
            staging.add_folder(&path.parent());
            files.push((index, path, entry.size()));
        }
        if files.len() + staging.entries() > MOST_ITEMS {
            return Err(too_many());
        }
    }
    if total > most_bytes {
        let message = format!("the archive holds {}, and may hold {}", size(total), size(most_bytes));
        return Err(Fault::new(FaultKind::RequestTooLarge, message));
    }
    for (index, path, length) in files {
        let mut contents = archive.by_index(index).map_err(unreadable)?;
        staging.add_file(path.clone(), length, None, &mut contents).map_err(cannot("unpack", &path))?;
    }
    Ok(links)
}
