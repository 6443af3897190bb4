//! The lines and sections of an `.htaccess` file, whatever they mean.

use crate::diagnostic::{Diagnostic, Place};

const MOST_LINES: usize = 50_000;
const DEEPEST: usize = 16;

pub struct Line {
    number: usize,
    text: String,
    /// In lower case. A section's starts with `<`.
    pub name: String,
    pub words: Vec<String>,
    /// What a section holds.
    pub inner: Vec<Line>,
}

impl Line {
    fn new(number: usize, text: String) -> Self {
        let bare = match text.rfind('>') {
            Some(end) if text.starts_with('<') => format!("<{}", text[1..end].trim_start()),
            _ => text.clone(),
        };
        let mut words = words(&bare);
        let name = if words.is_empty() { String::new() } else { words.remove(0).to_lowercase() };
        Self { number, text, name, words, inner: Vec::new() }
    }

    /// The name as the author spelt it.
    pub fn title(&self) -> String {
        let name = self.text.split(|next: char| next.is_whitespace() || next == '>').next().unwrap_or_default();
        let end = if name.starts_with('<') { ">" } else { "" };
        format!("`{}{end}`", crate::text::escape::excerpt(name.as_bytes()))
    }

    pub fn place(&self, file: &str) -> Place {
        Place::new(file, self.number, &self.text, 0..self.text.len())
    }

    /// The words before any `# remark`.
    pub fn arguments(&self) -> Vec<&str> {
        self.words.iter().map(String::as_str).take_while(|word| !word.starts_with('#')).collect()
    }
}

pub fn parse(text: &str, file: &str) -> Result<Vec<Line>, Box<Diagnostic>> {
    let flaw = |line: &Line, message: String| Box::new(Diagnostic::error(message).at(line.place(file)));
    let (mut lines, mut open): (Vec<Line>, Vec<Line>) = Default::default();
    for (count, line) in joined_lines(text).enumerate() {
        if count == MOST_LINES {
            return Err(flaw(&line, format!("the file has more than {MOST_LINES} directives")));
        }
        let complete = if let Some(name) = line.name.strip_prefix("</") {
            let section = open.pop().filter(|section| section.name[1..] == *name);
            section.ok_or_else(|| flaw(&line, format!("{} closes no such section", line.title())))?
        } else if !line.name.starts_with('<') {
            line
        } else if open.len() < DEEPEST {
            open.push(line);
            continue;
        } else {
            return Err(flaw(&line, format!("sections are nested more than {DEEPEST} deep")));
        };
        open.last_mut().map_or(&mut lines, |section| &mut section.inner).push(complete);
    }
    open.pop().map_or(Ok(lines), |section| Err(flaw(&section, format!("{} is never closed", section.title()))))
}

/// The lines that are neither blank nor comments. One that ends in a backslash goes on in the next, even a comment.
pub fn joined_lines(text: &str) -> impl Iterator<Item = Line> {
    let is_blank = |next: char| next.is_whitespace() || "\u{feff}\u{1a}".contains(next);
    let mut lines = text.lines().zip(1..);
    std::iter::from_fn(move || {
        let mut comment_goes_on = false;
        let (first, number) = lines.find_map(|(whole, number)| {
            let line = whole.trim_matches(is_blank);
            let is_comment = comment_goes_on || line.starts_with('#');
            comment_goes_on = is_comment && whole.ends_with('\\');
            (!is_comment && !line.is_empty()).then_some((line, number))
        })?;
        let mut text = first.to_owned();
        while text.ends_with('\\') {
            text.pop();
            let Some((next, _)) = lines.next() else { break };
            text.extend([" ", next.trim_matches(is_blank)]);
        }
        Some(Line::new(number, text))
    })
}

/// Splits at blanks outside quotes. A backslash stays unless it is before a quote, since it may be a pattern's.
fn words(line: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), line.chars().peekable());
    while let Some(first) = rest.find(|next| !next.is_whitespace()) {
        let closing = match first {
            '"' => "\"",
            '\'' => "'",
            '“' | '”' | '„' => "”“\"",
            '‘' => "’'",
            _ => "",
        };
        let mut word = String::new();
        let mut current = if closing.is_empty() { Some(first) } else { rest.next() };
        let ends = |next: char| if closing.is_empty() { next.is_whitespace() } else { closing.contains(next) };
        while let Some(next) = current.filter(|next| !ends(*next)) {
            let escaped = rest.next_if(|after| next == '\\' && (ends(*after) || *after == '\\'));
            word.extend(escaped.is_none_or(|escaped| escaped == '\\').then_some(next).into_iter().chain(escaped));
            current = rest.next();
        }
        words.push(word);
    }
    words
}
