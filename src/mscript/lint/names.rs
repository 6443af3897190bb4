//! Functions that do not exist, and variables that are never set.

use hashbrown::HashSet;

use super::templates;
use crate::diagnostic::Diagnostic;
use crate::mscript::builtins;
use crate::mscript::source::{Report, Span};
use crate::mscript::syntax::{ExpressionKind, Tree};
use crate::mscript::walk::{call_of, expressions, literal};
use crate::text;

#[derive(Default)]
struct Uses<'t> {
    set: HashSet<&'t [u8]>,
    arrays: HashSet<&'t [u8]>,
    /// Names that the program asks `defined` or `varexists` about, and so knows may be absent.
    optional: HashSet<&'t [u8]>,
    /// Bare names in `defined( name )`, which are not variables.
    not_reads: HashSet<Span>,
    sets_computed_names: bool,
}

fn gather(tree: &Tree) -> Uses<'_> {
    let name = |variable: u32| tree.variables.name(variable).as_bytes();
    let mut uses = Uses::default();
    uses.set.extend(tree.functions.iter().flat_map(|function| &function.parameters).map(|parameter| name(*parameter)));
    uses.set.extend([&b"numargs"[..], b"numfields"]);
    for expression in expressions(tree) {
        if let ExpressionKind::Assign(variable, _) = expression.kind {
            uses.set.insert(name(variable));
        }
        let Some(call) = call_of(expression) else { continue };
        match (call.name.as_str(), &call.arguments[..], literal(call, 0)) {
            ("varset", [_, _], Some(variable)) => uses.set.extend([variable]),
            ("varset", [_, _], None) => uses.sets_computed_names = true,
            ("varset" | "jsonset", _, array) => uses.arrays.extend(array),
            ("jsondecode", ..) => uses.set.extend(literal(call, 1)),
            ("defined" | "varexists", [_], Some(asked)) => uses.optional.extend([asked]),
            ("defined", [bare], None) => {
                if let ExpressionKind::Variable(variable) = bare.kind {
                    uses.optional.insert(name(variable));
                    uses.not_reads.insert(bare.span);
                }
            }
            _ => {}
        }
    }
    uses
}

pub fn check(tree: &Tree, report: &mut Report) {
    let uses = gather(tree);
    let own: HashSet<&str> = tree.functions.iter().map(|function| function.name.as_str()).collect();
    // A missing include may be where a variable is set.
    let knows_all_variables = !uses.sets_computed_names && !report.has_warning("missing-include");
    templates::check(tree, &uses.set, knows_all_variables, report);
    let mut reported = HashSet::new();
    for expression in expressions(tree) {
        if report.is_full() {
            return;
        }
        match &expression.kind {
            ExpressionKind::Call(call)
                if !own.contains(call.name.as_str()) && !uses.optional.contains(call.name.as_bytes()) =>
            {
                let fits = |builtin: &builtins::Builtin| {
                    !builtin.is_addition || builtin.arity().contains(&call.arguments.len())
                };
                if !builtins::find(call.name.as_bytes()).is_some_and(fits) {
                    let (message, hint) = builtins::explain_undefined(&call.name, own.iter().copied());
                    report.add(call.name_span, Diagnostic::warning("unknown-function", message).maybe_hint(hint));
                }
            }
            ExpressionKind::Variable(variable) if knows_all_variables => {
                let name = tree.variables.name(*variable);
                let is_known = uses.set.contains(name.as_bytes()) || builtins::preset(name.as_bytes()).is_some();
                let is_asked = uses.not_reads.contains(&expression.span) || uses.optional.contains(name.as_bytes());
                if !is_known && !is_asked && reported.insert(*variable) {
                    let warning =
                        Diagnostic::warning("unset-variable", format!("`{name}` is never set, so it is always 0"));
                    report.add(expression.span, warning.maybe_hint(guess(name, &uses, &own)));
                }
            }
            _ => {}
        }
    }
}

fn guess(name: &str, uses: &Uses, own: &HashSet<&str>) -> Option<String> {
    if uses.arrays.contains(name.as_bytes()) {
        return Some(format!("an array lives apart from the variable of its name: use `varget( \"{name}\", index )`"));
    }
    let misspelt = text::nearest(name, uses.set.iter().filter_map(|set| std::str::from_utf8(set).ok()));
    let is_function = own.contains(name) || builtins::find(name.as_bytes()).is_some();
    misspelt
        .map(|nearest| format!("did you mean `{nearest}`?"))
        .or(is_function.then(|| format!("to call the function, write `{name}()`")))
}
