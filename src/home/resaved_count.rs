//! Lines of a counter file that a spreadsheet or a person has written again: `home;12`, `"home","1,200"`.

use std::ops::Range;

use crate::text;
use crate::text::encoding::{Layout, Legacy};

pub struct Line {
    pub place: Range<usize>,
    /// `None` if what follows the key only starts like a number.
    pub value: Option<f64>,
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ';' | ',' | '"')
}

/// What may stand between a key and its number.
fn is_in_gap(character: char) -> bool {
    is_separator(character) || matches!(character, '=' | ':')
}

/// A line that a person may have meant for `key`, although it is another key's or nobody's: `home: 12`, or just `12`.
pub fn near_miss<'a>(contents: &'a [u8], key: &str, charset: Legacy) -> Option<&'a [u8]> {
    text::lines(contents).map(|(_, line)| &line[Layout::Bytes.opening_marks(line)..]).find(|line| {
        let line = charset.decode_line(line);
        let after_key = line.trim().strip_prefix(key).filter(|rest| rest.trim_start().starts_with([':', '=']));
        after_key.map_or(&*line, |rest| rest.trim_start_matches(is_in_gap)).trim_end().parse::<u64>().is_ok()
    })
}

/// The first line for `key` among those that `count` cannot have written, which are no other key's.
pub fn find(contents: &[u8], key: &str, charset: Legacy) -> Option<Line> {
    let words: Vec<&str> = key.split(is_separator).filter(|word| !word.is_empty()).collect();
    text::lines(contents).find_map(|(start, line)| {
        let place = start + Layout::Bytes.opening_marks(line)..start + line.len();
        let line = &*charset.decode_line(&contents[place.clone()]);
        let after_key = words.iter().try_fold(line, |rest, word| {
            rest.trim_start_matches(is_separator).strip_prefix(word).filter(|rest| rest.starts_with(is_in_gap))
        })?;
        if words.is_empty() || line.trim_end().rsplit_once(' ').is_some_and(|(_, last)| last.parse::<f64>().is_ok()) {
            return None;
        }
        let cell = after_key.trim_start_matches(is_in_gap);
        let value = number(cell.trim_end_matches(is_separator), &after_key[..after_key.len() - cell.len()]);
        let is_last_cell = !cell.trim_end_matches(is_separator).contains([';', ',', '"', '\t']);
        let is_meant = is_last_cell && cell.starts_with(|first: char| first.is_ascii_digit());
        (value.is_some() || is_meant).then_some(Line { place, value })
    })
}

/// Counts are mostly whole, so a mark before three digits is for the thousands. `gap` is what stands before the cell.
fn number(cell: &str, gap: &str) -> Option<f64> {
    if cell.contains(',') && gap.contains(',') && !gap.ends_with('"') {
        return None;
    }
    let mut groups = cell.trim_start_matches('-').split([',', '.', '\'', '’', '\u{a0}', '\u{202f}']);
    let is_grouped = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
        && !(cell.contains(',') && cell.contains('.'));
    let plain = if is_grouped {
        cell.replace([',', '.', '\'', '’', '\u{a0}', '\u{202f}'], "")
    } else if gap.contains([';', '\t', '"']) {
        cell.replace(',', ".")
    } else {
        cell.to_owned()
    };
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}
