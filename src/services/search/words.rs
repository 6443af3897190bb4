//! What counts as one word, in a page and in a search alike.

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup, LineBreak, Script};
use icu_properties::{CodePointMapData, CodePointSetData};
use tantivy::tokenizer::{Token, TokenStream, Tokenizer};

/// An index's schema holds this name, so it is the version of these rules. Version 1 is tantivy's `default`.
pub const TOKENIZER: &str = "ms2-words-2";
/// Only this many bytes of a word count.
const LONGEST_WORD: usize = 255;
pub const WILDCARDS: [char; 2] = ['*', '?'];

fn is_mark(character: char) -> bool {
    GeneralCategoryGroup::Mark.contains(CodePointMapData::<GeneralCategory>::new().get(character))
}

/// Such as a soft hyphen. The zero-width space is left to separate words.
fn is_invisible(character: char) -> bool {
    character != '\u{200b}' && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character)
}

fn is_in_word(character: char) -> bool {
    match character {
        _ if character.is_ascii() => character.is_ascii_alphanumeric(),
        // This apostrophe counts as a letter.
        '\u{2bc}' => false,
        _ => character.is_alphanumeric() || is_mark(character) || is_invisible(character),
    }
}

/// A mark that writers may leave out. The vowel signs of India and the voicing of kana are not among them.
fn is_accent(character: char) -> bool {
    const ARABIC_FILLER: char = '\u{640}';
    let in_blocks = matches!(character, '\u{300}'..='\u{6ff}' | '\u{1ab0}'..='\u{1aff}' | '\u{1dc0}'..='\u{1dff}');
    in_blocks && is_mark(character) || character == ARABIC_FILLER
}

/// Whether its script puts no blanks around words. Korean joins particles to them.
pub fn is_unspaced(character: char) -> bool {
    const LONG_VOWEL: char = 'ー';
    let script = CodePointMapData::<Script>::new().get(character);
    matches!(script, Script::Han | Script::Hiragana | Script::Katakana | Script::Hangul | Script::Bopomofo)
        || character == LONG_VOWEL
        || CodePointMapData::<LineBreak>::new().get(character) == LineBreak::ComplexContext
}

/// Without case, accents or differences of width.
fn fold(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    let apart = DecomposingNormalizerBorrowed::new_nfkd().normalize(word);
    // Going through capitals makes one of ß and ss, of ς and σ, and of ı and i.
    let letters = apart.chars().filter(|each| !is_accent(*each) && !is_invisible(*each));
    let letters = letters.flat_map(char::to_lowercase).flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    let mut plain = String::with_capacity(apart.len());
    for letter in letters {
        match letter {
            'æ' => plain.push_str("ae"),
            'œ' => plain.push_str("oe"),
            'þ' => plain.push_str("th"),
            'ø' => plain.push('o'),
            'ł' => plain.push('l'),
            'đ' | 'ð' => plain.push('d'),
            'ħ' => plain.push('h'),
            'ŧ' => plain.push('t'),
            _ if is_in_word(letter) || WILDCARDS.contains(&letter) => plain.push(letter),
            _ => {}
        }
    }
    ComposingNormalizerBorrowed::new_nfc().normalize(&plain).into_owned()
}

/// Each character of an unspaced script is a word, so that any stretch of them is found as a phrase.
fn words(text: &str, wildcards: &'static [char]) -> impl Iterator<Item = String> {
    text.split(move |next: char| !is_in_word(next) && !wildcards.contains(&next)).flat_map(|run| {
        let (run, mut start) = (fold(run), 0);
        std::iter::from_fn(move || {
            let stands_alone = |each: char| !each.is_ascii() && is_unspaced(each);
            let rest = &run[start..];
            let first = rest.chars().next()?;
            let length = if stands_alone(first) { Some(first.len_utf8()) } else { rest.find(stands_alone) };
            let word = &rest[..length.unwrap_or(rest.len())];
            start += word.len();
            Some(word[..word.floor_char_boundary(LONGEST_WORD)].to_owned())
        })
    })
}

/// The words to look for, side by side, for what a visitor typed between two blanks.
pub fn in_search(typed: &str) -> Vec<String> {
    let mut found: Vec<String> = words(typed, &WILDCARDS).collect();
    // Beside other words, wildcards alone are punctuation, or follow a word that is found anywhere as it is.
    if typed != "*" {
        found.retain(|word| !word.trim_matches(WILDCARDS).is_empty() || typed.len() > 1 && word == typed);
    }
    found
}

/// The same for an index of version 1, which has runs of letters and digits in lower case.
pub fn in_first_version_search(typed: &str) -> Vec<String> {
    let runs = typed.split(|next: char| !next.is_alphanumeric() && !WILDCARDS.contains(&next));
    runs.filter(|run| !run.is_empty() && typed != "?").map(str::to_lowercase).collect()
}

#[derive(Clone)]
pub struct Words;

pub struct Stream<'a> {
    words: Box<dyn Iterator<Item = String> + 'a>,
    token: Token,
}

impl Tokenizer for Words {
    type TokenStream<'a> = Stream<'a>;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> Stream<'a> {
        Stream { words: Box::new(words(text, &[])), token: Token::default() }
    }
}

impl TokenStream for Stream<'_> {
    fn advance(&mut self) -> bool {
        self.token.position = self.token.position.wrapping_add(1);
        self.words.next().map(|word| self.token.text = word).is_some()
    }

    fn token(&self) -> &Token {
        &self.token
    }

    fn token_mut(&mut self) -> &mut Token {
        &mut self.token
    }
}
