//! Between strings, numbers and character codes.

use super::{Builtin, Call, Outcome};
use crate::limits::Halt;
use crate::mscript::printf::{self, Piece};
use crate::mscript::value::{Value, number};
use crate::text::{chars, spaces};

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("num( string )", |call| Ok(call.number(0).into()))
        .prices_itself()
        .about("The number at the start of the string, or 0.")
        .gives(r#"num( " 12.5 kg" ) * 2"#, "25"),
    Builtin::quick("str( number )", |call| call.text(&call.bytes(0)))
        .about("The number as a string, written as `print` writes it.")
        .gives("str( 4 ) + str( 2 )", "42"),
    Builtin::quick("asc( string )", |call| {
        let text = call.bytes(0);
        let code = chars::decode(&text).0.map(u32::from).or(text.first().copied().map(u32::from));
        Ok(code.map(f64::from).into())
    })
    .prices_itself()
    .about("The code point of the first character, or 0 for an empty string.")
    .gives(r#"asc( "a" )"#, "97"),
    Builtin::quick("chr( code, ... )", chr)
        .about("A string of these characters. Up to 255 a code is one byte; above, a code point in UTF-8.")
        .gives("chr( 72, 105, 8364 )", "Hi€"),
    Builtin::quick("hex( string )", |call| Ok(in_radix(&call.bytes(0), 16).into()))
        .about("The value of hexadecimal digits, with or without `0x`.")
        .gives(r#"hex( "1F" )"#, "31"),
    Builtin::quick("oct( string )", |call| Ok(in_radix(&call.bytes(0), 8).into()))
        .about("The value of octal digits.")
        .gives(r#"oct( "644" )"#, "420"),
    Builtin::quick("sprintf( format, ... )", |call| formatted(call, 0).map(Value::from))
        .addition()
        .about("What `printf` would print, as a string.")
        .gives(r#"sprintf( "%03n: %.1f%%", 7, 12.34 )"#, "007: 12.3%"),
    Builtin::quick("numberformat( number, [decimals], [point], [separator] )", number_format)
        .addition()
        .about("The number rounded to `decimals`, with `separator` (by default a comma) between the thousands.")
        .gives(r#"numberformat( 1234567.5, 2 ) + " " + numberformat( 1234.5, 1, ",", "." )"#, "1,234,567.50 1.234,5"),
];

fn chr(call: &mut Call) -> Outcome {
    let mut out = call.buffer(call.count())?;
    for code in call.values_from(0).map(|value| value.number() as i64) {
        // A negative code wraps, as in C.
        if code < 256 {
            out.push(code as u8);
        } else {
            let character = u32::try_from(code).ok().and_then(char::from_u32).unwrap_or(char::REPLACEMENT_CHARACTER);
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        }
    }
    Ok(out.into())
}

fn in_radix(text: &[u8], radix: u32) -> f64 {
    let (sign, text) = match spaces::skip(text, u8::is_ascii_whitespace) {
        [b'-', rest @ ..] => (-1.0, rest),
        [b'+', rest @ ..] | rest => (1.0, rest),
    };
    let digits = match text {
        [b'0', b'x' | b'X', rest @ ..] if radix == 16 => rest,
        _ => text,
    };
    let values = digits.iter().map_while(|digit| char::from(*digit).to_digit(radix));
    sign * values.fold(0.0, |sum, value| sum * f64::from(radix) + f64::from(value))
}

/// Applies the format in argument `at` to the arguments after it.
pub(super) fn formatted(call: &mut Call, at: usize) -> Result<Vec<u8>, Halt> {
    let (format, missing) = (call.bytes(at), Value::from(&b""[..]));
    let pieces = || {
        let mut values = call.values_from(at + 1);
        printf::pieces(&format, values.len()).map(move |piece| {
            let value = if matches!(piece, Piece::Value(_)) { values.next() } else { None };
            (piece, value)
        })
    };
    let (measured, written) = (pieces(), pieces());
    let length = measured.map(|(piece, value)| match piece {
        Piece::Literal(text) => text.len(),
        Piece::Value(spec) => spec.length(value.unwrap_or(&missing)),
    });
    let mut out = call.buffer(length.sum())?;
    for (piece, value) in written {
        match piece {
            Piece::Literal(text) => out.extend_from_slice(text),
            Piece::Value(spec) => spec.push(&mut out, value.unwrap_or(&missing), call.state.precision),
        }
    }
    Ok(out)
}

fn number_format(call: &mut Call) -> Outcome {
    let decimals = call.size(1).min(100);
    let (point, separator) = (call.bytes_or(2, b"."), call.bytes_or(3, b","));
    let rounded = number::round(call.number(0), decimals as i64);
    let mut digits = Vec::new();
    number::push_fixed(&mut digits, rounded.abs(), decimals);
    let whole = digits.iter().position(|byte| *byte == b'.').unwrap_or(digits.len());
    let mut out = call.buffer(1 + digits.len() + point.len() + whole / 3 * separator.len())?;
    out.extend((rounded < 0.0).then_some(b'-'));
    for (index, digit) in digits.iter().enumerate() {
        if index > 0 && index < whole && (whole - index).is_multiple_of(3) {
            out.extend_from_slice(&separator);
        }
        out.extend_from_slice(if index == whole { &point } else { std::slice::from_ref(digit) });
    }
    Ok(out.into())
}
