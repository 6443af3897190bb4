//! The operators that test one string against another.

use std::sync::Arc;

use super::State;
use crate::limits::{Fuel, Halt};
use crate::mscript::pattern::{self, Groups, Pattern};
use crate::mscript::syntax::MatchKind;
use crate::mscript::value::Value;
use crate::text::{encoding, wildcard};

/// Patterns that a run keeps at hand, to spare it the shared cache.
const RECENT: usize = 8;

/// A run's regular expressions, and its latest match.
#[derive(Default)]
pub struct Matcher {
    recent: Vec<(Arc<Pattern>, Groups)>,
    /// The place in `recent` of the pattern that last matched, and the subject.
    last: Option<(usize, Value)>,
}

impl Matcher {
    pub fn footprint(&self) -> usize {
        self.last.as_ref().map_or(0, |(_, subject)| subject.footprint())
    }

    fn find(&mut self, source: &[u8], fuel: &mut Fuel) -> Result<usize, Halt> {
        fuel.spend(source.len() / 8)?;
        if let Some(known) = self.recent.iter().position(|(pattern, _)| pattern.source() == source) {
            return Ok(known);
        }
        let pattern = (pattern::cached(source, fuel)?, Groups::default());
        if self.recent.len() < RECENT {
            self.recent.push(pattern);
            return Ok(self.recent.len() - 1);
        }
        let in_use = self.last.as_ref().map_or(0, |(pattern, _)| *pattern);
        let victim = (in_use + fastrand::usize(1..RECENT)) % RECENT;
        self.recent[victim] = pattern;
        Ok(victim)
    }

    pub fn pattern(&mut self, source: &[u8], fuel: &mut Fuel) -> Result<Arc<Pattern>, Halt> {
        self.find(source, fuel).map(|index| self.recent[index].0.clone())
    }

    /// What group `number` of the latest match holds; group 0 is the whole subject.
    pub fn group(&self, number: usize) -> &[u8] {
        let Some((pattern, Value::Text(subject))) = &self.last else { return b"" };
        let Some(index) = number.checked_sub(1) else { return subject };
        self.recent[*pattern].1.ranges.get(index).map_or(b"", |range| &subject[range.clone()])
    }
}

#[inline(never)]
pub fn test(state: &mut State, kind: MatchKind, left: &Value, right: &Value) -> Result<bool, Halt> {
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
            let index = state.matcher.find(&other, fuel)?;
            let (pattern, groups) = &mut state.matcher.recent[index];
            if !state.code.reads_groups {
                return pattern.is_match(&subject, fuel);
            }
            let found = pattern.find_groups(&subject, groups, fuel)?;
            state.matcher.last =
                found.then(|| (index, if left.as_text().is_some() { left.clone() } else { Value::from(&*subject) }));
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
