//! Splits one line into tokens.

use std::ops::Range;

use super::{MatchKind, Operator};
use crate::mscript::value::number;

pub const KEYWORDS: [&str; 15] = [
    "if", "elif", "else", "endif", "while", "endwhile", "loop", "until", "break", "return", "define", "exit", "and",
    "or", "not",
];

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    Text(Vec<u8>),
    Word(&'a str),
    Operator(Operator),
    Not,
    Assign,
    Open,
    Close,
    Comma,
    /// A string with no closing quote.
    Unclosed,
    /// A character, or a run such as `0x1F`, that the language has no use for.
    Invalid,
    End,
}

/// Longer spellings come before their prefixes.
const SYMBOLS: [(&str, Token); 25] = [
    ("(", Token::Open),
    (")", Token::Close),
    (",", Token::Comma),
    ("==", Token::Operator(Operator::Equal)),
    ("!=", Token::Operator(Operator::NotEqual)),
    ("<=", Token::Operator(Operator::LessOrEqual)),
    (">=", Token::Operator(Operator::GreaterOrEqual)),
    ("<<", Token::Operator(Operator::Match(MatchKind::BeginsWith))),
    (">>", Token::Operator(Operator::Match(MatchKind::EndsWith))),
    ("*=", Token::Operator(Operator::Match(MatchKind::Wildcard))),
    ("-=", Token::Operator(Operator::Match(MatchKind::Keyword))),
    ("~=", Token::Operator(Operator::Match(MatchKind::Regex))),
    ("&&", Token::Operator(Operator::And)),
    ("||", Token::Operator(Operator::Or)),
    ("//", Token::Operator(Operator::DivideWhole)),
    ("=", Token::Assign),
    ("+", Token::Operator(Operator::Add)),
    ("-", Token::Operator(Operator::Subtract)),
    ("*", Token::Operator(Operator::Multiply)),
    ("/", Token::Operator(Operator::Divide)),
    ("%", Token::Operator(Operator::Remainder)),
    ("<", Token::Operator(Operator::Less)),
    (">", Token::Operator(Operator::Greater)),
    ("$", Token::Operator(Operator::Match(MatchKind::Contains))),
    ("!", Token::Not),
];

/// The tokens of `line`, ending with [`Token::End`].
pub fn tokens(line: &str) -> Vec<(Token<'_>, Range<usize>)> {
    static TABLE: [(&str, Token); 25] = SYMBOLS;
    let mut tokens = Vec::new();
    let mut end = 0;
    loop {
        // A BOM can turn up mid-file when files have been concatenated.
        let rest = line[end..].trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        let start = line.len() - rest.len();
        let (token, length) = match rest.as_bytes() {
            [] => {
                tokens.push((Token::End, end..end));
                return tokens;
            }
            [b'"', ..] => string(rest.as_bytes()),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => numeral(rest),
            [first, ..] if first.is_ascii_alphabetic() => word(rest),
            _ => match TABLE.iter().find(|(spelling, _)| rest.starts_with(spelling)) {
                Some((spelling, token)) => (token.clone(), spelling.len()),
                None => (Token::Invalid, rest.ceil_char_boundary(1)),
            },
        };
        end = start + length;
        tokens.push((token, start..end));
    }
}

/// A bound on what `line` compiles to, found without allocating. A `{name}` in a string may become code too.
pub fn most_tokens(line: &str) -> usize {
    let (mut count, mut in_word, mut in_string, mut escaped) = (0, false, false, false);
    for byte in line.bytes() {
        let is_word = byte.is_ascii_alphanumeric() || byte == b'_';
        count += match byte {
            b'{' => 3,
            _ => usize::from(!(in_string || byte.is_ascii_whitespace() || is_word && in_word)),
        };
        in_word = is_word;
        in_string ^= byte == b'"' && !escaped;
        escaped = in_string && byte == b'\\' && !escaped;
    }
    count + usize::from(count > 0)
}

fn name_length(text: &str) -> usize {
    text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count()
}

fn word(text: &str) -> (Token<'_>, usize) {
    let length = name_length(text);
    let token = match &text[..length] {
        "and" => Token::Operator(Operator::And),
        "or" => Token::Operator(Operator::Or),
        "not" => Token::Not,
        word => Token::Word(word),
    };
    (token, length)
}

fn numeral(text: &str) -> (Token<'_>, usize) {
    let (value, length) = number::parse_prefix(text.as_bytes());
    match word(&text[length..]) {
        (Token::Word(glued), more) if !glued.is_empty() => (Token::Invalid, length + more),
        _ => (Token::Number(value), length),
    }
}

fn string(text: &[u8]) -> (Token<'static>, usize) {
    let mut value = Vec::new();
    let mut at = 1;
    while let Some(plain) = memchr::memchr2(b'"', b'\\', &text[at..]) {
        value.extend_from_slice(&text[at..at + plain]);
        at += plain;
        let (byte, length) = match text[at..] {
            [b'"', ..] => return (Token::Text(value), at + 1),
            [_, b'n', ..] => (b'\n', 2),
            [_, b'r', ..] => (b'\r', 2),
            [_, b't', ..] => (b'\t', 2),
            [_, escaped @ (b'"' | b'\\'), ..] => (escaped, 2),
            _ => (b'\\', 1),
        };
        value.push(byte);
        at += length;
    }
    (Token::Unclosed, text.len())
}
