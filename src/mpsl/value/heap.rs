//! The objects of a run, and what any value means as a number, as text and as a condition.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::DefaultHashBuilder;

use super::arena::Arena;
use super::table::Table;
use super::{ARRAY, GATE, HASH, TEXT, Texts, Value, View, number};
use crate::mpsl::bytecode::Unit;

/// A mutex or a semaphore.
#[derive(Default)]
pub struct Gate {
    pub permits: u64,
    pub waiting_threads: VecDeque<usize>,
}

/// Compiled code, with its strings in this run's heap.
pub struct Linked {
    pub unit: Arc<Unit>,
    pub texts: Vec<Value>,
}

/// Nothing here charges memory; the machine does that first.
#[derive(Default)]
pub struct Heap {
    pub texts: Texts,
    pub arrays: Arena<VecDeque<Value>>,
    pub hashes: Arena<Table>,
    pub gates: Arena<Gate>,
    pub units: Arena<Option<Arc<Linked>>>,
    pub(super) hasher: DefaultHashBuilder,
}

impl Heap {
    pub const CONTAINER_COST: usize = Arena::<Table>::PLACE;

    pub fn add_text(&mut self, content: Arc<str>) -> Value {
        Value::tagged(TEXT, self.texts.add(content))
    }

    pub fn add_extended_text(&mut self, start: usize, more: &str) -> Value {
        Value::tagged(TEXT, self.texts.extend(start, more))
    }

    pub fn add_array(&mut self, items: VecDeque<Value>) -> Value {
        Value::tagged(ARRAY, self.arrays.add(items))
    }

    pub fn add_hash(&mut self, table: Table) -> Value {
        Value::tagged(HASH, self.hashes.add(table))
    }

    pub fn add_gate(&mut self, permits: u64) -> Value {
        Value::tagged(GATE, self.gates.add(Gate { permits, waiting_threads: VecDeque::new() }))
    }

    /// The code of a sub that the program can still reach.
    pub fn linked(&self, unit: u32) -> &Arc<Linked> {
        self.units[unit as usize].as_ref().expect("a reachable sub keeps its code alive")
    }

    pub fn object_count(&self) -> usize {
        self.texts.places.in_use() + self.arrays.in_use() + self.hashes.in_use() + self.gates.in_use()
    }

    #[inline]
    pub fn number(&self, value: Value) -> f64 {
        let raw = value.raw_number();
        if raw.is_nan() { self.convert_to_number(value) } else { raw }
    }

    #[cold]
    #[inline(never)]
    fn convert_to_number(&self, value: Value) -> f64 {
        match value.view() {
            View::Number(number) => number,
            View::Text(index) => number::parse(self.texts.get(index)),
            _ => 0.0,
        }
    }

    #[inline]
    pub fn is_true(&self, value: Value) -> bool {
        match value.as_number() {
            Some(number) => number::is_true(number),
            None => match value.payload_if(TEXT) {
                Some(index) => !matches!(self.texts.get(index), "" | "0"),
                None => !value.is_null(),
            },
        }
    }

    /// NULL is empty, and anything that is not a scalar shows as an address.
    pub fn text(&self, value: Value) -> Cow<'_, str> {
        match value.view() {
            View::Null => "".into(),
            View::Number(number) => number::format(number).into(),
            View::Text(index) => self.texts.get(index).into(),
            _ => format!("{:#x}", value.0 - Value::NULL.0).into(),
        }
    }

    /// The most bytes in a value's text, or 0 if that is only a few.
    #[inline]
    pub fn weight(&self, value: Value) -> usize {
        const LONGEST_NUMBER: usize = 320;
        match value.payload_if(TEXT) {
            Some(index) => self.texts.get(index).len(),
            None if value.raw_number().abs() >= 1e20 => LONGEST_NUMBER,
            None => 0,
        }
    }

    /// The number of an array's items or a hash's pairs.
    pub fn length(&self, container: Value) -> usize {
        match container.view() {
            View::Array(index) => self.arrays[index].len(),
            View::Hash(index) => self.hashes[index].len(),
            _ => 0,
        }
    }

    /// An array's item or a hash's value, by position.
    pub fn item(&self, container: Value, position: usize) -> Option<Value> {
        match container.view() {
            View::Array(index) => self.arrays[index].get(position).copied(),
            View::Hash(index) => self.hashes[index].pair(position).map(|(_, value)| value),
            _ => None,
        }
    }

    /// The position that a subscript names, counting a negative one from the end.
    #[inline]
    pub fn position(&self, subscript: Value, length: usize) -> Option<usize> {
        let position = self.number(subscript) as i64;
        usize::try_from(if position < 0 { position + length as i64 } else { position }).ok()
    }
}
