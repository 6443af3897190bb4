//! Arrays.

use std::collections::VecDeque;

use super::{Arguments, Builtin, builtin, needs};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome, Routine};

pub const ALL: &[Builtin] = &[
    builtin("push", push),
    builtin("pop", |machine, arguments| Ok(take(machine, arguments.at(0), VecDeque::pop_back))),
    builtin("shift", |machine, arguments| Ok(take(machine, arguments.at(0), VecDeque::pop_front))),
    builtin("ins", insert),
    builtin("adel", delete),
    builtin("expand", expand),
    builtin("collapse", collapse),
    builtin("queue", queue),
    builtin("seek", seek),
    builtin("sort", sort),
    builtin("join", |machine, arguments| {
        if arguments.at(0).is_container() {
            machine.join_pair(arguments.at(0), arguments.at(1))
        } else {
            Ok(Value::NULL)
        }
    }),
];

fn array_for(function: &str, arguments: Arguments) -> Outcome<usize> {
    Ok(arguments.at(0).as_array().ok_or_else(|| needs(function, "an array"))?)
}

fn take(machine: &mut Machine, array: Value, how: impl FnOnce(&mut VecDeque<Value>) -> Option<Value>) -> Value {
    array.as_array().and_then(|array| how(&mut machine.heap.arrays[array])).unwrap_or(Value::NULL)
}

fn push(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (array, items) = (array_for("push", arguments)?, arguments.from(1));
    machine.make_room(array, machine.heap.arrays[array].len() + items.len())?;
    items.iter().for_each(|item| machine.heap.arrays[array].push_back(*item));
    Ok(items.last().copied().unwrap_or(Value::NULL))
}

/// Opens a gap of NULLs, and says where; a subscript before the start opens none.
fn open_gap(machine: &mut Machine, array: usize, subscript: Value, count: usize) -> Outcome<Option<usize>> {
    let length = machine.heap.arrays[array].len();
    let Some(position) = machine.heap.position(subscript, length) else { return Ok(None) };
    let new_length = length.max(position).saturating_add(count);
    machine.make_room(array, new_length)?;
    if count == 1 && position <= length {
        machine.spend(position.min(length - position) / 4)?;
        machine.heap.arrays[array].insert(position, Value::NULL);
    } else {
        machine.spend(new_length)?;
        machine.heap.arrays[array].resize(new_length, Value::NULL);
        machine.heap.arrays[array].make_contiguous()[position..].rotate_right(count);
    }
    Ok(Some(position))
}

fn insert(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let array = array_for("ins", arguments)?;
    if let Some(position) = open_gap(machine, array, arguments.at(2), 1)? {
        machine.heap.arrays[array][position] = arguments.at(1);
    }
    Ok(arguments.at(1))
}

fn expand(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let count = machine.natural(arguments.at(2));
    open_gap(machine, array_for("expand", arguments)?, arguments.at(1), count).map(|_| arguments.at(0))
}

/// Removes up to `count` items, and gives the first of them.
fn close_gap(machine: &mut Machine, arguments: Arguments, count: usize) -> Outcome {
    let length = machine.heap.length(arguments.at(0));
    let Some(position) = machine.heap.position(arguments.at(1), length).filter(|position| *position < length) else {
        return Ok(Value::NULL);
    };
    machine.spend(position.min(length - position) / 4)?;
    let end = position.saturating_add(count).min(length);
    Ok(take(machine, arguments.at(0), |items| items.drain(position..end).next()))
}

fn delete(machine: &mut Machine, arguments: Arguments) -> Outcome {
    close_gap(machine, arguments, 1)
}

fn collapse(machine: &mut Machine, arguments: Arguments) -> Outcome {
    close_gap(machine, arguments, machine.natural(arguments.at(2))).map(|_| arguments.at(0))
}

fn queue(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (array, most) = (array_for("queue", arguments)?, machine.natural(arguments.at(2)));
    if most == 0 {
        return Ok(Value::NULL);
    }
    machine.push(array, arguments.at(1))?;
    let excess = machine.heap.arrays[array].len().saturating_sub(most);
    Ok(take(machine, arguments.at(0), |items| items.drain(..excess).next_back()))
}

fn seek(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (array, wanted) = (arguments.at(0), arguments.at(1));
    for position in (0..machine.heap.length(array)).step_by(machine.natural(arguments.at(2)).max(1)) {
        machine.spend(16)?;
        if machine.compare(machine.heap.item(array, position).unwrap_or(Value::NULL), wanted)?.is_eq() {
            return Ok(Value::count(position));
        }
    }
    Ok(Value::number(-1.0))
}

fn sort(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let copy = machine.deep_copy(arguments.at(0))?;
    let Some(array) = copy.as_array() else { return Ok(copy) };
    let items = &machine.heap.arrays[array];
    if arguments.at(1).is_executable() || items.iter().any(|item| item.is_container()) {
        let order = Some(arguments.at(1)).filter(|order| order.is_executable()).unwrap_or_else(|| super::find("cmp"));
        return machine.run_instead(Routine::Sort, &[copy, order]);
    }
    // A number is written out once, and not for each comparison.
    const ITEM_BYTES: usize = 80;
    let (length, bytes) = (items.len(), items.iter().map(|item| machine.heap.weight(*item)).sum::<usize>());
    machine.spend((length * 8 + bytes / 16) * (length.max(1).ilog2() as usize + 1))?;
    machine.reserve(length * ITEM_BYTES)?;
    let mut items = std::mem::take(&mut machine.heap.arrays[array]);
    items.make_contiguous().sort_by_cached_key(|item| (!item.is_null()).then(|| machine.heap.text(*item)));
    machine.heap.arrays[array] = items;
    Ok(copy)
}
