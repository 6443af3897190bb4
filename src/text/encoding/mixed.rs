//! Tells UTF-8 with stray bytes in it from legacy text of which some bytes are UTF-8 by accident.

use crate::text::chars;

/// In Windows-1252: `…†‡‘’“”•–—™‹›`, the no-break space, `©«®°²³´·¹»¼½¾`, and `ŠŒŽšœž`.
const FOLLOWS_A_LETTER: &[u8] =
    b"\x85\x86\x87\x91\x92\x93\x94\x95\x96\x97\x99\x8B\x9B\xA0\xA9\xAB\xAE\xB0\xB2\xB3\xB4\xB7\xB9\xBB\xBC\xBD\xBE\
      \x8A\x8C\x8E\x9A\x9C\x9E";
/// In Windows-1252: `ÈÉÍÓ×ØÚàáèéí`, which may be or begin a word.
const STANDS_FIRST: &[u8] = b"\xC8\xC9\xCD\xD3\xD7\xD8\xDA\xE0\xE1\xE8\xE9\xED";

/// Whether some UTF-8 sequence in `line` makes no sense as Windows-1252.
pub(super) fn is_utf8_beside_windows_1252(line: &[u8]) -> bool {
    let (mut at, mut previous_end) = (0, None);
    chars::split(line).any(|character| {
        let start = at;
        at += character.len();
        let before = start.checked_sub(1).map_or(b' ', |before| line[before]);
        character.len() > 1
            && (previous_end.replace(at) == Some(start)
                || !could_be_windows_1252(before, character, line.get(at).copied().unwrap_or(b' ')))
    })
}

/// An accident is an accented letter and then punctuation, as in `Fuß“`, `CAFÉ”` or `é…»`.
fn could_be_windows_1252(before: u8, sequence: &[u8], after: u8) -> bool {
    let (letter, rest) = (sequence[0], &sequence[1..]);
    match letter {
        // These start the commonest signs, punctuation and emoji.
        0xC2 | 0xE2 | 0xEF | 0xF0 => false,
        // And these the Latin letters, so only the likes of `PÅ”` pass.
        0xC3..=0xC5 => before.is_ascii_uppercase() && matches!(rest, [0x94 | 0xBB]) && !after.is_ascii_alphabetic(),
        // Vietnamese, inside a word.
        0xE1 if matches!(rest, [0xBA | 0xBB, _]) && after.is_ascii_alphabetic() => false,
        // A capital does not follow a small letter.
        0xC6..=0xDE if before.is_ascii_lowercase() => false,
        _ => {
            (before.is_ascii_alphabetic() || before >= 0xC0 || STANDS_FIRST.contains(&letter))
                && rest.iter().all(|byte| FOLLOWS_A_LETTER.contains(byte))
        }
    }
}

/// Whether all the stray bytes in `line` are the same one.
pub(super) fn has_one_kind_of_stray(line: &[u8]) -> bool {
    let mut strays = line.utf8_chunks().flat_map(|chunk| chunk.invalid());
    strays.next().is_some_and(|first| strays.all(|stray| stray == first))
}

/// Whether `line` has more UTF-8 than accident gives in any alphabet: several sequences, two in a row, or an accented
/// letter inside a word.
pub(super) fn has_plain_utf8(line: &[u8]) -> bool {
    let (mut count, mut previous) = (0, &b" "[..]);
    chars::split(line).any(|character| {
        let before = std::mem::replace(&mut previous, character);
        count += usize::from(character.len() > 1);
        let is_in_word = before[0].is_ascii_lowercase() && matches!(character, [0xC3..=0xC5, _]);
        character.len() > 1 && (count == 3 || before.len() > 1 || is_in_word)
    })
}

/// Whether this valid UTF-8 could as well be Chinese, Japanese or Korean of two bytes a character: `Ů` is `女` in GBK.
pub(super) fn could_be_double_byte(text: &str) -> bool {
    let bytes = text.as_bytes();
    let is_small_letter = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_lowercase);
    let could_be = |(at, character): (usize, char)| {
        let before = at.wrapping_sub(1);
        let is_in_word = ('À'..='ž').contains(&character) && (is_small_letter(before) || is_small_letter(at + 2));
        let is_degree = character == '°' && bytes.get(before).is_some_and(u8::is_ascii_digit);
        character.len_utf8() == 2 && bytes[at + 1] > 0xA0 && !is_in_word && !is_degree
    };
    !text.is_ascii() && text.char_indices().filter(|(_, character)| !character.is_ascii()).all(could_be)
}

#[cfg(test)]
mod tests {
    use crate::text::encoding::Legacy;

    #[test]
    fn windows_1252_that_is_partly_utf8_by_accident_stays_windows_1252() {
        for text in [
            "„Fuß“",
            "“CAFÉ”",
            "„süß“ und „groß“…",
            "«\u{a0}l’été\u{a0}»",
            "déjà\u{a0}« vu »",
            "É\u{a0}já",
            "“PÅ”",
            "“AMANHÃ”",
            "NESTLÉ® café",
            "3×½ café",
            "“così…”",
        ] {
            assert_eq!(Legacy::UNNAMED.decode_line(&Legacy::UNNAMED.encode(text).unwrap()), text);
        }
    }

    #[test]
    fn utf8_beside_a_stray_byte_stays_utf8() {
        for text in
            ["René", "É", "CAFÉ", "ADIÓS", "5 €", "Łódź", "Да", "в", "茶", "București", "e\u{301}", "🙂", "Nguyễn"]
        {
            let line = [b"\xA9 ", text.as_bytes(), b"\xFE1"].concat();
            assert_eq!(Legacy::UNNAMED.decode_line(&line), format!("© {text}þ1"));
        }
    }
}
