//! Compiled patterns. Two bounded caches own them all; a run holds one only while it searches.

use std::sync::{Arc, OnceLock};

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};
use regex::bytes::{Regex, RegexBuilder};

use super::Meter;
use super::automata::{Automata, Unbuildable};
use super::subject::widen;
use super::translate::{Alphabet, Translation, translate};
use crate::config::MIB;
use crate::fault::Fault;
use crate::limits::{HEAVY, Halt};
use crate::text::escape::excerpt;

const LONGEST_SOURCE: usize = 64 * 1024;
/// Each of the two caches may take this part of `server.memory_mb`.
const CACHE_SHARE: usize = 32;
const LEAST_CACHE_MB: usize = 12;
/// The largest pattern that the `regex` crate gets. Its working memory cannot be measured, and grows with this.
const LARGEST_QUICK: usize = 256;
/// More `\w` than this would not compile with Unicode's letters, and finding that out would take long.
const MOST_UNICODE_WORDS: usize = 128;

/// A pattern whose syntax has been checked.
pub struct Pattern {
    /// Roughly the number of states, which bounds the work for each byte of a subject.
    pub size: usize,
    pub is_ascii: bool,
    quick: OnceLock<Option<Regex>>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Box<[u8]>, Arc<Pattern>> for BySize {
    fn weight(&self, source: &Box<[u8]>, pattern: &Arc<Pattern>) -> u64 {
        (source.len() + if pattern.may_be_quick(source) { 24 * 1024 + 512 * pattern.size } else { 256 }) as u64
    }
}

impl Weighter<(Box<[u8]>, bool), Arc<Automata>> for BySize {
    fn weight(&self, (source, _): &(Box<[u8]>, bool), automata: &Arc<Automata>) -> u64 {
        (source.len() + automata.footprint()) as u64
    }
}

/// With one shard, the largest pattern fits.
fn new_cache<K: Eq + std::hash::Hash, V: Clone>(meter: &Meter) -> Cache<K, V, BySize>
where
    BySize: Weighter<K, V>,
{
    let bytes = ((meter.budget.share().config.server.memory_mb / CACHE_SHARE).max(LEAST_CACHE_MB) * MIB) as u64;
    match OptionsBuilder::new().shards(1).estimated_items_capacity(256).weight_capacity(bytes).build() {
        Ok(options) => Cache::with_options(options, BySize, Default::default(), Default::default()),
        Err(_) => Cache::with_weighter(256, bytes, BySize),
    }
}

fn bad_pattern(source: &[u8], why: &str) -> Fault {
    Fault::script(format!("the regular expression \"{}\" {why}", excerpt(source)))
}

fn checked_translation(source: &[u8], alphabet: Alphabet) -> Result<Translation, Fault> {
    if source.len() > LONGEST_SOURCE {
        return Err(bad_pattern(source, "is too long"));
    }
    translate(&widen(source), alphabet).map_err(|why| bad_pattern(source, why))
}

/// The error that any use of the pattern would give, as far as that is cheap to find out.
pub fn flaw(source: &[u8]) -> Option<Fault> {
    const LARGEST_TRIED: usize = 2_000;
    const SURELY_TOO_LARGE: usize = 1 << 20;
    let alphabet = if source.is_ascii() { Alphabet::Ascii } else { Alphabet::AsciiWords };
    let Translation { pattern, size } = match checked_translation(source, alphabet) {
        Ok(translation) => translation,
        Err(fault) => return Some(fault),
    };
    let is_invalid = || matches!(Automata::new(&pattern, !source.is_ascii(), size), Err(Unbuildable::Invalid));
    if size >= SURELY_TOO_LARGE {
        return Some(bad_pattern(source, "is too large"));
    }
    (size.max(source.len()) <= LARGEST_TRIED && is_invalid()).then(|| bad_pattern(source, "is not valid"))
}

pub fn pattern(source: &[u8], meter: &mut Meter) -> Result<Arc<Pattern>, Halt> {
    static CACHE: OnceLock<Cache<Box<[u8]>, Arc<Pattern>, BySize>> = OnceLock::new();
    let cache = CACHE.get_or_init(|| new_cache(meter));
    if let Some(pattern) = cache.get(source) {
        return Ok(pattern);
    }
    meter.fuel.spend(source.len().min(LONGEST_SOURCE) * 16)?;
    let size = checked_translation(source, Alphabet::Unicode)?.size;
    let pattern = Arc::new(Pattern { size, is_ascii: source.is_ascii(), quick: OnceLock::new() });
    cache.insert(source.into(), pattern.clone());
    Ok(pattern)
}

impl Pattern {
    fn may_be_quick(&self, source: &[u8]) -> bool {
        self.is_ascii && self.size <= LARGEST_QUICK && source.len() <= 4 * LARGEST_QUICK
    }

    /// The engine for short ASCII subjects, unless the pattern is too large for it.
    #[inline]
    pub fn quick(&self, source: &[u8], meter: &mut Meter) -> Result<Option<&Regex>, Halt> {
        if self.quick.get().is_none() && self.may_be_quick(source) {
            meter.fuel.spend(50_000 + self.size * 1_000)?;
            let mut builder = RegexBuilder::new(&checked_translation(source, Alphabet::Ascii)?.pattern);
            builder.unicode(false).dot_matches_new_line(true).size_limit(64 * 1024).dfa_size_limit(16 * 1024);
            // Whatever is wrong with it, the other engine says.
            let _ = self.quick.set(builder.build().ok());
        }
        Ok(self.quick.get().and_then(Option::as_ref))
    }
}

/// `is_plain` if both the pattern and the subject are ASCII, which is much quicker to build for.
pub fn automata(source: &[u8], size: usize, is_plain: bool, meter: &mut Meter) -> Result<Arc<Automata>, Halt> {
    type ByAlphabet = Cache<(Box<[u8]>, bool), Arc<Automata>, BySize>;
    static CACHE: OnceLock<ByAlphabet> = OnceLock::new();
    let cache = CACHE.get_or_init(|| new_cache(meter));
    let key = (source.into(), is_plain);
    if let Some(automata) = cache.get(&key) {
        return Ok(automata);
    }
    meter.fuel.spend(if is_plain { 50_000 + size.max(source.len()).min(1 << 16) * 1_000 } else { HEAVY + 1 })?;
    let words = source.windows(2).filter(|pair| pair.eq_ignore_ascii_case(br"\w")).count();
    let alphabets: &[Alphabet] = match words {
        _ if is_plain => &[Alphabet::Ascii],
        1..=MOST_UNICODE_WORDS => &[Alphabet::Unicode, Alphabet::AsciiWords],
        _ => &[Alphabet::AsciiWords],
    };
    let per_atom = if is_plain || words == 0 { 1_024 } else { 32 * 1024 };
    let _building = meter.claim(512 * source.len() + size.saturating_mul(per_atom).min(6 << 20))?;
    for &alphabet in alphabets {
        match Automata::new(&checked_translation(source, alphabet)?.pattern, alphabet != Alphabet::Ascii, size) {
            Ok(automata) => {
                let automata = Arc::new(automata);
                cache.insert(key, automata.clone());
                return Ok(automata);
            }
            Err(Unbuildable::TooLarge) => {}
            Err(Unbuildable::Invalid) => return Err(bad_pattern(source, "is not valid").into()),
        }
    }
    Err(bad_pattern(source, "is too large").into())
}
