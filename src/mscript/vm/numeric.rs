//! Runs a [`Region`].

use std::hint::cold_path;

use super::State;
use crate::limits::HEAVY;
use crate::mscript::bytecode::Address;
use crate::mscript::numeric::{MOST_SAVED, Place, Region, Register, Role, SPARE, Step};
use crate::mscript::value::{Key, Value, number};

/// A short loop is not worth a workspace, so a run passes over regions this many times first.
const WARM_UP: u8 = 16;
/// A region that has soon given up is passed over this many times, so that trying costs little.
const REST: u8 = 32;
/// In fuel. A region that has done this much was worth entering.
const WORTHWHILE: isize = 100;
const SLOW_STEP: isize = 8;
const DEEPEST: usize = 64;

/// What a run keeps for its regions.
#[derive(Default)]
pub struct Regions {
    passes: u8,
    /// For each region, how many more times it is passed over.
    rests: Vec<u8>,
    workspace: Option<Box<Workspace>>,
}

impl Regions {
    #[inline]
    pub fn is_due(&mut self, region: u32) -> bool {
        match self.rests.get_mut(region as usize) {
            Some(0) => return true,
            Some(rest) => *rest -= 1,
            None if self.passes == WARM_UP => return true,
            None => self.passes += 1,
        }
        false
    }

    pub fn footprint(&self) -> usize {
        self.rests.len() + self.workspace.as_deref().map_or(0, size_of_val)
    }
}

struct Workspace {
    registers: [f64; 256],
    frames: [Frame; DEEPEST],
}

/// A call within the region.
#[derive(Clone, Copy, Default)]
struct Frame {
    /// The step after the call.
    back: Place,
    to: Register,
    count: u8,
    saved: [Register; MOST_SAVED],
    values: [f64; MOST_SAVED],
}

/// Gives the op to go on with.
#[inline(never)]
pub fn run(state: &mut State, slots: &mut [Value], number: u32) -> Address {
    let (code, fuel) = (state.code, state.fuel.left);
    let region = &code.regions[number as usize];
    let mut workspace = state.regions.workspace.take().unwrap_or_else(|| {
        state.regions.rests = vec![0; code.regions.len()];
        Box::new(Workspace { registers: [0.0; 256], frames: [Frame::default(); DEEPEST] })
    });
    let load = |(register, (slot, role)): (&mut f64, &(u32, Role))| {
        *register = match (&slots[*slot as usize], role) {
            (Value::Number(number), _) => *number,
            (Value::Unset, Role::Read) | (_, Role::Temporary) => 0.0,
            (Value::Unset, Role::Written) if !code.asks_what_is_set => 0.0,
            _ => return false,
        };
        true
    };
    let (mut next, mut has_given_up) = (region.start(), true);
    if workspace.registers.iter_mut().zip(&region.registers).all(load) {
        (next, has_given_up) = execute(state, &mut workspace, region);
        let changed = workspace.registers.iter().zip(&region.registers).filter(|(_, (_, role))| *role != Role::Read);
        changed.for_each(|(number, (slot, _))| slots[*slot as usize].set_number(*number));
    }
    if has_given_up && fuel - state.fuel.left < WORTHWHILE {
        state.regions.rests[number as usize] = REST;
    }
    state.regions.workspace = Some(workspace);
    next
}

#[inline(never)]
fn get(state: &mut State, array: u16, row: f64, column: Option<f64>) -> Option<f64> {
    match state.arrays[usize::from(array)].get(&key(row, column)) {
        Some(Value::Text(_)) => None,
        element => Some(element.map_or(0.0, |element| element.number())),
    }
}

/// Gives the cost in fuel. It does nothing if that would take much memory, or a count of the run's.
#[inline(never)]
fn set(state: &mut State, array: u16, row: f64, column: Option<f64>, number: f64) -> Option<isize> {
    let (array, value) = (&mut state.arrays[usize::from(array)], number.into());
    if column.is_none() && array.try_push(row, &value) {
        return Some(1);
    }
    let key = key(row, column);
    let growth =
        Some(array.growth(&key, &value)).filter(|bytes| *bytes <= HEAVY && state.run.budget.try_charge(*bytes))?;
    array.set(key, value);
    Some(SLOW_STEP + growth as isize / 8)
}

#[inline(always)]
fn key(row: f64, column: Option<f64>) -> Key {
    column.map_or_else(|| Key::of(&row.into()), |column| Key::of_pair(&row.into(), &column.into()))
}

/// Gives the op to go on with, and whether that is because a step could not do its work.
#[inline(never)]
fn execute(state: &mut State, workspace: &mut Workspace, region: &Region) -> (Address, bool) {
    let Workspace { registers, frames } = workspace;
    // The fuel that is left is `fuel - next`, so a step pays by moving on, and only a jump need change `fuel`.
    let (steps, mut next, mut fuel) = (region.steps.as_slice(), 0, state.fuel.left);
    // Calls stay within the room that the ops have paid for, so they can be handed over at any step.
    let (mut depth, most_depth) = (0, DEEPEST.min(state.frames.capacity() - state.frames.len()));
    let mut room = state.saved.room();

    macro_rules! at {
        ($register:expr) => {
            registers[usize::from($register)]
        };
    }
    let has_given_up = 'steps: loop {
        macro_rules! leave_to_the_op {
            ($has_given_up:expr) => {{
                cold_path();
                next -= 1;
                break 'steps $has_given_up;
            }};
        }
        macro_rules! or_give_up {
            ($result:expr) => {
                match $result {
                    Some(result) => result,
                    None => leave_to_the_op!(true),
                }
            };
        }
        macro_rules! jump_if {
            ($taken:expr, $target:expr) => {
                if $taken {
                    fuel += $target as isize - next as isize;
                    next = usize::from($target);
                    if fuel < 0 {
                        cold_path();
                        break 'steps false;
                    }
                }
            };
        }
        macro_rules! new_frame {
            ($to:expr, $count:expr) => {{
                if depth >= most_depth || room < usize::from($count) {
                    leave_to_the_op!(false);
                }
                let frame = &mut frames[depth];
                (frame.back, frame.to, frame.count) = (next as Place, $to, $count);
                (depth, room) = (depth + 1, room - usize::from($count));
                frame
            }};
        }
        macro_rules! call_with_one {
            ($to:ident, $parameter:ident, $argument:expr, $live:ident, $target:ident) => {{
                let frame = new_frame!($to, if $live == SPARE { 1_u8 } else { 2 });
                (frame.saved[0], frame.values[0]) = ($parameter, at!($parameter));
                (frame.saved[1], frame.values[1]) = ($live, at!($live));
                at!($parameter) = $argument;
                jump_if!(true, $target);
            }};
        }
        macro_rules! return_with {
            ($result:expr) => {{
                let Some(frame) = frames.get(depth.wrapping_sub(1)) else { leave_to_the_op!(false) };
                let result = $result;
                (depth, room) = (depth - 1, room + usize::from(frame.count));
                for index in (2..usize::from(frame.count).min(MOST_SAVED)).rev() {
                    at!(frame.saved[index]) = frame.values[index];
                }
                at!(frame.saved[1]) = frame.values[1];
                at!(frame.saved[0]) = frame.values[0];
                at!(frame.to) = result;
                jump_if!(true, frame.back);
            }};
        }

        let step = &steps[next];
        next += 1;
        match *step {
            Step::Copy { to, from } => at!(to) = at!(from),
            Step::Add { to, left, right } => at!(to) = at!(left) + at!(right),
            Step::AddThree { to, operands: [one, two, three] } => at!(to) = at!(one) + at!(two) + at!(three),
            Step::Sum { to, count, ref operands } => {
                at!(to) = operands.iter().take(count.into()).map(|operand| at!(*operand)).sum();
            }
            Step::Subtract { to, left, right } => at!(to) = at!(left) - at!(right),
            Step::Multiply { to, left, right } => at!(to) = at!(left) * at!(right),
            Step::Divide { to, left, right } => {
                at!(to) = or_give_up!((at!(right) != 0.0).then(|| at!(left) / at!(right)));
            }
            Step::DivideWhole { to, left, right } => {
                at!(to) = or_give_up!((at!(right) != 0.0).then(|| number::truncate(at!(left) / at!(right))));
            }
            Step::Remainder { to, left, right } => at!(to) = or_give_up!(number::remainder(at!(left), at!(right))),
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
            Step::MultiplySubtract { product, left, right, other, to } => {
                let result = at!(left) * at!(right);
                at!(product) = result;
                at!(to) = result - at!(other);
                next += 1;
            }
            Step::RemainderThenEqual { to, left, right, bound, when, target } => {
                let rest = or_give_up!(number::remainder(at!(left), at!(right)));
                at!(to) = rest;
                next += 1;
                jump_if!((rest == at!(bound)) == when, target);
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

            Step::Get { to, array, index } => match state.arrays[usize::from(array)].number(at!(index)) {
                Some(number) => at!(to) = number,
                None => {
                    fuel -= SLOW_STEP;
                    at!(to) = or_give_up!(get(state, array, at!(index), None));
                }
            },
            Step::Set { array, index, value } => {
                if !state.arrays[usize::from(array)].set_number(at!(index), at!(value)) {
                    fuel -= or_give_up!(set(state, array, at!(index), None, at!(value)));
                }
            }
            Step::GetPair { to, array, row, column } => {
                if let Some(cell) = state.arrays[usize::from(array)].cell_mut(at!(row), at!(column)) {
                    at!(to) = *cell;
                } else {
                    fuel -= SLOW_STEP;
                    at!(to) = or_give_up!(get(state, array, at!(row), Some(at!(column))));
                }
            }
            Step::SetPair { array, row, column, value } => {
                match state.arrays[usize::from(array)].cell_mut(at!(row), at!(column)) {
                    Some(cell) if !at!(value).is_nan() => *cell = at!(value),
                    _ => fuel -= or_give_up!(set(state, array, at!(row), Some(at!(column)), at!(value))),
                }
            }

            Step::CallWithOne { to, parameter, argument, live, target } => {
                call_with_one!(to, parameter, at!(argument), live, target);
            }
            Step::SubtractThenCall { to, left, right } => {
                let difference = at!(left) - at!(right);
                at!(to) = difference;
                if let Step::CallWithOne { to, parameter, live, target, .. } = steps[next] {
                    next += 1;
                    call_with_one!(to, parameter, difference, live, target);
                }
            }
            Step::Call { to, call, target } => {
                let binding = &region.calls[usize::from(call)];
                let frame = new_frame!(to, binding.sources.len() as u8);
                frame.saved = binding.saved;
                // All arguments are read before any parameter is set.
                for (value, register) in frame.values.iter_mut().zip(&binding.sources) {
                    *value = at!(*register);
                }
                for (value, parameter) in frame.values.iter_mut().zip(&binding.saved).take(binding.parameters.into()) {
                    std::mem::swap(value, &mut at!(*parameter));
                }
                jump_if!(true, target);
            }
            Step::Return { value } => return_with!(at!(value)),
            Step::AddThenReturn { to, left, right } => {
                let sum = at!(left) + at!(right);
                at!(to) = sum;
                next += 1;
                return_with!(sum);
            }
            Step::Leave => leave_to_the_op!(false),
            Step::GiveUp => leave_to_the_op!(true),
        }
    };
    state.fuel.left = fuel - next as isize;
    for frame in &frames[..depth] {
        state.frames.push(region.addresses[usize::from(frame.back) - 1]);
        frame.values[..frame.count.into()].iter().for_each(|number| state.saved.push_number(*number));
    }
    (region.addresses[next], has_given_up)
}
