//! `regex` and `sregex`.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::strings::byte_offset;
use super::{Arguments, Builtin, builtin, values};
use crate::mpsl::regex::{Regex, Searcher};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome, Routine};

pub const ALL: &[Builtin] = &[builtin("regex", regex), builtin("sregex", sregex)];

const CACHE_BYTES: usize = 2 << 20;

#[derive(Default)]
pub struct Matcher {
    /// An invalid pattern is remembered too.
    cache: HashMap<Arc<str>, Option<Arc<Regex>>>,
    cached_bytes: usize,
    searcher: Searcher,
    /// The offset and the length, in characters, of the last match or of what replaced it.
    last_match: Option<[usize; 2]>,
    last_replacements: usize,
}

impl Matcher {
    /// `inserted` is where in `text` the last of `count` replacements lies.
    fn note_replacements(&mut self, count: usize, text: &str, inserted: Range<usize>) {
        self.last_replacements = count;
        self.last_match =
            (count > 0).then(|| [&text[..inserted.start], &text[inserted]].map(|part| part.chars().count()));
    }

    pub fn footprint(&self) -> usize {
        self.cached_bytes + self.searcher.footprint()
    }
}

pub fn compiled(machine: &mut Machine, pattern: Value) -> Outcome<Option<Arc<Regex>>> {
    let source = machine.text(pattern)?;
    if let Some(known) = machine.resources.matcher.cache.get(&source) {
        return Ok(known.clone());
    }
    machine.spend(Regex::compiling_cost(&source))?;
    let regex = Regex::delimited(&source).map(Arc::new);
    let bytes = 64 + source.len() + regex.as_deref().map_or(0, Regex::footprint);
    machine.reserve(bytes)?;
    let matcher = &mut machine.resources.matcher;
    if matcher.cached_bytes > CACHE_BYTES {
        (matcher.cache, matcher.cached_bytes) = Default::default();
    }
    matcher.cached_bytes += bytes;
    matcher.cache.insert(source, regex.clone());
    Ok(regex)
}

pub fn find(machine: &mut Machine, regex: &Regex, text: &str, from: usize) -> Outcome<Option<Range<usize>>> {
    machine.resources.matcher.searcher.find(regex, text, from, &mut |cost| machine.fuel.spend_more(cost))
}

/// Visits the first match or, with the flag `g` or `l`, every one, and gives the last.
fn each_match(
    machine: &mut Machine,
    regex: &Regex,
    text: &str,
    mut from: usize,
    mut visit: impl FnMut(&mut Machine, Range<usize>) -> Outcome<()>,
) -> Outcome<Option<Range<usize>>> {
    let mut last: Option<Range<usize>> = None;
    while let Some(found) = find(machine, regex, text, from)? {
        from = if found.is_empty() { text.ceil_char_boundary(found.end + 1) } else { found.end };
        let is_over = found.start == text.len() || !(regex.flags.global || regex.flags.last);
        // An empty match just after another is only that one's end.
        if !found.is_empty() || last.as_ref().is_none_or(|last| last.end != found.start) {
            visit(machine, found.clone())?;
            last = Some(found);
        }
        if is_over {
            break;
        }
    }
    Ok(last)
}

/// What one pattern gives, and where its last match lies.
fn match_one(machine: &mut Machine, pattern: Value, text: &str, from: usize) -> Outcome<Option<(Value, Range<usize>)>> {
    let Some(regex) = compiled(machine, pattern)? else { return Ok(None) };
    let all = regex.flags.global.then(|| machine.new_array(0)).transpose()?;
    let collect =
        |machine: &mut Machine, found| all.map_or(Ok(()), |(_, index)| machine.push_text(index, &text[found]));
    let Some(last) = each_match(machine, &regex, text, from, collect)? else { return Ok(None) };
    let result = all.map_or_else(|| machine.new_text(&text[last.clone()]), |(all, _)| Ok(all))?;
    Ok(Some((result, last)))
}

/// Each pattern is searched for from where the one before it ended.
fn match_all(
    machine: &mut Machine,
    patterns: Value,
    text: &str,
    from: usize,
) -> Outcome<Option<(Value, Range<usize>)>> {
    // An empty list of what is allowed must allow nothing.
    if machine.heap.length(patterns) == 0 {
        return Ok(None);
    }
    let ((results, index), mut last) = (machine.new_array(machine.heap.length(patterns))?, from..from);
    for position in 0..machine.heap.length(patterns) {
        let pattern = machine.heap.item(patterns, position).unwrap_or(Value::NULL);
        let Some((result, found)) = match_one(machine, pattern, text, last.end)? else { return Ok(None) };
        machine.push(index, result)?;
        last = found;
    }
    Ok(Some((results, last)))
}

fn regex(machine: &mut Machine, arguments: Arguments) -> Outcome {
    if arguments.0.is_empty() {
        let last = machine.resources.matcher.last_match;
        return last.map_or(Ok(Value::NULL), |last| machine.array_of(&last.map(Value::count)));
    }
    let (text, offset) = (machine.unread_text(arguments.at(0))?, machine.natural(arguments.at(2)));
    let length = values::length_of(machine, arguments.at(0));
    // In ASCII an offset needs no counting, so a loop over the matches in a long text stays linear.
    let from = if length == text.len() {
        offset.min(length)
    } else {
        machine.spend(offset.min(length))?;
        byte_offset(&text, offset)
    };
    let found = match arguments.at(1) {
        _ if arguments.at(0).is_null() || offset > length => None,
        patterns if patterns.as_array().is_some() => match_all(machine, patterns, &text, from)?,
        pattern => match_one(machine, pattern, &text, from)?,
    };
    let in_characters =
        |at: &Range<usize>| [offset + text[from..at.start].chars().count(), text[at.clone()].chars().count()];
    machine.resources.matcher.last_match = found.as_ref().map(|(_, at)| in_characters(at));
    Ok(found.map_or(Value::NULL, |(result, _)| result))
}

/// In `replacement`, `&` is the match, `\&` an ampersand and `\\` a backslash.
fn expand(machine: &mut Machine, out: &mut String, mut replacement: &str, matched: &str) -> Outcome<()> {
    while let Some(at) = replacement.find(['&', '\\']) {
        let (piece, length) = match replacement.as_bytes()[at..] {
            [b'&', ..] => (matched, 1),
            [_, b'&', ..] => ("&", 2),
            [_, b'\\', ..] => ("\\", 2),
            _ => ("\\", 1),
        };
        machine.append(out, &replacement[..at])?;
        machine.append(out, piece)?;
        replacement = &replacement[at + length..];
    }
    machine.append(out, replacement)
}

fn sregex(machine: &mut Machine, arguments: Arguments) -> Outcome {
    if arguments.0.is_empty() {
        return Ok(Value::count(machine.resources.matcher.last_replacements));
    }
    machine.resources.matcher.note_replacements(0, "", 0..0);
    let (Some(subject), Some(regex)) = (arguments.given(0), compiled(machine, arguments.at(1))?) else {
        return Ok(Value::NULL);
    };
    let (text, by) = (machine.text(subject)?, arguments.at(2));
    let pieces = (by.is_executable() || by.as_hash().is_some()).then(|| machine.new_array(0)).transpose()?;
    let replacement = machine.text(by)?;
    let (mut out, mut copied, mut count, mut inserted_at) = (String::new(), 0, 0, 0);
    let mut replace = |machine: &mut Machine, found: Range<usize>| {
        let (between, matched) = (&text[copied..found.start], &text[found.clone()]);
        (copied, count) = (found.end, count + 1);
        if let Some((_, index)) = pieces {
            return [between, matched].iter().try_for_each(|piece| machine.push_text(index, piece));
        }
        machine.append(&mut out, between)?;
        inserted_at = out.len();
        expand(machine, &mut out, &replacement, matched)
    };
    let from = byte_offset(&text, machine.natural(arguments.at(3)));
    if regex.flags.global {
        each_match(machine, &regex, &text, from, &mut replace)?;
    } else if let Some(found) = each_match(machine, &regex, &text, from, |_, _| Ok(()))? {
        replace(machine, found)?;
    }
    let Some((pieces, index)) = pieces else {
        machine.resources.matcher.note_replacements(count, &out, inserted_at..out.len());
        machine.append(&mut out, &text[copied..])?;
        return machine.new_text(&out);
    };
    machine.push_text(index, &text[copied..])?;
    machine.run_instead(Routine::Substitute, &[pieces, by])
}

/// Ends an `sregex` whose callbacks, which may have done matching of their own, have replaced every second piece.
pub fn join_replaced(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (pieces, mut out, mut inserted) = (arguments.at(0), String::new(), 0..0);
    let length = machine.heap.length(pieces);
    for position in 0..length {
        let start = out.len();
        machine.append_value(&mut out, machine.heap.item(pieces, position).unwrap_or(Value::NULL))?;
        if position % 2 == 1 {
            inserted = start..out.len();
        }
    }
    machine.resources.matcher.note_replacements(length / 2, &out, inserted);
    machine.new_text(&out)
}
