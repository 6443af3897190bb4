//! Follows every path through a pattern at once, in order of preference. It is slower than a DFA, but it knows where
//! the groups lie, and can decide anything.

use std::ops::Range;

use regex_automata::Input;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::StateID;

use super::Meter;
use crate::limits::{Claim, Halt};

/// The place of a group that has not been reached.
const NOWHERE: usize = usize::MAX;
/// Places that are kept from one search to the next.
const KEPT: usize = 1_024;

/// The paths that wait for the next byte, and for each of them the two places of each group.
#[derive(Default)]
struct Front {
    states: Vec<StateID>,
    places: Vec<usize>,
}

enum Chore {
    Visit(StateID),
    Restore { slot: usize, place: usize },
}

#[derive(Default)]
pub struct Paths {
    front: Front,
    behind: Front,
    /// For each state, the latest round in which a path reached it.
    reached: Vec<u64>,
    round: u64,
    chores: Vec<Chore>,
    /// Of the path that is being followed.
    places: Vec<usize>,
    /// For the fronts' places, once there are many.
    claim: Option<Claim>,
}

impl Paths {
    pub fn footprint(&self) -> usize {
        let places = self.front.places.capacity() + self.behind.places.capacity() + self.places.capacity();
        let states = self.front.states.capacity() + self.behind.states.capacity();
        8 * (self.reached.capacity() + places) + 4 * states + self.chores.capacity() * size_of::<Chore>()
    }

    pub fn search(
        &mut self,
        nfa: &NFA,
        input: &Input,
        groups: &mut [Option<Range<usize>>],
        meter: &mut Meter,
    ) -> Result<bool, Halt> {
        self.reached.resize(nfa.states().len(), 0);
        self.places.resize(2 * groups.len(), NOWHERE);
        let found = self.follow(nfa, input, groups, meter);
        for front in [&mut self.front, &mut self.behind] {
            front.states.clear();
            front.places.clear();
            front.places.shrink_to(KEPT);
        }
        self.chores.clear();
        self.claim = None;
        found
    }

    fn follow(
        &mut self,
        nfa: &NFA,
        input: &Input,
        groups: &mut [Option<Range<usize>>],
        meter: &mut Meter,
    ) -> Result<bool, Halt> {
        let (text, width, mut found) = (input.haystack(), self.places.len(), false);
        self.round += 1;
        for at in input.start()..=input.end() {
            if !found && (at == input.start() || !input.get_anchored().is_anchored()) {
                self.places.fill(NOWHERE);
                self.spread(nfa, nfa.start_anchored(), text, at, meter)?;
            } else if self.front.states.is_empty() {
                break;
            }
            self.round += 1;
            std::mem::swap(&mut self.front, &mut self.behind);
            self.front.states.clear();
            self.front.places.clear();
            for path in 0..self.behind.states.len() {
                let places = &self.behind.places[path * width..][..width];
                let next = match nfa.state(self.behind.states[path]) {
                    State::Match { .. } if input.get_earliest() => return Ok(true),
                    State::Match { .. } => {
                        for (group, pair) in groups.iter_mut().zip(places.chunks(2)) {
                            *group = (!pair.contains(&NOWHERE)).then(|| pair[0]..pair[1]);
                        }
                        found = true;
                        // The paths after this one are less preferred.
                        break;
                    }
                    _ if at == input.end() => None,
                    State::ByteRange { trans } => trans.matches_byte(text[at]).then_some(trans.next),
                    State::Sparse(transitions) => transitions.matches_byte(text[at]),
                    State::Dense(transitions) => transitions.matches_byte(text[at]),
                    _ => None,
                };
                if let Some(next) = next {
                    self.places.copy_from_slice(places);
                    self.spread(nfa, next, text, at + 1, meter)?;
                }
            }
        }
        Ok(found)
    }

    /// Follows a path through every state that takes no byte. A preferred path has the first claim on a state.
    fn spread(&mut self, nfa: &NFA, from: StateID, text: &[u8], at: usize, meter: &mut Meter) -> Result<(), Halt> {
        self.chores.push(Chore::Visit(from));
        while let Some(chore) = self.chores.pop() {
            meter.fuel.progress(8 + self.places.len() / 2)?;
            let id = match chore {
                Chore::Visit(id) if std::mem::replace(&mut self.reached[id], self.round) != self.round => id,
                Chore::Visit(_) => continue,
                Chore::Restore { slot, place } => {
                    self.places[slot] = place;
                    continue;
                }
            };
            match nfa.state(id) {
                State::Look { look, next } => {
                    self.chores.extend(nfa.look_matcher().matches(*look, text, at).then_some(Chore::Visit(*next)))
                }
                State::Union { alternates } => self.chores.extend(alternates.iter().rev().copied().map(Chore::Visit)),
                State::BinaryUnion { alt1, alt2 } => self.chores.extend([*alt2, *alt1].map(Chore::Visit)),
                State::Capture { next, slot, .. } => {
                    if let Some(place) = self.places.get_mut(slot.as_usize()) {
                        self.chores.push(Chore::Restore { slot: slot.as_usize(), place: std::mem::replace(place, at) });
                    }
                    self.chores.push(Chore::Visit(*next));
                }
                State::Fail => {}
                _ => self.park(id, meter)?,
            }
        }
        Ok(())
    }

    fn park(&mut self, id: StateID, meter: &mut Meter) -> Result<(), Halt> {
        // Paths times groups has no useful bound, so the room is paid for as it is taken.
        let needed = (self.front.places.len() + self.places.len()).next_power_of_two();
        if needed > self.front.places.capacity().max(KEPT) {
            self.claim = None;
            self.claim = meter.claim(2 * needed.max(self.behind.places.capacity()) * size_of::<usize>())?;
            self.front.places.reserve_exact(needed - self.front.places.len());
        }
        self.front.states.push(id);
        self.front.places.extend_from_slice(&self.places);
        Ok(())
    }
}
