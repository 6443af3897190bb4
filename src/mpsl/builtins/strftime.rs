//! `strftime`, as the GNU C library has it: `%`, flags, a width, `E` or `O`, and a letter.

use super::Arguments;
use crate::calendar::{self, Zone};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

/// The fuel for one conversion.
const CONVERSION_COST: usize = 256;

struct Conversion<'f> {
    flags: &'f str,
    width: usize,
    code: char,
}

impl<'f> Conversion<'f> {
    /// Reads what follows a `%`, and gives the rest of the format too.
    fn parse(text: &'f str) -> Option<(Self, &'f str)> {
        let (flags, rest) = text.split_at(text.find(|flag| !"-_0^#".contains(flag))?);
        let (width, rest) = rest.split_at(rest.find(|digit: char| !digit.is_ascii_digit())?);
        let width = if width.is_empty() { 0 } else { width.parse().unwrap_or(usize::MAX) };
        let rest = rest.strip_prefix(['E', 'O']).unwrap_or(rest);
        let code = rest.chars().next().filter(|code| "aAbBcCdDeFgGhHIjklmMnpPrRsStTuUVwWxXyYzZ%".contains(*code))?;
        Some((Self { flags, width, code }, &rest[1..]))
    }

    /// For a number, its usual width and what fills that.
    fn digits(&self) -> Option<(usize, char)> {
        match self.code {
            'C' | 'd' | 'g' | 'H' | 'I' | 'm' | 'M' | 'S' | 'U' | 'V' | 'W' | 'y' => Some((2, '0')),
            'e' | 'k' | 'l' => Some((2, ' ')),
            'j' => Some((3, '0')),
            'G' | 'u' | 'w' | 'Y' => Some((1, '0')),
            _ => None,
        }
    }

    /// The text without any padding.
    fn text(&self, zone: &Zone, time: i64) -> Option<String> {
        let text = match self.code {
            'g' => (zone.format("%G", time)?.parse::<i32>().ok()? % 100).to_string(),
            'P' => zone.format("%p", time)?.to_lowercase(),
            code => zone.format(&format!("%{code}"), time)?,
        };
        let swaps_case = self.flags.contains('#');
        Some(match self.code {
            _ if self.digits().is_some() => text.parse::<i32>().ok()?.to_string(),
            'p' | 'Z' if swaps_case => text.to_lowercase(),
            'a' | 'A' | 'b' | 'B' | 'h' if swaps_case => text.to_uppercase(),
            code if code != 'P' && self.flags.contains('^') => text.to_uppercase(),
            _ => text,
        })
    }

    fn padding(&self) -> (usize, char) {
        let (usual_width, usual_filler) = self.digits().unwrap_or((0, ' '));
        let width = self.width.max(usual_width);
        match self.flags.chars().rfind(|flag| "-_0".contains(*flag)) {
            Some('-') => (self.width, ' '),
            Some('_') => (width, ' '),
            Some(_) => (width, '0'),
            None => (width, usual_filler),
        }
    }
}

pub fn strftime(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let format = machine.text(arguments.at(0))?;
    let time = arguments.given(1).map_or_else(calendar::now, |time| machine.integer(time));
    let (mut out, mut rest) = (String::new(), &*format);
    while let Some((before, after)) = rest.split_once('%') {
        machine.spend(CONVERSION_COST)?;
        machine.append(&mut out, before)?;
        let Some((conversion, later)) = Conversion::parse(after) else {
            machine.append(&mut out, "%")?;
            rest = after;
            continue;
        };
        let Some(text) = conversion.text(&machine.run.account.settings.timezone, time) else { return Ok(Value::NULL) };
        let (width, filler) = conversion.padding();
        machine.grow(&mut out, width.max(text.len()))?;
        out.extend(std::iter::repeat_n(filler, width.saturating_sub(text.len())));
        out.push_str(&text);
        rest = later;
    }
    machine.append(&mut out, rest)?;
    machine.new_text(&out)
}
