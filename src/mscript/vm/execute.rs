//! The dispatch loop. It holds the common case of each op; the rest is in `operations` and `matching`.

use std::cmp::Ordering;

use super::{Machine, State, Stop, matching, operations};
use crate::host::Fault;
use crate::mscript::builtins::{Body, Call};
use crate::mscript::bytecode::{Address, CallSite, Op, Slot};
use crate::mscript::value::{Key, Value, number};

#[inline(always)]
fn set_number(slot: &mut Value, number: f64) {
    match slot {
        Value::Number(old) => *old = number,
        _ => *slot = Value::Number(number),
    }
}

#[inline(always)]
fn numbers(slots: &[Value], left: Slot, right: Slot) -> Option<(f64, f64)> {
    match (&slots[left as usize], &slots[right as usize]) {
        (Value::Number(left), Value::Number(right)) => Some((*left, *right)),
        _ => None,
    }
}

#[inline(always)]
fn as_numbers(slots: &[Value], left: Slot, right: Slot) -> (f64, f64) {
    numbers(slots, left, right).unwrap_or_else(|| operations::convert(&slots[left as usize], &slots[right as usize]))
}

impl Machine<'_> {
    pub(super) fn execute(&mut self) -> Result<Stop, Fault> {
        // These are locals so that they can stay in registers. `next` is written back on every way out.
        let (slots, state, mut next) = (self.slots.as_mut_slice(), &mut self.state, self.next);
        let code = state.code;
        let ops = code.ops.as_slice();

        macro_rules! stop {
            ($why:expr) => {{
                self.next = next;
                return Ok($why);
            }};
        }
        macro_rules! attempt {
            ($step:expr) => {
                match $step {
                    Ok(value) => value,
                    Err(fault) => {
                        self.next = next - 1;
                        return Err(fault);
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
                    Value::Number(number) => set_number(&mut slots[to as usize], number),
                    ref other => slots[to as usize] = other.copied(),
                },
                Op::Add { to, left, right, reuse } => match numbers(slots, left, right) {
                    Some((left, right)) => set_number(&mut slots[to as usize], left + right),
                    None => {
                        attempt!(operations::sum(state, slots, to, &[left, right], reuse));
                        pause_if!(state.fuel.left < 0);
                    }
                },
                Op::Sum { to, operands, reuse } => {
                    attempt!(operations::sum(state, slots, to, operands.of(&code.lists), reuse));
                    pause_if!(state.fuel.left < 0);
                }
                Op::Subtract { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    set_number(&mut slots[to as usize], left - right);
                }
                Op::Multiply { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    set_number(&mut slots[to as usize], left * right);
                }
                Op::Divide { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    set_number(&mut slots[to as usize], attempt!(operations::divide(left, right)));
                }
                Op::DivideWhole { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    set_number(&mut slots[to as usize], number::truncate(attempt!(operations::divide(left, right))));
                }
                Op::Remainder { to, left, right } => {
                    let (left, right) = as_numbers(slots, left, right);
                    set_number(&mut slots[to as usize], attempt!(operations::remainder(left, right)));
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
                    let found = attempt!(matching::test(state, kind, &slots[left as usize], &slots[right as usize]));
                    jump_if!(found == when, target);
                    pause_if!(state.fuel.left < 0);
                }

                Op::Get { to, array, index } => {
                    if let Value::Number(index) = slots[index as usize]
                        && let Some(element) = state.arrays[usize::from(array)].dense_mut(index)
                    {
                        match element {
                            Value::Number(number) => set_number(&mut slots[to as usize], *number),
                            _ => slots[to as usize] = element.copied(),
                        }
                    } else {
                        attempt!(operations::get(state, slots, to, array, [index], |[index]| Key::of(index)));
                        pause_if!(state.fuel.left < 0);
                    }
                }
                Op::Set { array, index, value } => {
                    if let Value::Number(index) = slots[index as usize]
                        && let Some(element) = state.arrays[usize::from(array)].dense_mut(index)
                    {
                        match slots[value as usize] {
                            Value::Number(number) => set_number(element, number),
                            ref other => *element = other.copied(),
                        }
                    } else {
                        attempt!(operations::set(state, slots, value, array, [index], |[index]| Key::of(index)));
                        pause_if!(state.fuel.left < 0);
                    }
                }
                Op::GetPair { to, array, row, column } => {
                    attempt!(operations::get(state, slots, to, array, [row, column], |[a, b]| Key::of_pair(a, b)));
                    pause_if!(state.fuel.left < 0);
                }
                Op::SetPair { array, row, column, value } => {
                    attempt!(operations::set(state, slots, value, array, [row, column], |[a, b]| Key::of_pair(a, b)));
                    pause_if!(state.fuel.left < 0);
                }

                Op::PrintLiteral { text } => {
                    let text = text.of(&code.literals);
                    attempt!(state.output(slots, text.len())).extend_from_slice(text);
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
                    let mut call = Call::new(slots, arguments.of(&code.lists), state);
                    let size = if builtin.prices_itself { 0 } else { call.argument_bytes() };
                    attempt!(call.spend(size + builtin.base_cost));
                    match attempt!(body(&mut call)) {
                        Value::Number(number) if !builtin.sets_variables => set_number(&mut slots[to as usize], number),
                        result => {
                            state.apply_assignments(slots);
                            slots[to as usize] = result;
                        }
                    }
                    pause_if!(state.fuel.left < 0 || state.run.response.is_full());
                }
                Op::Call { call, .. } => {
                    next = attempt!(enter(state, slots, &code.calls[call as usize], next as Address - 1));
                    pause_if!(state.fuel.left < 0);
                }
                Op::Return { value } => {
                    let Some(caller) = state.frames.pop() else { stop!(Stop::Finished) };
                    let Op::Call { to, call } = ops[caller as usize] else { stop!(Stop::Finished) };
                    let result = slots[value as usize].copied();
                    leave(state, slots, &code.calls[call as usize]);
                    slots[to as usize] = result;
                    next = caller as usize + 1;
                }
                Op::Undefined { name } => attempt!(Err(operations::undefined(code, name.of(&code.literals)))),
                Op::Exit => stop!(Stop::Finished),
            }
        }
    }
}

/// Binds the parameters, and returns the function's first op.
#[inline(always)]
fn enter(state: &mut State, slots: &mut [Value], site: &CallSite, address: Address) -> Result<usize, Fault> {
    let code = state.code;
    let function = &code.functions[site.function as usize];
    let (parameters, live) = (function.parameters.of(&code.lists), &code.temporaries[..site.live as usize]);
    let to_save = parameters.len() + live.len();
    if state.frames.len() == state.frames.capacity() || to_save > state.saved.capacity() - state.saved.len() {
        operations::deepen(state, slots, to_save)?;
    }
    state.frames.push(address);
    state.fuel.left -= (function.length as usize + to_save) as isize;

    // All arguments are read before any parameter is set, since an argument may be one of the parameters.
    let base = state.saved.len();
    state.saved.extend(site.arguments.of(&code.lists).iter().map(|argument| slots[*argument as usize].copied()));
    if site.arguments.length < function.parameters.length {
        state.saved.resize(base + parameters.len(), Value::ZERO);
    }
    for (parameter, argument) in parameters.iter().zip(&mut state.saved[base..]) {
        std::mem::swap(&mut slots[*parameter as usize], argument);
    }
    state.saved.extend(live.iter().map(|temporary| std::mem::take(&mut slots[*temporary as usize])));
    Ok(function.entry as usize)
}

#[inline(always)]
fn leave(state: &mut State, slots: &mut [Value], site: &CallSite) {
    let code = state.code;
    let parameters = code.functions[site.function as usize].parameters.of(&code.lists);
    for slot in code.temporaries[..site.live as usize].iter().rev() {
        slots[*slot as usize] = state.saved.pop().unwrap_or_default();
    }
    for slot in parameters.iter().rev() {
        slots[*slot as usize] = state.saved.pop().unwrap_or_default();
    }
}
