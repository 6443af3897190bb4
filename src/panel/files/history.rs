//! What the panel has overwritten or deleted. It lies outside the home, so scripts and the quota do not see it.
//!
//! A change is one file, named by its time. It has a line of JSON for the change, and then for each file or folder
//! a line of JSON and the contents.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use cap_std::fs::{Metadata, MetadataExt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::HomePath;
use crate::calendar;
use crate::config::MIB;
use crate::home::{Home, LONGEST_PATH};
use crate::panel::html::size;
use crate::panel::member::Member;
use crate::services::state;

const VERSION: u32 = 1;
pub const MOST_CHANGES: usize = 200;
pub const DAYS: i64 = 30;
/// Or the account's quota, if that is less.
const MOST_MB: usize = 32;
/// Files and folders in one change.
pub const MOST_ITEMS: usize = 5_000;
const MICROSECONDS: u64 = 1_000_000;
const UNFINISHED: &str = "unfinished";

#[derive(Deserialize, Serialize)]
pub struct Change {
    version: u32,
    /// Microseconds since 1970.
    pub id: u64,
    /// Such as "Deleted".
    pub action: String,
    pub path: HomePath,
    /// Of the files as they were.
    pub bytes: u64,
}

impl Change {
    pub fn time(&self) -> i64 {
        (self.id / MICROSECONDS) as i64
    }
}

#[derive(Deserialize, Serialize)]
pub struct Item {
    pub path: HomePath,
    /// A folder has none.
    pub length: Option<u64>,
    pub mode: u32,
}

impl Item {
    fn new(path: HomePath, found: &Metadata) -> Self {
        Self { path, length: found.is_file().then(|| found.len()), mode: found.mode() & 0o777 }
    }
}

/// Why the history cannot take a change, in words for the member.
pub struct Refused(pub String);

impl From<io::Error> for Refused {
    fn from(error: io::Error) -> Self {
        Self(format!("no copy could be kept ({error})"))
    }
}

/// All of its work blocks.
pub struct History {
    folder: PathBuf,
    pub most_bytes: u64,
    /// The member has agreed to a change that cannot be undone.
    is_waived: bool,
}

fn has_expired(id: u64) -> bool {
    calendar::now() - (id / MICROSECONDS) as i64 > DAYS * 86_400
}

fn read_line<T: DeserializeOwned>(reader: &mut impl BufRead) -> io::Result<Option<T>> {
    let mut line = Vec::new();
    reader.take(16 * LONGEST_PATH as u64).read_until(b'\n', &mut line)?;
    Ok(if line.is_empty() { None } else { Some(serde_json::from_slice(&line)?) })
}

fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

fn write_change(file: &Path, home: &Home, change: &Change, items: &[Item]) -> io::Result<()> {
    let mut out = BufWriter::new(File::create_new(file)?);
    write_line(&mut out, change)?;
    for item in items {
        write_line(&mut out, item)?;
        if let Some(length) = item.length
            && io::copy(&mut home.open_to_read(item.path.bytes())?.file.take(length), &mut out)? < length
        {
            return Err(io::Error::other(format!("{} is being changed", item.path)));
        }
    }
    out.into_inner().map_err(io::IntoInnerError::into_error)?.sync_data()
}

impl History {
    pub fn of(member: &Member) -> Self {
        let account = &member.account;
        let quota = Some(account.settings.limits.disk_mb).filter(|quota| *quota > 0);
        Self {
            folder: member.site.locker(&account.login, &account.home).history(),
            most_bytes: (quota.unwrap_or(MOST_MB).min(MOST_MB) * MIB) as u64,
            is_waived: member.query.get("forever").is_some(),
        }
    }

    pub fn unless_waived(&self, kept: Result<Option<u64>, Refused>) -> Result<Option<u64>, Refused> {
        kept.or_else(|refused| if self.is_waived { Ok(None) } else { Err(refused) })
    }

    /// Keeps those of `files` that exist, before they are overwritten. It gives the change's id, if any do. The change
    /// `spared` stays, however full the history is.
    pub fn keep_files<'a>(
        &self,
        home: &Home,
        (action, path): (&str, &HomePath),
        files: impl IntoIterator<Item = &'a HomePath>,
        spared: Option<u64>,
    ) -> Result<Option<u64>, Refused> {
        let mut items = Vec::new();
        for file in files {
            match home.sandbox()?.metadata(file.bytes()) {
                Ok(found) => items.extend(found.is_file().then(|| Item::new(file.clone(), &found))),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error.into()),
            }
        }
        if items.is_empty() { Ok(None) } else { self.keep(home, action, path, &items, spared).map(Some) }
    }

    /// Keeps a file, or a folder with all in it, before it is deleted.
    pub fn keep_tree(&self, home: &Home, top: &HomePath) -> Result<Option<u64>, Refused> {
        let (sandbox, mut waiting, mut items) = (home.sandbox()?, vec![top.clone()], Vec::new());
        while let Some(path) = waiting.pop() {
            let found = sandbox.link_metadata(path.bytes())?;
            if found.is_dir() {
                waiting.extend(sandbox.list(path.bytes())?.take(MOST_ITEMS).map(|name| path.child(&name)));
            } else if !found.is_file() {
                return Err(Refused(format!("{path} is a link or a special file, which the history does not keep")));
            }
            items.push(Item::new(path, &found));
            if items.len() + waiting.len() > MOST_ITEMS {
                return Err(Refused(format!("the history takes {MOST_ITEMS} files and folders at a time")));
            }
        }
        self.keep(home, "Deleted", top, &items, None).map(Some)
    }

    fn keep(
        &self,
        home: &Home,
        action: &str,
        path: &HomePath,
        items: &[Item],
        spared: Option<u64>,
    ) -> Result<u64, Refused> {
        let bytes = items.iter().filter_map(|item| item.length).fold(0, u64::saturating_add);
        if bytes > self.most_bytes {
            return Err(Refused(format!("that is {}, and the history holds {}", size(bytes), size(self.most_bytes))));
        }
        let id = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
        let change = Change { version: VERSION, id, action: action.into(), path: path.clone(), bytes };
        let file = self.folder.join(id.to_string());
        let draft = file.with_extension(UNFINISHED);
        state::create_private_dir(&self.folder)?;
        let written = write_change(&draft, home, &change, items).and_then(|()| state::rename(&draft, &file));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        self.prune(&[id, spared.unwrap_or(id)]);
        Ok(id)
    }

    /// Deletes what is past a limit, with the drafts that crashes have left. It gives the rest, newest first.
    fn prune(&self, spared: &[u64]) -> Vec<u64> {
        let describe = |entry: fs::DirEntry| {
            let id: u64 = entry.path().file_stem()?.to_str()?.parse().ok()?;
            Some((id, entry.metadata().ok()?.len(), entry.path()))
        };
        let mut files: Vec<_> =
            fs::read_dir(&self.folder).into_iter().flatten().flatten().filter_map(describe).collect();
        files.sort_unstable();
        let (mut kept, mut total) = (Vec::new(), 0);
        for (place, (id, bytes, file)) in files.into_iter().rev().enumerate() {
            total += bytes;
            let fits = place == 0 || place < MOST_CHANGES && total <= self.most_bytes;
            if spared.contains(&id) || fits && !has_expired(id) {
                kept.push(id);
            } else {
                let _ = fs::remove_file(file);
            }
        }
        kept
    }

    /// Newest first.
    pub fn list(&self) -> Vec<Change> {
        self.prune(&[]).into_iter().filter_map(|id| self.find(id)).collect()
    }

    fn open(&self, id: u64) -> io::Result<(Change, BufReader<File>)> {
        let mut reader = BufReader::new(File::open(self.folder.join(id.to_string()))?);
        let change = read_line::<Change>(&mut reader)?.filter(|change| change.version == VERSION);
        Ok((change.ok_or_else(|| io::Error::other("a newer ms2 wrote this change"))?, reader))
    }

    pub fn find(&self, id: u64) -> Option<Change> {
        self.open(id).ok().filter(|_| !has_expired(id)).map(|(change, _)| change)
    }

    /// Calls `visit` with each item and its contents, which it must read to their end.
    pub fn replay(&self, id: u64, mut visit: impl FnMut(Item, &mut dyn Read) -> io::Result<()>) -> io::Result<()> {
        let (_, mut reader) = self.open(id)?;
        while let Some(item) = read_line::<Item>(&mut reader)? {
            let mut contents = reader.by_ref().take(item.length.unwrap_or(0));
            visit(item, &mut contents)?;
        }
        Ok(())
    }
}
