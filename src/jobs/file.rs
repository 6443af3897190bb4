//! `jobs.conf`.

use std::io;

use super::schedule::Schedule;
use crate::calendar;
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::{Fault, unless_full};
use crate::home::Home;
use crate::site::Account;
use crate::text::escape::excerpt;

pub const NAME: &str = "jobs.conf";
pub const FOLDER: &str = "jobs";
const LARGEST: usize = 32 * 1024;
const MOST_LINES: usize = 50;
const LONGEST_NAME: usize = 100;
const EXTENSIONS: [&str; 4] = ["ms2", "MS2", "Ms2", "mS2"];

pub struct Entry {
    pub name: String,
    pub schedule: Schedule,
    /// The schedule, as it was written.
    pub when: String,
    line: usize,
}

pub struct JobsFile {
    pub entries: Vec<Entry>,
    pub text: String,
    pub changed: i64,
    /// Lines that are not obeyed, by their numbers.
    flaws: Vec<(usize, String)>,
}

/// The program of a job, relative to the home.
pub fn program_of(name: &str, home: &Home) -> Option<String> {
    let mut files = EXTENSIONS.iter().map(|extension| format!("{FOLDER}/{name}.{extension}"));
    files.find(|file| home.sandbox().is_ok_and(|home| home.metadata(file.as_bytes()).is_ok_and(|file| file.is_file())))
}

fn unquoted(text: &str) -> &str {
    text.trim().trim_matches(['"', '\'', '“', '”', '„', '‘', '’']).trim()
}

fn parse_line(text: &str, line: usize) -> Result<Entry, String> {
    let (when, name) = text.split_once('=').ok_or("a line reads `MINUTE HOUR DAY MONTH WEEKDAY = NAME`")?;
    // A word processor makes dashes of hyphens, and some of the blanks unbreakable.
    let when = unquoted(when).replace(['–', '—'], "-").split_whitespace().collect::<Vec<_>>().join(" ");
    let name = unquoted(name);
    let name = name.strip_prefix("jobs/").unwrap_or(name);
    let name =
        name.rsplit_once('.').filter(|(_, extension)| EXTENSIONS.contains(extension)).map_or(name, |name| name.0);
    let is_odd = |letter: char| letter.is_control() || ['/', '\\'].contains(&letter);
    if name.is_empty() || name.len() > LONGEST_NAME || name.starts_with('.') || name.contains(is_odd) {
        return Err("name a program in jobs/, such as `nightly` for jobs/nightly.ms2".into());
    }
    Ok(Entry { name: name.into(), schedule: Schedule::parse(&when)?, when, line })
}

impl JobsFile {
    /// `None` if there is none.
    pub fn read(home: &Home) -> Result<Option<Self>, Fault> {
        let read = || {
            let opened = home.sandbox()?.open_to_read(NAME.as_bytes())?;
            io::Result::Ok((opened.read_start(LARGEST + 1)?, opened.metadata.modified()?))
        };
        let (bytes, changed) = match read() {
            Ok(found) => found,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => {
                let fault = Fault::script(format!("cannot read {NAME}: {error}"));
                return unless_full::<()>(Err(error)).and(Err(fault));
            }
        };
        let text = crate::text::with_lf(&home.charset().decode_file(&bytes));
        let mut file = Self { entries: Vec::new(), text, changed: calendar::unix_time(changed), flaws: Vec::new() };
        if bytes.len() > LARGEST {
            file.flaws.push((1, format!("the file is longer than {} KiB, so none of it is used", LARGEST / 1024)));
        } else {
            file.parse();
        }
        Ok(Some(file))
    }

    fn parse(&mut self) {
        let lines = (1..).zip(self.text.lines()).filter_map(|(line, text)| {
            let is_comment = |(at, _): &(usize, &str)| text[..*at].chars().next_back().is_none_or(char::is_whitespace);
            let text = text[..text.match_indices(['#', ';']).find(is_comment).map_or(text.len(), |(at, _)| at)].trim();
            (!text.is_empty()).then_some((line, text))
        });
        for (count, (line, text)) in lines.enumerate() {
            if count == MOST_LINES {
                return self.flaws.push((line, format!("the rest is left out: the file may list {MOST_LINES} times")));
            }
            match parse_line(text, line) {
                Ok(entry) => self.entries.push(entry),
                Err(why) => self.flaws.push((line, format!("`{}` is left out: {why}", excerpt(text.as_bytes())))),
            }
        }
    }

    /// All that is wrong with it, missing programs and impossible dates included.
    pub fn findings(&self, account: &Account, home: &Home) -> Vec<Diagnostic> {
        let mut flaws = self.flaws.clone();
        for Entry { name, schedule, when, line } in &self.entries {
            if program_of(name, home).is_none() {
                flaws.push((*line, format!("there is no program {FOLDER}/{name}.ms2")));
            }
            if schedule.next(calendar::now(), &account.settings.timezone).is_none() {
                flaws.push((*line, format!("`{when}` does not come in the next eight years")));
            }
        }
        flaws.sort();
        let finding = |(line, why): (usize, String)| {
            let text = self.text.lines().nth(line - 1).unwrap_or_default();
            Diagnostic::error(why).at(Place::new(NAME, line, text, 0..text.len()))
        };
        flaws.into_iter().map(finding).collect()
    }
}
