//! Expressions, evaluated from left to right.

use super::{Compiler, Emitted};
use crate::mpsl::bytecode::{Op, Register};
use crate::mpsl::syntax::tree::{Call, Expression, Kind, Link, Operator};
use crate::mpsl::value::{Value, number};

/// The most operands in one [`Op::Join`].
const JOINED_AT_ONCE: usize = 32;

/// What a literal counts as in arithmetic.
pub(super) fn literal_number(expression: &Expression) -> Option<f64> {
    match &expression.kind {
        Kind::Literal(text) => Some(number::parse(text)),
        Kind::Negate(inner) => literal_number(inner).map(|number| -number),
        _ => None,
    }
}

impl<'t, 's> Compiler<'t, 's> {
    /// Puts the value in `to`. If that is a local, the expression may read it, so only the last op writes to it.
    pub(super) fn evaluate(&mut self, expression: &'t Expression<'s>, to: Register) -> Emitted {
        self.within(expression.span, |compiler| match &expression.kind {
            Kind::Null => compiler.finish(Op::Load { to, value: Value::NULL }),
            Kind::Literal(text) => compiler.literal(text, to),
            Kind::Array(items) => compiler.in_steps(to, |compiler, array| compiler.array(items, array)),
            Kind::Hash(pairs) => compiler.in_steps(to, |compiler, hash| compiler.hash(pairs, hash)),
            Kind::Range(ends) => {
                let (from, until) =
                    (compiler.operand_before(&ends[0], ends[1].has_effects)?, compiler.operand(&ends[1])?);
                compiler.finish(Op::NewRange { to, from, until })
            }
            Kind::Sub(sub) => {
                let function = (compiler.unit.functions.len() + compiler.waiting.len()) as u32;
                compiler.waiting.push_back(sub);
                compiler.finish(Op::LoadSub { to, function })
            }
            Kind::Read(path) => compiler.read(path, to),
            Kind::Call(call) => compiler.call(call, to, |callee, count| Op::Call { to, callee, count }),
            Kind::Spawn(call) => compiler.call(call, to, |callee, count| Op::Spawn { to, callee, count }),
            Kind::Pipe(first, calls) => compiler.pipe(first, calls, to),
            Kind::Negate(inner) => match literal_number(expression) {
                Some(number) => compiler.finish(Op::Load { to, value: Value::number(number) }),
                None => compiler.operand(inner).and_then(|from| compiler.finish(Op::Negate { to, from })),
            },
            Kind::Not(inner) => compiler.jumps_if(inner, true).and_then(|failures| compiler.truth(failures, to)),
            Kind::Chain(first, links) => compiler.chain(first, links, to),
            Kind::Logic(first, links) => compiler.in_steps(to, |compiler, value| compiler.logic(first, links, value)),
            Kind::Assign(assignment) => compiler.assign(assignment, Some(to)),
        })
    }

    pub(super) fn finish(&mut self, op: Op) -> Emitted {
        self.emit(op);
        Ok(())
    }

    pub(super) fn copy(&mut self, from: Register, to: Register) {
        if from != to {
            self.emit(Op::Move { to, from });
        }
    }

    /// A register that holds the value: a local's own, or a new temporary.
    pub(super) fn operand(&mut self, expression: &'t Expression<'s>) -> Emitted<Register> {
        self.operand_before(expression, false)
    }

    /// With `effects` to come before the value is used, a local is copied.
    pub(super) fn operand_before(&mut self, expression: &'t Expression<'s>, effects: bool) -> Emitted<Register> {
        if let Some(register) = self.plain_local(expression).filter(|_| !effects) {
            return Ok(register);
        }
        let to = self.temporary()?;
        self.evaluate(expression, to)?;
        Ok(to)
    }

    fn plain_local(&mut self, expression: &Expression) -> Option<Register> {
        match &expression.kind {
            Kind::Read(path) if path.keys.is_empty() => self.local_register(path.name),
            _ => None,
        }
    }

    /// A register for the unfinished value that will end up in `to`.
    pub(super) fn workspace(&mut self, to: Register) -> Emitted<Register> {
        if to >= self.frame.temporaries { Ok(to) } else { self.temporary() }
    }

    fn in_steps(&mut self, to: Register, build: impl FnOnce(&mut Self, Register) -> Emitted) -> Emitted {
        let workspace = self.workspace(to)?;
        build(self, workspace)?;
        self.copy(workspace, to);
        Ok(())
    }

    /// A literal keeps its spelling, so it is a number only if that number would print the same.
    fn literal(&mut self, text: &str, to: Register) -> Emitted {
        let number = number::parse(text);
        if number::format(number) == text {
            return self.finish(Op::Load { to, value: Value::number(number) });
        }
        let index = self.texts.get_index_of(text).unwrap_or_else(|| self.texts.insert_full(text.into()).0);
        self.finish(Op::LoadText { to, index: index as u32 })
    }

    fn array(&mut self, items: &'t [Expression<'s>], array: Register) -> Emitted {
        self.emit(Op::NewArray { to: array, room: items.len() as u32 });
        items.iter().try_for_each(|item| {
            self.within(item.span, |compiler| {
                compiler.operand(item).and_then(|from| compiler.finish(Op::Push { array, from }))
            })
        })
    }

    fn hash(&mut self, pairs: &'t [[Expression<'s>; 2]], container: Register) -> Emitted {
        self.emit(Op::NewHash { to: container });
        pairs.iter().try_for_each(|[key, value]| {
            self.within(key.span, |compiler| {
                let (key, from) = (compiler.operand_before(key, value.has_effects)?, compiler.operand(value)?);
                compiler.finish(Op::SetIndex { container, key, from })
            })
        })
    }

    /// `to` if the registers after it are free, or else a new temporary.
    fn top_register(&mut self, to: Register) -> Emitted<Register> {
        if to >= self.frame.temporaries && to + 1 == self.frame.free { Ok(to) } else { self.temporary() }
    }

    fn arguments(&mut self, arguments: impl IntoIterator<Item = &'t Expression<'s>>) -> Emitted {
        arguments.into_iter().try_for_each(|argument| self.operand_before(argument, true).map(drop))
    }

    fn call(&mut self, call: &'t Call<'s>, to: Register, op: impl FnOnce(Register, u16) -> Op) -> Emitted {
        let callee = self.top_register(to)?;
        self.within(call.callee.span, |compiler| compiler.read(&call.callee, callee))?;
        self.arguments(&call.arguments)?;
        self.span = call.callee.span;
        self.finish(op(callee, call.arguments.len() as u16))
    }

    fn pipe(&mut self, first: &'t Expression<'s>, calls: &'t [Call<'s>], to: Register) -> Emitted {
        let (callee, receiver) = (self.top_register(to)?, self.operand_before(first, true)?);
        for Call { callee: path, arguments } in calls {
            self.within(path.span, |compiler| {
                let name = compiler.names.number(path.name);
                let member = compiler.emit(Op::Member { to: callee, receiver, name, target: 0 });
                compiler.read_name(path.name, callee);
                compiler.land([member]);
                compiler.follow(callee, &path.keys, callee)?;
                compiler.arguments(arguments)?;
                compiler.finish(Op::CallOn { to: receiver, callee, count: arguments.len() as u16 + 1 })
            })?;
        }
        self.copy(receiver, to);
        Ok(())
    }

    fn logic(&mut self, first: &'t Expression<'s>, links: &'t [Link<'s>], value: Register) -> Emitted {
        self.evaluate(first, value)?;
        for (operator, operand) in links {
            let skip = self.emit(Op::IfTrue { when: *operator == Operator::Or, value, target: 0 });
            self.evaluate(operand, value)?;
            self.land([skip]);
        }
        Ok(())
    }

    pub(super) fn chain(&mut self, first: &'t Expression<'s>, mut links: &'t [Link<'s>], to: Register) -> Emitted {
        let joins =
            |links: &[Link]| links.iter().take(JOINED_AT_ONCE).take_while(|link| link.0 == Operator::Join).count();
        let workspace = self.top_register(to)?;
        let is_stable = links.first().is_some_and(|(_, operand)| !operand.has_effects);
        let mut left = match self.plain_local(first).filter(|_| is_stable) {
            Some(register) => register,
            None => self.evaluate(first, workspace).map(|()| workspace)?,
        };
        while let Some((operator, operand)) = links.first() {
            let (now, later) = links.split_at(joins(links).max(1));
            let result = if later.is_empty() { to } else { workspace };
            self.within(self.span, |compiler| {
                if *operator != Operator::Join {
                    return compiler.apply(*operator, left, operand, result);
                }
                compiler.copy(left, workspace);
                compiler.arguments(now.iter().map(|(_, operand)| operand))?;
                compiler.finish(Op::Join { to: result, first: workspace, count: now.len() as u16 + 1 })
            })?;
            (left, links) = (result, later);
        }
        Ok(())
    }

    /// Any binary operator but `~`, `&&` and `||`.
    pub(super) fn apply(
        &mut self,
        operator: Operator,
        left: Register,
        right: &'t Expression<'s>,
        to: Register,
    ) -> Emitted {
        if operator.is_comparison() {
            let failure = self.compare(operator, left, right, false)?;
            return self.truth(vec![failure], to);
        }
        let op = match (operator, literal_number(right)) {
            (Operator::Add, Some(number)) => Op::AddNumber { to, left, number },
            (Operator::Subtract, Some(number)) => Op::AddNumber { to, left, number: -number },
            (Operator::Multiply, Some(number)) => Op::MultiplyNumber { to, left, number },
            (Operator::Divide, Some(number)) => Op::DivideNumber { to, left, number },
            (Operator::Remainder, Some(number)) if number::to_i32(number) > 0 => {
                Op::RemainderNumber { to, left, divisor: number::to_i32(number) }
            }
            _ => {
                let right = self.operand(right)?;
                match operator {
                    Operator::Add => Op::Add { to, left, right },
                    Operator::Subtract => Op::Subtract { to, left, right },
                    Operator::Multiply => Op::Multiply { to, left, right },
                    Operator::Divide => Op::Divide { to, left, right },
                    Operator::Remainder => Op::Remainder { to, left, right },
                    _ => Op::Calculate { operator, to, left, right },
                }
            }
        };
        self.finish(op)
    }
}
