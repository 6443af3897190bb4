//! The boolean searches of `bxparse` and `openswish`: words joined by `and`, `or`, `not` and brackets.

use super::{soundex, wildcard};

/// Parsing recurses, and the expression often comes from a visitor.
const DEEPEST: usize = 100;
const MOST_WORDS: usize = 1_000;

enum Word {
    /// In lower case, unless `exact`.
    Pattern {
        pattern: String,
        exact: bool,
    },
    SoundsLike {
        code: Vec<u8>,
        word: String,
    },
}

/// A word with punctuation inside, such as `e-mail`, is a phrase of several.
type Phrase = Vec<Word>;

enum Step {
    Phrase(Phrase),
    Not,
    And,
    Or,
}

/// The steps are in postfix order, so that testing needs no recursion.
pub struct Query(Vec<Step>);

/// One step of [`Query::fold`], with what was made of its operands.
pub enum Term<T> {
    /// In lower case, with any wildcards.
    Phrase(Vec<String>),
    Not(T),
    And(T, T),
    Or(T, T),
}

struct Parser<'a> {
    tokens: std::iter::Peekable<std::vec::IntoIter<&'a str>>,
    steps: Vec<Step>,
    phrase: &'a dyn Fn(&str) -> Option<Phrase>,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty())
}

/// Brackets, and what stands between them and blanks.
fn tokens(expression: &str) -> Option<Vec<&str>> {
    let pieces = expression.split_whitespace().flat_map(|word| word.split_inclusive(['(', ')']));
    let tokens = pieces.flat_map(|piece| <[&str; 2]>::from(piece.split_at(piece.trim_end_matches(['(', ')']).len())));
    let tokens: Vec<&str> = tokens.filter(|token| !token.is_empty()).take(MOST_WORDS + 1).collect();
    (tokens.len() <= MOST_WORDS && expression.len() <= 64 * MOST_WORDS).then_some(tokens)
}

impl Query {
    pub fn parse(expression: &str) -> Option<Self> {
        Self::from_tokens(tokens(expression)?, &phrase)
    }

    /// For text that a visitor may have copied from a page: loose punctuation is passed over, and so are brackets
    /// that do not pair up. `words` gives the words of a token, in lower case.
    pub fn parse_loosely(expression: &str, words: fn(&str) -> Vec<String>) -> Option<Self> {
        let is_bracket = |token: &str| matches!(token, "(" | ")");
        let phrase = |token: &str| {
            Some(words(token).into_iter().map(|pattern| Word::Pattern { pattern, exact: false }).collect())
        };
        let mut tokens = tokens(expression)?;
        tokens.retain(|token| is_bracket(token) || !words(token).is_empty());
        Self::from_tokens(tokens.clone(), &phrase).or_else(|| {
            tokens.retain(|token| !is_bracket(token));
            Self::from_tokens(tokens, &phrase)
        })
    }

    fn from_tokens(tokens: Vec<&str>, phrase: &dyn Fn(&str) -> Option<Phrase>) -> Option<Self> {
        let mut parser = Parser { tokens: tokens.into_iter().peekable(), steps: Vec::new(), phrase };
        parser.alternatives(0)?;
        parser.tokens.peek().is_none().then_some(Self(parser.steps))
    }

    /// Roughly the memory that it holds.
    pub fn footprint(&self) -> usize {
        let word = |(Word::Pattern { pattern: word, .. } | Word::SoundsLike { word, .. }): &Word| {
            4 * size_of::<Word>() + word.len()
        };
        self.0.iter().map(|step| if let Step::Phrase(phrase) = step { phrase.iter().map(word).sum() } else { 64 }).sum()
    }

    /// Builds something else from the query, operands first.
    pub fn fold<T>(&self, mut build: impl FnMut(Term<T>) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let lower = |(Word::Pattern { pattern: word, .. } | Word::SoundsLike { word, .. }): &Word| word.to_lowercase();
        let mut built = Vec::new();
        let pop = |built: &mut Vec<T>| built.pop().ok_or_else(|| anyhow::anyhow!("an operand is missing"));
        for step in &self.0 {
            let term = match step {
                Step::Phrase(phrase) => Term::Phrase(phrase.iter().map(lower).collect()),
                Step::Not => Term::Not(pop(&mut built)?),
                Step::And => Term::And(pop(&mut built)?, pop(&mut built)?),
                Step::Or => Term::Or(pop(&mut built)?, pop(&mut built)?),
            };
            built.push(build(term)?);
        }
        pop(&mut built)
    }

    /// `pay` is told of the work as it goes, and may stop it.
    pub fn matches<E>(&self, text: &str, pay: &mut impl FnMut(usize) -> Result<(), E>) -> Result<bool, E> {
        let lower = text.to_lowercase();
        let mut results: Vec<bool> = Vec::new();
        for step in &self.0 {
            let mut pop = || results.pop().unwrap_or_default();
            let result = match step {
                Step::Phrase(phrase) => {
                    let exact = matches!(phrase[0], Word::Pattern { exact: true, .. });
                    contains(if exact { text } else { &lower }, phrase, pay)?
                }
                Step::Not => !pop(),
                Step::And => pop() & pop(),
                Step::Or => pop() | pop(),
            };
            results.push(result);
        }
        Ok(results.pop().unwrap_or_default())
    }
}

fn contains<E>(text: &str, phrase: &[Word], pay: &mut impl FnMut(usize) -> Result<(), E>) -> Result<bool, E> {
    let offset = |word: &str| word.as_ptr().addr() - text.as_ptr().addr();
    'starts: for first in words(text) {
        let (mut following, mut read_to) = (words(&text[offset(first)..]), offset(first));
        for word in phrase {
            let Some(found) = following.next() else { break 'starts };
            let end = offset(found) + found.len();
            pay(16 + 4 * (end - std::mem::replace(&mut read_to, end)))?;
            let fits = match word {
                Word::Pattern { pattern, .. } => wildcard::matches_paying(found.as_bytes(), pattern.as_bytes(), pay)?,
                Word::SoundsLike { code, .. } => soundex(found.as_bytes(), 4) == *code,
            };
            if !fits {
                continue 'starts;
            }
        }
        return Ok(true);
    }
    pay(text.len()).map(|()| false)
}

impl Parser<'_> {
    fn accept(&mut self, keyword: &str) -> bool {
        self.tokens.next_if(|token| token.eq_ignore_ascii_case(keyword)).is_some()
    }

    fn alternatives(&mut self, depth: usize) -> Option<()> {
        self.conjunction(depth)?;
        while self.accept("or") {
            self.conjunction(depth)?;
            self.steps.push(Step::Or);
        }
        Some(())
    }

    fn conjunction(&mut self, depth: usize) -> Option<()> {
        self.term(depth)?;
        while self.tokens.peek().is_some_and(|token| *token != ")" && !token.eq_ignore_ascii_case("or")) {
            self.accept("and");
            self.term(depth)?;
            self.steps.push(Step::And);
        }
        Some(())
    }

    fn term(&mut self, depth: usize) -> Option<()> {
        let token = self.tokens.next().filter(|_| depth < DEEPEST)?;
        match token.to_ascii_lowercase().as_str() {
            "not" => self.term(depth + 1).map(|()| self.steps.push(Step::Not)),
            "(" => self.alternatives(depth + 1).filter(|()| self.accept(")")),
            ")" | "and" | "or" => None,
            _ => (self.phrase)(token).map(|phrase| self.steps.push(Step::Phrase(phrase))),
        }
    }
}

fn phrase(token: &str) -> Option<Phrase> {
    let exact = token.starts_with('=');
    let parts = token.split(|character: char| !character.is_alphanumeric() && !matches!(character, '*' | '?'));
    let word = |part: &str| match soundex(part.as_bytes(), 4) {
        code if token.starts_with('~') && !code.is_empty() => Word::SoundsLike { code, word: part.to_owned() },
        _ => Word::Pattern { pattern: if exact { part.to_owned() } else { part.to_lowercase() }, exact },
    };
    Some(parts.filter(|part| !part.is_empty()).map(word).collect()).filter(|phrase: &Phrase| !phrase.is_empty())
}
