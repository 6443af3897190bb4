//! Garbage collection: mark and sweep, with no recursion.

use super::table::Table;
use super::{Heap, Value, View};

impl Heap {
    /// Frees all that `roots` do not reach, and gives the bytes that remain.
    pub fn collect(&mut self, roots: impl Iterator<Item = Value>) -> usize {
        self.texts.unmark();
        self.arrays.unmark();
        self.hashes.unmark();
        self.gates.unmark();
        self.units.unmark();
        let mut unvisited = Vec::new();
        roots.for_each(|root| self.mark(root, &mut unvisited));
        while let Some(holder) = unvisited.pop() {
            self.mark_contents(holder, &mut unvisited);
        }
        self.texts.sweep()
            + self.arrays.sweep(|array| array.capacity() * size_of::<Value>())
            + self.hashes.sweep(Table::footprint)
            + self.gates.sweep(|gate| gate.waiting_threads.capacity() * size_of::<usize>())
            + self.units.sweep(|linked| linked.as_ref().map_or(0, |linked| linked.unit.footprint))
    }

    #[inline]
    fn mark(&mut self, value: Value, unvisited: &mut Vec<Value>) {
        let has_new_contents = match value.view() {
            View::Array(index) => self.arrays.mark(index),
            View::Hash(index) => self.hashes.mark(index),
            View::Sub(sub) => self.units.mark(sub.unit as usize),
            View::Text(index) => {
                self.texts.mark(index);
                false
            }
            View::Gate(index) => {
                self.gates.mark(index);
                false
            }
            _ => false,
        };
        if has_new_contents {
            unvisited.push(value);
        }
    }

    /// Each container is lifted out of its place meanwhile, which lets the heap be changed as it is read.
    fn mark_contents(&mut self, holder: Value, unvisited: &mut Vec<Value>) {
        match holder.view() {
            View::Array(index) => {
                let items = std::mem::take(&mut self.arrays[index]);
                items.iter().for_each(|item| self.mark(*item, unvisited));
                self.arrays[index] = items;
            }
            View::Hash(index) => {
                let table = std::mem::take(&mut self.hashes[index]);
                table.pairs().flat_map(|(key, value)| [key, value]).for_each(|part| self.mark(part, unvisited));
                self.hashes[index] = table;
            }
            View::Sub(sub) => {
                let linked = self.units[sub.unit as usize].clone();
                linked.iter().flat_map(|linked| &linked.texts).for_each(|text| self.mark(*text, unvisited));
            }
            _ => {}
        }
    }
}
