//! Hashes. A scalar key matches by its text and any other by identity.

use std::hash::BuildHasher;

use indexmap::IndexMap;
use indexmap::map::RawEntryApiV1;
use indexmap::map::raw_entry_v1::RawEntryMut;

use super::{Heap, TEXT, Texts, Value, number};

/// An entry and its share of the index.
const PAIR_BYTES: usize = 40;

/// Pairs in the order of insertion.
#[derive(Clone, Default)]
pub struct Table {
    /// The values of the first pairs, as long as their keys count up from `first_key`. They need no hashing.
    run: Vec<Value>,
    first_key: f64,
    /// It has no hasher of its own, since only the heap can hash a string.
    others: IndexMap<Value, Value, ()>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.run.len() + self.others.len()
    }

    pub fn footprint(&self) -> usize {
        self.run.capacity() * size_of::<Value>() + self.others.capacity() * PAIR_BYTES
    }

    pub fn pair(&self, position: usize) -> Option<(Value, Value)> {
        match position.checked_sub(self.run.len()) {
            None => Some((Value::number(self.first_key + position as f64), self.run[position])),
            Some(later) => self.others.get_index(later).map(|(key, value)| (*key, *value)),
        }
    }

    pub fn pairs(&self) -> impl Iterator<Item = (Value, Value)> {
        (0..self.len()).filter_map(|position| self.pair(position))
    }

    pub fn value_mut(&mut self, position: usize) -> &mut Value {
        match position.checked_sub(self.run.len()) {
            None => &mut self.run[position],
            Some(later) => &mut self.others[later],
        }
    }

    /// A key that is not a number is a NaN here, and fails every comparison.
    #[inline]
    fn position_in_run(&self, key: Key) -> Option<usize> {
        let position = key.value.raw_number() - self.first_key;
        (position >= 0.0 && position < self.run.len() as f64).then_some(position as usize)
    }

    #[inline]
    fn is_next_in_run(&self, key: Key) -> bool {
        let follows = |key: f64| self.run.is_empty() || key == self.first_key + self.run.len() as f64;
        self.others.is_empty() && key.value.as_number().is_some_and(follows)
    }

    /// The bytes that [`grow_for`](Self::grow_for) allocates.
    pub fn growth_for(&self, key: Key) -> usize {
        if self.is_next_in_run(key) {
            self.run.len().max(4) * size_of::<Value>()
        } else {
            self.others.len().max(3) * PAIR_BYTES
        }
    }

    pub fn grow_for(&mut self, key: Key) {
        if self.is_next_in_run(key) {
            self.run.reserve_exact(self.run.len().max(4));
        } else {
            self.others.reserve(self.others.len().max(3));
        }
    }

    /// The bytes that removing `key` allocates.
    pub fn growth_without(&self, key: Key) -> usize {
        self.position_in_run(key).map_or(0, |_| 2 * self.len() * PAIR_BYTES)
    }
}

/// A key in its one form: a number if its text is that of an integer, so that such keys need no string.
#[derive(Clone, Copy)]
pub struct Key {
    value: Value,
    hash: u64,
}

fn integer_spelt(text: &str) -> Option<Value> {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let is_plain = text == "0" || (matches!(digits, [b'1'..=b'9', ..]) && digits.len() <= 15);
    is_plain.then(|| text.parse::<i64>().ok()).flatten().map(|integer| Value::number(integer as f64))
}

/// The table takes its tags from a hash's top bits, and its places from the bottom ones.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn spells(texts: &Texts, stored: Value, text: &str) -> bool {
    stored.payload_if(TEXT).is_some_and(|index| texts.get(index) == text)
}

#[inline]
fn is_same(texts: &Texts, stored: Value, key: Key) -> bool {
    stored == key.value || key.value.payload_if(TEXT).is_some_and(|index| spells(texts, stored, texts.get(index)))
}

impl Heap {
    fn hash_of(&self, text: &str) -> u32 {
        (self.hasher.hash_one(text) as u32).max(1)
    }

    /// `None` for a number that is no small integer, which must be made a string first.
    #[inline]
    pub fn key(&mut self, value: Value) -> Option<Key> {
        let by_identity = |heap: &Self, value: Value| Key { value, hash: heap.hasher.hash_one(value) };
        let Some(index) = value.payload_if(TEXT) else {
            let is_ready = value.as_number().is_none_or(|number| number::as_integer(number).is_some());
            return is_ready.then(|| by_identity(self, value));
        };
        if self.texts.places[index].hash == 0 {
            if let Some(integer) = integer_spelt(self.texts.get(index)) {
                return Some(by_identity(self, integer));
            }
            self.texts.places[index].hash = self.hash_of(self.texts.get(index));
        }
        Some(Key { value, hash: widen(self.texts.places[index].hash) })
    }

    #[inline]
    pub fn lookup(&self, hash: usize, key: Key) -> Option<Value> {
        let table = &self.hashes[hash];
        if let Some(position) = table.position_in_run(key) {
            return Some(table.run[position]);
        }
        let found = table.others.raw_entry_v1().from_hash(key.hash, |stored| is_same(&self.texts, *stored, key));
        found.map(|(_, value)| *value)
    }

    /// The position of the pair whose key is `name`, which is not a number.
    pub fn position_of_name(&self, hash: usize, name: &str) -> Option<usize> {
        let table = &self.hashes[hash];
        let is_it = |stored: &Value| spells(&self.texts, *stored, name);
        Some(table.run.len() + table.others.raw_entry_v1().index_from_hash(widen(self.hash_of(name)), is_it)?)
    }

    /// Stores a pair, unless the key is new and the table would have to grow.
    #[inline]
    pub fn try_store(&mut self, hash: usize, key: Key, value: Value) -> bool {
        let table = &mut self.hashes[hash];
        if let Some(position) = table.position_in_run(key) {
            table.run[position] = value;
            return true;
        }
        if table.is_next_in_run(key) {
            let has_room = table.run.len() < table.run.capacity();
            if has_room {
                table.first_key = key.value.raw_number() - table.run.len() as f64;
                table.run.push(value);
            }
            return has_room;
        }
        let has_room = table.others.len() < table.others.capacity();
        match table.others.raw_entry_mut_v1().from_hash(key.hash, |stored| is_same(&self.texts, *stored, key)) {
            RawEntryMut::Occupied(mut pair) => *pair.get_mut() = value,
            RawEntryMut::Vacant(place) if has_room => drop(place.insert_hashed_nocheck(key.hash, key.value, value)),
            RawEntryMut::Vacant(_) => return false,
        }
        true
    }

    /// A run cannot have a gap, so taking a key out of it moves the rest in with the others.
    pub fn remove(&mut self, hash: usize, key: Key) -> Option<Value> {
        let table = &mut self.hashes[hash];
        if table.position_in_run(key).is_some() {
            table.others.reserve(table.run.len());
            for (position, value) in std::mem::take(&mut table.run).into_iter().enumerate() {
                let moved = Value::number(table.first_key + position as f64);
                let hash = self.hasher.hash_one(moved);
                if let RawEntryMut::Vacant(place) = table.others.raw_entry_mut_v1().from_hash(hash, |_| false) {
                    place.insert_hashed_nocheck(hash, moved, value);
                }
            }
        }
        match table.others.raw_entry_mut_v1().from_hash(key.hash, |stored| is_same(&self.texts, *stored, key)) {
            RawEntryMut::Occupied(pair) => Some(pair.swap_remove()),
            RawEntryMut::Vacant(_) => None,
        }
    }
}
