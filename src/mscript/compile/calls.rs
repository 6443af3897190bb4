//! Calls. A few built-in functions become ops of their own when an argument is a literal.

use super::Compiler;
use super::expressions::Target;
use crate::diagnostic::Diagnostic;
use crate::mscript::builtins::{self, Builtin};
use crate::mscript::bytecode::{CallSite, Cut, Op, Slot};
use crate::mscript::source::Span;
use crate::mscript::syntax::{Call, Expression, ExpressionKind, Operator};

fn arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}

/// The text of literals that are joined with `+`.
fn joined_literals(expression: &Expression) -> Option<Vec<u8>> {
    let ExpressionKind::Chain(first, links) = &expression.kind else { return None };
    let mut text = first.as_text()?.to_vec();
    for link in links {
        text.extend_from_slice(link.operand.as_text().filter(|_| link.operator == Operator::Add)?);
    }
    Some(text)
}

impl Compiler<'_> {
    pub fn call(&mut self, call: &Call, target: Target, span: Span) -> Slot {
        if let Some(function) = self.out.code.function_names.find(call.name.as_bytes()) {
            return self.call_function(function, call, target, span);
        }
        match builtins::find(call.name.as_bytes()) {
            Some(builtin) if builtin.arity().contains(&call.arguments.len()) => {
                self.call_builtin(builtin, call, target, span)
            }
            // The script may mean a plug-in of its own that is absent, so this is an error only if the call runs.
            Some(builtin) if builtin.is_addition => self.call_undefined(call),
            Some(builtin) => {
                let message = format!("`{}` cannot take {}", call.name, arguments(call.arguments.len()));
                self.report.add(span, Diagnostic::error(message).hint(format!("call it as `{}`", builtin.signature)));
                self.out.number(0.0)
            }
            None => self.call_undefined(call),
        }
    }

    fn call_undefined(&mut self, call: &Call) -> Slot {
        let depth = self.out.depth;
        self.values(&call.arguments);
        self.out.depth = depth;
        let name = self.out.literal(call.name.as_bytes());
        self.out.emit(Op::Undefined { name }, call.name_span);
        self.out.number(0.0)
    }

    fn call_function(&mut self, function: u32, call: &Call, target: Target, span: Span) -> Slot {
        let wanted = self.out.code.functions[function as usize].parameters.len();
        if call.arguments.len() > wanted && !self.with_bad_heading.contains(&call.name.as_str()) {
            let message = format!("`{}` takes {}, but is given {}", call.name, arguments(wanted), call.arguments.len());
            self.report.add(span, Diagnostic::error(message));
        }
        let depth = self.out.depth;
        let slots = self.values(&call.arguments);
        let to = self.destination(target, depth);
        self.emit_call(function, &slots, depth, to, span);
        to
    }

    /// `live` is how many temporaries are needed after the call.
    pub fn emit_call(&mut self, function: u32, arguments: &[Slot], live: usize, to: Slot, span: Span) {
        /// Each call lists what it saves, so a freak program could otherwise need memory by the square of its size.
        const MOST_SAVED_SLOTS: usize = 4_000_000;
        let (zero, code) = (self.out.number(0.0), &mut self.out.code);
        let parameters = &code.functions[function as usize].parameters;
        let saved_before = self.saved_slots;
        self.saved_slots += parameters.len() + live;
        if self.saved_slots <= MOST_SAVED_SLOTS {
            let bindings =
                parameters.iter().copied().zip(arguments.iter().copied().chain(std::iter::repeat(zero))).collect();
            code.calls.push(CallSite { function, bindings, live: code.temporaries[..live].into(), cost: 0 });
            let call = code.calls.len() as u32 - 1;
            self.out.emit(Op::Call { to, call, entry: 0 }, span);
        } else if saved_before <= MOST_SAVED_SLOTS {
            let problem =
                Diagnostic::error("the program has too many calls in long expressions, or with many parameters");
            self.report.add(span, problem.hint("split the longest expressions into several statements"));
        }
    }

    fn call_builtin(&mut self, builtin: &'static Builtin, call: &Call, target: Target, span: Span) -> Slot {
        let special = match call.name.as_str() {
            "print" | "echo" | "printf" => self.print(call, span).map(|()| self.deliver_number(1.0, target, span)),
            "varget" | "varset" => self.element(call, target, span),
            "defined" => self.defined(call).then(|| self.deliver_number(1.0, target, span)),
            _ => None,
        };
        self.out.code.reads_groups |= call.name == "match";
        self.out.code.asks_what_is_set |=
            call.arguments.len() == 1 && ["varexists", "jsonencode"].contains(&&*call.name);
        special.unwrap_or_else(|| {
            let depth = self.out.depth;
            let mut slots = self.values(&call.arguments);
            // Only a constant may hold several statements, and a long query is written in pieces.
            if call.name == "mysqlquery"
                && let Some(query) = joined_literals(&call.arguments[1])
            {
                slots[1] = self.out.text(&query);
            }
            let to = self.destination(target, depth);
            let shortcut = match (call.name.as_str(), &slots[..]) {
                ("len", &[text]) => Some(Op::TryLength { to, text }),
                ("mid", &[text, position, length]) if length == self.out.number(1.0) => {
                    Some(Op::TryCharacter { to, text, position })
                }
                ("left", _) => Some(Op::TrySlice { to, cut: Cut::Left, arguments: self.out.list(&slots) }),
                ("right", _) => Some(Op::TrySlice { to, cut: Cut::Right, arguments: self.out.list(&slots) }),
                ("mid", _) => Some(Op::TrySlice { to, cut: Cut::Middle, arguments: self.out.list(&slots) }),
                _ => None,
            };
            if let Some(op) = shortcut {
                self.out.emit(op, span);
            }
            self.out.call_builtin(builtin, &slots, to, span);
            // It ends the run, unless there was no such file.
            if call.name == "sendfile" {
                let missing = self.out.emit(Op::JumpIf { test: to, when: false, target: 0 }, span);
                self.out.emit(Op::Exit, span);
                self.out.land(vec![missing]);
            }
            to
        })
    }

    /// Whether this is `defined( name )` with the bare name of a function.
    fn defined(&self, call: &Call) -> bool {
        let ExpressionKind::Variable(variable) = call.arguments[0].kind else { return false };
        let name = self.tree.variables.name(variable).as_bytes();
        // A variable may hold the name to test, and must not be mistaken for a function that we added later.
        self.out.code.function_names.find(name).is_some()
            || builtins::find(name).is_some_and(|known| !known.is_addition)
    }

    /// `varget` or `varset` with a literal name and one or two indexes.
    fn element(&mut self, call: &Call, target: Target, span: Span) -> Option<Slot> {
        let name = std::str::from_utf8(call.arguments[0].as_text()?).ok()?;
        let sets = call.name == "varset";
        if !(1..=2).contains(&(call.arguments.len() - 1 - usize::from(sets))) {
            return None;
        }
        let array = u16::try_from(self.out.code.arrays.number(name)).ok()?;
        let depth = self.out.depth;
        let slots = self.values(&call.arguments[1..]);
        if sets {
            let op = match slots[..] {
                [row, column, value] => Op::SetPair { array, row, column, value },
                _ => Op::Set { array, index: slots[0], value: slots[1] },
            };
            self.out.emit(op, span);
            let to = self.destination(target, depth);
            let target = if target == Target::Nowhere { target } else { Target::Slot(to) };
            return Some(self.deliver(slots[slots.len() - 1], target, span));
        }
        let to = self.destination(target, depth);
        let op = match slots[..] {
            [row, column] => Op::GetPair { to, array, row, column },
            _ => Op::Get { to, array, index: slots[0] },
        };
        self.out.emit(op, span);
        Some(to)
    }
}
