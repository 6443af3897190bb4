//! From source text to a tree.

mod expressions;
pub mod lexer;
mod parser;
pub mod source;
mod statements;
pub mod tree;

use std::ops::Range;

use crate::config::Limits;
use crate::diagnostic::Diagnostic;
use crate::language::place_in;

/// A range of bytes in the source.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }
}

/// Why the source cannot be compiled.
pub struct Flaw {
    span: Span,
    cause: Box<str>,
}

impl Flaw {
    pub fn new(span: Span, cause: impl Into<Box<str>>) -> Self {
        Self { span, cause: cause.into() }
    }

    pub fn diagnostic(&self, file: &str, source: &str) -> Diagnostic {
        let message = format!("{}: {}", self.summary(file, source), self.cause);
        Diagnostic::error(message).at(place_in(file, source, self.span.range()))
    }

    /// What a program finds in `ERROR`.
    pub fn summary(&self, file: &str, source: &str) -> String {
        format!("syntax error in {file}, line {}", place_in(file, source, self.span.range()).line)
    }
}

/// The flaws that parsing has gone on after.
pub struct Flaws {
    found: Vec<Flaw>,
    room: usize,
}

impl Flaws {
    /// Gives the flaw back if parsing must stop at it.
    fn add(&mut self, flaw: Flaw) -> Result<(), Flaw> {
        if self.found.len() == self.room {
            return Err(flaw);
        }
        self.found.push(flaw);
        Ok(())
    }
}

/// Stops at the first flaw.
pub fn parse<'s>(
    source: &'s str,
    limits: &Limits,
    pay: &mut dyn FnMut() -> bool,
) -> Result<Vec<tree::Statement<'s>>, Flaw> {
    let mut flaws = Flaws { found: Vec::new(), room: 0 };
    parser::Parser::new(lexer::tokens(source, pay, &mut flaws)?, source, limits, flaws).program()
}

/// The flaws in the syntax, in order and at most one for each line.
pub fn all_flaws(source: &str, limits: &Limits, pay: &mut dyn FnMut() -> bool) -> Vec<Flaw> {
    const MOST_FLAWS: usize = 50;
    let mut flaws = Flaws { found: Vec::new(), room: MOST_FLAWS - 1 };
    let mut found = match lexer::tokens(source, pay, &mut flaws) {
        Ok(tokens) => {
            // A string or a comment that never ends has taken the rest, so of course the source ends too soon.
            let cut_at =
                flaws.found.last().map(|last| last.span.start).filter(|start| {
                    ["\"", "'", "/*"].iter().any(|opener| source[*start as usize..].starts_with(opener))
                });
            let (end, lexical) = (tokens.last().map_or(0, |end| end.span.start), flaws.found.len());
            let mut parser = parser::Parser::new(tokens, source, limits, flaws);
            let last = parser.program().err();
            let mut found = parser.flaws.found;
            let grammatical = found.split_off(lexical).into_iter().chain(last);
            found.extend(grammatical.filter(|flaw| cut_at.is_none() || flaw.span.start != end));
            found
        }
        Err(last) => flaws.found.into_iter().chain([last]).collect(),
    };
    // The lexer's come first, and are the cause of any other on their line.
    let mut lines = std::collections::HashSet::new();
    found.retain(|flaw| lines.insert(memchr::memrchr(b'\n', &source.as_bytes()[..flaw.span.start as usize])));
    found.sort_by_key(|flaw| flaw.span.start);
    found
}
