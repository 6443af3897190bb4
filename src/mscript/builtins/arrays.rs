//! Variables by name, and arrays.

use std::cmp::Ordering;

use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::value::{Key, Value};
use crate::text::encoding;

/// What one element costs while it is gathered and sorted, in fuel and in bytes.
const GATHERING: usize = 96;
/// An array gets a tree of its rows after this many questions about them. A script that asks seldom saves the memory.
const PASSES_BEFORE_TREE: u8 = 8;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("varset( name, [index ...], value )", set)
        .sets_variables()
        .prices_itself()
        .about("Sets an element of the array `name` or, with no index, the variable. Returns the value.")
        .prints("varset( \"seat\", 3, \"B\", \"taken\" )\nprint( varget( \"seat\", 3, \"B\" ) )", "taken"),
    Builtin::quick("varget( name, [index ...] )", |call| Ok(look_up(call)?.copied()))
        .prices_itself()
        .about("An element of the array `name` or, with no index, the variable. One that was never set is 0.")
        .prints("varset( \"age\", \"oak\", 300 )\nprint( varget( \"age\", \"oak\" ) )", "300"),
    Builtin::quick("varexists( name, [index ...] )", |call| Ok(look_up(call)?.is_set().into()))
        .prices_itself()
        .about("1 if the element or the variable has been set.")
        .prints("varset( \"a\", 1, 0 )\nprint( varexists( \"a\", 1 ), varexists( \"a\", 2 ) )", "10"),
    Builtin::quick("varcount( name, [index ...] )", count)
        .addition()
        .about("How many different first indexes the array has. With indexes, how many come next after those.")
        .prints("split( \"a b c\", \" \", \"word\" )\nprint( varcount( \"word\" ) )", "3"),
    Builtin::quick("varkeys( name, into, [index ...] )", |call| {
        let keys = children(call, 2)?.iter().map(Key::to_value).collect();
        call.fill_array(1, keys)
    })
    .addition()
    .about(
        "Puts the indexes that `varcount` counts into the array `into`, from index 0, and returns their number. Whole \
         numbers come first, in order, and then strings.",
    )
    .prints(
        "varset( \"stock\", \"pear\", 4 )\nvarset( \"stock\", \"fig\", 9 )\nn = varkeys( \"stock\", \"key\" )\ni = 0\n\
         while i < n\n   fruit = varget( \"key\", i )\n   print( fruit, \"=\", varget( \"stock\", fruit ), \";\" )\n   \
         i = i + 1\nendwhile",
        "fig=9;pear=4;",
    ),
    Builtin::quick("varsort( name, [flags] )", |call| {
        let values = sorted(call, 1)?.into_iter().map(|(_, value)| value).collect();
        call.fill_array(0, values)
    })
    .addition()
    .about(
        "Sorts the values of a one-index array, numbers them from 0, and returns their count. Flags: `r` reverses, \
         `n` reads strings as numbers, `f` ignores case.",
    )
    .prints("split( \"10 9 100\", \" \", \"n\" )\nvarsort( \"n\", \"n\" )\nprint( varget( \"n\", 0 ) )", "9"),
    Builtin::quick("varorder( name, into, [flags] )", |call| {
        let keys = sorted(call, 2)?.iter().map(|(key, _)| key.to_value()).collect();
        call.fill_array(1, keys)
    })
    .addition()
    .about("Like `varkeys`, but in the order of the values, as `varsort` would sort them. The array is not changed.")
    .prints(
        "varset( \"votes\", \"tea\", 3 )\nvarset( \"votes\", \"juice\", 8 )\nvarorder( \"votes\", \"rank\", \"r\" )\n\
         print( varget( \"rank\", 0 ) )",
        "juice",
    ),
    Builtin::quick("vardelete( name, [index ...] )", delete)
        .addition()
        .about(
            "Deletes the element, or if there is none, all whose indexes start with these. With no index it empties \
             the array. Returns how many were deleted.",
        )
        .prints("varset( \"a\", 1, \"x\" )\nprint( vardelete( \"a\", 1 ), varexists( \"a\", 1 ) )", "10"),
];

/// The key made of the arguments from 1 up to `end`.
fn key(call: &mut Call, end: usize) -> Result<Option<Key>, Halt> {
    let length = (0..end).map(|index| call.value(index).length_bound()).sum::<usize>();
    call.spend(length / 4)?;
    Ok(match end {
        0 | 1 => None,
        2 => Some(Key::of(call.value(1))),
        3 => Some(Key::of_pair(call.value(1), call.value(2))),
        _ => {
            call.reserve(length)?;
            Some(Key::of_all(&call.values_from(1).take(end - 1).collect::<Vec<_>>()))
        }
    })
}

fn look_up(call: &mut Call) -> Outcome {
    let name = call.bytes(0);
    Ok(match key(call, call.count())? {
        Some(key) => call.state.existing_array(&name).and_then(|array| array.get(&key)),
        None => call.state.variable(call.slots, &name).map(std::borrow::Cow::into_owned),
    }
    .unwrap_or_default())
}

fn set(call: &mut Call) -> Outcome {
    let (name, value) = (call.bytes(0), call.value(call.count() - 1).copied());
    match key(call, call.count() - 1)? {
        Some(key) => store(call, &name, key, value.clone())?,
        None => call.state.set_variable(call.slots, &name, value.clone())?,
    }
    Ok(value)
}

pub(super) fn store(call: &mut Call, name: &[u8], key: Key, value: Value) -> Result<(), Halt> {
    let growth = call.state.array(call.slots, name)?.growth(&key, &value);
    call.reserve(growth)?;
    call.state.array(call.slots, name)?.set(key, value);
    Ok(())
}

/// Whole numbers first, and then strings by their bytes.
pub(super) fn key_order(left: &Key, right: &Key) -> Ordering {
    match (left, right) {
        (Key::Whole(left), Key::Whole(right)) => left.cmp(right),
        (Key::Text(left), Key::Text(right)) => left[..].cmp(right),
        _ => matches!(left, Key::Text(_)).cmp(&matches!(right, Key::Text(_))),
    }
}

/// Pays for a pass over the array that argument 0 names.
pub(super) fn pay_for_pass(call: &mut Call) -> Result<(), Halt> {
    let extent = call.state.existing_array(&call.bytes(0)).map_or(0, |array| array.extent());
    call.spend(extent.saturating_mul(GATHERING))?;
    let text = call.state.existing_array(&call.bytes(0)).map_or(0, |array| array.text_bytes());
    call.spend(text)?;
    call.reserve(extent * GATHERING / 2)
}

fn prefix(call: &Call, first: usize) -> Vec<Key> {
    call.values_from(first).map(Key::of).collect()
}

/// Pays for a question about one row of the array that argument 0 names: for a pass, unless it has a tree of its rows.
fn pay_for_row(call: &mut Call) -> Result<(), Halt> {
    let name = call.bytes(0);
    if call.state.existing_array(&name).is_none_or(|array| array.rows.is_some()) {
        return Ok(());
    }
    pay_for_pass(call)?;
    let array = call.state.array(call.slots, &name)?;
    array.passes = array.passes.saturating_add(1);
    if array.passes <= PASSES_BEFORE_TREE || !array.has_several_indexes() {
        return Ok(());
    }
    // The tree is in the array while it grows, so that a count of the run's memory finds it.
    let keys: Vec<Key> = array.iter().map(|(key, _)| key).collect();
    array.rows = Some(Box::default());
    let planted = keys.iter().try_for_each(|key| {
        let growth = call.state.array(call.slots, &name)?.rows.as_ref().map_or(0, |rows| rows.growth(key));
        call.reserve(growth)?;
        call.state.array(call.slots, &name)?.rows.iter_mut().for_each(|rows| rows.insert(key));
        Ok(())
    });
    if planted.is_err() {
        call.state.array(call.slots, &name)?.rows = None;
    }
    planted
}

/// Pays for `remove_below` on the array that argument 0 names.
pub(super) fn pay_for_removal(call: &mut Call, prefix: &[Key]) -> Result<(), Halt> {
    pay_for_row(call)?;
    let rows = call.state.existing_array(&call.bytes(0)).and_then(|array| array.rows.as_ref());
    let weight = rows.map_or(0, |rows| rows.weight_below(prefix));
    call.spend(2 * weight)?;
    call.reserve(weight / 2)
}

fn count(call: &mut Call) -> Outcome {
    let (name, prefix) = (call.bytes(0), prefix(call, 1));
    let Some(array) = call.state.existing_array(&name) else { return Ok(Value::ZERO) };
    Ok(match &array.rows {
        Some(rows) => rows.count(&prefix),
        None if array.has_several_indexes() => children(call, 1)?.len(),
        None if prefix.is_empty() => array.count(),
        None => 0,
    }
    .into())
}

/// The indexes that follow the ones given from argument `first` on, in order.
fn children(call: &mut Call, first: usize) -> Result<Vec<Key>, Halt> {
    pay_for_row(call)?;
    let (name, prefix) = (call.bytes(0), prefix(call, first));
    if let Some(rows) = call.state.existing_array(&name).and_then(|array| array.rows.as_ref()) {
        let count = rows.count(&prefix);
        call.spend(count * GATHERING)?;
        call.reserve(count * GATHERING / 2)?;
        let rows = call.state.array(call.slots, &name)?.rows.iter();
        let mut keys: Vec<Key> = rows.flat_map(|rows| rows.next_indexes(&prefix)).cloned().collect();
        call.spend(keys.iter().map(|key| key.to_value().length_bound()).sum())?;
        keys.sort_unstable_by(key_order);
        return Ok(keys);
    }
    let Some(array) = call.state.existing_array(&name) else { return Ok(Vec::new()) };
    let next = |key: Key| match key {
        Key::Whole(_) | Key::Text(_) => prefix.is_empty().then_some(key),
        _ => key.parts().strip_prefix(prefix.as_slice())?.first().cloned(),
    };
    let mut keys: Vec<Key> = array.iter().filter_map(|(key, _)| next(key)).collect();
    keys.sort_unstable_by(key_order);
    keys.dedup();
    Ok(keys)
}

/// The elements by value; equal ones keep the order of their indexes.
fn sorted(call: &mut Call, flags_at: usize) -> Result<Vec<(Key, Value)>, Halt> {
    pay_for_pass(call)?;
    let (name, flags) = (call.bytes(0), call.bytes_or(flags_at, b""));
    let (numeric, folded, reversed) = (flags.contains(&b'n'), flags.contains(&b'f'), flags.contains(&b'r'));
    if folded {
        let copies = call.state.existing_array(&name).map_or(0, |array| array.text_bytes());
        call.reserve(copies)?;
    }
    let Some(array) = call.state.existing_array(&name) else { return Ok(Vec::new()) };
    if array.iter().any(|(key, _)| matches!(key, Key::Pair(..) | Key::Path(_))) {
        return Err(Fault::script("only an array with one index can be sorted").into());
    }
    let rank = |value: &Value| match value {
        _ if numeric => value.number().into(),
        Value::Text(text) if folded => encoding::mend(text).to_lowercase().into_bytes().into(),
        _ => value.clone(),
    };
    let mut elements: Vec<(Value, Key, Value)> = array.iter().map(|(key, value)| (rank(&value), key, value)).collect();
    elements.sort_unstable_by(|left, right| {
        let by_value = match (left.0.as_text(), right.0.as_text()) {
            (Some(left), Some(right)) => left[..].cmp(right),
            (None, None) => left.0.number().total_cmp(&right.0.number()),
            (left, right) => left.is_some().cmp(&right.is_some()),
        };
        (if reversed { by_value.reverse() } else { by_value }).then_with(|| key_order(&left.1, &right.1))
    });
    Ok(elements.into_iter().map(|(_, key, value)| (key, value)).collect())
}

fn delete(call: &mut Call) -> Outcome {
    let (name, exact) = (call.bytes(0), key(call, call.count())?);
    let Some(array) = call.state.existing_array(&name) else { return Ok(Value::ZERO) };
    if let Some(key) = &exact
        && (array.get(key).is_some() || !array.has_several_indexes())
    {
        let is_element = array.get(key).is_some();
        // Whatever lies below an element stays, and so does its shape.
        if let Some(shape) = &mut array.shape
            && !(is_element && shape.may_have_elements_below(&key.parts()))
        {
            shape.remove(&key.parts());
        }
        return Ok(array.remove(key).into());
    }
    let prefix = prefix(call, 1);
    if prefix.is_empty() {
        pay_for_pass(call)?;
        return Ok(std::mem::take(call.state.array(call.slots, &name)?).count().into());
    }
    pay_for_removal(call, &prefix)?;
    let array = call.state.array(call.slots, &name)?;
    array.shape.iter_mut().for_each(|shape| shape.remove(&prefix));
    Ok(array.remove_below(&prefix).into())
}
