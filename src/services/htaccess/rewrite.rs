//! The part of mod_rewrite that keeps people out: rules that end in an error, and the exceptions before them.

use http::StatusCode;

use super::case::{Case, Stop};
use super::reader::Reader;
use super::syntax::Line;
use crate::diagnostic::Diagnostic;
use crate::limits::{Fuel, Halt};
use crate::services::perl_pattern::Pattern;

pub struct Rewrite {
    effect: Effect,
    /// `None` fits every path. The flag is false for a pattern that must not fit.
    pattern: Option<(Pattern, bool)>,
    conditions: Vec<Condition>,
    /// Whether the next rule depends on this one.
    is_chained: bool,
}

enum Effect {
    Ignored,
    Skip(usize),
    Deny(StatusCode),
    /// It denies, under conditions that cannot be worked out.
    Unworkable(Box<Diagnostic>),
}

struct Condition {
    /// As [`Case::values`] takes it.
    attribute: String,
    test: Test,
    wanted: bool,
    or_next: bool,
}

enum Test {
    Fits(Pattern),
    IsFolder(bool),
    Unknown,
}

pub fn error_status(word: &str) -> Option<StatusCode> {
    match word.to_lowercase().as_str() {
        "gone" => Some(StatusCode::GONE),
        // A 401 would need a realm to ask for.
        "401" => Some(StatusCode::FORBIDDEN),
        number => number.parse().ok().filter(|status: &StatusCode| (400..600).contains(&status.as_u16())),
    }
}

/// The names and values in a line's `[…]`, in lower case.
fn flags(line: &Line) -> Vec<(String, String)> {
    let all = line.words.get(2..).unwrap_or_default().concat().to_lowercase();
    let listed = all.trim_start_matches('[').split(']').next().unwrap_or_default().split(',');
    listed
        .map(|flag| flag.split_once('=').unwrap_or((flag, "")))
        .map(|(name, value)| (name.into(), value.into()))
        .collect()
}

fn has_flag(line: &Line, names: [&str; 2]) -> bool {
    flags(line).iter().any(|(name, _)| names.contains(&name.as_str()))
}

/// The error that a `RewriteRule` answers with, if it does.
pub fn status_of(line: &Line) -> Option<StatusCode> {
    flags(line).iter().find_map(|(name, value)| match name.as_str() {
        "f" | "forbidden" => Some(StatusCode::FORBIDDEN),
        "g" | "gone" => Some(StatusCode::GONE),
        "r" | "redirect" => error_status(value),
        _ => None,
    })
}

/// Whether a rule under this condition sends away those who come from the wrong place, or who lack a cookie.
fn sorts_visitors(condition: &Line) -> bool {
    let [subject, source, ..] = &condition.words[..] else { return false };
    let subject = subject.to_lowercase().replace('-', "_");
    let is_about = |names: &[&str]| names.iter().any(|name| subject.contains(name));
    let is_lacking = source.starts_with('!') || ["^$", "=\"\""].contains(&source.as_str());
    is_about(&["remote_addr", "remote_host", "x_forwarded_for"])
        || is_lacking && is_about(&["cookie", "remote_user", "authorization"])
}

/// Whether a pattern has a folder's name in it.
fn names_folder(source: &str) -> bool {
    let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || !byte.is_ascii();
    source.as_bytes().windows(2).any(|pair| pair.contains(&b'/') && pair.iter().copied().any(is_in_name))
}

/// The source without its `!`, and whether it had none.
fn unnegated(source: &str) -> (&str, bool) {
    source.strip_prefix('!').map_or((source, true), |source| (source, false))
}

impl Rewrite {
    pub fn read(line: &Line, conditions: &[&Line], reader: &mut Reader) -> Result<Self, String> {
        let is_chained = has_flag(line, ["c", "chain"]);
        let ignored = |reader: &mut Reader| {
            reader.ignore(line);
            Ok(Self { effect: Effect::Ignored, pattern: None, conditions: Vec::new(), is_chained })
        };
        let [source, target, ..] = &line.words[..] else { return ignored(reader) };
        let skipped = flags(line).iter().find_map(|(name, value)| match name.as_str() {
            "l" | "last" | "end" => Some(usize::MAX),
            "s" | "skip" => value.parse().ok(),
            _ => None,
        });
        let ((source, wanted), ignores_case) = (unnegated(source), has_flag(line, ["nc", "nocase"]));
        let turns_away = status_of(line).is_none() && target != "-" && conditions.iter().any(|it| sorts_visitors(it));
        if turns_away {
            let message = "ms2 follows no rewrite, so the visitors whom this one would send elsewhere get 403";
            reader.report(Diagnostic::warning("refusing-rewrite", message).at(line.place(reader.file)));
        }
        let Some(status) = status_of(line).or(turns_away.then_some(StatusCode::FORBIDDEN)) else {
            let Some(skipped) = skipped.filter(|_| target == "-") else { return ignored(reader) };
            let (Ok(pattern), (conditions, None)) =
                (reader.pattern(source, ignores_case), read_all(conditions, reader))
            else {
                return ignored(reader);
            };
            return Ok(Self {
                effect: Effect::Skip(skipped),
                pattern: Some((pattern, wanted)),
                conditions,
                is_chained,
            });
        };
        let pattern = if wanted {
            reader.denied_pattern(source, ignores_case, line)
        } else {
            reader.pattern(source, ignores_case)
        };
        let pattern = Some((pattern?, wanted));
        let (conditions, flaw) = read_all(conditions, reader);
        let effect = flaw.map_or(Effect::Deny(status), |flaw| {
            let flaw = flaw.hint("it is taken to hold, so that its `RewriteRule` refuses more");
            reader.report(flaw.clone());
            Effect::Unworkable(Box::new(flaw))
        });
        Ok(Self { effect, pattern, conditions, is_chained })
    }

    fn applies(&self, path: &[u8], case: &Case, fuel: &mut Fuel) -> Result<bool, Halt> {
        if let Some((pattern, wanted)) = &self.pattern
            && pattern.is_in(path, fuel)? != *wanted
        {
            return Ok(false);
        }
        for alternatives in self.conditions.split_inclusive(|condition| !condition.or_next) {
            let mut holds = false;
            for Condition { attribute, test, wanted, .. } in alternatives {
                holds = holds
                    || *wanted
                        == match test {
                            Test::Fits(pattern) => case.fits(attribute, pattern, fuel)?,
                            Test::IsFolder(is_folder) => case.is_folder == *is_folder,
                            Test::Unknown => true,
                        };
            }
            if !holds {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The conditions, and what is wrong with the first that cannot be worked out.
fn read_all(lines: &[&Line], reader: &mut Reader) -> (Vec<Condition>, Option<Diagnostic>) {
    let mut first_flaw = None;
    let read = |line: &&Line| {
        Condition::read(line, reader).unwrap_or_else(|flaw| {
            first_flaw.get_or_insert_with(|| Diagnostic::error(flaw).at(line.place(reader.file)));
            let or_next = has_flag(line, ["or", "ornext"]);
            Condition { attribute: String::new(), test: Test::Unknown, wanted: true, or_next }
        })
    };
    (lines.iter().map(read).collect(), first_flaw)
}

impl Condition {
    fn read(line: &Line, reader: &mut Reader) -> Result<Self, String> {
        let unknown = || String::from("ms2 cannot work out this `RewriteCond`");
        let [subject, source, ..] = &line.words[..] else { return Err(unknown()) };
        let variable =
            subject.strip_prefix("%{").and_then(|rest| rest.strip_suffix('}')).filter(|name| !name.contains('}'));
        let variable = variable.ok_or_else(unknown)?.to_lowercase().replace("script_filename", "request_filename");
        let attribute = match variable.strip_prefix("http:").or_else(|| variable.strip_prefix("http_")) {
            Some(header) => header.replace('_', "-"),
            None if Case::ATTRIBUTES.contains(&variable.as_str()) => variable,
            None => return Err(unknown()),
        };
        let ((source, wanted), ignores_case) = (unnegated(source), has_flag(line, ["nc", "nocase"]));
        let test = match (source, source.strip_prefix('=')) {
            ("-f" | "-s" | "-d", _) if attribute == "request_filename" => Test::IsFolder(source == "-d"),
            _ if attribute == "request_filename" && names_folder(source) => {
                return Err("the old host's folders are not known here; test `%{REQUEST_URI}` instead".into());
            }
            (_, Some(text)) => {
                Test::Fits(reader.pattern(&format!("^{}$", regex::escape(text.trim_matches('"'))), ignores_case)?)
            }
            _ if source.starts_with(['<', '>']) || source.len() > 1 && source.starts_with('-') => return Err(unknown()),
            _ => Test::Fits(reader.pattern(source, ignores_case)?),
        };
        Ok(Self { attribute, test, wanted, or_next: has_flag(line, ["or", "ornext"]) })
    }
}

/// Goes through the rules, each with the length of its folder's path.
pub fn apply(rules: &[(&Rewrite, usize)], case: &Case, fuel: &mut Fuel) -> Result<(), Stop> {
    let denies = |(rule, _): &(&Rewrite, usize)| matches!(rule.effect, Effect::Deny(_) | Effect::Unworkable(_));
    let rules = &rules[..rules.iter().rposition(denies).map_or(0, |last| last + 1)];
    let (mut skipped, mut follows_chain) = (0, false);
    for (rule, folder) in rules {
        let path = case.readable_path(*folder);
        match &rule.effect {
            _ if skipped > 0 => skipped -= 1,
            Effect::Skip(count) if !follows_chain && rule.applies(path.as_bytes(), case, fuel)? => skipped = *count,
            Effect::Deny(status) if rule.applies(path.as_bytes(), case, fuel)? => return Err(Stop::Denied(*status)),
            Effect::Unworkable(flaw) if rule.applies(path.as_bytes(), case, fuel)? => {
                return Err(Stop::Unworkable(flaw.clone()));
            }
            _ => {}
        }
        follows_chain = rule.is_chained;
    }
    Ok(())
}
