//! A program's files, places in them, and the problems found there.

use std::sync::OnceLock;
use std::time::Instant;

use crate::diagnostic::{Diagnostic, Place, Severity};
use crate::language::Source;
use crate::text;
use crate::text::encoding::Legacy;

/// More than this is noise, and failed programs are cached with their errors.
const MOST_PROBLEMS: usize = 100;

/// A range of bytes in one of the program's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.end), ..self }
    }
}

struct File {
    name: String,
    text: std::sync::Arc<str>,
    line_starts: OnceLock<Vec<u32>>,
    included_by: Option<u32>,
}

#[derive(Default)]
pub struct Sources(Vec<File>);

impl Sources {
    /// Returns the file's number and its text.
    pub fn add(&mut self, source: &Source, charset: Legacy, included_by: Option<u32>) -> (u32, std::sync::Arc<str>) {
        let text: std::sync::Arc<str> = charset.decode_authored(&source.bytes).into();
        self.0.reserve_exact(usize::from(self.0.is_empty()));
        self.0.push(File { name: source.name.clone(), text: text.clone(), line_starts: OnceLock::new(), included_by });
        (self.0.len() as u32 - 1, text)
    }

    /// Whether `file` is `outer`, or is included by it at any depth.
    pub fn is_within(&self, file: u32, outer: u32) -> bool {
        std::iter::successors(Some(file), |file| self.0[*file as usize].included_by).any(|file| file == outer)
    }

    /// The first line of `span`.
    pub fn place(&self, span: Span) -> Place {
        let file = &self.0[span.file as usize];
        let starts =
            file.line_starts.get_or_init(|| text::lines(file.text.as_bytes()).map(|(at, _)| at as u32).collect());
        let number = starts.partition_point(|start| *start <= span.start).max(1);
        let start = starts.get(number - 1).map_or(0, |start| *start as usize);
        let line = file.text[start..].split(['\n', '\r']).next().unwrap_or_default();
        Place::new(&file.name, number, line, span.start as usize - start..span.end as usize - start)
    }

    pub fn text(&self, span: Span) -> &[u8] {
        self.0[span.file as usize].text.as_bytes().get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    /// `FILE:LINE`.
    pub fn line_of(&self, span: Span) -> String {
        let place = self.place(span);
        format!("{}:{}", place.file, place.line)
    }

    pub fn footprint(&self) -> usize {
        self.0.iter().map(|file| file.text.len() + size_of::<File>()).sum()
    }
}

/// Collects errors and warnings, so that all of them are shown at once.
#[derive(Default)]
pub struct Report {
    pub sources: Sources,
    /// When the search for warnings must stop.
    pub deadline: Option<Instant>,
    errors: Vec<(Span, Diagnostic)>,
    warnings: Vec<(Span, Diagnostic)>,
}

impl Report {
    pub fn add(&mut self, span: Span, problem: Diagnostic) {
        let list = if problem.severity == Severity::Error { &mut self.errors } else { &mut self.warnings };
        if list.len() < MOST_PROBLEMS {
            list.push((span, problem));
        }
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    pub fn has_warning(&self, code: &str) -> bool {
        self.warnings.iter().any(|(_, warning)| warning.code == Some(code))
    }

    pub fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    /// Whether there is no room or no time for further warnings.
    pub fn is_full(&self) -> bool {
        self.warnings.len() == MOST_PROBLEMS || self.is_overdue()
    }

    /// The sources, the errors and the warnings, in source order.
    pub fn finish(self) -> (Sources, Vec<Diagnostic>, Vec<Diagnostic>) {
        let placed = |mut list: Vec<(Span, Diagnostic)>| {
            list.sort_by_key(|(span, _)| *span);
            if let Some((_, last)) = list.get_mut(MOST_PROBLEMS - 1) {
                last.notes.push(format!("only the first {MOST_PROBLEMS} are shown"));
            }
            list.into_iter().map(|(span, problem)| problem.at(self.sources.place(span))).collect()
        };
        let (errors, warnings) = (placed(self.errors), placed(self.warnings));
        (self.sources, errors, warnings)
    }
}
