//! Comparing and searching where a stray byte, such as `chr( 254 )`, matches the character that it is read back as.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use encoding_rs::Encoding;

use super::chars;
use super::encoding::Legacy;

/// What follows the start that two strings share, from before the character in which they first differ.
fn from_difference<'a>(left: &'a [u8], right: &'a [u8]) -> [&'a [u8]; 2] {
    let same = left.iter().zip(right).take_while(|(left, right)| left == right).count().saturating_sub(3);
    [&left[same..], &right[same..]]
}

/// Whether the first difference is between a stray byte and a character. If not, they are not [`equal`].
pub fn differ_in_a_stray(left: &[u8], right: &[u8]) -> bool {
    let [left, right] = from_difference(left, right).map(chars::split);
    let is_stray = |character: &[u8]| matches!(character, [0x80..=0xFF]);
    left.zip(right).find(|(left, right)| left != right).is_some_and(|(left, right)| is_stray(left) != is_stray(right))
}

/// Whether two strings hold the same characters.
pub fn equal(left: &[u8], right: &[u8], charset: Legacy) -> bool {
    let character = |bytes: &[u8]| chars::decode(bytes).0.unwrap_or_else(|| charset.character(bytes[0]));
    let [left, right] = from_difference(left, right).map(|text| chars::split(text).map(character));
    left.eq(right)
}

pub fn are_in(text: &[u8]) -> bool {
    Encoding::utf8_valid_up_to(text) < text.len()
}

/// Such data is searched byte by byte.
pub fn is_binary(text: &[u8]) -> bool {
    memchr::memchr(0, text).is_some() && are_in(text)
}

/// A text, and what is looked for in it, spelt so that their bytes can be compared.
pub struct Search<'a> {
    original: &'a [u8],
    pub text: Cow<'a, [u8]>,
    pub wanted: Cow<'a, [u8]>,
}

impl<'a> Search<'a> {
    /// `pay` is first told of the memory that any respelling takes.
    #[inline]
    pub fn new<E>(
        text: &'a [u8],
        wanted: &'a [u8],
        charset: Legacy,
        mut pay: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<Self, E> {
        if wanted.is_ascii() || is_binary(text) {
            return Ok(Self { original: text, text: text.into(), wanted: wanted.into() });
        }
        let mut mended = |bytes: &'a [u8]| match are_in(bytes) {
            true => pay(3 * bytes.len()).map(|()| Cow::Owned(charset.mend(bytes).into_owned().into_bytes())),
            false => Ok(Cow::Borrowed(bytes)),
        };
        Ok(Self { original: text, text: mended(text)?, wanted: mended(wanted)? })
    }

    /// Where it stands in the text as that was given. An empty string stands nowhere.
    #[inline]
    pub fn places(&self) -> impl Iterator<Item = Range<usize>> {
        let (mut in_text, mut in_original) = (0, 0);
        let mut back = move |at: usize| {
            if self.text.len() == self.original.len() {
                return at;
            }
            in_original += chars::offset(&self.original[in_original..], chars::count(&self.text[in_text..at]));
            in_text = at;
            in_original
        };
        let starts = memchr::memmem::find_iter(&self.text, &*self.wanted).take_while(|_| !self.wanted.is_empty());
        starts.map(move |start| back(start)..back(start + self.wanted.len()))
    }

    /// What stands before, between and after the places.
    pub fn fields(&self) -> impl Iterator<Item = &[u8]> {
        let (text, mut start) = (self.original, 0);
        let places = self.places().chain(std::iter::once(text.len()..text.len()));
        places.map(move |place| &text[std::mem::replace(&mut start, place.end)..place.start])
    }
}

/// A set of characters with both spellings of each: as UTF-8, and as a stray byte.
pub fn both_spellings(members: &[u8], charset: Legacy) -> Vec<u8> {
    let (mut both, mut seen) = (Vec::new(), BTreeSet::new());
    for member in chars::split(members).filter(|member| seen.insert(*member)) {
        let (stray, character) = match chars::decode(member).0 {
            Some(character) => (charset.stray_byte(character), character),
            None => (Some(member[0]), charset.character(member[0])),
        };
        // Each stray byte has a whole character after it, so that no two of them join up into one.
        both.extend(stray);
        both.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
    both
}
