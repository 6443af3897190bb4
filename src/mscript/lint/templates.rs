//! A `{name}` that was meant to be replaced and will not be, and JavaScript's `${name}`, which will.

use bstr::ByteSlice;
use hashbrown::HashSet;

use crate::diagnostic::Diagnostic;
use crate::mscript::builtins;
use crate::mscript::source::{Report, Span};
use crate::mscript::syntax::{StatementKind, Tree};
use crate::mscript::template::{self, Piece};
use crate::mscript::walk::{call_of, expressions_in, literal, statements};
use crate::text;

/// What the page has held so far, if its text is printed in the order in which it stands.
#[derive(Default)]
struct Page {
    in_script: bool,
    /// Since the script began or, outside one, since the line did.
    backticks: usize,
}

impl Page {
    fn pass(&mut self, text: &[u8]) {
        let has_at =
            |at: usize, tag: &[u8]| text.get(at..at + tag.len()).is_some_and(|it| it.eq_ignore_ascii_case(tag));
        for at in memchr::memchr3_iter(b'<', b'`', b'\n', text) {
            match text[at] {
                b'`' => self.backticks += 1,
                b'\n' if !self.in_script => self.backticks = 0,
                _ if has_at(at, b"<script") => *self = Self { in_script: true, backticks: 0 },
                _ if has_at(at, b"</script") => *self = Self::default(),
                _ => {}
            }
        }
    }

    /// Whether a `${name}` between these texts is in a template literal. Anywhere else it is a price in dollars.
    fn is_in_backticks(&self, before: &[u8], after: &[u8]) -> bool {
        if !self.in_script {
            return self.backticks % 2 == 1 && after.iter().take(200).any(|byte| *byte == b'`');
        }
        // One literal may stand in the braces of another.
        self.backticks % 2 == 1 || self.backticks > 0 && before.ends_with(b"`$")
    }
}

struct Checker<'a> {
    tree: &'a Tree,
    /// The variables that the program sets.
    set: &'a HashSet<&'a [u8]>,
    knows_all_variables: bool,
    report: &'a mut Report,
    page: Page,
    /// Each unknown name is looked into once.
    unknown: HashSet<&'a [u8]>,
}

pub fn check(tree: &Tree, set: &HashSet<&[u8]>, knows_all_variables: bool, report: &mut Report) {
    let mut checker =
        Checker { tree, set, knows_all_variables, report, page: Page::default(), unknown: HashSet::new() };
    for statement in statements(tree) {
        if let StatementKind::Echo(line) = &statement.kind {
            checker.template(line, statement.span);
        }
        for call in expressions_in(std::iter::once(statement)).filter_map(call_of) {
            let texts = call.arguments.iter().filter_map(|argument| Some((argument.as_text()?, argument.span)));
            match call.name.as_str() {
                "echo" => texts.for_each(|(text, span)| checker.template(text, span)),
                "print" | "printf" => texts.for_each(|(text, _)| checker.page.pass(text)),
                "mimetype" => checker.page.in_script = literal(call, 0).is_some_and(|it| it.contains_str("javascript")),
                _ => {}
            }
        }
    }
}

impl<'a> Checker<'a> {
    fn template(&mut self, text: &'a [u8], span: Span) {
        for piece in template::pieces(text, self.tree.quotes_braces) {
            let (name, has_filter, written) = match piece {
                Piece::Literal(text) => {
                    self.page.pass(text);
                    continue;
                }
                Piece::Name { .. } if self.report.is_full() => return,
                Piece::Name { name, filter, written } => (name, filter.is_some(), written),
            };
            let (before, rest) = text.split_at(written.as_ptr().addr() - text.as_ptr().addr());
            let after = &rest[written.len()..];
            let is_variable =
                self.tree.variables.find(name).is_some() || self.set.contains(name) || builtins::preset(name).is_some();
            let is_javascript = !has_filter && before.ends_with(b"$") && self.page.is_in_backticks(before, after);
            // As in `const {name} = …`, `import {name} from …` and `f({name})`.
            let is_shorthand = self.page.in_script
                && (before.trim_ascii_end().ends_with(b"(")
                    || ["=", "from", "of"].iter().any(|next| after.trim_ascii_start().starts_with(next.as_bytes())));
            let warning = match (is_variable, is_javascript) {
                (true, true) => Some(self.replaced(name)),
                (false, false) if has_filter || !is_shorthand => self.misspelt(name, has_filter),
                _ => None,
            };
            if let Some(warning) = warning {
                let span = self.narrowed(span, written, before.find_iter(written).count());
                self.report.add(span, warning);
            }
        }
    }

    fn replaced(&self, name: &[u8]) -> Diagnostic {
        let name = name.as_bstr();
        let message = format!("JavaScript will not see `${{{name}}}`: the template puts the variable `{name}` there");
        let first = if self.tree.quotes_braces { "" } else { "put `@braces` at the top of the program, and " };
        Diagnostic::warning("replaced-javascript", message).hint(format!("{first}write `$\\{{{name}}}`"))
    }

    fn misspelt(&mut self, name: &'a [u8], has_filter: bool) -> Option<Diagnostic> {
        if !self.knows_all_variables || !self.unknown.insert(name) {
            return None;
        }
        let name = name.to_str().ok()?;
        // Short words are all near each other, and a page may have its own use for braces.
        let is_close = |other: &&str| {
            let distance = strsim::osa_distance(&name.to_ascii_lowercase(), &other.to_ascii_lowercase());
            has_filter || distance <= name.len() / 3
        };
        let nearest = text::nearest(name, self.set.iter().filter_map(|set| set.to_str().ok())).filter(is_close);
        let message = format!("there is no variable `{name}`, so the template prints it with its braces");
        let hint = nearest.map(|nearest| format!("did you mean `{nearest}`?"));
        (has_filter || hint.is_some()).then(|| Diagnostic::warning("unset-variable", message).maybe_hint(hint))
    }

    /// The place of `written` in the source of a template, where it has stood `earlier` times already.
    fn narrowed(&self, span: Span, written: &[u8], earlier: usize) -> Span {
        let found = self.report.sources.text(span).find_iter(written).nth(earlier);
        found.map_or(span, |at| {
            let start = span.start + at as u32;
            Span { start, end: start + written.len() as u32, ..span }
        })
    }
}
