//! Runs a [`Region`].

use std::hint::cold_path;

use super::State;
use crate::limits::HEAVY;
use crate::mscript::bytecode::Address;
use crate::mscript::numeric::{Binding, MOST_SAVED, Place, Region, Register, Role, SPARE, Step};
use crate::mscript::value::{Key, Value, number};

/// A short loop is not worth a workspace, so a run passes over regions this many times first.
const WARM_UP: u8 = 16;
/// A region that has soon given up is passed over this many times, so that trying costs little.
const REST: u8 = 32;
/// In fuel. A region that has done this much was worth entering.
const WORTHWHILE: isize = 100;
const SLOW_STEP: isize = 8;
/// The calls that a workspace has room for at first, and in the end. Deeper ones are handed to the ops in batches.
const DEPTHS: (usize, usize) = (32, 2_048);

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
        let bytes = |workspace: &Workspace| size_of_val(workspace) + size_of_val(&*workspace.frames);
        self.rests.len() + self.workspace.as_deref().map_or(0, bytes)
    }
}

struct Workspace {
    registers: [f64; 256],
    frames: Vec<Frame>,
}

/// Where the steps have stopped.
#[derive(Clone, Copy)]
struct Position {
    next: usize,
    depth: usize,
    /// For the values that calls save, in the ops' own stack.
    room: usize,
}

#[derive(PartialEq, Eq)]
enum Stop {
    OutOfFuel,
    Left,
    /// A step could not do its work.
    GaveUp,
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

/// A fixed number of registers, spare ones included, is quicker than a loop over the right number.
impl Frame {
    #[inline(always)]
    fn bind<const COUNT: usize>(&mut self, registers: &mut [f64; 256], binding: &Binding) {
        // All arguments are read before any parameter is set.
        let arguments: [f64; COUNT] = std::array::from_fn(|index| registers[usize::from(binding.sources[index])]);
        self.saved = binding.saved;
        (0..COUNT).for_each(|index| self.values[index] = registers[usize::from(binding.saved[index])]);
        (0..COUNT).for_each(|index| registers[usize::from(binding.saved[index])] = arguments[index]);
    }

    #[inline(always)]
    fn restore(&self, registers: &mut [f64; 256]) {
        let mut put_back = |index: usize| registers[usize::from(self.saved[index])] = self.values[index];
        (0..2).for_each(&mut put_back);
        if self.count > 2 {
            (2..4).for_each(&mut put_back);
            if self.count > 4 {
                (4..MOST_SAVED).for_each(put_back);
            }
        }
    }
}

/// Gives the op to go on with.
#[inline(never)]
pub fn run(state: &mut State, slots: &mut [Value], number: u32) -> Address {
    let code = state.code;
    let region = &code.regions[number as usize];
    let mut workspace = state.regions.workspace.take().unwrap_or_else(|| {
        state.regions.rests = vec![0; code.regions.len()];
        Box::new(Workspace { registers: [0.0; 256], frames: vec![Frame::default(); DEPTHS.0] })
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
    let (mut next, mut was_in_vain) = (region.start(), true);
    if workspace.registers.iter_mut().zip(&region.registers).all(load) {
        (next, was_in_vain) = drive(state, &mut workspace, region);
        let changed = workspace.registers.iter().zip(&region.registers).filter(|(_, (_, role))| *role != Role::Read);
        changed.for_each(|(number, (slot, _))| slots[*slot as usize].set_number(*number));
    }
    if was_in_vain {
        state.regions.rests[number as usize] = REST;
    }
    state.regions.workspace = Some(workspace);
    next
}

/// Gives the op to go on with, and whether a step has soon given up.
fn drive(state: &mut State, workspace: &mut Workspace, region: &Region) -> (Address, bool) {
    let (fuel, mut at) = (state.fuel.left, Position { next: 0, depth: 0, room: state.saved.room() });
    let mut stop = execute(state, workspace, region, &mut at);
    let was_in_vain = stop == Stop::GaveUp && fuel - state.fuel.left < WORTHWHILE;
    // Handing deep calls over to the ops is slow, so it waits for the end of the run's slice.
    while stop == Stop::OutOfFuel && state.fuel.try_refill(&state.run.clock) {
        stop = execute(state, workspace, region, &mut at);
    }
    let frames = &mut workspace.frames;
    for frame in &frames[..at.depth] {
        state.frames.push(region.addresses[usize::from(frame.back) - 1]);
        frame.values[..frame.count.into()].iter().for_each(|number| state.saved.push_number(*number));
    }
    if at.depth == frames.len() && at.depth < DEPTHS.1 && state.run.budget.try_charge(size_of_val(&**frames)) {
        frames.resize(2 * at.depth, Frame::default());
    }
    (region.addresses[at.next], was_in_vain)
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

#[inline(never)]
fn execute(state: &mut State, workspace: &mut Workspace, region: &Region, position: &mut Position) -> Stop {
    let (Workspace { registers, frames }, Position { mut next, mut depth, mut room }) = (workspace, *position);
    // The fuel that is left is `fuel - next`, so a step pays by moving on, and only a jump need change `fuel`.
    let (steps, mut fuel) = (region.steps.as_slice(), state.fuel.left + next as isize);
    // Calls stay within the room that the ops have paid for, so they can be handed over at any step.
    let most_depth = frames.len().min(state.frames.capacity() - state.frames.len());
    let frames = &mut frames[..most_depth];

    macro_rules! at {
        ($register:expr) => {
            registers[usize::from($register)]
        };
    }
    let stop = 'steps: loop {
        macro_rules! leave_to_the_op {
            ($stop:expr) => {{
                cold_path();
                next -= 1;
                break 'steps $stop;
            }};
        }
        macro_rules! or_give_up {
            ($result:expr) => {
                match $result {
                    Some(result) => result,
                    None => leave_to_the_op!(Stop::GaveUp),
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
                        break 'steps Stop::OutOfFuel;
                    }
                }
            };
        }
        macro_rules! new_frame {
            ($to:expr, $count:expr) => {{
                let Some(frame) = frames.get_mut(depth).filter(|_| room >= usize::from($count)) else {
                    leave_to_the_op!(Stop::Left)
                };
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
                let Some(frame) = frames.get(depth.wrapping_sub(1)) else { leave_to_the_op!(Stop::Left) };
                let result = $result;
                (depth, room) = (depth - 1, room + usize::from(frame.count));
                frame.restore(registers);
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
                let frame = new_frame!(to, binding.count);
                match binding.count {
                    ..=2 => frame.bind::<2>(registers, binding),
                    3..=4 => frame.bind::<4>(registers, binding),
                    _ => frame.bind::<MOST_SAVED>(registers, binding),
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
            Step::Leave => leave_to_the_op!(Stop::Left),
            Step::GiveUp => leave_to_the_op!(Stop::GaveUp),
        }
    };
    state.fuel.left = fuel - next as isize;
    *position = Position { next, depth, room };
    stop
}
