//! What people bring from Perl, PHP and JavaScript: `(?…` and some escapes. Each works, or is refused by its name.

use crate::text::posix::{Flaw, Member, Token};

const BACK_REFERENCE: Flaw = "has a back-reference, which cannot be matched in linear time";
const PROPERTY: Flaw =
    "has a Unicode property, `\\p{…}`, which is not supported; `\\w` takes the letters of any script";

/// A `(` with what belongs to it.
pub struct Opening {
    /// In the syntax of the `regex` crate.
    pub spelling: String,
    /// False for flags alone, as in `(?i)`.
    pub starts_group: bool,
}

/// The character as typed, for the tokens that can follow `(?`.
fn character(token: &Token) -> Option<char> {
    match *token {
        Token::Literal(character) => Some(character),
        Token::Open => Some('('),
        Token::Close => Some(')'),
        Token::Or => Some('|'),
        _ => None,
    }
}

/// Takes what belongs to a `(` from the tokens after it.
pub fn opening(rest: &mut &[Token]) -> Result<Opening, Flaw> {
    let [Token::Repeat { least: 0, most: Some(1), counted: false }, after @ ..] = *rest else {
        return Ok(Opening { spelling: "(".into(), starts_group: true });
    };
    // Perl's names have up to 32 characters.
    let text: String = after.iter().take(40).map_while(character).collect();
    let (length, opening) = match text.as_bytes() {
        [b'=' | b'!', ..] => return Err("has a look-ahead, `(?=` or `(?!`, which is not supported"),
        [b'<', b'=' | b'!', ..] => return Err("has a look-behind, `(?<=` or `(?<!`, which is not supported"),
        [b'>', ..] => return Err("has an atomic group, `(?>`, which is not supported; `(?:` may do"),
        [b'#', ..] => return Err("has a comment, `(?#`, which is not supported"),
        [b'(', ..] => return Err("has a condition, `(?(`, which is not supported"),
        [b'|', ..] => return Err("has a branch reset, `(?|`, which is not supported"),
        [b'P', b'=', ..] => return Err(BACK_REFERENCE),
        [b'R' | b'&' | b'0'..=b'9', ..] | [b'P', b'>', ..] | [b'-', b'0'..=b'9', ..] => {
            return Err("has recursion, such as `(?R)` or `(?1)`, which is not supported");
        }
        [b'<' | b'\'', ..] | [b'P', b'<', ..] => named_group(&text)?,
        _ => flags(&text)?,
    };
    *rest = &after[length..];
    Ok(opening)
}

/// `match` takes only numbers, so the name is dropped.
fn named_group(text: &str) -> Result<(usize, Opening), Flaw> {
    let is_name = |next: char| next.is_ascii_alphanumeric() || next == '_';
    let name = text.trim_start_matches('P').trim_start_matches(['<', '\'']);
    let after = name.trim_start_matches(is_name).strip_prefix(['>', '\'']);
    let after = after.ok_or("has a `(?<` that is not followed by a name and `>`")?;
    Ok((text.len() - after.len(), Opening { spelling: "(".into(), starts_group: true }))
}

/// `i)`, `i-s:` or just `:`.
fn flags(text: &str) -> Result<(usize, Opening), Flaw> {
    const UNKNOWN: Flaw = "has a `(?` that is not supported; `(?:`, `(?<name>` and the flags i, m, s and U are";
    let end = text.find([':', ')']).ok_or(UNKNOWN)?;
    let (letters, starts_group) = (&text[..end], text[end..].starts_with(':'));
    if letters.contains('x') {
        return Err("has the flag `(?x)`, which is not supported; take its blanks and comments out");
    }
    if letters.contains(|letter| !"imsUu-".contains(letter)) || text.starts_with(')') {
        return Err(UNKNOWN);
    }
    // Patterns always know Unicode, and the crate's own `u` is not the pattern's to change.
    let letters = letters.replace('u', "");
    let spelling = match letters.trim_end_matches('-') {
        letters if starts_group => format!("(?{letters}:"),
        "" => String::new(),
        letters => format!("(?{letters})"),
    };
    Ok((end + 1, Opening { spelling, starts_group }))
}

/// Takes the two digits after `\x`.
pub fn hexadecimal(rest: &mut &[Token]) -> Option<char> {
    let [Token::Literal(high), Token::Literal(low), after @ ..] = *rest else { return None };
    let code = high.to_digit(16)? * 16 + low.to_digit(16)?;
    *rest = after;
    char::from_u32(code)
}

/// Any other escaped letter is that letter, so these are refused only where Perl's meaning is clearly intended.
pub fn unsupported_escape(letter: char, rest: &[Token]) -> Option<Flaw> {
    /// Keeps a pattern of nothing but `\Q` from taking quadratic time.
    const LONGEST_QUOTATION: usize = 256;
    match (letter, rest) {
        ('1'..='9', _) | ('k', [Token::Literal('<' | '{'), ..]) => Some(BACK_REFERENCE),
        ('p' | 'P', [Token::Literal('{'), ..]) => Some(PROPERTY),
        ('x', [Token::Literal('{') | Token::Repeat { counted: true, .. }, ..]) => {
            Some("has `\\x{…}`, which is not supported; write the character")
        }
        ('Q', _) if rest.iter().take(LONGEST_QUOTATION).any(|token| *token == Token::Escape('E')) => {
            Some("has `\\Q…\\E`, which is not supported; put a `\\` before each special character")
        }
        _ => None,
    }
}

/// In brackets a backslash is an ordinary character, which would give these escapes quite another meaning.
pub fn check_bracket(members: &[Member]) -> Result<(), Flaw> {
    let first = |member: &Member| if let Member::Range(low, _) = *member { low } else { ' ' };
    for run in members.windows(4) {
        match [first(&run[0]), first(&run[1]), first(&run[2]), first(&run[3])] {
            ['\\', 'p' | 'P', '{', _] => return Err(PROPERTY),
            ['\\', 'x', high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                return Err("has `\\xHH` inside brackets, which is not supported; use `chr()` or `[:cntrl:]`");
            }
            _ => {}
        }
    }
    Ok(())
}
