//! Where one file names, defines and calls things. All ranges are of bytes.

mod mpsl;
mod mscript;

use std::ops::Range;

use super::Kind;
use crate::language::Language;
use crate::mpsl::Mpsl;
use crate::mscript::MScript;

#[derive(Default)]
pub struct Outline {
    pub mentions: Vec<Mention>,
    pub functions: Vec<Function>,
    /// In the order of their opening brackets.
    pub calls: Vec<Call>,
    /// The names of the files that it brings in.
    pub includes: Vec<Range<usize>>,
    /// What is not code, as the offsets at which a cursor is inside it.
    pub prose: Vec<(Prose, Range<usize>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prose {
    Comment,
    Text,
    Template,
}

pub struct Mention {
    pub name: Range<usize>,
    pub kind: Kind,
    /// Whether it is given a value here.
    pub sets: bool,
}

pub struct Function {
    pub name: Range<usize>,
    pub whole: Range<usize>,
    pub parameters: Vec<Range<usize>>,
    /// The comment just above it, with its marks.
    pub comment: Range<usize>,
}

pub struct Call {
    pub name: Range<usize>,
    /// Between the brackets. With no closing one, it runs to the end of the statement.
    pub inside: Range<usize>,
    pub commas: Vec<usize>,
    /// Whether its first argument stands before it, as in MPSL's `x->f( y )`.
    pub is_chained: bool,
}

impl Outline {
    pub fn of(language: &str, text: &str) -> Self {
        match language {
            _ if language == MScript.name() => mscript::outline(text),
            _ if language == Mpsl.name() => mpsl::outline(text),
            _ => Self::default(),
        }
    }

    fn mention(&mut self, name: Range<usize>, kind: Kind) {
        self.mentions.push(Mention { name, kind, sets: false });
    }

    /// For the `=` after a name.
    fn mark_as_set(&mut self) {
        self.mentions.last_mut().into_iter().for_each(|mention| mention.sets = true);
    }

    /// For the `(` after a name. Gives the call's index.
    fn begin_call(&mut self, bracket_end: usize, is_chained: bool) -> Option<usize> {
        let mention = self.mentions.last_mut()?;
        mention.kind = Kind::Function;
        let (name, inside) = (mention.name.clone(), bracket_end..bracket_end);
        self.calls.push(Call { name, inside, commas: Vec::new(), is_chained });
        Some(self.calls.len() - 1)
    }

    fn end_calls(&mut self, calls: impl IntoIterator<Item = Option<usize>>, end: usize) {
        calls.into_iter().flatten().for_each(|call| self.calls[call].inside.end = end);
    }
}
