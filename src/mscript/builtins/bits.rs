//! Bit operations, on signed 64-bit integers.

use super::{Builtin, Call, Outcome};

fn fold(call: &Call, operation: impl Fn(i64, i64) -> i64) -> Outcome {
    Ok(call.values_from(0).map(|value| value.number() as i64).reduce(operation).into())
}

/// Left for positive `places`, and right for negative.
fn shift(bits: f64, places: f64) -> f64 {
    let (bits, places) = (bits as i64, places as i64);
    (if places >= 0 { bits.unbounded_shl(places.min(64) as u32) } else { bits >> places.unsigned_abs().min(63) }) as f64
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("andbits( bits, ... )", |call| fold(call, |a, b| a & b))
        .formula(|a, b| (a as i64 & b as i64) as f64)
        .about("The bits that are set in all of the numbers.")
        .gives("andbits( 12, 10 )", "8"),
    Builtin::quick("orbits( bits, ... )", |call| fold(call, |a, b| a | b))
        .formula(|a, b| (a as i64 | b as i64) as f64)
        .about("The bits that are set in any of the numbers.")
        .gives("orbits( 12, 10 )", "14"),
    Builtin::quick("xorbits( bits, ... )", |call| fold(call, |a, b| a ^ b))
        .formula(|a, b| (a as i64 ^ b as i64) as f64)
        .about("The bits that are set in an odd count of the numbers.")
        .gives("xorbits( 12, 10 )", "6"),
    Builtin::quick("notbits( bits )", |call| Ok((!call.integer(0)).into()))
        .about("Every bit flipped.")
        .gives("notbits( 5 )", "-6"),
    Builtin::quick("shiftleft( bits, places )", |call| Ok(shift(call.number(0), call.number(1)).into()))
        .formula(shift)
        .about("The bits moved left.")
        .gives("shiftleft( 3, 4 )", "48"),
    Builtin::quick("shiftright( bits, places )", |call| Ok(shift(call.number(0), -call.number(1)).into()))
        .formula(|bits, places| shift(bits, -places))
        .about("The bits moved right. The sign is kept.")
        .gives("shiftright( 48, 4 )", "3"),
];
