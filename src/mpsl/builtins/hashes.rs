//! Hashes.

use super::{Arguments, Builtin, builtin};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("hsize", |machine, arguments| {
        Ok(Value::count(arguments.at(0).as_hash().map_or(0, |hash| machine.heap.hashes[hash].len())))
    }),
    builtin("exists", |machine, arguments| {
        let hash = arguments.at(0);
        Ok(Value::truth(hash.as_hash().is_some() && machine.get(hash, arguments.at(1))?.is_some()))
    }),
    builtin("keys", keys),
    builtin("hdel", delete),
    builtin("new", new),
];

fn keys(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (keys, index) = machine.new_array(machine.heap.length(arguments.at(0)))?;
    if let Some(hash) = arguments.at(0).as_hash() {
        machine.heap.arrays[index].extend(machine.heap.hashes[hash].pairs().map(|(key, _)| key));
    }
    Ok(keys)
}

fn delete(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let Some(hash) = arguments.at(0).as_hash() else { return Ok(Value::NULL) };
    let key = machine.key(arguments.at(1))?;
    machine.reserve(machine.heap.hashes[hash].growth_without(key))?;
    Ok(machine.heap.remove(hash, key).unwrap_or(Value::NULL))
}

fn new(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let merged = machine.new_hash()?;
    arguments.0.iter().filter(|part| part.as_hash().is_some()).try_for_each(|part| machine.merge(merged, *part))?;
    machine.deep_copy(merged)
}
