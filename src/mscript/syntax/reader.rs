//! Reads files line by line: joins continued lines, and carries out the meta commands.

use std::borrow::Cow;
use std::ops::Range;

use super::statements::Builder;
use super::{StatementKind, Tree, lexer};
use crate::diagnostic::Diagnostic;
use crate::language::{LoadError, Loader, Source};
use crate::mscript::source::{Report, Span};
use crate::text::encoding::{Layout, Legacy};
use crate::text::{self, markup};

/// From the guide.
const DEEPEST_INCLUDE: usize = 8;
/// Files that include each other several times over would otherwise be read an astronomical number of times.
const MOST_INCLUDES: usize = 10_000;
/// The most memory that a token takes, in the tree and in the code together.
const TOKEN_BYTES: usize = 112;
const COMMANDS: [&str; 7] = ["include", "echo", "endecho", "comment", "endcomment", "escape", "braces"];

/// One statement's text, with its continued lines joined and its comment cut off.
pub struct Line<'a> {
    pub text: Cow<'a, str>,
    file: u32,
    start: usize,
    /// For each continued line, where it starts in `text` and in the file.
    joins: Vec<(usize, usize)>,
}

impl Line<'_> {
    pub fn span(&self, range: Range<usize>) -> Span {
        let in_file = |at: usize, joins_before: usize| {
            let (in_text, in_file) = joins_before.checked_sub(1).map_or((0, self.start), |last| self.joins[last]);
            (in_file + at - in_text) as u32
        };
        let start = in_file(range.start, self.joins.partition_point(|join| join.0 <= range.start));
        let end = in_file(range.end, self.joins.partition_point(|join| join.0 < range.end));
        Span { file: self.file, start, end: end.max(start) }
    }
}

pub fn parse(source: Source, loader: &mut Loader) -> (Tree, Report) {
    let (assumed, spent) = (loader.charset(), loader.spent());
    let Reader { mut builder, has_legacy_text, in_meta_tag, .. } = Reader::read_all(&source, loader);
    let by_default = if assumed == Legacy::UNNAMED { in_meta_tag } else { Legacy::UNNAMED };
    let charset = builder.charset.found().or(by_default);
    if has_legacy_text && charset.or(assumed) != assumed && loader.shortage().is_none() {
        drop(builder);
        loader.start_again(spent, charset);
        builder = Reader::read_all(&source, loader).builder;
    }
    builder.tree.charset = charset;
    builder.report.deadline = loader.deadline();
    builder.finish()
}

struct Reader<'a> {
    builder: Builder,
    loader: &'a mut Loader,
    includes: usize,
    /// Whether another charset could give another program.
    has_legacy_text: bool,
    /// The charset in a `<meta>` tag that such a program prints, which was all that a browser of its day went by.
    in_meta_tag: Legacy,
}

/// The command's name in lower case, and the text after it.
pub(super) fn meta_command(line: &str) -> Option<(String, &str)> {
    let command = line.trim_start().strip_prefix('@')?;
    let (name, rest) = command.split_at(command.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(command.len()));
    Some((name.to_ascii_lowercase(), rest.trim()))
}

pub(super) fn is_command(line: &str, wanted: &str) -> bool {
    meta_command(line).is_some_and(|(name, _)| name == wanted)
}

/// The file that the text after `@include` names.
pub(super) fn included_name(argument: &str) -> &str {
    let name = match argument.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => argument.split(';').next().map(str::trim),
    };
    name.unwrap_or_default()
}

/// Tells of each line after a `@comment` whether it is the one that ends it.
pub(super) fn comment_end() -> impl FnMut(&str) -> bool {
    let mut open = 1_usize;
    move |line| {
        open = open + usize::from(is_command(line, "comment")) - usize::from(is_command(line, "endcomment"));
        open == 0
    }
}

impl<'a> Reader<'a> {
    fn read_all(source: &Source, loader: &'a mut Loader) -> Self {
        let builder = Builder::new(loader.limits());
        let mut reader = Self { builder, loader, includes: 0, has_legacy_text: false, in_meta_tag: Legacy::UNNAMED };
        reader.read(source, None, 0);
        reader
    }

    fn read(&mut self, source: &Source, included_by: Option<u32>, depth: usize) {
        let (file, text) = self.builder.report.sources.add(source, self.loader.charset(), included_by);
        if Layout::sniff(&source.bytes).0 == Layout::Bytes && !Legacy::has_no_say_in(&source.bytes) {
            self.has_legacy_text = true;
            self.in_meta_tag = self.in_meta_tag.or(markup::charset(text.replace("\\\"", "\"").as_bytes()));
            self.in_meta_tag = self.in_meta_tag.or(Legacy::in_written_header(&text));
        }
        let mut lines = text::lines(text.as_bytes()).map(|(start, line)| (start, &text[start..start + line.len()]));
        if text.starts_with("#!") {
            lines.next();
        }
        let span_of = |start: usize, line: &str| {
            let indent = line.len() - line.trim_start().len();
            Span { file, start: (start + indent) as u32, end: (start + indent + line.trim().len()) as u32 }
        };
        while let Some((start, line)) = lines.next() {
            let Some((command, argument)) = meta_command(line) else {
                let line = join(file, start, line, &mut lines);
                if self.loader.pay(TOKEN_BYTES * lexer::most_tokens(&line.text)) {
                    self.builder.add_line(&line);
                }
                continue;
            };
            let span = span_of(start, line);
            let closed = match command.as_str() {
                "include" => {
                    self.include(argument, span, depth);
                    true
                }
                "escape" => {
                    self.builder.tree.escapes = true;
                    true
                }
                "braces" => {
                    self.builder.tree.quotes_braces = true;
                    true
                }
                "echo" => lines.any(|(start, line)| {
                    let ends = is_command(line, "endecho");
                    if !ends
                        && self.loader.pay(TOKEN_BYTES * (1 + 3 * memchr::memchr_iter(b'{', line.as_bytes()).count()))
                    {
                        self.builder.push(StatementKind::Echo([line, "\n"].concat().into()), span_of(start, line));
                    }
                    ends
                }),
                "comment" => {
                    let mut ends = comment_end();
                    lines.any(|(_, line)| ends(line))
                }
                _ => {
                    self.builder.report.add(span, stray_command(&command));
                    true
                }
            };
            if !closed {
                let problem = Diagnostic::error(format!("this `@{command}` has no `@end{command}`"));
                self.builder.report.add(span, problem.hint(format!("add `@end{command}` on a line of its own")));
            }
        }
    }

    fn include(&mut self, argument: &str, span: Span, depth: usize) {
        let name = included_name(argument);
        self.includes += 1;
        self.has_legacy_text |= !name.is_ascii();
        let problem = match name {
            "" => Diagnostic::error("`@include` needs the name of a file"),
            _ if self.includes > MOST_INCLUDES => Diagnostic::error(format!("more than {MOST_INCLUDES} includes")),
            _ if depth == DEEPEST_INCLUDE => {
                Diagnostic::error(format!("includes are nested more than {DEEPEST_INCLUDE} deep"))
                    .hint("does a file include itself, directly or through another?")
            }
            name => match self.loader.load(name) {
                Ok(source) => return self.read(&source, Some(span.file), depth + 1),
                Err(LoadError::Refused(why)) => Diagnostic::error(format!("cannot include `{name}`: {why}")),
                Err(LoadError::Missing) => Diagnostic::warning(
                    "missing-include",
                    format!("there is no file `{name}` to include; it is skipped"),
                )
                .hint(match self.loader.similar_to(name) {
                    Some(similar) => format!("did you mean `{similar}`?"),
                    None => "the name is relative to the home, not to the program's folder".into(),
                }),
            },
        };
        self.builder.report.add(span, problem);
    }
}

fn stray_command(command: &str) -> Diagnostic {
    if let Some(opener) = command.strip_prefix("end").filter(|_| COMMANDS.contains(&command)) {
        return Diagnostic::error(format!("this `@{command}` has no `@{opener}`"));
    }
    let hint = match text::nearest(command, COMMANDS) {
        Some(nearest) => format!("did you mean `@{nearest}`?"),
        None => "the meta commands are `@include`, `@echo`, `@comment`, `@escape` and `@braces`".into(),
    };
    Diagnostic::error(format!("there is no meta command `@{command}`")).hint(hint)
}

pub(super) fn join<'a>(
    file: u32,
    start: usize,
    first: &'a str,
    more: &mut impl Iterator<Item = (usize, &'a str)>,
) -> Line<'a> {
    let mut quoting = Quoting::Outside;
    let (code, mut continued) = code_part(first, &mut quoting);
    let mut line = Line { text: code.into(), file, start, joins: Vec::new() };
    while continued && let Some((start, next)) = more.next() {
        let code;
        (code, continued) = code_part(next, &mut quoting);
        line.joins.push((line.text.len(), start));
        line.text.to_mut().push_str(code);
    }
    line
}

#[derive(Clone, Copy)]
enum Quoting {
    Outside,
    Inside,
    AfterBackslash,
}

/// The line without its comment or its continuing backslash, and whether it had that backslash.
fn code_part<'a>(line: &'a str, quoting: &mut Quoting) -> (&'a str, bool) {
    let continued = line.trim_end().strip_suffix('\\');
    let code = continued.unwrap_or(line);
    for (at, byte) in code.bytes().enumerate() {
        *quoting = match (*quoting, byte) {
            (Quoting::Outside, b';') => return (&code[..at], false),
            (Quoting::Outside, b'"') | (Quoting::AfterBackslash, _) => Quoting::Inside,
            (Quoting::Inside, b'"') => Quoting::Outside,
            (Quoting::Inside, b'\\') => Quoting::AfterBackslash,
            (same, _) => same,
        };
    }
    (code, continued.is_some())
}
