//! Finding a match by following every possible path at once, in time linear in the text.

use std::ops::Range;

use super::{Regex, Spend, Step, backtrack, offset};
use crate::limits::Halt;

/// A path that waits at a step for the next character.
#[derive(Clone, Copy)]
struct Path {
    step: usize,
    start: usize,
}

/// Working memory, kept from one search to the next.
#[derive(Default)]
pub struct Searcher {
    /// In the order of their starts.
    paths: Vec<Path>,
    spent: Vec<Path>,
    /// For each step, the latest round in which a path reached it.
    reached: Vec<u64>,
    round: u64,
    unvisited: Vec<usize>,
    best: Option<Range<usize>>,
    work: usize,
}

impl Searcher {
    pub fn footprint(&self) -> usize {
        self.reached.len() * 64
    }

    /// The leftmost and longest match that starts at the byte `from` or later.
    pub fn find(
        &mut self,
        regex: &Regex,
        text: &str,
        from: usize,
        spend: &mut impl Spend,
    ) -> Result<Option<Range<usize>>, Halt> {
        const STEP_COST: usize = 4;
        if regex.refers_back {
            return backtrack::find(regex, text, from, spend);
        }
        self.reached.resize(self.reached.len().max(regex.steps.len()), 0);
        self.paths.clear();
        self.best = None;
        self.round += 1;
        let mut at = from;
        loop {
            if self.paths.is_empty() && self.best.is_none() {
                let skipped = regex.distance_to_candidate(text, at);
                spend(skipped.unwrap_or(text.len() - at))?;
                let Some(skipped) = skipped else { return Ok(None) };
                at += skipped;
                self.round += 1;
            }
            if self.best.is_none() {
                self.spread(regex, Path { step: 0, start: at }, text, at);
            }
            spend(STEP_COST * std::mem::take(&mut self.work))?;
            let is_settled = self.paths.is_empty() && self.best.is_some();
            let Some(character) = text[at..].chars().next().filter(|_| !is_settled) else {
                return Ok(self.best.take());
            };
            at += character.len_utf8();
            self.round += 1;
            std::mem::swap(&mut self.paths, &mut self.spent);
            self.paths.clear();
            for index in 0..self.spent.len() {
                let Path { step, start } = self.spent[index];
                if self.best.as_ref().is_none_or(|best| start <= best.start)
                    && regex.takes(regex.steps[step], character)
                {
                    self.spread(regex, Path { step: step + 1, start }, text, at);
                }
            }
        }
    }

    /// Follows a path through every step that takes no character. An earlier start has the first claim on a step.
    fn spread(&mut self, regex: &Regex, Path { step, start }: Path, text: &str, at: usize) {
        self.unvisited.push(step);
        while let Some(step) = self.unvisited.pop() {
            self.work += 1;
            if std::mem::replace(&mut self.reached[step], self.round) == self.round {
                continue;
            }
            match regex.steps[step] {
                Step::Accept => self.best = Some(start..at),
                Step::Assert(anchor) => self.unvisited.extend(regex.holds(anchor, text, at).then_some(step + 1)),
                Step::Save(_) => self.unvisited.push(step + 1),
                Step::Jump(by) => self.unvisited.push(offset(step, by)),
                Step::Fork(by) | Step::Repeat { back: by, .. } => self.unvisited.extend([step + 1, offset(step, by)]),
                _ => self.paths.push(Path { step, start }),
            }
        }
    }
}

impl Regex {
    /// How far from `at` the next byte lies that could start a match.
    fn distance_to_candidate(&self, text: &str, at: usize) -> Option<usize> {
        let Some(first_bytes) = &self.first_bytes else { return Some(0) };
        text.as_bytes()[at..].iter().position(|byte| first_bytes[usize::from(*byte)])
    }
}
