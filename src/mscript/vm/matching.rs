//! The operators that test one string against another.

use std::ops::Range;
use std::sync::Arc;

use super::State;
use crate::host::{Fault, Fuel};
use crate::mscript::pattern::{self, Pattern};
use crate::mscript::syntax::MatchKind;
use crate::mscript::value::Value;
use crate::text::{encoding, wildcard};

/// Patterns that a run keeps at hand, to spare it the shared cache.
const RECENT: usize = 8;

/// A run's regular expressions, and its latest match.
#[derive(Default)]
pub struct Matcher {
    recent: Vec<Arc<Pattern>>,
    last: Option<LastMatch>,
}

struct LastMatch {
    /// Its place in `recent`.
    pattern: usize,
    subject: Value,
    /// Found only when `match()` asks.
    groups: Option<Vec<Range<usize>>>,
}

impl Matcher {
    pub fn footprint(&self) -> usize {
        self.last.as_ref().map_or(0, |last| last.subject.footprint())
    }

    fn find(&mut self, source: &[u8], fuel: &mut Fuel) -> Result<usize, Fault> {
        fuel.spend(source.len() / 8)?;
        if let Some(known) = self.recent.iter().position(|pattern| pattern.source() == source) {
            return Ok(known);
        }
        let pattern = pattern::cached(source, fuel)?;
        if self.recent.len() < RECENT {
            self.recent.push(pattern);
            return Ok(self.recent.len() - 1);
        }
        let in_use = self.last.as_ref().map_or(0, |last| last.pattern);
        let victim = (in_use + fastrand::usize(1..RECENT)) % RECENT;
        self.recent[victim] = pattern;
        Ok(victim)
    }

    pub fn pattern(&mut self, source: &[u8], fuel: &mut Fuel) -> Result<Arc<Pattern>, Fault> {
        self.find(source, fuel).map(|index| self.recent[index].clone())
    }

    /// The subject of the latest match, and where group `number` lies in it; group 0 is all of it.
    pub fn group(&mut self, number: usize, fuel: &mut Fuel) -> Result<Option<(Value, Range<usize>)>, Fault> {
        let Some(last) = &mut self.last else { return Ok(None) };
        let subject = last.subject.bytes(None);
        if number == 0 {
            return Ok(Some((last.subject.clone(), 0..subject.len())));
        }
        if last.groups.is_none() {
            last.groups = Some(self.recent[last.pattern].groups(&subject, fuel)?);
        }
        Ok(last.groups.iter().flatten().nth(number).map(|range| (last.subject.clone(), range.clone())))
    }
}

#[inline(never)]
pub fn test(state: &mut State, kind: MatchKind, left: &Value, right: &Value) -> Result<bool, Fault> {
    let (subject, other) = (left.bytes(state.precision), right.bytes(state.precision));
    let fuel = &mut state.fuel;
    Ok(match kind {
        MatchKind::BeginsWith => fuel.spend(other.len() / 8).map(|()| subject.starts_with(&other))?,
        MatchKind::EndsWith => fuel.spend(other.len() / 8).map(|()| subject.ends_with(&other))?,
        MatchKind::Contains => {
            fuel.spend(subject.len() / 8 + other.len())?;
            memchr::memmem::find(&subject, &other).is_some()
        }
        MatchKind::Wildcard => {
            fuel.spend(wildcard::cost(&subject, &other)).map(|()| wildcard::matches(&subject, &other))?
        }
        MatchKind::Keyword => fuel.spend(4 * (subject.len() + other.len())).map(|()| is_keyword(&subject, &other))?,
        MatchKind::Regex => {
            let pattern = state.matcher.find(&other, fuel)?;
            let found = state.matcher.recent[pattern].is_match(&subject, fuel)?;
            if state.code.reads_groups {
                let subject = if left.as_text().is_some() { left.clone() } else { Value::from(&*subject) };
                state.matcher.last = found.then_some(LastMatch { pattern, subject, groups: None });
            }
            found
        }
    })
}

/// Whether `typed` is one of a list such as `q-uit,ex-it`, where a dash marks the shortest abbreviation.
fn is_keyword(typed: &[u8], list: &[u8]) -> bool {
    let typed = encoding::mend(typed).to_lowercase();
    encoding::mend(list).to_lowercase().split(',').any(|word| {
        let (required, optional) = word.trim().split_once('-').unwrap_or((word.trim(), ""));
        typed.strip_prefix(required).is_some_and(|rest| optional.starts_with(rest))
    })
}
