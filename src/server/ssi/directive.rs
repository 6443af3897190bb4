//! Finds the `<!--#name key="value" -->` directives in a page.

const OPENING: &str = "<!--#";
const CLOSING: &str = "-->";

#[derive(Debug, PartialEq)]
pub struct Directive<'a> {
    /// In lower case, as are the keys.
    pub name: String,
    pub attributes: Vec<(String, &'a str)>,
}

/// The text before the first directive, the directive, and the text after it.
pub fn split_first(page: &str) -> Option<(&str, Directive<'_>, &str)> {
    // A comment such as `<!--####-->` is decoration, not a directive.
    let is_named = |at: &usize| page[at + OPENING.len()..].starts_with(|next: char| next.is_ascii_alphabetic());
    let start = page.match_indices(OPENING).map(|(at, _)| at).find(is_named)?;
    let (inside, after) = page[start + OPENING.len()..].split_once(CLOSING)?;
    let (name, mut rest) = inside.split_once(char::is_whitespace).unwrap_or((inside, ""));
    let mut attributes = Vec::new();
    while let Some((key, value)) = rest.split_once('=') {
        let value = value.trim_start();
        let (value, following) = match value.chars().next() {
            Some(quote @ ('"' | '\'')) => value[1..].split_once(quote).unwrap_or((&value[1..], "")),
            _ => value.split_once(char::is_whitespace).unwrap_or((value, "")),
        };
        attributes.push((key.trim().to_ascii_lowercase(), value));
        rest = following;
    }
    Some((&page[..start], Directive { name: name.to_ascii_lowercase(), attributes }, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directives_are_read_as_people_type_them() {
        let (before, directive, after) = split_first("<!--###--><!--#EXEC\n CGI = '/a?b=c' x=1-->z").unwrap();
        assert_eq!((before, directive.name.as_str(), after), ("<!--###-->", "exec", "z"));
        assert_eq!(directive.attributes, [("cgi".into(), "/a?b=c"), ("x".into(), "1")]);
        assert_eq!(split_first("<!--#echo var=\"x\""), None);
    }
}
