//! The classic expressions of `#if`, as Apache reads them with `SSILegacyExprParser`.

use std::cmp::Ordering;
use std::iter::Peekable;
use std::str::Chars;

use super::variables::Variables;
use crate::fault::Fault;
use crate::limits::{Fuel, Halt};
use crate::services::perl_pattern::{Options, Pattern};

const DEEPEST: usize = 32;

/// What the groups of a regular expression matched.
pub type Groups = Vec<Option<Vec<u8>>>;

#[derive(PartialEq)]
enum Token {
    Text(String),
    Pattern(String),
    /// The orders of its two sides for which it holds.
    Comparison(&'static [Ordering]),
    And,
    Or,
    Not,
    Open,
    Close,
}

const EQUAL: &[Ordering] = &[Ordering::Equal];
const UNEQUAL: &[Ordering] = &[Ordering::Less, Ordering::Greater];

fn flaw(why: &str) -> Halt {
    Fault::script(format!("the expression {why}")).into()
}

/// The expression's truth, and the groups of the last pattern that it tried.
pub fn evaluate(source: &str, variables: &Variables, fuel: &mut Fuel) -> Result<(bool, Option<Groups>), Halt> {
    fuel.spend(8 * source.len())?;
    if source.contains("%{") {
        return Err(flaw("is in the syntax of Apache 2.4; write it as in `$NAME = /pattern/`"));
    }
    let mut parser = Parser { tokens: tokens(source)?.into_iter().peekable(), variables, fuel, groups: None };
    let is_true = parser.tokens.peek().is_some() && parser.chain(true, 0)?;
    if parser.tokens.peek().is_some() { Err(flaw("goes on after its end")) } else { Ok((is_true, parser.groups)) }
}

fn tokens(source: &str) -> Result<Vec<Token>, Halt> {
    let (mut tokens, mut rest) = (Vec::new(), source.chars().peekable());
    while let Some(first) = rest.find(|next| !next.is_whitespace()) {
        let mut follows = |wanted: char| rest.next_if_eq(&wanted).is_some();
        tokens.push(match first {
            '(' => Token::Open,
            ')' => Token::Close,
            '=' => {
                follows('=');
                Token::Comparison(EQUAL)
            }
            '!' if follows('=') => Token::Comparison(UNEQUAL),
            '!' => Token::Not,
            '<' if follows('=') => Token::Comparison(&[Ordering::Less, Ordering::Equal]),
            '<' => Token::Comparison(&[Ordering::Less]),
            '>' if follows('=') => Token::Comparison(&[Ordering::Greater, Ordering::Equal]),
            '>' => Token::Comparison(&[Ordering::Greater]),
            '&' if follows('&') => Token::And,
            '|' if follows('|') => Token::Or,
            '\'' => Token::Text(quoted(&mut rest, '\'')?),
            '/' => Token::Pattern(quoted(&mut rest, '/')?),
            _ => match word(first, &mut rest) {
                // As plain text these would be true, and show what they were to hide.
                word if ["-A", "-z", "-n", "-f", "-R", "-T"].contains(&word.as_str()) => {
                    return Err(flaw(&format!("uses `{word}`, which ms2 lacks")));
                }
                word => Token::Text(word),
            },
        });
    }
    Ok(tokens)
}

/// A backslash makes the next character ordinary, and is dropped: `\\.` is a pattern's `\.`.
fn quoted(rest: &mut Peekable<Chars>, quote: char) -> Result<String, Halt> {
    let mut text = String::new();
    loop {
        match rest.next().ok_or_else(|| flaw(&format!("lacks a closing {quote}")))? {
            '\\' => text.extend(rest.next()),
            next if next == quote => return Ok(text),
            next => text.push(next),
        }
    }
}

fn word(first: char, rest: &mut Peekable<Chars>) -> String {
    let (mut text, mut current) = (String::new(), Some(first));
    while let Some(next) = current {
        text.extend(if next == '\\' { rest.next() } else { Some(next) });
        let is_doubled = rest.clone().nth(1) == rest.peek().copied();
        current = rest
            .next_if(|next| !(next.is_whitespace() || "()=!<>".contains(*next) || is_doubled && "&|".contains(*next)));
    }
    text
}

/// What is not `is_live` is read, but its value cannot matter, and its patterns are not tried.
struct Parser<'a> {
    tokens: Peekable<std::vec::IntoIter<Token>>,
    variables: &'a Variables<'a>,
    fuel: &'a mut Fuel,
    groups: Option<Groups>,
}

impl Parser<'_> {
    /// `&&` and `||` bind alike, and from the right: `a && b || c` is `a && (b || c)`.
    fn chain(&mut self, mut is_live: bool, depth: usize) -> Result<bool, Halt> {
        let mut value = false;
        loop {
            let operand = self.operand(is_live, depth)?;
            value = if is_live { operand } else { value };
            let Some(operator) = self.tokens.next_if(|token| matches!(token, Token::And | Token::Or)) else {
                return Ok(value);
            };
            is_live &= value == (operator == Token::And);
        }
    }

    fn operand(&mut self, is_live: bool, depth: usize) -> Result<bool, Halt> {
        if depth > DEEPEST {
            return Err(flaw("is nested too deeply"));
        }
        if self.tokens.next_if_eq(&Token::Not).is_some() {
            if !matches!(self.tokens.peek(), Some(Token::Text(_))) {
                return Ok(!self.operand(is_live, depth + 1)?);
            }
            return Ok(self.text()?.is_empty());
        }
        if self.tokens.next_if_eq(&Token::Open).is_some() {
            let value = self.chain(is_live, depth + 1)?;
            return self.tokens.next_if_eq(&Token::Close).map(|_| value).ok_or_else(|| flaw("lacks a closing bracket"));
        }
        let left = self.text()?;
        let Some(Token::Comparison(orders)) = self.tokens.next_if(|token| matches!(token, Token::Comparison(_))) else {
            return Ok(!left.is_empty());
        };
        let takes_pattern = orders == EQUAL || orders == UNEQUAL;
        match self.tokens.next_if(|token| takes_pattern && matches!(token, Token::Pattern(_))) {
            Some(Token::Pattern(source)) => Ok(is_live && self.search(&left, &source)? == (orders == EQUAL)),
            _ => Ok(orders.contains(&left.cmp(&self.text()?))),
        }
    }

    /// Words in a row are one text, with a blank between them.
    fn text(&mut self) -> Result<String, Halt> {
        let mut joined: Option<String> = None;
        while let Some(Token::Text(word)) = self.tokens.next_if(|token| matches!(token, Token::Text(_))) {
            let joined = joined.get_or_insert_default();
            joined.extend([if joined.is_empty() { "" } else { " " }, &word]);
        }
        self.substituted(&joined.ok_or_else(|| flaw("lacks a value"))?)
    }

    fn substituted(&mut self, text: &str) -> Result<String, Halt> {
        let text = self.variables.substitute(text)?;
        self.fuel.progress(text.len()).map(|()| text)
    }

    fn search(&mut self, subject: &str, source: &str) -> Result<bool, Halt> {
        let source = self.substituted(source)?;
        self.fuel.spend_more(Pattern::cost(&source))?;
        let pattern =
            Pattern::new(&source, Options { keeps_groups: true, ..Options::default() }).map_err(Fault::script)?;
        let groups = self.groups.insert(pattern.groups_in(subject.as_bytes(), self.fuel)?);
        Ok(!groups.is_empty())
    }
}
