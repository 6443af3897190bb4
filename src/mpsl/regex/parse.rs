//! From a pattern to its steps. `None` means that the pattern is invalid or too large.

use super::set::{Set, accept, is_word, next};
use super::{Anchor, Flags, Regex, Step};

pub const MOST_STEPS: usize = 50_000;
const DEEPEST_GROUP: usize = 100;
/// Only these can be referred back to.
const NUMBERED_GROUPS: u32 = 9;

struct Parser<'a> {
    rest: &'a str,
    regex: Regex,
    groups: u32,
    /// Steps made so far, counting each copy.
    made: usize,
}

pub fn parse(pattern: &str, flags: Flags) -> Option<Regex> {
    let slots = 2 * NUMBERED_GROUPS as usize;
    let regex = Regex { flags, steps: Vec::new(), sets: Vec::new(), slots, refers_back: false, first_bytes: None };
    let mut parser = Parser { rest: Some(pattern).filter(|_| pattern.len() <= MOST_STEPS)?, regex, groups: 0, made: 0 };
    let mut steps = parser.alternatives(0)?;
    steps.push(Step::Accept);
    Some(Regex { steps, ..parser.regex })
}

impl Parser<'_> {
    fn count(&mut self, steps: usize) -> Option<()> {
        self.made = self.made.checked_add(steps).filter(|made| *made <= MOST_STEPS)?;
        Some(())
    }

    fn alternatives(&mut self, depth: usize) -> Option<Vec<Step>> {
        let (mut steps, mut exits) = (Vec::new(), Vec::new());
        loop {
            let branch = self.sequence(depth)?;
            let has_more = accept(&mut self.rest, "|");
            steps.extend(has_more.then_some(Step::Fork(branch.len() as i32 + 2)));
            steps.extend(branch);
            if !has_more {
                break;
            }
            self.count(2)?;
            exits.push(steps.len());
            steps.push(Step::Jump(0));
        }
        for exit in exits {
            steps[exit] = Step::Jump((steps.len() - exit) as i32);
        }
        Some(steps)
    }

    fn sequence(&mut self, depth: usize) -> Option<Vec<Step>> {
        let mut steps = Vec::new();
        while !(self.rest.is_empty() || self.rest.starts_with('|') || (depth > 0 && self.rest.starts_with(')'))) {
            let mut piece = self.atom(depth)?;
            while self.rest.starts_with(['*', '+', '?', '{']) {
                let (least, most) = self.bounds()?;
                piece = self.repeated(&piece, least, most)?;
            }
            steps.extend(piece);
        }
        Some(steps)
    }

    fn atom(&mut self, depth: usize) -> Option<Vec<Step>> {
        self.count(1)?;
        let step = match next(&mut self.rest)? {
            '(' => return self.group(depth),
            '*' | '+' | '?' | '{' => return None,
            '.' => Step::Any,
            '^' => Step::Assert(Anchor::Start),
            '$' => Step::Assert(Anchor::End),
            '[' => Set::parse(&mut self.rest, self.regex.flags).and_then(|set| self.in_set(set))?,
            '\\' => self.escape()?,
            character => Step::Character(character),
        };
        Some(vec![step])
    }

    fn group(&mut self, depth: usize) -> Option<Vec<Step>> {
        let index = Some(self.groups).filter(|_| depth < DEEPEST_GROUP)?;
        self.groups += 1;
        let inside = self.alternatives(depth + 1).filter(|_| accept(&mut self.rest, ")"))?;
        let (start, end) = (Step::Save(2 * index), Step::Save(2 * index + 1));
        Some(if index < NUMBERED_GROUPS { [&[start], &inside[..], &[end]].concat() } else { inside })
    }

    fn in_set(&mut self, set: Set) -> Option<Step> {
        self.count(8)?;
        self.regex.sets.push(set);
        Some(Step::InSet(self.regex.sets.len() as u32 - 1))
    }

    fn escape(&mut self) -> Option<Step> {
        Some(match next(&mut self.rest)? {
            letter @ ('w' | 'W') => self.in_set(Set::of_class(is_word, letter == 'W'))?,
            letter @ ('s' | 'S') => self.in_set(Set::of_class(char::is_whitespace, letter == 'S'))?,
            'b' => Step::Assert(Anchor::WordEdge),
            'B' => Step::Assert(Anchor::NoWordEdge),
            '<' => Step::Assert(Anchor::WordStart),
            '>' => Step::Assert(Anchor::WordEnd),
            '`' => Step::Assert(Anchor::TextStart),
            '\'' => Step::Assert(Anchor::TextEnd),
            digit @ '1'..='9' => {
                self.regex.refers_back = true;
                Step::SameAsGroup(digit.to_digit(10).filter(|group| *group <= self.groups)? - 1)
            }
            character => Step::Character(character),
        })
    }

    /// The least and the most times that a repeat allows.
    fn bounds(&mut self) -> Option<(usize, Option<usize>)> {
        match next(&mut self.rest)? {
            '*' => return Some((0, None)),
            '+' => return Some((1, None)),
            '?' => return Some((0, Some(1))),
            _ => {}
        }
        let (inside, after) = self.rest.split_once('}').filter(|(inside, _)| !inside.is_empty())?;
        self.rest = after;
        let (least, most) = inside.split_once(',').unwrap_or((inside, inside));
        let count = |digits: &str| digits.parse::<u16>().ok().map(usize::from);
        let least = if least.is_empty() { 0 } else { count(least)? };
        Some((least, if most.is_empty() { None } else { Some(count(most).filter(|most| *most >= least)?) }))
    }

    fn repeated(&mut self, piece: &[Step], least: usize, most: Option<usize>) -> Option<Vec<Step>> {
        let length = piece.len() as i32;
        self.count((piece.len() + 1) * most.unwrap_or(least).max(1) + 2)?;
        let Some(most) = most else {
            let slot = self.regex.slots as u32;
            self.regex.slots += 1;
            let mut steps = if least == 0 { vec![Step::Fork(length + 3)] } else { piece.repeat(least - 1) };
            steps.extend([&[Step::Save(slot)], piece, &[Step::Repeat { slot, back: -length - 1 }]].concat());
            return Some(steps);
        };
        let mut steps = piece.repeat(least);
        for left in (1..=(most - least) as i32).rev() {
            steps.push(Step::Fork(left * (length + 1)));
            steps.extend_from_slice(piece);
        }
        Some(steps)
    }
}
