//! Values. Each is one word, freely copied: a number, or a tag and an index hidden in a NaN that arithmetic never
//! produces. What the indices refer to lives in the run's [`Heap`], so cycles cost nothing to free.

mod arena;
mod collect;
mod heap;
pub mod number;
mod table;
mod texts;

pub use heap::{Heap, Linked};
pub use table::Key;
pub use texts::Texts;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value(u64);

/// A value, taken apart.
#[derive(Clone, Copy)]
pub enum View {
    Number(f64),
    Null,
    Text(usize),
    Array(usize),
    Hash(usize),
    Sub(SubId),
    Builtin(usize),
    Stream(usize),
    /// A mutex or a semaphore.
    Gate(usize),
    Thread,
}

#[derive(Clone, Copy)]
pub struct SubId {
    pub unit: u32,
    pub function: u32,
}

const PAYLOAD_BITS: u32 = 47;
const FUNCTION_BITS: u32 = 25;

/// The bits above the payload. The processor's own NaN has `0x1FFF0` there.
const NULL: u64 = 0x1FFF1;
const TEXT: u64 = NULL + 1;
const ARRAY: u64 = NULL + 2;
const HASH: u64 = NULL + 3;
const SUB: u64 = NULL + 4;
const BUILTIN: u64 = NULL + 5;
const STREAM: u64 = NULL + 6;
const GATE: u64 = NULL + 7;
const THREAD: u64 = NULL + 8;

impl Value {
    pub const NULL: Self = Self::tagged(NULL, 0);
    pub const TRUE: Self = Self::number(1.0);
    pub const ZERO: Self = Self::number(0.0);

    const fn tagged(tag: u64, payload: usize) -> Self {
        Self(tag << PAYLOAD_BITS | payload as u64)
    }

    #[inline]
    pub const fn number(number: f64) -> Self {
        Self(number.to_bits())
    }

    pub fn count(count: usize) -> Self {
        Self::number(count as f64)
    }

    /// 1 or NULL.
    pub fn truth(is_true: bool) -> Self {
        if is_true { Self::TRUE } else { Self::NULL }
    }

    pub fn sub(id: SubId) -> Self {
        Self::tagged(SUB, (id.unit as usize) << FUNCTION_BITS | id.function as usize)
    }

    pub fn builtin(index: usize) -> Self {
        Self::tagged(BUILTIN, index)
    }

    pub const fn stream(number: usize) -> Self {
        Self::tagged(STREAM, number)
    }

    pub fn thread(number: usize) -> Self {
        Self::tagged(THREAD, number)
    }

    #[inline]
    fn payload(self) -> usize {
        (self.0 & ((1 << PAYLOAD_BITS) - 1)) as usize
    }

    #[inline]
    fn payload_if(self, tag: u64) -> Option<usize> {
        (self.0 >> PAYLOAD_BITS == tag).then_some(self.payload())
    }

    #[inline]
    pub fn is_null(self) -> bool {
        self == Self::NULL
    }

    /// The number, or a NaN for any other value.
    #[inline]
    pub fn raw_number(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline]
    pub fn as_number(self) -> Option<f64> {
        (self.0 < Self::NULL.0).then_some(self.raw_number())
    }

    #[inline]
    pub fn as_array(self) -> Option<usize> {
        self.payload_if(ARRAY)
    }

    #[inline]
    pub fn as_hash(self) -> Option<usize> {
        self.payload_if(HASH)
    }

    #[inline]
    pub fn as_sub(self) -> Option<SubId> {
        let payload = self.payload_if(SUB)?;
        Some(SubId { unit: (payload >> FUNCTION_BITS) as u32, function: (payload & ((1 << FUNCTION_BITS) - 1)) as u32 })
    }

    pub fn is_container(self) -> bool {
        matches!(self.0 >> PAYLOAD_BITS, ARRAY | HASH)
    }

    pub fn is_executable(self) -> bool {
        matches!(self.0 >> PAYLOAD_BITS, SUB | BUILTIN)
    }

    #[inline]
    pub fn view(self) -> View {
        let index = self.payload();
        match self.0 >> PAYLOAD_BITS {
            ..NULL => View::Number(self.raw_number()),
            NULL => View::Null,
            TEXT => View::Text(index),
            ARRAY => View::Array(index),
            HASH => View::Hash(index),
            BUILTIN => View::Builtin(index),
            STREAM => View::Stream(index),
            GATE => View::Gate(index),
            THREAD => View::Thread,
            _ => self.as_sub().map_or(View::Null, View::Sub),
        }
    }
}
