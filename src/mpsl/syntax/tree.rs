//! The syntax tree. Runs of operators are lists, not nested nodes, so its depth is bounded by the nesting limits.

use std::borrow::Cow;

use super::Span;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Join,
    Same,
    NotSame,
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
}

impl Operator {
    pub fn is_comparison(self) -> bool {
        use Operator::{AtLeast, AtMost, Equal, Greater, Less, NotEqual, NotSame, Same};
        matches!(self, Same | NotSame | Equal | NotEqual | Less | AtMost | Greater | AtLeast)
    }
}

pub struct Expression<'s> {
    pub kind: Kind<'s>,
    pub span: Span,
    /// Whether evaluating it may change a variable.
    pub has_effects: bool,
}

pub type Link<'s> = (Operator, Expression<'s>);

pub enum Kind<'s> {
    Null,
    /// A string or a number, which differ in nothing.
    Literal(Cow<'s, str>),
    Array(Vec<Expression<'s>>),
    Range(Box<[Expression<'s>; 2]>),
    Hash(Vec<[Expression<'s>; 2]>),
    Sub(Box<Sub<'s>>),
    Read(Path<'s>),
    Call(Box<Call<'s>>),
    Spawn(Box<Call<'s>>),
    /// `first->f()->g()`.
    Pipe(Box<Expression<'s>>, Vec<Call<'s>>),
    Negate(Box<Expression<'s>>),
    Not(Box<Expression<'s>>),
    /// Operators applied from left to right, other than `&&` and `||`.
    Chain(Box<Expression<'s>>, Vec<Link<'s>>),
    Logic(Box<Expression<'s>>, Vec<Link<'s>>),
    Assign(Box<Assignment<'s>>),
}

impl<'s> Expression<'s> {
    pub fn new(kind: Kind<'s>, span: Span) -> Self {
        let any = |all: &[Self]| all.iter().any(|one| one.has_effects);
        let has_effects = match &kind {
            Kind::Null | Kind::Literal(_) | Kind::Sub(_) => false,
            Kind::Array(items) => any(items),
            Kind::Range(ends) => any(&**ends),
            Kind::Hash(pairs) => any(pairs.as_flattened()),
            Kind::Read(path) => any(&path.keys),
            Kind::Negate(inner) | Kind::Not(inner) => inner.has_effects,
            Kind::Chain(first, links) | Kind::Logic(first, links) => {
                first.has_effects || links.iter().any(|(_, operand)| operand.has_effects)
            }
            Kind::Call(_) | Kind::Spawn(_) | Kind::Pipe(..) | Kind::Assign(_) => true,
        };
        Self { kind, span, has_effects }
    }
}

/// A name and its subscripts; `a.b` is `a['b']`.
pub struct Path<'s> {
    pub name: &'s str,
    pub keys: Vec<Expression<'s>>,
    pub span: Span,
}

pub struct Call<'s> {
    pub callee: Path<'s>,
    pub arguments: Vec<Expression<'s>>,
}

pub struct Assignment<'s> {
    pub target: Path<'s>,
    /// The `+` of `+=` or `++`.
    pub operator: Option<Operator>,
    pub value: Expression<'s>,
    /// As `a++` does.
    pub gives_old_value: bool,
}

pub struct Sub<'s> {
    /// What it is assigned to where it is written, if anything.
    pub name: Span,
    pub is_anonymous: bool,
    pub parameters: Vec<&'s str>,
    pub body: Vec<Statement<'s>>,
}

pub enum Statement<'s> {
    Empty,
    Expression(Expression<'s>),
    Local(Vec<&'s str>, Option<Box<Expression<'s>>>),
    Global(Vec<&'s str>, Option<Box<Expression<'s>>>),
    Block(Vec<Statement<'s>>),
    /// The arms of `if … else if …`, and the last `else`.
    If(Vec<(Expression<'s>, Statement<'s>)>, Option<Box<Statement<'s>>>),
    Loop(Box<Loop<'s>>),
    Each(Box<Each<'s>>),
    Break,
    Return(Option<Expression<'s>>),
}

/// A `while` or a `for`.
pub struct Loop<'s> {
    pub start: Option<Expression<'s>>,
    pub condition: Option<Expression<'s>>,
    pub step: Option<Expression<'s>>,
    pub body: Statement<'s>,
    pub span: Span,
}

pub struct Each<'s> {
    pub variable: &'s str,
    pub list: Expression<'s>,
    pub body: Statement<'s>,
}
