//! What is under `state/`, and whose it is. Backups, renaming and removal all go by these tables.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use hashbrown::HashMap;

use crate::services::{acme, state};

/// Files or folders of an account's, each named by the login, and then the `ending`.
pub struct Kind {
    /// In a backup.
    pub name: &'static str,
    folder: &'static str,
    /// If it is `@`, there are any number, with more after it.
    ending: &'static str,
}

/// The kind that has a folder for each index, named by its id.
pub const SEARCH: &str = "search";

pub static KINDS: [Kind; 8] = [
    Kind { name: "queue", folder: "mail/queue", ending: "@" },
    Kind { name: "outbox", folder: "outbox", ending: "@" },
    Kind { name: "sent", folder: "mail/sent-1", ending: "" },
    Kind { name: "fetches", folder: "fetches-1", ending: "" },
    Kind { name: "log", folder: "logs", ending: ".log" },
    Kind { name: "old-log", folder: "logs", ending: ".old" },
    Kind { name: SEARCH, folder: "search", ending: "" },
    Kind { name: "visits", folder: "visits-1", ending: "" },
];
/// The site's own, which a backup holds as they are.
pub const SHARED: [&str; 2] = ["rates.json", acme::FOLDER];
/// The DBM store, which a backup reads through its own door.
const RECORDS: [&str; 2] = ["records", "dbm"];
/// What a site can do without. `former` is the operator's to keep or delete.
const DISPOSABLE: [&str; 11] = [
    "activity.json",
    "change.json",
    "change.lock",
    "dbm.lock",
    "dbm.sock",
    "dbm.sock.lock",
    "former",
    "owners-1",
    "ports.json",
    "reload",
    "scratch",
];

impl Kind {
    pub fn path(&self, state: &Path, login: &str, rest: &str) -> PathBuf {
        state.join(self.folder).join(format!("{login}{}{rest}", self.ending))
    }

    pub fn has_many(&self) -> bool {
        self.ending == "@"
    }

    /// For each of the account's, what follows the ending in its name.
    pub fn find(&self, state: &Path, login: &str) -> io::Result<Vec<String>> {
        Finder::default().find(self, state, login)
    }
}

/// For going through many accounts: a folder that they share is read again only when it has changed.
#[derive(Default)]
pub struct Finder(HashMap<&'static str, (Option<SystemTime>, Vec<String>)>);

impl Finder {
    /// See [`Kind::find`].
    pub fn find(&mut self, kind: &Kind, state: &Path, login: &str) -> io::Result<Vec<String>> {
        if !kind.has_many() {
            return Ok(Vec::from_iter(kind.path(state, login, "").try_exists()?.then(String::new)));
        }
        let folder = state.join(kind.folder);
        let changed = fs::metadata(&folder).and_then(|folder| folder.modified()).ok();
        let (as_of, names) = self.0.entry(kind.folder).or_default();
        if changed.is_none() || changed != *as_of {
            (*names, *as_of) = (names_in(&folder)?, changed);
            names.sort_unstable();
        }
        let prefix = format!("{login}@");
        let own = &names[names.partition_point(|name| *name < prefix)..];
        Ok(own.iter().map_while(|name| Some(name.strip_prefix(&prefix)?.to_owned())).collect())
    }
}

fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect(),
    }
}

fn is_accounted_for(name: &str) -> bool {
    let mut known = KINDS.iter().map(|kind| kind.folder).chain(SHARED).chain(RECORDS).chain(DISPOSABLE);
    // A draft is what a crash has left.
    known.any(|known| Path::new(known).starts_with(name)) || name.contains(".draft-")
}

/// What is neither in a backup nor known to be disposable.
pub fn unaccounted(state: &Path) -> io::Result<Vec<String>> {
    let mut names = names_in(state)?;
    names.extend(names_in(&state.join("mail"))?.iter().map(|name| format!("mail/{name}")));
    names.retain(|name| !is_accounted_for(name));
    Ok(names)
}

/// Moves what the account has to where `destination` says, if anywhere, and says whether there was anything.
pub fn relocate(state: &Path, login: &str, destination: impl Fn(&Kind, &str) -> Option<PathBuf>) -> io::Result<bool> {
    let mut has_moved = false;
    for kind in &KINDS {
        for rest in kind.find(state, login)? {
            let (from, Some(to)) = (kind.path(state, login, &rest), destination(kind, &rest)) else { continue };
            // A message that is being delivered would otherwise go out again under its new name.
            let lock = fs::File::open(&from).and_then(|file| file.lock().map(|()| file));
            match lock.and_then(|_lock| state::rename(&from, &to)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                moved => has_moved = moved.map(|()| true)?,
            }
        }
    }
    Ok(has_moved)
}

/// Takes the log and the mail from a login, and says where they are. Records and indexes stay: nobody reaches them
/// without their markers, and a home that was only being copied back has those.
pub fn set_aside(state: &Path, login: &str) -> io::Result<Option<PathBuf>> {
    let place = state::former(state, login);
    let destination = |kind: &Kind, rest: &str| (kind.name != SEARCH).then(|| kind.path(&place, login, rest));
    Ok(relocate(state, login, destination)?.then_some(place))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sources(path: &Path) -> String {
        match fs::read_dir(path) {
            Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
            Err(_) => fs::read_to_string(path).unwrap(),
        }
    }

    #[test]
    fn every_name_that_the_code_gives_under_state_is_backed_up_or_declared_disposable() {
        let code = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
        let named = regex::Regex::new(r#"state\.join\("([^"]+)"\)"#).unwrap();
        let names: Vec<&str> = named.captures_iter(&code).map(|found| found.extract::<1>().1[0]).collect();
        assert!(names.len() > 4 && !is_accounted_for("sessions") && !is_accounted_for("mail/sent-2"));
        assert_eq!(Vec::from_iter(names.into_iter().filter(|name| !is_accounted_for(name))), [""; 0]);
    }
}
