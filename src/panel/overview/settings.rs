//! A public script's settings file. It is read as `read_settings` in `public/public-common.inc` reads it.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::failure;
use super::text_file::TextFile;
use crate::fault::{Fault, FaultKind};
use crate::home::Home;

const LARGEST: usize = 64 * 1024;

struct Patterns {
    line: Regex,
    quoted: [Regex; 2],
    closed_early: Regex,
    unclosed: Regex,
    bare: Regex,
}

static PATTERNS: LazyLock<Patterns> = LazyLock::new(|| {
    let pattern = |text| Regex::new(text).expect("the pattern is fixed");
    Patterns {
        line: pattern(r"^(\s*([A-Za-z][A-Za-z\s_-]*)[=:]\s*)(.*)$"),
        quoted: [r#"^ ?["“”„](.*?)["“”]( ?#.*| ;.*| )?$"#, r"^ ?['‘’‚](.*?)['‘’]( #.*| )?$"].map(pattern),
        closed_early: pattern(r#"^[^"“”„]*[^"“”„\\ ]["“”][ ,;]|^[^'‘’]*[^'‘’ s]['’][ ,;].*['‘]"#),
        unclosed: pattern(r#"^ ?["“„][^"“”]*$"#),
        bare: pattern(r#"^((?:"[^"]*"|“[^”]*”|.)*?)( # .*)?$"#),
    }
});

const INVISIBLE: [char; 3] = ['\u{200b}', '\u{2060}', '\u{feff}'];

/// `text` as a script would have it from a file.
pub fn tidy(text: &str) -> String {
    let text = text.replace(INVISIBLE, "");
    let words = text.split(|letter: char| letter.is_whitespace() || letter.is_control());
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

fn bare_key(key: &str) -> String {
    key.chars().filter(char::is_ascii_alphabetic).collect::<String>().to_ascii_lowercase()
}

struct Line {
    text: String,
    key: String,
    /// All that comes before the value.
    start: String,
    value: String,
    comment: String,
}

impl Line {
    fn parse(text: &str) -> Option<Self> {
        let text = text.replace(INVISIBLE, "");
        let [start, key, rest] = PATTERNS.line.captures(&text)?.extract().1;
        let written = format!("{}{}", if start.ends_with(['=', ':']) { "" } else { " " }, tidy(rest));
        let quoted = PATTERNS.quoted.iter().find_map(|pattern| pattern.captures(&written));
        let (value, parts) = match quoted.filter(|parts| !PATTERNS.closed_early.is_match(&parts[1])) {
            Some(parts) => (parts[1].replace("\\\"", "\""), parts),
            None => PATTERNS.bare.captures(&written).map(|parts| (parts[1].trim().to_owned(), parts))?,
        };
        let comment = parts.get(2).map_or("", |comment| comment.as_str()).to_owned();
        Some(Self { key: bare_key(key), start: start.to_owned(), value, comment, text: text.clone() })
    }

    /// The plainest line that is read back as `value`.
    fn spell(start: &str, value: &str, comment: &str) -> Option<String> {
        let spellings = [value.to_owned(), format!("\"{}\"", value.replace('"', "\\\"")), format!("'{value}'")];
        let sound = spellings.iter().filter(|spelling| !PATTERNS.unclosed.is_match(spelling));
        let mut lines =
            [comment, ""].into_iter().flat_map(|end| sound.clone().map(move |it| format!("{start}{it}{end}")));
        lines.find(|line| Self::parse(line).is_some_and(|line| line.value == value))
    }
}

pub struct Settings(TextFile);

impl Settings {
    /// A missing file has none. This blocks.
    pub fn read(home: &Home, name: &str) -> Result<Self, Fault> {
        TextFile::read(home, name, LARGEST).map(Self).map_err(|error| failure(&format!("read {name}"), error))
    }

    pub fn save(&self, home: &Home, name: &str) -> Result<(), Fault> {
        if self.0.end().end > LARGEST / 2 {
            return Err(Fault::new(
                FaultKind::RequestTooLarge,
                format!("that would make {name} too large for this page"),
            ));
        }
        self.0.save(home, name).map_err(|error| failure(&format!("write {name}"), error))
    }

    fn lines_of(&self, key: &str) -> Vec<(Range<usize>, Line)> {
        let key = bare_key(key);
        let lines = self.0.lines().filter_map(|(place, text)| Some((place, Line::parse(&text)?)));
        lines.filter(|(_, line)| line.key == key).collect()
    }

    pub fn values(&self, key: &str) -> Vec<String> {
        self.lines_of(key).into_iter().map(|(_, line)| line.value).collect()
    }

    /// The last line counts, and an empty one stands for the default.
    pub fn value(&self, key: &str) -> Option<String> {
        self.values(key).pop().filter(|value| !value.is_empty())
    }

    /// Gives the key a line for each of the [tidy] values. A line that stays keeps its place among the comments. The error
    /// is a value that no line can hold.
    pub fn set<'v>(&mut self, key: &str, values: &'v [String], is_repeated: bool) -> Result<(), &'v str> {
        let (old, start) = (self.lines_of(key), format!("{key} = "));
        // Of a single value, only the last line counts.
        let mut rest = if is_repeated || values.is_empty() { &old[..] } else { &old[old.len().saturating_sub(1)..] };
        let mut gap = rest.first().map_or(self.0.end(), |(place, _)| place.start..place.start);
        let (mut edits, mut new) = (Vec::new(), Vec::<&'v str>::new());
        // At each line that stays, and at the end, the new values take the place of the lines that were passed over.
        for value in values.iter().map(Some).chain([None]) {
            let kept = value.and_then(|value| rest.iter().position(|(_, line)| line.value == *value));
            if let (Some(value), None) = (value, kept) {
                new.push(value);
                continue;
            }
            let dropped = &rest[..kept.unwrap_or(rest.len())];
            let spell = |value: &&'v str| match (old.iter().find(|(_, line)| line.value == *value), dropped) {
                (Some((_, moved)), _) => Ok(moved.text.clone()),
                (None, [(_, only)]) if new.len() == 1 => Line::spell(&only.start, value, &only.comment).ok_or(*value),
                (None, _) => Line::spell(&start, value, "").ok_or(*value),
            };
            let lines = new.iter().map(spell).collect::<Result<Vec<_>, _>>()?;
            edits.push((dropped.first().map_or(gap.clone(), |(place, _)| place.clone()), lines));
            edits.extend(dropped.iter().skip(1).map(|(place, _)| (place.clone(), Vec::new())));
            new.clear();
            if let Some(at) = kept {
                gap = rest[at].0.end..rest[at].0.end;
                rest = &rest[at + 1..];
            }
        }
        edits.into_iter().rev().for_each(|(place, lines)| self.0.splice(place, &lines));
        Ok(())
    }
}
