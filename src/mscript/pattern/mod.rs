//! Regular expressions: POSIX extended syntax on the `regex` crate, which matches in linear time.
//!
//! A search that is sure to be short goes to the crate itself. It can be neither stopped nor measured, so any other
//! goes through `automata`.

mod automata;
mod compiled;
mod paths;
mod perl;
mod subject;
#[cfg(test)]
mod tests;
mod translate;

use std::ops::Range;
use std::sync::{Arc, Weak};

use regex::bytes::CaptureLocations;

use self::automata::{Automata, DeadEnds, Scratch};
use self::compiled::Pattern;
pub use self::compiled::flaw;
use self::subject::Subject;
use crate::limits::{Budget, Claim, Fuel, Halt, Resource};

/// The most that a search by the crate itself may cost at worst, in a pattern's states times a subject's bytes.
const SHORT_SEARCH: usize = 32 * 1024;
/// The groups that a replacement can name, with the whole match.
const NAMED_GROUPS: usize = 10;

/// What a search pays with.
pub struct Meter<'a> {
    pub fuel: &'a mut Fuel,
    pub budget: &'a Budget,
}

impl Meter<'_> {
    /// For memory that is only held during the search. A little needs no claim.
    fn claim(&self, bytes: usize) -> Result<Option<Claim>, Halt> {
        Ok(if bytes > 64 * 1024 { Some(self.budget.share().claim(Resource::Memory, bytes)?) } else { None })
    }
}

/// One run's use of one pattern.
pub struct Searcher {
    source: Box<[u8]>,
    pattern: Weak<Pattern>,
    locations: Option<CaptureLocations>,
    /// For any subject, and for ASCII alone.
    long: [Option<Box<Long>>; 2],
    /// The groups of the latest match, from 1 on. One that took no part is empty.
    pub ranges: Vec<Range<usize>>,
}

struct Long {
    automata: Weak<Automata>,
    scratch: Scratch,
}

impl Searcher {
    pub fn new(source: &[u8], meter: &mut Meter) -> Result<Self, Halt> {
        let pattern = Arc::downgrade(&compiled::pattern(source, meter)?);
        Ok(Self { source: source.into(), pattern, locations: None, long: [None, None], ranges: Vec::new() })
    }

    pub fn source(&self) -> &[u8] {
        &self.source
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        let scratch: usize = self.long.iter().flatten().map(|long| long.scratch.footprint()).sum();
        size_of::<Self>() + self.source.len() + 2 * self.ranges.capacity() * size_of::<Range<usize>>() + scratch
    }

    #[inline]
    fn pattern(&mut self, meter: &mut Meter) -> Result<Arc<Pattern>, Halt> {
        if let Some(pattern) = self.pattern.upgrade() {
            return Ok(pattern);
        }
        self.locations = None;
        compiled::pattern(&self.source, meter).inspect(|pattern| self.pattern = Arc::downgrade(pattern))
    }

    /// The crate's own engine, paid for, if `passes` over the subject are sure to be short.
    #[inline]
    fn quick<'p>(
        &self,
        pattern: &'p Pattern,
        subject: &Subject,
        passes: usize,
        meter: &mut Meter,
    ) -> Result<Option<&'p regex::bytes::Regex>, Halt> {
        let worst = subject.text.len().saturating_mul(pattern.size.max(1)).saturating_mul(passes);
        if !subject.is_ascii || worst > SHORT_SEARCH {
            return Ok(None);
        }
        meter.fuel.spend(subject.text.len() + worst / 2)?;
        pattern.quick(&self.source, meter)
    }

    fn long(
        &mut self,
        pattern: &Pattern,
        subject: &Subject,
        meter: &mut Meter,
    ) -> Result<(Arc<Automata>, &mut Scratch), Halt> {
        let is_plain = pattern.is_ascii && subject.is_ascii;
        let known = &mut self.long[usize::from(is_plain)];
        let (automata, long) = match known.take().and_then(|long| Some((long.automata.upgrade()?, long))) {
            Some(known) => known,
            None => {
                let automata = compiled::automata(&self.source, pattern.size, is_plain, meter)?;
                meter.fuel.progress(automata.footprint() / 16)?;
                (automata.clone(), Box::new(Long { automata: Arc::downgrade(&automata), scratch: automata.scratch() }))
            }
        };
        Ok((automata, &mut known.insert(long).scratch))
    }

    pub fn is_match(&mut self, subject: &[u8], meter: &mut Meter) -> Result<bool, Halt> {
        let (pattern, subject) = (self.pattern(meter)?, Subject::new(subject, meter)?);
        if let Some(regex) = self.quick(&pattern, &subject, 1, meter)? {
            return Ok(regex.is_match(&subject.text));
        }
        let (automata, scratch) = self.long(&pattern, &subject, meter)?;
        automata.is_match(&subject.text, scratch, meter)
    }

    /// Like [`is_match`](Self::is_match), and fills `ranges`.
    pub fn find_groups(&mut self, subject: &[u8], meter: &mut Meter) -> Result<bool, Halt> {
        let (pattern, subject) = (self.pattern(meter)?, Subject::new(subject, meter)?);
        if let Some(regex) = self.quick(&pattern, &subject, 2, meter)? {
            self.ranges.clear();
            if regex.captures_len() == 1 {
                return Ok(regex.is_match(&subject.text));
            }
            let locations = self.locations.get_or_insert_with(|| regex.capture_locations());
            let found = regex.captures_read(locations, &subject.text).is_some();
            let range = |number| locations.get(number).map_or(0..0, |(start, end)| start..end);
            self.ranges.extend((1..locations.len()).filter(|_| found).map(range));
            return Ok(found);
        }
        let (automata, scratch) = self.long(&pattern, &subject, meter)?;
        let mut groups = vec![None; automata.group_count()];
        let found = match groups.len() {
            1 => automata.is_match(&subject.text, scratch, meter)?,
            _ => automata.find(&subject.text, 0, &mut groups, scratch, &mut DeadEnds::default(), meter)?,
        };
        let narrow = |group: Option<Range<usize>>| {
            meter
                .fuel
                .progress(subject.narrowing_cost())
                .map(|()| group.map_or(0..0, |group| subject.narrow(group, (0, 0))))
        };
        self.ranges = groups.into_iter().skip(1).filter(|_| found).map(narrow).collect::<Result<_, _>>()?;
        Ok(found)
    }

    /// Calls `visit` with each match, until it says to stop. It gets the first ten groups if it `wants_groups`.
    pub fn each_match(
        &mut self,
        subject: &[u8],
        wants_groups: bool,
        meter: &mut Meter,
        mut visit: impl FnMut(&[Range<usize>], &mut Fuel) -> Result<bool, Halt>,
    ) -> Result<(), Halt> {
        let (pattern, subject) = (self.pattern(meter)?, Subject::new(subject, meter)?);
        let (text, mut ranges) = (&*subject.text, Vec::new());
        // Each match may search the rest of the text again.
        if let Some(regex) = self.quick(&pattern, &subject, 1 + text.len() / 16, meter)? {
            for found in regex.captures_iter(text) {
                ranges.clear();
                ranges.extend(found.iter().take(NAMED_GROUPS).map(|group| group.map_or(0..0, |group| group.range())));
                meter.fuel.progress((text.len() - ranges[0].start) * pattern.size)?;
                if !visit(&ranges, meter.fuel)? {
                    break;
                }
            }
            return Ok(());
        }
        let (automata, scratch) = self.long(&pattern, &subject, meter)?;
        let mut groups = vec![None; if wants_groups { automata.group_count().min(NAMED_GROUPS) } else { 1 }];
        let _notes = meter.claim(DeadEnds::footprint_for(text))?;
        let mut dead_ends = DeadEnds::new(text);
        let (mut from, mut previous_end, mut known) = (0, None, (0, 0));
        while from <= text.len() && automata.find(text, from, &mut groups, scratch, &mut dead_ends, meter)? {
            let whole = groups[0].clone().unwrap_or(from..from);
            from = whole.end + usize::from(whole.is_empty());
            // An empty match counts neither at the end of another one, nor inside a character.
            if previous_end == Some(whole.end) || text.get(whole.start).is_some_and(|byte| byte & 0xC0 == 0x80) {
                continue;
            }
            ranges.clear();
            ranges.extend(groups.iter().map(|group| group.clone().map_or(0..0, |group| subject.narrow(group, known))));
            (previous_end, known) = (Some(whole.end), (whole.end, ranges[0].end));
            if !visit(&ranges, meter.fuel)? {
                break;
            }
        }
        Ok(())
    }
}
