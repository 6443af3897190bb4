//! A second form for a loop, or a recursive function, that mostly computes with numbers.
//!
//! Its steps use 256 untagged registers, so they check neither types nor bounds. Each step stands for one op, of the
//! loop or of a function that it calls. Whatever a step cannot do, it leaves to that op, once the registers are back in
//! their slots.

use super::builtins::Formula;
use super::bytecode::{Address, Slot};

pub type Register = u8;
/// An index into [`Region::steps`].
pub type Place = u16;

/// A register that stands for no slot.
pub const SPARE: Register = Register::MAX;
/// The parameters and temporaries that one call can save.
pub const MOST_SAVED: usize = 8;

#[derive(Clone, Copy, Debug)]
#[rustfmt::skip]
pub enum Step {
    Copy { to: Register, from: Register },
    Add { to: Register, left: Register, right: Register },
    AddThree { to: Register, operands: [Register; 3] },
    /// Of the first `count` operands.
    Sum { to: Register, count: u8, operands: [Register; 5] },
    Subtract { to: Register, left: Register, right: Register },
    Multiply { to: Register, left: Register, right: Register },
    Divide { to: Register, left: Register, right: Register },
    DivideWhole { to: Register, left: Register, right: Register },
    Remainder { to: Register, left: Register, right: Register },
    /// By one of [`Region::formulas`].
    Apply { to: Register, formula: u8, left: Register, right: Register },

    Jump { target: Place },
    JumpIf { test: Register, when: bool, target: Place },
    JumpLess { left: Register, right: Register, when: bool, target: Place },
    JumpLessOrEqual { left: Register, right: Register, when: bool, target: Place },
    JumpEqual { left: Register, right: Register, when: bool, target: Place },

    // These do the next step's work too, with their own result as its left operand, and skip it.
    MultiplyAdd { product: Register, left: Register, right: Register, other: Register, to: Register },
    MultiplySubtract { product: Register, left: Register, right: Register, other: Register, to: Register },
    AddThenLess { to: Register, left: Register, right: Register, bound: Register, when: bool, target: Place },
    AddThenLessOrEqual { to: Register, left: Register, right: Register, bound: Register, when: bool, target: Place },
    SubtractThenCall { to: Register, left: Register, right: Register },
    AddThenReturn { to: Register, left: Register, right: Register },
    RemainderThenEqual { to: Register, left: Register, right: Register, bound: Register, when: bool, target: Place },

    Get { to: Register, array: u16, index: Register },
    Set { array: u16, index: Register, value: Register },
    GetPair { to: Register, array: u16, row: Register, column: Register },
    SetPair { array: u16, row: Register, column: Register, value: Register },

    /// As one of [`Region::calls`] describes.
    Call { to: Register, call: u16, target: Place },
    /// With one parameter, and one temporary in use or [`SPARE`].
    CallWithOne { to: Register, parameter: Register, argument: Register, live: Register, target: Place },
    Return { value: Register },
    /// Goes on with the ops, at the loop's end.
    Leave,
    /// The op has no step.
    GiveUp,
}

const _: () = assert!(size_of::<Step>() == 8);

impl Step {
    pub fn target_mut(&mut self) -> Option<&mut Place> {
        match self {
            Self::Jump { target }
            | Self::JumpIf { target, .. }
            | Self::JumpLess { target, .. }
            | Self::JumpLessOrEqual { target, .. }
            | Self::JumpEqual { target, .. }
            | Self::Call { target, .. }
            | Self::CallWithOne { target, .. } => Some(target),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A constant, or a variable that no step sets.
    Read,
    /// It counts as set afterwards, whether or not a step has set it.
    Written,
    /// Its value at the start is never read.
    Temporary,
}

/// A call sets each of `saved` from its source, and the return sets it back.
pub struct Binding {
    /// The parameters, then the temporaries in use, and then [`SPARE`].
    pub saved: [Register; MOST_SAVED],
    /// The arguments, and then as in `saved`.
    pub sources: [Register; MOST_SAVED],
    /// Without the spare ones.
    pub count: u8,
}

#[derive(Default)]
pub struct Region {
    pub steps: Vec<Step>,
    /// The op that each step stands for.
    pub addresses: Vec<Address>,
    /// What each register stands for.
    pub registers: Vec<(Slot, Role)>,
    pub formulas: Vec<Formula>,
    pub calls: Vec<Binding>,
}

impl Region {
    pub fn start(&self) -> Address {
        self.addresses[0]
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.steps.capacity() * size_of::<Step>()
            + self.addresses.capacity() * size_of::<Address>()
            + self.registers.capacity() * size_of::<(Slot, Role)>()
            + size_of_val(&*self.formulas)
            + self.calls.capacity() * size_of::<Binding>()
    }
}
