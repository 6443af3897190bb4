//! POSIX extended regular expressions. They take the leftmost and then the longest match, and may refer back to a
//! group; the `regex` crate does neither.

mod backtrack;
mod parse;
mod search;
mod set;

pub use search::Searcher;
use set::Set;

use crate::limits::Halt;

/// Pays for a search as it goes, or stops it.
pub trait Spend: FnMut(usize) -> Result<(), Halt> {}

impl<F: FnMut(usize) -> Result<(), Halt>> Spend for F {}

#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub ignore_case: bool,
    pub multiline: bool,
    pub global: bool,
    pub last: bool,
}

/// Jumps are relative, so that a piece of a program can be copied for a counted repeat.
#[derive(Clone, Copy)]
enum Step {
    Character(char),
    Any,
    InSet(u32),
    Assert(Anchor),
    /// Goes on both with the next step and with another.
    Fork(i32),
    Jump(i32),
    /// Notes the position in a slot: two for each of nine groups, then one for each loop.
    Save(u32),
    /// Goes back to the start of a loop, unless the position is still the one in the slot.
    Repeat {
        slot: u32,
        back: i32,
    },
    SameAsGroup(u32),
    Accept,
}

#[derive(Clone, Copy)]
enum Anchor {
    Start,
    End,
    TextStart,
    TextEnd,
    WordStart,
    WordEnd,
    WordEdge,
    NoWordEdge,
}

pub struct Regex {
    pub flags: Flags,
    steps: Vec<Step>,
    sets: Vec<Set>,
    slots: usize,
    refers_back: bool,
    /// The bytes that a match can start with; `None` if it can be empty.
    first_bytes: Option<[bool; 256]>,
}

impl Regex {
    pub fn compiling_cost(source: &str) -> usize {
        source.len().min(parse::MOST_STEPS) * 64 + if source.contains('{') { parse::MOST_STEPS } else { 0 }
    }

    /// Reads `/pattern/flags`, where the first character is the delimiter.
    pub fn delimited(source: &str) -> Option<Self> {
        let delimiter = source.chars().next()?;
        let (pattern, letters) = source[delimiter.len_utf8()..].rsplit_once(delimiter)?;
        let has = |letter| letters.contains(letter);
        Self::new(pattern, Flags { ignore_case: has('i'), multiline: has('m'), global: has('g'), last: has('l') })
    }

    pub fn new(pattern: &str, flags: Flags) -> Option<Self> {
        let mut regex = parse::parse(pattern, flags)?;
        regex.first_bytes = regex.find_first_bytes();
        Some(regex)
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.steps.capacity() * size_of::<Step>()
            + self.sets.iter().map(Set::footprint).sum::<usize>()
    }

    fn find_first_bytes(&self) -> Option<[bool; 256]> {
        let mut bytes = std::array::from_fn(|byte| byte >= 0xC0);
        let (mut seen, mut unvisited) = (vec![false; self.steps.len()], vec![0_usize]);
        while let Some(at) = unvisited.pop() {
            if std::mem::replace(&mut seen[at], true) {
                continue;
            }
            match self.steps[at] {
                Step::Accept | Step::SameAsGroup(_) => return None,
                Step::Assert(_) | Step::Save(_) => unvisited.push(at + 1),
                Step::Jump(by) => unvisited.push(offset(at, by)),
                Step::Fork(by) | Step::Repeat { back: by, .. } => unvisited.extend([at + 1, offset(at, by)]),
                step => (0..0x80).for_each(|byte| bytes[usize::from(byte)] |= self.takes(step, char::from(byte))),
            }
        }
        Some(bytes)
    }

    #[inline]
    fn takes(&self, step: Step, character: char) -> bool {
        match step {
            Step::Character(wanted) => self.is_same(wanted, character),
            Step::Any => character != '\n' || !self.flags.multiline,
            Step::InSet(set) => self.sets[set as usize].contains(character),
            _ => false,
        }
    }

    #[inline]
    fn is_same(&self, one: char, other: char) -> bool {
        one == other || (self.flags.ignore_case && set::lower(one) == set::lower(other))
    }

    fn holds(&self, anchor: Anchor, text: &str, at: usize) -> bool {
        let (before, after) = (text[..at].chars().next_back(), text[at..].chars().next());
        let is_line_edge = |beside: Option<char>| beside.is_none_or(|beside| self.flags.multiline && beside == '\n');
        let words = || (before.is_some_and(set::is_word), after.is_some_and(set::is_word));
        match anchor {
            Anchor::Start => is_line_edge(before),
            Anchor::End => is_line_edge(after),
            Anchor::TextStart => before.is_none(),
            Anchor::TextEnd => after.is_none(),
            Anchor::WordStart => words() == (false, true),
            Anchor::WordEnd => words() == (true, false),
            Anchor::WordEdge => words().0 != words().1,
            Anchor::NoWordEdge => words().0 == words().1,
        }
    }
}

fn offset(at: usize, by: i32) -> usize {
    at.wrapping_add_signed(by as isize)
}
