//! Compiled code: ops over a window of registers, in which a function's parameters come first.

use std::ops::Range;
use std::sync::Arc;

use super::names::Name;
use super::syntax::Span;
use super::syntax::tree::Operator;
use super::value::Value;

pub type Register = u16;
pub type Address = u32;

/// A conditional jump is taken when its test comes out as `when`.
#[derive(Clone, Copy)]
pub enum Op {
    Load {
        to: Register,
        value: Value,
    },
    LoadText {
        to: Register,
        index: u32,
    },
    LoadSub {
        to: Register,
        function: u32,
    },
    Move {
        to: Register,
        from: Register,
    },
    GetGlobal {
        to: Register,
        name: Name,
    },
    SetGlobal {
        from: Register,
        name: Name,
    },
    /// Looks among the callers' locals before the globals.
    GetDynamic {
        to: Register,
        name: Name,
    },
    SetDynamic {
        from: Register,
        name: Name,
    },
    Index {
        to: Register,
        container: Register,
        key: Register,
    },
    SetIndex {
        container: Register,
        key: Register,
        from: Register,
    },
    /// If `receiver` is a hash with the key `name`, takes its value and jumps.
    Member {
        to: Register,
        receiver: Register,
        name: Name,
        target: Address,
    },

    Add {
        to: Register,
        left: Register,
        right: Register,
    },
    Subtract {
        to: Register,
        left: Register,
        right: Register,
    },
    Multiply {
        to: Register,
        left: Register,
        right: Register,
    },
    Divide {
        to: Register,
        left: Register,
        right: Register,
    },
    Remainder {
        to: Register,
        left: Register,
        right: Register,
    },
    AddNumber {
        to: Register,
        left: Register,
        number: f64,
    },
    MultiplyNumber {
        to: Register,
        left: Register,
        number: f64,
    },
    DivideNumber {
        to: Register,
        left: Register,
        number: f64,
    },
    /// The divisor is positive.
    RemainderNumber {
        to: Register,
        left: Register,
        divisor: i32,
    },
    /// The power and the bit operators.
    Calculate {
        operator: Operator,
        to: Register,
        left: Register,
        right: Register,
    },
    Negate {
        to: Register,
        from: Register,
    },
    /// `~` over consecutive registers.
    Join {
        to: Register,
        first: Register,
        count: u16,
    },
    /// `eq`.
    Same {
        to: Register,
        left: Register,
        right: Register,
    },

    NewArray {
        to: Register,
        room: u32,
    },
    Push {
        array: Register,
        from: Register,
    },
    NewRange {
        to: Register,
        from: Register,
        until: Register,
    },
    NewHash {
        to: Register,
    },

    Jump {
        target: Address,
    },
    IfTrue {
        when: bool,
        value: Register,
        target: Address,
    },
    IfNull {
        when: bool,
        value: Register,
        target: Address,
    },
    IfEqual {
        when: bool,
        left: Register,
        right: Register,
        target: Address,
    },
    IfLess {
        when: bool,
        left: Register,
        right: Register,
        target: Address,
    },
    IfAtMost {
        when: bool,
        left: Register,
        right: Register,
        target: Address,
    },
    IfEqualNumber {
        when: bool,
        left: Register,
        number: f64,
        target: Address,
    },
    IfLessNumber {
        when: bool,
        left: Register,
        number: f64,
        target: Address,
    },
    IfAtMostNumber {
        when: bool,
        left: Register,
        number: f64,
        target: Address,
    },
    IfGreaterNumber {
        when: bool,
        left: Register,
        number: f64,
        target: Address,
    },
    IfAtLeastNumber {
        when: bool,
        left: Register,
        number: f64,
        target: Address,
    },
    /// A `foreach` has three registers: the variable, the list and the position.
    StartEach {
        variable: Register,
    },
    NextEach {
        variable: Register,
        target: Address,
    },

    /// The arguments follow `callee`, and become the first registers of the new window.
    Call {
        to: Register,
        callee: Register,
        count: u16,
    },
    /// A call written with `->`.
    CallOn {
        to: Register,
        callee: Register,
        count: u16,
    },
    Spawn {
        to: Register,
        callee: Register,
        count: u16,
    },
    Return {
        from: Register,
    },
}

impl Op {
    pub fn target_mut(&mut self) -> Option<&mut Address> {
        match self {
            Self::Jump { target }
            | Self::Member { target, .. }
            | Self::IfTrue { target, .. }
            | Self::IfNull { target, .. }
            | Self::IfEqual { target, .. }
            | Self::IfLess { target, .. }
            | Self::IfAtMost { target, .. }
            | Self::IfEqualNumber { target, .. }
            | Self::IfLessNumber { target, .. }
            | Self::IfAtMostNumber { target, .. }
            | Self::IfGreaterNumber { target, .. }
            | Self::IfAtLeastNumber { target, .. } => Some(target),
            _ => None,
        }
    }
}

pub struct Function {
    /// Where the source names it; empty if it does not.
    pub name: Span,
    pub entry: Address,
    /// The number of its ops, which is the fuel that a call costs.
    pub length: u32,
    pub parameters: u16,
    pub registers: u16,
    /// Whether it sees the locals of whoever calls it.
    pub is_dynamic: bool,
    /// In the order of declaration, so the last that fits is the innermost.
    pub locals: Vec<Local>,
}

pub struct Local {
    pub name: Name,
    pub register: Register,
    pub alive: Range<Address>,
}

/// One file or string of source, compiled. Function 0 is its top level.
#[derive(Default)]
pub struct Unit {
    pub file: String,
    pub source: String,
    pub ops: Vec<Op>,
    /// One for each op.
    pub spans: Vec<Span>,
    pub texts: Vec<Arc<str>>,
    pub functions: Vec<Function>,
    pub footprint: usize,
}

impl Unit {
    pub fn excerpt(&self, span: Span) -> &str {
        self.source.get(span.range()).unwrap_or_default()
    }
}
