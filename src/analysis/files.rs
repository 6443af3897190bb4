//! The files of a program, each with its outline.

use std::collections::HashSet;
use std::ops::Range;

use super::outline::Outline;
use super::position::Lines;
use crate::language::{Language, Loader};
use crate::mpsl::Mpsl;

/// What an outline takes for each byte of its file, in dense code.
const OUTLINE_BYTES: usize = 24;
/// Past this, the loader would refuse them anyway.
const MOST_LOOKUPS: usize = 1_000;

pub struct File {
    /// Relative to the home.
    pub name: String,
    pub lines: Lines,
    pub outline: Outline,
    /// The name in the buffer that brings this file in, at any depth.
    pub included_at: Option<Range<usize>>,
}

impl File {
    pub fn text(&self, range: &Range<usize>) -> &str {
        self.lines.text.get(range.clone()).unwrap_or_default()
    }
}

/// One spelling for the names of one file. A name that leaves the home keeps its `..`, for the sandbox to refuse.
pub fn tidy(name: &str) -> String {
    let mut parts = Vec::new();
    for part in name.split('/').filter(|part| !["", "."].contains(part)) {
        if part == ".." && parts.last().is_some_and(|last| *last != "..") {
            parts.pop();
        } else {
            parts.push(part);
        }
    }
    parts.join("/")
}

/// The files that an include may mean. MPSL's `INC` is only known to the running program, so its usual folders are tried.
pub fn meanings(language: &str, written: &str) -> Vec<String> {
    let folders: &[&str] = if language == Mpsl.name() { &["", "mpsl", "lib", "mpsl/lib"] } else { &[""] };
    folders.iter().map(|folder| tidy(&format!("{folder}/{written}"))).collect()
}

/// The buffer, then what it includes, and then the rest of `program`. It is empty if the memory is refused.
pub fn gather(language: &str, name: &str, text: &str, program: &str, loader: &mut Loader) -> Vec<File> {
    let outlined = |name: &str, text: &str, included_at, loader: &mut Loader| {
        let lines = loader.pay(OUTLINE_BYTES * text.len()).then(|| Lines::new(text))?;
        Some(File { name: name.to_owned(), outline: Outline::of(language, &lines.text), lines, included_at })
    };
    let mut tried = HashSet::from([name.to_owned()]);
    let mut load = |name: &str, included_at, loader: &mut Loader| {
        let is_new = tried.len() < MOST_LOOKUPS && tried.insert(name.to_owned());
        let source = is_new.then(|| loader.load(name).ok())??;
        outlined(name, &loader.charset().decode_authored(&source.bytes), included_at, loader)
    };
    let mut files: Vec<File> = outlined(name, text, None, loader).into_iter().collect();
    let mut next = 0;
    while let Some(file) = files.get(next) {
        let mut found = Vec::new();
        for written in &file.outline.includes {
            let included_at = if next == 0 { Some(written.clone()) } else { file.included_at.clone() };
            let names = meanings(language, file.text(written));
            found.extend(names.iter().find_map(|name| load(name, included_at.clone(), loader)));
        }
        files.append(&mut found);
        next += 1;
        if next == files.len() {
            files.extend(load(program, None, loader));
        }
    }
    files
}
