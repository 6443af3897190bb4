//! Measuring, cutting and reshaping strings.

use std::borrow::Cow;

use super::{Builtin, Call, Outcome};
use crate::limits::Halt;
use crate::mscript::value::Value;
use crate::mscript::vm;
use crate::text::chars::{self, CharSet};
use crate::text::spaces::{self, trim_end, trim_start, words};
use crate::text::{strays, wildcard};

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("len( string )", |call| Ok(call.indexed(0)?.char_count().into()))
        .prices_itself()
        .about("The number of characters.")
        .gives(r#"len( "crème" )"#, "5"),
    Builtin::quick("left( string, length )", |call| slice(call, 0, call.size(1)))
        .prices_itself()
        .about("The first `length` characters.")
        .gives(r#"left( "harbour", 4 )"#, "harb"),
    Builtin::quick("right( string, length )", |call| {
        let count = call.indexed(0)?.char_count();
        slice(call, count.saturating_sub(call.size(1)), usize::MAX)
    })
    .prices_itself()
    .about("The last `length` characters.")
    .gives(r#"right( "harbour", 3 )"#, "our"),
    Builtin::quick("mid( string, start, [length] )", |call| {
        slice(call, position(call, 1), call.size_or(2, usize::MAX))
    })
    .prices_itself()
    .about("`length` characters from position `start`, which counts from 1. With no length, all the rest.")
    .gives(r#"mid( "harbour", 2, 5 )"#, "arbou"),
    Builtin::quick("pos( needle, haystack, [start] )", pos)
        .prices_itself()
        .about("The position of `needle` in `haystack`, searching from `start`, or 0.")
        .gives(r#"pos( "an", "banana", 3 )"#, "4"),
    Builtin::quick("insert( new, string, start, [length] )", insert)
        .about("`string` with `new` put at position `start`, in place of `length` characters.")
        .gives(r#"insert( "oo", "bat", 2, 1 )"#, "boot"),
    Builtin::quick("first( string, [delimiters] )", |call| token(call, 0, 1))
        .prices_itself()
        .about("The first token. Any run of the characters in `delimiters` (by default a space) separates tokens.")
        .gives(r#"first( "red, green", ", " )"#, "red"),
    Builtin::quick("nth( string, number, [delimiters] )", |call| match call.size(1) {
        0 => call.text(b""),
        number => token(call, number - 1, 2),
    })
    .prices_itself()
    .about("Token `number`, counting from 1, or \"\". Empty fields do not count; `split` keeps them.")
    .gives(r#"nth( "a:b::c", 3, ":" )"#, "c"),
    Builtin::quick("last( string, [delimiters] )", |call| {
        let (text, delimiters) = (call.bytes(0), delimiters(call, 1));
        let delimiters = both_spellings(call, delimiters)?;
        call.text(tokens(&text, &CharSet::new(&delimiters)).last().map_or(b"", |(token, _)| token))
    })
    .about("The last token.")
    .gives(r#"last( "docs/a/b.txt", "/" )"#, "b.txt"),
    Builtin::quick("rest( string, [delimiters] )", rest)
        .prices_itself()
        .about("What follows the first token and the delimiters after it.")
        .gives(r#"rest( "go  north now" )"#, "north now"),
    Builtin::quick("words( string )", |call| Ok(words(&call.bytes(0)).count().into()))
        .about("The number of words, which white space separates.")
        .gives(r#"words( " one\ttwo three " )"#, "3"),
    Builtin::quick("countchar( string, [delimiter] )", |call| {
        let (text, wanted) = (call.bytes(0), delimiters(call, 1));
        Ok(call.look_for(&text, &wanted)?.places().count().into())
    })
    .about("How many times `delimiter` (by default a space) appears in the string.")
    .gives(r#"countchar( "a,b,,c", "," )"#, "3"),
    Builtin::quick("join( delimiter, ... )", |call| {
        let delimiter = call.bytes(0);
        let mut out = call.buffer(call.values_from(1).map(|value| value.length_bound() + delimiter.len()).sum())?;
        for (index, value) in call.values_from(1).enumerate() {
            out.extend_from_slice(if index > 0 { &delimiter } else { b"" });
            value.push_to(&mut out, call.state.precision);
        }
        Ok(out.into())
    })
    .about("The other arguments, with `delimiter` between them.")
    .gives(r#"join( "-", 1998, "05", 1 )"#, "1998-05-1"),
    Builtin::quick("inlist( key, ... )", |call| {
        let key = call.value(0);
        for (index, value) in call.values_from(1).enumerate() {
            if vm::equal(call.state, value, key)? {
                return Ok((index + 1).into());
            }
        }
        Ok(Value::ZERO)
    })
    .about("Which of the other arguments equals `key`, counting from 1, or 0. A string never equals a number.")
    .gives(r#"inlist( "tue", "mon", "tue", "wed" )"#, "2"),
    Builtin::quick("wild( string, pattern )", |call| {
        let (text, pattern) = (call.bytes(0), call.bytes(1));
        let search = call.look_for(&text, &pattern)?;
        Ok(wildcard::matches_paying(&search.text, &search.wanted, &mut |work| call.state.fuel.progress(work))?.into())
    })
    .about("1 if all of `string` fits `pattern`, where `*` is any text and `?` one character. The same as `*=`.")
    .gives(r#"wild( "logo.gif", "*.gif" )"#, "1"),
    Builtin::quick("upper( string )", |call| recase(call, |_| true))
        .about("The string in upper case.")
        .gives(r#"upper( "élan" )"#, "ÉLAN"),
    Builtin::quick("lower( string )", |call| recase(call, |_| false))
        .about("The string in lower case.")
        .gives(r#"lower( "ÉLAN" )"#, "élan"),
    Builtin::quick("proper( string )", |call| recase(call, |before| before.is_ascii_whitespace()))
        .about("Each word with a capital first letter, and the rest in lower case.")
        .gives(r#"proper( "new YORK" )"#, "New York"),
    Builtin::quick("trim( string )", |call| call.text(trim_end(trim_start(&call.bytes(0)))))
        .about("The string without spaces, no-break ones too, and tabs at either end.")
        .gives(r#""[" + trim( "  a b " ) + "]""#, "[a b]"),
    Builtin::quick("triml( string )", |call| call.text(trim_start(&call.bytes(0))))
        .about("The string without leading spaces and tabs.")
        .gives(r#""[" + triml( "  a " ) + "]""#, "[a ]"),
    Builtin::quick("trimr( string )", |call| call.text(trim_end(&call.bytes(0))))
        .about("The string without trailing spaces and tabs.")
        .gives(r#""[" + trimr( " a  " ) + "]""#, "[ a]"),
    Builtin::quick("collapse( string )", |call| {
        let text = call.bytes(0);
        let mut out = call.buffer(text.len() + 1)?;
        words(&text).for_each(|word| out.extend(word.iter().chain(b" ")));
        out.pop();
        Ok(out.into())
    })
    .about("The words, with one space between them and none at the ends.")
    .gives(r#"collapse( " too   far\n apart" )"#, "too far apart"),
    Builtin::quick("strip( string, characters )", |call| {
        let (text, unwanted) = (call.bytes(0), both_spellings(call, call.bytes(1))?);
        let (mut out, unwanted) = (call.buffer(text.len())?, CharSet::new(&unwanted));
        out.extend(chars::split(&text).filter(|character| !unwanted.contains(character)).flatten());
        Ok(out.into())
    })
    .about("The string without any of `characters`.")
    .gives(r#"strip( "(555) 0100", "() " )"#, "5550100"),
    Builtin::quick("pad( string, width, [style] )", pad)
        .about(
            "The string filled out with spaces to `width`. Style 0 puts it on the left, 1 in the centre, 2 on the \
                right.",
        )
        .gives(r#""[" + pad( "ab", 5, 2 ) + "]""#, "[   ab]"),
    Builtin::quick("repeat( string, times )", |call| {
        let text = call.bytes(0);
        call.reserve(text.len().saturating_mul(call.size(1)))?;
        Ok(text.repeat(call.size(1)).into())
    })
    .about("The string, `times` over.")
    .gives(r#"repeat( "-=", 3 )"#, "-=-=-="),
    Builtin::quick("reverse( string )", |call| {
        let text = call.bytes(0);
        let mut out = call.buffer(text.len())?;
        chars::split(&text).for_each(|character| out.extend(character.iter().rev()));
        out.reverse();
        Ok(out.into())
    })
    .about("The characters in the opposite order.")
    .gives(r#"reverse( "drawer" )"#, "reward"),
];

/// A position that the script counts from 1, counted from 0.
#[inline]
fn position(call: &Call, index: usize) -> usize {
    call.size(index).saturating_sub(1)
}

#[inline]
fn slice(call: &mut Call, start: usize, length: usize) -> Outcome {
    let text = call.indexed(0)?;
    call.text(&text[text.offset(start)..text.offset(start.saturating_add(length))])
}

fn pos(call: &mut Call) -> Outcome {
    /// A near hit costs little, however long the haystack.
    const NEAR: usize = 4_096;
    let (needle, haystack) = (call.bytes(0), call.indexed(1)?);
    let from = haystack.offset(position(call, 2));
    let rest = &haystack[from..];
    call.spend(needle.len())?;
    if !needle.is_ascii() && !strays::is_binary(start_of(&haystack, NEAR)) {
        return Ok(find_characters(call, rest, &needle)?.map(|at| haystack.chars_before(from + at) + 1).into());
    }
    let mut found = memchr::memmem::find(&rest[..rest.len().min(NEAR + needle.len())], &needle);
    if found.is_none() && rest.len() > NEAR {
        call.spend(rest.len() / 16)?;
        found = memchr::memmem::find(rest, &needle);
    }
    Ok(found.map(|at| haystack.chars_before(from + at) + 1).into())
}

/// About `length` bytes, with no character cut off.
fn start_of(text: &[u8], length: usize) -> &[u8] {
    text.get(..length).filter(|_| length < text.len()).map_or(text, |start| &start[..chars::whole_prefix(start)])
}

/// Looks at ever more of `text`, so that a near hit costs little.
#[inline(never)]
fn find_characters(call: &mut Call, text: &[u8], wanted: &[u8]) -> Result<Option<usize>, Halt> {
    let mut reach = 128 + 4 * wanted.len();
    loop {
        let start = start_of(text, reach);
        call.spend(start.len() / 4)?;
        let found = call.look_for(start, wanted)?.places().next();
        if found.is_some() || start.len() == text.len() {
            return Ok(found.map(|place| place.start));
        }
        reach *= 8;
    }
}

fn insert(call: &mut Call) -> Outcome {
    let (new, text, start) = (call.bytes(0), call.indexed(1)?, position(call, 2));
    let parts = [&text[..text.offset(start)], &new, &text[text.offset(start.saturating_add(call.size(3)))..]];
    call.reserve(text.len() + new.len())?;
    Ok(parts.concat().into())
}

fn delimiters<'a>(call: &Call<'a, '_>, index: usize) -> Cow<'a, [u8]> {
    if call.has(index) { call.bytes(index) } else { b" ".into() }
}

/// A set of characters, in which a stray byte and the character that it is read back as count alike.
#[inline]
fn both_spellings<'a>(call: &mut Call, members: Cow<'a, [u8]>) -> Result<Cow<'a, [u8]>, Halt> {
    if members.is_ascii() {
        return Ok(members);
    }
    call.spend(32 * members.len())?;
    Ok(strays::both_spellings(&members, call.state.run.charset()).into())
}

/// Each token, and the text after it.
#[inline]
fn tokens<'t>(mut text: &'t [u8], delimiters: &CharSet) -> impl Iterator<Item = (&'t [u8], &'t [u8])> {
    std::iter::from_fn(move || {
        let start = &text[delimiters.span(text, true)..];
        let token;
        (token, text) = start.split_at(delimiters.span(start, false));
        (!token.is_empty()).then_some((token, text))
    })
}

fn token(call: &mut Call, skip: usize, delimiters_at: usize) -> Outcome {
    /// Most tokens lie near the start, and then a long string costs no more than a short one.
    const NEAR: usize = 4_096;
    let (text, delimiters) = (call.bytes(0), delimiters(call, delimiters_at));
    if let [delimiter @ 0..0x80] = delimiters[..]
        && text.len() <= NEAR
    {
        call.spend(text.len() / 4)?;
        return call.text(
            text.split(|byte| *byte == delimiter).filter(|token| !token.is_empty()).nth(skip).unwrap_or_default(),
        );
    }
    call.spend(delimiters.len() * 8)?;
    let delimiters = both_spellings(call, delimiters)?;
    let delimiters = CharSet::new(&delimiters);
    let near = &text[..text.len().min(NEAR)];
    let found = match tokens(near, &delimiters).nth(skip) {
        found if near.len() == text.len() => found,
        Some(found) if found.1.len() > 4 => Some(found),
        _ => call.spend(text.len()).map(|()| tokens(&text, &delimiters).nth(skip))?,
    };
    call.spend(near.len() / 4)?;
    call.text(found.map_or(b"", |(token, _)| token))
}

fn rest(call: &mut Call) -> Outcome {
    let (text, delimiters) = (call.bytes(0), delimiters(call, 1));
    call.spend(text.len() / 2 + delimiters.len() * 8)?;
    let delimiters = both_spellings(call, delimiters)?;
    let delimiters = CharSet::new(&delimiters);
    let after = tokens(&text, &delimiters).next().map_or(&[][..], |(_, after)| after);
    call.text(&after[delimiters.span(after, true)..])
}

/// `wants_upper` is asked for each character, with the byte before it.
#[inline]
fn recase(call: &mut Call, wants_upper: impl Fn(u8) -> bool) -> Outcome {
    let text = call.bytes(0);
    let mut out = call.buffer(text.len())?;
    let mut before = b' ';
    if text.is_ascii() {
        out.extend(text.iter().map(|byte| match wants_upper(std::mem::replace(&mut before, *byte)) {
            true => byte.to_ascii_uppercase(),
            false => byte.to_ascii_lowercase(),
        }));
        return Ok(out.into());
    }
    let mut changed = String::new();
    for bytes in chars::split(&text) {
        changed.clear();
        let first = if spaces::wide_at_start(bytes) > 0 { b' ' } else { bytes[0] };
        match (chars::decode(bytes).0, wants_upper(std::mem::replace(&mut before, first))) {
            (Some(character), true) => changed.extend(character.to_uppercase()),
            (Some(character), false) => changed.extend(character.to_lowercase()),
            (None, _) => out.push(bytes[0]),
        }
        out.extend_from_slice(changed.as_bytes());
    }
    Ok(out.into())
}

fn pad(call: &mut Call) -> Outcome {
    let text = call.bytes(0);
    let missing = call.size(1).saturating_sub(chars::count(&text));
    let mut out = call.buffer(text.len().saturating_add(missing))?;
    let before = match call.integer(2) {
        1 => missing / 2,
        2 => missing,
        _ => 0,
    };
    out.resize(before, b' ');
    out.extend_from_slice(&text);
    out.resize(text.len() + missing, b' ');
    Ok(Value::from(out))
}
