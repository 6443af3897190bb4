//! Expressions whose only use is to decide a jump.

use super::expressions::literal_number;
use super::{Compiler, Emitted};
use crate::mpsl::bytecode::{Address, Op, Register};
use crate::mpsl::syntax::tree::{Expression, Kind, Link, Operator};
use crate::mpsl::value::Value;

impl<'t, 's> Compiler<'t, 's> {
    /// Emits jumps, yet to be aimed, that are taken if the truth of `condition` is `when`.
    pub(super) fn jumps_if(&mut self, condition: &'t Expression<'s>, when: bool) -> Emitted<Vec<Address>> {
        self.within(condition.span, |compiler| match &condition.kind {
            Kind::Not(inner) => compiler.jumps_if(inner, !when),
            Kind::Logic(first, links) => compiler.logic_jumps(first, links, when),
            Kind::Chain(first, links) if links.last().is_some_and(|(operator, _)| operator.is_comparison()) => {
                let (earlier, (operator, right)) = (&links[..links.len() - 1], &links[links.len() - 1]);
                let left = if earlier.is_empty() {
                    compiler.operand_before(first, right.has_effects)?
                } else {
                    let left = compiler.temporary()?;
                    compiler.chain(first, earlier, left).map(|()| left)?
                };
                Ok(vec![compiler.compare(*operator, left, right, when)?])
            }
            _ => {
                let value = compiler.operand(condition)?;
                Ok(vec![compiler.emit(Op::IfTrue { when, value, target: 0 })])
            }
        })
    }

    /// `&&` and `||` share a level, so a short cut leads to the operand after the next operator of the other kind.
    fn logic_jumps(&mut self, first: &'t Expression<'s>, links: &'t [Link<'s>], when: bool) -> Emitted<Vec<Address>> {
        // The jumps that are on their way with the outcome false, and with the outcome true.
        let mut decided = [Vec::new(), Vec::new()];
        let mut operand = first;
        for (operator, next) in links {
            let short_cut = *operator == Operator::Or;
            decided[usize::from(short_cut)].extend(self.jumps_if(operand, short_cut)?);
            self.land(std::mem::take(&mut decided[usize::from(!short_cut)]));
            operand = next;
        }
        decided[usize::from(when)].extend(self.jumps_if(operand, when)?);
        self.land(std::mem::take(&mut decided[usize::from(!when)]));
        Ok(std::mem::take(&mut decided[usize::from(when)]))
    }

    pub(super) fn compare(
        &mut self,
        operator: Operator,
        left: Register,
        right: &'t Expression<'s>,
        when: bool,
    ) -> Emitted<Address> {
        let (operator, when) = match operator {
            Operator::NotEqual => (Operator::Equal, !when),
            Operator::NotSame => (Operator::Same, !when),
            _ => (operator, when),
        };
        let target = 0;
        let op = match (operator, literal_number(right)) {
            (Operator::Equal | Operator::Same, _) if matches!(right.kind, Kind::Null) => {
                Op::IfNull { when, value: left, target }
            }
            (Operator::Equal, Some(number)) => Op::IfEqualNumber { when, left, number, target },
            (Operator::Less, Some(number)) => Op::IfLessNumber { when, left, number, target },
            (Operator::AtMost, Some(number)) => Op::IfAtMostNumber { when, left, number, target },
            (Operator::Greater, Some(number)) => Op::IfGreaterNumber { when, left, number, target },
            (Operator::AtLeast, Some(number)) => Op::IfAtLeastNumber { when, left, number, target },
            _ => {
                let right = self.operand(right)?;
                match operator {
                    Operator::Equal => Op::IfEqual { when, left, right, target },
                    Operator::Less => Op::IfLess { when, left, right, target },
                    Operator::AtMost => Op::IfAtMost { when, left, right, target },
                    Operator::Greater => Op::IfLess { when, left: right, right: left, target },
                    Operator::AtLeast => Op::IfAtMost { when, left: right, right: left, target },
                    _ => {
                        let value = self.temporary()?;
                        self.emit(Op::Same { to: value, left, right });
                        Op::IfTrue { when, value, target }
                    }
                }
            }
        };
        Ok(self.emit(op))
    }

    /// Sets `to` to 1, or to NULL if one of the `failures` jumps is taken.
    pub(super) fn truth(&mut self, failures: Vec<Address>, to: Register) -> Emitted {
        self.emit(Op::Load { to, value: Value::TRUE });
        self.emit(Op::Jump { target: self.here() + 2 });
        self.land(failures);
        self.finish(Op::Load { to, value: Value::NULL })
    }
}
