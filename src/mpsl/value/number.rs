//! Numbers to and from text.

use std::fmt::Write;

/// No more of a string is read as a number, which keeps arithmetic's cost constant. The largest number is shorter.
const LONGEST: usize = 400;

/// The number that `text` starts with, or 0. A leading zero selects octal, hexadecimal or binary.
pub fn parse(text: &str) -> f64 {
    let bytes = &text.as_bytes()[..text.len().min(LONGEST)];
    let whole = |digits: &[u8], radix: u32| {
        let digits = digits.iter().map_while(|digit| char::from(*digit).to_digit(radix));
        digits.fold(0.0, |sum, digit| sum * f64::from(radix) + f64::from(digit))
    };
    match bytes {
        [b'0', b'x' | b'X', digits @ ..] => whole(digits, 16),
        [b'0', b'b' | b'B', digits @ ..] => whole(digits, 2),
        [b'0', b'0'..=b'9', ..] => whole(bytes, 8),
        _ => decimal(bytes.trim_ascii_start()),
    }
}

fn decimal(bytes: &[u8]) -> f64 {
    let past_digits = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut end = past_digits(usize::from(matches!(bytes, [b'+' | b'-', ..])));
    if bytes.get(end) == Some(&b'.') {
        end = past_digits(end + 1);
    }
    if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = bytes[end..] {
        end = past_digits(end + 2);
    }
    std::str::from_utf8(&bytes[..end]).ok().and_then(|digits| digits.parse().ok()).unwrap_or(0.0)
}

/// The integer that `number` is, if it is a small one and prints as such.
#[inline]
pub fn as_integer(number: f64) -> Option<i64> {
    let integer = number as i64;
    ((integer as f64).to_bits() == number.to_bits() && integer.unsigned_abs() < 10_u64.pow(15)).then_some(integer)
}

/// Six decimals, without trailing zeros and never with an exponent.
pub fn push(out: &mut String, number: f64) {
    if let Some(integer) = as_integer(number) {
        out.push_str(itoa::Buffer::new().format(integer));
    } else if number.is_nan() {
        out.push_str(if number.is_sign_negative() { "-nan" } else { "nan" });
    } else {
        let _ = write!(out, "{number:.6}");
        let without_zeros = out.trim_end_matches('0');
        out.truncate(without_zeros.strip_suffix('.').unwrap_or(without_zeros).len());
    }
}

pub fn format(number: f64) -> String {
    let mut text = String::new();
    push(&mut text, number);
    text
}

/// A number is false if it prints as `0`.
#[inline]
pub fn is_true(number: f64) -> bool {
    number.to_bits() > 5e-7_f64.to_bits()
}

/// For `%` and the bit operators.
#[inline]
pub fn to_i32(number: f64) -> i32 {
    number as i64 as i32
}
