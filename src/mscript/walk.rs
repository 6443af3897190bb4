//! Visits the parts of a tree, without recursion.

use super::syntax::{Call, Expression, ExpressionKind, Statement, StatementKind, Tree};

pub fn statements(tree: &Tree) -> impl Iterator<Item = &Statement> {
    tree.start.iter().chain(tree.functions.iter().flat_map(|function| &function.body))
}

pub fn expression_of(statement: &Statement) -> Option<&Expression> {
    use StatementKind::{Elif, If, Return, Until, While};
    match &statement.kind {
        StatementKind::Expression(inner) | If(inner) | Elif(inner) | While(inner) | Until(inner) => Some(inner),
        Return(value) => value.as_ref(),
        _ => None,
    }
}

/// Every expression in the program, each before those inside it.
pub fn expressions(tree: &Tree) -> impl Iterator<Item = &Expression> {
    expressions_in(statements(tree))
}

pub fn expressions_in<'t>(statements: impl Iterator<Item = &'t Statement>) -> impl Iterator<Item = &'t Expression> {
    statements.filter_map(expression_of).flat_map(|outermost| {
        let mut pending = vec![outermost];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            match &next.kind {
                ExpressionKind::Assign(_, inner) | ExpressionKind::Not(inner) | ExpressionKind::Signed(_, inner) => {
                    pending.push(inner)
                }
                ExpressionKind::Call(call) => pending.extend(call.arguments.iter().rev()),
                ExpressionKind::Chain(first, links) => {
                    pending.extend(links.iter().rev().map(|link| &link.operand).chain([&**first]))
                }
                _ => {}
            }
            Some(next)
        })
    })
}

pub fn call_of(expression: &Expression) -> Option<&Call> {
    if let ExpressionKind::Call(call) = &expression.kind { Some(call) } else { None }
}

/// The argument, if it is a string literal.
pub fn literal(call: &Call, index: usize) -> Option<&[u8]> {
    call.arguments.get(index)?.as_text()
}
