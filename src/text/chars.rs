//! Characters in a byte string: a valid UTF-8 sequence is one, and so is any other byte.

/// The first character as a `char`, unless it is a stray byte, and its length in bytes.
#[inline]
pub fn decode(bytes: &[u8]) -> (Option<char>, usize) {
    match bytes.first() {
        None => (None, 0),
        Some(&byte) if byte.is_ascii() => (Some(char::from(byte)), 1),
        Some(_) => match bstr::decode_utf8(bytes) {
            (Some(character), length) => (Some(character), length),
            (None, _) => (None, 1),
        },
    }
}

/// The bytes of each character.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (first, rest) = bytes.split_at(decode(bytes).1);
        bytes = rest;
        (!first.is_empty()).then_some(first)
    })
}

pub fn count(bytes: &[u8]) -> usize {
    if bytes.is_ascii() {
        return bytes.len();
    }
    bytes.utf8_chunks().map(|chunk| chunk.valid().chars().count() + chunk.invalid().len()).sum()
}

/// Where character number `index` (from 0) starts, or the length if there are fewer.
pub fn offset(bytes: &[u8], index: usize) -> usize {
    let shortest = index.min(bytes.len());
    if bytes[..shortest].is_ascii() {
        return shortest;
    }
    split(bytes).take(index).map(<[u8]>::len).sum()
}

/// The length of `bytes` without a UTF-8 sequence that is cut off at the end.
pub fn whole_prefix(bytes: &[u8]) -> usize {
    let cut_off = |start: &usize| {
        std::str::from_utf8(&bytes[*start..])
            .is_err_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    };
    (bytes.len().saturating_sub(3)..bytes.len()).find(cut_off).unwrap_or(bytes.len())
}

/// A set of characters, such as the delimiters given to a function.
pub struct CharSet<'a> {
    ascii: [bool; 128],
    others: Vec<&'a [u8]>,
}

impl<'a> CharSet<'a> {
    pub fn new(members: &'a [u8]) -> Self {
        let mut set = Self { ascii: [false; 128], others: Vec::new() };
        let mut others = std::collections::BTreeSet::new();
        for member in split(members) {
            match set.ascii.get_mut(usize::from(member[0])) {
                Some(known) => *known = true,
                None => {
                    others.insert(member);
                }
            }
        }
        set.others = others.into_iter().collect();
        set
    }

    #[inline]
    pub fn contains(&self, character: &[u8]) -> bool {
        match self.ascii.get(usize::from(character[0])) {
            Some(known) => *known,
            None => self.others.binary_search(&character).is_ok(),
        }
    }

    /// The length in bytes of the leading run of characters that are members (or, with `false`, are not).
    #[inline]
    pub fn span(&self, bytes: &[u8], members: bool) -> usize {
        if self.others.is_empty() {
            let differs = |byte: &u8| self.ascii.get(usize::from(*byte)).is_some_and(|known| *known) != members;
            return bytes.iter().position(differs).unwrap_or(bytes.len());
        }
        split(bytes).take_while(|character| self.contains(character) == members).map(<[u8]>::len).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIXED: &[u8] = b"a\xC3\xA9\xE2\x82z\xE2\x82\xAC";

    #[test]
    fn stray_bytes_count_one_each() {
        assert_eq!((count(MIXED), split(MIXED).count()), (6, 6));
        assert_eq!([0, 1, 2, 3, 4, 5, 6, 7].map(|index| offset(MIXED, index)), [0, 1, 3, 4, 5, 6, 9, 9]);
    }

    #[test]
    fn a_cut_off_sequence_is_held_back() {
        assert_eq!([whole_prefix(b"a\xE2\x82"), whole_prefix(b"a\xE2\x82\xAC"), whole_prefix(b"a\xA9")], [1, 4, 2]);
    }
}
