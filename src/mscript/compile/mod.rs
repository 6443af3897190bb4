//! From the tree to bytecode.

mod calls;
mod conditions;
mod emitter;
mod expressions;
mod output;
mod presets;
mod regions;
mod statements;
mod steps;

use emitter::Emitter;
use hashbrown::HashSet;

use super::builtins;
use super::bytecode::{Code, Function, LITERAL_PIECE, Op};
use super::source::{Report, Span};
use super::syntax::Tree;
use crate::diagnostic::Diagnostic;

struct Compiler<'a> {
    tree: &'a Tree,
    report: &'a mut Report,
    out: Emitter,
    /// The slots that all calls so far save.
    saved_slots: usize,
    /// The functions whose number of parameters is not known.
    with_bad_heading: HashSet<&'a str>,
}

/// The code is fit to run only if `report` has no errors afterwards.
pub fn compile(tree: &Tree, report: &mut Report) -> Code {
    let with_bad_heading = tree.functions.iter().filter(|each| each.has_bad_heading).map(|each| &*each.name).collect();
    let mut compiler = Compiler { tree, report, out: Emitter::new(tree), saved_slots: 0, with_bad_heading };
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
    link(&mut compiler.out.code);
    regions::add(&mut compiler.out.code);
    fuse(&mut compiler.out.code.ops);
    let mut code = compiler.out.code;
    // It may stay in the cache for long, beside thousands of others.
    code.ops.shrink_to_fit();
    code.spans.shrink_to_fit();
    code.slots.shrink_to_fit();
    code.literals.extend([0; LITERAL_PIECE]);
    code.literals.shrink_to_fit();
    code
}

/// Marks the ops that can do the next one's work too, which spares a dispatch and keeps the value in a register.
fn fuse(ops: &mut [Op]) {
    for at in 1..ops.len() {
        if let [
            Op::Get { to, array, index },
            Op::Add { to: sum, left, .. },
            Op::Set { array: same, index: again, value },
            ..,
        ] = ops[at - 1..]
            && (left, same, again, value) == (to, array, index, sum)
            && ![to, sum].contains(&index)
        {
            ops[at - 1] = Op::GetThenIncrease { to, array, index };
        }
        ops[at - 1] = match (ops[at - 1], ops[at]) {
            (
                Op::Add { to, left, right, reuse },
                Op::JumpLess { left: tested, .. } | Op::JumpLessOrEqual { left: tested, .. },
            ) if tested == to => Op::AddThenCompare { to, left, right, reuse },
            (
                Op::Multiply { to, left, right },
                Op::Add { left: one, right: other, .. } | Op::Subtract { left: one, right: other, .. },
            ) if (one == to) != (other == to) => Op::MultiplyThenAdd { to, left, right },
            (unchanged, _) => unchanged,
        };
    }
}

/// Tells each call where its function starts, and what it costs.
fn link(code: &mut Code) {
    for op in &mut code.ops {
        if let Op::Call { call, entry, .. } = op {
            let site = &mut code.calls[*call as usize];
            let function = &code.functions[site.function as usize];
            *entry = function.entry;
            site.cost = (function.length as usize + site.bindings.len() + site.live.len()) as isize;
        }
    }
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
                let parameters = function.parameters.clone();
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
                let to = self.out.discard();
                self.emit_call(function, &[], 0, to, Span::default());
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
