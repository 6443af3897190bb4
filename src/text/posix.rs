//! The tokens of a POSIX extended regular expression. What they mean, and what an escape means, is up to each language.

pub const CLASSES: [&str; 12] =
    ["alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space", "upper", "xdigit"];

/// The two differ only where POSIX leaves the meaning open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// As the GNU C library reads it.
    Gnu,
    /// With habits from Perl: `\d`, `\w`, `\s` and `\-` in brackets, and a `{` that starts no repeat is ordinary.
    Perl,
}

/// What is wrong, worded to follow "the regular expression …".
pub type Flaw = &'static str;

#[derive(Clone, PartialEq, Eq)]
pub enum Token {
    Literal(char),
    /// The character after a backslash.
    Escape(char),
    Any,
    Start,
    End,
    Open,
    Close,
    Or,
    /// `counted` if it is written in braces.
    Repeat {
        least: u16,
        most: Option<u16>,
        counted: bool,
    },
    Bracket {
        negated: bool,
        members: Vec<Member>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Member {
    Range(char, char),
    /// A place in [`CLASSES`].
    Class(usize),
    /// One of `dDwWsS`.
    Shorthand(char),
}

pub struct Tokens<'a> {
    rest: &'a str,
    dialect: Dialect,
}

impl Iterator for Tokens<'_> {
    type Item = Result<Token, Flaw>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(Ok(match self.take_character()? {
            '\\' => return Some(self.take_character().map(Token::Escape).ok_or("ends in a `\\`")),
            '{' => return Some(self.counted_repeat()),
            '[' => return Some(self.bracket()),
            '*' => Token::Repeat { least: 0, most: None, counted: false },
            '+' => Token::Repeat { least: 1, most: None, counted: false },
            '?' => Token::Repeat { least: 0, most: Some(1), counted: false },
            '.' => Token::Any,
            '^' => Token::Start,
            '$' => Token::End,
            '(' => Token::Open,
            ')' => Token::Close,
            '|' => Token::Or,
            character => Token::Literal(character),
        }))
    }
}

impl<'a> Tokens<'a> {
    pub fn new(pattern: &'a str, dialect: Dialect) -> Self {
        Self { rest: pattern, dialect }
    }

    fn take_character(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|character| self.rest = &self.rest[character.len_utf8()..])
    }

    fn accept(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn counted_repeat(&mut self) -> Result<Token, Flaw> {
        let length = self.rest.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b',').count();
        let (bounds, after) = self.rest.split_at(length);
        let (least, most) = bounds.split_once(',').unwrap_or((bounds, bounds));
        let is_perl = self.dialect == Dialect::Perl;
        if !after.starts_with('}') || most.contains(',') || bounds.is_empty() || (is_perl && bounds == ",") {
            return if is_perl { Ok(Token::Literal('{')) } else { Err("has a `{` that starts no repeat") };
        }
        self.rest = &after[1..];
        let count = |digits: &str| (!digits.is_empty()).then(|| digits.parse().or(Err("is too large"))).transpose();
        let (least, most) = (count(least)?.unwrap_or(0), count(most)?);
        if most.is_some_and(|most| most < least) {
            return Err("has a `{…}` whose numbers are the wrong way round");
        }
        Ok(Token::Repeat { least, most, counted: true })
    }

    fn bracket(&mut self) -> Result<Token, Flaw> {
        let (negated, is_perl) = (self.accept("^"), self.dialect == Dialect::Perl);
        let mut members = Vec::new();
        // A `]` that comes first is a member.
        while members.is_empty() || !self.accept("]") {
            if self.rest.starts_with("[:") && (!is_perl || self.rest[2..].contains(":]")) {
                let named = |name: &&str| self.rest[2..].strip_prefix(name).is_some_and(|rest| rest.starts_with(":]"));
                let class = CLASSES.iter().position(named).ok_or("names an unknown `[:class:]`")?;
                self.rest = &self.rest[CLASSES[class].len() + 4..];
                members.push(Member::Class(class));
                continue;
            }
            let low = self.member()?;
            let is_escape = is_perl && low == '\\';
            if is_escape && self.rest.starts_with(['d', 'D', 'w', 'W', 's', 'S']) {
                members.extend(self.take_character().map(Member::Shorthand));
            } else if self.rest.starts_with("-]") || !self.accept("-") {
                members.push(Member::Range(low, low));
            } else {
                match self.member()? {
                    high if is_escape => members.extend([low, '-', high].map(|alone| Member::Range(alone, alone))),
                    high if high >= low => members.push(Member::Range(low, high)),
                    _ => return Err("has a range whose ends are the wrong way round"),
                }
            }
        }
        Ok(Token::Bracket { negated, members })
    }

    /// A character, which in the GNU dialect may be written `[.x.]` or `[=x=]`.
    fn member(&mut self) -> Result<char, Flaw> {
        let is_gnu = self.dialect == Dialect::Gnu;
        let wrapper = [("[.", ".]"), ("[=", "=]")].into_iter().find(|(opener, _)| is_gnu && self.accept(opener));
        let character = self.take_character();
        character.filter(|_| wrapper.is_none_or(|(_, closer)| self.accept(closer))).ok_or("has a `[` with no `]`")
    }
}
