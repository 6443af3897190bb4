//! Reading a member's zip archive, within limits.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use encoding_rs::{Encoding, IBM866, SHIFT_JIS};
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::history::MOST_ITEMS;
use super::staging::Staging;
use super::{HomePath, cannot, refusal};
use crate::fault::{Fault, FaultKind};
use crate::home::Opened;
use crate::panel::html::size;
use crate::text::encoding::Legacy;

/// The archive's directory is held in memory, at several times this size.
const LARGEST_DIRECTORY: u64 = 2 << 20;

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
    match error {
        ZipError::InvalidArchive(_) => refusal("this is not a zip archive, or it is damaged or cut off"),
        _ => refusal(format!("this cannot be read as a zip archive ({error})")),
    }
}

/// What a desktop leaves in folders and archives. `LITTER` in panel.js has the same names.
fn is_litter(name: &str) -> bool {
    name.starts_with("._") || ["__MACOSX", ".DS_Store", "Icon\r", "Thumbs.db", "desktop.ini"].contains(&name)
}

/// What Windows writes an archive's names in where pages are in `charset`. `None` is the format's own, code page 437.
fn code_page(charset: Legacy) -> Option<&'static Encoding> {
    match charset.name()? {
        "windows-1251" | "KOI8-R" | "KOI8-U" | "ISO-8859-5" | "IBM866" => Some(IBM866),
        "Shift_JIS" | "EUC-JP" | "ISO-2022-JP" => Some(SHIFT_JIS),
        name @ ("GBK" | "gb18030" | "Big5" | "EUC-KR" | "windows-874") => Encoding::for_label(name.as_bytes()),
        _ => None,
    }
}

/// Stages the archive's files for `folder`, if they have `most_bytes` at most. It says how many links it left out.
pub fn stage(
    archive: Opened,
    folder: &HomePath,
    charset: Legacy,
    most_bytes: u64,
    staging: &mut Staging,
) -> Result<usize, Fault> {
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
        let name = match (std::str::from_utf8(entry.name_raw()), code_page(charset)) {
            (Ok(name), _) => name.replace('\\', "/"),
            (_, Some(page)) => page.decode_without_bom_handling(entry.name_raw()).0.replace('\\', "/"),
            (_, None) => entry.name().map_err(unreadable)?.replace('\\', "/"),
        };
        if name.split('/').any(is_litter) || name.split('/').all(|part| ["", "."].contains(&part)) {
            continue;
        }
        let path = folder.join_new(&name)?;
        if entry.encrypted() {
            return Err(refusal(format!("there is a password on {name}")).hint("make the archive without one"));
        } else if entry.is_symlink() {
            links += 1;
        } else if name.ends_with('/') {
            staging.add_folder(&path);
        } else if ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&entry.compression()) {
            return Err(refusal(format!("the file {name} is compressed in an unusual way"))
                .hint("make the archive with the Deflate method"));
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
