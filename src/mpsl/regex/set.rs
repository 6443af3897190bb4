//! A bracket expression, such as `[^a-z[:digit:]]`.

use super::Flags;

type Class = fn(char) -> bool;

/// More than this would make testing one character slow.
const MOST_MEMBERS: usize = 4_096;

const CLASSES: [(&str, Class); 12] = [
    ("alnum", char::is_alphanumeric),
    ("alpha", char::is_alphabetic),
    ("blank", |character| matches!(character, ' ' | '\t')),
    ("cntrl", char::is_control),
    ("digit", |character| character.is_ascii_digit()),
    ("graph", is_visible),
    ("lower", char::is_lowercase),
    ("print", |character| !character.is_control()),
    ("punct", |character| is_visible(character) && !character.is_alphanumeric()),
    ("space", char::is_whitespace),
    ("upper", char::is_uppercase),
    ("xdigit", |character| character.is_ascii_hexdigit()),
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

    /// Reads what follows a `[`. A backslash is an ordinary member.
    pub fn parse(rest: &mut &str, flags: Flags) -> Option<Self> {
        let mut set = Self { negated: accept(rest, "^"), ignore_case: flags.ignore_case, ..Self::default() };
        let mut is_first = true;
        while std::mem::take(&mut is_first) || !accept(rest, "]") {
            if accept(rest, "[:") {
                set.classes.push(CLASSES.iter().find(|(name, _)| accept(rest, name))?.1);
                accept(rest, ":]").then_some(())?;
            } else {
                let low = member(rest)?;
                let high = if !rest.starts_with("-]") && accept(rest, "-") { member(rest)? } else { low };
                set.ranges.push(Some((low, high)).filter(|_| low <= high)?);
            }
            (set.ranges.len() <= MOST_MEMBERS && set.classes.len() <= CLASSES.len()).then_some(())?;
        }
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

pub fn accept(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

pub fn next(rest: &mut &str) -> Option<char> {
    rest.chars().next().inspect(|character| *rest = &rest[character.len_utf8()..])
}

/// A character, which may be written `[.x.]` or `[=x=]`.
fn member(rest: &mut &str) -> Option<char> {
    match [("[.", ".]"), ("[=", "=]")].into_iter().find(|(opener, _)| accept(rest, opener)) {
        Some((_, closer)) => next(rest).filter(|_| accept(rest, closer)),
        None => next(rest),
    }
}
