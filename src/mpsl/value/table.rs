//! Hashes. A scalar key matches by its text and any other by identity.

use std::hash::BuildHasher;

use indexmap::IndexMap;
use indexmap::map::RawEntryApiV1;
use indexmap::map::raw_entry_v1::RawEntryMut;

use super::{Heap, TEXT, Texts, Value, number};

/// It has no hasher of its own, since only the heap can hash a string.
pub type Table = IndexMap<Value, Value, ()>;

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
        let entries = self.hashes[hash].raw_entry_v1();
        entries.from_hash(key.hash, |stored| is_same(&self.texts, *stored, key)).map(|(_, value)| *value)
    }

    /// The position of the pair whose key is `name`, which is not a number.
    pub fn position_of_name(&self, hash: usize, name: &str) -> Option<usize> {
        let entries = self.hashes[hash].raw_entry_v1();
        entries.index_from_hash(widen(self.hash_of(name)), |stored| spells(&self.texts, *stored, name))
    }

    /// Stores a pair, unless the key is new and the table would have to grow.
    #[inline]
    pub fn try_store(&mut self, hash: usize, key: Key, value: Value) -> bool {
        let table = &mut self.hashes[hash];
        let has_room = table.len() < table.capacity();
        match table.raw_entry_mut_v1().from_hash(key.hash, |stored| is_same(&self.texts, *stored, key)) {
            RawEntryMut::Occupied(mut pair) => *pair.get_mut() = value,
            RawEntryMut::Vacant(place) if has_room => drop(place.insert_hashed_nocheck(key.hash, key.value, value)),
            RawEntryMut::Vacant(_) => return false,
        }
        true
    }

    pub fn remove(&mut self, hash: usize, key: Key) -> Option<Value> {
        match self.hashes[hash].raw_entry_mut_v1().from_hash(key.hash, |stored| is_same(&self.texts, *stored, key)) {
            RawEntryMut::Occupied(pair) => Some(pair.swap_remove()),
            RawEntryMut::Vacant(_) => None,
        }
    }
}
