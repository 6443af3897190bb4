//! Rewrites a POSIX extended regular expression in the syntax of the `regex` crate.

use std::fmt::Write;

use crate::text::posix::{CLASSES, Dialect, Flaw, Member, Token, Tokens};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Alphabet {
    Ascii,
    Unicode,
    /// Unicode, but with `\w` kept to ASCII, for a pattern that would otherwise be too large.
    AsciiWords,
}

pub struct Translation {
    pub pattern: String,
    /// The number of atoms, with counted repeats written out.
    pub size: usize,
}

pub fn translate(source: &str, alphabet: Alphabet) -> Result<Translation, Flaw> {
    let (mut out, mut size) = (String::new(), 0_usize);
    // The size at the start of each open group, and at the start of the atom that a repeat would apply to.
    let (mut groups, mut atom) = (Vec::new(), None);
    let mut tokens = Tokens::new(source, Dialect::Perl);
    while let Some(token) = tokens.next().transpose()? {
        if let Token::Repeat { least, most, counted } = token {
            let start: usize = atom.ok_or("has a `*`, `+`, `?` or `{…}` with nothing before it to repeat")?;
            size = start.saturating_add((size - start).saturating_mul(most.unwrap_or(least).max(1).into()));
            let _ = match (least, most) {
                // After another repeat, the crate takes this spelling to mean "as few as possible".
                _ if !counted && most.is_some() => write!(out, "?"),
                (_, Some(most)) => write!(out, "{{{least},{most}}}"),
                (_, None) => write!(out, "{{{least},}}"),
            };
            continue;
        }
        atom = Some(size);
        size = size.saturating_add(1);
        match token {
            Token::Open => {
                groups.extend(atom.take());
                out.push('(');
            }
            Token::Close if groups.is_empty() => push_literal(&mut out, ')'),
            Token::Close => {
                atom = groups.pop();
                out.push(')');
            }
            Token::Or | Token::Start => {
                atom = None;
                out.push(if token == Token::Or { '|' } else { '^' });
            }
            Token::Any => out.push('.'),
            Token::End => out.push('$'),
            Token::Bracket { negated, members } => push_bracket(&mut out, negated, &members, alphabet),
            Token::Escape('1'..='9') => return Err("has a back-reference, which cannot be matched in linear time"),
            Token::Escape(letter @ ('b' | 'B' | 'n' | 'r' | 't')) => out.extend(['\\', letter]),
            Token::Escape(letter) if let Some(class) = shorthand(letter, alphabet) => out.push_str(class),
            Token::Escape(character) | Token::Literal(character) => push_literal(&mut out, character),
            Token::Repeat { .. } => {}
        }
    }
    if groups.is_empty() { Ok(Translation { pattern: out, size }) } else { Err("has a `(` with no `)`") }
}

fn push_literal(out: &mut String, character: char) {
    if character.is_ascii_alphanumeric() {
        out.push(character);
    } else {
        let _ = write!(out, "\\x{{{:X}}}", u32::from(character));
    }
}

/// `\d`, `\w` or `\s`, or their opposites, in a form that may also stand inside brackets.
fn shorthand(letter: char, alphabet: Alphabet) -> Option<&'static str> {
    let unicode = alphabet == Alphabet::Unicode;
    Some(match letter {
        'd' => "[0-9]",
        'D' => "[^0-9]",
        'w' if unicode => r"\w",
        'W' if unicode => r"\W",
        'w' => "[[:word:]]",
        'W' => "[[:^word:]]",
        's' => r"\s",
        'S' => r"\S",
        _ => return None,
    })
}

fn push_bracket(out: &mut String, negated: bool, members: &[Member], alphabet: Alphabet) {
    out.push_str(if negated { "[^" } else { "[" });
    for member in members {
        match *member {
            Member::Class(class) => out.extend(["[:", CLASSES[class], ":]"]),
            Member::Shorthand(letter) => out.extend(shorthand(letter, alphabet)),
            Member::Range(low, high) => {
                push_literal(out, low);
                if high > low {
                    out.push('-');
                    push_literal(out, high);
                }
            }
        }
    }
    out.push(']');
}
