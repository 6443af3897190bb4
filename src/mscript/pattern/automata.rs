//! Searches that may be long. They go a byte at a time through the `regex` crate's own automata, so that they can be
//! stopped, and their working memory is the run's, so that it can be counted.

use std::ops::Range;

use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind};

use super::Meter;
use super::paths::Paths;
use crate::limits::{Fuel, Halt};

const LARGEST: usize = 2 << 20;
/// The room for the states that a search has worked out, in each direction.
const STATE_BYTES: usize = 256 * 1024;
/// The bytes between two notes in [`DeadEnds`].
const STRIDE: usize = 64;

pub enum Unbuildable {
    TooLarge,
    Invalid,
}

pub struct Automata {
    nfa: NFA,
    /// The first finds where a match ends, and the second goes back to its start. Without them, [`Paths`] does both.
    dfas: Option<[DFA; 2]>,
    prefilter: Option<Prefilter>,
    /// A bound on the work for one byte.
    step_cost: usize,
}

/// Working memory, which must only ever be used with the automata that made it.
pub struct Scratch {
    caches: Option<[Cache; 2]>,
    paths: Paths,
}

/// The state that a search was in at every [`STRIDE`]th byte. After the end of its match it found no better one, so a
/// later search that comes to the same place in the same state can stop. Without this, `a.*z|a` on a text of `a`s
/// would read to the end again for each match.
#[derive(Default)]
pub struct DeadEnds {
    states: Vec<Option<LazyStateID>>,
    /// States are numbered anew whenever the cache is cleared.
    clear_count: usize,
}

enum Stop {
    Halt(Halt),
    /// The DFA cannot decide: `\b` has met a letter outside ASCII.
    Undecided,
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt)
    }
}

impl DeadEnds {
    pub fn footprint_for(text: &[u8]) -> usize {
        text.len() / STRIDE * size_of::<Option<LazyStateID>>()
    }

    pub fn new(text: &[u8]) -> Self {
        Self { states: vec![None; text.len() / STRIDE + 1], clear_count: 0 }
    }

    /// Notes the state, and says whether it was known.
    fn revisit(&mut self, at: usize, state: LazyStateID, cache: &Cache) -> bool {
        if std::mem::replace(&mut self.clear_count, cache.clear_count()) != cache.clear_count() {
            // The pattern has too many states for the notes to help.
            self.states.clear();
        }
        self.states.get_mut(at / STRIDE).is_some_and(|noted| noted.replace(state) == Some(state))
    }
}

impl Scratch {
    pub fn footprint(&self) -> usize {
        // The cache counts what it uses, and its tables grow by doubling.
        size_of::<Self>()
            + 2 * self.caches.iter().flatten().map(Cache::memory_usage).sum::<usize>()
            + self.paths.footprint()
    }
}

impl Automata {
    pub fn new(pattern: &str, is_unicode: bool, size: usize) -> Result<Self, Unbuildable> {
        let settings = syntax::Config::new().unicode(is_unicode).utf8(false).dot_matches_new_line(true);
        let tree = syntax::parse_with(pattern, &settings).map_err(|_| Unbuildable::Invalid)?;
        let build = |settings: thompson::Config| {
            NFA::compiler().configure(settings.utf8(false).nfa_size_limit(Some(LARGEST))).build_from_hir(&tree).ok()
        };
        let nfa = build(NFA::config()).ok_or(Unbuildable::TooLarge)?;
        let prefilter = Prefilter::from_hir_prefix(MatchKind::LeftmostFirst, &tree)
            .filter(|prefilter| prefilter.is_fast() && !nfa.is_always_start_anchored());
        let dfa = |nfa: NFA, kind: MatchKind, marks_starts: bool| {
            let settings =
                DFA::config().match_kind(kind).unicode_word_boundary(true).specialize_start_states(marks_starts);
            DFA::builder()
                .configure(settings.cache_capacity(STATE_BYTES).skip_cache_capacity_check(true))
                .build_from_nfa(nfa)
                .ok()
        };
        let forward = dfa(nfa.clone(), MatchKind::LeftmostFirst, prefilter.is_some());
        let backward = build(NFA::config().reverse(true).which_captures(WhichCaptures::None));
        let dfas = forward.zip(backward.and_then(|nfa| dfa(nfa, MatchKind::All, false))).map(Into::into);
        Ok(Self { step_cost: 8 * size.clamp(1, nfa.states().len()), nfa, dfas, prefilter })
    }

    pub fn footprint(&self) -> usize {
        let backward = self.dfas.as_ref().map_or(0, |[_, backward]| backward.get_nfa().memory_usage());
        8 * 1024
            + (self.nfa.memory_usage() + backward) / 4 * 5
            + self.prefilter.as_ref().map_or(0, Prefilter::memory_usage)
    }

    pub fn scratch(&self) -> Scratch {
        Scratch {
            caches: self.dfas.as_ref().map(|dfas| dfas.each_ref().map(DFA::create_cache)),
            paths: Paths::default(),
        }
    }

    /// With the whole match.
    pub fn group_count(&self) -> usize {
        self.nfa.group_info().all_group_len()
    }

    pub fn is_match(&self, text: &[u8], scratch: &mut Scratch, meter: &mut Meter) -> Result<bool, Halt> {
        if let (Some([forward, _]), Some([cache, _])) = (&self.dfas, &mut scratch.caches) {
            match self.find_end(forward, cache, Input::new(text).earliest(true), &mut DeadEnds::default(), meter.fuel) {
                Ok(end) => return Ok(end.is_some()),
                Err(Stop::Halt(halt)) => return Err(halt),
                Err(Stop::Undecided) => {}
            }
        }
        scratch.paths.search(&self.nfa, &Input::new(text).earliest(true), &mut [], meter)
    }

    /// Finds the first match at `from` or later, and fills `groups`, which starts with the whole match.
    pub fn find(
        &self,
        text: &[u8],
        from: usize,
        groups: &mut [Option<Range<usize>>],
        scratch: &mut Scratch,
        dead_ends: &mut DeadEnds,
        meter: &mut Meter,
    ) -> Result<bool, Halt> {
        let input = Input::new(text).range(from..);
        let input = match self.find_span(&input, scratch, dead_ends, meter.fuel) {
            Ok(None) => return Ok(false),
            Ok(Some(span)) if groups.len() == 1 => {
                groups[0] = Some(span);
                return Ok(true);
            }
            Ok(Some(span)) => input.range(span).anchored(Anchored::Yes),
            Err(Stop::Halt(halt)) => return Err(halt),
            Err(Stop::Undecided) => {
                // The search that left the notes did not get to the end.
                dead_ends.states.clear();
                input
            }
        };
        scratch.paths.search(&self.nfa, &input, groups, meter)
    }

    fn find_span(
        &self,
        input: &Input,
        scratch: &mut Scratch,
        dead_ends: &mut DeadEnds,
        fuel: &mut Fuel,
    ) -> Result<Option<Range<usize>>, Stop> {
        let (Some([forward, backward]), Some([ahead, behind])) = (&self.dfas, &mut scratch.caches) else {
            return Err(Stop::Undecided);
        };
        let Some(end) = self.find_end(forward, ahead, input.clone(), dead_ends, fuel)? else { return Ok(None) };
        let (text, input) = (input.haystack(), input.clone().range(input.start()..end).anchored(Anchored::Yes));
        let mut state = backward.start_state_reverse(behind, &input).map_err(|_| Stop::Undecided)?;
        let mut start = None;
        // A match shows one byte late, so that `^` and `\b` can see that byte.
        for at in (input.start()..=end).rev() {
            fuel.progress(self.step_cost)?;
            state = step(backward, behind, state, at.checked_sub(1).map(|before| text[before]))?;
            if state.is_match() {
                start = Some(at);
            } else if state.is_dead() {
                break;
            }
        }
        start.map(|start| Some(start..end)).ok_or(Stop::Undecided)
    }

    fn find_end(
        &self,
        dfa: &DFA,
        cache: &mut Cache,
        input: Input,
        dead_ends: &mut DeadEnds,
        fuel: &mut Fuel,
    ) -> Result<Option<usize>, Stop> {
        let (text, mut at, mut end) = (input.haystack(), input.start(), None);
        let start_at = |at: usize, cache: &mut Cache| {
            dfa.start_state_forward(cache, &input.clone().range(at..)).map_err(|_| Stop::Undecided)
        };
        let mut state = start_at(at, cache)?;
        while at <= text.len() {
            if let Some(prefilter) = self.prefilter.as_ref().filter(|_| state.is_start() && end.is_none()) {
                let Some(candidate) = prefilter.find(text, (at..text.len()).into()) else { break };
                if candidate.start > at {
                    (at, state) = (candidate.start, start_at(candidate.start, cache)?);
                }
            }
            if at % STRIDE == 0 && at > input.start() && dead_ends.revisit(at, state, cache) {
                break;
            }
            // Most bytes lead from one known, unremarkable state to another. The rest go through `step`.
            let (before, last) = (at, (at | (STRIDE - 1)).min(text.len()));
            while at < last && !state.is_tagged() {
                let next = dfa.next_state_untagged(cache, state, text[at]);
                if next.is_tagged() {
                    break;
                }
                (state, at) = (next, at + 1);
            }
            fuel.progress(at - before + self.step_cost)?;
            state = step(dfa, cache, state, text.get(at).copied())?;
            if state.is_match() {
                end = Some(at);
            }
            if state.is_dead() || end.is_some() && input.get_earliest() {
                break;
            }
            at += 1;
        }
        Ok(end)
    }
}

/// `None` is the edge of the text.
#[inline]
fn step(dfa: &DFA, cache: &mut Cache, state: LazyStateID, byte: Option<u8>) -> Result<LazyStateID, Stop> {
    let next = match byte {
        Some(byte) => dfa.next_state(cache, state, byte),
        None => dfa.next_eoi_state(cache, state),
    };
    next.ok().filter(|next| !next.is_quit()).ok_or(Stop::Undecided)
}
