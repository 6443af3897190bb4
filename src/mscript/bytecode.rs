//! A compiled program.
//!
//! Every operand is a slot in one array, which holds the variables, then constants and temporaries. Dynamic scope is
//! shallow binding: a call saves its parameters' slots and the temporaries in use, and the return restores them.

use std::ops::Range;

use super::builtins::Builtin;
use super::numeric::Region;
use super::printf::Spec;
use super::source::Span;
use super::syntax::{MatchKind, Names};
use super::template::Filter;
use super::value::Value;

pub type Slot = u32;
/// An index into [`Code::ops`].
pub type Address = u32;

/// [`Code::literals`] ends in this many spare bytes, so that as many can be read from the start of any.
pub const LITERAL_PIECE: usize = 16;

/// A run of [`Code::lists`] or of [`Code::literals`].
#[derive(Clone, Copy, Debug, Default)]
pub struct List {
    pub start: u32,
    pub length: u32,
}

impl List {
    #[inline]
    pub fn of<T>(self, all: &[T]) -> &[T] {
        &all[self.start as usize..self.start as usize + self.length as usize]
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Cut {
    Left,
    Right,
    Middle,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    /// `to = from`
    Copy {
        to: Slot,
        from: Slot,
    },
    /// `to = left + right`. With `reuse`, nothing reads `left` afterwards, so a string in it can grow in place.
    Add {
        to: Slot,
        left: Slot,
        right: Slot,
        reuse: bool,
    },
    /// `to = a + b + c …`, with `reuse` as above.
    Sum {
        to: Slot,
        operands: List,
        reuse: bool,
    },
    Subtract {
        to: Slot,
        left: Slot,
        right: Slot,
    },
    Multiply {
        to: Slot,
        left: Slot,
        right: Slot,
    },
    /// An `Add` before a `JumpLess` or a `JumpLessOrEqual` on its result, as at the end of most loops. It does both
    /// if it can. The second op stays in place, for when it cannot and for jumps that lead there.
    AddThenCompare {
        to: Slot,
        left: Slot,
        right: Slot,
        reuse: bool,
    },
    /// Likewise, a `Multiply` before an `Add` or a `Subtract` of its result.
    MultiplyThenAdd {
        to: Slot,
        left: Slot,
        right: Slot,
    },
    Divide {
        to: Slot,
        left: Slot,
        right: Slot,
    },
    DivideWhole {
        to: Slot,
        left: Slot,
        right: Slot,
    },
    Remainder {
        to: Slot,
        left: Slot,
        right: Slot,
    },

    Jump {
        target: Address,
    },
    /// Jumps if the truth of `test` equals `when`. The next four do the same with a comparison.
    JumpIf {
        test: Slot,
        when: bool,
        target: Address,
    },
    JumpLess {
        left: Slot,
        right: Slot,
        when: bool,
        target: Address,
    },
    JumpLessOrEqual {
        left: Slot,
        right: Slot,
        when: bool,
        target: Address,
    },
    JumpEqual {
        left: Slot,
        right: Slot,
        when: bool,
        target: Address,
    },
    JumpMatch {
        kind: MatchKind,
        left: Slot,
        right: Slot,
        when: bool,
        target: Address,
    },

    /// `to = array[index]`
    Get {
        to: Slot,
        array: u16,
        index: Slot,
    },
    /// A `Get` before an `Add` to its result and a `Set` of the same element. It does all three if it can.
    GetThenIncrease {
        to: Slot,
        array: u16,
        index: Slot,
    },
    /// `array[index] = value`
    Set {
        array: u16,
        index: Slot,
        value: Slot,
    },
    /// `to = array[row, column]`
    GetPair {
        to: Slot,
        array: u16,
        row: Slot,
        column: Slot,
    },
    /// `array[row, column] = value`
    SetPair {
        array: u16,
        row: Slot,
        column: Slot,
        value: Slot,
    },

    PrintLiteral {
        text: List,
    },
    Print {
        value: Slot,
        filter: Filter,
    },
    /// Prints `value` by one of [`Code::specs`].
    PrintFormatted {
        value: Slot,
        spec: u32,
    },

    /// `to =` the result of one of [`Code::builtins`].
    Builtin {
        to: Slot,
        builtin: u16,
        arguments: List,
    },
    /// `to = len( text )` if that is quick, in which case the [`Op::Builtin`] that follows is skipped.
    TryLength {
        to: Slot,
        text: Slot,
    },
    /// The same for `to = mid( text, position, 1 )`.
    TryCharacter {
        to: Slot,
        text: Slot,
        position: Slot,
    },
    /// The same for `left`, `right` and any other `mid`.
    TrySlice {
        to: Slot,
        cut: Cut,
        arguments: List,
    },
    /// `to =` the result of the function at `entry`, called as [`Code::calls`] describes.
    Call {
        to: Slot,
        call: u32,
        entry: Address,
    },
    /// Fails, because no function has this name.
    Undefined {
        name: List,
    },
    Return {
        value: Slot,
    },
    Exit,
    /// Goes to `start`, by way of one of [`Code::regions`] if its slots hold numbers. These follow all other ops, and
    /// take the jumps back to a loop's top and the calls of a function.
    Numeric {
        region: u32,
        start: Address,
        /// In fuel.
        cost: u32,
    },
}

impl Op {
    /// Where it jumps to.
    pub fn target_mut(&mut self) -> Option<&mut Address> {
        match self {
            Self::Jump { target }
            | Self::JumpIf { target, .. }
            | Self::JumpLess { target, .. }
            | Self::JumpLessOrEqual { target, .. }
            | Self::JumpEqual { target, .. }
            | Self::JumpMatch { target, .. } => Some(target),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct CallSite {
    pub function: u32,
    /// Each parameter, and its argument.
    pub bindings: Box<[(Slot, Slot)]>,
    /// The temporaries that hold something needed after the call.
    pub live: Box<[Slot]>,
    /// In fuel.
    pub cost: isize,
}

#[derive(Default)]
pub struct Function {
    pub name: String,
    pub entry: Address,
    /// The number of its ops, which is what a call costs in fuel.
    pub length: u32,
    pub parameters: Vec<Slot>,
}

impl Function {
    pub fn ops(&self) -> Range<usize> {
        self.entry as usize..(self.entry + self.length) as usize
    }
}

#[derive(Default)]
pub struct Code {
    pub ops: Vec<Op>,
    /// Where each op came from.
    pub spans: Vec<Span>,
    /// The slots as a run starts.
    pub slots: Vec<Value>,
    pub temporaries: Vec<Slot>,
    pub lists: Vec<Slot>,
    pub literals: Vec<u8>,
    pub specs: Vec<Spec>,
    pub builtins: Vec<&'static Builtin>,
    pub calls: Vec<CallSite>,
    pub functions: Vec<Function>,
    pub regions: Vec<Region>,
    /// Numbered as `functions` is.
    pub function_names: Names,
    pub variables: Names,
    pub arrays: Names,
    /// What a template does with a plain `{name}`.
    pub default_filter: Filter,
    /// Whether a backslash keeps a `{name}` as it is.
    pub quotes_braces: bool,
    /// Whether `match()` is ever called; if not, a regex test need not remember its subject.
    pub reads_groups: bool,
    /// Whether it may tell a variable that was never set from one that is 0.
    pub asks_what_is_set: bool,
}

impl Code {
    pub fn footprint(&self) -> usize {
        const NAME: usize = 96;
        let names = self.variables.iter().len() + self.arrays.iter().len() + 2 * self.functions.len();
        self.ops.capacity() * (size_of::<Op>() + size_of::<Span>())
            + self.slots.iter().map(Value::footprint).sum::<usize>()
            + size_of_val(&*self.lists)
            + self
                .calls
                .iter()
                .map(|site| size_of_val(site) + size_of_val(&*site.bindings) + size_of_val(&*site.live))
                .sum::<usize>()
            + size_of_val(&*self.specs)
            + self.regions.iter().map(Region::footprint).sum::<usize>()
            + self.literals.len()
            + names * NAME
    }
}

const _: () = assert!(size_of::<Op>() == 16);
