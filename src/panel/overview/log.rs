//! The error log: the newest entry first, repeats together, and each place a link into the editor.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::LazyLock;

use hashbrown::HashMap;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use regex::Regex;

use super::{Paging, failure};
use crate::cgi::Reply;
use crate::fault::Fault;
use crate::home::Home;
use crate::panel::html::{Html, fill, part};
use crate::panel::member::Member;
use crate::panel::paths::editor_url;
use crate::services::log;

const TEMPLATES: &str = include_str!("../../../templates/panel/log.html");
const PER_PAGE: usize = 30;
/// Twice the log's usual size.
const MOST_READ: u64 = 1 << 20;
const WORKING_MEMORY: usize = 12 << 20;

/// How `Diagnostic::render` gives a place, a note and a hint, and how a settings file's warnings give a line.
static PLACE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^ *--> (.+?):([0-9]+)(?::[0-9]+)?$"));
static NOTE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^ *= (note|help): (.*)$"));
static CALL: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(.*?(?:called|compiled) at )(.+):([0-9]+)( \(.*\))?$"));
static TITLE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(error|warning)(?:\[[a-z_-]+\])?: (?:line ([0-9]+): )?"));
static GUTTER: LazyLock<Regex> = LazyLock::new(|| pattern(r"^ *\|? *$"));

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is fixed")
}

struct Entry<'a> {
    time: &'a str,
    source: &'a str,
    /// Its further lines are still indented.
    text: &'a str,
    times: usize,
}

impl<'a> Entry<'a> {
    fn parse(record: &'a str) -> Option<Self> {
        let (time, rest) = record.split_once("] ")?;
        let (source, text) = rest.split_once(": ").unwrap_or((rest.trim_end_matches(':'), ""));
        Some(Self { time: time.rsplit_once(' ')?.0, source, text, times: 1 })
    }

    /// What repeats have in common: all but the visitor's address and the error's id.
    fn essence(&self) -> [&'a str; 3] {
        const ID_DIGITS: usize = 8;
        let around_id = self.text.split_once("= note: error id ");
        let (before, after) = around_id.and_then(|(a, b)| Some((a, b.get(ID_DIGITS..)?))).unwrap_or((self.text, ""));
        [self.source.rsplit_once(" from ").map_or(self.source, |(request, _)| request), before, after]
    }
}

/// The end of the log, in which each entry starts with `\n[`.
fn read(member: &Member) -> io::Result<String> {
    let mut bytes = Vec::new();
    for path in log::files(&member.site.services.state, &member.account.login).iter().rev() {
        let mut file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            file => file?,
        };
        let (room, mut earlier) = (MOST_READ - bytes.len() as u64, Vec::new());
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(room)))?;
        file.take(room).read_to_end(&mut earlier)?;
        bytes = [earlier, bytes].concat();
    }
    Ok(format!("\n{}", String::from_utf8_lossy(&bytes).trim_end()))
}

/// The newest first.
fn entries<'a>(log: &'a str, wanted: &str) -> Vec<Entry<'a>> {
    let (mut entries, mut places) = (Vec::<Entry>::new(), HashMap::new());
    let wanted = wanted.trim().to_lowercase();
    let records = log.rsplit("\n[").filter(|record| wanted.is_empty() || record.to_lowercase().contains(&wanted));
    for entry in records.filter_map(Entry::parse) {
        let place = *places.entry(entry.essence()).or_insert(entries.len());
        match entries.get_mut(place) {
            Some(later) => later.times += 1,
            None => entries.push(entry),
        }
    }
    entries
}

/// `None` for a file that the member cannot open, such as a public script.
fn link(home: &Home, file: &str, line: Option<&str>) -> Option<Html> {
    home.sandbox().ok()?.metadata(file.as_bytes()).ok().filter(|file| file.is_file())?;
    let address = editor_url(file.as_bytes(), line.and_then(|line| line.parse().ok()));
    let label = line.map_or(file.to_owned(), |line| format!("{file}:{line}"));
    Some(fill(part(TEMPLATES, "link"), &[("address", &address), ("label", &label)]))
}

fn place(home: &Home, file: &str, line: &str) -> Html {
    link(home, file, Some(line)).unwrap_or_else(|| fill(part(TEMPLATES, "closed"), &[("file", &file), ("line", &line)]))
}

/// The line as a paragraph of its own, unless it is quoted text.
fn paragraph(home: &Home, line: &str, is_first: bool) -> Option<Html> {
    let show = |kind: &str, before: &str, place: Html, after: &str| {
        fill(part(TEMPLATES, "line"), &[("kind", &kind), ("before", &before), ("place", &place), ("after", &after)])
    };
    if is_first || TITLE.is_match(line) {
        return Some(show("title", line, Html::default(), ""));
    } else if let Some(found) = PLACE.captures(line) {
        return Some(show("where", "", place(home, &found[1], &found[2]), ""));
    }
    let note = NOTE.captures(line)?;
    Some(match CALL.captures(&note[2]) {
        Some(call) => show("call", &call[1], place(home, &call[2], &call[3]), call.get(4).map_or("", |it| it.as_str())),
        None => show(if &note[1] == "help" { "hint" } else { "note" }, &note[2], Html::default(), ""),
    })
}

/// An entry with no place of its own may name a file as its source, or at its start.
fn named_file(home: &Home, entry: &Entry) -> Option<Html> {
    let line = TITLE.captures(entry.text).and_then(|title| title.get(2)).map(|line| line.as_str());
    let link = link(home, entry.source, line).or_else(|| link(home, entry.text.split_once(": ")?.0, None))?;
    Some(fill(part(TEMPLATES, "line"), &[("kind", &"where"), ("before", &""), ("place", &link), ("after", &"")]))
}

fn article(home: &Home, entry: &Entry) -> Html {
    let (mut body, mut quoted) = (Html::default(), Vec::new());
    let end_quote = |quoted: &mut Vec<&str>| {
        let text = std::mem::take(quoted).join("\n");
        if text.is_empty() { Html::default() } else { fill(part(TEMPLATES, "quote"), &[("text", &text)]) }
    };
    for (number, line) in entry.text.split("\n  ").enumerate() {
        if let Some(paragraph) = paragraph(home, line, number == 0) {
            body += end_quote(&mut quoted);
            body += paragraph;
        } else if !GUTTER.is_match(line) {
            quoted.push(line);
        }
    }
    body += end_quote(&mut quoted);
    if !entry.text.contains(" --> ") {
        body += named_file(home, entry).unwrap_or_default();
    }
    let kind = TITLE.captures(entry.text).and_then(|title| title.get(1)).map_or("remark", |kind| kind.as_str());
    let times = (entry.times > 1).then(|| fill(part(TEMPLATES, "times"), &[("times", &entry.times)]));
    fill(
        part(TEMPLATES, "entry"),
        &[
            ("kind", &kind),
            ("time", &entry.time),
            ("source", &entry.source),
            ("times", &times.unwrap_or_default()),
            ("body", &body),
        ],
    )
}

pub async fn show(member: &Member) -> Result<Reply, Fault> {
    let (wanted, paging) = (member.query.text("q"), Paging::of(member, PER_PAGE));
    let render = || {
        let (log, home) = (read(member).map_err(|error| failure("read the log", error))?, member.account.open_home());
        let entries = entries(&log, wanted);
        let mut list: Html = paging.select(entries.iter()).map(|entry| article(&home, entry)).collect();
        if list.is_empty() {
            list = fill(part(TEMPLATES, if log.trim().is_empty() { "empty" } else { "no match" }), &[]);
        }
        let links = paging.links(&format!("/log?q={}&", utf8_percent_encode(wanted, NON_ALPHANUMERIC)), entries.len());
        member.page("Log", fill(part(TEMPLATES, "page"), &[("wanted", &wanted), ("entries", &list), ("links", &links)]))
    };
    member.account.share.blocking_with(WORKING_MEMORY, render).await?
}
