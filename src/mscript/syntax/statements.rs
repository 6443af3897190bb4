//! Parses statements, and checks that blocks open and close in order.

use super::charset::CharsetFinder;
use super::expressions::{Parsed, Parser};
use super::lexer::{KEYWORDS, Token};
use super::reader::Line;
use super::{Expression, ExpressionKind, Function, Statement, StatementKind, Tree};
use crate::config::Limits;
use crate::diagnostic::Diagnostic;
use crate::mscript::source::{Report, Span};
use crate::text;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Block {
    If,
    While,
    Loop,
}

impl Block {
    fn keywords(self) -> (&'static str, &'static str) {
        match self {
            Self::If => ("if", "endif"),
            Self::While => ("while", "endwhile"),
            Self::Loop => ("loop", "until"),
        }
    }
}

struct OpenBlock {
    kind: Block,
    span: Span,
    has_else: bool,
}

enum Item {
    Statement(StatementKind),
    Define(Function),
}

/// Builds the tree a line at a time. After an error it goes on with the next line.
pub struct Builder {
    pub tree: Tree,
    pub report: Report,
    pub charset: CharsetFinder,
    blocks: Vec<OpenBlock>,
    /// How many of each [`Block`] are open.
    open: [usize; 3],
    expression_limit: usize,
    block_limit: usize,
}

impl Builder {
    pub fn new(limits: &Limits) -> Self {
        Self {
            tree: Tree::default(),
            report: Report::default(),
            charset: CharsetFinder::default(),
            blocks: Vec::new(),
            open: [0; 3],
            expression_limit: limits.expression_nesting,
            block_limit: limits.block_nesting,
        }
    }

    pub fn add_line(&mut self, line: &Line) {
        let mut parser = Parser::new(line, &mut self.tree.variables, self.expression_limit);
        if parser.peek() == &Token::End {
            return;
        }
        self.charset.look_at(parser.tokens());
        let span = parser.span();
        let mut problem = None;
        let item = item(&mut parser, &mut problem);
        let problem = problem.or_else(|| parser.expect(&Token::End, "the end of the line").err());
        if let Some(problem) = problem {
            self.report.add(problem.0, problem.1);
        }
        match item {
            Item::Statement(kind) => self.push(kind, span),
            Item::Define(function) => {
                self.close_down_to(0);
                self.tree.functions.push(function);
            }
        }
    }

    pub fn push(&mut self, mut kind: StatementKind, span: Span) {
        let in_loop = self.open[Block::While as usize] + self.open[Block::Loop as usize] > 0;
        match &mut kind {
            StatementKind::If(_) => self.open(Block::If, span),
            StatementKind::While(_) => self.open(Block::While, span),
            StatementKind::Loop => self.open(Block::Loop, span),
            StatementKind::Elif(_) => self.branch("elif", span),
            StatementKind::Else => self.branch("else", span),
            StatementKind::EndIf => self.close(Block::If, span),
            StatementKind::EndWhile => self.close(Block::While, span),
            StatementKind::Until(_) => self.close(Block::Loop, span),
            StatementKind::Break if !in_loop => {
                let problem = Diagnostic::error("`break` is outside any loop");
                self.report.add(span, problem.hint("`return` leaves a function, and `exit` ends the program"));
            }
            StatementKind::Continue { in_loop: known } => *known = in_loop,
            _ => {}
        }
        let body = self.tree.functions.last_mut().map_or(&mut self.tree.start, |function| &mut function.body);
        body.push(Statement { kind, span });
    }

    fn open(&mut self, kind: Block, span: Span) {
        if self.blocks.len() == self.block_limit {
            let message = format!("blocks are nested more than {} deep (`limits.block_nesting`)", self.block_limit);
            self.report.add(span, Diagnostic::error(message));
        }
        self.open[kind as usize] += 1;
        self.blocks.push(OpenBlock { kind, span, has_else: false });
    }

    /// Makes the nearest open block of this kind the innermost, reporting those that were left open inside it.
    fn reach(&mut self, kind: Block, keyword: &str, span: Span) -> Option<&mut OpenBlock> {
        if self.open[kind as usize] == 0 {
            let problem = Diagnostic::error(format!("this `{keyword}` has no `{}`", kind.keywords().0));
            let hint = self.blocks.last().map(|block| block.kind.keywords());
            self.report.add(
                span,
                problem.maybe_hint(hint.map(|(open, close)| format!("the open `{open}` ends with `{close}`"))),
            );
            return None;
        }
        self.close_down_to(self.blocks.iter().rposition(|block| block.kind == kind)? + 1);
        self.blocks.last_mut()
    }

    fn branch(&mut self, keyword: &str, span: Span) {
        let Some(block) = self.reach(Block::If, keyword, span) else { return };
        if std::mem::replace(&mut block.has_else, keyword == "else") {
            let problem = Diagnostic::error(format!("this `{keyword}` comes after the `else`"));
            self.report.add(span, problem.hint("`else` is the last branch; is an `endif` missing above?"));
        }
    }

    fn close(&mut self, kind: Block, span: Span) {
        if self.reach(kind, kind.keywords().1, span).is_some() {
            self.blocks.pop();
            self.open[kind as usize] -= 1;
        }
    }

    fn close_down_to(&mut self, depth: usize) {
        for block in self.blocks.drain(depth..) {
            self.open[block.kind as usize] -= 1;
            let (open, close) = block.kind.keywords();
            let body = self.tree.functions.last().map_or(&self.tree.start, |function| &function.body);
            let hint = match misspelling(body, close, &self.tree) {
                Some(word) => format!("is `{word}` meant to be `{close}`?"),
                None => format!("add `{close}` where the block ends"),
            };
            self.report.add(block.span, Diagnostic::error(format!("this `{open}` has no `{close}`")).hint(hint));
        }
    }

    pub fn finish(mut self) -> (Tree, Report) {
        self.close_down_to(0);
        (self.tree, self.report)
    }
}

/// A recent line that holds a lone word, which parses as a variable but looks like an attempt at `keyword`.
fn misspelling<'a>(body: &[Statement], keyword: &str, tree: &'a Tree) -> Option<&'a str> {
    body.iter().rev().take(200).find_map(|statement| match statement.kind {
        StatementKind::Expression(Expression { kind: ExpressionKind::Variable(variable), .. }) => {
            let word = tree.variables.name(variable);
            let foreign = ["end", "fi", "wend", "done", "endloop"].contains(&word);
            (foreign || text::nearest(word, KEYWORDS) == Some(keyword)).then_some(word)
        }
        _ => None,
    })
}

/// A line with a bad expression still opens or closes its block, so that one slip gives one error.
fn item(parser: &mut Parser, problem: &mut Option<Box<(Span, Diagnostic)>>) -> Item {
    let is_name = parser.peek_second() == &Token::Assign;
    let keyword = match *parser.peek() {
        Token::Word(word @ "continue") if parser.peek_second() == &Token::End => word,
        Token::Word(word) if word != "exit" && KEYWORDS.contains(&word) && !is_name => word,
        _ => "",
    };
    let span = if keyword.is_empty() { parser.span() } else { parser.advance() };
    if keyword == "define" {
        let mut function =
            Function { name: String::new(), span, parameters: Vec::new(), has_bad_heading: false, body: Vec::new() };
        *problem = heading(parser, &mut function).err();
        function.has_bad_heading = problem.is_some();
        return Item::Define(function);
    }
    let has_value = parser.peek() != &Token::End;
    let mut expression = || {
        parser.expression().unwrap_or_else(|error| {
            *problem = Some(error);
            Expression { kind: ExpressionKind::Number(0.0), span, writes: false }
        })
    };
    Item::Statement(match keyword {
        "if" => StatementKind::If(expression()),
        "elif" => StatementKind::Elif(expression()),
        "else" => StatementKind::Else,
        "endif" => StatementKind::EndIf,
        "while" => StatementKind::While(expression()),
        "endwhile" => StatementKind::EndWhile,
        "loop" => StatementKind::Loop,
        "until" => StatementKind::Until(expression()),
        "break" => StatementKind::Break,
        "continue" => StatementKind::Continue { in_loop: false },
        "return" => StatementKind::Return(has_value.then(expression)),
        _ => StatementKind::Expression(expression()),
    })
}

fn heading(parser: &mut Parser, function: &mut Function) -> Parsed<()> {
    let (name, span) = parser.name("the function's name")?;
    (function.name, function.span) = (name.to_owned(), span);
    if parser.accept(&Token::Open).is_none() || parser.accept(&Token::Close).is_some() {
        return Ok(());
    }
    let mut seen = hashbrown::HashSet::new();
    loop {
        let (name, span) = parser.name("a parameter's name")?;
        if !seen.insert(name) {
            return Err(Box::new((span, Diagnostic::error(format!("there are two parameters called `{name}`")))));
        }
        function.parameters.push(parser.variables.number(name));
        if parser.accept(&Token::Comma).is_none() {
            return parser.expect(&Token::Close, "`,` or `)`").map(drop);
        }
    }
}
