//! Values: a number or a string.

mod array;
mod digits;
mod grid;
mod key;
mod list;
pub mod number;
mod rows;
pub mod shape;
mod table;
mod text;

use std::borrow::Cow;

pub use array::Array;
pub use key::Key;
use number::Precision;
pub use text::Text;

#[derive(Clone, Debug, Default)]
pub enum Value {
    /// A variable or an element that was never set. It reads as 0.
    #[default]
    Unset,
    Number(f64),
    Text(Text),
}

const _: () = assert!(size_of::<Value>() == 16);

impl Value {
    pub const ZERO: Self = Self::Number(0.0);
    pub const ONE: Self = Self::Number(1.0);

    /// A copy to be stored elsewhere, where it counts as set.
    #[inline]
    pub fn copied(&self) -> Self {
        match self {
            Self::Unset => Self::ZERO,
            Self::Number(number) => Self::Number(*number),
            Self::Text(text) => Self::Text(text.clone()),
        }
    }

    /// The call for dropping a string is kept out of line, so that the number can stay in its register.
    #[inline(always)]
    pub fn set_number(&mut self, number: f64) {
        match self {
            Self::Number(old) => *old = number,
            _ => {
                std::hint::cold_path();
                self.replace_with_number(number);
            }
        }
    }

    #[inline(never)]
    fn replace_with_number(&mut self, number: f64) {
        *self = Self::Number(number);
    }

    /// Like storing [`copied`](Self::copied).
    #[inline(always)]
    pub fn assign_from(&mut self, source: &Self) {
        match source {
            Self::Number(number) => self.set_number(*number),
            _ => self.replace_with_copy(source),
        }
    }

    #[inline(never)]
    fn replace_with_copy(&mut self, source: &Self) {
        *self = source.copied();
    }

    #[inline(always)]
    pub fn set_byte(&mut self, byte: u8) {
        match self {
            Self::Text(Text::Inline { length: 1, bytes }) => bytes[0] = byte,
            _ => self.set_text(&[byte]),
        }
    }

    /// Uses the old string's memory again if it can.
    #[inline(never)]
    pub fn set_text(&mut self, bytes: &[u8]) {
        if !self.refill(bytes) {
            *self = bytes.into();
        }
    }

    /// A string of `bytes`, in the memory of `spare` if that fits.
    #[inline]
    pub fn recycling(spare: &mut Self, bytes: &[u8]) -> Self {
        if spare.refill(bytes) { std::mem::take(spare) } else { bytes.into() }
    }

    #[inline]
    fn refill(&mut self, bytes: &[u8]) -> bool {
        if let Self::Text(text) = self { text.refill(bytes) } else { false }
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        !matches!(self, Self::Unset)
    }

    #[inline]
    pub fn is_true(&self) -> bool {
        match self {
            Self::Unset => false,
            Self::Number(number) => *number != 0.0,
            Self::Text(_) => true,
        }
    }

    #[inline]
    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub fn number(&self) -> f64 {
        match self {
            Self::Number(number) => *number,
            Self::Unset => 0.0,
            Self::Text(text) => number::parse(text),
        }
    }

    #[inline]
    pub fn bytes(&self, precision: Precision) -> Cow<'_, [u8]> {
        match self {
            Self::Text(text) => Cow::Borrowed(text),
            _ => {
                let mut digits = Vec::new();
                number::push(&mut digits, self.number(), precision);
                Cow::Owned(digits)
            }
        }
    }

    #[inline]
    pub fn push_to(&self, out: &mut Vec<u8>, precision: Precision) {
        match self {
            Self::Text(text) => text.push_to(out),
            _ => number::push(out, self.number(), precision),
        }
    }

    /// The length of a string, or enough for an everyday number.
    #[inline]
    pub fn length_bound(&self) -> usize {
        self.as_text().map_or(24, |text| text.len())
    }

    /// A string never equals a number.
    #[inline]
    pub fn equals(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => left == right,
            (Self::Text(_), _) | (_, Self::Text(_)) => false,
            _ => self.number() == other.number(),
        }
    }

    /// Two strings order by bytes; otherwise both sides are read as numbers.
    pub fn order(&self, other: &Self) -> Option<std::cmp::Ordering> {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => Some(left[..].cmp(right)),
            _ => self.number().partial_cmp(&other.number()),
        }
    }

    /// The memory that this value accounts for.
    pub fn footprint(&self) -> usize {
        size_of::<Self>() + self.as_text().map_or(0, Text::footprint)
    }
}

impl From<f64> for Value {
    #[inline]
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number as f64)
    }
}

impl From<usize> for Value {
    fn from(number: usize) -> Self {
        Self::Number(number as f64)
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Number(u8::from(truth).into())
    }
}

impl From<&[u8]> for Value {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self::Text(bytes.into())
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Text(bytes.into())
    }
}

/// Failure is 0.
impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(outcome: Option<T>) -> Self {
        outcome.map_or(Self::ZERO, Into::into)
    }
}
