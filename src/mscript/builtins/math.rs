//! Arithmetic. Angles are in radians.

use super::{Builtin, Call, Outcome, Quick};
use crate::mscript::value::number;

/// Numbers have a bounded length, so the arguments need not be priced.
const fn numeric(signature: &'static str, body: Quick) -> Builtin {
    Builtin::quick(signature, body).prices_itself()
}

macro_rules! unary {
    ($signature:literal, $function:expr) => {{
        const FUNCTION: fn(f64) -> f64 = $function;
        numeric($signature, |call| Ok(FUNCTION(call.number(0)).into())).formula(|number, _| FUNCTION(number))
    }};
}

macro_rules! binary {
    ($signature:literal, $function:expr) => {
        numeric($signature, |call| Ok($function(call.number(0), call.number(1)).into())).formula($function)
    };
}

fn fold(call: &Call, function: impl Fn(f64, f64) -> f64) -> Outcome {
    Ok(call.values_from(0).map(|value| value.number()).reduce(function).into())
}

pub(super) const TABLE: &[Builtin] = &[
    unary!("abs( number )", f64::abs).about("The number without its sign.").gives("abs( -2.5 )", "2.5"),
    unary!("sign( number )", |number| if number < 0.0 { -1.0 } else { 1.0 })
        .about("-1 for a negative number, and 1 for any other, 0 included.")
        .gives("sign( -8 )", "-1"),
    unary!("floor( number )", |number| number::truncate(number)
        - f64::from(u8::from(number < number::truncate(number))))
    .about("The nearest whole number that is not greater.")
    .gives("floor( -1.5 )", "-2"),
    unary!("ceil( number )", f64::ceil)
        .about("The nearest whole number that is not smaller.")
        .gives("ceil( 1.1 )", "2"),
    numeric("round( number, [decimals] )", |call| {
        Ok(number::round(call.number(0), call.integer(1).clamp(-400, 400)).into())
    })
    .about("The number rounded to `decimals` places, by default none. Halves go away from zero.")
    .gives("round( 2.675, 2 )", "2.68"),
    Builtin::quick("min( number, ... )", |call| fold(call, f64::min))
        .formula(f64::min)
        .about("The smallest.")
        .gives("min( 4, 2, 8 )", "2"),
    Builtin::quick("max( number, ... )", |call| fold(call, f64::max))
        .formula(f64::max)
        .about("The largest.")
        .gives("max( 4, 2, 8 )", "8"),
    numeric("random( [low], [high] )", |call| {
        let (one, other) = if call.has(0) { (call.integer(0), call.integer(1)) } else { (0, 100) };
        Ok(fastrand::i64(one.min(other)..=one.max(other)).into())
    })
    .about("A whole number from `low` to `high`, both included. With one argument, from 0 to that; with none, to 100.")
    .gives("random( 1, 6 ) <= 6", "1"),
    binary!("pow( base, exponent )", f64::powf)
        .about("`base` to the power of `exponent`.")
        .gives("pow( 2, 10 )", "1024"),
    unary!("sqrt( number )", f64::sqrt).about("The square root.").gives("sqrt( 2 )", "1.41421"),
    unary!("cbrt( number )", f64::cbrt).about("The cube root.").gives("cbrt( 64 )", "4"),
    binary!("hypot( a, b )", f64::hypot)
        .about("The long side of a right triangle whose other sides are `a` and `b`.")
        .gives("hypot( 5, 12 )", "13"),
    unary!("exp( number )", f64::exp).about("e to this power.").gives("exp( 1 )", "2.71828"),
    unary!("log( number )", f64::ln).about("The natural logarithm.").gives("log( 10 )", "2.30259"),
    unary!("log10( number )", f64::log10).about("The logarithm to base 10.").gives("log10( 100 )", "2"),
    numeric("pi()", |_| Ok(std::f64::consts::PI.into())).about("The number π.").gives("pi()", "3.14159"),
    unary!("rad( degrees )", f64::to_radians).about("Degrees as radians.").gives("rad( 90 )", "1.5708"),
    unary!("deg( radians )", f64::to_degrees).about("Radians as degrees.").gives("deg( pi() / 4 )", "45"),
    unary!("sin( radians )", f64::sin).about("The sine.").gives("sin( rad( 30 ) )", "0.5"),
    unary!("cos( radians )", f64::cos).about("The cosine.").gives("cos( pi() )", "-1"),
    unary!("tan( radians )", f64::tan).about("The tangent.").gives("tan( rad( 45 ) )", "1"),
    unary!("asin( number )", f64::asin).about("The angle with this sine.").gives("deg( asin( 1 ) )", "90"),
    unary!("acos( number )", f64::acos).about("The angle with this cosine.").gives("deg( acos( 0.5 ) )", "60"),
    unary!("atan( number )", f64::atan).about("The angle with this tangent.").gives("deg( atan( 1 ) )", "45"),
];
