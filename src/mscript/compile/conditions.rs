//! Tests. Each compiles to jumps, and becomes a 1 or a 0 only where its value is wanted.

use super::Compiler;
use super::emitter::Jumps;
use super::expressions::Target;
use crate::mscript::bytecode::{Op, Slot};
use crate::mscript::source::Span;
use crate::mscript::syntax::{Expression, ExpressionKind, Level, Link, Operator};

impl Compiler<'_> {
    /// Emits jumps that are taken if the truth of `test` equals `when`; otherwise the code falls through.
    pub fn jump_when(&mut self, test: &Expression, when: bool) -> Jumps {
        let depth = self.out.depth;
        let jumps = match &test.kind {
            ExpressionKind::Not(inner) => self.jump_when(inner, !when),
            ExpressionKind::Number(number) if (*number != 0.0) == when => self.out.jump(test.span),
            ExpressionKind::Number(_) => Jumps::new(),
            ExpressionKind::Chain(first, links) if links[0].operator.level() <= Level::And => {
                self.logic(first, links, when)
            }
            ExpressionKind::Chain(first, links) if links[0].operator.level() == Level::Comparison => {
                self.comparisons(first, links, when)
            }
            _ => {
                let slot = self.value(test);
                vec![self.out.emit(Op::JumpIf { test: slot, when, target: 0 }, test.span)]
            }
        };
        self.out.depth = depth;
        jumps
    }

    /// Finishes a test whose jumps are taken `if_false`, giving 1 or 0.
    pub fn truth(&mut self, if_false: Jumps, target: Target, depth: usize, span: Span) -> Slot {
        let to = self.destination(target, depth);
        if target == Target::Nowhere {
            self.out.land(if_false);
            return to;
        }
        self.deliver_number(1.0, Target::Slot(to), span);
        let to_end = self.out.jump(span);
        self.out.land(if_false);
        self.deliver_number(0.0, Target::Slot(to), span);
        self.out.land(to_end);
        to
    }

    fn logic(&mut self, first: &Expression, links: &[Link], when: bool) -> Jumps {
        // The truth of an operand that settles the whole chain.
        let decisive = links[0].operator == Operator::Or;
        let mut settled = Jumps::new();
        let mut operand = first;
        for link in links {
            settled.extend(self.jump_when(operand, decisive));
            operand = &link.operand;
        }
        let mut jumps = self.jump_when(operand, when);
        if when == decisive {
            jumps.extend(settled)
        } else {
            self.out.land(settled)
        }
        jumps
    }

    fn comparisons(&mut self, first: &Expression, links: &[Link], when: bool) -> Jumps {
        let depth = self.out.depth;
        let mut left = self.held_value(first, links[0].operand.writes);
        let (earlier, last) = links.split_at(links.len() - 1);
        for link in earlier {
            let if_false = self.comparison(left, link, false);
            left = self.truth(if_false, Target::Anywhere, depth, link.span);
        }
        self.comparison(left, &last[0], when)
    }

    fn comparison(&mut self, left: Slot, link: &Link, when: bool) -> Jumps {
        let (right, target) = (self.value(&link.operand), 0);
        let op = match link.operator {
            Operator::Less => Op::JumpLess { left, right, when, target },
            Operator::Greater => Op::JumpLess { left: right, right: left, when, target },
            Operator::LessOrEqual => Op::JumpLessOrEqual { left, right, when, target },
            Operator::GreaterOrEqual => Op::JumpLessOrEqual { left: right, right: left, when, target },
            Operator::Match(kind) => Op::JumpMatch { kind, left, right, when, target },
            other => Op::JumpEqual { left, right, when: when == (other == Operator::Equal), target },
        };
        vec![self.out.emit(op, link.span.to(link.operand.span))]
    }
}
