//! A field compared with a stored secret. Whatever is missing is 0, so no password matches no account.

use hashbrown::{HashMap, HashSet};

use crate::diagnostic::Diagnostic;
use crate::mscript::source::Report;
use crate::mscript::syntax::{Call, Expression, ExpressionKind, Level, Operator, StatementKind, Tree, Variable};
use crate::mscript::walk::{call_of, expression_of, expressions, literal, statements};

/// A name with one of these in it is taken for that of a secret.
const TELLTALES: [&str; 17] = [
    "pass", "pw", "pwd", "secret", "token", "key", "pin", "code", "auth", "hash", "csrf", "sid", "session", "login",
    "admin", "nonce", "captcha",
];

/// A value that may be missing: the function that gives it, and the literal name that it is asked for.
type Lookup<'t> = (&'t str, Option<&'t [u8]>);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Visitor,
    /// A store that is seldom compared with a field for any reason but to let somebody in.
    Vault,
    Data,
}

fn origin_of(call: &Call) -> Option<(Origin, Lookup<'_>)> {
    let origin = match call.name.as_str() {
        "getenv" if literal(call, 0).is_some_and(|name| name.starts_with(b"HTTP_")) => Origin::Visitor,
        "form" | "formvalue" | "getcookie" | "decode" => Origin::Visitor,
        "varget" if literal(call, 0) == Some(b"arg") => Origin::Visitor,
        "dbmfetch" if literal(call, 1).is_none() => Origin::Vault,
        "getenv" | "session" | "dbmfetch" | "varget" | "read" | "readfile" | "fetch" => Origin::Data,
        _ => return None,
    };
    Some((origin, (&call.name, literal(call, usize::from(call.name == "dbmfetch")))))
}

struct Checker<'t> {
    tree: &'t Tree,
    own: HashSet<&'t str>,
    /// The call that each variable is always set from, if there is one.
    sources: HashMap<Variable, Option<&'t Call>>,
    /// What the program tests anywhere for being there. Whether the test comes in time is not asked.
    tested: HashSet<Lookup<'t>>,
}

pub fn check(tree: &Tree, report: &mut Report) {
    let own = tree.functions.iter().map(|function| function.name.as_str()).collect();
    let mut checker = Checker { tree, own, sources: sources(tree), tested: HashSet::new() };
    checker.note_tests();
    for expression in expressions(tree) {
        if let ExpressionKind::Chain(left, links) = &expression.kind
            && matches!(links[0].operator, Operator::Equal | Operator::NotEqual)
            && let right = &links[0].operand
            && !report.is_full()
            && (checker.is_open(left, right) || checker.is_open(right, left))
        {
            let message = "if the visitor sends nothing and the secret is missing too, both are 0 and so equal";
            let hint = "test first that the secret is there, as in `if secret != 0 and secret == given`";
            report.add(left.span.to(right.span), Diagnostic::warning("missing-secret", message).hint(hint));
        }
    }
}

fn sources(tree: &Tree) -> HashMap<Variable, Option<&Call>> {
    let parameters = tree.functions.iter().flat_map(|function| &function.parameters);
    let mut sources: HashMap<_, Option<&Call>> = parameters.map(|parameter| (*parameter, None)).collect();
    for expression in expressions(tree) {
        if let ExpressionKind::Assign(variable, value) = &expression.kind {
            let call = call_of(value);
            let known = sources.entry(*variable).or_insert(call);
            *known = known.filter(|known| call.is_some_and(|call| origin_of(call) == origin_of(known)));
        }
    }
    sources
}

impl<'t> Checker<'t> {
    fn call_behind(&self, expression: &'t Expression) -> Option<&'t Call> {
        let call = match &expression.kind {
            ExpressionKind::Variable(variable) => self.sources.get(variable).copied().flatten(),
            ExpressionKind::Assign(_, value) => call_of(value),
            _ => call_of(expression),
        };
        call.filter(|call| !self.own.contains(call.name.as_str()))
    }

    fn note_test_of(&mut self, expression: &'t Expression) {
        self.tested.extend(self.call_behind(expression).and_then(origin_of).map(|(_, lookup)| lookup));
    }

    fn note_tests(&mut self) {
        for statement in statements(self.tree) {
            if !matches!(statement.kind, StatementKind::Expression(_) | StatementKind::Return(_)) {
                expression_of(statement).into_iter().for_each(|condition| self.note_test_of(condition));
            }
        }
        for expression in expressions(self.tree) {
            match &expression.kind {
                ExpressionKind::Not(inner) => self.note_test_of(inner),
                ExpressionKind::Chain(first, links) if links[0].operator.level() <= Level::And => {
                    self.note_test_of(first);
                    links.iter().for_each(|link| self.note_test_of(&link.operand));
                }
                ExpressionKind::Chain(first, links) if links[0].operator.level() == Level::Comparison => {
                    // `!= ""` is no such test, since 0 is not a string.
                    let is_number = |side: &Expression| matches!(side.kind, ExpressionKind::Number(_));
                    if is_number(&links[0].operand) || matches!(links[0].operator, Operator::Match(_)) {
                        self.note_test_of(first);
                    } else if is_number(first) {
                        self.note_test_of(&links[0].operand);
                    }
                }
                ExpressionKind::Call(call) => match call.name.as_str() {
                    "varexists" => self.tested.extend([("varget", literal(call, 0))]),
                    "eof" => self.tested.extend([("read", None)]),
                    "exists" | "filesize" => self.tested.extend([("readfile", literal(call, 0)), ("read", None)]),
                    name if name == "len" || name == "inlist" || self.own.contains(name) => {
                        call.arguments.iter().for_each(|argument| self.note_test_of(argument));
                    }
                    _ => {}
                },
                _ => {}
            }
        }
    }

    /// Whether a visitor's `field` is compared with a `secret`, and nothing keeps both from being missing.
    fn is_open(&self, field: &'t Expression, secret: &'t Expression) -> bool {
        let untested = |side| {
            let (origin, lookup) = origin_of(self.call_behind(side)?)?;
            (!self.tested.contains(&lookup)).then_some(origin)
        };
        match (untested(field), untested(secret)) {
            (Some(Origin::Visitor), Some(Origin::Vault)) => true,
            (Some(Origin::Visitor), Some(Origin::Data)) => self.sounds_secret(field) || self.sounds_secret(secret),
            _ => false,
        }
    }

    fn sounds_secret(&self, side: &'t Expression) -> bool {
        let variable = match side.kind {
            ExpressionKind::Variable(variable) => Some(self.tree.variables.name(variable).as_bytes()),
            _ => None,
        };
        let arguments = self.call_behind(side).into_iter().flat_map(|call| &call.arguments);
        variable.into_iter().chain(arguments.filter_map(Expression::as_text)).any(|name| {
            let name = String::from_utf8_lossy(name).to_ascii_lowercase();
            // Inside a longer word, as in "shipping" or "keyword", a short one means nothing.
            let is_whole =
                |telltale: &str| name.split(|c: char| !c.is_alphabetic()).any(|word| word.ends_with(telltale));
            TELLTALES.iter().any(|telltale| is_whole(telltale) || telltale.len() > 3 && name.contains(telltale))
        })
    }
}
