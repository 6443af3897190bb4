//! The other ways in which a file's name may be stored: in the other Unicode normal form, as a Mac leaves it; in a
//! legacy charset; and, for settings and index pages, in another letter case.

use std::borrow::Cow;
use std::os::unix::ffi::OsStringExt;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cap_std::fs::MetadataExt;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};
use quick_cache::sync::Cache;

use super::sandbox::{LONGEST_PATH, Sandbox, relative};
use super::stamp::is_settled_since;
use crate::text::encoding::Legacy;

/// A path is respelt part by part, which takes time in proportion to the square of their number.
pub(super) const MOST_PARTS: usize = 32;
/// No file system takes a longer name, even once its accents have been composed.
pub(super) const LONGEST_PART: usize = 1_024;
/// Reading this many names takes about half a millisecond. In a larger folder, the usual spellings are still found.
pub(super) const MOST_ENTRIES: usize = 2_000;
const MOST_CAPITALISED: usize = 64;
/// For how long a listing is used although its folder had only just changed, and so could change again unnoticed.
const BRIEFLY: Duration = Duration::from_millis(100);

/// A folder's device, inode and time of change.
type Version = (u64, u64, i64, i64);

/// The names in a folder that have capitals and are found in any case.
struct Capitalised {
    names: Vec<Vec<u8>>,
    is_complete: bool,
    expires: Option<Instant>,
}

/// Public scripts look for optional settings on every request, which should not read the folder each time.
static LISTINGS: LazyLock<Cache<Version, Arc<Capitalised>>> = LazyLock::new(|| Cache::new(1_024));

fn is_settings_file(name: &[u8]) -> bool {
    name[name.len().saturating_sub(5)..].eq_ignore_ascii_case(b".conf")
}

/// Whether a file may be found under this name although it is stored under another.
pub fn has_other_spellings(name: &[u8]) -> bool {
    !name.is_ascii() || is_settings_file(name)
}

fn is_found_in_any_case(name: &[u8]) -> bool {
    is_settings_file(name) || name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case(b"index."))
}

pub(super) fn parts(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    name.split(|byte| *byte == b'/').filter(|part| !part.is_empty())
}

/// The folder, with its closing slash, and the name in it.
fn split_leaf(path: &[u8]) -> (&[u8], &[u8]) {
    path.split_at(memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1))
}

/// `name` as people capitalise it: not at all, wholly, at its start, or on one side of the dot.
pub(super) fn usual_cases(name: &[u8]) -> Vec<Vec<u8>> {
    let dot = memchr::memrchr(b'.', name).unwrap_or(name.len());
    let capitalised = |capitals: std::ops::Range<usize>| {
        let mut name = name.to_ascii_lowercase();
        name.get_mut(capitals).into_iter().for_each(<[u8]>::make_ascii_uppercase);
        name
    };
    [0..0, 0..name.len(), 0..1, 0..dot, dot..name.len()].map(capitalised).into()
}

impl Sandbox {
    pub(super) fn has(&self, path: &[u8]) -> bool {
        self.dir.symlink_metadata(relative(path)).is_ok()
    }

    /// The names in a folder as they are stored, up to [`MOST_ENTRIES`]. `folder` is empty or ends in a slash.
    pub(super) fn first_entries(&self, folder: &[u8]) -> impl Iterator<Item = Vec<u8>> + use<> {
        let entries = self.dir.read_dir(relative(&[folder, b"."].concat())).into_iter().flatten();
        entries.map_while(Result::ok).take(MOST_ENTRIES).map(|entry| entry.file_name().into_vec())
    }

    /// The name under which the file is stored, or would be created.
    pub(super) fn stored<'a>(&self, name: &'a [u8]) -> Cow<'a, [u8]> {
        self.stored_otherwise(name).map_or(name.into(), Cow::Owned)
    }

    /// Like [`stored`](Self::stored), but a file can be given another spelling of its own name.
    pub(super) fn stored_for_move<'a>(&self, from: &[u8], to: &'a [u8]) -> Cow<'a, [u8]> {
        match self.stored_otherwise(to) {
            Some(stored) if parts(&stored).eq(parts(&self.stored(from))) => {
                [split_leaf(&stored).0, split_leaf(to).1].concat().into()
            }
            stored => stored.map_or(to.into(), Cow::Owned),
        }
    }

    /// `name` with each part spelt as it is stored, if that changes any. The last part need not exist.
    pub(super) fn stored_otherwise(&self, name: &[u8]) -> Option<Vec<u8>> {
        if !has_other_spellings(name) || name.len() > LONGEST_PATH || parts(name).nth(MOST_PARTS).is_some() {
            return None;
        }
        let (mut path, mut differs) = (Vec::new(), false);
        let mut parts = parts(name).peekable();
        while let Some(part) = parts.next() {
            let is_last = parts.peek().is_none();
            let exact = [&path, part].concat();
            let is_fixed = part.is_ascii() && !(is_last && is_settings_file(part)) || self.has(&exact);
            let other = if is_fixed { None } else { self.other_spelling(&path, part) };
            if !is_fixed && other.is_none() && !is_last {
                return None;
            }
            differs |= other.is_some();
            path = other.unwrap_or(exact);
            path.extend((!is_last || name.ends_with(b"/")).then_some(b'/'));
        }
        differs.then_some(path)
    }

    /// The path of what `folder` holds in place of `name`.
    pub(super) fn other_spelling(&self, folder: &[u8], name: &[u8]) -> Option<Vec<u8>> {
        if name.len() > LONGEST_PART {
            return None;
        }
        let text = self.charset.decode_value(name);
        let composed = ComposingNormalizer::new_nfc().normalize(&text);
        let decomposed = DecomposingNormalizer::new_nfd().normalize(&text);
        let forms = [&text, &composed, &decomposed].map(|form| Cow::Borrowed(form.as_bytes()));
        // Addresses are read as Windows-1252 whatever charset the account names.
        let legacy = [self.charset, Legacy::UNNAMED].map(|charset| charset.encode(&composed));
        let mut spellings: Vec<_> = forms.into_iter().chain(legacy.into_iter().flatten()).collect();
        // Some charsets turn signs that are not ASCII into ones that are, such as a backslash.
        spellings.retain(|spelling| **spelling != *name && !spelling.is_ascii() && !spelling.contains(&b'/'));
        spellings.dedup();
        let found = spellings.iter().map(|spelling| [folder, spelling].concat()).find(|path| self.has(path));
        found.or_else(|| is_settings_file(name).then(|| self.in_other_case(folder, name)).flatten())
    }

    /// The stored path of an index page or a settings file, whose own name may be in any letter case.
    pub fn in_any_case(&self, path: &[u8]) -> Option<Vec<u8>> {
        let path = self.stored(path);
        let (folder, name) = split_leaf(&path);
        if self.has(&path) { Some(path.to_vec()) } else { self.in_other_case(folder, name) }
    }

    fn in_other_case(&self, folder: &[u8], name: &[u8]) -> Option<Vec<u8>> {
        let listing = self.capitalised_in(folder)?;
        let listed = listing.names.iter().filter(|listed| listed.eq_ignore_ascii_case(name)).cloned();
        let guessed = if listing.is_complete { vec![name.to_ascii_lowercase()] } else { usual_cases(name) };
        let others = guessed.into_iter().chain(listed).filter(|other| other != name);
        others.map(|other| [folder, &other].concat()).find(|path| self.has(path))
    }

    fn capitalised_in(&self, folder: &[u8]) -> Option<Arc<Capitalised>> {
        let metadata = self.dir.metadata(relative(&[folder, b"."].concat())).ok()?;
        let version = (metadata.dev(), metadata.ino(), metadata.ctime(), metadata.ctime_nsec());
        let is_current = |known: &Arc<Capitalised>| known.expires.is_none_or(|expires| Instant::now() < expires);
        if let Some(known) = LISTINGS.get(&version).filter(is_current) {
            return Some(known);
        }
        let expires = (!is_settled_since(metadata.ctime())).then(|| Instant::now() + BRIEFLY);
        let mut names: Vec<_> = self.first_entries(folder).collect();
        let count = names.len();
        names.retain(|name| is_found_in_any_case(name) && name.iter().any(u8::is_ascii_uppercase));
        names.sort_unstable();
        // No name at all may also mean that the folder could not be read just now.
        let is_complete = (1..MOST_ENTRIES).contains(&count) && names.len() <= MOST_CAPITALISED;
        names.truncate(MOST_CAPITALISED);
        names.shrink_to_fit();
        let listing = Arc::new(Capitalised { names, is_complete, expires });
        if count > 0 {
            LISTINGS.insert(version, listing.clone());
        }
        Some(listing)
    }
}
