//! Splitting, replacing, and lines of CSV.

use std::ops::Range;

use bstr::ByteSlice;
use csv::ByteRecord;

use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::limits::Fuel;
use crate::mscript::value::{Text, Value, number};
use crate::text::chars;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("replace( string, old, new )", replace)
        .addition()
        .about("The string with every `old` changed to `new`.")
        .gives(r#"replace( "1-2-3", "-", " to " )"#, "1 to 2 to 3"),
    Builtin::quick("regexreplace( string, pattern, new, [most] )", regex_replace)
        .addition()
        .about(
            "The string with every match of `pattern`, or the first `most`, changed to `new`. In `new`, `$1` to `$9` \
             are the groups, `$0` is the match and `$$` is a dollar sign.",
        )
        .gives(r#"regexreplace( "1998-05-01", "(\d+)-(\d+)-(\d+)", "$3/$2/$1" )"#, "01/05/1998"),
    Builtin::quick("split( string, separator, array )", split)
        .addition()
        .about(
            "Cuts the string at each `separator`, puts the fields in the array of that name from index 0, and returns \
             their number. Empty fields are kept. An empty separator gives the characters.",
        )
        .prints("n = split( \"a::c\", \":\", \"part\" )\nprint( n, \" \", varget( \"part\", 2 ) )", "3 c"),
    Builtin::quick("csvsplit( line, array, [separator] )", csv_split)
        .addition()
        .about(
            "Like `split`, for one line of CSV: a field in double quotes may hold the separator, and `\"\"` for a \
                quote.",
        )
        .prints("csvsplit( \"7,\\\"Oslo, Norway\\\"\", \"cell\" )\nprint( varget( \"cell\", 1 ) )", "Oslo, Norway"),
    Builtin::quick("csvjoin( ... )", |call| csv_join(call, false))
        .addition()
        .about("The values as one line of CSV, quoted where needed, without a line end.")
        .gives(r#"csvjoin( 7, "Oslo, Norway", "" )"#, r#"7,"Oslo, Norway","#),
    Builtin::quick("csvjoinsafe( ... )", |call| csv_join(call, true))
        .addition()
        .about(
            "Like `csvjoin`, for visitors' text that will be opened in a spreadsheet. A cell that would be taken for \
             a formula, because it starts with `=`, `+`, `-` or `@`, gets a `'` in front. Numbers stay as they are.",
        )
        .gives(r#"csvjoinsafe( "=A1*2", -5, "tea" )"#, "'=A1*2,-5,tea"),
];

fn replace(call: &mut Call) -> Outcome {
    let (text, old, new) = (call.bytes(0), call.bytes(1), call.bytes(2));
    let search = call.look_for(&text, &old)?;
    let (count, replaced) = search.places().fold((0, 0), |(count, bytes), place| (count + 1, bytes + place.len()));
    let mut out = call.buffer((text.len() - replaced).saturating_add(new.len().saturating_mul(count)))?;
    let mut copied = 0;
    for place in search.places() {
        out.extend_from_slice(&text[copied..place.start]);
        out.extend_from_slice(&new);
        copied = place.end;
    }
    out.extend_from_slice(&text[copied..]);
    Ok(out.into())
}

fn regex_replace(call: &mut Call) -> Outcome {
    let (text, source, new) = (call.bytes(0), call.bytes(1), call.bytes(2));
    let mut left = Some(call.size(3)).filter(|most| *most > 0).unwrap_or(usize::MAX);
    let (mut out, mut copied) = (call.state.run.budget.growing(), 0);
    let replace = |groups: &[Range<usize>], fuel: &mut Fuel| {
        fuel.progress(64 + new.len() + groups[0].start - copied)?;
        out.push(&text[copied..groups[0].start])?;
        let mut rest = &new[..];
        while !rest.is_empty() {
            let piece: &[u8];
            (piece, rest) = match rest {
                [b'$', b'$', after @ ..] => (&b"$"[..], after),
                [b'$', digit @ b'0'..=b'9', after @ ..] => {
                    (groups.get(usize::from(digit - b'0')).map_or(&[][..], |group| &text[group.clone()]), after)
                }
                _ => rest.split_at(memchr::memchr(b'$', &rest[1..]).map_or(rest.len(), |plain| plain + 1)),
            };
            fuel.progress(8 + piece.len())?;
            out.push(piece)?;
        }
        (copied, left) = (groups[0].end, left - 1);
        Ok(left > 0)
    };
    let wants_groups = new.windows(2).any(|pair| matches!(pair, [b'$', b'1'..=b'9']));
    call.state
        .search(call.slots, &source, |searcher, meter| searcher.each_match(&text, wants_groups, meter, replace))?;
    out.push(&text[copied..])?;
    call.made(out.into_bytes())
}

fn store<'f>(call: &mut Call, array: usize, fields: impl Fn() -> Box<dyn Iterator<Item = &'f [u8]> + 'f>) -> Outcome {
    call.reserve(fields().map(|field| Text::cost(field.len()) + 2 * size_of::<Value>()).sum())?;
    call.fill_array(array, fields().map(Value::from).collect())
}

fn split(call: &mut Call) -> Outcome {
    let (text, separator) = (call.bytes(0), call.bytes(1));
    let (text, separator) = (&*text, &*separator);
    let search = call.look_for(text, separator)?;
    store(call, 2, || match separator {
        _ if text.is_empty() => Box::new(std::iter::empty()),
        [] => Box::new(chars::split(text)),
        [byte @ ..0x80] => Box::new(text.split(move |each| each == byte)),
        _ => Box::new(search.fields()),
    })
}

fn csv_split(call: &mut Call) -> Outcome {
    /// No UTF-8 has this byte, so it can take the place of a separator that has several.
    const STAND_IN: u8 = 0xFF;
    let (line, separator) = (call.bytes(0), call.bytes_or(2, b","));
    if chars::count(&separator) != 1 {
        return Err(Fault::script("the separator of `csvsplit` must be one character").into());
    }
    call.reserve(line.len() * 10)?;
    if separator.is_ascii() {
        let record = csv_record(&line, separator[0]);
        return store(call, 1, || Box::new(record.iter()));
    }
    call.reserve(line.len() * 10)?;
    let [line, separator] = [&line, &separator].map(|text| call.state.run.charset().mend(text));
    let record = csv_record(&line.as_bytes().replace(&*separator, [STAND_IN]), STAND_IN);
    let record: ByteRecord = record.iter().map(|field| field.replace([STAND_IN], &*separator)).collect();
    store(call, 1, || Box::new(record.iter()))
}

fn csv_record(line: &[u8], separator: u8) -> ByteRecord {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).delimiter(separator).buffer_capacity(line.len().clamp(1, 4_096));
    let line = &line[..line.len() - line.iter().rev().take_while(|byte| b"\r\n".contains(byte)).count()];
    // As for `read`, a lone CR is a part of its record.
    if !line.contains(&b'\n') {
        builder.terminator(csv::Terminator::Any(b'\n'));
    }
    builder.from_reader(line).into_byte_records().next().and_then(Result::ok).unwrap_or_default()
}

/// Not with the csv crate, whose writer takes time in proportion to the square of a long field.
fn csv_join(call: &mut Call, is_for_spreadsheet: bool) -> Outcome {
    let mut line = call.buffer(call.values_from(0).map(|value| 2 * value.length_bound() + 4).sum())?;
    // Some spreadsheets cut at semicolons or tabs, and what follows one would start a cell.
    let special: &[u8] = if is_for_spreadsheet { b",\"\r\n;\t" } else { b",\"\r\n" };
    for index in 0..call.count() {
        let field = call.bytes(index);
        line.extend((index > 0).then_some(b','));
        // An empty line would be no record at all.
        let is_quoted = field.iter().any(|byte| special.contains(byte)) || field.is_empty() && call.count() == 1;
        line.extend(is_quoted.then_some(b'"'));
        line.extend((is_for_spreadsheet && resembles_formula(&field)).then_some(b'\''));
        for piece in field.split_inclusive(|byte| *byte == b'"') {
            line.extend_from_slice(piece);
            line.extend(piece.last().filter(|last| **last == b'"'));
        }
        line.extend(is_quoted.then_some(b'"'));
    }
    Ok(line.into())
}

fn resembles_formula(cell: &[u8]) -> bool {
    let is_number = number::parse_prefix(cell).1 == cell.len();
    let first = cell.chars().find(|next| !next.is_whitespace() && !next.is_control());
    !is_number && first.is_some_and(|first| "=+-@＝＋－＠".contains(first))
}
