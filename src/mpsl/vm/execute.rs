//! The inner loop: the ops, and the common cases of ops, that allocate nothing and cannot fail.

use super::Machine;
use super::calls::{Entry, Frame};
use crate::mpsl::bytecode::Op;
use crate::mpsl::syntax::tree::Operator;
use crate::mpsl::value::number::to_i32;
use crate::mpsl::value::{Heap, Linked, SubId, Value};

/// A longer key is paid for by its length.
const SHORT_KEY: usize = 64;

impl Machine<'_> {
    /// Gives the first op that it leaves to [`step`](Self::step), or `None` when the fuel is spent.
    pub(super) fn run_simple_ops(&mut self, linked: &Linked, unit: u32) -> Option<Op> {
        let call_depth = self.limits().call_depth;
        let Self { heap, globals, thread, names, has_hash_scopes, .. } = self;
        let (stack, frames) = (thread.stack.as_mut_slice(), &mut thread.frames);
        let deepest = call_depth.min(frames.capacity());
        let (ops, globals) = (linked.unit.ops.as_slice(), globals.as_mut_slice());
        let (mut next, base) = frames.last().map(|frame| (frame.next as usize, frame.base as usize))?;
        let mut window = &mut stack[base..];
        let mut fuel = self.fuel.left;

        macro_rules! at {
            ($register:expr) => {
                window[usize::from($register)]
            };
        }
        macro_rules! number {
            ($register:expr) => {
                heap.number(at!($register))
            };
        }
        // A loop pays for all of its ops as it turns.
        macro_rules! jump_if {
            ($condition:expr, $target:expr) => {
                if $condition {
                    let from = std::mem::replace(&mut next, $target as usize);
                    fuel -= from.saturating_sub(next) as isize;
                    if fuel < 0 {
                        break false;
                    }
                }
            };
        }

        let is_left_over = loop {
            let op = &ops[next];
            next += 1;
            match *op {
                Op::Load { to, value } => at!(to) = value,
                Op::LoadText { to, index } => at!(to) = linked.texts[index as usize],
                Op::LoadSub { to, function } => at!(to) = Value::sub(SubId { unit, function }),
                Op::Move { to, from } => at!(to) = at!(from),
                Op::GetGlobal { to, name } => at!(to) = globals[name as usize],
                Op::SetGlobal { from, name } => globals[name as usize] = at!(from),
                Op::GetDynamic { to, name } if !*has_hash_scopes && !names.may_be_local[name as usize] => {
                    at!(to) = globals[name as usize];
                }
                Op::Member { receiver, .. } if at!(receiver).as_hash().is_none() => {}
                Op::Index { to, container, key } => match index(heap, at!(container), at!(key)) {
                    Some(value) => at!(to) = value,
                    None => break true,
                },
                Op::SetIndex { container, key, from } => {
                    if !set_index(heap, at!(container), at!(key), at!(from)) {
                        break true;
                    }
                }

                Op::Add { to, left, right } => at!(to) = Value::number(number!(left) + number!(right)),
                Op::Subtract { to, left, right } => at!(to) = Value::number(number!(left) - number!(right)),
                Op::Multiply { to, left, right } => at!(to) = Value::number(number!(left) * number!(right)),
                Op::Divide { to, left, right } => at!(to) = Value::number(number!(left) / number!(right)),
                Op::Remainder { to, left, right } => match to_i32(number!(right)) {
                    0 => break true,
                    divisor => at!(to) = Value::number(to_i32(number!(left)).wrapping_rem(divisor).into()),
                },
                Op::AddNumber { to, left, number } => at!(to) = Value::number(number!(left) + number),
                Op::MultiplyNumber { to, left, number } => at!(to) = Value::number(number!(left) * number),
                Op::DivideNumber { to, left, number } => at!(to) = Value::number(number!(left) / number),
                Op::RemainderNumber { to, left, divisor } => {
                    at!(to) = Value::number((to_i32(number!(left)) % divisor).into());
                }
                Op::Calculate { operator, to, left, right } => {
                    at!(to) = Value::number(calculate(operator, number!(left), number!(right)));
                }
                Op::Negate { to, from } => at!(to) = Value::number(-number!(from)),

                Op::Jump { target } => jump_if!(true, target),
                Op::IfTrue { when, value, target } => jump_if!(heap.is_true(at!(value)) == when, target),
                Op::IfNull { when, value, target } => jump_if!(at!(value).is_null() == when, target),
                Op::IfEqual { when, left, right, target } => {
                    let is_equal = at!(left).is_null() == at!(right).is_null() && number!(left) == number!(right);
                    jump_if!(is_equal == when, target);
                }
                Op::IfLess { when, left, right, target } => jump_if!((number!(left) < number!(right)) == when, target),
                Op::IfAtMost { when, left, right, target } => {
                    jump_if!((number!(left) <= number!(right)) == when, target)
                }
                Op::IfEqualNumber { when, left, number, target } => {
                    jump_if!((number!(left) == number && !at!(left).is_null()) == when, target);
                }
                Op::IfLessNumber { when, left, number, target } => jump_if!((number!(left) < number) == when, target),
                Op::IfAtMostNumber { when, left, number, target } => {
                    jump_if!((number!(left) <= number) == when, target)
                }
                Op::IfGreaterNumber { when, left, number, target } => {
                    jump_if!((number!(left) > number) == when, target)
                }
                Op::IfAtLeastNumber { when, left, number, target } => {
                    jump_if!((number!(left) >= number) == when, target)
                }
                Op::NextEach { variable, target } => {
                    let position = at!(variable + 2).raw_number();
                    let item =
                        at!(variable + 1).as_array().and_then(|list| heap.arrays[list].get(position as u32 as usize));
                    if let Some(&item) = item {
                        (at!(variable), at!(variable + 2)) = (item, Value::number(position + 1.0));
                        jump_if!(true, target);
                    }
                }

                Op::Call { to, callee, count } => {
                    let Some(sub) = at!(callee).as_sub().filter(|sub| sub.unit == unit) else { break true };
                    let function = &linked.unit.functions[sub.function as usize];
                    let first = usize::from(callee) + 1;
                    let fits = first + usize::from(function.registers) <= window.len() && frames.len() < deepest;
                    let Some(caller) = frames.last_mut().filter(|_| fits && count == function.parameters) else {
                        break true;
                    };
                    caller.next = next as u32;
                    let (base, result) = (caller.base + first as u32, caller.base + u32::from(to));
                    frames.push(Frame { sub, next: 0, base, result, extra: Value::NULL, entry: Entry::default() });
                    window = &mut window[first..];
                    next = function.entry as usize;
                    fuel -= function.length as isize;
                    if fuel < 0 {
                        break false;
                    }
                }
                Op::Return { from } => {
                    let [.., caller, frame] = frames.as_slice() else { break true };
                    if caller.sub.unit != unit {
                        break true;
                    }
                    stack[frame.result as usize] = at!(from);
                    window = &mut stack[caller.base as usize..];
                    next = caller.next as usize;
                    frames.pop();
                }
                _ => break true,
            }
        };
        self.fuel.left = fuel;
        frames.last_mut()?.next = next as u32;
        is_left_over.then(|| ops[next - 1])
    }
}

#[inline(never)]
fn index(heap: &mut Heap, container: Value, key: Value) -> Option<Value> {
    if let Some(array) = container.as_array() {
        let items = &heap.arrays[array];
        return Some(heap.position(key, items.len()).and_then(|at| items.get(at).copied()).unwrap_or(Value::NULL));
    }
    let hash = container.as_hash().filter(|_| heap.weight(key) <= SHORT_KEY)?;
    let key = heap.key(key)?;
    Some(heap.lookup(hash, key).unwrap_or(Value::NULL))
}

#[inline(never)]
fn set_index(heap: &mut Heap, container: Value, key: Value, value: Value) -> bool {
    if let Some(array) = container.as_array() {
        let position = heap.position(key, heap.arrays[array].len());
        return position.and_then(|at| heap.arrays[array].get_mut(at)).map(|item| *item = value).is_some();
    }
    let Some(hash) = container.as_hash().filter(|_| heap.weight(key) <= SHORT_KEY) else { return false };
    heap.key(key).is_some_and(|key| heap.try_store(hash, key, value))
}

#[inline(never)]
fn calculate(operator: Operator, left: f64, right: f64) -> f64 {
    let (bits, other) = (to_i32(left), to_i32(right));
    f64::from(match operator {
        Operator::BitAnd => bits & other,
        Operator::BitOr => bits | other,
        Operator::BitXor => bits ^ other,
        Operator::ShiftLeft => bits.wrapping_shl(other as u32),
        Operator::ShiftRight => bits.wrapping_shr(other as u32),
        _ => return left.powf(right),
    })
}
