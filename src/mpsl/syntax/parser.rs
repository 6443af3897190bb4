//! The parser's place among the tokens, and its guards against deep nesting.

use super::lexer::{Class, Token};
use super::{Flaw, Flaws, Span};
use crate::config::Limits;
use crate::text::escape::excerpt;

const KEYWORDS: [&str; 12] =
    ["if", "else", "while", "for", "foreach", "sub", "local", "break", "return", "eq", "ne", "NULL"];
/// Blocks are parsed by recursion, so this holds whatever `limits.block_nesting` says.
const DEEPEST_BLOCK: usize = 1_000;

pub type Parsed<T> = Result<T, Flaw>;

#[derive(Clone, Copy)]
pub enum Nesting {
    Expression,
    Block,
}

pub struct Parser<'s> {
    tokens: Vec<Token>,
    source: &'s str,
    next: usize,
    /// How much deeper each kind of [`Nesting`] may go.
    room: [usize; 2],
    pub flaws: Flaws,
}

impl<'s> Parser<'s> {
    pub fn new(tokens: Vec<Token>, source: &'s str, limits: &Limits, flaws: Flaws) -> Self {
        let room = [limits.expression_nesting, limits.block_nesting.min(DEEPEST_BLOCK)];
        Self { tokens, source, next: 0, room, flaws }
    }

    pub fn ahead(&self, distance: usize) -> (Class, &'s str) {
        let token = self.tokens[(self.next + distance).min(self.tokens.len() - 1)];
        (token.class, &self.source[token.span.range()])
    }

    pub fn spelling(&self) -> &'s str {
        self.ahead(0).1
    }

    pub fn span(&self) -> Span {
        self.tokens[self.next].span
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.next.saturating_sub(1)].span)
    }

    pub fn take(&mut self) -> &'s str {
        let spelling = self.spelling();
        self.next = (self.next + 1).min(self.tokens.len() - 1);
        spelling
    }

    pub fn accept(&mut self, spelling: &str) -> bool {
        let found = self.spelling() == spelling;
        self.next += usize::from(found);
        found
    }

    pub fn expect(&mut self, spelling: &str) -> Parsed<()> {
        if self.accept(spelling) { Ok(()) } else { Err(self.expected(&format!("`{spelling}`"))) }
    }

    pub fn expected(&self, wanted: &str) -> Flaw {
        self.flaw(&match self.ahead(0) {
            (Class::End, _) => format!("expected {wanted}, but the source ends"),
            (_, found) => format!("expected {wanted}, but found `{}`", excerpt(found.as_bytes())),
        })
    }

    pub fn flaw(&self, cause: &str) -> Flaw {
        Flaw::new(self.span(), cause)
    }

    pub fn is_name_ahead(&self, distance: usize) -> bool {
        matches!(self.ahead(distance), (Class::Word, word) if !KEYWORDS.contains(&word))
    }

    pub fn name(&mut self) -> Parsed<&'s str> {
        if self.is_name_ahead(0) { Ok(self.take()) } else { Err(self.expected("a name")) }
    }

    /// One item or more, with commas between.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items, and then `closer`.
    pub fn list_until<T>(&mut self, closer: &str, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let items = if self.spelling() == closer { Vec::new() } else { self.list(item)? };
        self.expect(closer)?;
        Ok(items)
    }

    /// Parses a statement. After a flaw, if there is room for it, this skips the rest of the statement and gives `None`.
    pub fn recovering<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<Option<T>> {
        let start = self.next;
        let flaw = match parse(self) {
            Ok(parsed) => return Ok(Some(parsed)),
            Err(flaw) if self.ahead(0).0 == Class::End => return Err(flaw),
            Err(flaw) => flaw,
        };
        let lacks_semicolon = flaw.cause.starts_with("expected `;`");
        self.flaws.add(flaw)?;
        if !(lacks_semicolon && self.next > start && self.starts_a_line()) {
            self.skip_statement(start);
        }
        Ok(None)
    }

    fn starts_a_line(&self) -> bool {
        self.source[self.tokens[self.next - 1].span.end as usize..self.span().start as usize].contains('\n')
    }

    /// Goes past the flaw, to the end of the statement that began at token `start`.
    fn skip_statement(&mut self, start: usize) {
        let flawed = std::mem::replace(&mut self.next, start);
        let (mut braces, mut in_for) = (0_usize, 0_usize);
        while self.ahead(0).0 != Class::End {
            let is_past = self.next >= flawed;
            if is_past && braces == 0 && self.spelling() == "}" && self.next > start {
                return;
            }
            let may_end = match self.take() {
                "{" => {
                    (braces, in_for) = (braces + 1, 0);
                    false
                }
                "}" => {
                    braces = braces.saturating_sub(1);
                    // After a hash or an anonymous sub, the expression goes on.
                    ![")", "]", ",", ";"].contains(&self.spelling())
                }
                "for" => {
                    in_for = 2;
                    false
                }
                ";" if in_for > 0 => {
                    in_for -= 1;
                    false
                }
                other => other == ";",
            };
            if may_end && is_past && braces == 0 && self.spelling() != "else" {
                return;
            }
        }
    }

    pub fn nested<T>(&mut self, nesting: Nesting, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.room[nesting as usize] == 0 {
            return Err(self.flaw(match nesting {
                Nesting::Expression => "expressions are nested too deeply (`limits.expression_nesting`)",
                Nesting::Block => "blocks are nested too deeply (`limits.block_nesting`)",
            }));
        }
        self.room[nesting as usize] -= 1;
        let parsed = parse(self);
        self.room[nesting as usize] += 1;
        parsed
    }
}
