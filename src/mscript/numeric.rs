//! A second form for a loop, or a recursive function, that only computes with numbers.
//!
//! Its steps use 256 untagged registers, so they check neither types nor bounds. Each step stands for the op at the
//! same place. Whatever a step cannot do, it leaves to that op, once the registers are back in their slots.

use super::builtins::Formula;
use super::bytecode::{Address, Slot};

pub type Register = u8;
/// An index into [`Region::steps`].
pub type Place = u16;

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Copy {
        to: Register,
        from: Register,
    },
    Add {
        to: Register,
        left: Register,
        right: Register,
    },
    /// `to = 0 + a + b …`, of the first `count` operands.
    Sum {
        to: Register,
        count: u8,
        operands: [Register; 5],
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
    DivideWhole {
        to: Register,
        left: Register,
        right: Register,
    },
    Remainder {
        to: Register,
        left: Register,
        right: Register,
    },
    /// By one of [`Region::formulas`].
    Apply {
        to: Register,
        formula: u8,
        left: Register,
        right: Register,
    },

    Jump {
        target: Place,
    },
    JumpIf {
        test: Register,
        when: bool,
        target: Place,
    },
    JumpLess {
        left: Register,
        right: Register,
        when: bool,
        target: Place,
    },
    JumpLessOrEqual {
        left: Register,
        right: Register,
        when: bool,
        target: Place,
    },
    JumpEqual {
        left: Register,
        right: Register,
        when: bool,
        target: Place,
    },

    /// These do the next step's work too, and skip it.
    MultiplyAdd {
        product: Register,
        left: Register,
        right: Register,
        other: Register,
        to: Register,
    },
    AddThenLess {
        to: Register,
        left: Register,
        right: Register,
        bound: Register,
        when: bool,
        target: Place,
    },
    AddThenLessOrEqual {
        to: Register,
        left: Register,
        right: Register,
        bound: Register,
        when: bool,
        target: Place,
    },

    Get {
        to: Register,
        array: u16,
        index: Register,
    },
    Set {
        array: u16,
        index: Register,
        value: Register,
    },
    GetPair {
        to: Register,
        array: u16,
        row: Register,
        column: Register,
    },
    SetPair {
        array: u16,
        row: Register,
        column: Register,
        value: Register,
    },

    /// The region's own function, as one of [`Region::calls`] describes.
    Call {
        to: Register,
        call: u16,
    },
    Return {
        value: Register,
    },
    /// Goes on with the ops.
    Leave {
        address: Address,
    },
}

const _: () = assert!(size_of::<Step>() == 8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A constant, or a variable that no step sets.
    Read,
    /// It must hold a number at the start, or it would count as set afterwards.
    Written,
    /// Its value at the start is never read.
    Temporary,
}

pub struct Recursion {
    pub arguments: Box<[Register]>,
    /// The parameters, and then the temporaries in use.
    pub saved: Box<[Register]>,
    pub cost: isize,
}

#[derive(Default)]
pub struct Region {
    /// The op that the first step stands for.
    pub start: Address,
    pub steps: Vec<Step>,
    /// What each register stands for.
    pub registers: Vec<(Slot, Role)>,
    pub formulas: Vec<Formula>,
    pub calls: Vec<Recursion>,
}

impl Region {
    pub fn footprint(&self) -> usize {
        let calls = self.calls.iter().map(|call| size_of_val(call) + call.arguments.len() + call.saved.len());
        size_of::<Self>()
            + self.steps.capacity() * size_of::<Step>()
            + self.registers.capacity() * size_of::<(Slot, Role)>()
            + size_of_val(&*self.formulas)
            + calls.sum::<usize>()
    }
}
