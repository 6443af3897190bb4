//! What a test proves about a variable.

use bstr::ByteSlice;

use super::joining::fixes_host;
use super::{ALL, Danger, HOST, HTML, MAIL_HEADER, PATH, SQL, Walker, join};
use crate::mscript::syntax::{Expression, ExpressionKind, Function, Level, Link, MatchKind, Operator, Variable};
use crate::mscript::walk::{call_of, expressions_in};

fn variable_of(expression: &Expression) -> Option<Variable> {
    match expression.kind {
        ExpressionKind::Variable(variable) | ExpressionKind::Assign(variable, _) => Some(variable),
        _ => None,
    }
}

/// What a string is safe for once it is known to hold none of `characters`.
pub(super) fn made_safe_without(characters: &[u8]) -> Danger {
    [(b'<', HTML), (b'\'', SQL), (b'/', PATH), (b'\n', MAIL_HEADER)]
        .iter()
        .filter(|(byte, _)| characters.contains(byte))
        .map(|(_, safe)| safe)
        .sum()
}

/// What a string is safe for once nothing in it matches `pattern`.
pub(super) fn made_safe_without_pattern(pattern: &[u8]) -> Danger {
    let has_line_break = [r"\n", r"\s", ":space:", ":cntrl:"].iter().any(|class| pattern.contains_str(class));
    made_safe_without(pattern) | if has_line_break { MAIL_HEADER } else { 0 }
}

/// What a string is safe for once it matches a `pattern` that is no whitelist.
fn made_safe_by_matching(pattern: &[u8]) -> Danger {
    let minds_blanks = pattern.contains_str(r"\S") || made_safe_without_pattern(pattern) & MAIL_HEADER != 0;
    let is_one_line = is_anchored(pattern) && minds_blanks && !pattern.contains_str(".*");
    (if is_one_line { MAIL_HEADER } else { 0 })
        | if pattern.starts_with(b"^") && fixes_host(pattern) { HOST } else { 0 }
}

/// Whether a pattern names the characters that it takes, and has no repeated `.`, `\S` or `[^…]` that lets a `<` by.
pub(super) fn is_whitelist(pattern: &[u8]) -> bool {
    let escaped = |at: usize| at > 0 && pattern[at - 1] == b'\\';
    let is_open = |at: usize| match pattern[at..] {
        [b'.', b'*' | b'+' | b'{', ..] => {
            !escaped(at) && pattern[..at].iter().rfind(|byte| b"[]".contains(byte)) != Some(&b'[')
        }
        [b'\\', b'S' | b'D' | b'W', ..] => true,
        [b'[', b'^', ..] => !pattern[at..].iter().take_while(|byte| **byte != b']').any(|byte| *byte == b'<'),
        _ => false,
    };
    pattern.len() < 1_000 && !(0..pattern.len()).any(is_open)
}

/// Whether the pattern must fit the whole subject. After `(?m)`, one line would do.
fn is_anchored(pattern: &[u8]) -> bool {
    let pattern = pattern.strip_prefix(b"(?i)").unwrap_or(pattern);
    (pattern.starts_with(b"^") || pattern.starts_with(br"\A"))
        && (pattern.ends_with(b"$") || pattern.ends_with(br"\z"))
        && memchr::memmem::find(pattern, b"(?m").is_none()
}

/// A function that holds a whitelist is trusted to be the check that it looks like.
fn validates(function: &Function) -> bool {
    expressions_in(function.body.iter().take(100)).any(|expression| match &expression.kind {
        ExpressionKind::Chain(_, links) => {
            matches!(links[0].operator, Operator::Match(MatchKind::Regex | MatchKind::Keyword))
        }
        _ => call_of(expression).is_some_and(|call| call.name == "inlist" || call.name == "varexists"),
    })
}

impl Walker<'_> {
    /// Narrows the facts, given that the truth of `test` is `holds`. A variable that a whitelist has passed is also
    /// added to `validated`.
    pub(super) fn assume(&mut self, test: &Expression, holds: bool, validated: &mut Vec<Variable>) {
        let (subject, safe_for, is_validation) = match &test.kind {
            ExpressionKind::Not(inner) => return self.assume(inner, !holds, validated),
            ExpressionKind::Chain(first, links) if links[0].operator.level() <= Level::And => {
                let operands = std::iter::once(&**first).chain(links.iter().map(|link| &link.operand));
                if holds == (links[0].operator == Operator::And) {
                    return operands.for_each(|operand| self.assume(operand, holds, validated));
                }
                // Any one of them may be the reason, so only what each proves is known.
                let (before, mut joined) = (self.facts.take(), None);
                for operand in operands {
                    self.steps += before.as_ref().map_or(0, |facts| facts.len());
                    if self.is_spent() {
                        break;
                    }
                    self.facts = before.clone();
                    self.assume(operand, holds, &mut Vec::new());
                    join(&mut joined, self.facts.take());
                }
                self.facts = joined;
                return;
            }
            // `inlist( … ) != 0` says what `inlist( … )` says.
            ExpressionKind::Chain(first, links) if matches!(links[0].operand.kind, ExpressionKind::Number(0.0)) => {
                if matches!(links[0].operator, Operator::Equal | Operator::NotEqual | Operator::Greater) {
                    self.assume(first, holds == (links[0].operator != Operator::Equal), validated);
                }
                return;
            }
            ExpressionKind::Chain(first, links) => {
                let (safe_for, is_validation) = proved_by(&links[0], holds);
                (&**first, safe_for, is_validation)
            }
            ExpressionKind::Call(call) => match (call.name.as_str(), &call.arguments[..]) {
                ("inlist" | "cctype", [subject, ..]) | ("varexists", [_, .., subject]) if holds => (subject, ALL, true),
                _ if self.is_spent() => return,
                (name, [subject]) if holds && self.functions.get(name).is_some_and(|own| validates(own)) => {
                    (subject, ALL, true)
                }
                _ => return,
            },
            // Only 0 is false.
            _ => (test, if holds { 0 } else { ALL }, false),
        };
        if let Some(variable) = variable_of(subject) {
            self.set(variable, self.danger(variable) & !safe_for);
            validated.extend(is_validation.then_some(variable));
        }
    }
}

fn proved_by(link: &Link, holds: bool) -> (Danger, bool) {
    let Some(other) = link.operand.as_text() else { return (0, false) };
    match (link.operator, holds) {
        (Operator::Equal | Operator::Match(MatchKind::Keyword), true) | (Operator::NotEqual, false) => (ALL, false),
        (Operator::Match(MatchKind::Regex), true) if is_anchored(other) && is_whitelist(other) => (ALL, true),
        (Operator::Match(MatchKind::Regex), false) if other.starts_with(b"[^") => (ALL, true),
        (Operator::Match(MatchKind::Contains), false) if other == b".." => (PATH, false),
        (Operator::Match(MatchKind::Contains), false) => (made_safe_without(other), false),
        (Operator::Match(MatchKind::Regex), false) => (made_safe_without_pattern(other), false),
        (Operator::Match(MatchKind::Regex), true) => (made_safe_by_matching(other), false),
        (Operator::Match(MatchKind::BeginsWith | MatchKind::Wildcard), true) if fixes_host(other) => (HOST, false),
        _ => (0, false),
    }
}
