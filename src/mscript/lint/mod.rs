//! The warnings of `ms2 check`. Each is about a trap in the language, and stays quiet when in doubt.

mod names;
mod patterns;
mod secrets;
mod taint;
mod templates;
mod traps;

use super::source::{Report, Span};
use super::syntax::Tree;
use crate::diagnostic::Diagnostic;

/// `parsed` is false after a syntax error, when lines are missing from the tree and most warnings would be guesses.
pub fn lint(tree: &Tree, parsed: bool, report: &mut Report) {
    traps::swallowed_statements(tree, report);
    patterns::check(tree, report);
    if parsed {
        names::check(tree, report);
        traps::check(tree, report);
        secrets::check(tree, report);
        taint::check(tree, report);
    }
    if report.is_overdue() {
        let warning = Diagnostic::warning("unfinished-check", "there was no time to look for every warning");
        report.add(Span::default(), warning.hint("`ms2 check` has no time limit"));
    }
}
