//! Matching a pattern with back-references, which needs every path tried in turn. The fuel bounds the time.

use std::ops::Range;

use super::{Regex, Spend, Step, offset};
use crate::fault::Fault;
use crate::limits::Halt;

const MOST_CHOICES: usize = 100_000;
const STEP_COST: usize = 16;
const UNSET: usize = usize::MAX;

enum Choice {
    Try { step: usize, at: usize },
    Restore { slot: usize, value: usize },
}

pub fn find(regex: &Regex, text: &str, from: usize, spend: &mut impl Spend) -> Result<Option<Range<usize>>, Halt> {
    spend(regex.slots)?;
    let mut slots = vec![UNSET; regex.slots];
    for start in (from..=text.len()).filter(|start| text.is_char_boundary(*start)) {
        if let Some(end) = longest_from(regex, text, start, &mut slots, spend)? {
            return Ok(Some(start..end));
        }
    }
    Ok(None)
}

fn longest_from(
    regex: &Regex,
    text: &str,
    start: usize,
    slots: &mut [usize],
    spend: &mut impl Spend,
) -> Result<Option<usize>, Halt> {
    let (mut choices, mut longest) = (vec![Choice::Try { step: 0, at: start }], None);
    while let Some(choice) = choices.pop().filter(|_| longest != Some(text.len())) {
        spend(STEP_COST)?;
        if choices.len() > MOST_CHOICES {
            return Err(Fault::script("the text is too long for a regular expression with a back-reference").into());
        }
        let (step, at) = match choice {
            Choice::Try { step, at } => (step, at),
            Choice::Restore { slot, value } => {
                slots[slot] = value;
                continue;
            }
        };
        let taken = match regex.steps[step] {
            Step::Accept => {
                longest = longest.max(Some(at));
                None
            }
            Step::Assert(anchor) => regex.holds(anchor, text, at).then_some(0),
            Step::Save(slot) => {
                let slot = slot as usize;
                choices.push(Choice::Restore { slot, value: std::mem::replace(&mut slots[slot], at) });
                Some(0)
            }
            Step::Repeat { slot, .. } if slots[slot as usize] == at => Some(0),
            Step::Jump(by) | Step::Fork(by) | Step::Repeat { back: by, .. } => {
                choices.push(Choice::Try { step: offset(step, by), at });
                (!matches!(regex.steps[step], Step::Jump(_))).then_some(0)
            }
            Step::SameAsGroup(group) => {
                let earlier = text.get(slots[2 * group as usize]..slots[2 * group as usize + 1]);
                spend(earlier.map_or(0, str::len))?;
                earlier.and_then(|earlier| repetition(regex, earlier, &text[at..]))
            }
            single => text[at..].chars().next().filter(|next| regex.takes(single, *next)).map(char::len_utf8),
        };
        choices.extend(taken.map(|length| Choice::Try { step: step + 1, at: at + length }));
    }
    Ok(longest)
}

/// The length of the start of `rest` that says `earlier` again.
fn repetition(regex: &Regex, earlier: &str, rest: &str) -> Option<usize> {
    let mut ahead = rest.chars();
    earlier.chars().map(|wanted| ahead.next().filter(|next| regex.is_same(wanted, *next)).map(char::len_utf8)).sum()
}
