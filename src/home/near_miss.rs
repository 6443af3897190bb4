//! Finds, for the log, the file that a missing name was probably meant to be.

use icu_normalizer::ComposingNormalizer;

use super::spellings::{LONGEST_PART, MOST_ENTRIES, MOST_PARTS, parts, usual_cases};
use super::{Home, LONGEST_PATH, Sandbox};
use crate::limits::Ration;
use crate::text::escape::excerpt;

/// What editors add to a name unasked.
const ADDED_ENDINGS: [&str; 2] = [".txt", ".rtf"];
/// In folder entries, what the other system calls of one search count for.
const SEARCH_COST: usize = 50;
/// Of the names that one run misses, this many are looked into.
const MOST_MISSES: usize = 32;

impl Home {
    /// Remembers a name that was not found. Looking into it waits until the run has ended.
    pub(super) fn noting_miss<T>(&self, name: &[u8], outcome: std::io::Result<T>) -> std::io::Result<T> {
        outcome.inspect_err(|error| {
            if error.kind() == std::io::ErrorKind::NotFound {
                let misses = &mut self.changes().lock().misses;
                if misses.len() < MOST_MISSES && !misses.iter().any(|known| known == name) {
                    misses.push(name.to_vec());
                }
            }
        })
    }

    /// An entry for the log, if a missing `name` is close to a file that has not been pointed out lately.
    pub fn near_miss(&self, name: &[u8]) -> Option<String> {
        let similar = self.similar_to(name).filter(|similar| self.share().usage.near_misses.is_news(similar))?;
        Some(format!("warning: \"{}\" was not found, but there is \"{similar}\"; names must match", excerpt(name)))
    }

    /// The path that differs from `name` only in letter case, in blanks at the ends, in its kind of slashes, by an
    /// ending such as `.txt`, or as `.htm` from `.html`. Past the account's ration of such searches, none is found.
    pub fn similar_to(&self, name: &[u8]) -> Option<String> {
        let ration = &self.share().usage.near_misses;
        if name.len() > LONGEST_PATH || !ration.spend(SEARCH_COST) {
            return None;
        }
        let (sandbox, mut differs) = (self.sandbox().ok()?, name.contains(&b'\\'));
        let name: Vec<u8> = name.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }).collect();
        let parts: Vec<_> = parts(&name).take(MOST_PARTS + 1).collect();
        let mut path = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            if index == MOST_PARTS || part.len() > LONGEST_PART || !ration.spend(SEARCH_COST / 5) {
                return None;
            }
            path.extend((index > 0).then_some(b'/'));
            let found = Some([&path, *part].concat()).filter(|exact| sandbox.has(exact));
            let found = found.or_else(|| sandbox.other_spelling(&path, part));
            // A run that misses a file may go on to create it, beside the one that it meant.
            let wants_similar = found.is_none() || index + 1 == parts.len() && !differs;
            let similar = wants_similar.then(|| similar_in(sandbox, &path, part, found.as_deref(), ration)).flatten();
            differs |= similar.is_some();
            path = similar.or(found)?;
        }
        differs.then(|| self.charset().decode_value(&path).into_owned())
    }
}

/// The path of an entry of `folder`, other than the one `found`, whose name is like `name`.
fn similar_in(sandbox: &Sandbox, folder: &[u8], name: &[u8], found: Option<&[u8]>, ration: &Ration) -> Option<Vec<u8>> {
    let essence = |name: &[u8]| essence(&sandbox.charset.decode_value(name));
    let (wanted, mut count) = (essence(name), 0);
    let in_folder = |name: Vec<u8>| Some([folder, &name].concat()).filter(|path| Some(&path[..]) != found);
    let alike = sandbox.first_entries(folder).inspect(|_| count += 1).filter(|entry| essence(entry) == wanted);
    let listed = alike.filter_map(in_folder).min();
    ration.spend(count);
    listed.or_else(|| {
        let lengthened = ADDED_ENDINGS.map(|ending| [name, ending.as_bytes()].concat());
        let guesses = usual_cases(name).into_iter().chain(lengthened).filter(|_| count == MOST_ENTRIES);
        guesses.filter_map(in_folder).find(|path| sandbox.has(path))
    })
}

/// What names that are alike have in common.
fn essence(name: &str) -> String {
    let mut essence = ComposingNormalizer::new_nfc().normalize(name.trim()).to_lowercase();
    let stem = ADDED_ENDINGS.iter().find_map(|ending| essence.strip_suffix(ending));
    // Only a second ending was added unasked: `notes` and `notes.txt` may well be two files.
    let length = stem.filter(|stem| stem.contains('.')).map_or(essence.len(), str::len);
    essence.truncate(length - usize::from(essence[..length].ends_with(".html")));
    essence
}
