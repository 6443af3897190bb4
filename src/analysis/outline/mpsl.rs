//! The outline of a file of MPSL.

use std::ops::Range;

use super::{Function, Outline, Prose};
use crate::analysis::Kind;
use crate::analysis::reference::MPSL_KEYWORDS;
use crate::mpsl::{Class, scan};

enum Bracket {
    /// `(` or `[`, with its call if it has one.
    Round(Option<usize>),
    /// With the function whose body it opens.
    Curly(Option<usize>),
}

#[derive(Default)]
struct Outliner<'t> {
    text: &'t str,
    outline: Outline,
    brackets: Vec<Bracket>,
    /// The last two tokens, the latest first.
    previous: [&'t str; 2],
    /// The sub whose heading this is.
    heading: Option<usize>,
    /// The start of the latest `sub`, and the comment before it.
    latest_sub: (usize, Range<usize>),
    /// The comment between the last token and this one.
    comment: Range<usize>,
}

pub fn outline(text: &str) -> Outline {
    let (mut outliner, mut end) = (Outliner { text, ..Outliner::default() }, 0);
    for token in scan(text).flatten() {
        outliner.between_tokens(end..token.span.start as usize);
        outliner.take(token.class, token.span.range());
        end = token.span.end as usize;
    }
    outliner.between_tokens(end..text.len());
    while !outliner.brackets.is_empty() {
        outliner.close(text.len()..text.len());
    }
    outliner.outline
}

impl Outliner<'_> {
    /// Here lie the comments, and a string that never ends.
    fn between_tokens(&mut self, mut gap: Range<usize>) {
        self.comment = 0..0;
        while let Some(found) = self.text[gap.clone()].find(['/', '"', '\'']) {
            let start = gap.start + found;
            let rest = &self.text[start..gap.end];
            let end = rest.strip_prefix("/*").and_then(|inside| inside.find("*/")).map(|length| start + length + 4);
            self.outline.prose.push((Prose::Comment, start + 1..end.unwrap_or(gap.end + 1)));
            gap.start = end.unwrap_or(gap.end);
            self.comment = start..gap.start;
        }
    }

    fn take(&mut self, class: Class, range: Range<usize>) {
        let (token, [last, before_last]) = (&self.text[range.clone()], self.previous);
        let follows_name = self.outline.mentions.last().is_some_and(|mention| {
            mention.kind == Kind::Variable && std::ptr::eq(&self.text[mention.name.clone()], last)
        });
        match (class, token) {
            (Class::Word, _) => self.word(range.clone()),
            (Class::Text, _) => {
                self.outline.prose.push((Prose::Text, range.start + 1..range.end));
                if [before_last, last] == ["load", "("] {
                    self.outline.includes.push(range.start + 1..range.end - 1);
                }
            }
            (_, "(") if follows_name && self.heading.is_none() => {
                let call = self.outline.begin_call(range.end, before_last == "->");
                self.brackets.push(Bracket::Round(call));
            }
            (_, "(" | "[") => self.brackets.push(Bracket::Round(None)),
            (_, "{") => self.brackets.push(Bracket::Curly(self.heading.take())),
            (_, ")" | "]") if matches!(self.brackets.last(), Some(Bracket::Round(_))) => self.close(range.clone()),
            (_, ";" | "}") => {
                // The semicolons of a `for` lie in brackets that are no call.
                let is_left_open = |bracket: &Bracket| match bracket {
                    Bracket::Round(call) => call.is_some() || token == "}",
                    Bracket::Curly(_) => false,
                };
                while self.brackets.last().is_some_and(is_left_open) {
                    self.close(range.clone());
                }
                self.heading = None;
                if token == "}" {
                    self.close(range.clone());
                }
            }
            (_, ",") => {
                if let Some(Bracket::Round(Some(call))) = self.brackets.last() {
                    self.outline.calls[*call].commas.push(range.start);
                }
            }
            (_, "=" | "||=") if follows_name => self.outline.mark_as_set(),
            _ => {}
        }
        self.previous = [token, last];
    }

    fn word(&mut self, name: Range<usize>) {
        let (word, [last, before_last]) = (&self.text[name.clone()], self.previous);
        let heading = self.heading.map(|function| &mut self.outline.functions[function]);
        match (heading, last) {
            // A key of a hash, or more of the name in `sub a.b`.
            (heading, ".") => heading.into_iter().for_each(|sub| (sub.name.end, sub.whole.end) = (name.end, name.end)),
            _ if MPSL_KEYWORDS.iter().any(|(keyword, ..)| *keyword == word) => {
                self.latest_sub = (name.start, self.comment.clone());
                self.outline.mention(name, Kind::Keyword);
            }
            (Some(sub), _) => {
                sub.parameters.push(name.clone());
                self.outline.mention(name, Kind::Variable);
            }
            (None, "sub") => {
                let (start, comment) = self.latest_sub.clone();
                let sub = Function { name: name.clone(), whole: start..name.end, parameters: Vec::new(), comment };
                self.heading = Some(self.outline.functions.len());
                self.outline.functions.push(sub);
                self.outline.mention(name, Kind::Function);
            }
            (None, _) => {
                self.outline.mention(name, Kind::Variable);
                if ["local", "global"].contains(&last) || [before_last, last] == ["foreach", "("] {
                    self.outline.mark_as_set();
                }
            }
        }
    }

    fn close(&mut self, closer: Range<usize>) {
        match self.brackets.pop() {
            Some(Bracket::Round(call)) => self.outline.end_calls([call], closer.start),
            Some(Bracket::Curly(Some(function))) => self.outline.functions[function].whole.end = closer.end,
            _ => {}
        }
    }
}
