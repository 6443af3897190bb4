//! An array's hash table. The elements lie in a row, so only the small table of their places is visited at random,
//! and a large array grows with far fewer misses of the processor's cache.

use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, Equivalent, HashTable};

use super::{Key, Value};

/// With its share of the table of places.
const ENTRY: usize = size_of::<(Key, Value)>() + 6;

#[derive(Default)]
pub struct Table {
    entries: Vec<(Key, Value)>,
    places: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Table {
    pub fn entries(&self) -> &[(Key, Value)] {
        &self.entries
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline(always)]
    fn place_of(&self, key: &(impl Hash + Equivalent<Key>)) -> Option<usize> {
        let fits = |place: &u32| key.equivalent(&self.entries[*place as usize].0);
        self.places.find(self.hasher.hash_one(key), fits).map(|place| *place as usize)
    }

    #[inline]
    pub fn get(&self, key: &Key) -> Option<&Value> {
        self.place_of(key).map(|place| &self.entries[place].1)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, key: &(impl Hash + Equivalent<Key>)) -> Option<&mut Value> {
        self.place_of(key).map(|place| &mut self.entries[place].1)
    }

    fn is_full(&self) -> bool {
        self.len() == self.places.capacity().min(self.entries.capacity())
    }

    /// The memory that [`insert`](Self::insert) may take.
    #[inline]
    pub fn growth(&self, key: &Key) -> usize {
        if self.is_full() && self.get(key).is_none() { 2 * (self.len() + 2) * ENTRY } else { 0 }
    }

    pub fn insert(&mut self, key: Key, value: Value) {
        if let Some(old) = self.get_mut(&key) {
            return *old = value;
        }
        if self.is_full() {
            self.grow();
        }
        self.entries.push((key, value));
        self.list(self.len() - 1);
    }

    /// Notes where an entry is. There must be room.
    fn list(&mut self, place: usize) {
        let hash_of = |place: &u32| self.hasher.hash_one(&self.entries[*place as usize].0);
        self.places.insert_unique(hash_of(&(place as u32)), place as u32, hash_of);
    }

    /// The table's own way to grow would read the entries out of order.
    #[cold]
    fn grow(&mut self) {
        let length = self.len();
        self.places = HashTable::with_capacity(2 * length + usize::from(length == 0));
        self.entries.reserve_exact(self.places.capacity().min(2 * length + 3) - length);
        (0..length).for_each(|place| self.list(place));
    }

    pub fn remove(&mut self, key: &Key) -> Option<Value> {
        let fits = |place: &u32| self.entries[*place as usize].0 == *key;
        let (freed, _) = self.places.find_entry(self.hasher.hash_one(key), fits).ok()?.remove();
        let (_, value) = self.entries.swap_remove(freed as usize);
        if let Some((moved, _)) = self.entries.get(freed as usize) {
            let was_last = |place: &u32| *place as usize == self.entries.len();
            self.places.find_mut(self.hasher.hash_one(moved), was_last).into_iter().for_each(|place| *place = freed);
        }
        Some(value)
    }

    /// Without what its keys and strings hold.
    pub fn footprint(&self) -> usize {
        self.entries.capacity() * size_of::<(Key, Value)>() + self.places.allocation_size()
    }
}
