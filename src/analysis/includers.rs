//! Finds the program that a file is a part of. Checked alone, such a file would seem to lack half its names.

use std::collections::HashSet;
use std::path::Path;

use super::files::tidy;
use super::{Unsaved, language_of};
use crate::config::MIB;
use crate::home::Sandbox;
use crate::language::Language;
use crate::mscript::{MScript, scan};
use crate::site::Account;

/// The home itself holds the programs of a folder that belongs to no site.
const FOLDERS: [&str; 3] = ["ms2", "jobs", "."];
// The search is made at every pause in the typing, so it gives up early.
const MOST_ENTRIES: usize = 2_000;
const MOST_FILES: usize = 500;
const MOST_BYTES: usize = 4 * MIB;
const MOST_BYTES_OF_ONE: usize = MIB / 4;

fn programs(home: &Sandbox) -> Vec<String> {
    let is_program = |name: &String| language_of(Path::new(name)).is_some_and(|own| own.name() == MScript.name());
    let in_folder = |folder: &str| {
        let entries = home.list(folder.as_bytes()).into_iter().flatten().take(MOST_ENTRIES);
        let names = entries.map(|entry| tidy(&format!("{folder}/{}", String::from_utf8_lossy(&entry))));
        let mut names: Vec<String> = names.filter(is_program).collect();
        names.sort();
        names
    };
    FOLDERS.into_iter().flat_map(in_folder).collect()
}

/// The first program that includes `part`, at any depth, and is not itself included by another.
pub fn program_with(account: &Account, part: &str, unsaved: &Unsaved) -> Option<String> {
    let home = account.open_home();
    let sandbox = home.sandbox().ok()?;
    let programs = programs(sandbox);
    let mut pending: Vec<String> = programs.iter().take(MOST_FILES).rev().cloned().collect();
    let mut seen: HashSet<String> = pending.iter().cloned().collect();
    let (mut edges, mut bytes_read) = (Vec::new(), 0);
    while let Some(name) = pending.pop().filter(|_| bytes_read < MOST_BYTES) {
        let bytes = match unsaved.get(&name) {
            Some(text) => Ok(text[..text.floor_char_boundary(MOST_BYTES_OF_ONE)].into()),
            None => sandbox.open_to_read(name.as_bytes()).and_then(|file| file.read_start(MOST_BYTES_OF_ONE)),
        };
        let bytes: Vec<u8> = bytes.unwrap_or_default();
        bytes_read += bytes.len();
        for included in scan::includes(&home.charset().decode_authored(&bytes)).into_iter().map(tidy) {
            if seen.len() < 2 * MOST_FILES && seen.insert(included.clone()) {
                pending.push(included.clone());
            }
            if edges.len() < 10 * MOST_FILES {
                edges.push((name.clone(), included));
            }
        }
    }
    // Climb as far as there is a way. Each file is passed once, since includes may go in a circle.
    let (mut outermost, mut passed) = (part, HashSet::from([part]));
    while let Some((includer, _)) = edges.iter().find(|(by, file)| file == outermost && !passed.contains(&**by)) {
        outermost = includer;
        passed.insert(outermost);
    }
    (outermost != part).then(|| outermost.to_owned())
}
