//! The parts of ops that are too long, or too rare, for the dispatch loop.

use std::cmp::Ordering;

use super::State;
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::builtins;
use crate::mscript::bytecode::{Code, LITERAL_PIECE, List, Op, Slot};
use crate::mscript::printf::Spec;
use crate::mscript::template::Filter;
use crate::mscript::value::{Array, Key, Text, Value, number};
use crate::text::strays;

/// Bytes that are compared, hashed or copied for one unit of fuel.
const BYTES_PER_FUEL: usize = 8;
/// A result up to this long is built in the scratch buffer, and then takes no more memory than it needs.
const SHORT: usize = 256;

#[inline(never)]
pub fn copy(slots: &mut [Value], to: Slot, from: Slot) {
    slots[to as usize] = slots[from as usize].copied();
}

/// `s = s + x` where `x` is short and `s` has room. Says whether it has done the work.
#[inline(never)]
pub fn append_short(slots: &mut [Value], to: Slot, more: Slot) -> bool {
    let Ok([Value::Text(text), Value::Text(more @ Text::Inline { .. })]) =
        slots.get_disjoint_mut([to as usize, more as usize])
    else {
        return false;
    };
    let bytes = text.appendable().filter(|bytes| bytes.capacity() - bytes.len() >= more.len());
    bytes.map(|bytes| more.push_to(bytes)).is_some()
}

/// A short string that finds an element can only be a name, since whole numbers are never stored as text.
#[inline(always)]
fn element_mut<'a>(array: &'a mut Array, index: &Value) -> Option<&'a mut Value> {
    match index {
        Value::Text(name) if name.len() <= SHORT => array.named_mut(name),
        Value::Number(index) => array.listed_mut(*index),
        _ => None,
    }
}

/// Adds to an element with one search, as [`Op::GetThenIncrease`] and the `add` after it say. Says whether it has.
#[inline(never)]
pub fn increase(array: &mut Array, slots: &mut [Value], to: Slot, index: Slot, add: &Op) -> bool {
    let Op::Add { to: sum, right, .. } = *add else { return false };
    let Some(Value::Number(element)) = element_mut(array, &slots[index as usize]) else { return false };
    slots[to as usize].set_number(*element);
    let Value::Number(more) = slots[right as usize] else { return false };
    *element += more;
    slots[sum as usize].set_number(*element);
    true
}

#[inline(never)]
pub fn get_one(state: &mut State, slots: &mut [Value], to: Slot, array: u16, index: Slot) -> Result<(), Halt> {
    if let Some(element) = element_mut(&mut state.arrays[usize::from(array)], &slots[index as usize]) {
        slots[to as usize].assign_from(element);
        return Ok(());
    }
    get(state, slots, to, array, [index], |[index]| Key::of(index))
}

#[inline(never)]
pub fn set_one(state: &mut State, slots: &[Value], value: Slot, array: u16, index: Slot) -> Result<(), Halt> {
    let (elements, new) = (&mut state.arrays[usize::from(array)], &slots[value as usize]);
    let done = element_mut(elements, &slots[index as usize]).map(|element| element.assign_from(new)).is_some()
        || matches!(slots[index as usize], Value::Number(index) if elements.try_push(index, new));
    if done { Ok(()) } else { set(state, slots, value, array, [index], |[index]| Key::of(index)) }
}

/// The element under two short indexes, of which one at least is a string.
#[inline(always)]
fn pair_mut<'s>(state: &'s mut State, slots: &[Value], array: u16, indexes: [Slot; 2]) -> Option<&'s mut Value> {
    let indexes = indexes.map(|index| &slots[index as usize]);
    let has_name = indexes.iter().any(|index| index.as_text().is_some());
    if !has_name || indexes.iter().any(|index| index.length_bound() > SHORT) {
        return None;
    }
    state.arrays[usize::from(array)].by_path_mut(indexes, &mut state.scratch)
}

#[inline(never)]
pub fn get_pair(state: &mut State, slots: &mut [Value], to: Slot, array: u16, indexes: [Slot; 2]) -> Result<(), Halt> {
    let Some(element) = pair_mut(state, slots, array, indexes) else {
        return get(state, slots, to, array, indexes, |[row, column]| Key::of_pair(row, column));
    };
    slots[to as usize].assign_from(element);
    Ok(())
}

#[inline(never)]
pub fn set_pair(state: &mut State, slots: &[Value], value: Slot, array: u16, indexes: [Slot; 2]) -> Result<(), Halt> {
    let Some(element) = pair_mut(state, slots, array, indexes) else {
        return set(state, slots, value, array, indexes, |[row, column]| Key::of_pair(row, column));
    };
    element.assign_from(&slots[value as usize]);
    Ok(())
}

#[inline(never)]
pub fn convert(left: &Value, right: &Value) -> (f64, f64) {
    (left.number(), right.number())
}

#[cold]
fn division_by_zero() -> Fault {
    Fault::script("division by zero").hint("a variable that was never set is 0, and so is a string with no digits")
}

#[inline]
pub fn divide(left: f64, right: f64) -> Result<f64, Halt> {
    if right == 0.0 { Err(division_by_zero().into()) } else { Ok(left / right) }
}

#[inline]
pub fn remainder(left: f64, right: f64) -> Result<f64, Halt> {
    Ok(number::remainder(left, right).ok_or_else(division_by_zero)?)
}

#[inline]
pub fn equal(state: &mut State, left: &Value, right: &Value) -> Result<bool, Halt> {
    let (Value::Text(left), Value::Text(right)) = (left, right) else { return Ok(left.equals(right)) };
    if matches!(left, Text::Shared(_)) && left.len() == right.len() {
        state.fuel.spend(left.len() / BYTES_PER_FUEL)?;
    }
    // The right side is usually a constant, which knows its answer.
    Ok(left == right || !right.is_all_ascii() && equal_but_for_strays(state, left, right)?)
}

#[inline(never)]
fn equal_but_for_strays(state: &mut State, left: &Text, right: &Text) -> Result<bool, Halt> {
    let shorter = left.len().min(right.len());
    state.fuel.spend(shorter / BYTES_PER_FUEL)?;
    if !strays::differ_in_a_stray(left, right) {
        return Ok(false);
    }
    state.fuel.spend(8 * shorter)?;
    Ok(strays::equal(left, right, state.run.charset()))
}

#[inline(never)]
pub fn order(state: &mut State, left: &Value, right: &Value) -> Result<Option<Ordering>, Halt> {
    state.fuel.spend(left.length_bound().min(right.length_bound()) / BYTES_PER_FUEL)?;
    Ok(left.order(right))
}

/// Adds left to right: numbers add up until the first string, and from there everything is joined.
#[inline(never)]
pub fn sum(
    state: &mut State,
    slots: &mut [Value],
    to: Slot,
    operands: &[Slot],
    reuse: bool,
    following: &Op,
) -> Result<(), Halt> {
    let values = || operands.iter().map(|operand| &slots[*operand as usize]);
    if values().take(2).any(|value| value.as_text().is_some())
        && let Some(short) = Text::joined(values())
    {
        state.fuel.left -= operands.len() as isize;
        slots[to as usize] = Value::Text(short);
        return Ok(());
    }
    sum_of_any(state, slots, to, operands, reuse, following)
}

#[inline(never)]
fn sum_of_any(
    state: &mut State,
    slots: &mut [Value],
    to: Slot,
    operands: &[Slot],
    reuse: bool,
    following: &Op,
) -> Result<(), Halt> {
    let mut total = -0.0;
    let mut numbers = 0;
    for operand in operands {
        match slots[*operand as usize] {
            Value::Number(number) => total += number,
            Value::Unset => total += 0.0,
            Value::Text(_) => break,
        }
        numbers += 1;
    }
    let (to, texts) = (to as usize, &operands[numbers..]);
    state.fuel.left -= operands.len() as isize;
    if texts.is_empty() {
        slots[to].set_number(total);
        return Ok(());
    }
    if reuse && numbers == 0 {
        if let Op::Set { value, .. } | Op::SetPair { value, .. } = *following
            && value as usize == to
            && slots[operands[0] as usize].length_bound() > SHORT
        {
            release_element(state, slots, following)?;
        }
        if append(state, slots, to, operands)? {
            return Ok(());
        }
    }
    let bound = texts.iter().map(|operand| slots[*operand as usize].length_bound()).sum::<usize>();
    let join = |out: &mut Vec<u8>, precision| {
        if numbers > 0 {
            number::push(out, total, precision);
        }
        texts.iter().for_each(|operand| slots[*operand as usize].push_to(out, precision));
    };
    if bound > SHORT {
        state.reserve(slots, Text::cost(bound))?;
        let mut joined = Vec::with_capacity(bound + 24);
        join(&mut joined, state.precision);
        slots[to] = joined.into();
        return Ok(());
    }
    state.scratch.clear();
    state.scratch.reserve(SHORT);
    join(&mut state.scratch, state.precision);
    if Text::cost(state.scratch.len()) > 0 {
        state.reserve(slots, Text::cost(state.scratch.len()))?;
    }
    slots[to].set_text(&state.scratch);
    Ok(())
}

/// Empties the element that `store` is about to replace, so that `varset( "a", k, varget( "a", k ) + x )` can append
/// in place.
#[cold]
fn release_element(state: &mut State, slots: &[Value], store: &Op) -> Result<(), Halt> {
    let (array, key) = match *store {
        Op::Set { array, index, value } if index != value => (array, key(state, slots, [index], |[a]| Key::of(a))?),
        Op::SetPair { array, row, column, value } if row != value && column != value => {
            (array, key(state, slots, [row, column], |[a, b]| Key::of_pair(a, b))?)
        }
        _ => return Ok(()),
    };
    let array = &mut state.arrays[usize::from(array)];
    if matches!(array.get(&key), Some(Value::Text(_))) {
        array.set(key, b"".as_slice().into());
    }
    Ok(())
}

/// Grows the first operand in place and moves it to `to`, unless something else holds it.
#[inline]
fn append(state: &mut State, slots: &mut [Value], to: usize, operands: &[Slot]) -> Result<bool, Halt> {
    let (first, rest) = (operands[0] as usize, &operands[1..]);
    let releases_destination = first != to && !rest.contains(&(to as Slot));
    let other_owner = slots[to].as_text().filter(|_| releases_destination);
    let Some(text) = slots[first].as_text() else { return Ok(false) };
    let Some(room) = text.room_without(other_owner) else { return Ok(false) };

    let more = rest.iter().map(|operand| slots[*operand as usize].length_bound()).sum::<usize>();
    // Spare room counts against the limit too, so a very long string gets less of it.
    let wanted = if more <= room { 0 } else { more + (text.len() / 2).min(text.len() / 8 + (1 << 20)) };
    state.fuel.spend(more / BYTES_PER_FUEL)?;
    state.reserve(slots, wanted.saturating_sub(room))?;

    let mut grown = std::mem::take(&mut slots[first]);
    if releases_destination {
        slots[to] = Value::Unset;
    }
    if let Value::Text(text) = &mut grown
        && let Some(bytes) = text.appendable()
    {
        bytes.reserve_exact(wanted);
        rest.iter().for_each(|operand| slots[*operand as usize].push_to(bytes, state.precision));
    }
    slots[to] = grown;
    Ok(true)
}

#[inline]
fn key<const N: usize>(
    state: &mut State,
    slots: &[Value],
    indexes: [Slot; N],
    make: impl Fn([&Value; N]) -> Key,
) -> Result<Key, Halt> {
    let indexes = indexes.map(|index| &slots[index as usize]);
    state.fuel.spend(indexes.iter().map(|index| index.length_bound()).sum::<usize>() / BYTES_PER_FUEL)?;
    Ok(make(indexes))
}

#[inline(never)]
fn get<const N: usize>(
    state: &mut State,
    slots: &mut [Value],
    to: Slot,
    array: u16,
    indexes: [Slot; N],
    make: impl Fn([&Value; N]) -> Key,
) -> Result<(), Halt> {
    let key = key(state, slots, indexes, make)?;
    slots[to as usize] = state.arrays[usize::from(array)].get(&key).unwrap_or(Value::ZERO);
    Ok(())
}

#[inline(never)]
fn set<const N: usize>(
    state: &mut State,
    slots: &[Value],
    value: Slot,
    array: u16,
    indexes: [Slot; N],
    make: impl Fn([&Value; N]) -> Key,
) -> Result<(), Halt> {
    let key = key(state, slots, indexes, make)?;
    let value = slots[value as usize].copied();
    let growth = state.arrays[usize::from(array)].growth(&key, &value);
    if growth > 0 {
        state.reserve(slots, growth)?;
    }
    state.arrays[usize::from(array)].set(key, value);
    Ok(())
}

/// A copy of a fixed size needs no call, so a short text is copied with what follows it, and then cut.
#[inline(always)]
pub fn print_literal(state: &mut State, slots: &[Value], text: List) -> Result<(), Halt> {
    let (literals, length) = (&state.code.literals, text.length as usize);
    let out = state.output(slots, length.max(LITERAL_PIECE))?;
    match literals[text.start as usize..].first_chunk::<LITERAL_PIECE>().filter(|_| length <= LITERAL_PIECE) {
        Some(piece) => {
            out.extend_from_slice(piece);
            out.truncate(out.len() - LITERAL_PIECE + length);
        }
        None => out.extend_from_slice(text.of(literals)),
    }
    Ok(())
}

#[inline(never)]
pub fn print(state: &mut State, slots: &[Value], value: &Value, filter: Filter) -> Result<(), Halt> {
    let precision = state.precision;
    match value {
        Value::Text(text) if filter != Filter::Raw => {
            state.fuel.spend(text.len())?;
            filter.push(state.output(slots, filter.length(text))?, text);
        }
        _ => value.push_to(state.output(slots, value.length_bound())?, precision),
    }
    Ok(())
}

#[inline(never)]
pub fn print_formatted(state: &mut State, slots: &[Value], value: &Value, spec: &Spec) -> Result<(), Halt> {
    let (precision, length) = (state.precision, spec.length(value));
    state.fuel.spend(length / BYTES_PER_FUEL)?;
    spec.push(state.output(slots, length)?, value, precision);
    Ok(())
}

#[cold]
pub fn undefined(code: &Code, name: &[u8]) -> Fault {
    let (message, hint) = builtins::explain_undefined(&String::from_utf8_lossy(name), code.function_names.iter());
    Fault::script(message).amend(|diagnostic| diagnostic.hint = hint)
}
