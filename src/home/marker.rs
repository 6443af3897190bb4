//! Markers: small files in a home that stand for data kept under `state/`. A marker reads `KIND 1 ID`, and an id is
//! only ever looked up among its own account's data.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::{Opened, Sandbox};
use crate::text::escape::hex;

const VERSION: &str = "1";
const ID_BYTES: usize = 16;
/// Room for a marker that has been through an editor or a text-mode transfer.
pub const LARGEST: usize = 128;

pub fn new_id() -> std::io::Result<String> {
    let mut random = [0; ID_BYTES];
    getrandom::fill(&mut random).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(hex(&random))
}

pub fn contents(kind: &str, id: &str) -> String {
    format!("{kind} {VERSION} {id}\n")
}

/// The id, if the file is a marker of this kind.
pub fn read(kind: &str, file: &Opened) -> Option<String> {
    parse(kind, &Some(file).filter(|file| file.size() <= LARGEST)?.read_all().ok()?)
}

/// The markers of these kinds in a home, by id, and whether all of the home could be read. This blocks.
pub fn all(kinds: &[&str], home: &Sandbox) -> (BTreeMap<String, Vec<PathBuf>>, bool) {
    let (mut found, mut readable) = (BTreeMap::<String, Vec<PathBuf>>::new(), true);
    let failure = home.walk(|path, metadata| {
        if metadata.is_file() && (2 * ID_BYTES as u64..=LARGEST as u64).contains(&metadata.len()) {
            let file = home.open_to_read(path.as_os_str().as_bytes());
            readable &= file.is_ok();
            let contents = file.ok().filter(|file| file.size() <= LARGEST).and_then(|file| file.read_all().ok());
            if let Some(id) = contents.and_then(|contents| kinds.iter().find_map(|kind| parse(kind, &contents))) {
                found.entry(id).or_default().push(path.to_owned());
            }
        }
    });
    (found, readable && failure.is_none())
}

pub fn parse(kind: &str, contents: &[u8]) -> Option<String> {
    let text = crate::text::encoding::decode_file(contents);
    let id = text.trim().strip_prefix(kind)?.strip_prefix(' ')?.strip_prefix(VERSION)?.strip_prefix(' ')?;
    is_id(id).then(|| id.to_owned())
}

pub fn is_id(id: &str) -> bool {
    id.len() == 2 * ID_BYTES && id.bytes().all(|byte| byte.is_ascii_hexdigit())
}
