//! Diagnostics, placed in the buffer.

use serde::Serialize;

use super::Position;
use super::files::{File, tidy};
use crate::diagnostic::{Diagnostic, Severity};
use crate::text::escape::one_line;

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub code: Option<&'static str>,
    pub message: String,
    pub hint: Option<String>,
    pub start: Position,
    pub end: Position,
    /// If it lies in an included file. `start` and `end` then mark the `@include`.
    pub elsewhere: Option<Elsewhere>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Elsewhere {
    /// Relative to the home.
    pub file: String,
    /// From 1.
    pub line: usize,
}

impl Finding {
    /// `None` if it lies neither in the buffer, which is the first of `files`, nor in anything that the buffer includes.
    pub(super) fn new(diagnostic: Diagnostic, files: &[File]) -> Option<Self> {
        let Diagnostic { severity, code, message, place, hint, notes, .. } = diagnostic;
        // Such as that the list of findings was cut short here.
        let hint = hint.into_iter().chain(notes).reduce(|first, second| format!("{first}; {second}"));
        let lines = &files.first()?.lines;
        let (range, elsewhere) = match place.filter(|_| code != Some("unfinished-check")) {
            None => (0..0, None),
            Some(place) => {
                let name = tidy(&place.file);
                let index = files.iter().position(|file| one_line(&file.name) == name)?;
                if index == 0 {
                    let offset = |column| lines.offset_of_column(place.line, column);
                    (offset(place.column)..offset(place.column + place.width()), None)
                } else {
                    let file = &files[index];
                    (file.included_at.clone()?, Some(Elsewhere { file: file.name.clone(), line: place.line }))
                }
            }
        };
        let (start, end) = (lines.position(range.start), lines.position(range.end));
        Some(Self { severity, code, message, hint, start, end, elsewhere })
    }
}
