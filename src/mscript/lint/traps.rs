//! Lines that parse, but do not do what they seem to.

use hashbrown::HashMap;

use super::{call_of, expression_of, expressions, statements};
use crate::diagnostic::Diagnostic;
use crate::mscript::source::Report;
use crate::mscript::syntax::{
    Expression, ExpressionKind, Level, Link, MatchKind, Operator, StatementKind, Tree, Variable,
};

pub fn swallowed_statements(tree: &Tree, report: &mut Report) {
    for function in tree.functions.iter().filter(|function| function.name != "main") {
        let outside =
            function.body.iter().find(|statement| !report.sources.is_within(statement.span.file, function.span.file));
        if let Some(statement) = outside {
            let defined_at = report.sources.line_of(function.span);
            let message = format!(
                "this line and those after it are part of `{}`, which is defined at {defined_at}",
                function.name
            );
            let hint =
                "a function runs to the next `define`: move the `@include` to the end, or put `define main()` here";
            report.add(statement.span, Diagnostic::warning("swallowed-statement", message).hint(hint));
        }
    }
}

pub fn check(tree: &Tree, report: &mut Report) {
    for statement in statements(tree) {
        match (&statement.kind, expression_of(statement)) {
            (StatementKind::Expression(expression), _) => unused_test(expression, report),
            (StatementKind::Return(_), _) | (_, None) => {}
            (_, Some(condition)) => assigned_test(condition, tree, report),
        }
    }
    let fields = field_variables(tree);
    let is_field = |expression: &Expression| match expression.kind {
        ExpressionKind::Variable(variable) => fields.get(&variable) == Some(&true),
        _ => is_form_call(expression),
    };
    for expression in expressions(tree) {
        if let ExpressionKind::Chain(first, links) = &expression.kind {
            field_as_number(first, &links[0], &is_field, report);
        }
    }
}

fn unused_test(expression: &Expression, report: &mut Report) {
    let ExpressionKind::Chain(_, links) = &expression.kind else { return };
    let (message, hint) = match links[0].operator {
        Operator::Match(MatchKind::Keyword) => ("`-=` is a keyword test, and changes nothing", "write `x = x - 1`"),
        Operator::Match(MatchKind::Wildcard) => ("`*=` is a wildcard test, and changes nothing", "write `x = x * 2`"),
        Operator::Equal => ("`==` is a test, and changes nothing", "a variable is set with one `=`"),
        _ => return,
    };
    report.add(links[0].span, Diagnostic::warning("no-effect", message).hint(hint));
}

/// `while line = read( f ) != 0` sets `line` to the result of the test.
fn assigned_test(condition: &Expression, tree: &Tree, report: &mut Report) {
    let ExpressionKind::Assign(variable, value) = &condition.kind else { return };
    let ExpressionKind::Chain(first, links) = &value.kind else { return };
    let is_bracketed = value.span.start != first.span.start;
    if links[0].operator.level() <= Level::Comparison && !is_bracketed && call_of(first).is_some() {
        let name = tree.variables.name(*variable);
        let warning =
            Diagnostic::warning("assigned-test", format!("`{name}` is set to the result of the test, 1 or 0"));
        report
            .add(condition.span, warning.hint(format!("`=` binds loosest, so it needs brackets: `({name} = …) != 0`")));
    }
}

fn is_form_call(expression: &Expression) -> bool {
    call_of(expression).is_some_and(|call| call.name == "form" || call.name == "formvalue")
}

/// For each variable that is set, whether that is only ever from a form field.
fn field_variables(tree: &Tree) -> HashMap<Variable, bool> {
    let parameters = tree.functions.iter().flat_map(|function| &function.parameters);
    let mut fields: HashMap<Variable, bool> = parameters.map(|parameter| (*parameter, false)).collect();
    for expression in expressions(tree) {
        if let ExpressionKind::Assign(variable, value) = &expression.kind {
            *fields.entry(*variable).or_insert(true) &= is_form_call(value);
        }
    }
    fields
}

fn field_as_number(first: &Expression, link: &Link, is_field: &dyn Fn(&Expression) -> bool, report: &mut Report) {
    let other = match (is_field(first), is_field(&link.operand)) {
        (true, false) => &link.operand,
        (false, true) => first,
        _ => return,
    };
    let is_number = match &other.kind {
        // Comparing with 0 is how a script asks whether the field was sent.
        ExpressionKind::Number(number) => *number != 0.0 || link.operator == Operator::Add,
        ExpressionKind::Chain(_, links) => links[0].operator.level() == Level::Product,
        ExpressionKind::Call(call) => ["num", "len", "count", "round", "floor", "random"].contains(&call.name.as_str()),
        _ => false,
    };
    let message = match link.operator {
        Operator::Equal | Operator::NotEqual if is_number => "a form field is a string, and never equals a number",
        Operator::Add if is_number => "a form field is a string, so `+` joins it to the number instead of adding",
        _ => return,
    };
    report.add(
        first.span.to(link.operand.span),
        Diagnostic::warning("form-as-number", message).hint("convert it first: `num( form( … ) )`"),
    );
}
