//! The built-in functions. Each is a global that a program may replace. `docs/mpsl.md` is their manual.
//!
//! A function that is refused as too heavy is run again from its start, so it pays before its first side effect.

mod arrays;
mod code;
mod dump;
mod files;
mod hashes;
mod matching;
mod resources;
mod sprintf;
mod sscanf;
mod streams;
mod strftime;
mod strings;
mod symbols;
mod system;
mod threads;
mod transforms;
mod translations;
mod values;
mod web;

use std::collections::HashMap;
use std::sync::LazyLock;

pub use resources::Resources;
pub use symbols::symbol;

use super::value::{Value, View};
use super::vm::{Machine, Outcome};
use crate::fault::Fault;

pub struct Builtin {
    name: &'static str,
    pub body: Body,
    is_addition: bool,
}

type Body = fn(&mut Machine, Arguments) -> Outcome;

const fn builtin(name: &'static str, body: Body) -> Builtin {
    Builtin { name, body, is_addition: false }
}

/// A function that earlier programs did not have, and whose name they may use for a variable that starts as NULL.
const fn addition(name: &'static str, body: Body) -> Builtin {
    Builtin { name, body, is_addition: true }
}

pub fn is_addition(value: Value) -> bool {
    matches!(value.view(), View::Builtin(index) if at(index).is_addition)
}

/// What only the prelude calls.
const HIDDEN: &[Builtin] = &[
    builtin("apply", code::apply),
    builtin("add_pair", transforms::add_pair),
    builtin("join_replaced", matching::join_replaced),
];

static TABLES: [&[Builtin]; 14] = [
    HIDDEN,
    arrays::ALL,
    code::ALL,
    files::ALL,
    hashes::ALL,
    matching::ALL,
    streams::ALL,
    strings::ALL,
    system::ALL,
    threads::ALL,
    transforms::ALL,
    translations::ALL,
    values::ALL,
    web::ALL,
];
const TABLE_SIZE: usize = 256;

#[inline]
pub fn at(index: usize) -> &'static Builtin {
    &TABLES[index / TABLE_SIZE][index % TABLE_SIZE]
}

fn listed_from(first_table: usize) -> impl Iterator<Item = (&'static str, Value)> {
    TABLES.iter().enumerate().skip(first_table).flat_map(|(table, builtins)| {
        builtins.iter().enumerate().map(move |(row, builtin)| (builtin.name, Value::builtin(table * TABLE_SIZE + row)))
    })
}

/// The function of that name, or NULL.
pub fn find(name: &str) -> Value {
    static BY_NAME: LazyLock<HashMap<&str, Value>> = LazyLock::new(|| listed_from(1).collect());
    BY_NAME.get(name).copied().unwrap_or(Value::NULL)
}

pub fn find_for_prelude(name: &str) -> Value {
    listed_from(0).find(|(known, _)| *known == name).map_or(Value::NULL, |(_, builtin)| builtin)
}

#[derive(Clone, Copy)]
pub struct Arguments<'a>(pub &'a [Value]);

impl<'a> Arguments<'a> {
    /// A missing argument is NULL.
    fn at(self, index: usize) -> Value {
        self.0.get(index).copied().unwrap_or(Value::NULL)
    }

    fn given(self, index: usize) -> Option<Value> {
        Some(self.at(index)).filter(|value| !value.is_null())
    }

    fn from(self, index: usize) -> &'a [Value] {
        self.0.get(index..).unwrap_or_default()
    }
}

impl Machine<'_> {
    fn integer(&self, value: Value) -> i64 {
        self.heap.number(value) as i64
    }

    /// A count or an offset, for which a negative number is 0.
    fn natural(&self, value: Value) -> usize {
        self.heap.number(value) as usize
    }
}

fn needs(function: &str, what: &str) -> Fault {
    Fault::script(format!("{function}() needs {what} as its first argument"))
}

/// How `print` and `%s` show NULL.
const NULL_SHOWN: &str = "[NULL]";

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use crate::mpsl::manual;

    #[test]
    fn the_manual_has_each_function_and_no_other() {
        let built_in: BTreeSet<_> = super::listed_from(1).map(|(name, _)| name).collect();
        assert_eq!(manual::functions().map(manual::Entry::name).collect::<BTreeSet<_>>(), built_in);
    }
}
