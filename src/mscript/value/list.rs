//! The elements of an array from index 0 on, as far as they lie close together.

use super::{Value, number};

/// Stands for a missing element among plain numbers.
pub const GAP: f64 = f64::NAN;

/// The number, if it can be told from a [`GAP`].
#[inline]
pub fn plain(value: &Value) -> Option<f64> {
    if let Value::Number(number) = value { Some(*number).filter(|number| !number.is_nan()) } else { None }
}

pub fn unless_gap(cell: f64) -> Option<Value> {
    (!cell.is_nan()).then_some(cell.into())
}

/// It has `numbers`, which take half the memory, until it is first given something else. From then on it has `values`.
#[derive(Default)]
pub struct List {
    numbers: Vec<f64>,
    /// A gap is [`Value::Unset`].
    values: Vec<Value>,
    is_mixed: bool,
    count: usize,
}

impl List {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.values.len()
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The element or 0, if `numbers` covers the index.
    #[inline(always)]
    pub fn number(&self, index: f64) -> Option<f64> {
        let cell = *self.numbers.get(number::natural(index)? as usize)?;
        Some(if cell.is_nan() { 0.0 } else { cell })
    }

    /// Says whether it has done the work, which it does if `numbers` covers the index.
    #[inline(always)]
    pub fn set_number(&mut self, index: f64, number: f64, may_add: bool) -> bool {
        let Some(cell) = number::natural(index).and_then(|index| self.numbers.get_mut(index as usize)) else {
            return false;
        };
        if cell.is_nan() || number.is_nan() {
            if number.is_nan() || !may_add {
                return false;
            }
            self.count += 1;
        }
        *cell = number;
        true
    }

    /// The element, if it is among `values`.
    #[inline]
    pub fn value_mut(&mut self, index: f64) -> Option<&mut Value> {
        self.values.get_mut(number::natural(index)? as usize).filter(|value| value.is_set())
    }

    /// Adds an element just after the last, if that is its index and it takes no memory.
    #[inline]
    pub fn try_push(&mut self, index: f64, value: &Value) -> bool {
        match plain(value) {
            _ if number::natural(index) != Some(self.len() as u64) => return false,
            Some(number) if self.numbers.len() < self.numbers.capacity() => self.numbers.push(number),
            _ if self.values.len() < self.values.capacity() => self.values.push(value.copied()),
            _ => return false,
        }
        self.count += 1;
        true
    }

    pub fn get(&self, index: usize) -> Option<Value> {
        match self.numbers.get(index) {
            Some(cell) => unless_gap(*cell),
            None => self.values.get(index).filter(|value| value.is_set()).cloned(),
        }
    }

    /// How many elements it will have room for, and the bytes of each.
    fn room_for(&self, length: usize, value: &Value) -> (usize, usize) {
        let length = length.max(self.len());
        let room = |capacity: usize, more: usize| if length <= capacity { capacity } else { length + more + 8 };
        if self.is_mixed || plain(value).is_none() {
            (room(self.values.capacity(), length / 2), size_of::<Value>())
        } else {
            (room(self.numbers.capacity(), length), size_of::<f64>())
        }
    }

    /// The memory that [`prepare`](Self::prepare) takes.
    pub fn growth(&self, length: usize, value: &Value) -> usize {
        let (room, each) = self.room_for(length, value);
        (room * each).saturating_sub(self.footprint())
    }

    /// Makes room for this many elements, of which `value` may be one.
    pub fn prepare(&mut self, length: usize, value: &Value) {
        let (room, _) = self.room_for(length, value);
        if self.is_mixed {
            self.values.reserve_exact(room - self.values.len());
        } else if plain(value).is_some() {
            self.numbers.reserve_exact(room - self.numbers.len());
        } else {
            self.is_mixed = true;
            self.values.reserve_exact(room);
            self.values
                .extend(std::mem::take(&mut self.numbers).into_iter().map(|cell| unless_gap(cell).unwrap_or_default()));
        }
    }

    /// Adds gaps up to this length.
    pub fn lengthen(&mut self, length: usize) {
        if self.is_mixed { self.values.resize(length, Value::Unset) } else { self.numbers.resize(length, GAP) }
    }

    /// The list must cover `index`, and be prepared for `value`. Says whether there was an element before.
    pub fn replace(&mut self, index: usize, value: Value) -> bool {
        self.count += usize::from(value.is_set());
        let was_there = match self.numbers.get_mut(index) {
            Some(cell) => !std::mem::replace(cell, plain(&value).unwrap_or(GAP)).is_nan(),
            None => std::mem::replace(&mut self.values[index], value).is_set(),
        };
        self.count -= usize::from(was_there);
        was_there
    }

    /// Holds `values` alone, in the memory that it has.
    pub fn refilled(self, values: impl Iterator<Item = Value>) -> Self {
        let mut own = self.values;
        own.clear();
        own.extend(values);
        let count = own.iter().filter(|value| value.is_set()).count();
        Self { numbers: Vec::new(), values: own, is_mixed: true, count }
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, Value)> {
        (0..self.len()).filter_map(|index| Some((index, self.get(index)?)))
    }

    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Without what its strings hold.
    pub fn footprint(&self) -> usize {
        self.numbers.capacity() * size_of::<f64>() + self.values.capacity() * size_of::<Value>()
    }
}
