//! Calls of the program's own functions, and of built-in ones.

use super::State;
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::builtins::{Builtin, Call, Quick};
use crate::mscript::bytecode::{Address, CallSite, Cut, Slot};
use crate::mscript::value::{Text, Value, number};

/// What the calls in progress have saved. Above `top` it holds leftovers, none of which owns memory.
#[derive(Default)]
pub struct Saved {
    pub values: Vec<Value>,
    top: usize,
}

impl Saved {
    pub fn room(&self) -> usize {
        self.values.len() - self.top
    }

    /// There must be [`room`](Self::room).
    pub fn push_number(&mut self, number: f64) {
        self.values[self.top].set_number(number);
        self.top += 1;
    }
}

/// Numbers go through registers. Copying a whole value just after its parts were written would stall the processor.
#[inline(always)]
fn exchange(one: &mut Value, other: &mut Value) {
    match (one, other) {
        (Value::Number(one), Value::Number(other)) => std::mem::swap(one, other),
        (one, other) => std::mem::swap(one, other),
    }
}

/// Binds the parameters.
#[inline(always)]
pub fn enter(state: &mut State, slots: &mut [Value], site: &CallSite, address: Address) -> Result<(), Halt> {
    let (base, count) = (state.saved.top, site.bindings.len() + site.live.len());
    if state.frames.len() == state.frames.capacity() || base + count > state.saved.values.len() {
        deepen(state, slots, count)?;
    }
    state.frames.push(address);
    state.fuel.left -= site.cost;
    state.saved.top += count;
    let saved = &mut state.saved.values[base..base + count];
    if let ([(parameter, argument)], [first, ..]) = (&*site.bindings, &mut *saved) {
        first.assign_from(&slots[*argument as usize]);
        exchange(first, &mut slots[*parameter as usize]);
    } else {
        // All arguments are read before any parameter is set, since an argument may be one of the parameters.
        saved
            .iter_mut()
            .zip(&site.bindings)
            .for_each(|(saved, (_, argument))| saved.assign_from(&slots[*argument as usize]));
        saved
            .iter_mut()
            .zip(&site.bindings)
            .for_each(|(saved, (parameter, _))| exchange(saved, &mut slots[*parameter as usize]));
    }
    for (saved, temporary) in saved[site.bindings.len()..].iter_mut().zip(&site.live) {
        exchange(saved, &mut slots[*temporary as usize]);
    }
    Ok(())
}

/// Restores what the call saved, and then delivers the result.
#[inline(always)]
pub fn leave(state: &mut State, slots: &mut [Value], site: &CallSite, result: Slot, to: Slot) {
    if let Value::Number(number) = slots[result as usize] {
        restore(&mut state.saved, slots, site);
        slots[to as usize].set_number(number);
    } else {
        leave_with_text(state, slots, site, result, to);
    }
}

#[inline(never)]
fn leave_with_text(state: &mut State, slots: &mut [Value], site: &CallSite, result: Slot, to: Slot) {
    let result = slots[result as usize].copied();
    restore(&mut state.saved, slots, site);
    slots[to as usize] = result;
}

#[inline(always)]
fn restore(saved: &mut Saved, slots: &mut [Value], site: &CallSite) {
    let mut put_back = |slot: Slot| {
        saved.top -= 1;
        match (&mut slots[slot as usize], &mut saved.values[saved.top]) {
            (Value::Number(slot), Value::Number(old)) => *slot = *old,
            (slot, old) => take_into(slot, old),
        }
    };
    site.live.iter().rev().for_each(|temporary| put_back(*temporary));
    site.bindings.iter().rev().for_each(|(parameter, _)| put_back(*parameter));
}

#[inline(never)]
fn take_into(slot: &mut Value, old: &mut Value) {
    *slot = std::mem::take(old);
}

/// Makes room for one more call. The frames never get room past the limit, so calls need no other check of it.
#[cold]
fn deepen(state: &mut State, slots: &[Value], to_save: usize) -> Result<(), Halt> {
    let (depth, limit) = (state.frames.len(), state.limits().call_depth);
    if depth >= limit {
        return Err(Fault::script(format!("calls are nested more than {limit} deep"))
            .hint("does a function call itself without end? The setting is `limits.call_depth`")
            .into());
    }
    let length = (2 * state.saved.top + to_save + 16).max(state.saved.values.len());
    state.reserve(slots, (length - state.saved.values.len() + depth) * size_of::<Value>())?;
    state.frames.reserve_exact(depth.max(8).min(limit - depth));
    state.saved.values.resize(length, Value::ZERO);
    Ok(())
}

#[inline(never)]
pub fn builtin(
    state: &mut State,
    slots: &mut [Value],
    builtin: &Builtin,
    body: Quick,
    arguments: &[Slot],
    to: Slot,
) -> Result<(), Halt> {
    let mut call = Call::new(slots, arguments, state);
    let size = if builtin.prices_itself { 0 } else { call.argument_bytes() };
    call.spend(size + builtin.base_cost)?;
    let result = body(&mut call)?;
    if builtin.sets_variables {
        state.apply_assignments(slots);
    }
    match result {
        Value::Number(number) => slots[to as usize].set_number(number),
        result => {
            let old = std::mem::replace(&mut slots[to as usize], result);
            if old.as_text().is_some_and(Text::is_worth_reusing) {
                state.spare = old;
            }
        }
    }
    Ok(())
}

/// `len`, where the answer is at hand. Like the next one, it says whether it has done the work.
#[inline(always)]
pub fn length(slots: &mut [Value], text: Slot, to: Slot) -> bool {
    let length = slots[text as usize].as_text().and_then(Text::known_ascii).map(<[u8]>::len);
    length.map(|length| slots[to as usize].set_number(length as i64 as f64)).is_some()
}

/// `mid` for one character of ASCII text, which is how scripts walk a string.
#[inline(always)]
pub fn character(slots: &mut [Value], text: Slot, position: Slot, to: Slot) -> bool {
    let (Value::Text(text), Value::Number(position)) = (&slots[text as usize], &slots[position as usize]) else {
        return false;
    };
    let found = text.known_ascii().and_then(|text| text.get((*position as i64).wrapping_sub(1) as usize)).copied();
    found.map(|byte| slots[to as usize].set_byte(byte)).is_some()
}

/// A short piece of ASCII text, where the arguments need no converting or clamping.
#[inline(never)]
pub fn slice(slots: &mut [Value], cut: Cut, arguments: &[Slot], to: Slot) -> Option<()> {
    let size = |index: usize| match slots[*arguments.get(index)? as usize] {
        Value::Number(size) => usize::try_from(number::natural(size)?).ok(),
        _ => None,
    };
    let text = slots[*arguments.first()? as usize].as_text()?.known_ascii()?;
    let piece = match cut {
        Cut::Left => text.get(..size(1)?)?,
        Cut::Right => &text[text.len().checked_sub(size(1)?)?..],
        Cut::Middle => text.get(size(1)?.checked_sub(1)?..)?.get(..size(2)?)?,
    };
    slots[to as usize] = Value::Text(Text::short(piece)?);
    Some(())
}
