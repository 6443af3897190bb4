//! From the tree to bytecode.

mod calls;
mod conditions;
mod emitter;
mod expressions;
mod output;
mod statements;

use emitter::Emitter;

use super::builtins;
use super::bytecode::{CallSite, Code, Function, List, Op};
use super::source::{Report, Span};
use super::syntax::Tree;
use crate::diagnostic::Diagnostic;

struct Compiler<'a> {
    tree: &'a Tree,
    report: &'a mut Report,
    out: Emitter,
}

/// The code is fit to run only if `report` has no errors afterwards.
pub fn compile(tree: &Tree, report: &mut Report) -> Code {
    let mut compiler = Compiler { tree, report, out: Emitter::new(tree) };
    let numbers = compiler.declare_functions();
    compiler.start();
    for (function, number) in tree.functions.iter().zip(numbers) {
        let entry = compiler.out.label();
        compiler.body(&function.body, true);
        let zero = compiler.out.number(0.0);
        compiler.out.emit(Op::Return { value: zero }, function.span);
        if let Some(number) = number {
            let length = compiler.out.label() - entry;
            let compiled = &mut compiler.out.code.functions[number];
            (compiled.entry, compiled.length) = (entry, length);
        }
    }
    compiler.out.code
}

impl Compiler<'_> {
    /// Gives each function its number, or `None` if it may not be defined.
    fn declare_functions(&mut self) -> Vec<Option<usize>> {
        let mut spans: Vec<Span> = Vec::new();
        let mut numbers = Vec::new();
        for function in &self.tree.functions {
            let name = &function.name;
            let problem = if builtins::find(name.as_bytes()).is_some_and(|builtin| !builtin.is_addition) {
                Diagnostic::error(format!("`{name}` is a built-in function and cannot be redefined"))
                    .hint("give yours another name")
            } else if let Some(earlier) = self.out.code.function_names.find(name.as_bytes()) {
                let earlier = self.report.sources.line_of(spans[earlier as usize]);
                Diagnostic::error(format!("`{name}` is defined twice"))
                    .hint(format!("it is first defined at {earlier}"))
            } else {
                spans.push(function.span);
                numbers.push(Some(self.out.code.function_names.number(name) as usize));
                let parameters = self.out.list(&function.parameters);
                self.out.code.functions.push(Function { name: name.clone(), parameters, ..Function::default() });
                continue;
            };
            // A heading that did not parse has no name, and has been reported.
            if !name.is_empty() {
                self.report.add(function.span, problem);
            }
            numbers.push(None);
        }
        numbers
    }

    /// The statements before the first `define`, and then `main()`.
    fn start(&mut self) {
        self.body(&self.tree.start, false);
        let main = self.out.code.function_names.find(b"main");
        match (main, self.tree.functions.first()) {
            (Some(function), _) => {
                let (to, call) = (self.out.discard(), self.out.code.calls.len() as u32);
                self.out.code.calls.push(CallSite { function, arguments: List::default(), live: 0 });
                self.out.emit(Op::Call { to, call }, Span::default());
            }
            (None, Some(first)) if self.tree.start.is_empty() && !self.report.has_errors() => {
                let problem = Diagnostic::error("the program has functions, but no main part").hint(
                    "a function runs to the next `define`, so put `define main()` before the program's own statements",
                );
                self.report.add(first.span, problem);
            }
            (None, _) => {}
        }
        self.out.emit(Op::Exit, Span::default());
    }
}
