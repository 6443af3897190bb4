//! Parses the expressions of one line, by precedence climbing.

use std::ops::Range;

use super::lexer::{self, KEYWORDS, Token};
use super::reader::Line;
use super::{Call, Expression, ExpressionKind, Level, Link, Names, Operator, hints};
use crate::diagnostic::Diagnostic;
use crate::mscript::builtins;
use crate::mscript::source::Span;

pub type Parsed<T> = Result<T, Box<(Span, Diagnostic)>>;

pub struct Parser<'a> {
    line: &'a Line<'a>,
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    pub variables: &'a mut Names,
    nesting: usize,
    nesting_limit: usize,
}

impl<'a> Parser<'a> {
    pub fn new(line: &'a Line<'a>, variables: &'a mut Names, nesting_limit: usize) -> Self {
        Self { tokens: lexer::tokens(&line.text), line, next: 0, variables, nesting: 0, nesting_limit }
    }

    pub fn tokens(&self) -> &[(Token<'a>, Range<usize>)] {
        &self.tokens
    }

    pub fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].0
    }

    pub fn peek_second(&self) -> &Token<'a> {
        self.tokens.get(self.next + 1).map_or(&Token::End, |(token, _)| token)
    }

    pub fn span(&self) -> Span {
        self.line.span(self.tokens[self.next].1.clone())
    }

    /// Moves past the next token, and returns its span.
    pub fn advance(&mut self) -> Span {
        let span = self.span();
        self.next = (self.next + 1).min(self.tokens.len() - 1);
        span
    }

    pub fn accept(&mut self, token: &Token) -> Option<Span> {
        (self.peek() == token).then(|| self.advance())
    }

    pub fn expect(&mut self, token: &Token, wanted: &str) -> Parsed<Span> {
        self.accept(token).ok_or_else(|| self.unexpected(wanted))
    }

    /// The message never quotes a string, since it may be a password and visitors see the message.
    pub fn unexpected(&self, wanted: &str) -> Box<(Span, Diagnostic)> {
        let (token, range) = &self.tokens[self.next];
        let (before, from_here) = self.line.text.split_at(range.start);
        let message = match token {
            Token::Unclosed => "this string has no closing `\"`".into(),
            Token::End => format!("expected {wanted}, but the line ends"),
            Token::Text(_) => format!("expected {wanted}, but found a string"),
            _ => format!(
                "expected {wanted}, but found `{}`",
                crate::text::escape::excerpt(&from_here.as_bytes()[..range.len()])
            ),
        };
        Box::new((self.span(), Diagnostic::error(message).maybe_hint(hints::explain(before, token, from_here))))
    }

    pub fn name(&mut self, wanted: &str) -> Parsed<(&'a str, Span)> {
        match *self.peek() {
            Token::Word(name) if !KEYWORDS.contains(&name) => Ok((name, self.advance())),
            _ => Err(self.unexpected(wanted)),
        }
    }

    pub fn expression(&mut self) -> Parsed<Expression> {
        self.chain(Level::Or)
    }

    fn operator(&self) -> Option<Operator> {
        match self.peek() {
            Token::Operator(operator) => Some(*operator),
            _ => None,
        }
    }

    fn chain(&mut self, loosest: Level) -> Parsed<Expression> {
        let mut left = self.operand()?;
        while let Some(level) = self.operator().map(Operator::level).filter(|level| *level >= loosest) {
            let (mut span, mut writes) = (left.span, left.writes);
            let mut links = Vec::new();
            while let Some(operator) = self.operator().filter(|operator| operator.level() == level) {
                let link = Link { operator, span: self.advance(), operand: self.chain(level.tighter())? };
                (span, writes) = (span.to(link.operand.span), writes || link.operand.writes);
                links.push(link);
            }
            left = Expression { kind: ExpressionKind::Chain(Box::new(left), links), span, writes };
        }
        Ok(left)
    }

    fn nested(&mut self, loosest: Level) -> Parsed<Expression> {
        if self.nesting == self.nesting_limit {
            let message = format!("the expression is nested more than {} deep", self.nesting_limit);
            let hint = "keep parts of it in variables; the setting is `limits.expression_nesting`";
            return Err(Box::new((self.span(), Diagnostic::error(message).hint(hint))));
        }
        self.nesting += 1;
        let inner = self.chain(loosest);
        self.nesting -= 1;
        inner
    }

    fn operand(&mut self) -> Parsed<Expression> {
        let start = self.span();
        let leaf = |kind: ExpressionKind| Expression { kind, span: start, writes: false };
        let operand = match &mut self.tokens[self.next].0 {
            Token::Number(value) => leaf(ExpressionKind::Number(*value)),
            Token::Text(text) => leaf(ExpressionKind::Text(std::mem::take(text).into())),
            Token::Word("exit") => return self.exit(),
            Token::Word(_) => return self.named(),
            Token::Not => return self.prefixed(Level::Comparison, ExpressionKind::Not),
            Token::Operator(Operator::Subtract) => return self.prefixed(Level::Unary, |inner| signed(-1.0, inner)),
            Token::Operator(Operator::Add) => return self.prefixed(Level::Unary, |inner| signed(1.0, inner)),
            Token::Open => {
                self.advance();
                let inner = self.nested(Level::Or)?;
                return Ok(Expression { span: start.to(self.expect(&Token::Close, "`)`")?), ..inner });
            }
            _ => return Err(self.unexpected("a value")),
        };
        self.advance();
        Ok(operand)
    }

    fn prefixed(&mut self, loosest: Level, wrap: impl FnOnce(Box<Expression>) -> ExpressionKind) -> Parsed<Expression> {
        let start = self.advance();
        let inner = self.nested(loosest)?;
        Ok(Expression { span: start.to(inner.span), writes: inner.writes, kind: wrap(Box::new(inner)) })
    }

    fn exit(&mut self) -> Parsed<Expression> {
        let mut span = self.advance();
        if self.accept(&Token::Open).is_some() {
            // A status, as C programmers write by habit, means nothing here.
            if matches!(self.peek(), Token::Number(_)) {
                self.advance();
            }
            span = span.to(self.expect(&Token::Close, "`)`")?);
        }
        Ok(Expression { kind: ExpressionKind::Exit, span, writes: false })
    }

    fn named(&mut self) -> Parsed<Expression> {
        let (name, span) = self.name("a value")?;
        if self.accept(&Token::Open).is_some() {
            return self.call(name, span);
        }
        let variable = self.variables.number(name);
        if self.accept(&Token::Assign).is_none() {
            return Ok(Expression { kind: ExpressionKind::Variable(variable), span, writes: false });
        }
        let value = self.nested(Level::Or)?;
        Ok(Expression {
            span: span.to(value.span),
            kind: ExpressionKind::Assign(variable, Box::new(value)),
            writes: true,
        })
    }

    fn call(&mut self, name: &str, name_span: Span) -> Parsed<Expression> {
        let mut arguments = Vec::new();
        if self.peek() != &Token::Close {
            arguments.push(self.nested(Level::Or)?);
            while self.accept(&Token::Comma).is_some() {
                arguments.push(self.nested(Level::Or)?);
            }
        }
        let span = name_span.to(self.expect(&Token::Close, "`,` or `)`")?);
        // An addition may turn out to be the script's own function.
        let harmless = builtins::find(name.as_bytes()).is_some_and(|known| !known.is_addition && !known.sets_variables);
        let writes = !harmless || arguments.iter().any(|argument| argument.writes);
        let call = Call { name: name.to_owned(), name_span, arguments };
        Ok(Expression { kind: ExpressionKind::Call(Box::new(call)), span, writes })
    }
}

fn signed(factor: f64, inner: Box<Expression>) -> ExpressionKind {
    match inner.kind {
        ExpressionKind::Number(value) => ExpressionKind::Number(factor * value),
        _ => ExpressionKind::Signed(factor, inner),
    }
}
