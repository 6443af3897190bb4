//! Strings. A short one lies inside its value. A long one is shared, grows in place while it has one owner, and
//! remembers where its characters are, so that `len` and `mid` in a loop stay linear.

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};
use triomphe::Arc;

use super::Value;
use super::digits::Digits;
use crate::text::chars;

const INLINE: usize = 14;
/// Characters from one mark to the next.
const STRIDE: usize = 32;
/// What a shared string takes beyond its bytes.
const OVERHEAD: usize = size_of::<Buffer>() + 16;

#[derive(Clone, Debug)]
pub enum Text {
    Inline { length: u8, bytes: [u8; INLINE] },
    Shared(Arc<Buffer>),
}

/// Appending keeps what is known about the start true.
#[derive(Debug)]
pub struct Buffer {
    bytes: Vec<u8>,
    /// How many of the first bytes are known to be ASCII.
    ascii: AtomicUsize,
    /// The offset of every [`STRIDE`]th character after the ASCII start.
    marks: Mutex<Vec<u32>>,
}

impl Buffer {
    #[inline]
    fn ascii_length(&self) -> usize {
        let known = self.ascii.load(Relaxed);
        if self.bytes.get(known).is_none_or(|byte| !byte.is_ascii()) {
            return known;
        }
        let length = known + encoding_rs::Encoding::ascii_valid_up_to(&self.bytes[known..]);
        self.ascii.store(length, Relaxed);
        length
    }

    /// The marks, of which the first is at `ascii`.
    fn marks(&self, ascii: usize) -> MutexGuard<'_, Vec<u32>> {
        let mut marks = self.marks.lock();
        if marks.is_empty() {
            marks.push(ascii as u32);
        }
        let mut at = marks[marks.len() - 1] as usize;
        loop {
            at += chars::offset(&self.bytes[at..], STRIDE);
            // An append may complete a sequence that is cut off at the end, and so move a mark there.
            if at + 4 > self.bytes.len() {
                return marks;
            }
            marks.push(at as u32);
        }
    }
}

/// The bytes of a short string as one number. All that reads or writes them whole goes this way, since a processor
/// stalls when it reads in other pieces what it has just written.
#[inline(always)]
fn packed(bytes: &[u8; INLINE]) -> u128 {
    let mut wide = [0; 16];
    wide[..INLINE].copy_from_slice(bytes);
    u128::from_le_bytes(wide)
}

impl Text {
    #[inline(always)]
    fn unpacked(all: u128, length: usize) -> Self {
        let mut bytes = [0; INLINE];
        bytes.copy_from_slice(&all.to_le_bytes()[..INLINE]);
        Self::Inline { length: length as u8, bytes }
    }

    /// The string, if it takes no memory of its own. Two words that overlap are quicker than a copy of any length.
    #[inline(always)]
    pub fn short(text: &[u8]) -> Option<Self> {
        let all = if text.len() > INLINE {
            return None;
        } else if let Some((first, last)) = text.first_chunk().zip(text.last_chunk()) {
            u128::from(u64::from_le_bytes(*first)) | u128::from(u64::from_le_bytes(*last)) << (8 * (text.len() - 8))
        } else if let Some((first, last)) = text.first_chunk().zip(text.last_chunk()) {
            u128::from(u32::from_le_bytes(*first)) | u128::from(u32::from_le_bytes(*last)) << (8 * (text.len() - 4))
        } else {
            text.iter().rev().fold(0, |all, byte| all << 8 | u32::from(*byte)).into()
        };
        Some(Self::unpacked(all, text.len()))
    }

    /// The memory that a new string of this length takes.
    #[inline]
    pub fn cost(length: usize) -> usize {
        if length <= INLINE { 0 } else { length.saturating_add(OVERHEAD) }
    }

    /// The values one after another, if that is a short string and they are short strings and small whole numbers.
    #[inline(always)]
    pub fn joined<'a>(values: impl IntoIterator<Item = &'a Value>) -> Option<Self> {
        let (mut all, mut length) = (0, 0);
        for value in values {
            let (part, more) = match value {
                Value::Text(Self::Inline { length, bytes }) => (packed(bytes), usize::from(*length)),
                Value::Number(number) => Digits::of(*number).map(|digits| (digits.bytes.into(), digits.length))?,
                _ => return None,
            };
            all |= part << (8 * length);
            length = Some(length + more).filter(|length| *length <= INLINE)?;
        }
        Some(Self::unpacked(all, length))
    }

    /// This owner's share of the memory.
    pub fn footprint(&self) -> usize {
        match self {
            Self::Inline { .. } => 0,
            Self::Shared(buffer) => (buffer.bytes.capacity() + OVERHEAD).div_ceil(Arc::strong_count(buffer)),
        }
    }

    /// The spare capacity, if this string can grow in place once `other` has let go of it.
    pub fn room_without(&self, other: Option<&Text>) -> Option<usize> {
        let Self::Shared(buffer) = self else { return None };
        let also_owns = matches!(other, Some(Self::Shared(other)) if Arc::ptr_eq(buffer, other));
        (Arc::strong_count(buffer) == 1 + usize::from(also_owns)).then(|| buffer.bytes.capacity() - buffer.bytes.len())
    }

    /// The bytes, to be appended to, if there is no other owner.
    pub fn appendable(&mut self) -> Option<&mut Vec<u8>> {
        match self {
            Self::Inline { .. } => None,
            Self::Shared(buffer) => Arc::get_mut(buffer).map(|buffer| &mut buffer.bytes),
        }
    }

    #[inline]
    pub fn is_worth_reusing(&self) -> bool {
        matches!(self, Self::Shared(buffer) if buffer.bytes.capacity() <= 1_024 && Arc::is_unique(buffer))
    }

    /// Takes new contents of about the same size, if there is no other owner.
    #[inline]
    pub fn refill(&mut self, bytes: &[u8]) -> bool {
        let Self::Shared(buffer) = self else { return false };
        let fits =
            |buffer: &&mut Buffer| (buffer.bytes.capacity() / 2..=buffer.bytes.capacity()).contains(&bytes.len());
        let Some(buffer) = Arc::get_mut(buffer).filter(|buffer| bytes.len() > INLINE && fits(buffer)) else {
            return false;
        };
        buffer.bytes.clear();
        buffer.bytes.extend_from_slice(bytes);
        *buffer.ascii.get_mut() = 0;
        buffer.marks.get_mut().clear();
        true
    }

    /// A copy of a fixed size needs no call, so a short string is copied whole and then cut.
    #[inline(always)]
    pub fn push_to(&self, out: &mut Vec<u8>) {
        match self {
            Self::Inline { length: 1, bytes } => out.push(bytes[0]),
            Self::Inline { length, bytes } if out.capacity() - out.len() >= INLINE => {
                let end = out.len() + usize::from(*length);
                out.extend_from_slice(bytes);
                out.truncate(end);
            }
            _ => out.extend_from_slice(self),
        }
    }

    /// The bytes, if it takes no search to tell that they are all ASCII.
    #[inline(always)]
    pub fn known_ascii(&self) -> Option<&[u8]> {
        match self {
            Self::Inline { .. } => self.is_all_ascii().then_some(self),
            Self::Shared(buffer) => (buffer.ascii.load(Relaxed) == buffer.bytes.len()).then_some(&buffer.bytes),
        }
    }

    #[inline]
    pub fn is_all_ascii(&self) -> bool {
        match self {
            Self::Inline { bytes, .. } => packed(bytes) & u128::from_ne_bytes([0x80; 16]) == 0,
            Self::Shared(buffer) => buffer.ascii_length() == buffer.bytes.len(),
        }
    }

    /// The length of the start that is known to be ASCII, and the buffer if the rest is worth indexing.
    #[inline]
    fn layout(&self) -> (usize, Option<&Buffer>) {
        match self {
            Self::Inline { .. } => (0, None),
            Self::Shared(buffer) => {
                let ascii = buffer.ascii_length();
                (ascii, (buffer.bytes.len() - ascii > 4 * STRIDE).then_some(buffer))
            }
        }
    }

    /// The work that the next question about characters may take.
    #[inline]
    pub fn indexing_cost(&self) -> usize {
        match self {
            Self::Shared(buffer) if buffer.bytes.len() - buffer.ascii.load(Relaxed) > 1_024 => {
                let marked = buffer.marks.lock().last().map_or(0, |mark| *mark as usize);
                buffer.bytes.len() - marked.max(buffer.ascii.load(Relaxed))
            }
            _ => 0,
        }
    }

    #[inline]
    pub fn char_count(&self) -> usize {
        self.chars_before(self.len())
    }

    /// How many characters lie before the byte at `offset`.
    #[inline]
    pub fn chars_before(&self, offset: usize) -> usize {
        match self.layout() {
            (ascii, _) if offset <= ascii => offset,
            (ascii, None) => ascii + chars::count(&self[ascii..offset]),
            (ascii, Some(buffer)) => {
                let marks = buffer.marks(ascii);
                let mark = marks.partition_point(|mark| *mark as usize <= offset) - 1;
                ascii + mark * STRIDE + chars::count(&self[marks[mark] as usize..offset])
            }
        }
    }

    /// Where character number `index` (from 0) starts, or the length if there are fewer.
    #[inline]
    pub fn offset(&self, index: usize) -> usize {
        match self.layout() {
            (ascii, _) if index <= ascii => index,
            (ascii, None) => ascii + chars::offset(&self[ascii..], index - ascii),
            (ascii, Some(buffer)) => {
                let marks = buffer.marks(ascii);
                let mark = ((index - ascii) / STRIDE).min(marks.len() - 1);
                let from = marks[mark] as usize;
                from + chars::offset(&self[from..], index - ascii - mark * STRIDE)
            }
        }
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline { length, bytes } => &bytes[..usize::from(*length).min(INLINE)],
            Self::Shared(buffer) => &buffer.bytes,
        }
    }
}

impl From<&[u8]> for Text {
    #[inline]
    fn from(text: &[u8]) -> Self {
        Self::short(text).unwrap_or_else(|| {
            // The allocator rounds up anyway, and the room makes reuse likelier.
            let mut bytes = Vec::with_capacity(text.len().next_multiple_of(16));
            bytes.extend_from_slice(text);
            bytes.into()
        })
    }
}

impl From<Vec<u8>> for Text {
    fn from(bytes: Vec<u8>) -> Self {
        if bytes.len() <= INLINE {
            return bytes.as_slice().into();
        }
        Self::Shared(Arc::new(Buffer { bytes, ascii: AtomicUsize::new(0), marks: Mutex::default() }))
    }
}

/// A string has one form for its length, and unused inline bytes are zero.
impl PartialEq for Text {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Inline { length, bytes }, Self::Inline { length: other_length, bytes: other_bytes }) => {
                length == other_length && bytes == other_bytes
            }
            (Self::Shared(left), Self::Shared(right)) => left.bytes == right.bytes,
            _ => false,
        }
    }
}

impl Eq for Text {}

impl std::hash::Hash for Text {
    #[inline(always)]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        match self {
            Self::Inline { bytes, .. } => state.write_u128(packed(bytes)),
            Self::Shared(buffer) => state.write(&buffer.bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_of_any_length_keeps_its_bytes() {
        let bytes: Vec<u8> = (120..140).collect();
        for text in (0..bytes.len()).map(|length| &bytes[..length]) {
            assert_eq!((&*Text::from(text), Text::from(text).is_all_ascii()), (text, text.is_ascii()));
        }
    }

    #[test]
    fn the_index_agrees_with_counting_while_the_string_grows() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = Text::from(vec![b'a'; 40]);
        for _ in 0..2_000 {
            text.appendable().unwrap().push(*random.choice(b"a\xC3\xA9\xE2\x82\xAC\xF0\x9F").unwrap());
            let index = random.usize(..text.len() + 2);
            assert_eq!(text.char_count(), chars::count(&text));
            assert_eq!(text.offset(index), chars::offset(&text, index));
            assert_eq!(text.chars_before(text.offset(index)), index.min(text.char_count()));
        }
    }
}
