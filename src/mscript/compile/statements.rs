//! Statements and blocks. A stray or missing keyword has been reported by the parser, and is passed over here.

use super::Compiler;
use super::emitter::Jumps;
use crate::diagnostic::Diagnostic;
use crate::mscript::bytecode::{Address, Op};
use crate::mscript::source::Span;
use crate::mscript::syntax::{Expression, Statement, StatementKind};

struct OpenIf {
    to_next_branch: Jumps,
    to_end: Jumps,
}

/// A `while` loop has its test at the bottom too, so that a turn takes one jump.
struct OpenLoop<'a> {
    top: Address,
    condition: Option<&'a Expression>,
    to_test: Jumps,
    to_end: Jumps,
}

#[derive(Default)]
struct Blocks<'a> {
    ifs: Vec<OpenIf>,
    loops: Vec<OpenLoop<'a>>,
}

impl Compiler<'_> {
    pub fn body(&mut self, statements: &[Statement], in_function: bool) {
        let mut blocks = Blocks::default();
        for statement in statements {
            self.statement(statement, &mut blocks, in_function);
            self.out.depth = 0;
        }
    }

    fn statement<'t>(&mut self, statement: &'t Statement, blocks: &mut Blocks<'t>, in_function: bool) {
        let span = statement.span;
        match &statement.kind {
            StatementKind::Expression(expression) => self.effect(expression),
            StatementKind::Echo(line) => self.print_template(line, span),
            StatementKind::If(condition) => {
                blocks.ifs.push(OpenIf { to_next_branch: self.jump_when(condition, false), to_end: Jumps::new() });
            }
            StatementKind::Elif(condition) => self.branch(blocks.ifs.last_mut(), Some(condition), span),
            StatementKind::Else => self.branch(blocks.ifs.last_mut(), None, span),
            StatementKind::EndIf => {
                if let Some(block) = blocks.ifs.pop() {
                    self.out.land(block.to_next_branch);
                    self.out.land(block.to_end);
                }
            }
            StatementKind::While(condition) => {
                let to_test = self.out.jump(span);
                let top = self.out.label();
                blocks.loops.push(OpenLoop { top, condition: Some(condition), to_test, to_end: Jumps::new() });
            }
            StatementKind::Loop => {
                let top = self.out.label();
                blocks.loops.push(OpenLoop { top, condition: None, to_test: Jumps::new(), to_end: Jumps::new() });
            }
            StatementKind::EndWhile => self.end_loop(blocks.loops.pop(), None),
            StatementKind::Until(condition) => self.end_loop(blocks.loops.pop(), Some(condition)),
            StatementKind::Break => {
                if let Some(block) = blocks.loops.last_mut() {
                    block.to_end.extend(self.out.jump(span));
                }
            }
            StatementKind::Continue { .. } if self.tree.variables.find(b"continue").is_some() => {}
            StatementKind::Continue { in_loop } => match blocks.loops.last_mut().filter(|_| *in_loop) {
                Some(block) => block.to_test.extend(self.out.jump(span)),
                None => self.report.add(span, Diagnostic::error("`continue` is outside any loop")),
            },
            StatementKind::Return(value) => {
                let value = match value {
                    Some(value) => self.value(value),
                    None => self.out.number(0.0),
                };
                self.out.emit(if in_function { Op::Return { value } } else { Op::Exit }, span);
            }
        }
    }

    fn branch(&mut self, block: Option<&mut OpenIf>, condition: Option<&Expression>, span: Span) {
        let Some(block) = block else { return };
        block.to_end.extend(self.out.jump(span));
        self.out.land(std::mem::take(&mut block.to_next_branch));
        if let Some(condition) = condition {
            block.to_next_branch = self.jump_when(condition, false);
        }
    }

    fn end_loop(&mut self, block: Option<OpenLoop>, until: Option<&Expression>) {
        let Some(block) = block else { return };
        self.out.land(block.to_test);
        if let Some(condition) = until.or(block.condition) {
            let repeats = self.jump_when(condition, until.is_none());
            self.out.aim(repeats, block.top);
        }
        self.out.land(block.to_end);
    }
}
