//! Counter files: lines of `key number`, changed atomically across runs and processes.

use std::borrow::Cow;
use std::fs::TryLockError;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt as _};

use cap_std::fs::{MetadataExt, OpenOptions};

use super::kept_open::Locked;
use super::{FileId, Home, Opened, resaved_count};
use crate::fault::{Fault, unless_full};
use crate::limits::Clock;
use crate::text;
use crate::text::encoding::{Layout, Legacy};

/// The whole file is read for each call.
const LARGEST_FILE: usize = 16 << 20;
/// Past this the search is too slow for an async worker.
const LARGE_FILE: usize = 256 << 10;
const RETRY_SECONDS: f64 = 0.001;

pub struct Counter<'a> {
    pub home: &'a Home,
    pub file: &'a [u8],
    pub key: &'a str,
    /// Files that this run has locked itself, and must not wait for.
    pub own_locks: &'a [FileId],
}

/// How a new value gets into the file.
enum Change {
    None,
    Overwrite(usize, String),
    Append(String),
    Replace(Vec<u8>),
}

impl Counter<'_> {
    /// Adds `amount` and returns the new value, or `None` if the file cannot be used.
    pub async fn add(&self, amount: f64, clock: &mut Clock) -> Result<Option<f64>, Fault> {
        unless_full(self.home.finish_rewrite_of(self.file))?;
        loop {
            let queue = clock.wait(self.home.share().usage.counting.lock()).await?;
            let locked = match self.home.dir.counter.lock(self.home, self.file) {
                None => self.lock(amount != 0.0).map(|opened| opened.map(Locked::from)),
                kept => Ok(kept),
            };
            let locked = if amount == 0.0 { locked } else { self.home.noting("count in", self.file, locked) };
            let Some(locked) = unless_full(locked)? else { return Ok(None) };
            let Some(locked) = locked else {
                drop(queue);
                clock.sleep(RETRY_SECONDS).await?;
                continue;
            };
            let opened = &locked.opened;
            if opened.size() > LARGEST_FILE {
                return Err(Fault::script(format!("a counter file may hold {} MiB", LARGEST_FILE >> 20))
                    .hint("keep this many counters in a DBM database"));
            }
            // The file as stored, as decoded, and as it is to be.
            let _loan = if opened.size() > LARGE_FILE { Some(clock.borrow(4 * opened.size()).await?) } else { None };
            let plan = || opened.read_all().map(|contents| self.plan(&contents, amount));
            let planned = if opened.size() > LARGE_FILE { clock.blocking(plan).await? } else { plan() };
            let Ok((value, change)) = planned else { return Ok(None) };
            let is_in_place = matches!(change, Change::Overwrite(..));
            let stored = match change {
                Change::None => Ok(()),
                Change::Overwrite(at, digits) => opened.file.write_all_at(digits.as_bytes(), at as u64),
                Change::Append(line) => self.append(opened, &line),
                Change::Replace(contents) => clock.blocking(|| self.home.replace(self.file, &contents)).await?,
            };
            if is_in_place && stored.is_ok() {
                self.home.dir.counter.keep(self.home, self.file, locked);
            }
            return Ok(unless_full(self.home.noting("count in", self.file, stored))?.map(|()| value));
        }
    }

    /// The file, locked, or `None` if it is busy.
    fn lock(&self, to_change: bool) -> io::Result<Option<Opened>> {
        let mut opened = match self.home.open_or_create(self.file, OpenOptions::new().read(true).write(true)) {
            Err(_) if !to_change => self.home.open_to_read(self.file)?,
            outcome => outcome?,
        };
        match opened.file.try_lock() {
            Err(TryLockError::WouldBlock) if self.own_locks.contains(&opened.id()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => return Err(error),
            Ok(()) => {}
        }
        // Whoever held the lock may have replaced the file or made it longer.
        if let Ok(now) = std::fs::metadata(self.home.path_of(self.file))
            && (now.dev(), now.ino()) == opened.id()
        {
            opened.metadata = now;
            return Ok(Some(opened));
        }
        // The slower way also finds a name that is stored in another spelling.
        let now = self.home.metadata(self.file)?;
        opened.metadata = opened.file.metadata()?;
        Ok(((now.dev(), now.ino()) == opened.id()).then_some(opened))
    }

    fn append(&self, opened: &Opened, line: &str) -> io::Result<()> {
        self.home.dir.quota.charge(line.len() as u64)?;
        let end = opened.metadata.len();
        opened.file.write_all_at(line.as_bytes(), end).inspect_err(|_| drop(opened.file.set_len(end)))
    }

    /// The other lines stay as they were saved, except that UTF-16 becomes UTF-8.
    fn plan(&self, stored: &[u8], amount: f64) -> (f64, Change) {
        let charset = self.home.charset();
        let contents = match Layout::sniff(stored).0 {
            Layout::Bytes => Cow::Borrowed(Layout::Bytes.without_end_mark(stored)),
            _ => charset.decode_file(stored).into_owned().into_bytes().into(),
        };
        let key = self.key.replace(['\r', '\n'], " ");
        let key = key.trim();
        let found = find(&contents, key, charset);
        let resaved = if found.is_none() { self.find_resaved(&contents, key) } else { None };
        let value = found.as_ref().or(resaved.as_ref()).map_or(0.0, |(_, value)| *value) + amount;
        if amount == 0.0 || !value.is_finite() {
            return (value, Change::None);
        }
        let digits = value.to_string();
        let in_place = *contents == *stored;
        let change = match found {
            Some((old, _)) if in_place && old.len() == digits.len() => Change::Overwrite(old.start, digits),
            Some((old, _)) => {
                Change::Replace([&contents[..old.start], digits.as_bytes(), &contents[old.end..]].concat())
            }
            None if let Some((line, _)) = resaved => {
                let own = format!("{key} {digits}");
                Change::Replace([&contents[..line.start], own.as_bytes(), &contents[line.end..]].concat())
            }
            None => {
                if let Some(line) = resaved_count::near_miss(&contents, key, charset) {
                    let [file, key, line] = [self.file, key.as_bytes(), line].map(text::escape::excerpt);
                    self.home.changes().lock().warn(format!(
                        "warning: the count of \"{key}\" in \"{file}\" starts from 0; if `{line}` is meant for it, \
                         write that line as the key, a blank and the number"
                    ));
                }
                let end = if memchr::memmem::find(&contents, b"\r\n").is_some() { "\r\n" } else { "\n" };
                let is_finished = matches!(contents.last(), None | Some(b'\n' | b'\r'));
                let line = format!("{}{key} {digits}{end}", if is_finished { "" } else { end });
                if in_place { Change::Append(line) } else { Change::Replace([&contents, line.as_bytes()].concat()) }
            }
        };
        (value, change)
    }

    /// Where the line of `key` stands, if it is spelt as a spreadsheet would, and its value.
    fn find_resaved(&self, contents: &[u8], key: &str) -> Option<(Range<usize>, f64)> {
        let line = resaved_count::find(contents, key, self.home.charset())?;
        let unreadable = || {
            let shown = text::escape::excerpt(&contents[line.place.clone()]);
            io::Error::other(format!("`{shown}` does not end in a number"))
        };
        let value = self.home.noting("read a count in", self.file, line.value.ok_or_else(unreadable)).ok()?;
        Some((line.place, value))
    }
}

/// Where the number of `key` stands, and its value.
fn find(contents: &[u8], key: &str, charset: Legacy) -> Option<(Range<usize>, f64)> {
    let as_utf8 = charset.as_utf8(contents);
    text::lines(contents).find_map(|(start, stored)| {
        let marks = Layout::Bytes.opening_marks(stored);
        let line = match as_utf8 {
            Some(whole) => whole[start + marks..start + stored.len()].into(),
            None => charset.decode_line(&stored[marks..]),
        };
        let after_key = line.trim().strip_prefix(key)?;
        let digits = after_key.trim_start();
        let separated = digits.len() < after_key.len() || key.is_empty();
        let value = digits.parse().ok().filter(|value: &f64| separated && value.is_finite())?;
        let at = start + memchr::memmem::rfind(stored, digits.as_bytes())?;
        Some((at..at + digits.len(), value))
    })
}
