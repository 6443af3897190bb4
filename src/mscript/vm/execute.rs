//! The dispatch loop. It holds the common case of each op; the rest is in `operations` and `matching`.

use std::cmp::Ordering;
use std::hint::cold_path;

use super::{Machine, Stop, calls, matching, numeric, operations};
use crate::limits::Halt;
use crate::mscript::builtins::Body;
use crate::mscript::bytecode::{Address, Op, Slot};
use crate::mscript::value::{Value, number};

#[inline(always)]
fn numbers(slots: &[Value], left: Slot, right: Slot) -> Option<(f64, f64)> {
    match (&slots[left as usize], &slots[right as usize]) {
        (Value::Number(left), Value::Number(right)) => Some((*left, *right)),
        _ => {
            cold_path();
            None
        }
    }
}

#[inline(always)]
fn as_numbers(slots: &[Value], left: Slot, right: Slot) -> (f64, f64) {
    numbers(slots, left, right).unwrap_or_else(|| operations::convert(&slots[left as usize], &slots[right as usize]))
}

impl Machine<'_> {
    pub(super) fn execute(&mut self) -> Result<Stop, Halt> {
        // These are locals so that they can stay in registers. `next` is written back on every way out.
        let (slots, state, mut next) = (self.slots.as_mut_slice(), &mut self.state, self.next);
        let code = state.code;
        let ops = code.ops.as_slice();

        macro_rules! stop {
            ($why:expr) => {{
                cold_path();
                self.next = next;
                return Ok($why);
            }};
        }
        macro_rules! attempt {
            ($step:expr) => {
                match $step {
                    Ok(value) => value,
                    Err(fault) => {
                        cold_path();
                        self.next = next - 1;
                        return Err(fault.into());
                    }
                }
            };
        }
        macro_rules! pause_if {
            ($due:expr) => {
                if $due {
                    stop!(Stop::Paused)
                }
            };
        }
        // Only a jump backward costs fuel: as much as there are ops in the loop.
        macro_rules! jump_if {
            ($taken:expr, $target:expr) => {
                if $taken {
                    let distance = next as isize - $target as isize;
                    next = $target as usize;
                    if distance > 0 {
                        state.fuel.left -= distance;
                        pause_if!(state.fuel.left < 0);
                    }
                }
            };
        }
        macro_rules! compare {
            ($left:ident $operator:tt $right:ident, $accepts:path, $when:ident, $target:ident) => {
                match numbers(slots, $left, $right) {
                    Some((left, right)) => jump_if!((left $operator right) == $when, $target),
                    None => {
                        let order = attempt!(operations::order(state, &slots[$left as usize], &slots[$right as usize]));
                        jump_if!(order.is_some_and($accepts) == $when, $target);
                        pause_if!(state.fuel.left < 0);
                    }
                }
            };
        }

        loop {
            let op = &ops[next];
            next += 1;
            match *op {
                Op::Copy { to, from } => match slots[from as usize] {
                    Value::Number(number) => slots[to as usize].set_number(number),
                    _ => operations::copy(slots, to, from),
                },
                Op::Add { to, left, right, reuse } => match numbers(slots, left, right) {
                    Some((left, right)) => slots[to as usize].set_number(left + right),
                    None if to == left && operations::append_short(slots, to, right) => {}
                    None => {
                        attempt!(operations::sum(state, slots, to, &[left, right], reuse, &ops[next]));
                        pause_if!(state.fuel.left < 0);
                    }
                },
                Op::AddThenCompare { to, left, right, reuse } => {
                    let Some((left, right)) = numbers(slots, left, right) else {
                        attempt!(operations::sum(state, slots, to, &[left, right], reuse, &ops[next]));
                        continue;
                    };
                    let sum = left + right;
                    slots[to as usize].set_number(sum);
                    if let Op::JumpLess { right, when, target, .. } | Op::JumpLessOrEqual { right, when, target, .. } =
                        ops[next]
                        && let Value::Number(bound) = slots[right as usize]
                    {
                        let holds = sum < bound || sum == bound && matches!(ops[next], Op::JumpLessOrEqual { .. });
                        next += 1;
                        jump_if!(holds == when, target);
                    }
                }
                Op::MultiplyThenAdd { to: temporary, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    let product = left * right;
                    slots[temporary as usize].set_number(product);
                    let (Op::Add { to, left, right, .. } | Op::Subtract { to, left, right }) = ops[next] else {
                        continue;
                    };
                    if let Value::Number(other) = slots[if left == temporary { right } else { left } as usize] {
                        let result = match ops[next] {
                            Op::Add { .. } => product + other,
                            _ if left == temporary => product - other,
                            _ => other - product,
                        };
                        slots[to as usize].set_number(result);
                        next += 1;
                    }
                }
                Op::Sum { to, operands, reuse } => {
                    attempt!(operations::sum(state, slots, to, operands.of(&code.lists), reuse, &ops[next]));
                    pause_if!(state.fuel.left < 0);
                }
                Op::Subtract { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    slots[to as usize].set_number(left - right);
                }
                Op::Multiply { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    slots[to as usize].set_number(left * right);
                }
                Op::Divide { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    let result = attempt!(operations::divide(left, right));
                    slots[to as usize].set_number(result);
                }
                Op::DivideWhole { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    let result = number::truncate(attempt!(operations::divide(left, right)));
                    slots[to as usize].set_number(result);
                }
                Op::Remainder { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    let result = attempt!(operations::remainder(left, right));
                    slots[to as usize].set_number(result);
                }

                Op::Jump { target } => jump_if!(true, target),
                Op::JumpIf { test, when, target } => jump_if!(slots[test as usize].is_true() == when, target),
                Op::JumpLess { left, right, when, target } => compare!(left < right, Ordering::is_lt, when, target),
                Op::JumpLessOrEqual { left, right, when, target } => {
                    compare!(left <= right, Ordering::is_le, when, target)
                }
                Op::JumpEqual { left, right, when, target } => match numbers(slots, left, right) {
                    Some((left, right)) => jump_if!((left == right) == when, target),
                    None => {
                        let equal = attempt!(operations::equal(state, &slots[left as usize], &slots[right as usize]));
                        jump_if!(equal == when, target);
                        pause_if!(state.fuel.left < 0);
                    }
                },
                Op::JumpMatch { kind, left, right, when, target } => {
                    let (left, right) = (&slots[left as usize], &slots[right as usize]);
                    let found = attempt!(matching::test(state, slots, kind, left, right));
                    jump_if!(found == when, target);
                    pause_if!(state.fuel.left < 0);
                }

                Op::GetThenIncrease { to, array, index }
                    if operations::increase(&mut state.arrays[usize::from(array)], slots, to, index, &ops[next]) =>
                {
                    next += 2;
                }
                Op::Get { to, array, index } | Op::GetThenIncrease { to, array, index } => {
                    if let Value::Number(index) = slots[index as usize]
                        && let Some(number) = state.arrays[usize::from(array)].number(index)
                    {
                        slots[to as usize].set_number(number);
                    } else {
                        attempt!(operations::get_one(state, slots, to, array, index));
                        pause_if!(state.fuel.left < 0);
                    }
                }
                Op::Set { array, index, value } => match (&slots[index as usize], &slots[value as usize]) {
                    (Value::Number(index), Value::Number(number))
                        if state.arrays[usize::from(array)].set_number(*index, *number) => {}
                    _ => {
                        attempt!(operations::set_one(state, slots, value, array, index));
                        pause_if!(state.fuel.left < 0);
                    }
                },
                Op::GetPair { to, array, row, column } => {
                    attempt!(operations::get_pair(state, slots, to, array, [row, column]));
                    pause_if!(state.fuel.left < 0);
                }
                Op::SetPair { array, row, column, value } => {
                    attempt!(operations::set_pair(state, slots, value, array, [row, column]));
                    pause_if!(state.fuel.left < 0);
                }

                Op::PrintLiteral { text } => {
                    attempt!(operations::print_literal(state, slots, text));
                    pause_if!(state.run.response.is_full());
                }
                Op::Print { value, filter } => {
                    attempt!(operations::print(state, slots, &slots[value as usize], filter));
                    pause_if!(state.run.response.is_full());
                }
                Op::PrintFormatted { value, spec } => {
                    attempt!(operations::print_formatted(
                        state,
                        slots,
                        &slots[value as usize],
                        &code.specs[spec as usize]
                    ));
                    pause_if!(state.run.response.is_full() || state.fuel.left < 0);
                }

                Op::Builtin { to, builtin, arguments } => {
                    let builtin = code.builtins[usize::from(builtin)];
                    let Body::Quick(body) = builtin.body else {
                        next -= 1;
                        stop!(Stop::Waiting)
                    };
                    attempt!(calls::builtin(state, slots, builtin, body, arguments.of(&code.lists), to));
                    pause_if!(state.fuel.left < 0 || state.run.response.is_full());
                }
                Op::TryLength { to, text } => next += usize::from(calls::length(slots, text, to)),
                Op::TryCharacter { to, text, position } => {
                    next += usize::from(calls::character(slots, text, position, to))
                }
                Op::TrySlice { to, cut, arguments } => {
                    next += usize::from(calls::slice(slots, cut, arguments.of(&code.lists), to).is_some())
                }
                Op::Call { call, entry, .. } => {
                    attempt!(calls::enter(state, slots, &code.calls[call as usize], next as Address - 1));
                    next = entry as usize;
                    pause_if!(state.fuel.left < 0);
                }
                Op::Return { value } => {
                    let Some(caller) = state.frames.pop() else { stop!(Stop::Finished) };
                    let Op::Call { to, call, .. } = ops[caller as usize] else { stop!(Stop::Finished) };
                    calls::leave(state, slots, &code.calls[call as usize], value, to);
                    next = caller as usize + 1;
                }
                Op::Undefined { name } => attempt!(Err(operations::undefined(code, name.of(&code.literals)))),
                Op::Exit => stop!(Stop::Finished),
                Op::Numeric { region, start, cost } => {
                    state.fuel.left -= cost as isize;
                    next =
                        if state.regions.is_due(region) { numeric::run(state, slots, region) } else { start } as usize;
                    pause_if!(state.fuel.left < 0);
                }
            }
        }
    }
}
