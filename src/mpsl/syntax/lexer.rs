//! From source text to tokens.

use std::borrow::Cow;

use super::{Flaw, Flaws, Span};

/// Longer spellings first.
const SYMBOLS: [&str; 49] = [
    "<<=", ">>=", "||=", "~=", "**", "++", "--", "->", "=>", "..", "==", "!=", "<=", ">=", "<<", ">>", "&&", "||",
    "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", "<", ">", "=",
    "(", ")", "[", "]", "{", "}", ",", ";", ".", ":",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Word,
    Number,
    Text,
    Symbol,
    /// A `{` that starts a hash, not a block.
    HashStart,
    End,
}

#[derive(Clone, Copy)]
pub struct Token {
    pub class: Class,
    pub span: Span,
}

/// The class and the length of what `source` has at `at`. Blanks and comments have no class.
fn piece_at(source: &str, at: usize) -> Result<(Option<Class>, usize), Flaw> {
    let rest = &source[at..];
    let first = rest.chars().next().unwrap_or_default();
    let flaw = |cause: &str| Flaw::new(Span { start: at as u32, end: (at + first.len_utf8()) as u32 }, cause);
    Ok(match rest.as_bytes() {
        _ if first.is_whitespace() || first == '\u{FEFF}' => (None, first.len_utf8()),
        [b'/', b'*', ..] => (None, 4 + rest[2..].find("*/").ok_or_else(|| flaw("this comment has no `*/`"))?),
        [b'/', b'/', ..] => return Err(flaw("a comment goes between `/*` and `*/`")),
        [b'"' | b'\'', ..] => (Some(Class::Text), text_length(rest).ok_or_else(|| flaw("this string never ends"))?),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Some(Class::Number), number_length(rest.as_bytes())),
        [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
            (Some(Class::Word), rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count())
        }
        _ => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            Some(symbol) => (Some(Class::Symbol), symbol.len()),
            None => return Err(flaw(&misfit(first))),
        },
    })
}

/// How much of `rest`, which starts with a flaw, belongs to it.
fn flawed_length(rest: &str) -> usize {
    match rest.as_bytes() {
        [b'/', b'*', ..] | [b'"' | b'\'', ..] => rest.len(),
        [b'/', b'/', ..] | [b'#', ..] => rest.find(['\n', '\r']).unwrap_or(rest.len()),
        _ => rest.ceil_char_boundary(1),
    }
}

/// The tokens, and the flaws between them.
pub fn scan(source: &str) -> impl Iterator<Item = Result<Token, Flaw>> {
    let mut at = if source.starts_with("#!") { source.find('\n').unwrap_or(source.len()) } else { 0 };
    std::iter::from_fn(move || {
        while at < source.len() {
            let (start, piece) = (at, piece_at(source, at));
            at += piece.as_ref().map_or_else(|_| flawed_length(&source[start..]), |(_, length)| *length);
            let span = Span { start: start as u32, end: at as u32 };
            if let Some(token) = piece.map(|(class, _)| class.map(|class| Token { class, span })).transpose() {
                return Some(token);
            }
        }
        None
    })
}

/// `pay` is asked for each token, and may refuse. What is no token is left out, and added to `flaws`.
pub fn tokens(source: &str, pay: &mut dyn FnMut() -> bool, flaws: &mut Flaws) -> Result<Vec<Token>, Flaw> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut open_brackets = Vec::new();
    for token in scan(source) {
        let token = match token {
            Ok(token) => token,
            Err(flaw) => {
                flaws.add(flaw)?;
                continue;
            }
        };
        if !pay() {
            return Err(Flaw::new(token.span, "there is no memory to compile this"));
        }
        match &source[token.span.range()] {
            opener @ ("(" | "[" | "{") => open_brackets.push((tokens.len(), opener == "{")),
            ")" | "]" | "}" => drop(open_brackets.pop()),
            "=>" | ":" => {
                if let Some(&(index, true)) = open_brackets.last() {
                    tokens[index].class = Class::HashStart;
                }
            }
            _ => {}
        }
        tokens.push(token);
    }
    let end = tokens.last().map_or(0, |last| last.span.end);
    tokens.push(Token { class: Class::End, span: Span { start: end, end } });
    Ok(tokens)
}

/// Word processors and web pages slip in characters that look like others, or like nothing.
fn misfit(character: char) -> String {
    match character {
        '‘' | '’' | '“' | '”' => format!("`{character}` is a curly quote; a string needs `'` or `\"`"),
        _ if character.is_ascii_graphic() => format!("`{character}` has no meaning here"),
        _ => format!("the character U+{:04X} has no meaning here", u32::from(character)),
    }
}

fn number_length(text: &[u8]) -> usize {
    let past = |from: usize, fits: fn(&u8) -> bool| from + text[from..].iter().take_while(|byte| fits(byte)).count();
    match text {
        [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => return past(2, u8::is_ascii_hexdigit),
        [b'0', b'b' | b'B', b'0' | b'1', ..] => return past(2, |digit| matches!(digit, b'0' | b'1')),
        _ => {}
    }
    let mut end = past(0, u8::is_ascii_digit);
    if let [b'.', b'0'..=b'9', ..] = text[end..] {
        end = past(end + 1, u8::is_ascii_digit);
    }
    match text[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => {
            past(end + 2, u8::is_ascii_digit)
        }
        _ => end,
    }
}

/// The length of the quoted piece that `text` starts with.
fn piece_length(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 1;
    while *bytes.get(at)? != bytes[0] {
        at += if bytes[at] == b'\\' && bytes[0] == b'"' { 2 } else { 1 };
    }
    Some(at + 1)
}

/// The next piece of a string that goes on after a backslash at the end of the line.
fn continuation(after: &str) -> Option<&str> {
    let blanks = [' ', '\t', '\u{A0}'];
    let next_line =
        after.trim_start_matches(blanks).strip_prefix('\\')?.trim_start_matches(blanks).strip_prefix(['\n', '\r'])?;
    Some(next_line.trim_start()).filter(|piece| piece.starts_with(['"', '\'']))
}

fn text_length(text: &str) -> Option<usize> {
    let mut after = &text[piece_length(text)?..];
    while let Some(piece) = continuation(after) {
        after = &piece[piece_length(piece)?..];
    }
    Some(text.len() - after.len())
}

/// What a [`Class::Text`] token stands for.
pub fn text_value(token: &str) -> Cow<'_, str> {
    if !token.contains('\\') {
        return Cow::Borrowed(&token[1..token.len() - 1]);
    }
    let (mut value, mut next) = (String::new(), Some(token));
    while let Some((piece, after)) = next.and_then(|rest| Some(rest.split_at(piece_length(rest)?))) {
        let inside = &piece[1..piece.len() - 1];
        if piece.starts_with('"') {
            push_unescaped(&mut value, inside)
        } else {
            value.push_str(inside)
        }
        next = continuation(after);
    }
    Cow::Owned(value)
}

fn push_unescaped(value: &mut String, mut rest: &str) {
    while let Some((before, after)) = rest.split_once('\\') {
        let (character, length) = match after.as_bytes().first() {
            Some(b'n') => ('\n', 1),
            Some(b't') => ('\t', 1),
            Some(b'r') => ('\r', 1),
            Some(b'e') => ('\x1B', 1),
            Some(&same @ (b'"' | b'\\')) => (char::from(same), 1),
            _ => code_point(after).unwrap_or(('\\', 0)),
        };
        value.push_str(before);
        value.push(character);
        rest = &after[length..];
    }
    value.push_str(rest);
}

/// Reads `x{263A}`.
fn code_point(text: &str) -> Option<(char, usize)> {
    let inside = text.strip_prefix("x{")?;
    let digits = inside.bytes().take(6).take_while(u8::is_ascii_hexdigit).count();
    let code = u32::from_str_radix(&inside[..digits], 16).ok().filter(|_| inside[digits..].starts_with('}'))?;
    Some((char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER), digits + 3))
}
