//! The operators that test one string against another.

use super::State;
use crate::limits::{Fuel, Halt};
use crate::mscript::pattern::{Meter, Searcher};
use crate::mscript::syntax::MatchKind;
use crate::mscript::value::{Text, Value};
use crate::text::encoding::Legacy;
use crate::text::strays::{self, Search};
use crate::text::wildcard;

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
    /// Prepares to look for `wanted` in `text`, and pays for any copies that this takes.
    #[inline]
    pub fn look_for<'t>(&mut self, slots: &[Value], text: &'t [u8], wanted: &'t [u8]) -> Result<Search<'t>, Halt> {
        Search::new(text, wanted, self.run.charset(), |bytes| {
            self.fuel.spend(bytes).and_then(|()| self.reserve(slots, bytes))
        })
    }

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
    Ok(match kind {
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
        MatchKind::Keyword => {
            state.fuel.spend(4 * (subject.len() + other.len()))?;
            is_keyword(&subject, &other, state.run.charset())
        }
        _ if right.as_text().is_none_or(Text::is_all_ascii) => test_bytes(&mut state.fuel, kind, &subject, &other)?,
        _ => test_characters(state, slots, kind, &subject, &other)?,
    })
}

#[inline]
fn test_bytes(fuel: &mut Fuel, kind: MatchKind, subject: &[u8], other: &[u8]) -> Result<bool, Halt> {
    match kind {
        MatchKind::BeginsWith => fuel.spend(other.len() / 8).map(|()| subject.starts_with(other)),
        MatchKind::EndsWith => fuel.spend(other.len() / 8).map(|()| subject.ends_with(other)),
        MatchKind::Contains => {
            fuel.spend(subject.len() / 8 + other.len()).map(|()| memchr::memmem::find(subject, other).is_some())
        }
        _ => wildcard::matches_paying(subject, other, &mut |work| fuel.progress(work)),
    }
}

/// For when a stray byte on one side may stand for a character on the other.
#[inline(never)]
fn test_characters(
    state: &mut State,
    slots: &[Value],
    kind: MatchKind,
    subject: &[u8],
    other: &[u8],
) -> Result<bool, Halt> {
    state.fuel.spend(other.len() / 2)?;
    if test_bytes(&mut state.fuel, kind, subject, other)? {
        if !strays::are_in(other) {
            return Ok(true);
        }
        // In binary data, any bytes match. In text, a part of a character does not.
        if state.fuel.spend(subject.len() / 2).map(|()| strays::are_in(subject))? {
            return Ok(true);
        }
    }
    // No character takes more than four bytes.
    let reach = subject.len().min(4 * other.len() + 4);
    let subject = match kind {
        MatchKind::BeginsWith => &subject[..reach],
        MatchKind::EndsWith => &subject[subject.len() - reach..],
        _ => subject,
    };
    state.fuel.spend(subject.len() / 4)?;
    let search = state.look_for(slots, subject, other)?;
    let is_respelt = search.text.len() + search.wanted.len() > subject.len() + other.len();
    Ok(is_respelt && test_bytes(&mut state.fuel, kind, &search.text, &search.wanted)?)
}

/// Whether `typed` is one of a list such as `q-uit,ex-it`, where a dash marks the shortest abbreviation.
fn is_keyword(typed: &[u8], list: &[u8], charset: Legacy) -> bool {
    let typed = charset.mend(typed).to_lowercase();
    charset.mend(list).to_lowercase().split(',').any(|word| {
        let (required, optional) = word.trim().split_once('-').unwrap_or((word.trim(), ""));
        typed.strip_prefix(required).is_some_and(|rest| optional.starts_with(rest))
    })
}
