//! `print`, `echo`, `printf` and `@echo`, with their literals, templates and formats taken apart beforehand.

use super::Compiler;
use crate::mscript::bytecode::{Op, Slot};
use crate::mscript::source::Span;
use crate::mscript::syntax::{Call, Expression};
use crate::mscript::template::{self, Filter};
use crate::mscript::{builtins, printf};

impl Compiler<'_> {
    /// Returns `None`, having emitted nothing, if the call must be left to the built-in function.
    pub fn print(&mut self, call: &Call, span: Span) -> Option<()> {
        let depth = self.out.depth;
        if call.name == "printf" {
            let format = call.arguments[0].as_text()?;
            let values = self.values(&call.arguments[1..]);
            self.print_formatted(format, &values, span);
        } else {
            // Every argument is evaluated before anything is printed, since an argument may print too.
            let computed = |argument: &&Expression| argument.as_text().is_none();
            let mut values = self.values(call.arguments.iter().filter(computed)).into_iter();
            for argument in &call.arguments {
                match (argument.as_text(), call.name == "echo") {
                    (Some(text), true) => self.print_template(text, span),
                    (Some(text), false) => self.out.print_literal(text, span),
                    (None, true) => self.echo_at_run_time(values.next()?, span),
                    (None, false) => {
                        self.out.emit(Op::Print { value: values.next()?, filter: Filter::Raw }, span);
                    }
                }
            }
        }
        self.out.depth = depth;
        Some(())
    }

    fn print_formatted(&mut self, format: &[u8], values: &[Slot], span: Span) {
        let mut unused = values.iter().copied();
        for piece in printf::pieces(format, values.len()) {
            match piece {
                printf::Piece::Literal(text) => self.out.print_literal(text, span),
                printf::Piece::Value(spec) => {
                    let value = unused.next().unwrap_or_else(|| self.out.text(b""));
                    self.out.code.specs.push(spec);
                    self.out.emit(Op::PrintFormatted { value, spec: self.out.code.specs.len() as u32 - 1 }, span);
                }
            }
        }
    }

    pub fn print_template(&mut self, text: &[u8], span: Span) {
        for piece in template::pieces(text, self.tree.quotes_braces) {
            match piece {
                template::Piece::Literal(text) => self.out.print_literal(text, span),
                template::Piece::Name { name, filter, written } => match self.tree.variables.find(name) {
                    Some(value) => {
                        let filter = filter.unwrap_or(self.out.code.default_filter);
                        self.out.emit(Op::Print { value, filter }, span);
                    }
                    // `varset` may yet make a variable of this name.
                    None => {
                        let written = self.out.text(written);
                        self.echo_at_run_time(written, span);
                    }
                },
            }
        }
    }

    fn echo_at_run_time(&mut self, text: Slot, span: Span) {
        if let Some(echo) = builtins::find(b"echo") {
            let to = self.out.discard();
            self.out.call_builtin(echo, &[text], to, span);
        }
    }
}
