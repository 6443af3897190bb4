//! Expressions that give a value.
//!
//! A variable or a constant is used straight from its slot. A destination is written only by an expression's last op,
//! so it may also be one of the operands.

use super::Compiler;
use crate::mscript::bytecode::{Op, Slot};
use crate::mscript::source::Span;
use crate::mscript::syntax::{Expression, ExpressionKind, Level, Link, Operator};

/// Where a result should go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Slot(Slot),
    Anywhere,
    Nowhere,
}

impl Compiler<'_> {
    /// The slot that holds the value. If that is a temporary, it stays taken.
    pub fn value(&mut self, expression: &Expression) -> Slot {
        self.evaluate(expression, Target::Anywhere)
    }

    pub fn effect(&mut self, expression: &Expression) {
        self.evaluate(expression, Target::Nowhere);
    }

    /// Like [`value`](Self::value), but safe from what is evaluated next, if that `may_write` variables.
    pub fn held_value(&mut self, expression: &Expression, may_write: bool) -> Slot {
        let slot = self.value(expression);
        if !(may_write && self.out.is_variable(slot)) {
            return slot;
        }
        let copy = self.out.temporary();
        self.out.emit(Op::Copy { to: copy, from: slot }, expression.span);
        copy
    }

    /// Evaluates several operands, left to right.
    pub fn values<'e>(&mut self, expressions: impl IntoIterator<Item = &'e Expression, IntoIter: Clone>) -> Vec<Slot> {
        let expressions = expressions.into_iter().enumerate();
        let last_writer = expressions.clone().filter(|(_, each)| each.writes).last().map_or(0, |(index, _)| index);
        expressions.map(|(index, each)| self.held_value(each, index < last_writer)).collect()
    }

    /// Releases the operands' temporaries, back to `depth`, and picks the slot for the result.
    pub fn destination(&mut self, target: Target, depth: usize) -> Slot {
        self.out.depth = depth;
        match target {
            Target::Slot(slot) => slot,
            Target::Anywhere => self.out.temporary(),
            Target::Nowhere => self.out.discard(),
        }
    }

    /// Brings a value that already has a slot to the target.
    pub fn deliver(&mut self, from: Slot, target: Target, span: Span) -> Slot {
        match target {
            Target::Slot(to) => {
                self.out.emit(Op::Copy { to, from }, span);
                to
            }
            Target::Anywhere | Target::Nowhere => from,
        }
    }

    pub fn deliver_number(&mut self, number: f64, target: Target, span: Span) -> Slot {
        let slot = self.out.number(number);
        self.deliver(slot, target, span)
    }

    fn evaluate(&mut self, expression: &Expression, target: Target) -> Slot {
        let (span, depth) = (expression.span, self.out.depth);
        match &expression.kind {
            ExpressionKind::Number(number) => self.deliver_number(*number, target, span),
            ExpressionKind::Text(text) => {
                let slot = self.out.text(text);
                self.deliver(slot, target, span)
            }
            ExpressionKind::Variable(variable) => self.deliver(*variable, target, span),
            ExpressionKind::Assign(variable, value) => {
                self.evaluate(value, Target::Slot(*variable));
                self.out.depth = depth;
                self.deliver(*variable, target, span)
            }
            ExpressionKind::Call(call) => self.call(call, target, span),
            ExpressionKind::Exit => {
                self.out.emit(Op::Exit, span);
                self.out.number(0.0)
            }
            ExpressionKind::Signed(factor, inner) => {
                let (left, right) = (self.value(inner), self.out.number(*factor));
                let to = self.destination(target, depth);
                self.out.emit(Op::Multiply { to, left, right }, span);
                to
            }
            ExpressionKind::Chain(first, links) if links[0].operator.level() >= Level::Sum => {
                if links.len() > 1 && links.iter().all(|link| link.operator == Operator::Add) {
                    self.sum(first, links, target, span)
                } else {
                    self.arithmetic(first, links, target)
                }
            }
            ExpressionKind::Not(_) | ExpressionKind::Chain(..) => {
                let if_false = self.jump_when(expression, false);
                self.truth(if_false, target, depth, span)
            }
        }
    }

    fn sum(&mut self, first: &Expression, links: &[Link], target: Target, span: Span) -> Slot {
        let depth = self.out.depth;
        let slots = self.values(std::iter::once(first).chain(links.iter().map(|link| &link.operand)));
        let to = self.destination(target, depth);
        let reuse = self.is_reusable(slots[0], to) && !slots[1..].contains(&slots[0]);
        let operands = self.out.list(&slots);
        self.out.emit(Op::Sum { to, operands, reuse }, span);
        to
    }

    fn is_reusable(&self, operand: Slot, to: Slot) -> bool {
        operand == to || self.out.is_temporary(operand)
    }

    fn arithmetic(&mut self, first: &Expression, links: &[Link], target: Target) -> Slot {
        let depth = self.out.depth;
        let mut left = self.held_value(first, links[0].operand.writes);
        for (index, link) in links.iter().enumerate() {
            let right = self.value(&link.operand);
            let to = self.destination(if index + 1 == links.len() { target } else { Target::Anywhere }, depth);
            let op = match link.operator {
                Operator::Add => Op::Add { to, left, right, reuse: self.is_reusable(left, to) && left != right },
                Operator::Subtract => Op::Subtract { to, left, right },
                Operator::Multiply => Op::Multiply { to, left, right },
                Operator::Divide => Op::Divide { to, left, right },
                Operator::DivideWhole => Op::DivideWhole { to, left, right },
                _ => Op::Remainder { to, left, right },
            };
            self.out.emit(op, link.span.to(link.operand.span));
            left = to;
        }
        left
    }
}
