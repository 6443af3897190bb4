//! A bracket expression, such as `[^a-z[:digit:]]`.

use super::Flags;
use crate::text::posix::{self, Member};

type Class = fn(char) -> bool;

/// More than this would make testing one character slow.
const MOST_MEMBERS: usize = 4_096;

/// In the order of [`posix::CLASSES`].
const CLASSES: [Class; posix::CLASSES.len()] = [
    char::is_alphanumeric,
    char::is_alphabetic,
    |character| matches!(character, ' ' | '\t'),
    char::is_control,
    |character| character.is_ascii_digit(),
    is_visible,
    char::is_lowercase,
    |character| !character.is_control(),
    |character| is_visible(character) && !character.is_alphanumeric(),
    char::is_whitespace,
    char::is_uppercase,
    |character| character.is_ascii_hexdigit(),
];

fn is_visible(character: char) -> bool {
    !character.is_control() && !character.is_whitespace()
}

pub fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

#[inline]
pub fn lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

#[derive(Default)]
pub struct Set {
    /// In order, and apart from each other.
    ranges: Vec<(char, char)>,
    classes: Vec<Class>,
    negated: bool,
    ignore_case: bool,
    /// The answer for each ASCII character.
    ascii: u128,
}

impl Set {
    pub fn of_class(class: Class, negated: bool) -> Self {
        Self { classes: vec![class], negated, ..Self::default() }.finished()
    }

    /// `None` if it has too many members.
    pub fn of_bracket(negated: bool, members: &[Member], flags: Flags) -> Option<Self> {
        let mut set = Self { negated, ignore_case: flags.ignore_case, ..Self::default() };
        for member in members {
            match *member {
                Member::Class(class) => set.classes.push(CLASSES[class]),
                Member::Range(low, high) => set.ranges.push((low, high)),
                Member::Shorthand(_) => return None,
            }
        }
        (set.ranges.len() <= MOST_MEMBERS && set.classes.len() <= CLASSES.len()).then_some(())?;
        set.ranges.extend((set.negated && flags.multiline).then_some(('\n', '\n')));
        Some(set.finished())
    }

    fn finished(mut self) -> Self {
        self.ranges.sort_unstable();
        self.ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            kept.1 = if overlaps { kept.1.max(next.1) } else { kept.1 };
            overlaps
        });
        self.ascii = (0..0x80).filter(|byte| self.decide(char::from(*byte))).map(|byte| 1 << byte).sum();
        self
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + 8 * (self.ranges.capacity() + self.classes.capacity())
    }

    #[inline]
    pub fn contains(&self, character: char) -> bool {
        if character.is_ascii() { self.ascii >> u32::from(character) & 1 == 1 } else { self.decide(character) }
    }

    fn decide(&self, character: char) -> bool {
        let lists = |character: char| {
            let range = self.ranges.get(self.ranges.partition_point(|(_, high)| *high < character));
            range.is_some_and(|(low, _)| *low <= character) || self.classes.iter().any(|class| class(character))
        };
        let in_other_case = || lists(lower(character)) || character.to_uppercase().take(1).any(lists);
        (lists(character) || (self.ignore_case && in_other_case())) != self.negated
    }
}
