//! The guestbook's entries: approving, removing, and bringing back.

use std::time::{Duration, Instant};

use super::book::{Book, Entry};
use super::text_file::TextFile;
use super::{Paging, failure};
use crate::cgi::Reply;
use crate::fault::{Fault, FaultKind};
use crate::home::Home;
use crate::home::file::{Mode, OpenFile};
use crate::panel::fields::Fields;
use crate::panel::html::{Html, fill, notice, part, problem};
use crate::panel::member::Member;
use crate::panel::shell;

pub const ADDRESS: &str = "/scripts/guestbook/entries";
const TEMPLATES: &str = include_str!("../../../templates/panel/guestbook.html");
const SHOWN: &str = "data/guestbook.txt";
const HELD: &str = "data/guestbook-held.txt";
const PER_PAGE: usize = 50;
const LARGEST: usize = 16 << 20;
/// Room for the entries that arrive between measuring a file and reading it.
const GROWTH: usize = 256 * 1024;
/// The memory for each byte of a file: its copies, and its entries if they are as short as can be.
const MEMORY_PER_BYTE: usize = 24;
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

fn size(home: &Home, file: &str) -> usize {
    home.metadata(file.as_bytes()).map_or(0, |file| file.len() as usize)
}

pub fn has_entries(home: &Home) -> bool {
    size(home, SHOWN) > 0 || has_held_entries(home)
}

pub fn has_held_entries(home: &Home) -> bool {
    size(home, HELD) > 0
}

/// The two files, with the memory to read them.
struct Books<'a> {
    home: &'a Home,
    largest: [usize; 2],
}

impl Books<'_> {
    async fn with<T: Send>(home: &Home, work: impl FnOnce(Books) -> Result<T, Fault> + Send) -> Result<T, Fault> {
        let largest = [SHOWN, HELD].map(|file| size(home, file).saturating_add(GROWTH).min(LARGEST));
        let memory = largest.iter().sum::<usize>() * MEMORY_PER_BYTE;
        home.share().blocking_with(memory, || work(Books { home, largest })).await?
    }

    fn read(&self, file: &str) -> Result<Book, Fault> {
        let largest = self.largest[usize::from(file == HELD)];
        Book::read(self.home, file, largest).map_err(|error| failure(&format!("read {file}"), error))
    }

    fn save(&self, file: &str, contents: &TextFile) -> Result<(), Fault> {
        contents.save(self.home, file).map_err(|error| failure(&format!("write {file}"), error))
    }

    fn remove(&self, file: &str, id: &str, page: usize) -> Result<Html, Fault> {
        let book = self.read(file)?;
        let Some(at) = book.find(id) else { return Ok(gone()) };
        let (entry, next) = (&book.entries[at], book.entries.get(at + 1).map(Entry::id).unwrap_or_default());
        let twins = book.count(&entry.line) - 1;
        let undo = Removed { name: &entry.parts()[1], line: &entry.line, next: &next, twins }.form(file, page);
        self.save(file, &book.without(at)).map(|()| undo)
    }

    /// `twins` is how many entries with this text the file has without it. So a second click adds nothing.
    fn add(&self, file: &str, line: &str, next: &str, twins: usize) -> Result<(), Fault> {
        let book = self.read(file)?;
        if book.count(line) > twins {
            return Ok(());
        }
        let next = book.find(next);
        self.save(file, &book.with(line, next))
    }

    /// A crash between the two steps leaves the entry in both files, and never in neither.
    fn approve(&self, id: &str) -> Result<Html, Fault> {
        let held = self.read(HELD)?;
        let Some(at) = held.find(id) else { return Ok(gone()) };
        self.add(SHOWN, &held.entries[at].line, "", 0)?;
        self.save(HELD, &held.without(at)).map(|()| notice("The entry is in the guestbook now."))
    }
}

/// What it takes to bring an entry back. Only the page that reports the removal has it.
struct Removed<'a> {
    name: &'a str,
    line: &'a str,
    next: &'a str,
    twins: usize,
}

impl<'a> Removed<'a> {
    fn sent_in(form: &'a Fields) -> Self {
        let twins = form.text("twins").parse().unwrap_or(0);
        Self { name: form.text("name"), line: form.text("line"), next: form.text("next"), twins }
    }

    fn form(&self, file: &str, page: usize) -> Html {
        fill(
            part(TEMPLATES, "removed"),
            &[
                ("name", &self.name),
                ("line", &self.line),
                ("next", &self.next),
                ("twins", &self.twins),
                ("book", &name_of(file)),
                ("page", &page),
            ],
        )
    }
}

fn gone() -> Html {
    notice("That entry is no longer there.")
}

fn name_of(file: &str) -> &'static str {
    if file == HELD { "held" } else { "shown" }
}

/// The lock under which the script adds an entry.
async fn lock(home: &Home, file: &str) -> Result<OpenFile, Fault> {
    let failed = |error| failure(&format!("write {file}"), error);
    let mode = Mode { read: true, write: true, append: true, truncate: false };
    let (mut open, began) = (OpenFile::open(home, file.as_bytes(), mode).map_err(failed)?, Instant::now());
    while !open.try_lock().map_err(failed)? {
        if began.elapsed() > LOCK_PATIENCE {
            return Err(Fault::busy(format!("a program keeps {file} locked")));
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Ok(open)
}

pub async fn change(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    let (home, action) = (member.account.open_home(), form.text("do"));
    let file = if form.text("book") == name_of(HELD) { HELD } else { SHOWN };
    let (id, removed, page) = (form.text("id"), Removed::sent_in(form), Paging::of(member, PER_PAGE).page);
    let files: &[&str] = match action {
        "approve" => &[HELD, SHOWN],
        "remove" => &[file],
        "restore" if !removed.line.is_empty() => &[file],
        _ => return Err(Fault::new(FaultKind::BadRequest, "the form does not say what to do with which entry")),
    };
    let mut locks = Vec::new();
    for file in files {
        locks.push(lock(&home, file).await?);
    }
    let outcome = Books::with(&home, |books| match action {
        "approve" => books.approve(id),
        "remove" => books.remove(file, id, page),
        _ => books.add(file, removed.line, removed.next, removed.twins).map(|()| notice("The entry is back.")),
    })
    .await;
    drop(locks);
    match outcome {
        Ok(message) => show(member, message).await,
        Err(fault) => {
            let mut message = problem(&shell::in_words(&fault));
            if action == "restore" {
                message += removed.form(file, page);
            }
            Ok(shell::with_status_of(&fault, show(member, message).await?))
        }
    }
}

fn article(entry: &Entry, file: &str, page: usize) -> Html {
    let [date, name, message] = entry.parts();
    let approve = fill(if file == HELD { part(TEMPLATES, "approve") } else { "" }, &[("name", &name)]);
    fill(
        part(TEMPLATES, "entry"),
        &[
            ("date", &date),
            ("name", &name),
            ("message", &message),
            ("id", &entry.id()),
            ("book", &name_of(file)),
            ("page", &page),
            ("approve", &approve),
        ],
    )
}

pub async fn show(member: &Member, message: Html) -> Result<Reply, Fault> {
    let (home, paging) = (member.account.open_home(), Paging::of(member, PER_PAGE));
    let body = Books::with(&home, |books| {
        let (held, shown) = (books.read(HELD)?.entries, books.read(SHOWN)?.entries);
        let (mut sections, longest) = (Html::default(), held.len().max(shown.len()));
        // The last entry of the last page may just have gone.
        let paging = paging.within(longest);
        for (file, heading, entries) in [(HELD, "Waiting for approval", held), (SHOWN, "In the guestbook", shown)] {
            let list: Html = paging.select(entries.iter().rev()).map(|it| article(it, file, paging.page)).collect();
            let template = if list.is_empty() { "" } else { part(TEMPLATES, "section") };
            sections += fill(template, &[("heading", &heading), ("count", &entries.len()), ("entries", &list)]);
        }
        if longest == 0 {
            sections = fill(part(TEMPLATES, "empty"), &[]);
        }
        let links = paging.links(&format!("{ADDRESS}?"), longest);
        Ok(fill(part(TEMPLATES, "page"), &[("message", &message), ("sections", &sections), ("links", &links)]))
    })
    .await?;
    member.page("Guestbook entries", body)
}
