//! Small whole numbers as text, made in a register. Digits that are stored one by one are slow to read back.

use super::number;

const LIMIT: u64 = 100_000_000;

/// Up to eight digits, the first in the lowest byte.
#[derive(Clone, Copy)]
pub struct Digits {
    pub bytes: u64,
    pub length: usize,
}

impl Digits {
    #[inline(always)]
    pub fn of(number: f64) -> Option<Self> {
        Self::padded(number::natural(number)?, 1)
    }

    /// With zeros in front, up to a length of `least`, which is from 1 to 8.
    #[inline(always)]
    pub fn padded(whole: u64, least: usize) -> Option<Self> {
        if whole >= LIMIT {
            return None;
        }
        // Each line splits all groups of digits in two. It divides by multiplying, which is exact for groups this small.
        let fours = (whole / 10_000) | ((whole % 10_000) << 32);
        let hundreds = ((fours * 5_243) >> 19) & 0x7F_0000_007F;
        let twos = hundreds | ((fours - hundreds * 100) << 16);
        let tens = ((twos * 103) >> 10) & 0x000F_000F_000F_000F;
        let ones = tens | ((twos - tens * 10) << 8);
        let zeros = (ones.trailing_zeros() as usize / 8).min(8 - least);
        Some(Self { bytes: (ones | u64::from_ne_bytes([b'0'; 8])) >> (8 * zeros), length: 8 - zeros })
    }

    /// The first `count`, and the rest. There must be some rest.
    #[inline(always)]
    pub fn split_at(self, count: usize) -> (Self, Self) {
        (Self { length: count, ..self }, Self { bytes: self.bytes >> (8 * count), length: self.length - count })
    }

    /// A copy of a fixed size needs no call, so all eight bytes are added and then cut.
    #[inline(always)]
    pub fn push_to(self, out: &mut Vec<u8>) {
        let (bytes, end) = (self.bytes.to_le_bytes(), out.len() + self.length);
        if out.capacity() - out.len() >= bytes.len() {
            out.extend_from_slice(&bytes);
            out.truncate(end);
        } else {
            std::hint::cold_path();
            out.extend_from_slice(&bytes[..self.length]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_group_of_four_digits_comes_out_right_in_both_halves() {
        for whole in (0..10_000).flat_map(|group| [group, group * 10_000, group * 10_000 + 9_999 - group]) {
            let mut out = Vec::new();
            Digits::padded(whole, 3).unwrap().push_to(&mut out);
            assert_eq!(out, format!("{whole:03}").as_bytes());
        }
    }
}
