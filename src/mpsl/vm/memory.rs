//! Paying for work and memory. A collection can happen in any call here, so what an op has made is kept in `fresh`.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Machine, Outcome};
use crate::config::Limits;
use crate::limits::{HEAVY, LARGE_HEAP};
use crate::mpsl::value::{Heap, Texts, Value, View};

impl Machine<'_> {
    pub fn limits(&self) -> &Limits {
        &self.run.account.settings.limits
    }

    /// Pays for work. Do this before any side effect, since the op may be repeated.
    #[inline]
    pub fn spend(&mut self, cost: usize) -> Outcome<()> {
        self.fuel.spend_more(cost)
    }

    /// Pays for memory that is about to be taken, under the same rule.
    #[inline]
    pub fn reserve(&mut self, bytes: usize) -> Outcome<()> {
        if bytes > HEAVY {
            self.run.budget.check(bytes)?;
        }
        self.spend(bytes / 8)?;
        if self.run.budget.try_charge(bytes) { Ok(()) } else { self.collect(bytes) }
    }

    #[cold]
    fn collect(&mut self, wanted: usize) -> Outcome<()> {
        let granted = self.run.budget.granted();
        self.spend(granted / 32)?;
        self.thread.clear_dead_registers(&self.heap);
        let threads = || self.scheduler.parked().chain([&self.thread]);
        let others = self.globals.iter().chain(&self.fresh).chain(&self.thrown).chain([&self.prelude]).copied();
        let roots = threads().flat_map(|thread| thread.roots()).chain(others);
        let collect = || self.heap.collect(roots);
        // An op that has had a side effect cannot be repeated off the worker.
        let objects = if granted > LARGE_HEAP { tokio::task::block_in_place(collect) } else { collect() };
        let alive = objects
            + threads().map(|thread| thread.footprint()).sum::<usize>()
            + size_of_val(&*self.fresh)
            + self.names.footprint()
            + self.resources.footprint()
            + self.run.response.footprint();
        Ok(self.run.budget.settle(alive, wanted)?)
    }

    /// Protects a value until the end of the op.
    pub(super) fn keep(&mut self, value: Value) -> Value {
        self.fresh.push(value);
        value
    }

    pub fn new_text(&mut self, text: &str) -> Outcome {
        self.reserve(Texts::COST + text.len())?;
        let value = self.heap.add_text(text.into());
        Ok(self.keep(value))
    }

    /// An empty array that can hold `room` items, and its index.
    pub fn new_array(&mut self, room: usize) -> Outcome<(Value, usize)> {
        self.reserve(room.saturating_mul(size_of::<Value>()).saturating_add(Heap::CONTAINER_COST))?;
        let value = self.heap.add_array(VecDeque::with_capacity(room));
        Ok((self.keep(value), value.as_array().unwrap_or_default()))
    }

    pub fn array_of(&mut self, items: &[Value]) -> Outcome {
        let (array, index) = self.new_array(items.len())?;
        self.heap.arrays[index].extend(items);
        Ok(array)
    }

    pub fn new_hash(&mut self) -> Outcome {
        self.reserve(Heap::CONTAINER_COST)?;
        let value = self.heap.add_hash(Default::default());
        Ok(self.keep(value))
    }

    /// A value's text, with one pass over it paid for.
    pub fn text(&mut self, value: Value) -> Outcome<Arc<str>> {
        self.spend(self.heap.weight(value) / 4)?;
        self.unread_text(value)
    }

    /// A value's text, for a caller that pays for as much as it reads.
    pub fn unread_text(&mut self, value: Value) -> Outcome<Arc<str>> {
        self.spend(4)?;
        let View::Text(index) = value.view() else { return Ok(self.heap.text(value).into()) };
        match self.heap.texts.shared(index) {
            Some(text) => Ok(text),
            None => self.reserve(self.heap.weight(value)).map(|()| self.heap.texts.make_shared(index)),
        }
    }

    /// Gives `out` room for `bytes` more. A collection cannot see it, so all of it is charged whenever it grows.
    pub fn grow(&mut self, out: &mut String, bytes: usize) -> Outcome<()> {
        self.run.budget.check(bytes)?;
        self.spend(4 + bytes / 8)?;
        if bytes > out.capacity() - out.len() {
            let more = bytes.max(out.len() / 2).max(64);
            self.reserve(out.len().saturating_add(more))?;
            out.reserve_exact(more);
        }
        Ok(())
    }

    pub fn append(&mut self, out: &mut String, piece: &str) -> Outcome<()> {
        self.grow(out, piece.len()).map(|()| out.push_str(piece))
    }

    pub fn append_value(&mut self, out: &mut String, value: Value) -> Outcome<()> {
        // A fraction takes far longer to write out than to copy.
        self.spend(if value.as_number().is_some() { 32 } else { 0 })?;
        self.grow(out, self.heap.weight(value).max(32)).map(|()| out.push_str(&self.heap.text(value)))
    }

    /// Adds to the page.
    pub fn print(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.spend(bytes.len() / 8)?;
        let output = &self.run.response.output;
        if bytes.len() > output.capacity() - output.len() {
            let more = bytes.len() + output.len().clamp(256, 32 * 1024) * 2;
            self.reserve(more)?;
            self.run.response.output.reserve_exact(more);
        }
        self.run.response.output.extend_from_slice(bytes);
        Ok(())
    }
}
