//! Strings.

use hashbrown::HashMap;

use super::{Arguments, Builtin, addition, builtin, sprintf, sscanf};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("split", split),
    builtin("splice", splice),
    addition("slice", slice),
    builtin("uc", |machine, arguments| convert(machine, arguments.at(0), |letter| only(letter, letter.to_uppercase()))),
    builtin("lc", |machine, arguments| convert(machine, arguments.at(0), |letter| only(letter, letter.to_lowercase()))),
    builtin("tr", translate),
    builtin("chr", |machine, arguments| {
        machine.new_text(character_for(machine.integer(arguments.at(0))).encode_utf8(&mut [0; 4]))
    }),
    builtin("ord", |machine, arguments| {
        Ok(Value::number(machine.heap.text(arguments.at(0)).chars().next().map_or(0, u32::from).into()))
    }),
    builtin("sprintf", sprintf::sprintf),
    builtin("sscanf", sscanf::sscanf),
];

pub fn character_for(code: i64) -> char {
    u32::try_from(code).ok().and_then(char::from_u32).unwrap_or(char::REPLACEMENT_CHARACTER)
}

/// Where character number `index` starts, or the length if there are fewer.
pub fn byte_offset(text: &str, index: usize) -> usize {
    crate::text::chars::offset(text.as_bytes(), index)
}

/// A change of case keeps the length, so `ß` stays as it is.
fn only(letter: char, mut converted: impl ExactSizeIterator<Item = char>) -> char {
    if converted.len() == 1 { converted.next().unwrap_or(letter) } else { letter }
}

fn convert(machine: &mut Machine, value: Value, change: impl Fn(char) -> char) -> Outcome {
    if value.is_null() {
        return Ok(value);
    }
    let text = machine.text(value)?;
    machine.spend(text.len() * 4)?;
    let mut converted = String::new();
    machine.grow(&mut converted, text.chars().map(|character| change(character).len_utf8()).sum())?;
    converted.extend(text.chars().map(change));
    machine.new_text(&converted)
}

fn translate(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (from, to) = (machine.text(arguments.at(1))?, machine.text(arguments.at(2))?);
    machine.reserve(from.len().min(to.len()) * 32)?;
    let mut replacements = HashMap::new();
    for (old, new) in from.chars().zip(to.chars()) {
        replacements.entry(old).or_insert(new);
    }
    convert(machine, arguments.at(0), |character| replacements.get(&character).copied().unwrap_or(character))
}

fn split(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let Some(subject) = arguments.given(0) else { return Ok(Value::NULL) };
    let (text, separator) = (machine.text(subject)?, machine.text(arguments.at(1))?);
    let (pieces, index) = machine.new_array(0)?;
    if separator.is_empty() {
        text.split_inclusive(|_| true).try_for_each(|character| machine.push_text(index, character))?;
    } else {
        text.split(&*separator).try_for_each(|piece| machine.push_text(index, piece))?;
    }
    Ok(pieces)
}

/// Cuts `text` before and after `count` characters. -1 reaches the end, -2 spares the last character, and so on.
fn cut<'t>(machine: &Machine, text: &'t str, position: Value, count: i64) -> ([&'t str; 3], usize) {
    let length = text.chars().count();
    let position = machine.heap.position(position, length).unwrap_or(0).min(length);
    let count = match count {
        0.. => count as usize,
        negative => (length - position + 1).saturating_sub(negative.unsigned_abs() as usize),
    };
    let (before, rest) = text.split_at(byte_offset(text, position));
    let (middle, after) = rest.split_at(byte_offset(rest, count));
    ([before, middle, after], count)
}

fn splice(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (text, inserted) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    let ([before, deleted, after], count) = cut(machine, &text, arguments.at(2), machine.integer(arguments.at(3)));
    machine.reserve(text.len() + inserted.len())?;
    let spliced = machine.new_text(&[before, &inserted, after].concat())?;
    let deleted = if count == 0 { Value::NULL } else { machine.new_text(deleted)? };
    machine.array_of(&[spliced, deleted])
}

fn slice(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let Some(subject) = arguments.given(0) else { return Ok(Value::NULL) };
    let (text, count) = (machine.text(subject)?, arguments.given(2).map_or(-1, |count| machine.integer(count)));
    let ([_, middle, _], _) = cut(machine, &text, arguments.at(1), count);
    machine.new_text(middle)
}
