//! Arrays: a [`List`] and a [`Grid`] for small whole indexes, and a [`Table`] for all others.

use super::grid::{Grid, Place};
use super::key::{ByPath, ByText};
use super::list::{List, plain};
use super::rows::Rows;
use super::shape::Shape;
use super::table::Table;
use super::{Key, Text, Value};

#[derive(Default)]
pub struct Array {
    /// While it has only numbers, so have all the indexes that it could grow to cover.
    list: List,
    grid: Grid,
    /// Never holds an index that `list` covers, or one that `grid` has a number for.
    sparse: Table,
    several_indexes: bool,
    /// How often a question about one row has taken a pass over the elements.
    pub passes: u8,
    pub rows: Option<Box<Rows>>,
    /// Whoever removes an element removes it here too.
    pub shape: Option<Box<Shape>>,
}

/// Where a new element goes.
enum Store {
    List(usize),
    Grid(Place, f64),
    Table,
}

fn list_index(key: &Key) -> Option<usize> {
    if let Key::Whole(whole) = key { usize::try_from(*whole).ok() } else { None }
}

fn grid_place(key: &Key) -> Option<Place> {
    let Key::Pair(row, column) = key else { return None };
    usize::try_from(*row).ok().zip(usize::try_from(*column).ok())
}

/// The short ways, which need no [`Key`]. Where one gives up, `get` and `set` do the work.
impl Array {
    #[inline(always)]
    pub fn number(&self, index: f64) -> Option<f64> {
        self.list.number(index)
    }

    #[inline(always)]
    pub fn set_number(&mut self, index: f64, number: f64) -> bool {
        self.list.set_number(index, number, self.rows.is_none())
    }

    /// It must not be given a NaN.
    #[inline(always)]
    pub fn cell_mut(&mut self, row: f64, column: f64) -> Option<&mut f64> {
        self.grid.number_mut(row, column)
    }

    #[inline]
    pub fn listed_mut(&mut self, index: f64) -> Option<&mut Value> {
        self.list.value_mut(index)
    }

    /// The element under a string that is not a whole number.
    #[inline(always)]
    pub fn named_mut(&mut self, index: &Text) -> Option<&mut Value> {
        self.sparse.get_mut(&ByText(index))
    }

    /// The element under two indexes that are no [`Key::Pair`]. Their path is put together in `scratch`.
    pub fn by_path_mut(&mut self, indexes: [&Value; 2], scratch: &mut Vec<u8>) -> Option<&mut Value> {
        scratch.clear();
        Key::push_path(scratch, indexes);
        self.sparse.get_mut(&ByPath(scratch))
    }

    #[inline]
    pub fn try_push(&mut self, index: f64, value: &Value) -> bool {
        self.sparse.is_empty() && self.rows.is_none() && self.list.try_push(index, value)
    }
}

impl Array {
    #[inline]
    pub fn get(&self, key: &Key) -> Option<Value> {
        if let Some(index) = list_index(key).filter(|index| *index < self.list.len()) {
            return self.list.get(index);
        }
        let cell = grid_place(key).and_then(|place| self.grid.get(place));
        cell.map(Value::from).or_else(|| self.sparse.get(key).cloned())
    }

    /// The list may come to be a good part gaps, but no worse than a hash table.
    #[inline]
    fn store_for(&self, key: &Key, value: &Value) -> Store {
        let reach = (self.list.len() + 8).max(2 * (self.list.count() + self.sparse.len()));
        match (list_index(key), grid_place(key), plain(value)) {
            (Some(index), ..) if index < reach => Store::List(index),
            (_, Some(place), Some(number)) if self.grid.reaches(place) => Store::Grid(place, number),
            _ => Store::Table,
        }
    }

    /// The memory that [`set`](Self::set) may take.
    #[inline]
    pub fn growth(&self, key: &Key, value: &Value) -> usize {
        let in_rows = self.rows.as_ref().filter(|_| self.get(key).is_none()).map_or(0, |rows| rows.growth(key));
        let in_shape = || self.shape.as_ref().map_or(0, |shape| shape.growth(key));
        in_rows
            + match self.store_for(key, value) {
                Store::List(index) => self.list.growth(index + 1, value),
                Store::Grid(place, _) => self.grid.growth(place) + in_shape(),
                Store::Table => {
                    let own = if matches!(key, Key::Path(_)) { key.footprint() } else { 0 };
                    let in_list = list_index(key).map_or(0, |_| self.list.growth(0, value));
                    own + in_list + in_shape() + self.sparse.growth(key)
                }
            }
    }

    #[inline]
    pub fn set(&mut self, key: Key, value: Value) {
        let has_several_indexes = matches!(key, Key::Pair(..) | Key::Path(_));
        self.several_indexes |= has_several_indexes;
        if (self.rows.is_some() || self.shape.is_some()) && self.get(&key).is_none() {
            self.rows.iter_mut().for_each(|rows| rows.insert(&key));
            self.shape.iter_mut().filter(|_| has_several_indexes).for_each(|shape| shape.note_element(&key));
        }
        match self.store_for(&key, &value) {
            Store::List(index) => {
                self.list.prepare(index + 1, &value);
                self.lengthen_list(index + 1);
                self.list.replace(index, value);
            }
            Store::Grid(place, number) => {
                if !self.grid.set(place, number) && !self.sparse.is_empty() {
                    self.sparse.remove(&key);
                }
            }
            Store::Table => {
                if list_index(&key).is_some() {
                    self.list.prepare(0, &value);
                } else if let Some(place) = grid_place(&key) {
                    self.grid.remove(place);
                }
                self.sparse.insert(key, value);
            }
        }
    }

    fn lengthen_list(&mut self, length: usize) {
        let start = self.list.len();
        self.list.lengthen(length.max(start));
        for index in start..length {
            if self.sparse.is_empty() {
                break;
            }
            if let Some(value) = self.sparse.remove(&Key::Whole(index as i64)) {
                self.list.replace(index, value);
            }
        }
    }

    /// Says whether there was such an element.
    pub fn remove(&mut self, key: &Key) -> bool {
        let was_there = match list_index(key).filter(|index| *index < self.list.len()) {
            Some(index) => self.list.replace(index, Value::Unset),
            None => grid_place(key).is_some_and(|place| self.grid.remove(place)) || self.sparse.remove(key).is_some(),
        };
        self.rows.iter_mut().filter(|_| was_there).for_each(|rows| rows.remove(key));
        was_there
    }

    pub fn count(&self) -> usize {
        self.list.count() + self.grid.count() + self.sparse.len()
    }

    /// If there is no shape yet, a pass over the elements makes one.
    pub fn shape_mut(&mut self) -> &mut Shape {
        let shape = self.shape.take().unwrap_or_else(|| {
            let mut shape = Box::<Shape>::default();
            let deep = self.iter().map(|(key, _)| key).filter(|key| matches!(key, Key::Pair(..) | Key::Path(_)));
            deep.for_each(|key| shape.note_element(&key));
            shape
        });
        self.shape.insert(shape)
    }

    /// Removes all elements that have more indexes than these and start with them, and counts them.
    pub fn remove_below(&mut self, prefix: &[Key]) -> usize {
        let is_below = |key: &Key| key.parts().strip_prefix(prefix).is_some_and(|rest| !rest.is_empty());
        let doomed = match &self.rows {
            Some(rows) => rows.keys_below(prefix),
            None => self.iter().map(|(key, _)| key).filter(is_below).collect(),
        };
        doomed.iter().filter(|key| self.remove(key)).count()
    }

    /// The elements, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Key, Value)> {
        let list = self.list.iter().map(|(index, value)| (Key::Whole(index as i64), value));
        let grid = self.grid.iter().map(|((row, column), cell)| (Key::Pair(row as i32, column as i32), cell.into()));
        list.chain(grid).chain(self.sparse.entries().iter().cloned())
    }

    /// What a pass over the elements costs.
    pub fn extent(&self) -> usize {
        self.list.len() + self.grid.extent() + 2 * self.sparse.len()
    }

    /// Whether an element may have more than one index.
    pub fn has_several_indexes(&self) -> bool {
        self.several_indexes
    }

    fn texts(&self) -> impl Iterator<Item = &Text> {
        let others = self.sparse.entries().iter().map(|(_, value)| value);
        self.list.values().iter().chain(others).filter_map(Value::as_text)
    }

    fn table_keys(&self) -> impl Iterator<Item = &Key> {
        self.sparse.entries().iter().map(|(key, _)| key)
    }

    /// The length of all indexes and values, counting a shared string each time.
    pub fn text_bytes(&self) -> usize {
        let own = |key: &Key| if let Key::Text(text) = key { text.len() } else { key.footprint() };
        self.texts().map(|text| text.len()).chain(self.table_keys().map(own)).sum()
    }

    /// Replaces all elements with `values`, numbered from `base`.
    pub fn fill(&mut self, base: usize, values: impl IntoIterator<Item = Value>) {
        self.list = std::mem::take(self).list.refilled(std::iter::repeat_n(Value::Unset, base).chain(values));
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.list.footprint()
            + self.grid.footprint()
            + self.sparse.footprint()
            + self.shape.as_ref().map_or(0, |shape| shape.footprint())
            + self.rows.as_ref().map_or(0, |rows| rows.footprint())
            + self.texts().map(Text::footprint).sum::<usize>()
            + self.table_keys().map(Key::footprint).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use hashbrown::HashMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_table_and_takes_no_more_memory_than_it_asks_for() {
        let mut random = fastrand::Rng::with_seed(16);
        let shown = |value: Option<Value>| format!("{value:?}");
        for _ in 0..300 {
            let (mut array, mut model) = (Array::default(), HashMap::<Key, Value>::new());
            let (span, odd) = (random.i32(3..60), random.u32(2..400));
            for _ in 0..400 {
                let (index, column) = (random.i32(-1..span), random.bool().then(|| random.i32(-1..5)));
                let key = column.map_or(Key::Whole(index.into()), |column| Key::Pair(index, column));
                let value = match random.u32(..odd) {
                    0 => Value::from(&b"text"[..]),
                    1 => f64::NAN.into(),
                    _ => random.f64().into(),
                };
                let (index, number) = (f64::from(index), value.number());
                if random.u8(..5) == 0 {
                    assert_eq!(array.remove(&key), model.remove(&key).is_some());
                    continue;
                }
                let is_done = column.is_none()
                    && (value.as_text().is_none() && array.set_number(index, number) || array.try_push(index, &value));
                if !is_done {
                    let allowed = array.footprint() + array.growth(&key, &value);
                    array.set(key.clone(), value.clone());
                    assert!(array.footprint() <= allowed);
                }
                model.insert(key.clone(), value);
                assert_eq!((array.count(), shown(array.get(&key))), (model.len(), shown(model.get(&key).cloned())));
            }
            assert_eq!(array.iter().count(), model.len());
            array.iter().for_each(|(key, value)| assert_eq!(shown(Some(value)), shown(model.get(&key).cloned())));
        }
    }
}
