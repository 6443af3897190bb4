//! Regular expressions: POSIX extended syntax on the `regex` crate, which matches in linear time.

mod translate;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use regex::bytes::{CaptureLocations, Regex, RegexBuilder};

use self::translate::{Alphabet, Translation, translate};
use crate::fault::Fault;
use crate::limits::{Fuel, HEAVY, Halt};
use crate::text::chars;
use crate::text::escape::excerpt;

const LONGEST_SOURCE: usize = 64 * 1024;
const COMPILED_LIMIT: usize = 2 << 20;
const CACHE_BYTES: u64 = 64 << 20;
/// A byte that is not UTF-8 stands in for itself as this code point plus its value, so that `.` can match it.
const STRAY_BASE: u32 = 0x10_FF00;

pub struct Pattern {
    source: Box<[u8]>,
    /// Roughly the number of states, which bounds the work for each byte of a subject.
    size: usize,
    is_ascii: bool,
    /// For ASCII patterns on ASCII subjects; it is much quicker to build and to run.
    ascii: OnceLock<Regex>,
    unicode: OnceLock<Regex>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Box<[u8]>, Arc<Pattern>> for BySize {
    fn weight(&self, _: &Box<[u8]>, pattern: &Arc<Pattern>) -> u64 {
        (64 * 1024 + pattern.size * 2_048).min(2 * COMPILED_LIMIT) as u64
    }
}

pub fn cached(source: &[u8], fuel: &mut Fuel) -> Result<Arc<Pattern>, Halt> {
    type Patterns = Cache<Box<[u8]>, Arc<Pattern>, BySize>;
    static CACHE: LazyLock<Patterns> = LazyLock::new(|| Cache::with_weighter(512, CACHE_BYTES, BySize));
    if let Some(pattern) = CACHE.get(source) {
        return Ok(pattern);
    }
    fuel.spend(source.len().min(LONGEST_SOURCE) * 16)?;
    let size = checked_translation(source, Alphabet::Unicode)?.size;
    let pattern = Arc::new(Pattern {
        source: source.into(),
        size,
        is_ascii: source.is_ascii(),
        ascii: OnceLock::new(),
        unicode: OnceLock::new(),
    });
    CACHE.insert(source.into(), pattern.clone());
    Ok(pattern)
}

fn bad_pattern(source: &[u8], why: &str) -> Fault {
    Fault::script(format!("the regular expression \"{}\" {why}", excerpt(source)))
}

fn checked_translation(source: &[u8], alphabet: Alphabet) -> Result<Translation, Halt> {
    if source.len() > LONGEST_SOURCE {
        return Err(bad_pattern(source, "is too long").into());
    }
    Ok(translate(&widen(source), alphabet).map_err(|why| bad_pattern(source, why))?)
}

/// `bytes` as text, with a stand-in for each stray byte.
fn widen(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
        let stand_in =
            |character: &[u8]| chars::decode(character).0.or(char::from_u32(STRAY_BASE + u32::from(character[0])));
        chars::split(bytes).filter_map(stand_in).collect()
    })
}

/// Where the groups of a match lie. It is kept from one search to the next, to spare the allocations.
#[derive(Default)]
pub struct Groups {
    /// For each of a pattern's two engines.
    locations: [Option<CaptureLocations>; 2],
    /// From group 1 on; one that took no part is empty.
    pub ranges: Vec<Range<usize>>,
}

/// A subject as the engine sees it.
struct Subject<'a> {
    original: &'a [u8],
    widened: Cow<'a, [u8]>,
}

impl Subject<'_> {
    /// Turns offsets in the widened text back, counting on from a pair of offsets known to correspond.
    fn narrow(&self, range: Range<usize>, (wide, original): (usize, usize)) -> Range<usize> {
        if self.widened.len() == self.original.len() {
            return range;
        }
        let back =
            |at: usize| original + chars::offset(&self.original[original..], chars::count(&self.widened[wide..at]));
        back(range.start)..back(range.end)
    }
}

impl Pattern {
    pub fn source(&self) -> &[u8] {
        &self.source
    }

    fn build(&self, alphabet: Alphabet) -> Result<Regex, Halt> {
        let translation = checked_translation(&self.source, alphabet)?;
        let mut builder = RegexBuilder::new(&translation.pattern);
        builder.unicode(alphabet != Alphabet::Ascii).dot_matches_new_line(true);
        match builder.size_limit(COMPILED_LIMIT).dfa_size_limit(256 * 1024).build() {
            Ok(regex) => Ok(regex),
            Err(regex::Error::CompiledTooBig(_)) if alphabet == Alphabet::Unicode => self.build(Alphabet::AsciiWords),
            Err(regex::Error::CompiledTooBig(_)) => Err(bad_pattern(&self.source, "is too large").into()),
            Err(_) => Err(bad_pattern(&self.source, "is not valid").into()),
        }
    }

    /// Pays for a search that takes `passes` times the work of a plain one, and picks the engine for it.
    fn prepare<'a>(&self, subject: &'a [u8], passes: usize, fuel: &mut Fuel) -> Result<(&Regex, Subject<'a>), Halt> {
        fuel.spend(32 + subject.len().saturating_mul(passes).saturating_mul(1 + self.size / 8))?;
        let plain = self.is_ascii && subject.is_ascii();
        let (engine, alphabet) =
            if plain { (&self.ascii, Alphabet::Ascii) } else { (&self.unicode, Alphabet::Unicode) };
        let regex = match engine.get() {
            Some(regex) => regex,
            None => {
                fuel.spend(if plain { 50_000 + self.size.min(1 << 20) * 1_000 } else { HEAVY + 1 })?;
                let regex = self.build(alphabet)?;
                engine.get_or_init(|| regex)
            }
        };
        let widened = match if plain { Cow::Borrowed("") } else { widen(subject) } {
            Cow::Borrowed(_) => Cow::Borrowed(subject),
            Cow::Owned(text) => Cow::Owned(text.into_bytes()),
        };
        Ok((regex, Subject { original: subject, widened }))
    }

    pub fn is_match(&self, subject: &[u8], fuel: &mut Fuel) -> Result<bool, Halt> {
        let (regex, subject) = self.prepare(subject, 1, fuel)?;
        Ok(regex.is_match(&subject.widened))
    }

    /// Like [`is_match`](Self::is_match), and fills `groups`, which must only ever be used with this pattern.
    pub fn find_groups(&self, subject: &[u8], groups: &mut Groups, fuel: &mut Fuel) -> Result<bool, Halt> {
        let (regex, subject) = self.prepare(subject, 4, fuel)?;
        groups.ranges.clear();
        if regex.captures_len() == 1 {
            return Ok(regex.is_match(&subject.widened));
        }
        let is_ascii = self.ascii.get().is_some_and(|ascii| std::ptr::eq(ascii, regex));
        let locations = groups.locations[usize::from(is_ascii)].get_or_insert_with(|| regex.capture_locations());
        let found = regex.captures_read(locations, &subject.widened).is_some();
        let range = |number| locations.get(number).map_or(0..0, |(start, end)| subject.narrow(start..end, (0, 0)));
        groups.ranges.extend((1..locations.len()).filter(|_| found).map(range));
        Ok(found)
    }

    /// Calls `visit` with the first ten groups of each match, until it says to stop.
    pub fn each_match(
        &self,
        subject: &[u8],
        fuel: &mut Fuel,
        mut visit: impl FnMut(&[Range<usize>], &mut Fuel) -> Result<bool, Halt>,
    ) -> Result<(), Halt> {
        let (regex, subject) = self.prepare(subject, 8, fuel)?;
        let (mut known, mut groups) = ((0, 0), Vec::new());
        for found in regex.captures_iter(&subject.widened) {
            let whole = found.get_match().range();
            // An empty match can fall inside a character.
            if subject.widened.get(whole.start).is_some_and(|byte| byte & 0xC0 == 0x80) {
                continue;
            }
            groups.clear();
            groups.extend(
                found.iter().take(10).map(|group| group.map_or(0..0, |group| subject.narrow(group.range(), known))),
            );
            known = (whole.end, groups[0].end);
            if !visit(&groups, fuel)? {
                break;
            }
        }
        Ok(())
    }
}
