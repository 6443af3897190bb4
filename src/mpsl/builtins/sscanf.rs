//! `sscanf`. Its fields are the matched text, unconverted.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::Arguments;

use super::strings::byte_offset;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

static DECIMAL: LazyLock<Regex> = LazyLock::new(|| signed("[0-9]+"));
static INTEGER: LazyLock<Regex> = LazyLock::new(|| signed("0[xX][0-9a-fA-F]+|[0-9]+"));
static HEXADECIMAL: LazyLock<Regex> = LazyLock::new(|| signed("(0[xX])?[0-9a-fA-F]+"));
static REAL: LazyLock<Regex> = LazyLock::new(|| signed(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"));

fn signed(digits: &str) -> Regex {
    Regex::new(&format!("^[-+]?({digits})")).expect("the four patterns above are valid")
}

enum Field<'f> {
    /// Characters that are, or are not, in a list such as `a-z_`.
    Run {
        members: &'f str,
        negated: bool,
    },
    /// A numeral. `first` lists what one may start with, which is where a `%S` before it ends.
    Number {
        first: &'static str,
        pattern: &'static LazyLock<Regex>,
    },
    /// `%S`: everything up to what the format has next.
    Stretch,
    Offset,
    Percent,
}

struct Directive<'f> {
    field: Field<'f>,
    is_kept: bool,
    longest: usize,
}

/// Reads what follows a `%`, and gives the rest of the format too.
fn directive(format: &str) -> Option<(Directive<'_>, &str)> {
    let mut rest = format.strip_prefix('*').unwrap_or(format);
    let is_kept = rest.len() == format.len();
    let mut longest = take_count(&mut rest).unwrap_or(usize::MAX);
    let letter = rest.chars().next()?;
    rest = &rest[letter.len_utf8()..];
    let run = |members| Field::Run { members, negated: false };
    let field = match letter {
        'd' => Field::Number { first: "-+0-9", pattern: &DECIMAL },
        'i' => Field::Number { first: "-+0-9", pattern: &INTEGER },
        'u' => run("0-9"),
        'f' => Field::Number { first: "-+0-9.", pattern: &REAL },
        'x' | 'X' => Field::Number { first: "-0-9a-fA-F", pattern: &HEXADECIMAL },
        's' => Field::Run { members: " \t", negated: true },
        'c' => {
            longest = if longest == usize::MAX { 1 } else { longest };
            Field::Run { members: "", negated: true }
        }
        'S' => Field::Stretch,
        'n' => Field::Offset,
        '%' => Field::Percent,
        '[' => {
            let inside = rest.strip_prefix('^').unwrap_or(rest);
            // A `]` that comes first is a member.
            let end = inside.match_indices(']').map(|(at, _)| at).find(|at| *at > 0)?;
            let negated = inside.len() < rest.len();
            rest = &inside[end + 1..];
            Field::Run { members: &inside[..end], negated }
        }
        _ => return None,
    };
    Some((Directive { field, is_kept, longest }, rest))
}

fn lists(members: &str, character: char) -> bool {
    let mut rest = members.chars();
    while let Some(low) = rest.next() {
        let is_range = rest.as_str().len() > 1 && rest.as_str().starts_with('-');
        let high = if is_range { rest.nth(1).unwrap_or(low) } else { low };
        if (low..=high).contains(&character) {
            return true;
        }
    }
    false
}

/// The length of the run of characters at the start of `text` whose being listed is `wanted`.
fn span(machine: &mut Machine, text: &str, members: &str, wanted: bool) -> Outcome<usize> {
    for (at, character) in text.char_indices() {
        machine.spend(2 + members.len())?;
        if lists(members, character) != wanted {
            return Ok(at);
        }
    }
    Ok(text.len())
}

/// How much of `text` comes before what `format` starts with.
fn stretch(machine: &mut Machine, text: &str, format: &str) -> Outcome<usize> {
    let literal = match format.strip_prefix('%').and_then(directive).map(|(next, _)| next.field) {
        Some(Field::Run { members, negated }) => return span(machine, text, members, negated),
        Some(Field::Number { first, .. }) => return span(machine, text, first, false),
        Some(Field::Percent) => "%",
        _ => format.split('%').next().unwrap_or_default(),
    };
    let length = text.find(literal).filter(|_| !literal.is_empty()).unwrap_or(text.len());
    machine.spend(length + literal.len()).map(|()| length)
}

pub fn sscanf(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (text, format) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    let (fields, index) = machine.new_array(0)?;
    let (mut rest, mut format) = (&text[byte_offset(&text, machine.natural(arguments.at(2)))..], &*format);
    while let Some(wanted) = format.chars().next() {
        machine.spend(8)?;
        format = &format[wanted.len_utf8()..];
        let next = if wanted == '%' { directive(format) } else { None };
        // A `%[` that is never closed has been searched to the end of the format.
        machine.spend(if wanted == '%' && next.is_none() { format.len() / 8 } else { 0 })?;
        format = next.as_ref().map_or(format, |(_, after)| after);
        let Some((directive, _)) = next.filter(|(next, _)| !matches!(next.field, Field::Percent)) else {
            match rest.strip_prefix(wanted) {
                _ if wanted == ' ' => rest = rest.trim_start_matches([' ', '\t']),
                Some(after) => rest = after,
                None => break,
            }
            continue;
        };
        let mut window = rest;
        if directive.longest < rest.len() {
            machine.spend(directive.longest)?;
            window = &rest[..byte_offset(rest, directive.longest)];
        }
        let length = match directive.field {
            Field::Run { members, negated } => span(machine, window, members, !negated)?,
            Field::Number { pattern, .. } => {
                let length = pattern.find(window.as_bytes()).map_or(0, |found| found.end());
                machine.spend(length).map(|()| length)?
            }
            Field::Stretch => stretch(machine, window, format)?,
            Field::Offset if directive.is_kept => {
                machine.spend(text.len() / 8)?;
                machine.push(index, Value::count(text[..text.len() - rest.len()].chars().count())).map(|()| 0)?
            }
            Field::Offset | Field::Percent => 0,
        };
        if directive.is_kept && length > 0 {
            machine.push_text(index, &rest[..length])?;
        }
        rest = &rest[length..];
    }
    Ok(fields)
}

/// Takes the digits that `rest` starts with.
fn take_count(rest: &mut &str) -> Option<usize> {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
}
