//! The words after `Require`, `Allow` and `Deny`.

use super::rules::{Requirement, Who};
use crate::services::hosts::Hosts;
use crate::text::escape::excerpt;

pub fn negated(requirement: Requirement, may_negate: bool) -> Result<Requirement, String> {
    let only_inside = "a requirement can be negated only inside `<RequireAll>`";
    may_negate.then(|| Requirement::Not(Box::new(requirement))).ok_or_else(|| only_inside.into())
}

pub fn requirement(words: &[&str], may_negate: bool) -> Result<Requirement, String> {
    let (kind, rest) = words.split_first().ok_or("`Require` does not say what it requires")?;
    let owned = || rest.iter().map(|word| (*word).to_owned()).collect();
    Ok(match (kind.to_lowercase().as_str(), rest) {
        ("not", [next, ..]) if !next.eq_ignore_ascii_case("not") => {
            negated(requirement(rest, may_negate)?, may_negate)?
        }
        ("valid-user", _) => Requirement::ValidUser,
        ("user", [_, ..]) => Requirement::Users(owned()),
        ("group", [_, ..]) => Requirement::Groups(owned()),
        ("all", [word]) if word.eq_ignore_ascii_case("granted") => Requirement::Visitors(visitors(&["all"])?),
        ("all", [word]) if word.eq_ignore_ascii_case("denied") => Requirement::Visitors(Vec::new()),
        ("ip" | "host", [_, ..]) => Requirement::Visitors(visitors(rest)?),
        ("local", []) => Requirement::Visitors(visitors(&["127", "::1"])?),
        ("ssl", []) => Requirement::Visitors(vec![Who::Https]),
        ("method", [_, ..]) => Requirement::Visitors(vec![Who::Methods(owned())]),
        ("env", [_, ..]) => {
            Requirement::Visitors(rest.iter().map(|name| Who::Variable(name.to_lowercase(), true)).collect())
        }
        _ => return Err(format!("ms2 cannot check `Require {}`", excerpt(words.join(" ").as_bytes()))),
    })
}

pub fn listed_visitors(words: &[&str]) -> Result<Vec<Who>, String> {
    match words {
        [from, listed @ ..] if from.eq_ignore_ascii_case("from") && !listed.is_empty() => visitors(listed),
        _ => Err("`Allow` and `Deny` are followed by `from`, and then addresses or host names".into()),
    }
}

fn visitors(words: &[&str]) -> Result<Vec<Who>, String> {
    let visitor = |word: &str| match word.to_lowercase().strip_prefix("env=") {
        Some(name) => Ok(Who::Variable(name.trim_start_matches('!').to_owned(), !name.starts_with('!'))),
        None => Hosts::parse(word)
            .map(Who::Hosts)
            .ok_or_else(|| format!("`{}` is no address, range or host name", excerpt(word.as_bytes()))),
    };
    words.iter().flat_map(|word| word.split(',')).filter(|word| !word.is_empty()).map(visitor).collect()
}
