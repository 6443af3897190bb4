//! Arrays: a vector for small whole indexes, and a hash table for all others.

use std::hash::{Hash, Hasher};

use hashbrown::{Equivalent, HashMap};

use super::rows::Rows;
use super::shape::Shape;
use super::{Text, Value, number};

/// Whole numbers with up to this many digits are the same index as their text.
const MOST_DIGITS: usize = 15;
const ENTRY: usize = size_of::<(Key, Value)>() + 1;

/// The indexes of one element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    Whole(i64),
    Text(Text),
    Pair(i32, i32),
    /// Any other list of indexes: the text of each, after its length.
    Path(triomphe::Arc<Vec<u8>>),
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Whole(whole) => whole.hash(state),
            Self::Text(text) => text.hash(state),
            Self::Pair(row, column) => (row, column).hash(state),
            Self::Path(path) => path.hash(state),
        }
    }
}

/// Finds a [`Key::Text`] without making one.
#[derive(Hash)]
struct ByText<'a>(&'a Text);

impl Equivalent<Key> for ByText<'_> {
    #[inline]
    fn equivalent(&self, key: &Key) -> bool {
        matches!(key, Key::Text(text) if text == self.0)
    }
}

impl Key {
    #[inline]
    pub fn of(index: &Value) -> Self {
        match index {
            Value::Text(text) => Self::whole(text).map_or_else(|| Self::Text(text.clone()), Self::Whole),
            _ => {
                let (number, whole) = (index.number(), index.number() as i64);
                if whole as f64 == number && number.abs() < 1e15 {
                    Self::Whole(whole)
                } else {
                    Self::of_fraction(index)
                }
            }
        }
    }

    #[cold]
    fn of_fraction(index: &Value) -> Self {
        Self::of(&index.bytes(None).into_owned().into())
    }

    #[inline]
    fn whole(text: &[u8]) -> Option<i64> {
        let digits = text.strip_prefix(b"-").unwrap_or(text);
        let canonical = matches!(digits, [b'1'..=b'9', ..]) || text == b"0";
        (canonical && digits.len() <= MOST_DIGITS && digits.iter().all(u8::is_ascii_digit))
            .then(|| number::parse(text) as i64)
    }

    #[inline]
    pub fn of_pair(row: &Value, column: &Value) -> Self {
        if let (Self::Whole(row), Self::Whole(column)) = (Self::of(row), Self::of(column))
            && let (Ok(row), Ok(column)) = (row.try_into(), column.try_into())
        {
            return Self::Pair(row, column);
        }
        Self::path([row, column])
    }

    /// The key for one index or more.
    pub fn of_all(indexes: &[&Value]) -> Self {
        match indexes {
            [index] => Self::of(index),
            [row, column] => Self::of_pair(row, column),
            _ => Self::path(indexes.iter().copied()),
        }
    }

    fn path<'a>(indexes: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut path = Vec::with_capacity(32);
        for index in indexes {
            let start = path.len() + 4;
            path.resize(start, 0);
            index.push_to(&mut path, None);
            let length = (path.len() - start) as u32;
            path[start - 4..start].copy_from_slice(&length.to_le_bytes());
        }
        Self::Path(triomphe::Arc::new(path))
    }

    /// The indexes, each a [`Key::Whole`] or a [`Key::Text`].
    pub fn parts(&self) -> Vec<Key> {
        match self {
            Self::Pair(row, column) => vec![Self::Whole((*row).into()), Self::Whole((*column).into())],
            Self::Path(path) => {
                let mut parts = Vec::with_capacity(Self::texts(path).count());
                parts.extend(Self::texts(path).map(|text| Self::of(&text.into())));
                parts
            }
            single => vec![single.clone()],
        }
    }

    /// The memory that [`parts`](Self::parts) takes.
    pub fn parts_bytes(&self) -> usize {
        match self {
            Self::Path(path) => Self::texts(path).map(|text| size_of::<Self>() + Text::cost(text.len())).sum(),
            _ => 2 * size_of::<Self>(),
        }
    }

    fn texts(mut path: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let (length, after) = path.split_first_chunk()?;
            let (text, rest) = after.split_at(u32::from_le_bytes(*length) as usize);
            path = rest;
            Some(text)
        })
    }

    /// A single index as a script sees it.
    pub fn to_value(&self) -> Value {
        match self {
            Self::Whole(whole) => (*whole).into(),
            Self::Text(text) => Value::Text(text.clone()),
            Self::Pair(..) | Self::Path(_) => Value::ZERO,
        }
    }

    fn footprint(&self) -> usize {
        match self {
            Self::Text(text) => text.footprint(),
            Self::Path(path) => path.capacity() + 48,
            Self::Whole(_) | Self::Pair(..) => 0,
        }
    }
}

#[derive(Default)]
pub struct Array {
    /// The elements from index 0 on; a gap is [`Value::Unset`].
    dense: Vec<Value>,
    gaps: usize,
    /// Never holds an index that `dense` covers.
    sparse: HashMap<Key, Value>,
    several_indexes: bool,
    /// How often a question about one row has taken a pass over the elements.
    pub passes: u8,
    pub rows: Option<Box<Rows>>,
    /// Whoever removes an element removes it here too.
    pub shape: Option<Box<Shape>>,
}

impl Array {
    /// The place of the element at `index`, if the vector covers it. Only [`set`](Self::set) may fill a gap.
    #[inline]
    pub fn dense_mut(&mut self, index: f64) -> Option<&mut Value> {
        // After adding 2^52, a small whole number stands in the low bits. That is quicker than a checked conversion.
        const SHIFT: f64 = 4_503_599_627_370_496.0;
        let shifted = index + SHIFT;
        let place = usize::try_from(shifted.to_bits().wrapping_sub(SHIFT.to_bits())).ok()?;
        self.dense.get_mut(place).filter(|_| (shifted - SHIFT).to_bits() == index.to_bits())
    }

    /// The element under a string that is not a whole number, if it has been set.
    #[inline]
    pub fn named_mut(&mut self, index: &Text) -> Option<&mut Value> {
        self.sparse.get_mut(&ByText(index))
    }

    /// Sets the element just after the vector's last, if that takes no memory and no search.
    #[inline]
    pub fn try_push(&mut self, index: f64, value: &Value) -> bool {
        let is_next = index == self.dense.len() as f64
            && self.dense.len() < self.dense.capacity()
            && self.sparse.is_empty()
            && self.rows.is_none();
        if is_next {
            self.dense.push(value.copied());
        }
        is_next
    }

    #[inline]
    pub fn get(&self, key: &Key) -> Option<&Value> {
        match key {
            Key::Whole(whole) if (*whole as usize) < self.dense.len() => {
                Some(&self.dense[*whole as usize]).filter(|v| v.is_set())
            }
            _ => self.sparse.get(key),
        }
    }

    /// The index, if it belongs in the vector. That may then be a good part gaps, but no worse than a hash table.
    #[inline]
    fn dense_index(&self, key: &Key) -> Option<usize> {
        let Key::Whole(whole) = key else { return None };
        usize::try_from(*whole).ok().filter(|index| *index < self.dense.len() + 8 || *index < 2 * self.sparse.len())
    }

    /// The memory that [`set`](Self::set) may take for this key.
    #[inline]
    pub fn growth(&self, key: &Key) -> usize {
        let in_rows = self.rows.as_ref().filter(|_| self.get(key).is_none()).map_or(0, |rows| rows.growth(key));
        in_rows
            + match self.dense_index(key) {
                Some(index) if index < self.dense.capacity() => 0,
                Some(index) => (Self::capacity_for(index) - self.dense.capacity()) * size_of::<Value>(),
                None => {
                    let full = self.sparse.len() == self.sparse.capacity() && !self.sparse.contains_key(key);
                    let own = if matches!(key, Key::Path(_)) { key.footprint() } else { 0 };
                    let in_shape = self.shape.as_ref().map_or(0, |shape| shape.growth(key));
                    own + in_shape + if full { (self.sparse.len() + 2) * ENTRY * 9 / 4 } else { 0 }
                }
            }
    }

    fn capacity_for(index: usize) -> usize {
        index + index / 2 + 8
    }

    #[inline]
    pub fn set(&mut self, key: Key, value: Value) {
        if self.rows.is_some() && self.get(&key).is_none() {
            self.rows.iter_mut().for_each(|rows| rows.insert(&key));
        }
        let Some(index) = self.dense_index(&key) else {
            match self.sparse.get_mut(&key) {
                Some(old) => *old = value,
                None => {
                    if matches!(key, Key::Pair(..) | Key::Path(_)) {
                        self.several_indexes = true;
                        self.shape.iter_mut().for_each(|shape| shape.note_element(&key));
                    }
                    self.sparse.insert(key, value);
                }
            }
            return;
        };
        if index >= self.dense.capacity() {
            self.dense.reserve_exact(Self::capacity_for(index) - self.dense.len());
        }
        for next in self.dense.len()..=index {
            let moved = if self.sparse.is_empty() { None } else { self.sparse.remove(&Key::Whole(next as i64)) };
            self.gaps += usize::from(moved.is_none());
            self.dense.push(moved.unwrap_or_default());
        }
        self.gaps = self.gaps + usize::from(!value.is_set()) - usize::from(!self.dense[index].is_set());
        self.dense[index] = value;
    }

    /// Says whether there was such an element.
    pub fn remove(&mut self, key: &Key) -> bool {
        let was_there = match key {
            Key::Whole(whole) if (*whole as usize) < self.dense.len() => {
                let was_there = std::mem::take(&mut self.dense[*whole as usize]).is_set();
                self.gaps += usize::from(was_there);
                was_there
            }
            _ => self.sparse.remove(key).is_some(),
        };
        self.rows.iter_mut().filter(|_| was_there).for_each(|rows| rows.remove(key));
        was_there
    }

    pub fn count(&self) -> usize {
        self.dense.len() - self.gaps + self.sparse.len()
    }

    /// If there is no shape yet, a pass over the elements makes one.
    pub fn shape_mut(&mut self) -> &mut Shape {
        self.shape.get_or_insert_with(|| {
            let mut shape = Box::<Shape>::default();
            let deep = self.sparse.keys().filter(|key| matches!(key, Key::Pair(..) | Key::Path(_)));
            deep.for_each(|key| shape.note_element(key));
            shape
        })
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
    pub fn iter(&self) -> impl Iterator<Item = (Key, &Value)> {
        let dense = self.dense.iter().enumerate().filter(|(_, value)| value.is_set());
        let dense = dense.map(|(index, value)| (Key::Whole(index as i64), value));
        dense.chain(self.sparse.iter().map(|(key, value)| (key.clone(), value)))
    }

    /// What a pass over the elements costs.
    pub fn extent(&self) -> usize {
        self.dense.len() + self.sparse.capacity()
    }

    /// Whether an element may have more than one index.
    pub fn has_several_indexes(&self) -> bool {
        self.several_indexes
    }

    /// The length of all indexes and values, counting a shared string each time.
    pub fn text_bytes(&self) -> usize {
        let own = |key: &Key| if let Key::Text(text) = key { text.len() } else { key.footprint() };
        let values = self.dense.iter().chain(self.sparse.values()).filter_map(Value::as_text);
        values.map(|text| text.len()).chain(self.sparse.keys().map(own)).sum()
    }

    /// Replaces all elements with `values`, numbered from `base`.
    pub fn fill(&mut self, base: usize, values: impl IntoIterator<Item = Value>) {
        let mut dense = std::mem::take(&mut self.dense);
        dense.clear();
        dense.extend(std::iter::repeat_n(Value::Unset, base).chain(values));
        *self = Self { gaps: dense.iter().filter(|value| !value.is_set()).count(), dense, ..Self::default() };
    }

    pub fn footprint(&self) -> usize {
        let text = |value: &Value| value.as_text().map_or(0, Text::footprint);
        size_of::<Self>()
            + self.dense.capacity() * size_of::<Value>()
            + self.sparse.allocation_size()
            + self.shape.as_ref().map_or(0, |shape| shape.footprint())
            + self.rows.as_ref().map_or(0, |rows| rows.footprint())
            + self.dense.iter().map(text).sum::<usize>()
            + self.sparse.iter().map(|(key, value)| key.footprint() + text(value)).sum::<usize>()
    }
}
