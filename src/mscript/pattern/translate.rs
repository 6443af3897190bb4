//! Rewrites a POSIX extended regular expression in the syntax of the `regex` crate.

use std::fmt::Write;

use super::perl::{self, Opening};
use crate::text::posix::{CLASSES, Dialect, Flaw, Member, Token, Tokens};

/// To ignore case, the crate goes through every character that brackets hold, and cannot be stopped meanwhile.
const MOST_FOLDED: usize = 16 << 20;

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
    let (mut ignores_case, mut folded) = (false, 0);
    let tokens = Tokens::new(source, Dialect::Perl).collect::<Result<Vec<_>, _>>();
    let mut rest = tokens.as_deref().map_err(|flaw| *flaw)?;
    while let Some(token) = rest.split_off_first() {
        if let Token::Repeat { least, most, counted } = *token {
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
        let starts_branch = atom.replace(size).is_none();
        size = size.saturating_add(1);
        match *token {
            Token::Open => {
                let (start, Opening { spelling, starts_group }) = (atom.take(), perl::opening(&mut rest)?);
                groups.extend(start.filter(|_| starts_group));
                ignores_case |= spelling.contains('i');
                out.push_str(&spelling);
            }
            Token::Close if groups.is_empty() => push_literal(&mut out, ')'),
            Token::Close => {
                atom = groups.pop();
                out.push(')');
            }
            Token::Or | Token::Start => {
                atom = None;
                out.push(if *token == Token::Or { '|' } else { '^' });
            }
            Token::Any => out.push('.'),
            Token::End => out.push('$'),
            Token::Bracket { negated, ref members } => {
                perl::check_bracket(members)?;
                folded += if ignores_case { members.iter().map(breadth).sum() } else { 0 };
                push_bracket(&mut out, negated, members, alphabet);
            }
            Token::Escape(letter) if let Some(flaw) = perl::unsupported_escape(letter, rest) => return Err(flaw),
            // Elsewhere these could never match as anchors, so the letter is meant.
            Token::Escape('A') if starts_branch => out.push_str(r"\A"),
            Token::Escape('z' | 'Z') if matches!(rest, [] | [Token::Or | Token::Close, ..]) => out.push_str(r"\z"),
            Token::Escape('x') if let Some(character) = perl::hexadecimal(&mut rest) => {
                push_literal(&mut out, character)
            }
            Token::Escape(letter @ ('b' | 'B' | 'n' | 'r' | 't')) => out.extend(['\\', letter]),
            Token::Escape(letter) if let Some(class) = shorthand(letter, alphabet) => out.push_str(class),
            Token::Escape(character) | Token::Literal(character) => push_literal(&mut out, character),
            Token::Repeat { .. } => {}
        }
    }
    if folded > MOST_FOLDED {
        return Err("is too large to ignore case");
    }
    if groups.is_empty() { Ok(Translation { pattern: out, size }) } else { Err("has a `(` with no `)`") }
}

/// About how many characters a member of brackets stands for.
fn breadth(member: &Member) -> usize {
    match *member {
        Member::Range(low, high) => high as usize - low as usize + 1,
        Member::Shorthand('D' | 'S' | 'W') => char::MAX as usize,
        Member::Shorthand('w') => 150_000,
        Member::Shorthand(_) | Member::Class(_) => 128,
    }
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
