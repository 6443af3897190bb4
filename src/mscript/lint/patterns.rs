//! Literal patterns that cannot compile, and would end the run.

use hashbrown::HashMap;

use crate::diagnostic::Diagnostic;
use crate::mscript::pattern;
use crate::mscript::source::Report;
use crate::mscript::syntax::{Expression, ExpressionKind, MatchKind, Operator, Tree, Variable};
use crate::mscript::walk::expressions;

/// The variables that are set once only, each with its value.
fn constants(tree: &Tree) -> HashMap<Variable, Option<&Expression>> {
    let parameters = tree.functions.iter().flat_map(|function| &function.parameters);
    let mut values: HashMap<_, _> = parameters.map(|parameter| (*parameter, None)).collect();
    for expression in expressions(tree) {
        if let ExpressionKind::Assign(variable, value) = &expression.kind {
            values.entry(*variable).and_modify(|known| *known = None).or_insert(Some(&**value));
        }
    }
    values
}

/// The text of a literal, or of several that are joined with `+`.
fn text_of(expression: &Expression) -> Option<Vec<u8>> {
    let ExpressionKind::Chain(first, links) = &expression.kind else { return expression.as_text().map(Into::into) };
    let rest = links.iter().map(|link| link.operand.as_text().filter(|_| link.operator == Operator::Add));
    Some(std::iter::once(first.as_text()).chain(rest).collect::<Option<Vec<_>>>()?.concat())
}

pub fn check(tree: &Tree, report: &mut Report) {
    let mut constants = constants(tree);
    let has_own_replace = tree.functions.iter().any(|function| function.name == "regexreplace");
    for expression in expressions(tree) {
        let patterns: Vec<&Expression> = match &expression.kind {
            ExpressionKind::Chain(_, links) => {
                let tests = links.iter().filter(|link| link.operator == Operator::Match(MatchKind::Regex));
                tests.map(|link| &link.operand).collect()
            }
            ExpressionKind::Call(call) if call.name == "regexreplace" && !has_own_replace => {
                call.arguments.get(1).into_iter().collect()
            }
            _ => continue,
        };
        for written in patterns {
            if report.is_full() {
                return;
            }
            let written = match written.kind {
                // Taken out, so that it is reported once.
                ExpressionKind::Variable(variable) => constants.remove(&variable).flatten().unwrap_or(written),
                _ => written,
            };
            if let Some(fault) = text_of(written).and_then(|source| pattern::flaw(&source)) {
                let warning = Diagnostic::warning("bad-pattern", fault.to_string());
                report.add(written.span, warning.hint("the program will stop with this error when it gets there"));
            }
        }
    }
}
