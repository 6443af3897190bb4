//! The operators that test one string against another.

use super::State;
use crate::limits::Halt;
use crate::mscript::pattern::{Meter, Searcher};
use crate::mscript::syntax::MatchKind;
use crate::mscript::value::Value;
use crate::text::{encoding, wildcard};

/// Patterns that a run keeps at hand, to spare it the shared cache.
const RECENT: usize = 8;

/// A run's regular expressions, and its latest match.
#[derive(Default)]
pub struct Matcher {
    recent: Vec<Searcher>,
    /// The place in `recent` of the pattern that last matched, and the subject.
    last: Option<(usize, Value)>,
}

impl Matcher {
    pub fn footprint(&self) -> usize {
        self.last.as_ref().map_or(0, |(_, subject)| subject.footprint())
            + self.recent.iter().map(Searcher::footprint).sum::<usize>()
    }

    /// The pattern's place in `recent`, and the memory that has been paid for there.
    fn find(&mut self, source: &[u8], meter: &mut Meter) -> Result<(usize, usize), Halt> {
        meter.fuel.spend(source.len() / 8)?;
        if let Some(known) = self.recent.iter().position(|pattern| pattern.source() == source) {
            return Ok((known, self.recent[known].footprint()));
        }
        let pattern = Searcher::new(source, meter)?;
        if self.recent.len() < RECENT {
            self.recent.push(pattern);
            return Ok((self.recent.len() - 1, 0));
        }
        let in_use = self.last.as_ref().map_or(0, |(pattern, _)| *pattern);
        let victim = (in_use + fastrand::usize(1..RECENT)) % RECENT;
        self.recent[victim] = pattern;
        Ok((victim, 0))
    }

    /// What group `number` of the latest match holds; group 0 is the whole subject.
    pub fn group(&self, number: usize) -> &[u8] {
        let Some((pattern, Value::Text(subject))) = &self.last else { return b"" };
        let Some(index) = number.checked_sub(1) else { return subject };
        self.recent[*pattern].ranges.get(index).map_or(b"", |range| &subject[range.clone()])
    }
}

impl State<'_> {
    /// Searches with the pattern `source`, and charges the working memory that the search leaves behind.
    #[inline]
    pub fn search<T>(
        &mut self,
        slots: &[Value],
        source: &[u8],
        search: impl FnOnce(&mut Searcher, &mut Meter) -> Result<T, Halt>,
    ) -> Result<(usize, T), Halt> {
        let meter = &mut Meter { fuel: &mut self.fuel, budget: &self.run.budget };
        let (index, paid) = self.matcher.find(source, meter)?;
        let found = search(&mut self.matcher.recent[index], meter);
        match self.matcher.recent[index].footprint().saturating_sub(paid) {
            0 => {}
            grown => self.charge(slots, grown)?,
        }
        Ok((index, found?))
    }
}

#[inline(never)]
pub fn test(state: &mut State, slots: &[Value], kind: MatchKind, left: &Value, right: &Value) -> Result<bool, Halt> {
    let (subject, other) = (left.bytes(state.precision), right.bytes(state.precision));
    let fuel = &mut state.fuel;
    Ok(match kind {
        MatchKind::BeginsWith => fuel.spend(other.len() / 8).map(|()| subject.starts_with(&other))?,
        MatchKind::EndsWith => fuel.spend(other.len() / 8).map(|()| subject.ends_with(&other))?,
        MatchKind::Contains => {
            fuel.spend(subject.len() / 8 + other.len())?;
            memchr::memmem::find(&subject, &other).is_some()
        }
        MatchKind::Wildcard => wildcard::matches_paying(&subject, &other, &mut |work| fuel.progress(work))?,
        MatchKind::Keyword => fuel.spend(4 * (subject.len() + other.len())).map(|()| is_keyword(&subject, &other))?,
        MatchKind::Regex if !state.code.reads_groups => {
            state.search(slots, &other, |searcher, meter| searcher.is_match(&subject, meter))?.1
        }
        MatchKind::Regex => {
            let (index, found) =
                state.search(slots, &other, |searcher, meter| searcher.find_groups(&subject, meter))?;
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
