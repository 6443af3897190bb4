//! Finds the `.htaccess` files on the way to a file, and keeps what they say for as long as they stay the same.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use http::StatusCode;
use icu_normalizer::ComposingNormalizerBorrowed;
use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};

use super::case::Stop;
use super::rules::Rules;
use super::{FILE_NAME, reader};
use crate::config::MIB;
use crate::diagnostic::Diagnostic;
use crate::fault::shortage;
use crate::home::Home;
use crate::home::stamp::{Stamp, has_settled};
use crate::limits::{Fuel, HEAVY, Resource};
use crate::text::escape::excerpt;
use crate::text::with_lf;

const LARGEST_FILE: usize = MIB;
const CACHE_BYTES: u64 = 16 << 20;
/// What the files on the way to one page may take together, once read.
const MOST_BYTES: usize = 16 * MIB;

/// The way to a file, as far as it exists.
pub struct Trail {
    /// Where the paths end of the folders that have an `.htaccess`.
    pub guarded: Vec<usize>,
    /// Where the part of the path that exists ends.
    pub found: usize,
    pub is_folder: bool,
    /// False if it leads through a link, or through a name that is spelt otherwise on disk.
    pub is_direct: bool,
}

pub fn rules_name(folder: &[u8]) -> Vec<u8> {
    [folder, b"/", FILE_NAME.as_bytes()].concat()
}

fn outside_path(home: &Home, name: &[u8]) -> PathBuf {
    home.dir.path.join(OsStr::from_bytes(name))
}

/// A path that cannot be followed cannot be served either.
pub fn dead_end(error: io::Error) -> Stop {
    shortage(&error).map_or(Stop::Denied(StatusCode::NOT_FOUND), Stop::from)
}

/// Until it meets a link, this takes one system call for each name, where the sandbox would take three.
pub fn follow(home: &Home, path: &[u8], fuel: &mut Fuel) -> Result<Trail, Stop> {
    let mut trail = Trail { guarded: Vec::new(), found: 0, is_folder: true, is_direct: true };
    let is_missing = |error: &io::Error| error.kind() == ErrorKind::NotFound;
    for end in memchr::memchr_iter(b'/', path).chain([path.len()]) {
        fuel.progress(1_000 + 20 * end)?;
        let name = &path[..end];
        let is_folder = match trail.is_direct.then(|| outside_path(home, name).symlink_metadata()) {
            Some(Ok(found)) if !found.is_symlink() => Ok(found.is_dir()),
            // The sandbox may find a missing name under another spelling.
            _ => home.metadata(name).map(|found| found.is_dir()).inspect(|_| trail.is_direct = false),
        };
        trail.is_folder = match is_folder {
            Err(error) if is_missing(&error) => return Ok(Trail { is_folder: false, ..trail }),
            outcome => outcome.map_err(dead_end)?,
        };
        trail.found = end;
        if !trail.is_folder {
            break;
        }
        let rules = match trail.is_direct {
            true => outside_path(home, &rules_name(name)).symlink_metadata().map(drop),
            false => home.sandbox().and_then(|sandbox| sandbox.link_metadata(&rules_name(name))).map(drop),
        };
        match rules {
            Err(error) if is_missing(&error) => {}
            outcome => trail.guarded.push(outcome.map(|()| end).map_err(dead_end)?),
        }
    }
    Ok(trail)
}

/// A name or a text as UTF-8 with its accents composed, so that two spellings of it compare equal.
pub fn readable<'a>(home: &Home, bytes: &'a [u8]) -> Cow<'a, str> {
    let text = home.share().settings.legacy_charset().decode_value(bytes);
    if text.is_ascii() { text } else { ComposingNormalizerBorrowed::new_nfc().normalize(&text).into_owned().into() }
}

/// A whole file as [`readable`] text with LF line ends. Using it takes `weight` times its size in memory.
pub fn with_text<T>(
    home: &Home,
    opened: &crate::home::Opened,
    weight: usize,
    work: impl FnOnce(&str) -> Result<T, Stop>,
) -> Result<T, Stop> {
    let _memory = home.share().claim(Resource::Memory, weight * opened.size())?;
    let bytes = opened.read_all().map_err(dead_end)?;
    work(&with_lf(&readable(home, home.share().settings.legacy_charset().decode_file(&bytes).as_bytes())))
}

/// The home, the name in it, and the account's charset.
type Key = (PathBuf, Vec<u8>, Option<&'static str>);
type Entry = (Stamp, Arc<Rules>);

#[derive(Clone)]
struct BySize;

impl Weighter<Key, Entry> for BySize {
    fn weight(&self, (_, name, _): &Key, (_, rules): &Entry) -> u64 {
        (name.len() + rules.footprint) as u64
    }
}

/// With one shard, the largest file fits.
static CACHE: LazyLock<Cache<Key, Entry, BySize>> = LazyLock::new(|| {
    match OptionsBuilder::new().shards(1).estimated_items_capacity(256).weight_capacity(CACHE_BYTES).build() {
        Ok(options) => Cache::with_options(options, BySize, Default::default(), Default::default()),
        Err(_) => Cache::with_weighter(256, CACHE_BYTES, BySize),
    }
});

pub fn load(home: &Home, name: &[u8], fuel: &mut Fuel) -> Result<Arc<Rules>, Stop> {
    let key = (home.dir.path.clone(), name.to_vec(), home.share().settings.legacy_charset().name());
    if let Some((_, rules)) = CACHE.get(&key).filter(|(stamp, _)| stamp.is_still_at(&outside_path(home, name))) {
        return Ok(rules);
    }
    let refusal = |why: String| {
        let flaw = Diagnostic::error(format!("cannot read {}: {why}", excerpt(name)));
        Stop::Unworkable(Box::new(flaw.hint("its folder is refused until it can be read")))
    };
    let opened = home
        .open_to_read(name)
        .map_err(|error| shortage(&error).map_or_else(|| refusal(error.to_string()), Stop::from))?;
    if opened.size() > LARGEST_FILE {
        return Err(refusal(format!("it is larger than {} MiB", LARGEST_FILE / MIB)));
    }
    fuel.spend_more(50 * opened.size())?;
    let rules = with_text(home, &opened, 20, |text| {
        // A pattern may be slow to compile, however short it is.
        let lower = text.to_lowercase();
        if ["<files", "match", "rewrite", "redirect", "setenvif"].iter().any(|word| lower.contains(word)) {
            fuel.spend(HEAVY + 1)?;
        }
        Ok(Arc::new(reader::read(text, &readable(home, name))))
    })?;
    if has_settled(&opened.metadata) {
        CACHE.insert(key, (Stamp::of(&opened.metadata), rules.clone()));
    }
    Ok(rules)
}

/// The rules along a trail, from the outside in, each with the length of its folder's path.
pub fn load_all(home: &Home, path: &[u8], trail: &Trail, fuel: &mut Fuel) -> Result<Vec<(Arc<Rules>, usize)>, Stop> {
    let (mut all, mut bytes) = (Vec::new(), 0);
    for &end in &trail.guarded {
        let rules = load(home, &rules_name(&path[..end]), fuel)?;
        bytes += rules.footprint;
        if bytes > MOST_BYTES {
            let message = format!("the {FILE_NAME} files on the way to {} are too large together", excerpt(path));
            return Err(Stop::Unworkable(Box::new(Diagnostic::error(message))));
        }
        all.push((rules, end));
    }
    Ok(all)
}
