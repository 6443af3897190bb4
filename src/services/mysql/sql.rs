//! Values in SQL text.
//!
//! Parameters are put into the statement here, not sent apart from it, because a prepared statement's rows come back
//! in binary and scripts are promised the server's own text.

use std::ops::Range;

use super::places::{Place, Query};
use super::tokens::{Token, tokens};
use crate::text::escape::{excerpt, hex};

#[derive(Clone, Copy)]
pub enum Parameter<'a> {
    /// One that is not finite is NULL.
    Number(f64),
    Text(&'a [u8]),
}

/// How strings are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    /// No character set or SQL mode can make code of this, but it doubles the size.
    Hexadecimal,
    /// Safe only when the session's character set and mode are known.
    Quotes,
}

/// Appends `text` as it must stand between single quotes.
pub fn push_escaped(out: &mut Vec<u8>, text: &[u8], backslashes: bool) {
    for &byte in text {
        match (byte, backslashes) {
            (b'\'', false) => out.extend(b"''"),
            (b'\'' | b'"' | b'\\', true) => out.extend([b'\\', byte]),
            (0, true) => out.extend(b"\\0"),
            _ => out.push(byte),
        }
    }
}

/// What [`bind`] takes to read a query.
pub fn reading_memory(statement: &[u8], backslashes: bool) -> usize {
    tokens(statement, backslashes).count() * Query::BYTES_PER_TOKEN
}

/// Replaces each `?` outside strings, names and comments.
pub fn bind(
    statement: &[u8],
    parameters: &[Parameter],
    backslashes: bool,
    quoting: Quoting,
) -> Result<Vec<u8>, String> {
    let mut query = Query::read(tokens(statement, backslashes).collect());
    let marks: Vec<usize> = (0..query.tokens.len()).filter(|index| query.tokens[*index].is("?")).collect();
    if marks.len() != parameters.len() {
        let (marks, values) = (marks.len(), parameters.len());
        return Err(format!("the query has {marks} `?` outside quotes, but {values} value(s) were given"));
    }
    for &mark in &marks {
        // The server runs what such a comment holds, which may be the comparison.
        let from = mark.checked_sub(1).map_or(0, |before| query.tokens[before].end());
        let around = &statement[from..query.tokens.get(mark + 1).map_or(statement.len(), |after| after.start)];
        let has_code = ["/*!", "/*M!"].iter().any(|start| memchr::memmem::find(around, start.as_bytes()).is_some());
        if has_code && around.contains(&b'=') && query.places[mark] == Place::Other {
            query.places[mark] = Place::Compared;
        }
    }
    let mut binder = Binder { statement, query, marks, parameters, backslashes, quoting, out: Vec::new() };
    binder.write_query()?;
    Ok(binder.out)
}

struct Binder<'a> {
    statement: &'a [u8],
    query: Query<'a>,
    /// The token of each parameter.
    marks: Vec<usize>,
    parameters: &'a [Parameter<'a>],
    backslashes: bool,
    quoting: Quoting,
    out: Vec<u8>,
}

impl Binder<'_> {
    fn write_query(&mut self) -> Result<(), String> {
        let (mut copied, mut next) = (0, 0);
        while next < self.query.tokens.len() {
            let test = self.query.column_test(next).filter(|(test, _)| self.compares_zero(test));
            let Some((test, column)) = test else {
                next += 1;
                continue;
            };
            let bytes = self.query.tokens[test.start].start..self.query.tokens[test.end - 1].end();
            self.write(copied..bytes.start, b"'0'")?;
            self.write_for_either_type(bytes.clone(), self.query.tokens[test.start + 1], column.text)?;
            (copied, next) = (bytes.end, test.end);
        }
        self.write(copied..self.statement.len(), b"'0'")
    }

    fn compares_zero(&self, tokens: &Range<usize>) -> bool {
        let [first, end] = [tokens.start, tokens.end].map(|token| self.marks.partition_point(|mark| *mark < token));
        (first..end).any(|index| self.is_compared_zero(index))
    }

    fn is_compared_zero(&self, index: usize) -> bool {
        matches!(self.parameters[index], Parameter::Number(0.0))
            && self.query.places[self.marks[index]] == Place::Compared
    }

    /// To an indexed BIT `'0'` is 48, to a YEAR it is 2000, and to a date it is an error. So the server picks the
    /// string or the number by the column's type. A numeric column still uses its index.
    fn write_for_either_type(&mut self, test: Range<usize>, operator: Token, column: &[u8]) -> Result<(), String> {
        // The first is a number's for dates, and the second for BIT.
        let kinds = [b"(coercibility(", column, b"), coercibility(coalesce(", column, b", 0))) and "].concat();
        self.out.extend(b" (coercibility(0) in ".iter().chain(&kinds));
        self.write(test.clone(), b"0")?;
        self.out.extend(b" or coercibility(0) not in ".iter().chain(&kinds));
        if operator.is_any(&["in", "between", "not"]) {
            self.write(test, b"'0'")?;
        } else {
            // With these operators MySQL refuses a constant '0' beside a date, even in the half that is never reached.
            self.write(test.clone(), &[b"left(concat('0', ", column, b"), 1)"].concat())?;
            if operator.is_any(&["=", "<=>"]) {
                // This adds nothing to the test, but MySQL uses an index only if both halves can.
                self.out.extend(b" and ");
                self.write(test, b"0")?;
            }
        }
        self.out.extend(b") ");
        Ok(())
    }

    /// Copies these bytes of the statement, with their values. `zero` stands for each 0 that is compared.
    fn write(&mut self, bytes: Range<usize>, zero: &[u8]) -> Result<(), String> {
        let marks_before = |offset| self.marks.partition_point(|mark| self.query.tokens[*mark].start < offset);
        let mut copied = bytes.start;
        for index in marks_before(bytes.start)..marks_before(bytes.end) {
            let (mark, place) = (self.query.tokens[self.marks[index]], self.query.places[self.marks[index]]);
            self.out.extend_from_slice(&self.statement[copied..mark.start]);
            self.out.push(b' ');
            match self.parameters[index] {
                _ if self.is_compared_zero(index) => self.out.extend(zero),
                // MySQL's JSON has types of its own, where a string equals no number. MariaDB's is plain text.
                Parameter::Number(0.0) if place == Place::ComparedToJson => self.out.extend(b"/*M! concat*/(0)"),
                Parameter::Number(number) if number.is_finite() => self.out.extend((number + 0.0).to_string().bytes()),
                Parameter::Number(_) => self.out.extend(b"NULL"),
                Parameter::Text(text) if place == Place::Count => self.out.extend(count(text)?),
                Parameter::Text(text) => self.write_text(text),
            }
            self.out.push(b' ');
            copied = mark.end();
        }
        self.out.extend_from_slice(&self.statement[copied..bytes.end]);
        Ok(())
    }

    fn write_text(&mut self, text: &[u8]) {
        let charset = if std::str::from_utf8(text).is_ok() { "_utf8mb4" } else { "_binary" };
        self.out.extend(charset.bytes());
        // One SQL mode reads `''` as NULL.
        if self.quoting == Quoting::Quotes && !text.is_empty() {
            self.out.push(b'\'');
            for &byte in text {
                let is_doubled = byte == b'\'' || byte == b'\\' && self.backslashes;
                self.out.extend(std::iter::repeat_n(byte, 1 + usize::from(is_doubled)));
            }
        } else {
            self.out.extend(b" X'");
            self.out.extend_from_slice(hex(text).as_bytes());
        }
        self.out.push(b'\'');
    }
}

fn count(text: &[u8]) -> Result<&[u8], String> {
    Some(text.trim_ascii())
        .filter(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
        .ok_or_else(|| format!("the `?` of a limit or an offset needs a whole number, not \"{}\"", excerpt(text)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn with_zeros(statement: &str) -> String {
        let marks = tokens(statement.as_bytes(), true).filter(|token| token.is("?")).count();
        let bound = bind(statement.as_bytes(), &vec![Parameter::Number(0.0); marks], true, Quoting::Hexadecimal);
        String::from_utf8(bound.unwrap()).unwrap()
    }

    #[test]
    fn a_zero_is_text_only_where_it_is_compared() {
        // `$` marks the places where it must be text.
        for statement in [
            "update t set a = ?, b = lower(c) = $, d = if(e, ?, ?) where md5(f) <> $ and g > ? limit ?",
            "insert into t values (?, (?)) on duplicate key update a = ?, b = case c when $ then ? else ? end",
            "select (a, b) = ($, $), a = ? + 1, $ not in (select b from t limit ?, ?), json_array(?) = j",
            "select cast(a as char character set utf8) = coalesce(($), 1), case $ when a then 1 end, field(a, $)",
            "select lower(a) between $ and $ and ?, ? = '', nullif(?, ''), nullif(a, $) from (select $) x",
            "set @@autocommit = ?, @word = $; with recursive c as (select ?) select lower(a) = (select $)",
        ] {
            let wanted = statement.replace('?', " 0 ").replace('$', " '0' ");
            assert_eq!(with_zeros(&statement.replace('$', "?")), wanted);
        }
    }

    proptest! {
        #[test]
        fn any_text_is_bound_without_a_mark_left(
            statement in r"((\?|\(|\)|,|=|;|a|in|not|and|between|case|end|where|set|limit|if|'\?'|`) ){0,24}",
        ) {
            prop_assert!(!tokens(with_zeros(&statement).as_bytes(), true).any(|token| token.is("?")));
        }
    }
}
