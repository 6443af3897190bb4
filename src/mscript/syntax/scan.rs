//! One file as a flat run of lexemes, for editors. Nothing is an error here, so a half-typed line keeps its names.

use std::ops::Range;

use super::lexer::{self, KEYWORDS, Token};
use super::reader::{Line, comment_end, included_name, is_command, join, meta_command};
use crate::mscript::template::{self, Piece};
use crate::text;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lexeme {
    Name,
    Keyword,
    Text,
    UnclosedText,
    Open,
    Close,
    Comma,
    Assign,
    Other,
    /// Where a statement's text stops, after any blanks.
    End,
    /// With its `@`.
    Command,
    /// The name after `@include`.
    File,
    /// A line of an `@echo` block.
    Template,
    /// From a `;` to the end of its line.
    Comment,
    /// A line of a `@comment` block.
    Skipped,
}

enum Part<'a> {
    Statement(Line<'a>),
    Whole(Lexeme, &'a str),
}

/// Where `part` lies in the `text` that it is a slice of.
fn range_in(text: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

fn parts<'a>(source: &'a str, mut visit: impl FnMut(Part<'a>)) {
    let mut lines = text::lines(source.as_bytes()).map(|(start, line)| (start, &source[start..start + line.len()]));
    let command_in = |line: &'a str| {
        let line = line.trim_start();
        let length = line.bytes().skip(1).take_while(u8::is_ascii_alphanumeric).count();
        Part::Whole(Lexeme::Command, &line[..=length])
    };
    while let Some((start, line)) = lines.next() {
        let Some((command, argument)) = meta_command(line) else {
            visit(Part::Statement(join(0, start, line, &mut lines)));
            continue;
        };
        visit(command_in(line));
        let (mut ends_comment, is_echo) = (comment_end(), command == "echo");
        if command == "include" && !included_name(argument).is_empty() {
            visit(Part::Whole(Lexeme::File, included_name(argument)));
        } else if is_echo || command == "comment" {
            for (_, line) in lines.by_ref() {
                if if is_echo { is_command(line, "endecho") } else { ends_comment(line) } {
                    visit(command_in(line));
                    break;
                }
                visit(Part::Whole(if is_echo { Lexeme::Template } else { Lexeme::Skipped }, line));
            }
        }
    }
}

/// The names after each `@include`.
pub fn includes(source: &str) -> Vec<&str> {
    let mut names = Vec::new();
    parts(source, |part| {
        if let Part::Whole(Lexeme::File, name) = part {
            names.push(name);
        }
    });
    names
}

pub fn lexemes(source: &str, mut visit: impl FnMut(Lexeme, Range<usize>)) {
    parts(source, |part| match part {
        Part::Whole(lexeme, text) => visit(lexeme, range_in(source.as_bytes(), text.as_bytes())),
        Part::Statement(line) => {
            let in_file = |range: Range<usize>| {
                let span = line.span(range);
                span.start as usize..span.end as usize
            };
            for (token, range) in lexer::tokens(&line.text).into_iter().filter(|(token, _)| *token != Token::End) {
                visit(lexeme_of(&token, &line.text[range.clone()]), in_file(range));
            }
            let end = in_file(line.text.len()..line.text.len()).end;
            visit(Lexeme::End, end..end);
            if let Some(comment) = source[end..].split(['\n', '\r']).next().filter(|rest| rest.starts_with(';')) {
                visit(Lexeme::Comment, end..end + comment.len());
            }
        }
    });
}

fn lexeme_of(token: &Token, spelling: &str) -> Lexeme {
    match token {
        _ if KEYWORDS.contains(&spelling) => Lexeme::Keyword,
        Token::Word(_) => Lexeme::Name,
        Token::Text(_) => Lexeme::Text,
        Token::Unclosed => Lexeme::UnclosedText,
        Token::Open => Lexeme::Open,
        Token::Close => Lexeme::Close,
        Token::Comma => Lexeme::Comma,
        Token::Assign => Lexeme::Assign,
        _ => Lexeme::Other,
    }
}

/// Where a template names variables.
pub fn template_names(text: &str) -> impl Iterator<Item = Range<usize>> {
    template::pieces(text.as_bytes(), false).filter_map(|piece| match piece {
        Piece::Name { name, .. } => Some(range_in(text.as_bytes(), name)),
        Piece::Literal(_) => None,
    })
}
