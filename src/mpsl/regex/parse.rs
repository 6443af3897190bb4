//! From a pattern to its steps. `None` means that the pattern is invalid or too large.

use std::iter::Peekable;

use super::set::{Set, is_word};
use super::{Anchor, Flags, Regex, Step};
use crate::text::posix::{Dialect, Token, Tokens};

pub const MOST_STEPS: usize = 50_000;
const DEEPEST_GROUP: usize = 100;
/// Only these can be referred back to.
const NUMBERED_GROUPS: u32 = 9;

struct Parser<'a> {
    tokens: Peekable<Tokens<'a>>,
    regex: Regex,
    groups: u32,
    /// Steps made so far, counting each copy.
    made: usize,
}

pub fn parse(pattern: &str, flags: Flags) -> Option<Regex> {
    let slots = 2 * NUMBERED_GROUPS as usize;
    let regex = Regex { flags, steps: Vec::new(), sets: Vec::new(), slots, refers_back: false, first_bytes: None };
    let tokens = Tokens::new(Some(pattern).filter(|_| pattern.len() <= MOST_STEPS)?, Dialect::Gnu).peekable();
    let mut parser = Parser { tokens, regex, groups: 0, made: 0 };
    let mut steps = parser.alternatives(0)?;
    steps.push(Step::Accept);
    Some(Regex { steps, ..parser.regex })
}

impl Parser<'_> {
    fn accept(&mut self, token: Token) -> bool {
        self.tokens.next_if_eq(&Ok(token)).is_some()
    }

    fn count(&mut self, steps: usize) -> Option<()> {
        self.made = self.made.checked_add(steps).filter(|made| *made <= MOST_STEPS)?;
        Some(())
    }

    fn alternatives(&mut self, depth: usize) -> Option<Vec<Step>> {
        let (mut steps, mut exits) = (Vec::new(), Vec::new());
        loop {
            let branch = self.sequence(depth)?;
            let has_more = self.accept(Token::Or);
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
        let goes_on = |token: &Result<Token, _>| *token != Ok(Token::Or) && (depth == 0 || *token != Ok(Token::Close));
        while let Some(token) = self.tokens.next_if(goes_on) {
            let mut piece = self.atom(token.ok()?, depth)?;
            while let Some(&Ok(Token::Repeat { least, most, .. })) = self.tokens.peek() {
                self.tokens.next();
                piece = self.repeated(&piece, least.into(), most.map(usize::from))?;
            }
            steps.extend(piece);
        }
        Some(steps)
    }

    fn atom(&mut self, token: Token, depth: usize) -> Option<Vec<Step>> {
        self.count(1)?;
        let step = match token {
            Token::Open => return self.group(depth),
            Token::Repeat { .. } | Token::Or => return None,
            Token::Any => Step::Any,
            Token::Start => Step::Assert(Anchor::Start),
            Token::End => Step::Assert(Anchor::End),
            Token::Bracket { negated, members } => {
                self.in_set(Set::of_bracket(negated, &members, self.regex.flags)?)?
            }
            Token::Escape(character) => self.escape(character)?,
            Token::Close => Step::Character(')'),
            Token::Literal(character) => Step::Character(character),
        };
        Some(vec![step])
    }

    fn group(&mut self, depth: usize) -> Option<Vec<Step>> {
        let index = Some(self.groups).filter(|_| depth < DEEPEST_GROUP)?;
        self.groups += 1;
        let inside = self.alternatives(depth + 1).filter(|_| self.accept(Token::Close))?;
        let (start, end) = (Step::Save(2 * index), Step::Save(2 * index + 1));
        Some(if index < NUMBERED_GROUPS { [&[start], &inside[..], &[end]].concat() } else { inside })
    }

    fn in_set(&mut self, set: Set) -> Option<Step> {
        self.count(8)?;
        self.regex.sets.push(set);
        Some(Step::InSet(self.regex.sets.len() as u32 - 1))
    }

    fn escape(&mut self, character: char) -> Option<Step> {
        Some(match character {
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
