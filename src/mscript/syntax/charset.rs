//! Finds the charset that a program gives to `mimetype()`. Its own text is in it, so it must be known before the run.

use std::ops::Range;

use super::lexer::Token;
use crate::text::encoding::Legacy;

/// A program has a few such variables at most.
const MOST_NAMES: usize = 64;

#[derive(Default)]
pub struct CharsetFinder {
    /// The first that stands in a call itself.
    in_call: Legacy,
    /// The variables that stand in such calls.
    passed: Vec<String>,
    /// The variables that are set to a charset, or to a type with one.
    assigned: Vec<(String, Legacy)>,
}

fn named_in(text: &[u8]) -> Legacy {
    Legacy::of_media_type(text).or(Legacy::named(text))
}

impl CharsetFinder {
    pub fn look_at(&mut self, mut line: &[(Token, Range<usize>)]) {
        if let [(Token::Word(name), _), (Token::Assign, _), (Token::Text(text), _), _] = line {
            let charset = Some(named_in(text)).filter(|charset| *charset != Legacy::UNNAMED);
            let has_room = self.assigned.len() < MOST_NAMES;
            self.assigned.extend(charset.filter(|_| has_room).map(|charset| ((*name).to_owned(), charset)));
        }
        let arguments = loop {
            line = match line {
                [(Token::Word("mimetype"), _), (Token::Open, _), arguments @ ..] => break arguments,
                [(Token::Word("header"), _), (Token::Open, _), (Token::Text(name), _), arguments @ ..]
                    if name.eq_ignore_ascii_case(b"content-type") =>
                {
                    break arguments;
                }
                [_, rest @ ..] => rest,
                [] => return,
            };
        };
        for (token, _) in arguments {
            match token {
                Token::Text(text) => self.in_call = self.in_call.or(named_in(text)),
                Token::Word(name) if self.passed.len() < MOST_NAMES => self.passed.push((*name).to_owned()),
                _ => {}
            }
        }
    }

    pub fn found(&self) -> Legacy {
        let by_variable = self.assigned.iter().find(|(name, _)| self.passed.contains(name));
        self.in_call.or(by_variable.map_or(Legacy::UNNAMED, |(_, charset)| *charset))
    }
}
