//! The warnings of `ms2 check`. Each is about a trap in the language, and stays quiet when in doubt.

mod names;
mod taint;
mod traps;

use super::source::Report;
use super::syntax::Tree;

/// `parsed` is false after a syntax error, when lines are missing from the tree and most warnings would be guesses.
pub fn lint(tree: &Tree, parsed: bool, report: &mut Report) {
    traps::swallowed_statements(tree, report);
    if parsed {
        names::check(tree, report);
        traps::check(tree, report);
        taint::check(tree, report);
    }
}
