//! Finds the `<!--#name key="value" -->` directives in a page.

use std::borrow::Cow;

pub const OPENING: &str = "<!--#";
const CLOSING: &str = "-->";
const LONGEST: usize = 64 * 1024;
const MOST_ATTRIBUTES: usize = 32;
/// The directives that mean something without an attribute.
const BARE: [&str; 4] = ["else", "endif", "printenv", "endblock"];
const OTHERS: [&str; 10] = ["block", "config", "echo", "elif", "exec", "flastmod", "fsize", "if", "include", "set"];

#[derive(Debug, PartialEq)]
pub struct Directive<'a> {
    /// In lower case, as are the keys.
    pub name: String,
    pub attributes: Vec<(String, Cow<'a, str>)>,
    /// Whether it holds something that is no attribute.
    pub is_malformed: bool,
    /// Whether it starts `<!--# name`, as in nginx's manual.
    pub has_blank: bool,
}

impl Directive<'_> {
    pub fn attribute(&self, wanted: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == wanted).map(|(_, value)| &**value)
    }
}

/// The text before the first directive, the directive, and the text after it.
///
/// A page that `is_strict` was written for includes, and any `<!--#word` in it is a directive. In another, a comment
/// such as `<!--#main-->` is only a comment.
pub fn split_first(page: &str, is_strict: bool) -> Option<(&str, Directive<'_>, &str)> {
    let mut from = 0;
    loop {
        let start = from + memchr::memmem::find(&page.as_bytes()[from..], OPENING.as_bytes())?;
        from = start + OPENING.len();
        let inside = page[from..].trim_start();
        if !inside.starts_with(|next: char| next.is_ascii_alphabetic()) {
            continue;
        }
        let (has_blank, end) = (inside.len() < page.len() - from, inside.find(CLOSING)?);
        from = page.len() - inside.len() + end;
        let name = inside[..end].split(char::is_whitespace).next().unwrap_or_default();
        let (rest, name) = (&inside[name.len()..], name[..name.floor_char_boundary(64)].to_ascii_lowercase());
        let remainder = inside[..end][inside.len() - rest.len()..].trim();
        let has_attribute = remainder.split_once('=').is_some_and(|(key, _)| is_key(key.trim_end()));
        let is_directive = match name.as_str() {
            name if BARE.contains(&name) => !has_blank || remainder.is_empty(),
            name if has_blank => has_attribute && OTHERS.contains(&name),
            "if" | "elif" => true,
            "comment" => is_strict || !remainder.is_empty(),
            name => is_strict || has_attribute || name.contains('=') || OTHERS.contains(&name) && !remainder.is_empty(),
        };
        if is_directive {
            let mut directive = Directive { name, attributes: Vec::new(), is_malformed: false, has_blank };
            let after = directive.read_attributes(rest);
            return Some((&page[..start], directive, after));
        }
    }
}

fn is_key(text: &str) -> bool {
    (1..=32).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

impl<'a> Directive<'a> {
    /// Gives the text after the directive.
    fn read_attributes(&mut self, mut rest: &'a str) -> &'a str {
        loop {
            rest = rest.trim_start();
            let Some((inside, after)) = rest.split_once(CLOSING) else { return "" };
            let attribute = inside.split_once('=').filter(|(key, _)| is_key(key.trim_end()));
            let has_room = self.attributes.len() < MOST_ATTRIBUTES && inside.len() <= LONGEST;
            let Some((key, value)) = attribute.filter(|_| has_room && self.name != "comment") else {
                // People close a directive as they would a tag, or with a dash too many.
                self.is_malformed = !inside.trim_matches(['-', '/', ' ']).is_empty();
                return after;
            };
            let value_length = value.trim_start().len();
            let value;
            (value, rest) = split_value(&rest[inside.len() - value_length..], value_length);
            self.attributes.push((key.trim_end().to_ascii_lowercase(), value));
        }
    }
}

/// The value that `text` starts with, and what follows it. The first `-->` stands at `closing`.
fn split_value(text: &str, closing: usize) -> (Cow<'_, str>, &str) {
    let (opening, quote) = match text.chars().next() {
        Some(quote @ ('"' | '\'' | '`')) => (1, quote),
        // As a word processor leaves them.
        Some(opening @ ('“' | '”')) => (opening.len_utf8(), '”'),
        _ => {
            let (value, after) = text.split_at(text[..closing].find(char::is_whitespace).unwrap_or(closing));
            return (value.into(), after);
        }
    };
    let quoted = &text[opening..text.floor_char_boundary(LONGEST).max(opening)];
    let end = quoted.match_indices(quote).map(|(at, _)| at).find(|at| !quoted[..*at].ends_with('\\'));
    // A `-->` may stand inside quotes, unless the closing quote was forgotten and this one is another's.
    let is_own = |end: &usize| {
        let after = quoted[end + quote.len_utf8()..].trim_start();
        let has_attribute = || after.split_once('=').is_some_and(|(key, _)| is_key(key)) && after.contains(CLOSING);
        opening + end < closing || (after.starts_with(CLOSING) || has_attribute()) && !quoted[..*end].contains(OPENING)
    };
    let Some(end) = end.filter(is_own) else {
        return (text[opening..closing].trim_end().trim_end_matches(quote).into(), &text[closing..]);
    };
    let (value, escaped) = (&quoted[..end], format!("\\{quote}"));
    let value = if value.contains(&escaped) { value.replace(&escaped, &escaped[1..]).into() } else { value.into() };
    (value, &text[opening + end + quote.len_utf8()..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directives_are_read_as_people_type_them() {
        let (before, directive, after) = split_first("<!--###--><!--#EXEC\n CGI = '/a?b=c' x=1-->z", false).unwrap();
        assert_eq!((before, directive.name.as_str(), after), ("<!--###-->", "exec", "z"));
        assert_eq!(directive.attributes, [("cgi".into(), "/a?b=c".into()), ("x".into(), "1".into())]);
        assert_eq!(split_first("<!--#echo var=\"x\"", true), None);
        let (_, unclosed, after) = split_first("<!--#echo var=\"x --><a href=\"y\">", true).unwrap();
        assert_eq!((unclosed.attribute("var"), after), (Some("x"), "<a href=\"y\">"));
    }

    proptest::proptest! {
        #[test]
        fn any_page_is_read_to_its_end(page in r#"(<!--#|-->|set|if| |a=|"|'|“|”|\\|é|-){0,24}"#) {
            let mut rest = page.as_str();
            while let Some((before, _, after)) = split_first(rest, true) {
                assert!(before.len() + after.len() < rest.len());
                rest = after;
            }
        }
    }
}
