//! Regular expressions as Apache takes them, in `.htaccess` and in `#if`. They search bytes, in linear time.

use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::syntax;

use crate::limits::{Fuel, HEAVY, Halt};
use crate::text::escape::excerpt;

const LONGEST_SOURCE: usize = 8 * 1024;
const LARGEST_AUTOMATON: usize = 256 * 1024;
/// A search takes memory for each group in each state.
const MOST_GROUPS: usize = 20;

pub struct Pattern(PikeVM);

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub ignores_case: bool,
    pub keeps_groups: bool,
}

impl Pattern {
    /// The fuel that compiling may take. A repeat with a count makes a large automaton of a short source.
    pub fn cost(source: &str) -> usize {
        2_000 + 200 * source.len().min(LONGEST_SOURCE) + if source.contains('{') { HEAVY } else { 0 }
    }

    pub fn new(source: &str, options: Options) -> Result<Self, String> {
        let flaw = |why: &str| format!("the regular expression `{}` {why}", excerpt(source.as_bytes()));
        if source.len() > LONGEST_SOURCE {
            return Err(flaw("is too long"));
        }
        let groups = if options.keeps_groups { WhichCaptures::All } else { WhichCaptures::Implicit };
        let built = PikeVM::builder()
            .syntax(
                syntax::Config::new().unicode(false).utf8(false).case_insensitive(options.ignores_case).nest_limit(32),
            )
            .thompson(
                thompson::Config::new().utf8(false).which_captures(groups).nfa_size_limit(Some(LARGEST_AUTOMATON)),
            )
            .build(&translate(source));
        match built {
            Ok(search) if search.get_nfa().group_info().all_group_len() <= MOST_GROUPS => Ok(Self(search)),
            Ok(_) => Err(flaw("has too many groups")),
            Err(error) if error.size_limit().is_some() => Err(flaw("is too large")),
            Err(_) => Err(flaw("is not valid, or needs look-around or a back-reference")),
        }
    }

    pub fn footprint(&self) -> usize {
        512 + self.0.get_nfa().memory_usage()
    }

    fn pay(&self, subject: &[u8], fuel: &mut Fuel) -> Result<(), Halt> {
        let most = self.0.get_nfa().states().len() * (subject.len() + 1);
        if most > HEAVY { fuel.spend(most) } else { fuel.progress(most) }
    }

    pub fn is_in(&self, subject: &[u8], fuel: &mut Fuel) -> Result<bool, Halt> {
        self.pay(subject, fuel)?;
        Ok(self.0.is_match(&mut self.0.create_cache(), subject))
    }

    /// The first match and its first nine groups, or nothing.
    pub fn groups_in(&self, subject: &[u8], fuel: &mut Fuel) -> Result<Vec<Option<Vec<u8>>>, Halt> {
        self.pay(subject, fuel)?;
        let mut groups = self.0.create_captures();
        self.0.captures(&mut self.0.create_cache(), subject, &mut groups);
        Ok(groups.iter().take(10).map(|group| group.map(|span| subject[span.range()].to_vec())).collect())
    }
}

/// Escapes what is an ordinary character to Perl but not to the regex crate.
fn translate(source: &str) -> String {
    let mut out = String::with_capacity(source.len() + 8);
    // Where the members of the open bracket start, in `out`.
    let mut bracket = None;
    let mut rest = source;
    while let Some(next) = rest.chars().next() {
        let mut after = &rest[next.len_utf8()..];
        match (next, bracket) {
            ('\\', _) => {
                let escaped = after.chars().next().unwrap_or('\\');
                after = after.get(escaped.len_utf8()..).unwrap_or_default();
                out.extend(
                    (escaped.is_ascii() && !"<>".contains(escaped)).then_some('\\').into_iter().chain([escaped]),
                );
                if bracket.is_some() && "wds".contains(escaped) && after.starts_with('-') {
                    out.push_str("\\-");
                    after = &after[1..];
                }
            }
            ('[', None) => {
                out.push('[');
                bracket = Some(out.len() + usize::from(after.starts_with('^')));
            }
            ('[', Some(_)) if after.starts_with(':') && after.contains(":]") => {
                let end = rest.find(":]").unwrap_or_default() + 2;
                out.push_str(&rest[..end]);
                after = &rest[end..];
            }
            (']', Some(start)) if out.len() > start => {
                out.push(']');
                bracket = None;
            }
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', next]),
            ('{', None) if !after.starts_with(|digit: char| digit.is_ascii_digit()) && !out.ends_with("\\x") => {
                out.push_str("\\{");
            }
            _ => out.push(next),
        }
        rest = after;
    }
    out
}

/// The pattern without its `(?!…)` and `(?=…)`, which fits all that the whole one does, and more.
pub fn without_look_around(source: &str) -> String {
    let (mut out, mut depth, mut is_escaped, mut in_bracket) = (String::new(), 0, false, false);
    for (at, next) in source.char_indices() {
        let is_special = !is_escaped && !in_bracket;
        let opens = || ["(?!", "(?=", "(?<!", "(?<="].iter().any(|opening| source[at..].starts_with(opening));
        match next {
            '(' if is_special && (depth > 0 || opens()) => depth += 1,
            ')' if is_special && depth > 0 => depth -= 1,
            _ if depth == 0 => out.push(next),
            _ => {}
        }
        in_bracket = if is_escaped { in_bracket } else { next == '[' || in_bracket && next != ']' };
        is_escaped = next == '\\' && !is_escaped;
    }
    out
}
