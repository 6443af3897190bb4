//! Comparing and copying nested data. Neither recurses, and both get out of a cycle.

use std::cmp::Ordering;

use hashbrown::{HashMap, HashSet};

use super::{Machine, Outcome};
use crate::mpsl::value::{Heap, Value, View};

/// The fuel for one item. Shared parts are visited each time they are met, so the total can dwarf the data.
const ITEM_COST: usize = 32;
/// The memory for one level of a walk.
const LEVEL_COST: usize = 64;

/// Two containers being walked side by side.
#[derive(Clone, Copy)]
struct Level {
    left: Value,
    right: Value,
    position: usize,
}

impl Heap {
    /// NULL comes first, and everything else is in the order of its text.
    pub fn compare_scalars(&self, left: Value, right: Value) -> Ordering {
        if left == right {
            return Ordering::Equal;
        }
        right.is_null().cmp(&left.is_null()).then_with(|| self.text(left).cmp(&self.text(right)))
    }
}

fn are_alike(left: Value, right: Value) -> bool {
    left != right
        && matches!((left.view(), right.view()), (View::Array(_), View::Array(_)) | (View::Hash(_), View::Hash(_)))
}

impl Machine<'_> {
    /// Containers are ordered by their size, and then item by item.
    pub fn compare(&mut self, left: Value, right: Value) -> Outcome<Ordering> {
        if are_alike(left, right) {
            return self.compare_containers(left, right);
        }
        self.spend(self.heap.weight(left).min(self.heap.weight(right)) / 16)?;
        Ok(self.heap.compare_scalars(left, right))
    }

    fn compare_containers(&mut self, left: Value, right: Value) -> Outcome<Ordering> {
        // A pair that has been met before is either equal or still being compared.
        let (mut levels, mut met, mut next) = (Vec::new(), HashSet::new(), Some((left, right)));
        loop {
            self.spend(ITEM_COST)?;
            let order = match next {
                Some((left, right)) if !are_alike(left, right) => self.compare(left, right)?,
                Some((left, right)) if !met.contains(&(left, right)) => {
                    if met.len() == met.capacity() {
                        self.reserve(2 * met.len() * LEVEL_COST)?;
                    }
                    met.insert((left, right));
                    levels.push(Level { left, right, position: 0 });
                    self.heap.length(left).cmp(&self.heap.length(right))
                }
                _ => Ordering::Equal,
            };
            let Some(level) = levels.last_mut().filter(|_| order.is_eq()) else { return Ok(order) };
            let Level { left, right, position } = *level;
            level.position += 1;
            let Some(item) = self.heap.item(left, position) else {
                levels.pop();
                next = None;
                continue;
            };
            let key = left.as_hash().map_or(Value::count(position), |hash| self.pair(hash, position).0);
            let Some(counterpart) = self.get(right, key)? else { return Ok(Ordering::Greater) };
            next = Some((item, counterpart));
        }
    }

    /// A part that is shared is copied each time it is met, unless it holds itself.
    pub fn deep_copy(&mut self, original: Value) -> Outcome {
        if !original.is_container() {
            return Ok(original);
        }
        let copy = self.shallow_copy(original)?;
        self.keep(copy);
        let mut levels = vec![Level { left: original, right: copy, position: 0 }];
        let mut in_progress: HashMap<Value, Value> = [(original, copy)].into();
        while let Some(level) = levels.last_mut() {
            let Level { left, right, position } = *level;
            level.position += 1;
            let Some(item) = self.heap.item(left, position) else {
                in_progress.remove(&left);
                levels.pop();
                continue;
            };
            if !item.is_container() {
                continue;
            }
            self.spend(ITEM_COST)?;
            let item_copy = match in_progress.get(&item) {
                Some(&known) => known,
                None => {
                    let item_copy = self.shallow_copy(item)?;
                    in_progress.insert(item, item_copy);
                    levels.push(Level { left: item, right: item_copy, position: 0 });
                    item_copy
                }
            };
            match right.view() {
                View::Array(array) => self.heap.arrays[array][position] = item_copy,
                View::Hash(hash) => *self.heap.hashes[hash].value_mut(position) = item_copy,
                _ => {}
            }
        }
        Ok(copy)
    }

    fn shallow_copy(&mut self, container: Value) -> Outcome {
        let bytes = match container.view() {
            View::Hash(hash) => self.heap.hashes[hash].footprint(),
            _ => self.heap.length(container) * size_of::<Value>(),
        };
        self.reserve(bytes + Heap::CONTAINER_COST + LEVEL_COST)?;
        Ok(match container.view() {
            View::Array(array) => self.heap.add_array(self.heap.arrays[array].clone()),
            View::Hash(hash) => self.heap.add_hash(self.heap.hashes[hash].clone()),
            _ => container,
        })
    }
}
