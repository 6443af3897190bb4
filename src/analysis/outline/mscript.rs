//! The outline of a file of M-Script II.

use std::ops::Range;

use super::{Function, Mention, Outline, Prose};
use crate::analysis::Kind;
use crate::mscript::scan::{self, Lexeme};

struct Outliner<'t> {
    text: &'t str,
    outline: Outline,
    previous: Lexeme,
    /// The open brackets, each with its call if it has one.
    brackets: Vec<Option<usize>>,
    /// Where this statement's `define` starts.
    heading: Option<usize>,
    /// Whether the latest `define` has no name, so that the lines after it belong to no function.
    awaits_name: bool,
    /// The lines just above that hold nothing but a comment.
    comment: Range<usize>,
    /// Whether this line has had any code.
    has_code: bool,
}

pub fn outline(text: &str) -> Outline {
    let (outline, brackets) = (Outline::default(), Vec::new());
    let mut outliner = Outliner {
        text,
        outline,
        previous: Lexeme::End,
        brackets,
        heading: None,
        awaits_name: false,
        comment: 0..0,
        has_code: false,
    };
    scan::lexemes(text, |lexeme, range| outliner.take(lexeme, range));
    outliner.outline
}

/// Whether this argument of the function names an array, and if so whether the function fills it.
fn names_an_array(function: &str, argument: usize) -> Option<bool> {
    match (function, argument) {
        ("varset" | "jsonset", 0) | ("split", 2) => Some(true),
        ("csvsplit" | "csvread" | "jsondecode" | "varkeys" | "varorder", 1) => Some(true),
        ("varget" | "varexists" | "varcount" | "varkeys" | "varsort" | "varorder" | "vardelete" | "jsonencode", 0) => {
            Some(false)
        }
        _ => None,
    }
}

impl Outliner<'_> {
    fn take(&mut self, lexeme: Lexeme, range: Range<usize>) {
        let (outline, follows_name) = (&mut self.outline, self.previous == Lexeme::Name);
        match lexeme {
            Lexeme::Name if self.heading.is_some() => self.name_in_heading(range.clone()),
            Lexeme::Name => outline.mention(range.clone(), Kind::Variable),
            Lexeme::Keyword => {
                if &self.text[range.clone()] == "define" {
                    (self.heading, self.awaits_name) = (Some(range.start), true);
                }
                outline.mention(range.clone(), Kind::Keyword);
            }
            Lexeme::Command => outline.mention(range.clone(), Kind::Command),
            Lexeme::File => outline.includes.push(range.clone()),
            Lexeme::Assign if follows_name => outline.mark_as_set(),
            Lexeme::Open => {
                let is_call = follows_name && self.heading.is_none();
                self.brackets.push(is_call.then(|| outline.begin_call(range.end, false)).flatten());
            }
            Lexeme::Close => outline.end_calls(self.brackets.pop(), range.start),
            Lexeme::Comma => {
                if let Some(Some(call)) = self.brackets.last() {
                    outline.calls[*call].commas.push(range.start);
                }
            }
            Lexeme::End => {
                outline.end_calls(self.brackets.drain(..), range.start);
                (self.heading, self.has_code) =
                    (None, self.previous != Lexeme::End && self.previous != Lexeme::Comment);
            }
            Lexeme::Text | Lexeme::UnclosedText => self.string(range.clone(), lexeme == Lexeme::Text),
            Lexeme::Template => self.template(range.clone(), range.start..range.end + 1),
            Lexeme::Skipped => outline.prose.push((Prose::Comment, range.start..range.end + 1)),
            Lexeme::Comment => self.comment(range.clone()),
            Lexeme::Assign | Lexeme::Other => {}
        }
        // A function runs to the last of its code.
        if !matches!(lexeme, Lexeme::End | Lexeme::Comment | Lexeme::Skipped)
            && !self.awaits_name
            && let Some(function) = self.outline.functions.last_mut()
        {
            function.whole.end = range.end;
        }
        self.previous = lexeme;
    }

    fn name_in_heading(&mut self, name: Range<usize>) {
        let start = self.heading.unwrap_or(name.start);
        let kind = match self.outline.functions.last_mut().filter(|function| function.whole.start == start) {
            Some(function) => {
                function.parameters.push(name.clone());
                Kind::Variable
            }
            None => {
                let comment = if self.follows_comment(start) { self.comment.clone() } else { 0..0 };
                let function = Function { name: name.clone(), whole: start..name.end, parameters: Vec::new(), comment };
                self.outline.functions.push(function);
                self.awaits_name = false;
                Kind::Function
            }
        };
        self.outline.mention(name, kind);
    }

    /// Whether only one line end and blanks lie between the latest comment and `offset`.
    fn follows_comment(&self, offset: usize) -> bool {
        let before = self.text[..offset].trim_end_matches([' ', '\t']);
        ["\n", "\r\n", "\r"].contains(&before.get(self.comment.end..).unwrap_or_default())
    }

    fn comment(&mut self, range: Range<usize>) {
        self.outline.prose.push((Prose::Comment, range.start + 1..range.end + 1));
        if self.follows_comment(range.start) && !self.comment.is_empty() {
            self.comment.end = range.end;
        } else if !self.has_code {
            self.comment = range;
        }
    }

    fn string(&mut self, range: Range<usize>, is_closed: bool) {
        let inside = range.start + 1..range.end - usize::from(is_closed);
        let reach = inside.start..inside.end + 1;
        let call = self.brackets.last().copied().flatten().map(|call| &self.outline.calls[call]);
        let (function, argument) = call.map_or(("", 0), |call| (&self.text[call.name.clone()], call.commas.len()));
        if function == "echo" {
            return self.template(inside, reach);
        }
        if let Some(sets) = names_an_array(function, argument) {
            self.outline.mentions.push(Mention { name: inside, kind: Kind::Array, sets });
        }
        self.outline.prose.push((Prose::Text, reach));
    }

    fn template(&mut self, range: Range<usize>, reach: Range<usize>) {
        for name in scan::template_names(&self.text[range.clone()]) {
            self.outline.mention(range.start + name.start..range.start + name.end, Kind::Variable);
        }
        self.outline.prose.push((Prose::Template, reach));
    }
}
