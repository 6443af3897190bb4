//! The indexes of an array's elements.

use std::hash::{Hash, Hasher};

use hashbrown::Equivalent;

use super::{Text, Value, number};

/// Whole numbers with up to this many digits are the same index as their text.
const MOST_DIGITS: usize = 15;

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
    #[inline(always)]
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
pub(super) struct ByText<'a>(pub &'a Text);

impl Equivalent<Key> for ByText<'_> {
    #[inline(always)]
    fn equivalent(&self, key: &Key) -> bool {
        matches!(key, Key::Text(text) if text == self.0)
    }
}

/// Finds a [`Key::Path`] without making one.
#[derive(Hash)]
pub(super) struct ByPath<'a>(pub &'a [u8]);

impl Equivalent<Key> for ByPath<'_> {
    #[inline]
    fn equivalent(&self, key: &Key) -> bool {
        matches!(key, Key::Path(path) if **path == self.0)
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
        Self::push_path(&mut path, indexes);
        Self::Path(triomphe::Arc::new(path))
    }

    #[inline]
    pub(super) fn push_path<'a>(path: &mut Vec<u8>, indexes: impl IntoIterator<Item = &'a Value>) {
        for index in indexes {
            path.extend_from_slice(&[0; 4]);
            let start = path.len();
            index.push_to(path, None);
            let length = (path.len() - start) as u32;
            path[start - 4..start].copy_from_slice(&length.to_le_bytes());
        }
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

    pub(super) fn footprint(&self) -> usize {
        match self {
            Self::Text(text) => text.footprint(),
            Self::Path(path) => path.capacity() + 48,
            Self::Whole(_) | Self::Pair(..) => 0,
        }
    }
}
