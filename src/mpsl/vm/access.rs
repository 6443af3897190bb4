//! Reading and changing arrays and hashes, with the memory and the fuel paid for.

use super::{Machine, Outcome};
use crate::mpsl::value::{Key, Value, View, number};

impl Machine<'_> {
    pub fn key(&mut self, mut value: Value) -> Outcome<Key> {
        self.spend(8 + self.heap.weight(value) / 8)?;
        loop {
            match self.heap.key(value) {
                Some(key) => return Ok(key),
                None => value = self.new_text(&number::format(value.raw_number()))?,
            }
        }
    }

    pub fn get(&mut self, container: Value, key: Value) -> Outcome<Option<Value>> {
        Ok(match container.view() {
            View::Hash(hash) => self.key(key).map(|key| self.heap.lookup(hash, key))?,
            _ => self.heap.position(key, self.heap.length(container)).and_then(|at| self.heap.item(container, at)),
        })
    }

    /// Storing in what is not a container, or before the start of an array, does nothing.
    pub fn set(&mut self, container: Value, key: Value, value: Value) -> Outcome<()> {
        match container.view() {
            View::Hash(hash) => {
                let key = self.key(key)?;
                while !self.heap.try_store(hash, key, value) {
                    self.reserve(self.heap.hashes[hash].growth_for(key))?;
                    self.heap.hashes[hash].grow_for(key);
                }
            }
            View::Array(array) => {
                if let Some(position) = self.heap.position(key, self.heap.arrays[array].len()) {
                    self.lengthen(array, position.saturating_add(1))?;
                    self.heap.arrays[array][position] = value;
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub fn set_named(&mut self, hash: Value, name: &str, value: Value) -> Outcome<()> {
        let key = self.new_text(name)?;
        self.set(hash, key, value)
    }

    /// Makes sure that the array can hold `length` items without allocating.
    pub fn make_room(&mut self, array: usize, length: usize) -> Outcome<()> {
        let (present, capacity) = (self.heap.arrays[array].len(), self.heap.arrays[array].capacity());
        if length > capacity {
            let wanted = length.max(capacity + capacity / 2).max(4);
            self.reserve((wanted - capacity).saturating_mul(size_of::<Value>()))?;
            self.heap.arrays[array].reserve_exact(wanted - present);
        }
        Ok(())
    }

    /// Adds NULLs until the array has at least `length` items.
    pub fn lengthen(&mut self, array: usize, length: usize) -> Outcome<()> {
        self.make_room(array, length)?;
        let present = self.heap.arrays[array].len();
        if length > present {
            self.fuel.left -= (length - present) as isize;
            self.heap.arrays[array].resize(length, Value::NULL);
        }
        Ok(())
    }

    pub fn push(&mut self, array: usize, item: Value) -> Outcome<()> {
        self.make_room(array, self.heap.arrays[array].len() + 1)?;
        self.heap.arrays[array].push_back(item);
        Ok(())
    }

    pub fn push_text(&mut self, array: usize, text: &str) -> Outcome<()> {
        let item = self.new_text(text)?;
        self.push(array, item)?;
        // The array now keeps it alive, and a long list of these would be memory that nobody has paid for.
        self.fresh.pop();
        Ok(())
    }

    pub fn pair(&self, hash: usize, position: usize) -> (Value, Value) {
        self.heap.hashes[hash].pair(position).unwrap_or((Value::NULL, Value::NULL))
    }

    /// Adds the pairs of a hash, or of an array of keys and values, to the hash `into`.
    pub fn merge(&mut self, into: Value, from: Value) -> Outcome<()> {
        let length = self.heap.length(from);
        for position in 0..if from.as_hash().is_some() { length } else { length.div_ceil(2) } {
            let item = |at| self.heap.item(from, at).unwrap_or(Value::NULL);
            let (key, value) = match from.as_hash() {
                Some(hash) => self.pair(hash, position),
                None => (item(2 * position), item(2 * position + 1)),
            };
            self.set(into, key, value)?;
        }
        Ok(())
    }

    /// What `size` says of a hash.
    pub fn bucket_count(&self, hash: usize) -> usize {
        if self.heap.hashes[hash].len() == 0 { 0 } else { self.resources.hash_buckets }
    }

    /// A hash as `foreach` sees it: buckets, each NULL or an array of keys and values.
    pub(super) fn buckets(&mut self, hash: usize) -> Outcome {
        let (count, pairs) = (self.bucket_count(hash), self.heap.hashes[hash].len());
        let (buckets, list) = self.new_array(count)?;
        for start in 0..count.min(pairs) {
            let (bucket, items) = self.new_array(2 * pairs.div_ceil(count))?;
            for position in (start..pairs).step_by(count) {
                let (key, value) = self.pair(hash, position);
                self.heap.arrays[items].extend([key, value]);
            }
            self.push(list, bucket)?;
        }
        self.lengthen(list, count).map(|()| buckets)
    }
}
