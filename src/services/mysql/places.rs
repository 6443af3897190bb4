//! What a query does with the value of each `?`.
//!
//! MySQL compares a word with a number by reading the word as 0, and 0 is what a missing field gives. So a 0 that is
//! tested for equality must go as the string `'0'`. Anywhere else it must stay a number: `'0'` would make a sum
//! inexact, overflow a BIT, and be a string in JSON.

use std::ops::Range;

use super::tokens::Token;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// In a test for equality, or in a variable or a derived table that may come to one.
    Compared,
    /// In such a test of a value from a JSON document.
    ComparedToJson,
    /// A number of rows, as in LIMIT.
    Count,
    Other,
}

/// Of a column, with its table and database.
const LONGEST_NAME: usize = 200;
const EQUALITIES: &[&str] = &["=", "<>", "!=", "<=>"];
const WANT_NUMBERS: &[&str] = &["+", "-", "*", "/", "%", "div", "mod", "&", "|", "^", "~", "<", ">", "<=", ">="];
/// Functions whose result is one of their arguments.
const CHOOSERS: &[&str] = &[
    "coalesce",
    "ifnull",
    "nvl",
    "nvl2",
    "first_value",
    "last_value",
    "any_value",
    "if",
    "greatest",
    "least",
    "min",
    "max",
    "row",
    "any",
    "some",
    "all",
];
/// A whole condition may follow these.
const BEFORE_CONDITION: &[&str] =
    &["where", "on", "having", "when", "then", "else", "select", "by", "and", "or", "xor", "not", "&&", "||", "(", ","];
/// These may follow a whole condition. The empty one is the end of the query.
const AFTER_CONDITION: &[&str] = &[
    "",
    ";",
    ")",
    ",",
    "and",
    "or",
    "xor",
    "&&",
    "||",
    "then",
    "else",
    "end",
    "as",
    "asc",
    "desc",
    "from",
    "where",
    "group",
    "having",
    "order",
    "limit",
    "union",
    "for",
    "lock",
    "into",
    "set",
    "returning",
    "on",
    "join",
    "left",
    "right",
    "inner",
    "cross",
];

/// What becomes of the values between brackets, or between CASE and END.
#[derive(Clone, Copy, Default)]
enum Fate {
    #[default]
    Consumed,
    Compared,
    /// The group has one of them as its own value.
    PassedOn,
}

#[derive(Default)]
struct Group {
    /// Its first token, which may be a function's name.
    first: usize,
    /// How many marks were undecided when it opened.
    undecided_before: usize,
    fate: Fate,
    in_assignments: bool,
    /// The next `=` assigns.
    awaits_assignment: bool,
    /// The next `and` belongs to a BETWEEN.
    in_between: bool,
}

pub struct Query<'a> {
    pub tokens: Vec<Token<'a>>,
    /// For each token; it matters only for a `?`.
    pub places: Vec<Place>,
    /// For each token, whether the operand after it is compared.
    compares_next: Vec<bool>,
    /// Marks whose value may yet become that of a group around them.
    undecided: Vec<usize>,
    /// The last token of the latest `json_extract(…)`.
    end_of_json: Option<usize>,
}

impl<'a> Query<'a> {
    /// The most memory that reading takes for each token.
    pub const BYTES_PER_TOKEN: usize = 2 * (size_of::<Token>() + size_of::<Group>() + 2);

    pub fn read(tokens: Vec<Token<'a>>) -> Self {
        let (places, compares_next) = (vec![Place::Other; tokens.len()], vec![false; tokens.len()]);
        let mut query = Self { tokens, places, compares_next, undecided: Vec::new(), end_of_json: None };
        // The rows that such a query derives are for storing or counting on.
        let keeps_rows = query.at(0).is_any(&["insert", "replace"]) || query.tokens.iter().any(|it| it.is("recursive"));
        let (mut group, mut outer) = (Group::default(), Vec::new());
        for index in 0..query.tokens.len() {
            let token = query.at(index);
            let ends_case = token.is("end") && !outer.is_empty() && query.at(group.first).is("case");
            if token.is("?") {
                query.read_mark(index);
            } else if token.is("(") || token.is("case") && !query.before(index, 1).is("end") {
                outer.push(std::mem::replace(&mut group, query.open(index, keeps_rows)));
            } else if (token.is(")") || ends_case)
                && let Some(around) = outer.pop()
            {
                query.close(&std::mem::replace(&mut group, around), index);
            } else {
                query.compares_next[index] = query.read_operator(index, &mut group);
            }
        }
        query
    }

    /// An empty token lies beyond either end.
    fn at(&self, index: usize) -> Token<'a> {
        self.tokens.get(index).copied().unwrap_or_default()
    }

    fn before(&self, index: usize, distance: usize) -> Token<'a> {
        self.at(index.wrapping_sub(distance))
    }

    fn read_mark(&mut self, index: usize) {
        let before = |distance| self.before(index, distance);
        let is_count = before(1).is_any(&["limit", "offset"])
            || before(1).is(",") && before(3).is("limit")
            || before(2).is("fetch");
        // `? = ''` asks whether a field was left out, and the number answers that.
        let is_emptiness_test = self.at(index + 1).is_any(EQUALITIES) && self.at(index + 2).is("''")
            || before(2).is("nullif") && self.at(index + 2).is("''");
        let follows_arrow = before(4).is("-") && before(3).is(">");
        let follows_json = follows_arrow || self.end_of_json.is_some_and(|end| end + 2 == index);
        if is_count {
            self.places[index] = Place::Count;
        } else if follows_json && before(1).is_any(EQUALITIES) && self.at(index + 1).is_any(AFTER_CONDITION) {
            self.places[index] = Place::ComparedToJson;
        } else if self.is_in_range(index.wrapping_sub(2)) || self.is_in_range(index.wrapping_sub(6)) {
            self.places[index] = Place::Compared;
        } else if !is_emptiness_test {
            self.undecided.push(index);
            self.read_operand(index, index, self.undecided.len() - 1);
        }
    }

    /// Whether `a >= ? and a <= ?`, which is a BETWEEN, starts at `first`.
    fn is_in_range(&self, first: usize) -> bool {
        let at = |offset: usize| self.at(first.saturating_add(offset));
        (at(1).is(">=") && at(5).is("<=") || at(1).is("<=") && at(5).is(">="))
            && at(2).is("?")
            && at(6).is("?")
            && at(3).is_any(&["and", "&&"])
            && at(0).text.eq_ignore_ascii_case(at(4).text)
            && [first, first + 4].iter().all(|start| self.column_test(*start).is_some())
    }

    /// Says whether the operand after this token is compared.
    fn read_operator(&self, index: usize, group: &mut Group) -> bool {
        let (token, previous) = (self.at(index), self.before(index, 1));
        if token.is(":=") || token.is("=") && std::mem::take(&mut group.awaits_assignment) {
            return previous.text.starts_with(b"@") && !previous.text.starts_with(b"@@");
        }
        if token.is("set") && !previous.is_any(&["character", "char"]) || token.is("update") && previous.is("key") {
            (group.in_assignments, group.awaits_assignment) = (true, true);
        } else if token.is_any(&["where", "order", "for", "select", "returning", ";"]) {
            (group.in_assignments, group.awaits_assignment) = (false, false);
        }
        group.awaits_assignment |= group.in_assignments && token.is(",");
        group.in_between |= token.is("between");
        token.is_any(EQUALITIES) && !previous.is("auto_increment")
            || token.is_any(&["when", "between"])
            || token.is("+") && self.follows_comparison(index)
            || token.is("and") && std::mem::take(&mut group.in_between)
    }

    fn follows_comparison(&self, index: usize) -> bool {
        self.compares_next.get(index.wrapping_sub(1)) == Some(&true)
    }

    fn open(&mut self, index: usize, keeps_rows: bool) -> Group {
        let previous = self.before(index, 1);
        self.compares_next[index] = self.at(index).is("case");
        let (first, fate) = match previous {
            _ if self.at(index).is("case") || !previous.is_word() => (index, Fate::PassedOn),
            _ if previous.is_any(BEFORE_CONDITION) || previous.is_any(&["between", "case"]) => (index, Fate::PassedOn),
            _ if previous.is_any(CHOOSERS) => (index - 1, Fate::PassedOn),
            _ if previous.is_any(&["in", "field", "nullif"]) => (index, Fate::Compared),
            _ if previous.is_any(&["from", "join", "as"]) && !keeps_rows => (index, Fate::Compared),
            _ if previous.is("values") && !keeps_rows => (index, Fate::PassedOn),
            _ => (index, Fate::Consumed),
        };
        Group { first, undecided_before: self.undecided.len(), fate, ..Group::default() }
    }

    fn close(&mut self, group: &Group, last: usize) {
        if self.before(group.first, 1).is("json_extract") {
            self.end_of_json = Some(last);
        }
        match group.fate {
            Fate::Consumed => self.decide(group.undecided_before, Place::Other),
            Fate::Compared => self.decide(group.undecided_before, Place::Compared),
            Fate::PassedOn => self.read_operand(group.first, last, group.undecided_before),
        }
    }

    /// The tokens `first..=last` are an operand that may have the value of any undecided mark from `marks` on.
    fn read_operand(&mut self, first: usize, last: usize, marks: usize) {
        let after = self.at(last + 1);
        let is_compared = self.follows_comparison(first);
        if !is_compared && self.before(first, 1).is_any(WANT_NUMBERS) || after.is_any(WANT_NUMBERS) {
            self.decide(marks, Place::Other);
        } else if is_compared || after.is_any(EQUALITIES) || after.is_any(&["in", "between", "not", "into"]) {
            self.decide(marks, Place::Compared);
        }
    }

    fn decide(&mut self, marks: usize, place: Place) {
        for index in self.undecided.drain(marks..) {
            self.places[index] = place;
        }
    }

    /// A whole condition that starts at `first` and tests one column against plain values, and that column.
    pub fn column_test(&self, first: usize) -> Option<(Range<usize>, Token<'a>)> {
        if !self.before(first, 1).is_any(BEFORE_CONDITION) {
            return None;
        }
        let operator = first + 1 + usize::from(self.at(first + 1).is("not"));
        let is_operand = |offset: usize| self.at(operator + offset).is_operand();
        let (column, end) = match self.at(operator) {
            token if token.is_any(EQUALITIES) && self.at(first).is("?") => (operator + 1, operator + 2),
            token if (token.is_any(EQUALITIES) || token.is_any(&["<=", ">="])) && is_operand(1) => {
                (first, operator + 2)
            }
            token if token.is("between") && is_operand(1) && is_operand(3) => (first, operator + 4),
            token if token.is("in") && self.at(operator + 1).is("(") => {
                let last = (2..).step_by(2).find(|at| !is_operand(*at) || !self.at(operator + at + 1).is(","))?;
                (first, (is_operand(last) && self.at(operator + last + 1).is(")")).then_some(operator + last + 2)?)
            }
            _ => return None,
        };
        let column = self.at(column);
        let is_name = column.is_word() && column.text.len() <= LONGEST_NAME;
        let is_column = is_name && !column.text.starts_with(b"@") && !column.is_any(&["case", "not"]);
        (is_column && end <= self.tokens.len() && self.at(end).is_any(AFTER_CONDITION)).then_some((first..end, column))
    }
}
