//! `map`, `hmap` and `grep`, over arrays and hashes. The loops that call back are in the prelude.

use super::{Arguments, Builtin, addition, builtin, matching};
use crate::fault::Fault;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome, Routine};

pub const ALL: &[Builtin] = &[builtin("map", map), addition("hmap", map_to_hash), builtin("grep", grep)];

/// The key or the subscript at a position, and the item there.
fn entry(machine: &Machine, container: Value, position: usize) -> (Value, Value) {
    match container.as_hash() {
        Some(hash) => machine.pair(hash, position),
        None => (Value::count(position), machine.heap.item(container, position).unwrap_or(Value::NULL)),
    }
}

fn map(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (items, how) = (arguments.at(0), arguments.at(1));
    if items.is_null() {
        return Ok(Value::NULL);
    }
    if how.is_executable() {
        let routine = if items.as_hash().is_some() { Routine::MapPairs } else { Routine::Map };
        return machine.run_instead(routine, &[items, how]);
    }
    let (results, index) = machine.new_array(machine.heap.length(items))?;
    for position in 0..machine.heap.length(items) {
        let result = machine.get(how, entry(machine, items, position).1)?;
        machine.push(index, result.unwrap_or(Value::NULL))?;
    }
    Ok(results)
}

fn map_to_hash(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (items, how) = (arguments.at(0), arguments.at(1));
    if items.is_null() {
        return Ok(Value::NULL);
    }
    if !how.is_executable() {
        return Err(Fault::script("hmap() needs a sub as its second argument").into());
    }
    machine.run_instead(Routine::MapToHash, &[items, how])
}

/// Stores a `[ key, value ]` in a hash, and passes over anything else.
pub fn add_pair(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (hash, pair) = (arguments.at(0), arguments.at(1));
    if pair.as_array().is_some() && machine.heap.length(pair) > 0 {
        machine.set(hash, entry(machine, pair, 0).1, entry(machine, pair, 1).1)?;
    }
    Ok(Value::NULL)
}

fn grep(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (items, test) = (arguments.at(0), arguments.at(1));
    let is_hash = items.as_hash().is_some();
    if test.is_executable() {
        return machine.run_instead(if is_hash { Routine::GrepPairs } else { Routine::Grep }, &[items, test]);
    }
    let Some(regex) = matching::compiled(machine, test)? else { return Ok(Value::NULL) };
    let results = if is_hash { machine.new_hash()? } else { machine.new_array(0)?.0 };
    for position in 0..machine.heap.length(items) {
        let (key, item) = entry(machine, items, position);
        let text = machine.text(item)?;
        if !item.is_null() && matching::find(machine, &regex, &text, 0)?.is_some() {
            match results.as_array() {
                Some(array) => machine.push(array, item)?,
                None => machine.set(results, key, item)?,
            }
        }
    }
    Ok(if machine.heap.length(results) > 0 { results } else { Value::NULL })
}
