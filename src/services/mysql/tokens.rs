//! Cuts SQL into tokens, as far as it takes to find each `?` and see what surrounds it.

#[derive(Clone, Copy, Default)]
pub struct Token<'a> {
    /// Its offset in the query.
    pub start: usize,
    pub text: &'a [u8],
}

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word.as_bytes())
    }

    pub fn is_any(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is(word))
    }

    /// A keyword, a number, a variable, or a name with its table.
    pub fn is_word(&self) -> bool {
        self.text.first().is_some_and(|first| *first == b'`' || is_in_word(*first))
    }

    /// A `?`, a word or a string.
    pub fn is_operand(&self) -> bool {
        self.is_word() || matches!(self.text, [b'?' | b'\'' | b'"', ..])
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }
}

/// Leaves out blanks and comments. `backslashes` says whether they escape in strings.
pub fn tokens(query: &[u8], backslashes: bool) -> impl Iterator<Item = Token<'_>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        loop {
            let (start, rest) = (next, &query[next..]);
            let through = |ending: &[u8], from: usize| {
                memchr::memmem::find(&rest[from..], ending).map_or(rest.len(), |at| from + at + ending.len())
            };
            let (length, counts) = match rest {
                [] => return None,
                [0..=b' ', ..] => (1, false),
                [b'/', b'*', ..] => (through(b"*/", 2), false),
                [b'#', ..] | [b'-', b'-', 0..=b' ', ..] => (through(b"\n", 1), false),
                [b'\'' | b'"', ..] => (quoted_length(rest, backslashes), true),
                [b'<', b'=', b'>', ..] => (3, true),
                [b'<' | b'>' | b'!' | b':', b'=', ..] | [b'<', b'>', ..] | [b'&', b'&', ..] | [b'|', b'|', ..] => {
                    (2, true)
                }
                _ => (word_length(rest).max(1), true),
            };
            next += length;
            if counts {
                return Some(Token { start, text: &rest[..length] });
            }
        }
    })
}

/// Whether anything follows a `;`.
pub fn has_several_statements(query: &[u8], backslashes: bool) -> bool {
    tokens(query, backslashes).skip_while(|token| !token.is(";")).any(|token| !token.is(";"))
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_$.@".contains(&byte)
}

fn word_length(text: &[u8]) -> usize {
    let mut at = 0;
    loop {
        match text.get(at) {
            Some(b'`') => at += quoted_length(&text[at..], false),
            Some(byte) if is_in_word(*byte) => at += 1,
            _ => return at,
        }
    }
}

fn quoted_length(text: &[u8], backslashes: bool) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        let is_quote = byte == text[0];
        if is_quote && text.get(at + 1) != Some(&byte) {
            return at + 1;
        }
        at += if is_quote || backslashes && byte == b'\\' { 2 } else { 1 };
    }
    text.len()
}
