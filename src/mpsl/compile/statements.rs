//! Statements. Each has a value, which is worked out only where it may become the result of a sub.

use super::{Compiler, Emitted};
use crate::mpsl::bytecode::{Op, Register};
use crate::mpsl::syntax::tree::{Each, Expression, Kind, Loop, Statement};
use crate::mpsl::value::Value;

impl<'t, 's> Compiler<'t, 's> {
    pub(super) fn statements(&mut self, statements: &'t [Statement<'s>], result: Option<Register>) -> Emitted {
        let Some((last, others)) = statements.split_last() else { return self.statement(&Statement::Empty, result) };
        for statement in others {
            self.statement(statement, None)?;
        }
        self.statement(last, result)
    }

    fn statement(&mut self, statement: &'t Statement<'s>, result: Option<Register>) -> Emitted {
        match statement {
            Statement::Empty => self.clear(result),
            Statement::Expression(expression) => self.perform(expression, result)?,
            Statement::Local(names, value) => self.local(names, value.as_deref(), result, false)?,
            Statement::Global(names, value) => self.global(names, value.as_deref(), result)?,
            Statement::Block(body) => self.scoped(|compiler| compiler.statements(body, result))?,
            Statement::If(arms, otherwise) => self.conditional(arms, otherwise.as_deref(), result)?,
            Statement::Loop(parts) => self.repetition(parts, result)?,
            Statement::Each(parts) => self.scoped(|compiler| compiler.each(parts, result))?,
            Statement::Break if !self.frame.breaks.is_empty() => {
                let jump = self.emit(Op::Jump { target: 0 });
                self.frame.breaks.last_mut().into_iter().for_each(|breaks| breaks.push(jump));
            }
            Statement::Break => self.leave(None)?,
            Statement::Return(value) => self.leave(value.as_ref())?,
        }
        Ok(())
    }

    fn clear(&mut self, register: Option<Register>) {
        if let Some(to) = register {
            self.emit(Op::Load { to, value: Value::NULL });
        }
    }

    fn perform(&mut self, expression: &'t Expression<'s>, result: Option<Register>) -> Emitted {
        self.within(expression.span, |compiler| match (&expression.kind, result) {
            (Kind::Assign(assignment), _) => compiler.assign(assignment, result),
            (_, Some(to)) => compiler.evaluate(expression, to),
            (_, None) => compiler.operand(expression).map(drop),
        })
    }

    fn leave(&mut self, value: Option<&'t Expression<'s>>) -> Emitted {
        self.within(value.map_or(self.span, |value| value.span), |compiler| {
            let from = match value {
                Some(value) => compiler.operand(value)?,
                None => compiler.temporary().inspect(|register| compiler.clear(Some(*register)))?,
            };
            compiler.emit(Op::Return { from });
            Ok(())
        })
    }

    /// The local exists, as NULL, before its value is worked out.
    fn local(
        &mut self,
        names: &[&str],
        value: Option<&'t Expression<'s>>,
        result: Option<Register>,
        is_declared: bool,
    ) -> Emitted {
        let mut last = 0;
        for name in names {
            last = match self.local_register(name).filter(|_| is_declared) {
                Some(register) => register,
                None => self.declare(name)?,
            };
            self.clear(Some(last));
        }
        if let Some(value) = value {
            self.evaluate(value, last)?;
        }
        if let Some(to) = result {
            self.copy(last, to);
        }
        Ok(())
    }

    /// Like a local, the global is NULL before its value is worked out. A local of that name is left alone.
    fn global(&mut self, names: &[&str], value: Option<&'t Expression<'s>>, result: Option<Register>) -> Emitted {
        self.within(self.span, |compiler| {
            let from = compiler.temporary()?;
            compiler.clear(Some(from));
            for spelling in names {
                let name = compiler.names.assigned(spelling);
                compiler.emit(Op::SetGlobal { from, name });
                if let Some(value) = value {
                    compiler.evaluate(value, from)?;
                    compiler.emit(Op::SetGlobal { from, name });
                }
            }
            result.into_iter().for_each(|to| compiler.copy(from, to));
            Ok(())
        })
    }

    /// A `local` that is a whole body, without braces, belongs to the block around. It is declared before the branch,
    /// with the value of whatever it hides, so that a body which is skipped leaves the name meaning what it did.
    fn declare_early(&mut self, body: &Statement) -> Emitted {
        let Statement::Local(names, _) = body else { return Ok(()) };
        for name in names {
            self.read_name(name, self.frame.free);
            self.declare(name)?;
        }
        Ok(())
    }

    fn body(&mut self, body: &'t Statement<'s>, result: Option<Register>) -> Emitted {
        match body {
            Statement::Local(names, value) => self.local(names, value.as_deref(), result, true),
            _ => self.scoped(|compiler| compiler.statement(body, result)),
        }
    }

    fn conditional(
        &mut self,
        arms: &'t [(Expression<'s>, Statement<'s>)],
        otherwise: Option<&'t Statement<'s>>,
        result: Option<Register>,
    ) -> Emitted {
        arms.iter().map(|(_, body)| body).chain(otherwise).try_for_each(|body| self.declare_early(body))?;
        let mut exits = Vec::new();
        for (index, (condition, body)) in arms.iter().enumerate() {
            let skips = self.jumps_if(condition, false)?;
            self.body(body, result)?;
            if index + 1 < arms.len() || otherwise.is_some() || result.is_some() {
                exits.push(self.emit(Op::Jump { target: 0 }));
            }
            self.land(skips);
        }
        self.body(otherwise.unwrap_or(&Statement::Empty), result)?;
        self.land(exits);
        Ok(())
    }

    /// The test comes after the body, so that a turn takes one jump.
    fn repetition(&mut self, parts: &'t Loop<'s>, result: Option<Register>) -> Emitted {
        self.declare_early(&parts.body)?;
        parts.start.iter().try_for_each(|start| self.perform(start, None))?;
        self.clear(result);
        self.span = parts.span;
        let entry = self.emit(Op::Jump { target: 0 });
        self.frame.breaks.push(Vec::new());
        self.body(&parts.body, result)?;
        parts.step.iter().try_for_each(|step| self.perform(step, None))?;
        self.land([entry]);
        self.span = parts.span;
        let repeats = match &parts.condition {
            Some(condition) => self.jumps_if(condition, true)?,
            None => vec![self.emit(Op::Jump { target: 0 })],
        };
        self.aim(repeats, entry + 1);
        self.end_loop();
        Ok(())
    }

    fn each(&mut self, parts: &'t Each<'s>, result: Option<Register>) -> Emitted {
        let (variable, list, _position) = (self.declare(parts.variable)?, self.reserve()?, self.reserve()?);
        self.clear(Some(variable));
        self.evaluate(&parts.list, list)?;
        self.clear(result);
        self.span = parts.list.span;
        self.emit(Op::StartEach { variable });
        let entry = self.emit(Op::Jump { target: 0 });
        self.frame.breaks.push(Vec::new());
        self.scoped(|compiler| compiler.statement(&parts.body, result))?;
        self.land([entry]);
        self.span = parts.list.span;
        self.emit(Op::NextEach { variable, target: entry + 1 });
        self.end_loop();
        Ok(())
    }

    fn end_loop(&mut self) {
        let breaks = self.frame.breaks.pop();
        self.land(breaks.into_iter().flatten());
    }
}
