//! Reading, writing and rounding numbers.

use std::io::Write;

use super::digits::Digits;
use crate::text::spaces;

/// The decimals asked for with `precision()`.
pub type Precision = Option<u8>;

/// Every whole number up to here is exact.
pub const EXACT: f64 = 9_007_199_254_740_992.0;
/// No numeral is read further than this, so that reading one takes bounded time.
const LONGEST_NUMERAL: usize = 1_024;
const POWERS_OF_TEN: [u64; 20] = {
    let mut powers = [1; 20];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// Drops the fraction. `f64::trunc` is a library call on a baseline x86-64.
#[inline]
pub fn truncate(number: f64) -> f64 {
    if number.abs() < EXACT { number as i64 as f64 } else { number }
}

/// After adding this, a whole number that is smaller stands in the low bits. That is quicker than a checked conversion.
const SHIFT: f64 = EXACT / 2.0;

/// The number, if it is whole and from 0 to 2^52. Any other gives `None`, or a result past 2^52.
#[inline(always)]
pub fn natural(number: f64) -> Option<u64> {
    let shifted = number + SHIFT;
    ((shifted - SHIFT).to_bits() == number.to_bits()).then_some(shifted.to_bits().wrapping_sub(SHIFT.to_bits()))
}

/// What `%` gives, unless `right` is 0 without its fraction.
#[inline(always)]
pub fn remainder(left: f64, right: f64) -> Option<f64> {
    match (natural(left), natural(right)) {
        (Some(left), Some(right)) if (left | right.wrapping_sub(1)) >> 52 == 0 => {
            let rest = if right & (right - 1) == 0 { left & (right - 1) } else { left % right };
            Some(f64::from_bits(SHIFT.to_bits() | rest) - SHIFT)
        }
        _ => any_remainder(left, right),
    }
}

#[inline(never)]
fn any_remainder(left: f64, right: f64) -> Option<f64> {
    if left.abs() < EXACT && right.abs() < EXACT {
        return (left as i64).checked_rem(right as i64).map(|rest| rest as f64);
    }
    if right.abs() < 1.0 { None } else { Some(left.trunc() % right.trunc()) }
}

/// The number at the start of `text`, after any blanks, or 0.
pub fn parse(text: &[u8]) -> f64 {
    parse_prefix(spaces::skip(&text[..text.len().min(LONGEST_NUMERAL)], u8::is_ascii_whitespace)).0
}

/// The number at the very start of `text`, and its length in bytes.
pub fn parse_prefix(text: &[u8]) -> (f64, usize) {
    let digits_from = |from: usize| from + text[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let sign_at = |at: usize| at + usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let start = sign_at(0);
    let point = digits_from(start);
    let mut end = if text.get(point) == Some(&b'.') { digits_from(point + 1) } else { point };
    if point == start && end <= point + 1 {
        return (0.0, 0);
    }
    if matches!(text.get(end), Some(b'e' | b'E')) {
        let exponent = sign_at(end + 1);
        end = Some(digits_from(exponent)).filter(|after| *after > exponent).unwrap_or(end);
    }
    if end == point && point <= 15 {
        let whole = text[start..end].iter().fold(0, |sum: i64, digit| sum * 10 + i64::from(digit - b'0'));
        return (if text[0] == b'-' { -whole } else { whole } as f64, end);
    }
    (std::str::from_utf8(&text[..end]).ok().and_then(|numeral| numeral.parse().ok()).unwrap_or(0.0), end)
}

/// Appends `number` as `print` shows it.
#[inline]
pub fn push(out: &mut Vec<u8>, number: f64, precision: Precision) {
    match Digits::of(number) {
        Some(digits) => digits.push_to(out),
        None => push_other(out, number, precision),
    }
}

fn push_other(out: &mut Vec<u8>, number: f64, precision: Precision) {
    let whole = number as i64;
    if whole as f64 == number && whole != i64::MAX {
        return out.extend_from_slice(itoa::Buffer::new().format(whole).as_bytes());
    }
    let start = out.len();
    let size = number.abs();
    if number < 0.0 {
        out.push(b'-');
    }
    if !size.is_finite() || size >= EXACT {
        // Past 2^64, the shortest digits that identify the number read better than its exact value.
        return if size.is_finite() && size > u64::MAX as f64 {
            drop(write!(out, "{size}"))
        } else {
            push_fixed(out, size, 0)
        };
    }
    let for_six_digits = if size >= 1.0 { 5 } else { (5.0 - size.log10().floor()) as usize };
    push_fixed(out, size, precision.map_or(for_six_digits, usize::from));
    if precision.is_none() {
        while out.pop_if(|byte| *byte == b'0').is_some() {}
        out.pop_if(|byte| *byte == b'.');
    } else if number < 0.0 && out[start + 1..].iter().all(|byte| b"0.".contains(byte)) {
        out.remove(start);
    }
}

/// Appends a number that is not negative with this many decimals, rounded exactly as C does.
#[inline]
pub fn push_fixed(out: &mut Vec<u8>, size: f64, decimals: usize) {
    if (1..8).contains(&decimals) {
        let scaled = size * f64::from(POWERS_OF_TEN[decimals] as u32);
        let shifted = scaled + SHIFT;
        // Away from a half, the product's own rounding cannot matter.
        if (shifted - SHIFT - scaled).abs() < 0.499
            && let Some(digits) = Digits::padded(shifted.to_bits().wrapping_sub(SHIFT.to_bits()), decimals + 1)
        {
            let (whole, fraction) = digits.split_at(digits.length - decimals);
            whole.push_to(out);
            out.push(b'.');
            return fraction.push_to(out);
        }
    }
    push_fixed_exactly(out, size, decimals);
}

fn push_fixed_exactly(out: &mut Vec<u8>, size: f64, decimals: usize) {
    let Some(mut scaled) = scale(size, decimals) else { return push_fixed_slowly(out, size, decimals) };
    let digits = scaled.checked_ilog10().map_or(1, |log| log as usize + 1).max(decimals + 1);
    let (start, length) = (out.len(), digits + usize::from(decimals > 0));
    // Adding a fixed number of bytes and cutting them back needs no call.
    out.extend_from_slice(&[b'.'; 24]);
    out.truncate(start + length);
    let (whole, fraction) = out[start..].split_at_mut(length - decimals);
    let mut fill = |digit: &mut u8| (*digit, scaled) = (b'0' + (scaled % 10) as u8, scaled / 10);
    fraction.iter_mut().rev().for_each(&mut fill);
    whole[..digits - decimals].iter_mut().rev().for_each(fill);
}

/// `size` times ten to the `decimals`, rounded half to even, if 128-bit arithmetic can do it.
#[inline]
fn scale(size: f64, decimals: usize) -> Option<u64> {
    if size == 0.0 {
        return (decimals < POWERS_OF_TEN.len()).then_some(0);
    }
    let shift = 1_075_u64.checked_sub(size.to_bits() >> 52).filter(|shift| (1..128).contains(shift))?;
    let mantissa = size.to_bits() & ((1 << 52) - 1) | 1 << 52;
    let product = u128::from(mantissa) * u128::from(*POWERS_OF_TEN.get(decimals)?);
    let (quotient, remainder, half) = (product >> shift, product & ((1 << shift) - 1), 1 << (shift - 1));
    u64::try_from(quotient + u128::from(remainder > half || remainder == half && quotient & 1 == 1)).ok()
}

#[cold]
fn push_fixed_slowly(out: &mut Vec<u8>, size: f64, decimals: usize) {
    // No number has more decimals than this, and the standard library refuses very many.
    const MOST: usize = 1_100;
    if !size.is_finite() {
        return out.extend_from_slice(if size.is_nan() { b"nan" } else { b"inf" });
    }
    let _ = write!(out, "{size:.*}", decimals.min(MOST));
    out.resize(out.len() + decimals.saturating_sub(MOST), b'0');
}

/// Rounds halves away from zero, going by the number as it is written and not by its binary value.
pub fn round(number: f64, decimals: i64) -> f64 {
    if let Some(power) = usize::try_from(decimals).ok().and_then(|decimals| POWERS_OF_TEN.get(decimals)) {
        let scaled = number.abs() * *power as f64;
        let fraction = scaled - truncate(scaled);
        if scaled < 1e9 && (fraction - 0.5).abs() > 1e-6 {
            return (truncate(scaled + 0.5) / *power as f64).copysign(number);
        }
    }
    let written = format!("{:e}", number.abs());
    let Some((digits, exponent)) = written.split_once('e') else { return number };
    let digits = digits.replace('.', "");
    let kept = exponent.parse::<i64>().unwrap_or(0) + 1 + decimals.clamp(-400, 400);
    let Ok(kept) = usize::try_from(kept) else { return 0.0 };
    let Some(next) = digits.as_bytes().get(kept) else { return number };
    let rounded = digits[..kept].parse::<u64>().unwrap_or(0) + u64::from(*next >= b'5');
    format!("{rounded}e{}", -decimals).parse().map_or(number, |size: f64| size.copysign(number))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_remainder_matches_the_general_one() {
        let sizes = [0.0, 0.5, 1.0, 2.0, 7.0, 8.0, 1e9, SHIFT - 1.0, SHIFT - 0.5, SHIFT, SHIFT + 2.0, EXACT, 1e300];
        let all = || sizes.into_iter().chain([f64::INFINITY, f64::NAN]).flat_map(|size| [size, -size]);
        for (left, right) in all().flat_map(|left| all().map(move |right| (left, right))) {
            let [quick, general] = [remainder, any_remainder].map(|way| format!("{:?}", way(left, right)));
            assert_eq!(quick, general, "{left} % {right}");
        }
    }

    #[test]
    fn quick_decimals_match_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..50_000 {
            let size = match random.u8(..3) {
                0 => f64::from(random.u32(..100_000)) / 16.0,
                1 => random.f64() * 10_f64.powi(random.i32(-25..22)),
                _ => f64::from_bits(random.u64(..0x7FF0 << 48)),
            };
            let (decimals, mut out) = (random.usize(..22), Vec::new());
            push_fixed(&mut out, size, decimals);
            assert_eq!(String::from_utf8(out).unwrap(), format!("{size:.decimals$}"));
        }
    }
}
