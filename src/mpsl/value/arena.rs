//! Storage for one kind of object, with places that are reused after a collection.

use std::ops::{Index, IndexMut};

#[derive(Default)]
pub struct Arena<T> {
    items: Vec<T>,
    free: Vec<u32>,
    /// Only in use during a collection.
    marks: Vec<bool>,
}

impl<T: Default> Arena<T> {
    /// What a place costs, with the room that the vector keeps spare.
    pub const PLACE: usize = 2 * size_of::<T>();

    #[inline]
    pub fn add(&mut self, item: T) -> usize {
        match self.free.pop() {
            Some(index) => {
                self.items[index as usize] = item;
                index as usize
            }
            None => {
                self.items.push(item);
                self.items.len() - 1
            }
        }
    }

    pub fn in_use(&self) -> usize {
        self.items.len() - self.free.len()
    }

    pub(super) fn unmark(&mut self) {
        self.marks.clear();
        self.marks.resize(self.items.len(), false);
    }

    /// Whether the item was unmarked. A dead register may hold the index of a place that is gone.
    #[inline]
    pub(super) fn mark(&mut self, index: usize) -> bool {
        self.marks.get_mut(index).is_some_and(|mark| !std::mem::replace(mark, true))
    }

    /// Frees what is unmarked, and gives the bytes still held.
    pub(super) fn sweep(&mut self, weigh: impl Fn(&T) -> usize) -> usize {
        self.items.truncate(self.marks.iter().rposition(|mark| *mark).map_or(0, |last| last + 1));
        self.items.shrink_to(2 * self.items.len() + 4_096);
        self.free.clear();
        let mut bytes = self.items.len() * (size_of::<T>() + size_of::<u32>());
        for (index, item) in self.items.iter_mut().enumerate().rev() {
            if self.marks[index] {
                bytes += weigh(item);
            } else {
                *item = T::default();
                self.free.push(index as u32);
            }
        }
        bytes
    }
}

impl<T> Index<usize> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.items[index]
    }
}

impl<T> IndexMut<usize> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.items[index]
    }
}
