//! Guesses what an author meant, most often by a habit from another language.

use super::lexer::{KEYWORDS, Token};
use crate::mscript::builtins;
use crate::text;

/// A hint for an unexpected `token`, given the line's text before it and from it on.
pub fn explain(before: &str, token: &Token, rest: &str) -> Option<String> {
    let before = before.trim();
    by_punctuation(before, token, rest).map(str::to_owned).or_else(|| by_words(before, token))
}

fn by_punctuation(before: &str, token: &Token, rest: &str) -> Option<&'static str> {
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| rest.starts_with(prefix));
    let bracket_closed = before.ends_with(')');
    Some(match token {
        Token::Unclosed => {
            "a string ends on its own line, unless that line ends in `\\`; inside one, write `\\\"` and `\\\\`"
        }
        Token::Assign if before.ends_with(['+', '/', '%']) => {
            "this language has no `+=` or the like: write `x = x + 1`"
        }
        Token::Assign if before.ends_with("==") || before.ends_with("!=") => "compare with `==` or `!=`",
        Token::Assign if bracket_closed => {
            "only a variable can be set: use `varset( \"name\", index, value )` for an element, or `==` to compare"
        }
        Token::Assign => "only a variable can be set; to compare, write `==`",
        _ if before.ends_with("++") || before.ends_with("--") => "this language has no `++` or `--`: write `x = x + 1`",
        _ if starts(&["#", "//", "/*"]) || before.ends_with('/') && starts(&["*"]) => "a comment starts with `;`",
        _ if starts(&["'", "‘", "’", "“", "”", "`"]) => {
            "a string is written in plain double quotes: \"like this\""
        }
        _ if starts(&["{", "}"]) => "blocks have no braces: they end with `endif`, `endwhile` or `until`",
        _ if starts(&["[", "]"]) => "use `varget( \"name\", index )` and `varset( \"name\", index, value )` for arrays",
        _ if starts(&["0x", "0X"]) => "write a hexadecimal number as `hex( \"ff\" )`",
        _ if starts(&["."]) => "join strings with `+`",
        _ if starts(&["^"]) || before.ends_with('*') && starts(&["*"]) => {
            "use `pow( x, y )` for a power, or `xorbits( a, b )`"
        }
        _ if starts(&["&", "|"]) => "write `and` or `or`; for bits, use `andbits()` or `orbits()`",
        _ if starts(&["$"]) => "a variable's name has no `$`",
        _ if starts(&["_"]) => "a name starts with a letter",
        _ if starts(&["~"]) => "the test against a regular expression is `~=`",
        _ if starts(&["?", ":"]) => "this language has no `? :`, and no `:` after a condition: use `if` and `endif`",
        _ if starts(&["\\"]) => "a `\\` continues a line only as its last character, with no comment after it",
        _ if before.ends_with('<') && starts(&[">"]) => "\"not equal\" is `!=`",
        _ if before.is_empty() && starts(&["<"]) => "put HTML between `@echo` and `@endecho`, or in `print( \"…\" )`",
        Token::End if before.ends_with([',', '+', '(']) => "to go on in the next line, end this one with `\\`",
        _ => return None,
    })
}

fn by_words(before: &str, token: &Token) -> Option<String> {
    let hint = match (before, token) {
        ("else", Token::Word("if")) | ("elseif" | "elsif", _) => "write `elif`".into(),
        ("end", Token::Word(block @ ("if" | "while"))) => format!("write `end{block}` as one word"),
        (_, Token::Word(word @ ("then" | "do"))) => format!("leave out `{word}`; the block starts on the next line"),
        ("for" | "foreach", _) => "the loops are `while` … `endwhile` and `loop` … `until`".into(),
        ("function" | "sub" | "def" | "fn", _) => "a function starts with `define name( a, b )`".into(),
        ("var" | "let" | "my" | "local" | "int", _) => "variables need no declaration".into(),
        (_, Token::Word(word)) if KEYWORDS.contains(word) => {
            format!("`{word}` is a keyword: it starts a line of its own, and cannot be a name")
        }
        (_, Token::Word(word @ ("AND" | "OR"))) => format!("keywords are in lower case: `{}`", word.to_lowercase()),
        _ if builtins::find(before.as_bytes()).is_some() => format!("a call needs brackets: `{before}( … )`"),
        _ => match text::nearest(before, KEYWORDS).filter(|_| before.bytes().all(|byte| byte.is_ascii_alphabetic())) {
            Some(keyword) if before.len() > 1 => format!("did you mean `{keyword}`?"),
            _ if before.ends_with('"') && matches!(token, Token::Word(_) | Token::Number(_) | Token::Text(_)) => {
                "is a `,` or a `+` missing? A quote inside a string is written `\\\"`".into()
            }
            _ => return None,
        },
    };
    Some(hint)
}
