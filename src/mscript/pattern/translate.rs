//! Rewrites a POSIX extended regular expression in the syntax of the `regex` crate.

use std::fmt::Write;

const CLASSES: [&str; 12] =
    ["alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space", "upper", "xdigit"];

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

/// What is wrong, worded to follow "the regular expression …".
type Flaw = &'static str;

struct Translator<'a> {
    rest: &'a str,
    alphabet: Alphabet,
    out: String,
    size: usize,
}

pub fn translate(source: &str, alphabet: Alphabet) -> Result<Translation, Flaw> {
    let mut translator = Translator { rest: source, alphabet, out: String::new(), size: 0 };
    // The size at the start of each open group, and at the start of the atom that a repeat would apply to.
    let (mut groups, mut atom) = (Vec::new(), None);
    while let Some(character) = translator.next() {
        if let Some((spelling, times)) = translator.repeat(character)? {
            let start: usize = atom.ok_or("has a `*`, `+`, `?` or `{…}` with nothing before it to repeat")?;
            translator.size = start.saturating_add((translator.size - start).saturating_mul(times.max(1)));
            translator.out.push_str(&spelling);
            continue;
        }
        atom = Some(translator.size);
        translator.size = translator.size.saturating_add(1);
        match character {
            '(' => {
                groups.extend(atom.take());
                translator.out.push('(');
            }
            ')' if !groups.is_empty() => {
                atom = groups.pop();
                translator.out.push(')');
            }
            '|' | '^' => {
                atom = None;
                translator.out.push(character);
            }
            '.' | '$' => translator.out.push(character),
            '[' => translator.bracket()?,
            '\\' => translator.escape()?,
            _ => translator.literal(character),
        }
    }
    if groups.is_empty() {
        Ok(Translation { pattern: translator.out, size: translator.size })
    } else {
        Err("has a `(` with no `)`")
    }
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    fn accept(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn literal(&mut self, character: char) {
        if character.is_ascii_alphanumeric() {
            self.out.push(character);
        } else {
            let _ = write!(self.out, "\\x{{{:X}}}", u32::from(character));
        }
    }

    /// The repeat that starts with `first`, and the most copies that it needs. A `{` that starts none is ordinary.
    fn repeat(&mut self, first: char) -> Result<Option<(String, usize)>, Flaw> {
        if matches!(first, '*' | '+' | '?') {
            return Ok(Some((first.into(), 1)));
        }
        if first != '{' {
            return Ok(None);
        }
        let length = self.rest.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b',').count();
        let (bounds, after) = self.rest.split_at(length);
        let (least, most) = bounds.split_once(',').unwrap_or((bounds, bounds));
        if !after.starts_with('}') || most.contains(',') || (least.is_empty() && most.is_empty()) {
            return Ok(None);
        }
        self.rest = &after[1..];
        let count =
            |digits: &str| if digits.is_empty() { Ok(0) } else { digits.parse::<u16>().map_err(|_| "is too large") };
        let (low, high) = (count(least)?, count(most)?);
        if !most.is_empty() && high < low {
            return Err("has a `{…}` whose numbers are the wrong way round");
        }
        Ok(Some((format!("{{{low},{most}}}"), low.max(high).into())))
    }

    /// `\d`, `\w` or `\s`, or their opposites, in a form that may also stand inside brackets.
    fn shorthand(&self, letter: char) -> Option<&'static str> {
        let unicode = self.alphabet == Alphabet::Unicode;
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

    fn escape(&mut self) -> Result<(), Flaw> {
        let character = self.next().ok_or("ends in a `\\`")?;
        match (character, self.shorthand(character)) {
            (_, Some(class)) => self.out.push_str(class),
            ('1'..='9', _) => return Err("has a back-reference, which cannot be matched in linear time"),
            ('b' | 'B' | 'n' | 'r' | 't', _) => self.out.extend(['\\', character]),
            _ => self.literal(character),
        }
        Ok(())
    }

    fn bracket(&mut self) -> Result<(), Flaw> {
        const UNCLOSED: Flaw = "has a `[` with no `]`";
        let opening = if self.accept("^") { "[^" } else { "[" };
        self.out.push_str(opening);
        let mut first = true;
        // A `]` that comes first is a member.
        while std::mem::take(&mut first) || !self.accept("]") {
            if let Some((name, after)) = self.rest.strip_prefix("[:").and_then(|rest| rest.split_once(":]")) {
                let name = CLASSES.iter().find(|class| **class == name).ok_or("names an unknown `[:class:]`")?;
                let _ = write!(self.out, "[:{name}:]");
                self.rest = after;
                continue;
            }
            let low = self.next().ok_or(UNCLOSED)?;
            if let Some(class) =
                self.rest.chars().next().filter(|_| low == '\\').and_then(|letter| self.shorthand(letter))
            {
                self.next();
                self.out.push_str(class);
                continue;
            }
            self.literal(low);
            if !self.rest.starts_with("-]") && self.accept("-") {
                let high = self.next().ok_or(UNCLOSED)?;
                if low == '\\' {
                    // `\-` is a habit from Perl, and means the dash.
                    self.literal('-');
                } else if high >= low {
                    self.out.push('-');
                } else {
                    return Err("has a range whose ends are the wrong way round");
                }
                self.literal(high);
            }
        }
        self.out.push(']');
        Ok(())
    }
}
