//! Bytes as the engines see them, which is always as UTF-8.

use std::borrow::Cow;
use std::ops::Range;

use super::Meter;
use crate::limits::{Claim, Halt};
use crate::text::chars;

/// A byte that is not UTF-8 stands in for itself as this code point plus its value, so that `.` can match it.
const STRAY_BASE: u32 = 0x10_FF00;

/// `bytes` as text, with a stand-in for each stray byte.
pub fn widen(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
        let stand_in =
            |character: &[u8]| chars::decode(character).0.or(char::from_u32(STRAY_BASE + u32::from(character[0])));
        chars::split(bytes).filter_map(stand_in).collect()
    })
}

pub struct Subject<'a> {
    original: &'a [u8],
    pub text: Cow<'a, [u8]>,
    pub is_ascii: bool,
    _copy: Option<Claim>,
}

impl<'a> Subject<'a> {
    #[inline]
    pub fn new(original: &'a [u8], meter: &mut Meter) -> Result<Self, Halt> {
        meter.fuel.spend(32 + original.len() / 8)?;
        let mut subject = Self { original, text: original.into(), is_ascii: original.is_ascii(), _copy: None };
        if !subject.is_ascii && meter.fuel.spend(original.len() / 2).map(|()| std::str::from_utf8(original).is_err())? {
            meter.fuel.spend(4 * original.len())?;
            subject._copy = meter.claim(4 * original.len())?;
            subject.text = widen(original).into_owned().into_bytes().into();
        }
        Ok(subject)
    }

    /// The most work that [`narrow`](Self::narrow) takes.
    pub fn narrowing_cost(&self) -> usize {
        if self.text.len() == self.original.len() { 0 } else { 4 * self.text.len() }
    }

    /// Turns offsets in the text back, counting on from a pair of offsets known to correspond.
    pub fn narrow(&self, range: Range<usize>, (wide, original): (usize, usize)) -> Range<usize> {
        if self.text.len() == self.original.len() {
            return range;
        }
        let back = |at: usize| original + chars::offset(&self.original[original..], chars::count(&self.text[wide..at]));
        back(range.start)..back(range.end)
    }
}
