//! The grammar of expressions. Its precedence is not C's; `docs/mpsl.md` has the table.

use super::lexer::{Class, text_value};
use super::parser::{Nesting, Parsed, Parser};
use super::tree::{Assignment, Call, Expression, Kind, Operator, Path};

/// Levels of precedence; a higher one binds tighter.
const LOGIC: u8 = 0;
const COMPARISON: u8 = 1;
const MOST_ARGUMENTS: usize = 4_000;

fn binary_operator(spelling: &str) -> Option<(Operator, u8)> {
    Some(match spelling {
        "&&" => (Operator::And, LOGIC),
        "||" => (Operator::Or, LOGIC),
        "~" => (Operator::Join, COMPARISON),
        "eq" => (Operator::Same, COMPARISON),
        "ne" => (Operator::NotSame, COMPARISON),
        "==" => (Operator::Equal, COMPARISON),
        "!=" => (Operator::NotEqual, COMPARISON),
        "<" => (Operator::Less, COMPARISON),
        "<=" => (Operator::AtMost, COMPARISON),
        ">" => (Operator::Greater, COMPARISON),
        ">=" => (Operator::AtLeast, COMPARISON),
        "&" => (Operator::BitAnd, 2),
        "|" => (Operator::BitOr, 3),
        "^" => (Operator::BitXor, 3),
        "<<" => (Operator::ShiftLeft, 4),
        ">>" => (Operator::ShiftRight, 4),
        "+" => (Operator::Add, 5),
        "-" => (Operator::Subtract, 5),
        "*" => (Operator::Multiply, 6),
        "/" => (Operator::Divide, 6),
        "%" => (Operator::Remainder, 6),
        "**" => (Operator::Power, 6),
        _ => return None,
    })
}

/// The operator inside `+=` and its like.
fn updating_operator(spelling: &str) -> Option<Operator> {
    let (operator, level) = binary_operator(spelling.strip_suffix('=')?)?;
    (level > COMPARISON || matches!(operator, Operator::Join | Operator::Or)).then_some(operator)
}

impl<'s> Parser<'s> {
    pub(super) fn expression(&mut self) -> Parsed<Expression<'s>> {
        self.operations(LOGIC)
    }

    pub(super) fn expression_before(&mut self, closer: &str) -> Parsed<Expression<'s>> {
        let expression = self.expression()?;
        self.expect(closer)?;
        Ok(expression)
    }

    /// An expression with no operator looser than `loosest`.
    fn operations(&mut self, loosest: u8) -> Parsed<Expression<'s>> {
        self.nested(Nesting::Expression, |parser| {
            let mut expression = parser.pipe()?;
            expression = parser.links(expression, loosest.max(COMPARISON))?;
            if loosest == LOGIC { parser.links(expression, LOGIC) } else { Ok(expression) }
        })
    }

    fn links(&mut self, first: Expression<'s>, loosest: u8) -> Parsed<Expression<'s>> {
        let mut links = Vec::new();
        while let Some((operator, level)) = binary_operator(self.spelling()).filter(|(_, level)| *level >= loosest) {
            self.take();
            links.push((operator, self.operations(level + 1)?));
        }
        if links.is_empty() {
            return Ok(first);
        }
        let (span, first) = (self.since(first.span), Box::new(first));
        Ok(Expression::new(if loosest == LOGIC { Kind::Logic(first, links) } else { Kind::Chain(first, links) }, span))
    }

    fn pipe(&mut self) -> Parsed<Expression<'s>> {
        let first = self.operand()?;
        let mut calls = Vec::new();
        while self.accept("->") {
            calls.push(self.path().and_then(|callee| self.call(callee))?);
        }
        let span = self.since(first.span);
        Ok(if calls.is_empty() { first } else { Expression::new(Kind::Pipe(Box::new(first), calls), span) })
    }

    fn operand(&mut self) -> Parsed<Expression<'s>> {
        let start = self.span();
        let kind = match self.ahead(0) {
            (Class::Number, _) => Kind::Literal(self.take().into()),
            (Class::Text, _) => Kind::Literal(text_value(self.take())),
            _ if self.is_name_ahead(0) => self.use_of_path()?,
            (_, "(" | "[" | "{" | "-" | "!" | "&" | "++" | "--" | "sub" | "NULL") => self.prefixed()?,
            _ => return Err(self.expected("a value")),
        };
        Ok(Expression::new(kind, self.since(start)))
    }

    fn prefixed(&mut self) -> Parsed<Kind<'s>> {
        match self.take() {
            "(" => self.expression_before(")").map(|inner| inner.kind),
            "[" => self.array(),
            "{" => self.list_until("}", Self::pair).map(Kind::Hash),
            "-" => self.nested(Nesting::Expression, Self::operand).map(Box::new).map(Kind::Negate),
            "!" => self.operations(COMPARISON).map(Box::new).map(Kind::Not),
            "&" => self.path().and_then(|callee| self.call(callee)).map(Box::new).map(Kind::Spawn),
            "sub" => self.anonymous_sub(),
            "NULL" => Ok(Kind::Null),
            step => self.path().map(|target| stepped(target, step, false)),
        }
    }

    fn array(&mut self) -> Parsed<Kind<'s>> {
        let mut items = if self.spelling() == "]" { Vec::new() } else { self.list(Self::expression)? };
        if items.len() == 1 && self.accept("..") {
            return Ok(Kind::Range(Box::new([items.remove(0), self.expression_before("]")?])));
        }
        self.expect("]")?;
        Ok(Kind::Array(items))
    }

    fn pair(&mut self) -> Parsed<[Expression<'s>; 2]> {
        let key = if self.ahead(0).0 == Class::Word && self.ahead(1).1 == ":" {
            let key = self.word_as_key()?;
            self.take();
            key
        } else {
            self.expression_before("=>")?
        };
        Ok([key, self.expression()?])
    }

    fn word_as_key(&mut self) -> Parsed<Expression<'s>> {
        let span = self.span();
        match self.ahead(0) {
            (Class::Word, _) => Ok(Expression::new(Kind::Literal(self.take().into()), span)),
            _ => Err(self.expected("a name")),
        }
    }

    pub(super) fn path(&mut self) -> Parsed<Path<'s>> {
        let start = self.span();
        let (name, mut keys) = (self.name()?, Vec::new());
        loop {
            if self.accept(".") {
                keys.push(self.word_as_key()?);
            } else if self.accept("[") {
                keys.push(self.expression_before("]")?);
            } else {
                return Ok(Path { name, keys, span: self.since(start) });
            }
        }
    }

    fn call(&mut self, callee: Path<'s>) -> Parsed<Call<'s>> {
        self.expect("(")?;
        let arguments = self.list_until(")", Self::expression)?;
        if arguments.len() > MOST_ARGUMENTS {
            return Err(self.flaw(&format!("a call may have {MOST_ARGUMENTS} arguments")));
        }
        Ok(Call { callee, arguments })
    }

    /// An assignment is found here, as an operand, which is why `1 + a = 2` assigns to `a`.
    fn use_of_path(&mut self) -> Parsed<Kind<'s>> {
        let target = self.path()?;
        let operator = updating_operator(self.spelling());
        match self.spelling() {
            "(" => return self.call(target).map(Box::new).map(Kind::Call),
            "++" | "--" => return Ok(stepped(target, self.take(), true)),
            other if other != "=" && operator.is_none() => return Ok(Kind::Read(target)),
            _ => self.take(),
        };
        let takes_all = matches!(operator, None | Some(Operator::Join | Operator::Or));
        let mut value = self.operations(if takes_all { LOGIC } else { COMPARISON })?;
        if let Kind::Sub(sub) = &mut value.kind {
            sub.name = target.span;
        }
        Ok(Kind::Assign(Box::new(Assignment { target, operator, value, gives_old_value: false })))
    }
}

fn stepped<'s>(target: Path<'s>, step: &str, gives_old_value: bool) -> Kind<'s> {
    let operator = Some(if step == "++" { Operator::Add } else { Operator::Subtract });
    let value = Expression::new(Kind::Literal("1".into()), target.span);
    Kind::Assign(Box::new(Assignment { target, operator, value, gives_old_value }))
}
