//! Functions of any value.

use super::{Arguments, Builtin, NULL_SHOWN, builtin, dump};
use crate::mpsl::value::{Value, View};
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("size", |machine, arguments| Ok(Value::count(length_of(machine, arguments.at(0))))),
    builtin("clone", |machine, arguments| machine.deep_copy(arguments.at(0))),
    builtin("cmp", |machine, arguments| {
        machine.compare(arguments.at(0), arguments.at(1)).map(|order| Value::number((order as i8).into()))
    }),
    builtin("is_array", |_, arguments| {
        Ok(Value::truth(arguments.at(0).is_container() || arguments.at(0).as_sub().is_some()))
    }),
    builtin("is_hash", |_, arguments| Ok(Value::truth(arguments.at(0).as_hash().is_some()))),
    builtin("is_exec", |_, arguments| Ok(Value::truth(arguments.at(0).is_executable()))),
    builtin("dumper", |machine, arguments| {
        dump::source(machine, arguments.at(0)).and_then(|text| machine.new_text(&text))
    }),
    builtin("dump", |machine, arguments| {
        dump::source(machine, arguments.at(0)).and_then(|text| machine.print(text.as_bytes())).map(|()| Value::NULL)
    }),
    builtin("print", print),
];

pub fn length_of(machine: &Machine, value: Value) -> usize {
    let heap = &machine.heap;
    match value.view() {
        View::Text(text) => heap.texts.characters(text),
        View::Number(_) => heap.text(value).len(),
        View::Hash(hash) => machine.bucket_count(hash),
        _ => heap.length(value),
    }
}

fn print(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let mut text = String::new();
    for &value in arguments.0 {
        if value.is_null() { machine.append(&mut text, NULL_SHOWN)? } else { machine.append_value(&mut text, value)? }
    }
    machine.print(text.as_bytes()).map(|()| Value::NULL)
}
