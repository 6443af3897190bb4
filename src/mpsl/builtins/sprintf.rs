//! `sprintf`.

use std::sync::Arc;

use super::strings::{byte_offset, character_for};
use super::{Arguments, NULL_SHOWN};
use crate::mpsl::value::{Value, number};
use crate::mpsl::vm::{Machine, Outcome};
use crate::text::format::Modifiers;

/// A double has no more decimals than this.
const MOST_DECIMALS: usize = 1_100;

struct Directive {
    modifiers: Modifiers,
    letter: char,
}

impl Directive {
    /// Reads what follows a `%`, and gives the rest of the format too.
    fn parse(format: &str) -> Option<(Self, &str)> {
        let (modifiers, length) = Modifiers::parse(format.as_bytes());
        let rest = format[length..].trim_start_matches('l');
        let letter = rest.chars().next().filter(|letter| "diuxXobfeEgGsc%".contains(*letter))?;
        Some((Self { modifiers, letter }, &rest[1..]))
    }

    fn digits(&self, number: f64) -> String {
        let integer = number as i64;
        // A negative number shows as 32 bits, like the results of the bit operators.
        let unsigned = i32::try_from(integer).map_or(integer as u64, |small| u64::from(small as u32));
        let least = self.modifiers.precision.unwrap_or(0).min(MOST_DECIMALS);
        let decimals = self.modifiers.precision.unwrap_or(6).min(MOST_DECIMALS);
        let digits = match self.letter {
            'f' | 'e' | 'E' | 'g' | 'G' if !number.is_finite() => number::format(number),
            'f' => format!("{number:.decimals$}"),
            'e' | 'E' | 'g' | 'G' => self.scientific(number, decimals),
            'u' => format!("{unsigned:0least$}"),
            'x' => format!("{unsigned:0least$x}"),
            'X' => format!("{unsigned:0least$X}"),
            'o' => format!("{unsigned:0least$o}"),
            'b' => format!("{unsigned:0least$b}"),
            _ => format!("{integer:0width$}", width = least + usize::from(integer < 0)),
        };
        if digits.starts_with('-') || "uxXob".contains(self.letter) {
            digits
        } else {
            [self.modifiers.plus, &digits].concat()
        }
    }

    /// `%e`, and `%g`, which counts significant digits and leaves out what a reader does not need.
    fn scientific(&self, number: f64, precision: usize) -> String {
        let is_general = self.letter.eq_ignore_ascii_case(&'g');
        let decimals = precision.saturating_sub(usize::from(is_general));
        let written = format!("{number:.decimals$e}");
        let (mantissa, exponent) = written.split_once('e').unwrap_or_default();
        let exponent: isize = exponent.parse().unwrap_or_default();
        let trimmed = |digits: &str| match digits.contains('.') && is_general {
            true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
            false => digits.to_owned(),
        };
        match decimals.checked_add_signed(-exponent).filter(|_| is_general && exponent >= -4) {
            Some(places) => trimmed(&format!("{number:.places$}")),
            None => {
                format!("{}{}{exponent:+03}", trimmed(mantissa), if self.letter.is_uppercase() { 'E' } else { 'e' })
            }
        }
    }

    fn write(&self, machine: &mut Machine, out: &mut String, value: Value) -> Outcome<()> {
        let whole: Arc<str> = match self.letter {
            's' if value.is_null() => NULL_SHOWN.into(),
            's' => machine.text(value)?,
            'c' => character_for(machine.integer(value)).to_string().into(),
            _ => self.digits(machine.heap.number(value)).into(),
        };
        machine.spend(32 + whole.len().min(MOST_DECIMALS) * 8)?;
        let text = self
            .modifiers
            .precision
            .filter(|_| self.letter == 's')
            .map_or(&*whole, |most| &whole[..byte_offset(&whole, most)]);
        let missing = self.modifiers.width.saturating_sub(text.chars().count());
        machine.grow(out, missing.saturating_add(text.len()))?;
        let (before, filler, after) = match text.split_at_checked(1) {
            _ if self.modifiers.left_aligned => (text, ' ', ""),
            _ if !self.modifiers.zero_padded || matches!(self.letter, 's' | 'c') => ("", ' ', text),
            Some((sign @ ("-" | "+" | " "), digits)) => (sign, '0', digits),
            _ => ("", '0', text),
        };
        out.push_str(before);
        out.extend(std::iter::repeat_n(filler, missing));
        out.push_str(after);
        Ok(())
    }
}

pub fn sprintf(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let format = machine.text(arguments.at(0))?;
    let list = Some(arguments.at(1)).filter(|list| list.as_array().is_some() && arguments.0.len() == 2);
    let (mut out, mut rest, mut used) = (String::new(), &*format, 0);
    while let Some((before, after)) = rest.split_once('%') {
        machine.append(&mut out, before)?;
        let (directive, after) = Directive::parse(after).map_or((None, after), |(known, after)| (Some(known), after));
        match directive.filter(|directive| directive.letter != '%') {
            Some(directive) => {
                let value = list.map_or(arguments.given(used + 1), |list| machine.heap.item(list, used));
                directive.write(machine, &mut out, value.unwrap_or(Value::NULL))?;
                used += 1;
            }
            None => machine.append(&mut out, "%")?,
        }
        rest = after;
    }
    machine.append(&mut out, rest)?;
    machine.new_text(&out)
}
