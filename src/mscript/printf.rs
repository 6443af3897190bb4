//! The formats of `printf`, `writef` and `sprintf`.

use super::value::Value;
use super::value::number::{self, Precision};
use crate::text::chars;
use crate::text::format::Modifiers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Conversion {
    Text,
    Whole,
    Decimal,
}

/// One `%` code.
#[derive(Clone, Copy, Debug)]
pub struct Spec {
    conversion: Conversion,
    modifiers: Modifiers,
}

pub enum Piece<'a> {
    Literal(&'a [u8]),
    Value(Spec),
}

/// Takes a format apart. `values` is how many come with it.
pub fn pieces(mut format: &[u8], mut values: usize) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let (piece, length) = match format {
            [] => return None,
            [b'%', b'%', ..] => (Piece::Literal(b"%"), 2),
            [b'%', rest @ ..] => match Spec::parse(rest).filter(|(_, length)| !is_prose(rest, *length, values)) {
                Some((spec, length)) => {
                    values = values.saturating_sub(1);
                    (Piece::Value(spec), 1 + length)
                }
                None => (Piece::Literal(b"%"), 1),
            },
            _ => {
                let length = memchr::memchr(b'%', format).unwrap_or(format.len());
                (Piece::Literal(&format[..length]), length)
            }
        };
        format = &format[length..];
        Some(piece)
    })
}

/// Whether the code in the first `length` bytes after a `%` is rather the start of a word, as in "5% discount" or
/// "5% d'escompte". Only a code with C's blank flag can be.
fn is_prose(text: &[u8], length: usize, values_left: usize) -> bool {
    let (code, after) = text.split_at(length);
    let after = after.strip_prefix(b"'").or_else(|| after.strip_prefix("’".as_bytes())).unwrap_or(after);
    code.contains(&b' ') && chars::decode(after).0.is_some_and(char::is_alphabetic)
        || code[0] == b' ' && values_left == 0
}

impl Spec {
    fn parse(text: &[u8]) -> Option<(Self, usize)> {
        let (modifiers, mut at) = Modifiers::parse(text);
        at += usize::from(text.get(at) == Some(&b'l'));
        let conversion = match text.get(at)? {
            b's' => Conversion::Text,
            b'n' | b'd' => Conversion::Whole,
            b'f' => Conversion::Decimal,
            _ => return None,
        };
        Some((Self { conversion, modifiers }, at + 1))
    }

    pub fn shows_text(&self) -> bool {
        self.conversion == Conversion::Text
    }

    /// About how many bytes [`push`](Self::push) adds at most.
    #[inline]
    pub fn length(&self, value: &Value) -> usize {
        let decimals = if self.conversion == Conversion::Text { 0 } else { self.modifiers.precision.unwrap_or(0) };
        self.modifiers.width + decimals + value.length_bound()
    }

    #[inline]
    pub fn push(&self, out: &mut Vec<u8>, value: &Value, default_precision: Precision) {
        let is_bare = self.modifiers.width == 0 && self.modifiers.plus.is_empty();
        match (value, self.conversion, self.modifiers.precision) {
            (Value::Number(number @ 0.0..), Conversion::Decimal, Some(decimals)) if is_bare => {
                number::push_fixed(out, number.abs(), decimals);
            }
            (Value::Number(number @ 0.0..), Conversion::Whole, None) if is_bare => {
                number::push(out, number::truncate(*number), None);
            }
            _ => self.push_any(out, value, default_precision),
        }
    }

    #[inline(never)]
    fn push_any(&self, out: &mut Vec<u8>, value: &Value, default_precision: Precision) {
        let start = out.len();
        if self.conversion == Conversion::Text {
            value.push_to(out, default_precision);
            if let Some(most) = self.modifiers.precision {
                out.truncate(start + chars::offset(&out[start..], most));
            }
            if self.modifiers.width > 0 {
                self.pad(out, start, chars::count(&out[start..]), None);
            }
            return;
        }
        let number = value.number();
        let number = if self.conversion == Conversion::Whole { number::truncate(number) } else { number };
        out.extend(if number < 0.0 { "-" } else { self.modifiers.plus }.bytes());
        let digits_start = out.len();
        let mut zero_padded = self.modifiers.zero_padded && number.is_finite();
        if self.conversion == Conversion::Decimal {
            number::push_fixed(out, number.abs(), self.modifiers.precision.unwrap_or(6));
        } else {
            number::push(out, number.abs(), None);
            if let Some(least) = self.modifiers.precision.filter(|_| number.is_finite()) {
                insert(out, digits_start, b'0', least.saturating_sub(out.len() - digits_start));
                zero_padded = false;
            }
        }
        if self.modifiers.width > 0 {
            self.pad(out, start, out.len() - start, zero_padded.then_some(digits_start));
        }
    }

    #[inline]
    fn pad(&self, out: &mut Vec<u8>, start: usize, length: usize, zeros_at: Option<usize>) {
        let Some(missing) = self.modifiers.width.checked_sub(length).filter(|missing| *missing > 0) else { return };
        match zeros_at {
            _ if self.modifiers.left_aligned => insert(out, out.len(), b' ', missing),
            Some(at) => insert(out, at, b'0', missing),
            None => insert(out, start, b' ', missing),
        }
    }
}

fn insert(out: &mut Vec<u8>, at: usize, byte: u8, count: usize) {
    let end = out.len();
    out.resize(end + count, byte);
    out.copy_within(at..end, at + count);
    out[at..at + count].fill(byte);
}
