//! Runs a [`Region`].

use std::hint::cold_path;

use super::{State, operations};
use crate::mscript::bytecode::Address;
use crate::mscript::numeric::{Place, Region, Register, Role, Step};
use crate::mscript::value::{Array, Key, Value, number};

/// A region that has met a string is passed over this many times, so that trying costs little.
const REST: u8 = 32;
const DEEPEST: usize = 64;
const MOST_SAVED: usize = 256;
/// In fuel.
const SLOW_STEP: isize = 8;

pub struct Workspace {
    registers: [f64; 256],
    /// What the calls within the region have saved, in the order of [`Saved`](super::calls::Saved).
    saved: [f64; MOST_SAVED],
    /// Each call's place, its number, and where its result goes.
    frames: [(Place, u16, Register); DEEPEST],
}

impl Default for Workspace {
    fn default() -> Self {
        Self { registers: [0.0; 256], saved: [0.0; MOST_SAVED], frames: [(0, 0, 0); DEEPEST] }
    }
}

/// Gives the op to go on with.
#[inline(never)]
pub fn run(state: &mut State, slots: &mut [Value], region: &Region) -> Address {
    let mut workspace = state.workspace.take().unwrap_or_default();
    let load = |(register, (slot, role)): (&mut f64, &(u32, Role))| match (&slots[*slot as usize], role) {
        (Value::Number(number), _) => {
            *register = *number;
            true
        }
        (Value::Unset, Role::Read) | (_, Role::Temporary) => {
            *register = 0.0;
            true
        }
        _ => false,
    };
    let mut next = region.start;
    if workspace.registers.iter_mut().zip(&region.registers).all(load) {
        next = execute(state, &mut workspace, region);
        let changed = workspace.registers.iter().zip(&region.registers).filter(|(_, (_, role))| *role != Role::Read);
        changed.for_each(|(number, (slot, _))| slots[*slot as usize].set_number(*number));
    } else {
        state.numeric_rest = REST;
    }
    state.workspace = Some(workspace);
    next
}

#[inline(never)]
fn get(array: &Array, row: f64, column: Option<f64>) -> Option<f64> {
    match array.get(&key(row, column)) {
        Some(Value::Text(_)) => None,
        element => Some(element.map_or(0.0, Value::number)),
    }
}

/// Says whether it has done the work, which it does only if that takes no more memory.
#[inline(never)]
fn set(array: &mut Array, row: f64, column: Option<f64>, number: f64) -> bool {
    if column.is_none() && array.try_push(row, &number.into()) {
        return true;
    }
    let key = key(row, column);
    (array.growth(&key) == 0).then(|| array.set(key, number.into())).is_some()
}

#[inline(always)]
fn key(row: f64, column: Option<f64>) -> Key {
    column.map_or_else(|| Key::of(&row.into()), |column| Key::of_pair(&row.into(), &column.into()))
}

#[inline(never)]
fn execute(state: &mut State, workspace: &mut Workspace, region: &Region) -> Address {
    let Workspace { registers, saved, frames } = workspace;
    let (steps, mut next, mut fuel) = (region.steps.as_slice(), 0, state.fuel.left);
    // Calls stay within the room that the ops have paid for, so they can be handed over at any step.
    let (mut depth, most_depth) = (0, DEEPEST.min(state.frames.capacity() - state.frames.len()));
    let (mut top, most_saved) = (0, MOST_SAVED.min(state.saved.room()));

    macro_rules! at {
        ($register:expr) => {
            registers[usize::from($register)]
        };
    }
    // Each of these leaves the loop with the op to go on with.
    let resume = 'steps: loop {
        macro_rules! leave_to_the_op {
            () => {{
                cold_path();
                break 'steps region.start + next as Address - 1;
            }};
        }
        macro_rules! give_up {
            () => {{
                state.numeric_rest = REST;
                leave_to_the_op!()
            }};
        }
        macro_rules! pay {
            ($cost:expr) => {
                fuel -= $cost;
                if fuel < 0 {
                    cold_path();
                    break 'steps region.start + next as Address;
                }
            };
        }
        macro_rules! jump_if {
            ($taken:expr, $target:expr) => {
                if $taken {
                    let distance = next as isize - $target as isize;
                    next = usize::from($target);
                    if distance > 0 {
                        pay!(distance);
                    }
                }
            };
        }
        macro_rules! try_to {
            ($to:expr, $result:expr) => {
                match $result {
                    Some(number) => at!($to) = number,
                    None => give_up!(),
                }
            };
        }

        let step = &steps[next];
        next += 1;
        match *step {
            Step::Copy { to, from } => at!(to) = at!(from),
            Step::Add { to, left, right } => at!(to) = at!(left) + at!(right),
            Step::Sum { to, count, operands } => {
                at!(to) = operands.iter().take(count.into()).fold(0.0, |sum, operand| sum + at!(*operand));
            }
            Step::Subtract { to, left, right } => at!(to) = at!(left) - at!(right),
            Step::Multiply { to, left, right } => at!(to) = at!(left) * at!(right),
            Step::Divide { to, left, right } => try_to!(to, (at!(right) != 0.0).then(|| at!(left) / at!(right))),
            Step::DivideWhole { to, left, right } => {
                try_to!(to, (at!(right) != 0.0).then(|| number::truncate(at!(left) / at!(right))));
            }
            Step::Remainder { to, left, right } => try_to!(to, operations::checked_remainder(at!(left), at!(right))),
            Step::Apply { to, formula, left, right } => {
                fuel -= SLOW_STEP;
                at!(to) = region.formulas[usize::from(formula)](at!(left), at!(right));
            }

            Step::Jump { target } => jump_if!(true, target),
            Step::JumpIf { test, when, target } => jump_if!((at!(test) != 0.0) == when, target),
            Step::JumpLess { left, right, when, target } => jump_if!((at!(left) < at!(right)) == when, target),
            Step::JumpLessOrEqual { left, right, when, target } => jump_if!((at!(left) <= at!(right)) == when, target),
            Step::JumpEqual { left, right, when, target } => jump_if!((at!(left) == at!(right)) == when, target),

            Step::MultiplyAdd { product, left, right, other, to } => {
                let result = at!(left) * at!(right);
                at!(product) = result;
                at!(to) = result + at!(other);
                next += 1;
            }
            Step::AddThenLess { to, left, right, bound, when, target } => {
                let sum = at!(left) + at!(right);
                at!(to) = sum;
                next += 1;
                jump_if!((sum < at!(bound)) == when, target);
            }
            Step::AddThenLessOrEqual { to, left, right, bound, when, target } => {
                let sum = at!(left) + at!(right);
                at!(to) = sum;
                next += 1;
                jump_if!((sum <= at!(bound)) == when, target);
            }

            Step::Get { to, array, index } => {
                let array = &mut state.arrays[usize::from(array)];
                if let Some(Value::Number(number)) = array.dense_mut(at!(index)) {
                    at!(to) = *number;
                } else {
                    fuel -= SLOW_STEP;
                    try_to!(to, get(array, at!(index), None));
                }
            }
            Step::Set { array, index, value } => {
                let array = &mut state.arrays[usize::from(array)];
                if let Some(Value::Number(number)) = array.dense_mut(at!(index)) {
                    *number = at!(value);
                } else if set(array, at!(index), None, at!(value)) {
                    fuel -= SLOW_STEP;
                } else {
                    give_up!();
                }
            }
            Step::GetPair { to, array, row, column } => {
                fuel -= SLOW_STEP;
                try_to!(to, get(&state.arrays[usize::from(array)], at!(row), Some(at!(column))));
            }
            Step::SetPair { array, row, column, value } => {
                fuel -= SLOW_STEP;
                if !set(&mut state.arrays[usize::from(array)], at!(row), Some(at!(column)), at!(value)) {
                    give_up!();
                }
            }

            Step::Call { to, call } => {
                let site = &region.calls[usize::from(call)];
                if depth >= most_depth || top + site.saved.len() > most_saved {
                    leave_to_the_op!();
                }
                frames[depth % DEEPEST] = (next as Place - 1, call, to);
                depth += 1;
                let base = top;
                match (&*site.arguments, &*site.saved) {
                    ([argument], [parameter, live @ ..]) => {
                        let argument = at!(*argument);
                        saved[top % MOST_SAVED] = std::mem::replace(&mut at!(*parameter), argument);
                        top += 1;
                        for temporary in live {
                            saved[top % MOST_SAVED] = at!(*temporary);
                            top += 1;
                        }
                    }
                    // All arguments are read before any parameter is set.
                    (arguments, all) => {
                        for register in arguments.iter().chain(&all[arguments.len()..]) {
                            saved[top % MOST_SAVED] = at!(*register);
                            top += 1;
                        }
                        for (index, parameter) in all[..arguments.len()].iter().enumerate() {
                            std::mem::swap(&mut saved[(base + index) % MOST_SAVED], &mut at!(*parameter));
                        }
                    }
                }
                next = 0;
                pay!(site.cost);
            }
            Step::Return { value } => {
                if depth == 0 {
                    leave_to_the_op!();
                }
                depth -= 1;
                let ((place, call, to), result) = (frames[depth % DEEPEST], at!(value));
                for register in region.calls[usize::from(call)].saved.iter().rev() {
                    top -= 1;
                    at!(*register) = saved[top % MOST_SAVED];
                }
                at!(to) = result;
                next = usize::from(place) + 1;
            }
            Step::Leave { address } => break address,
        }
    };
    state.fuel.left = fuel;
    state.frames.extend(frames[..depth].iter().map(|(place, ..)| region.start + Address::from(*place)));
    state.saved.push_numbers(&saved[..top]);
    resume
}
