//! From source text to a tree.

mod expressions;
mod lexer;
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

pub fn parse<'s>(
    source: &'s str,
    limits: &Limits,
    pay: &mut dyn FnMut() -> bool,
) -> Result<Vec<tree::Statement<'s>>, Flaw> {
    parser::Parser::new(lexer::tokens(source, pay)?, source, limits).program()
}
