//! Lines that parse, but do not do what they seem to.

use std::mem::take;

use hashbrown::HashMap;

use crate::diagnostic::Diagnostic;
use crate::mscript::source::Report;
use crate::mscript::syntax::{
    Expression, ExpressionKind, Function, Level, Link, MatchKind, Operator, Statement, StatementKind, Tree, Variable,
};
use crate::mscript::walk::{call_of, expression_of, expressions, statements};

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

/// The statements after the point at which every way through the function has returned.
fn after_last_return(body: &[Statement]) -> &[Statement] {
    /// An open `if` or loop.
    struct Block {
        has_else: bool,
        /// Whether each finished branch has returned.
        all_return: bool,
        had_returned: bool,
    }
    let (mut blocks, mut has_returned) = (Vec::new(), false);
    for (index, statement) in body.iter().enumerate() {
        match (&statement.kind, blocks.last_mut()) {
            (StatementKind::Return(_), _) => has_returned = true,
            (StatementKind::If(_) | StatementKind::While(_) | StatementKind::Loop, _) => {
                blocks.push(Block { has_else: false, all_return: true, had_returned: take(&mut has_returned) });
            }
            (StatementKind::Elif(_) | StatementKind::Else, Some(block)) => {
                block.all_return &= take(&mut has_returned);
                block.has_else = matches!(statement.kind, StatementKind::Else);
            }
            (StatementKind::EndIf | StatementKind::EndWhile | StatementKind::Until(_), Some(block)) => {
                has_returned = block.had_returned || has_returned && block.all_return && block.has_else;
                blocks.pop();
            }
            _ => {}
        }
        if has_returned && blocks.is_empty() {
            return &body[index + 1..];
        }
    }
    &[]
}

fn unreachable_statements(function: &Function, report: &mut Report) {
    // A further `return` or `exit` is there to be safe, and costs nothing.
    let matters = |statement: &&Statement| match &statement.kind {
        StatementKind::Return(_) => false,
        StatementKind::Expression(expression) => !matches!(expression.kind, ExpressionKind::Exit),
        _ => true,
    };
    let Some(statement) = after_last_return(&function.body).iter().find(matters) else { return };
    // One that follows an `@include` has been reported as swallowed.
    if function.name == "main" || report.sources.is_within(statement.span.file, function.span.file) {
        let message = format!("this line and those after it never run: `{}` has returned", function.name);
        let hint = "a function runs to the next `define`, so put `define main()` before the program's own statements";
        let warning = Diagnostic::warning("unreachable-statement", message);
        report.add(statement.span, warning.maybe_hint((function.name != "main").then(|| hint.into())));
    }
}

pub fn check(tree: &Tree, report: &mut Report) {
    for function in &tree.functions {
        unreachable_statements(function, report);
    }
    for statement in statements(tree) {
        match (&statement.kind, expression_of(statement)) {
            (StatementKind::Expression(expression), _) => unused_test(expression, report),
            (StatementKind::Return(_), _) | (_, None) => {}
            (_, Some(condition)) => assigned_test(condition, tree, report),
        }
    }
    let kinds = variable_kinds(tree);
    for expression in expressions(tree) {
        if let ExpressionKind::Chain(first, links) = &expression.kind {
            field_as_number(first, &links[0], &kinds, report);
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A form field or a cookie, and so a string.
    Field,
    Number,
    Unknown,
}

type Kinds = HashMap<Variable, Kind>;

fn kind_of(expression: &Expression, kinds: &Kinds) -> Kind {
    match &expression.kind {
        ExpressionKind::Number(_) => Kind::Number,
        ExpressionKind::Chain(_, links) if links[0].operator.level() == Level::Product => Kind::Number,
        ExpressionKind::Variable(variable) => kinds.get(variable).copied().unwrap_or(Kind::Unknown),
        ExpressionKind::Call(call) => match call.name.as_str() {
            "form" | "formvalue" | "getcookie" => Kind::Field,
            "num" | "len" | "count" | "round" | "floor" | "random" => Kind::Number,
            _ => Kind::Unknown,
        },
        _ => Kind::Unknown,
    }
}

/// What each variable is only ever set to. `total = total + …` is left out, being what the author means to keep.
fn variable_kinds(tree: &Tree) -> Kinds {
    let parameters = tree.functions.iter().flat_map(|function| &function.parameters);
    let mut kinds: Kinds = parameters.map(|parameter| (*parameter, Kind::Unknown)).collect();
    for expression in expressions(tree) {
        let ExpressionKind::Assign(variable, value) = &expression.kind else { continue };
        let adds_to_itself = matches!(&value.kind, ExpressionKind::Chain(first, links)
            if matches!(first.kind, ExpressionKind::Variable(own) if own == *variable)
                && links.iter().all(|link| link.operand.as_text().is_none()));
        if !adds_to_itself {
            let kind = kind_of(value, &Kinds::new());
            kinds
                .entry(*variable)
                .and_modify(|known| *known = if *known == kind { kind } else { Kind::Unknown })
                .or_insert(kind);
        }
    }
    kinds
}

fn field_as_number(first: &Expression, link: &Link, kinds: &Kinds, report: &mut Report) {
    let number = match (kind_of(first, kinds), kind_of(&link.operand, kinds)) {
        (Kind::Field, Kind::Number) => &link.operand,
        (Kind::Number, Kind::Field) => first,
        _ => return,
    };
    // Comparing with 0 is how a script asks whether the field was sent.
    let asks_if_sent = matches!(number.kind, ExpressionKind::Number(0.0));
    let message = match link.operator {
        Operator::Equal | Operator::NotEqual if !asks_if_sent => {
            "a form field or a cookie is a string, and never equals a number"
        }
        Operator::Add => "a form field or a cookie is a string, so `+` joins it to the number instead of adding",
        _ => return,
    };
    report.add(
        first.span.to(link.operand.span),
        Diagnostic::warning("form-as-number", message).hint("convert it first: `num( form( … ) )`"),
    );
}
