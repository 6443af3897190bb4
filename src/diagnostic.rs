//! An error or warning about a program, and its rendering for the terminal, the log and the page.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;

use crate::text::escape::one_line;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub severity: Severity,
    /// A warning's stable name, for editors.
    pub code: Option<&'static str>,
    pub message: String,
    pub place: Option<Place>,
    pub hint: Option<String>,
    /// Further lines, such as the chain of calls that led here.
    pub notes: Vec<String>,
}

/// A stretch of one source line.
#[derive(Clone, Debug)]
pub struct Place {
    pub file: String,
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
    excerpt: String,
    marked: Range<usize>,
}

/// How much of a diagnostic its reader sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    WithoutSource,
    Plain,
    Coloured,
}

impl Place {
    /// `marked` is a byte range in `text`, the source line; it is clamped.
    pub fn new(file: &str, line: usize, text: &str, marked: Range<usize>) -> Self {
        // A line may be megabytes long, and diagnostics are kept in the program cache.
        const AROUND: usize = 200;
        let start = text.floor_char_boundary(marked.start);
        let end = text.ceil_char_boundary(marked.end.clamp(start, start + AROUND));
        let from = text.floor_char_boundary(start.saturating_sub(AROUND));
        Self {
            file: one_line(file).into_owned(),
            line,
            column: text[..start].chars().count() + 1,
            excerpt: text[from..text.ceil_char_boundary(end + AROUND)].to_owned(),
            marked: start - from..end - from,
        }
    }

    /// The length of the stretch, in characters.
    pub fn width(&self) -> usize {
        self.excerpt[self.marked.clone()].chars().count()
    }
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, code: None, message: message.into(), place: None, hint: None, notes: vec![] }
    }

    pub fn warning(code: &'static str, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, code: Some(code), ..Self::error(message) }
    }

    pub fn at(self, place: Place) -> Self {
        Self { place: Some(place), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub fn maybe_hint(self, hint: Option<String>) -> Self {
        Self { hint, ..self }
    }

    pub fn render(&self, style: Style) -> String {
        let level = if self.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let title = level.primary_title(one_line(&self.message));
        let mut group = Group::with_title(match self.code {
            Some(code) => title.id(code),
            None => title,
        });
        if let Some(place) = &self.place {
            group = if style == Style::WithoutSource {
                group.element(Origin::path(&place.file).line(place.line).char_column(place.column))
            } else {
                let snippet = Snippet::source(&place.excerpt).line_start(place.line).path(&place.file);
                group.element(snippet.annotation(AnnotationKind::Primary.span(place.marked.clone())))
            };
        }
        group = group.elements(self.notes.iter().map(|note| Level::NOTE.message(one_line(note))));
        group = group.elements(self.hint.iter().map(|hint| Level::HELP.message(one_line(hint))));
        let renderer = if style == Style::Coloured { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

/// Several diagnostics, with a blank line between them.
pub fn render_all(diagnostics: &[Diagnostic], style: Style) -> String {
    diagnostics.iter().map(|diagnostic| diagnostic.render(style)).collect::<Vec<_>>().join("\n\n")
}
