//! The page of a folder.

use std::io;

use cap_std::fs::MetadataExt;

use super::history::History;
use super::home_path::legible;
use super::{HomePath, LITTLE, TEMPLATES, cannot, in_home};
use crate::cgi::Reply;
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Claim, Resource};
use crate::panel::html::{Html, fill, notice, part, problem, size};
use crate::panel::member::Member;
use crate::panel::shell;

const ROWS: usize = 500;
const MOST_ENTRIES: usize = 20_000;
/// A click on one of these downloads it.
const NOT_TEXT: &str = "avif bmp gif gz ico jpeg jpg mp3 mp4 ogg otf pdf png tar ttf wav webm webp woff woff2 zip";

struct Entry {
    name: String,
    is_folder: bool,
    bytes: u64,
    changed: i64,
}

/// Folders come first.
fn read(home: &Home, folder: &HomePath, memory: &mut Claim) -> io::Result<Vec<Entry>> {
    let (sandbox, mut entries, mut held) = (home.sandbox()?, Vec::new(), 0);
    for name in sandbox.list(folder.bytes())?.take(MOST_ENTRIES) {
        // The entry, its key for sorting, and its row.
        held += 200 + 2 * name.len() + if entries.len() < ROWS { 4_096 } else { 0 };
        memory.cover(held)?;
        let path = folder.child(&name);
        let found = sandbox.metadata(path.bytes()).or_else(|_| sandbox.link_metadata(path.bytes()));
        let (is_folder, bytes, changed) = found.map_or((false, 0, 0), |it| (it.is_dir(), it.len(), it.mtime()));
        entries.push(Entry { name: path.name().into(), is_folder, bytes, changed });
    }
    entries.sort_by_cached_key(|entry| (!entry.is_folder, entry.name.to_lowercase()));
    Ok(entries)
}

fn row(member: &Member, folder: &HomePath, entry: &Entry) -> Html {
    let path = folder.child(entry.name.as_bytes());
    let extension = entry.name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let (kind, page, bytes) = match NOT_TEXT.split(' ').any(|known| known.eq_ignore_ascii_case(extension)) {
        _ if entry.is_folder => ("folder", "/files", String::new()),
        true => ("file", "/download", size(entry.bytes)),
        false => ("file", "/edit", size(entry.bytes)),
    };
    fill(
        part(TEMPLATES, "row"),
        &[
            ("kind", &kind),
            ("address", &path.url(page)),
            ("name", &legible(&entry.name)),
            ("size", &bytes),
            ("time", &member.time(entry.changed)),
            ("exact", &entry.name),
            ("query", &path.url("")),
        ],
    )
}

/// The path, with a link for each folder above it.
pub fn trail(path: &HomePath) -> Html {
    if path.is_home() {
        return fill("Files", &[]);
    }
    let mut folders: Vec<HomePath> = path.parent().upwards().chain([HomePath::default()]).collect();
    folders.reverse();
    let link = |folder: &HomePath| {
        let name = if folder.is_home() { "Files" } else { folder.name() };
        fill(part(TEMPLATES, "step"), &[("address", &folder.url("/files")), ("name", &legible(name))])
    };
    folders.iter().map(link).chain([fill("<bdi>{{name}}</bdi>", &[("name", &legible(path.name()))])]).collect()
}

/// What the folder is for, and a name that a new file in it might have.
fn advice(folder: &HomePath) -> (&'static str, &'static str) {
    match folder.as_str().split('/').next().unwrap_or_default() {
        "" => ("Pages go in www, and programs in ms2. Visitors cannot fetch anything else.", "www/index.html"),
        "www" => ("Visitors can fetch these files. A folder shows its index.html.", "index.html"),
        "ms2" => ("A file here whose name ends in .ms2 is a program.", "hello.ms2"),
        _ => ("", "notes.txt"),
    }
}

async fn page(member: &Member, folder: &HomePath, mut message: Html) -> Result<Reply, Fault> {
    let mut memory = member.account.share.empty_claim(Resource::Memory);
    let entries =
        in_home(member, LITTLE, |home| read(home, folder, &mut memory).map_err(cannot("open", folder))).await?;
    if entries.len() == MOST_ENTRIES {
        message += problem(&format!("Only {MOST_ENTRIES} of this folder's files are shown; WebDAV reaches the rest."));
    }
    let last = entries.len().div_ceil(ROWS).max(1);
    let number = member.query.text("page").parse::<usize>().unwrap_or(1).clamp(1, last);
    let rows: Html = entries.iter().skip((number - 1) * ROWS).take(ROWS).map(|it| row(member, folder, it)).collect();
    let turn = |(to, label): (usize, &str)| {
        let address = format!("{}&page={to}", folder.url("/files"));
        fill(part(TEMPLATES, "turn"), &[("address", &address), ("label", &label)])
    };
    let neighbours = [(number - 1, "Previous page"), (number + 1, "Next page")];
    let pages: Html = neighbours.into_iter().filter(|(to, _)| (1..=last).contains(to)).map(turn).collect();
    let (hint, example) = advice(folder);
    let body = fill(
        part(TEMPLATES, "folder"),
        &[
            ("trail", &trail(folder)),
            ("message", &message),
            ("folder", &folder.as_str()),
            ("largest", &member.account.settings.limits.body_mb),
            ("query", &folder.url("")),
            ("rows", &if rows.is_empty() { fill(part(TEMPLATES, "no files"), &[]) } else { rows }),
            ("pages", &pages),
            ("hint", &hint),
            ("example", &example),
        ],
    );
    member.page(if folder.is_home() { "Files" } else { folder.name() }, body)
}

pub async fn show(member: &Member, folder: &HomePath) -> Result<Reply, Fault> {
    let last_change = member.query.text("undo").parse().ok().and_then(|id| History::of(member).find(id));
    let message = match (last_change, member.query.text("done")) {
        (Some(change), _) => fill(
            part(TEMPLATES, "undo"),
            &[("id", &change.id), ("action", &change.action), ("path", &change.path.to_string())],
        ),
        (None, "undo") => notice("The change is undone."),
        (None, "delete") => notice("Deleted."),
        (None, "rename") => notice("Renamed."),
        (None, "move") => notice(&format!("Moved to {folder}.")),
        (None, _) => Html::default(),
    };
    page(member, folder, message).await
}

/// The folder again, with what went wrong in it.
pub async fn show_failure(member: &Member, folder: &HomePath, fault: Fault) -> Result<Reply, Fault> {
    let page = page(member, folder, problem(&shell::in_words(&fault))).await.map_err(|_| fault.clone())?;
    Ok(shell::with_status_of(&fault, page))
}
