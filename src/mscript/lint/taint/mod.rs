//! Follows a visitor's input, and other servers' replies, to the page, SQL, file names, mail headers and addresses.
//!
//! It walks the program in running order, into each call, keeping what every variable may be dangerous for. Branches
//! are joined where they meet, and a loop is walked once.

mod conditions;
mod functions;
mod joining;

use hashbrown::{HashMap, HashSet};

use self::joining::Joined;
use crate::diagnostic::Diagnostic;
use crate::mscript::source::{Report, Span};
use crate::mscript::syntax::{
    Call, Expression, ExpressionKind, Function, Level, MatchKind, Operator, Statement, StatementKind, Tree, Variable,
};
use crate::mscript::template::{self, Filter, Piece};
use crate::mscript::walk::{call_of, expressions};

/// A set of the places where a value is not safe: in the lowest byte for a visitor's input, and in the next for another
/// server's reply. The bits above those say what else is known of the value.
type Danger = u32;
const HTML: Danger = 0x0101;
const SQL: Danger = 0x0202;
const PATH: Danger = 0x0404;
const MAIL_HEADER: Danger = 0x0808;
/// The host in an address. A reply may well name the next address to ask.
const HOST: Danger = 0x0010;
const ALL: Danger = HTML | SQL | PATH | MAIL_HEADER | HOST;
const FROM_VISITOR: Danger = ALL & 0x00FF;
const FROM_SERVER: Danger = ALL & 0xFF00;
/// The name or the handle of an uploaded file.
const UPLOAD: Danger = 1 << 16;
/// The handle of a mail.
const MAIL: Danger = 1 << 17;
/// A visitor's input after `encode`, which leaves it harmless everywhere but in the name of a host.
const ENCODED: Danger = 1 << 18;

/// Among the facts, this stands for the text of the latest mail.
const MESSAGE: Variable = Variable::MAX;

/// Walking into every call can take exponential time, so the walk simply ends after this much work.
const MOST_STEPS: usize = 5_000_000;
const DEEPEST: usize = 1_500;
/// Each open block keeps copies of the facts.
const MOST_FACTS_HELD: usize = 50_000;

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
    /// What the program keeps for later runs, by the function that reads it and the key or the file's name.
    /// A session's computed keys are all taken for one, `None`.
    stored: HashMap<(&'static str, Option<&'t [u8]>), Danger>,
    /// The danger in the groups of the latest `~=`.
    matched: Danger,
    calling: HashSet<&'t str>,
    reported: HashSet<(u32, u32)>,
    /// False once the program has named another type.
    writes_html: bool,
    /// If not, the shapes of texts are of no use, and are left out of the facts.
    sends_mail: bool,
    /// In this function and its callers.
    open_blocks: usize,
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
        stored: HashMap::new(),
        matched: 0,
        calling: HashSet::new(),
        reported: HashSet::new(),
        writes_html: true,
        sends_mail: expressions(tree).filter_map(call_of).any(|call| call.name == "mail"),
        open_blocks: 0,
        steps: 0,
        depth: 0,
    };
    walker.program();
    // What one run has stored, the next may read at any point.
    if walker.stored.values().any(|danger| danger & ALL != 0) {
        (walker.facts, walker.writes_html) = (Some(HashMap::new()), true);
        walker.arrays.clear();
        walker.program();
    }
}

impl<'t> Walker<'t> {
    fn program(&mut self) {
        self.body(&self.tree.start);
        if let Some(main) = self.functions.get("main") {
            self.enter(main, &[]);
        }
    }

    fn is_spent(&self) -> bool {
        let held = (self.open_blocks + self.calling.len()) * self.facts.as_ref().map_or(0, HashMap::len);
        self.steps > MOST_STEPS || held > MOST_FACTS_HELD || self.report.is_full()
    }

    /// A copy of the facts, counted as work.
    fn fork(&mut self) -> Facts {
        self.steps += self.facts.as_ref().map_or(0, HashMap::len);
        if self.is_spent() { None } else { self.facts.clone() }
    }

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
        let outer_blocks = self.open_blocks;
        for statement in statements {
            self.open_blocks = outer_blocks + blocks.len();
            self.steps += 1 + self.facts.as_ref().map_or(0, HashMap::len);
            if self.is_spent() {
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
        self.open_blocks = outer_blocks;
        join(&mut self.facts, returned);
        result
    }

    /// Goes into the branch where `test` holds, and keeps the other way in `block`.
    fn branch(&mut self, test: &'t Expression, block: &mut Block) {
        self.evaluate(test);
        let before = self.fork();
        self.assume(test, false, &mut block.validated);
        block.otherwise = std::mem::replace(&mut self.facts, before);
        self.assume(test, true, &mut block.validated);
    }

    fn evaluate(&mut self, expression: &'t Expression) -> Danger {
        self.steps += 1;
        if self.depth > DEEPEST || self.facts.is_none() || self.is_spent() {
            return 0;
        }
        self.depth += 1;
        let danger = match &expression.kind {
            ExpressionKind::Number(_) => 0,
            ExpressionKind::Text(text) => self.shape(text),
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
            // An operand of `and` or `or` is only reached by way of those before it.
            ExpressionKind::Chain(first, links) if links[0].operator.level() <= Level::And => {
                let (mut previous, mut skipped) = (&**first, None);
                self.evaluate(first);
                for link in links {
                    join(&mut skipped, self.fork());
                    self.assume(previous, link.operator == Operator::And, &mut Vec::new());
                    self.evaluate(&link.operand);
                    previous = &link.operand;
                }
                join(&mut self.facts, skipped);
                0
            }
            ExpressionKind::Chain(first, links) => {
                let mut joined = Joined::default();
                let first = joined.push(self.evaluate(first), first.as_text());
                links.iter().fold(first, |so_far, link| {
                    let operand = self.evaluate(&link.operand);
                    if link.operator == Operator::Match(MatchKind::Regex) {
                        self.matched =
                            if link.operand.as_text().is_some_and(conditions::is_whitelist) { 0 } else { so_far & ALL };
                    }
                    if link.operator == Operator::Add {
                        return joined.push(operand, link.operand.as_text());
                    }
                    joined = Joined::default();
                    0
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
        if !self.calling.insert(&function.name) {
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
        self.steps += function.parameters.len();
        let result = self.body(&function.body);
        self.calling.remove(function.name.as_str());
        bind(self, &saved);
        result
    }

    fn template(&mut self, text: &[u8], span: Span) {
        for piece in template::pieces(text, self.tree.quotes_braces) {
            if let Piece::Name { name, filter, .. } = piece
                && filter.map_or(!self.tree.escapes, |filter| filter == Filter::Raw)
                && let Some(variable) = self.tree.variables.find(name)
                && self.danger(variable) & HTML != 0
            {
                let name = String::from_utf8_lossy(name);
                let hint = format!("write `{{{name}|html}}`, or put `@escape` at the top of the program");
                self.warn(HTML, self.danger(variable), span, Some(hint));
            }
        }
    }

    fn warn(&mut self, place: Danger, danger: Danger, span: Span, own_hint: Option<String>) {
        let (code, reached, hint) = match place {
            HTML => ("unescaped-output", "the page, where it can add scripts", "pass it through `escapehtml()`"),
            SQL => (
                "unescaped-sql",
                "the query's text",
                "put a `?` in the query, and give the value as a further argument",
            ),
            MAIL_HEADER => (
                "unescaped-header",
                "a mail's header, where a line break adds more headers",
                "pass it through `collapse()`, or end the headers with an empty line before it",
            ),
            HOST => (
                "unchecked-address",
                "the host in an address, so this server can be sent anywhere",
                "start with a fixed host, as in `\"https://example.org/?q=\" + encode( word )`",
            ),
            _ => (
                "unchecked-path",
                "a file name, so it can name any file in the home",
                "test it first, as in `if name ~= \"^[a-z0-9]+$\"`",
            ),
        };
        if (place != HTML || self.writes_html) && self.reported.insert((span.file, span.start)) {
            let source =
                if danger & place & FROM_VISITOR != 0 { "a visitor's input" } else { "another server's reply" };
            let warning = Diagnostic::warning(code, format!("{source} reaches {reached}"));
            self.report.add(span, warning.hint(own_hint.unwrap_or_else(|| hint.into())));
        }
    }
}
