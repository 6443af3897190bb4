//! Appends ops, and hands out slots for constants and temporaries.

use hashbrown::HashMap;

use super::presets;
use crate::mscript::builtins::Builtin;
use crate::mscript::bytecode::{Address, Code, List, Op, Slot};
use crate::mscript::source::Span;
use crate::mscript::syntax::Tree;
use crate::mscript::template::Filter;
use crate::mscript::value::Value;

/// Jumps that wait for their target.
pub type Jumps = Vec<Address>;

pub struct Emitter {
    pub code: Code,
    numbers: HashMap<u64, Slot>,
    texts: HashMap<Vec<u8>, Slot>,
    /// How many temporaries are in use. They are taken and released like a stack.
    pub depth: usize,
    discard: Option<Slot>,
    /// The latest address that a jump may lead to; the op before it must not be extended.
    last_label: Address,
}

impl Emitter {
    pub fn new(tree: &Tree) -> Self {
        let (variables, slots) = presets::variables(tree);
        let code = Code {
            slots,
            variables,
            default_filter: if tree.escapes { Filter::Html } else { Filter::Raw },
            quotes_braces: tree.quotes_braces,
            ..Code::default()
        };
        Self { code, numbers: HashMap::new(), texts: HashMap::new(), depth: 0, discard: None, last_label: 0 }
    }

    pub fn emit(&mut self, op: Op, span: Span) -> Address {
        self.code.ops.push(op);
        self.code.spans.push(span);
        self.code.ops.len() as Address - 1
    }

    /// The address of the next op.
    pub fn label(&mut self) -> Address {
        self.last_label = self.code.ops.len() as Address;
        self.last_label
    }

    pub fn jump(&mut self, span: Span) -> Jumps {
        vec![self.emit(Op::Jump { target: 0 }, span)]
    }

    pub fn aim(&mut self, jumps: Jumps, address: Address) {
        for jump in jumps {
            if let Some(target) = self.code.ops[jump as usize].target_mut() {
                *target = address;
            }
        }
    }

    /// Aims `jumps` at the next op.
    pub fn land(&mut self, jumps: Jumps) {
        let here = self.label();
        self.aim(jumps, here);
    }

    fn new_slot(slots: &mut Vec<Value>, value: Value) -> Slot {
        slots.push(value);
        slots.len() as Slot - 1
    }

    pub fn number(&mut self, value: f64) -> Slot {
        *self.numbers.entry(value.to_bits()).or_insert_with(|| Self::new_slot(&mut self.code.slots, value.into()))
    }

    pub fn text(&mut self, text: &[u8]) -> Slot {
        *self.texts.entry_ref(text).or_insert_with(|| Self::new_slot(&mut self.code.slots, text.into()))
    }

    /// A slot for results that nobody wants.
    pub fn discard(&mut self) -> Slot {
        *self.discard.get_or_insert_with(|| Self::new_slot(&mut self.code.slots, Value::Unset))
    }

    pub fn temporary(&mut self) -> Slot {
        if self.depth == self.code.temporaries.len() {
            let slot = Self::new_slot(&mut self.code.slots, Value::Unset);
            self.code.temporaries.push(slot);
        }
        self.depth += 1;
        self.code.temporaries[self.depth - 1]
    }

    pub fn is_temporary(&self, slot: Slot) -> bool {
        self.code.temporaries.binary_search(&slot).is_ok()
    }

    pub fn is_variable(&self, slot: Slot) -> bool {
        (slot as usize) < self.code.variables.iter().len()
    }

    pub fn list(&mut self, slots: &[Slot]) -> List {
        let start = self.code.lists.len() as u32;
        self.code.lists.extend_from_slice(slots);
        List { start, length: slots.len() as u32 }
    }

    pub fn literal(&mut self, text: &[u8]) -> List {
        let start = self.code.literals.len() as u32;
        self.code.literals.extend_from_slice(text);
        List { start, length: text.len() as u32 }
    }

    /// Neighbouring literals are printed by one op.
    pub fn print_literal(&mut self, text: &[u8], span: Span) {
        const LONGEST_MERGED: u32 = 16 * 1024;
        let text = self.literal(text);
        let mergeable = self.last_label as usize != self.code.ops.len();
        match self.code.ops.last_mut() {
            _ if text.length == 0 => {}
            Some(Op::PrintLiteral { text: last })
                if mergeable && last.start + last.length == text.start && last.length < LONGEST_MERGED =>
            {
                last.length += text.length;
            }
            _ => {
                self.emit(Op::PrintLiteral { text }, span);
            }
        }
    }

    pub fn call_builtin(&mut self, builtin: &'static Builtin, arguments: &[Slot], to: Slot, span: Span) {
        let known = self.code.builtins.iter().position(|known| std::ptr::eq(*known, builtin));
        let number = known.unwrap_or_else(|| {
            self.code.builtins.push(builtin);
            self.code.builtins.len() - 1
        });
        let arguments = self.list(arguments);
        self.emit(Op::Builtin { to, builtin: number as u16, arguments }, span);
    }
}
