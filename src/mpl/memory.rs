//! The machine's memory: little-endian bytes, and words of 2, 4 or 8 of them.

use crate::fault::Fault;

pub fn size(word_size: usize) -> usize {
    if word_size == 2 { 0x1_0000 } else { 0x1_8000 }
}

pub struct Memory {
    pub bytes: Vec<u8>,
    pub word_size: usize,
    /// The bits of an `i64` that a word does not have.
    spare_bits: u32,
}

impl Memory {
    pub fn new(word_size: usize) -> Self {
        Self { bytes: vec![0; size(word_size)], word_size, spare_bits: 64 - 8 * word_size as u32 }
    }

    /// `value` as a register holds it: cut to a word, with the sign extended.
    #[inline]
    pub fn wrap(&self, value: i64) -> i64 {
        value << self.spare_bits >> self.spare_bits
    }

    /// A word without its sign.
    #[inline]
    pub fn address(&self, word: i64) -> usize {
        ((word as u64) << self.spare_bits >> self.spare_bits) as usize
    }

    /// The address of word number `index` of a block.
    pub fn field(&self, block: i64, index: usize) -> i64 {
        self.wrap(block.wrapping_add((index * self.word_size) as i64))
    }

    #[inline]
    pub fn span(&mut self, at: i64, length: usize) -> Result<&mut [u8], Fault> {
        let (start, size) = (self.address(at), self.bytes.len());
        self.bytes.get_mut(start..).and_then(|rest| rest.get_mut(..length)).ok_or_else(|| outside(start, size))
    }

    #[inline]
    pub fn byte(&mut self, at: i64) -> Result<&mut u8, Fault> {
        Ok(&mut self.span(at, 1)?[0])
    }

    #[inline]
    pub fn read(&mut self, at: i64) -> Result<i64, Fault> {
        if let Some(whole) = self.bytes.get(self.address(at)..).and_then(<[u8]>::first_chunk) {
            return Ok(self.wrap(i64::from_le_bytes(*whole)));
        }
        let mut word = [0; 8];
        word[..self.word_size].copy_from_slice(self.span(at, self.word_size)?);
        Ok(self.wrap(i64::from_le_bytes(word)))
    }

    #[inline]
    pub fn write(&mut self, at: i64, value: i64) -> Result<(), Fault> {
        let word = &value.to_le_bytes()[..self.word_size];
        self.span(at, word.len())?.copy_from_slice(word);
        Ok(())
    }

    /// The bytes from `at` up to a NUL.
    pub fn text(&self, at: i64) -> Result<&[u8], Fault> {
        let start = self.address(at);
        let rest = self.bytes.get(start..).ok_or_else(|| outside(start, self.bytes.len()))?;
        let length = memchr::memchr(0, rest);
        length.map(|length| &rest[..length]).ok_or_else(|| Fault::script(format!("the text at #{start:X} has no NUL")))
    }

    /// The bytes that the text at `at` and the zeros after it take, which is at least 1.
    pub fn room_for_text(&self, at: i64) -> Result<usize, Fault> {
        let length = self.text(at)?.len();
        Ok(length + self.bytes[self.address(at) + length..].iter().take_while(|byte| **byte == 0).count())
    }
}

#[cold]
pub fn outside(address: usize, size: usize) -> Fault {
    Fault::script(format!("the address #{address:X} is outside memory, which ends at #{:X}", size - 1))
}
