//! Follows a visitor's input to the page, to SQL and to file names.
//!
//! It walks the program in running order, into each call, keeping what every variable may be dangerous for. Branches
//! are joined where they meet, and a loop is walked once.

mod conditions;
mod functions;

use hashbrown::{HashMap, HashSet};

use crate::diagnostic::Diagnostic;
use crate::mscript::source::{Report, Span};
use crate::mscript::syntax::{
    Call, Expression, ExpressionKind, Function, MatchKind, Operator, Statement, StatementKind, Tree, Variable,
};
use crate::mscript::template::{self, Filter, Piece};

/// A set of the places where a value is not safe.
type Danger = u8;
const HTML: Danger = 1;
const SQL: Danger = 2;
const PATH: Danger = 4;
const ALL: Danger = HTML | SQL | PATH;

/// Walking into every call can take exponential time, so the walk simply ends after this much work.
const MOST_STEPS: usize = 5_000_000;
const DEEPEST: usize = 1_500;

/// What is known at one point; `None` stands for a point that cannot be reached.
type Facts = Option<HashMap<Variable, Danger>>;

fn join(into: &mut Facts, other: Facts) {
    match (into.as_mut(), other) {
        (Some(into), Some(other)) => {
            other.into_iter().for_each(|(variable, danger)| *into.entry(variable).or_default() |= danger)
        }
        (None, other) => *into = other,
        (Some(_), None) => {}
    }
}

/// An open `if` or loop.
#[derive(Default)]
struct Block {
    is_loop: bool,
    /// Where the latest test failed.
    otherwise: Facts,
    /// What has reached the block's end by another way.
    at_end: Facts,
    /// Variables that the block's tests have validated.
    validated: Vec<Variable>,
}

struct Walker<'t> {
    tree: &'t Tree,
    report: &'t mut Report,
    functions: HashMap<&'t str, &'t Function>,
    facts: Facts,
    arrays: HashMap<&'t [u8], Danger>,
    /// The danger in the groups of the latest `~=`.
    matched: Danger,
    calling: Vec<&'t str>,
    reported: HashSet<(u32, u32)>,
    /// False once the program has named another type.
    writes_html: bool,
    steps: usize,
    depth: usize,
}

pub fn check(tree: &Tree, report: &mut Report) {
    let mut walker = Walker {
        tree,
        report,
        functions: tree.functions.iter().map(|function| (function.name.as_str(), function)).collect(),
        facts: Some(HashMap::new()),
        arrays: HashMap::new(),
        matched: 0,
        calling: Vec::new(),
        reported: HashSet::new(),
        writes_html: true,
        steps: 0,
        depth: 0,
    };
    walker.body(&tree.start);
    if let Some(main) = walker.functions.get("main") {
        walker.enter(main, &[]);
    }
}

impl<'t> Walker<'t> {
    fn danger(&self, variable: Variable) -> Danger {
        self.facts.as_ref().and_then(|facts| facts.get(&variable)).copied().unwrap_or(0)
    }

    fn set(&mut self, variable: Variable, danger: Danger) {
        if let Some(facts) = &mut self.facts {
            if danger == 0 {
                facts.remove(&variable)
            } else {
                facts.insert(variable, danger)
            };
        }
    }

    /// Returns the danger of what the statements return.
    fn body(&mut self, statements: &'t [Statement]) -> Danger {
        let (mut blocks, mut returned, mut result) = (Vec::<Block>::new(), None, 0);
        for statement in statements {
            self.steps += 1 + self.facts.as_ref().map_or(0, HashMap::len);
            if self.steps > MOST_STEPS {
                break;
            }
            match &statement.kind {
                StatementKind::Expression(expression) => {
                    self.evaluate(expression);
                }
                StatementKind::Echo(line) => self.template(line, statement.span),
                StatementKind::If(test) | StatementKind::While(test) => {
                    let mut block =
                        Block { is_loop: matches!(statement.kind, StatementKind::While(_)), ..Block::default() };
                    self.branch(test, &mut block);
                    blocks.push(block);
                }
                StatementKind::Loop => blocks.push(Block { is_loop: true, ..Block::default() }),
                StatementKind::Elif(_) | StatementKind::Else => {
                    let Some(block) = blocks.last_mut() else { continue };
                    join(&mut block.at_end, std::mem::replace(&mut self.facts, block.otherwise.take()));
                    if let StatementKind::Elif(test) = &statement.kind {
                        self.branch(test, block);
                    }
                }
                StatementKind::EndIf | StatementKind::EndWhile | StatementKind::Until(_) => {
                    if let StatementKind::Until(test) = &statement.kind {
                        self.evaluate(test);
                    }
                    let block = blocks.pop().unwrap_or_default();
                    join(&mut self.facts, block.otherwise);
                    join(&mut self.facts, block.at_end);
                    // A failed validation often just sets a flag, which this walk cannot follow.
                    block.validated.into_iter().for_each(|variable| self.set(variable, 0));
                }
                StatementKind::Break | StatementKind::Continue { .. } => {
                    if let Some(block) = blocks.iter_mut().rfind(|block| block.is_loop) {
                        join(&mut block.at_end, self.facts.take());
                    }
                }
                StatementKind::Return(value) => {
                    result |= value.as_ref().map_or(0, |value| self.evaluate(value));
                    join(&mut returned, self.facts.take());
                }
            }
        }
        join(&mut self.facts, returned);
        result
    }

    /// Goes into the branch where `test` holds, and keeps the other way in `block`.
    fn branch(&mut self, test: &'t Expression, block: &mut Block) {
        self.evaluate(test);
        let before = self.facts.clone();
        self.assume(test, false, &mut block.validated);
        block.otherwise = std::mem::replace(&mut self.facts, before);
        self.assume(test, true, &mut block.validated);
    }

    fn evaluate(&mut self, expression: &'t Expression) -> Danger {
        self.steps += 1;
        if self.depth > DEEPEST || self.facts.is_none() {
            return 0;
        }
        self.depth += 1;
        let danger = match &expression.kind {
            ExpressionKind::Number(_) | ExpressionKind::Text(_) => 0,
            ExpressionKind::Variable(variable) => self.danger(*variable),
            ExpressionKind::Assign(variable, value) => {
                let danger = self.evaluate(value);
                self.set(*variable, danger);
                danger
            }
            ExpressionKind::Call(call) => self.call(call),
            ExpressionKind::Exit => {
                self.facts = None;
                0
            }
            ExpressionKind::Not(inner) | ExpressionKind::Signed(_, inner) => {
                self.evaluate(inner);
                0
            }
            ExpressionKind::Chain(first, links) => {
                let first = self.evaluate(first);
                links.iter().fold(first, |so_far, link| {
                    let skipped =
                        matches!(link.operator, Operator::And | Operator::Or).then(|| self.facts.clone()).flatten();
                    let operand = self.evaluate(&link.operand);
                    join(&mut self.facts, skipped);
                    if link.operator == Operator::Match(MatchKind::Regex) {
                        self.matched =
                            if link.operand.as_text().is_some_and(conditions::is_whitelist) { 0 } else { so_far };
                    }
                    if link.operator == Operator::Add { so_far | operand } else { 0 }
                })
            }
        };
        self.depth -= 1;
        danger
    }

    fn call(&mut self, call: &'t Call) -> Danger {
        let arguments: Vec<Danger> = call.arguments.iter().map(|argument| self.evaluate(argument)).collect();
        let Some(function) = self.functions.get(call.name.as_str()) else {
            self.check_sinks(call, &arguments);
            return self.result_of(call, &arguments);
        };
        self.enter(function, &arguments)
    }

    fn enter(&mut self, function: &'t Function, arguments: &[Danger]) -> Danger {
        if self.calling.contains(&function.name.as_str()) {
            return 0;
        }
        let saved: Vec<Danger> = function.parameters.iter().map(|parameter| self.danger(*parameter)).collect();
        let bind = |walker: &mut Self, dangers: &[Danger]| {
            function
                .parameters
                .iter()
                .enumerate()
                .for_each(|(index, parameter)| walker.set(*parameter, dangers.get(index).copied().unwrap_or(0)));
        };
        bind(self, arguments);
        self.calling.push(&function.name);
        let result = self.body(&function.body);
        self.calling.pop();
        bind(self, &saved);
        result
    }

    fn template(&mut self, text: &[u8], span: Span) {
        for piece in template::pieces(text) {
            if let Piece::Name { name, filter, .. } = piece
                && filter.map_or(!self.tree.escapes, |filter| filter == Filter::Raw)
                && self.tree.variables.find(name).is_some_and(|variable| self.danger(variable) & HTML != 0)
            {
                let name = String::from_utf8_lossy(name);
                self.warn(
                    HTML,
                    span,
                    Some(format!("write `{{{name}|html}}`, or put `@escape` at the top of the program")),
                );
            }
        }
    }

    fn warn(&mut self, place: Danger, span: Span, own_hint: Option<String>) {
        let (code, reached, hint) = match place {
            HTML => ("unescaped-output", "the page, where it can add scripts", "pass it through `escapehtml()`"),
            SQL => (
                "unescaped-sql",
                "the query's text",
                "put a `?` in the query, and give the value as a further argument",
            ),
            _ => (
                "unchecked-path",
                "a file name, so it can name any file in the home",
                "test it first, as in `if name ~= \"^[a-z0-9]+$\"`",
            ),
        };
        if (place != HTML || self.writes_html) && self.reported.insert((span.file, span.start)) {
            let warning = Diagnostic::warning(code, format!("a visitor's input reaches {reached}"));
            self.report.add(span, warning.hint(own_hint.unwrap_or_else(|| hint.into())));
        }
    }
}
