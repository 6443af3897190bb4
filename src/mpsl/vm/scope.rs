//! Names that are looked up as the program runs: an anonymous sub sees the locals of its callers, up to a named one.

use super::Machine;
use crate::mpsl::names::{EXTRA_ARGUMENTS, Name};
use crate::mpsl::value::Value;

enum Variable {
    Register(usize),
    /// The `_` of the frame at this depth.
    Extra(usize),
    Pair {
        hash: usize,
        position: usize,
    },
    Global,
}

impl Machine<'_> {
    pub fn global(&self, name: Name) -> Value {
        self.globals[name as usize]
    }

    pub fn set_global(&mut self, name: Name, value: Value) {
        self.globals[name as usize] = value;
    }

    fn find_variable(&mut self, name: Name) -> Variable {
        if !self.has_hash_scopes && !self.names.may_be_local[name as usize] {
            return Variable::Global;
        }
        let spelling = self.names.spelling(name);
        for (depth, frame) in self.thread.frames.iter().enumerate().rev() {
            let function = &self.heap.linked(frame.sub.unit).unit.functions[frame.sub.function as usize];
            self.fuel.left -= 4 + (function.locals.len() + spelling.len() / 8) as isize;
            let is_it =
                |local: &&crate::mpsl::bytecode::Local| local.name == name && local.alive.contains(&(frame.next - 1));
            if let Some(local) = function.locals.iter().rev().find(is_it) {
                return Variable::Register(frame.base as usize + usize::from(local.register));
            }
            if name == EXTRA_ARGUMENTS && !frame.extra.is_null() {
                return Variable::Extra(depth);
            }
            if !function.is_dynamic {
                break;
            }
            if let Some(hash) = frame.entry.scope.as_hash()
                && let Some(position) = self.heap.position_of_name(hash, spelling)
            {
                return Variable::Pair { hash, position };
            }
        }
        Variable::Global
    }

    fn variable(&mut self, name: Name) -> &mut Value {
        match self.find_variable(name) {
            Variable::Register(place) => &mut self.thread.stack[place],
            Variable::Extra(depth) => &mut self.thread.frames[depth].extra,
            Variable::Pair { hash, position } => self.heap.hashes[hash].value_mut(position),
            Variable::Global => &mut self.globals[name as usize],
        }
    }

    pub fn read_dynamic(&mut self, name: Name) -> Value {
        *self.variable(name)
    }

    pub(super) fn write_dynamic(&mut self, name: Name, value: Value) {
        *self.variable(name) = value;
    }

    /// What `receiver->name()` finds in the receiver itself.
    pub(super) fn member(&mut self, receiver: Value, name: Name) -> Option<Value> {
        let spelling = self.names.spelling(name);
        self.fuel.left -= (spelling.len() / 8) as isize;
        self.heap.item(receiver, self.heap.position_of_name(receiver.as_hash()?, spelling)?)
    }
}
