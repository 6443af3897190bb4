//! The parsed program. Blocks stay a flat list and chains of operators a vector, so only brackets cost recursion.

use hashbrown::HashMap;

use crate::mscript::source::Span;
use crate::text::encoding::Legacy;

#[derive(Default)]
pub struct Tree {
    /// The statements before the first `define`.
    pub start: Vec<Statement>,
    pub functions: Vec<Function>,
    pub variables: Names,
    /// Whether `@escape` makes templates escape HTML by default.
    pub escapes: bool,
    /// Whether `@braces` lets a backslash keep a `{name}` as it is.
    pub quotes_braces: bool,
    /// What the program names as its charset.
    pub charset: Legacy,
}

/// A variable's number, which is also its slot in the VM.
pub type Variable = u32;

/// Numbers names in order of first use.
#[derive(Clone, Default)]
pub struct Names {
    numbers: HashMap<Vec<u8>, u32>,
    names: Vec<Box<str>>,
}

impl Names {
    pub fn number(&mut self, name: &str) -> u32 {
        *self.numbers.entry_ref(name.as_bytes()).or_insert_with(|| {
            self.names.push(name.into());
            self.names.len() as u32 - 1
        })
    }

    pub fn find(&self, name: &[u8]) -> Option<u32> {
        self.numbers.get(name).copied()
    }

    pub fn name(&self, number: u32) -> &str {
        &self.names[number as usize]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.iter().map(|name| &**name)
    }
}

pub struct Function {
    pub name: String,
    pub span: Span,
    pub parameters: Vec<Variable>,
    /// If so, that has been reported, and there may be more parameters.
    pub has_bad_heading: bool,
    pub body: Vec<Statement>,
}

pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

pub enum StatementKind {
    Expression(Expression),
    If(Expression),
    Elif(Expression),
    Else,
    EndIf,
    While(Expression),
    EndWhile,
    Loop,
    Until(Expression),
    Break,
    /// Our addition: it does nothing in a program that has a variable of this name.
    Continue {
        in_loop: bool,
    },
    Return(Option<Expression>),
    /// One line of an `@echo` block, with its line end.
    Echo(Vec<u8>),
}

pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
    /// Whether evaluating it might change a variable.
    pub writes: bool,
}

pub enum ExpressionKind {
    Number(f64),
    Text(Box<[u8]>),
    Variable(Variable),
    Assign(Variable, Box<Expression>),
    Call(Box<Call>),
    Exit,
    Not(Box<Expression>),
    /// Unary minus or plus, as the factor -1 or 1.
    Signed(f64, Box<Expression>),
    /// Operators of one precedence, applied left to right.
    Chain(Box<Expression>, Vec<Link>),
}

pub struct Call {
    pub name: String,
    pub name_span: Span,
    pub arguments: Vec<Expression>,
}

pub struct Link {
    pub operator: Operator,
    pub span: Span,
    pub operand: Expression,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Match(MatchKind),
    Add,
    Subtract,
    Multiply,
    Divide,
    DivideWhole,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchKind {
    BeginsWith,
    EndsWith,
    Contains,
    Wildcard,
    Keyword,
    Regex,
}

/// Loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Unary,
}

impl Level {
    pub fn tighter(self) -> Self {
        match self {
            Self::Or => Self::And,
            Self::And => Self::Comparison,
            Self::Comparison => Self::Sum,
            Self::Sum => Self::Product,
            Self::Product | Self::Unary => Self::Unary,
        }
    }
}

impl Operator {
    pub fn level(self) -> Level {
        match self {
            Self::Or => Level::Or,
            Self::And => Level::And,
            Self::Add | Self::Subtract => Level::Sum,
            Self::Multiply | Self::Divide | Self::DivideWhole | Self::Remainder => Level::Product,
            _ => Level::Comparison,
        }
    }
}

impl Expression {
    pub fn as_text(&self) -> Option<&[u8]> {
        match &self.kind {
            ExpressionKind::Text(text) => Some(text),
            _ => None,
        }
    }
}
