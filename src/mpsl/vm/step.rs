//! The ops that may allocate, fail or change the thread. One that is refused as too heavy has changed nothing.

use super::calls::Entry;
use super::{Machine, Outcome, Routine};
use crate::fault::Fault;
use crate::mpsl::bytecode::{Op, Register};
use crate::mpsl::value::{Texts, Value, View, number};

/// The fuel for leaving the inner loop and coming back.
const STEP_COST: isize = 8;

impl Machine<'_> {
    pub(super) fn step(&mut self, op: Op) -> Outcome<()> {
        self.fuel.left -= STEP_COST;
        let base = self.thread.frames.last().map_or(0, |frame| frame.base as usize);
        let place = |register: Register| base + usize::from(register);
        let at = |register| self.thread.stack[place(register)];
        let (to, value) = match op {
            Op::GetDynamic { to, name } => (to, self.read_dynamic(name)),
            Op::SetDynamic { from, name } => {
                self.write_dynamic(name, at(from));
                return Ok(());
            }
            Op::Member { to, receiver, name, target } => {
                let Some(member) = self.member(at(receiver), name) else { return Ok(()) };
                self.thread.frames.last_mut().into_iter().for_each(|frame| frame.next = target);
                (to, member)
            }
            Op::Index { to, container, key } if at(container).is_executable() => {
                return self.call_routine(Routine::IndexResult, &[at(container), at(key)], Some(place(to)));
            }
            Op::Index { to, container, key } => (to, self.get(at(container), at(key))?.unwrap_or(Value::NULL)),
            Op::SetIndex { container, key, from } if at(container).is_executable() => {
                return self.call_routine(Routine::StoreInResult, &[at(container), at(key), at(from)], None);
            }
            Op::SetIndex { container, key, from } => return self.set(at(container), at(key), at(from)),
            Op::Remainder { .. } => return Err(Fault::script("division by zero in `%`").into()),
            Op::Join { to, first, count } => (to, self.join_registers(place(first), count.into())?),
            Op::Same { to, left, right } => (to, Value::truth(self.compare(at(left), at(right))?.is_eq())),
            Op::NewArray { to, room } => (to, self.new_array(room as usize)?.0),
            Op::Push { array, from } => {
                let (array, item) = (at(array).as_array(), at(from));
                return array.map_or(Ok(()), |array| self.push(array, item));
            }
            Op::NewRange { to, from, until } => (to, self.range(at(from), at(until))?),
            Op::NewHash { to } => (to, self.new_hash()?),
            Op::StartEach { variable } => {
                if let Some(hash) = at(variable + 1).as_hash() {
                    self.thread.stack[place(variable + 1)] = self.buckets(hash)?;
                }
                (variable + 2, Value::ZERO)
            }
            Op::Call { to, callee, count } => {
                return self.invoke(at(callee), place(callee) + 1, count.into(), place(to), Entry::default());
            }
            Op::CallOn { to, callee, count } => {
                let entry = Entry { scope: at(callee + 1), catches: false };
                return self.invoke(at(callee), place(callee) + 1, count.into(), place(to), entry);
            }
            Op::Spawn { to, callee, count } => (to, self.spawn(at(callee), place(callee) + 1, count.into())?),
            Op::Return { from } => {
                let value = at(from);
                self.thread.leave_frame(value);
                return Ok(());
            }
            _ => unreachable!("the inner loop does every other op"),
        };
        self.thread.stack[place(to)] = value;
        Ok(())
    }

    fn range(&mut self, from: Value, until: Value) -> Outcome {
        let (from, until) = (self.heap.number(from), self.heap.number(until));
        let step = if until < from { -1.0 } else { 1.0 };
        let length = ((until - from).abs() + 1.0) as usize;
        let (range, index) = self.new_array(length)?;
        self.heap.arrays[index].extend((0..length).map(|count| Value::number(from + step * count as f64)));
        Ok(range)
    }

    fn join_registers(&mut self, first: usize, count: usize) -> Outcome {
        const SHORT: usize = 4_096;
        // A first operand this long is extended instead of copied.
        const WORTH_EXTENDING: usize = 256;
        let operands = &self.thread.stack[first..first + count];
        if operands.iter().any(|operand| operand.is_container()) || operands.iter().all(|operand| operand.is_null()) {
            let start = operands[0];
            return (first + 1..first + count).try_fold(start, |left, at| self.join_pair(left, self.thread.stack[at]));
        }
        let start = match operands[0].view() {
            View::Text(index) if self.heap.weight(operands[0]) >= WORTH_EXTENDING => Some(index),
            _ => None,
        };
        let copied = first + usize::from(start.is_some())..first + count;
        let bytes: usize = self.thread.stack[copied.clone()].iter().map(|operand| self.heap.weight(*operand)).sum();
        if bytes > SHORT {
            self.reserve(bytes)?;
        }
        let mut text = std::mem::take(&mut self.scratch);
        text.clear();
        text.reserve(bytes);
        for &operand in &self.thread.stack[copied] {
            match operand.as_number() {
                Some(number) => number::push(&mut text, number),
                None => text.push_str(&self.heap.text(operand)),
            }
        }
        let joined = match start {
            Some(start) => {
                let growth = self.heap.texts.growth(start, text.len());
                self.reserve(Texts::COST + growth + text.len()).map(|()| self.heap.add_extended_text(start, &text))
            }
            None => self.new_text(&text),
        };
        if bytes <= SHORT {
            self.scratch = text;
        }
        joined
    }

    /// `left ~ right`, and `join(left, right)` when `left` is a container.
    pub fn join_pair(&mut self, left: Value, right: Value) -> Outcome {
        match (left.view(), right.view()) {
            (View::Null, _) if right.is_null() || right.is_container() => Ok(right),
            (View::Array(first), View::Array(second)) => {
                let (joined, index) = self.new_array(self.heap.length(left) + self.heap.length(right))?;
                self.heap.arrays[index] =
                    self.heap.arrays[first].iter().chain(&self.heap.arrays[second]).copied().collect();
                Ok(joined)
            }
            (View::Array(_), _) => self.join_items(left, right),
            (View::Hash(_), View::Hash(_) | View::Array(_)) => {
                let merged = self.new_hash()?;
                self.merge(merged, left)?;
                self.merge(merged, right).map(|()| merged)
            }
            (View::Hash(hash), _) => {
                let (texts, index) = self.new_array(self.heap.length(left))?;
                for position in 0..self.heap.length(left) {
                    let (key, value) = self.pair(hash, position);
                    let text = self.concatenate(&[key, right, value])?;
                    self.push(index, text)?;
                }
                Ok(texts)
            }
            _ => self.concatenate(&[left, right]),
        }
    }

    fn concatenate(&mut self, parts: &[Value]) -> Outcome {
        let mut text = String::new();
        parts.iter().try_for_each(|part| self.append_value(&mut text, *part))?;
        self.new_text(&text)
    }

    fn join_items(&mut self, array: Value, separator: Value) -> Outcome {
        let (mut text, separator) = (String::new(), self.text(separator)?);
        for position in 0..self.heap.length(array) {
            if position > 0 {
                self.append(&mut text, &separator)?;
            }
            self.append_value(&mut text, self.heap.item(array, position).unwrap_or(Value::NULL))?;
        }
        self.new_text(&text)
    }
}
