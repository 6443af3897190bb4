//! An account's latest writes, in a sled database of their own.
//!
//! sled is kept from three things that it does badly.
//! - Its memory, its start-up time and its files grow with all that it has ever held. So a database takes a few MiB of
//!   writes, and is then packed and deleted.
//! - It keeps a large node in a file that it never syncs, and hangs if writing that fails. So values are cut up.
//! - A crash while it recovers can ruin it. So what an earlier process has left is only ever opened as a copy.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use super::damage;
use crate::services::state::{self, Scratch};

/// A record with a longer key or value goes straight into a pack.
pub const LONGEST_KEY: usize = 512;
pub const LONGEST_VALUE: usize = 256 * 1024;
/// Sixteen records, which make a node, must stay under a quarter of a segment.
const PART: usize = 2 * 1024;
const SEGMENT: usize = 256 * 1024;
/// A stored value is empty if it hides one in the packs. Otherwise it starts with one of these: the value follows, or
/// its length (4 bytes) and the start of its parts' keys.
const WHOLE: u8 = 0;
const IN_PARTS: u8 = 1;
/// The keys of parts come after all others.
const PARTS: u8 = 0xFF;
/// How many writes have been synced, in sled and again in a file beside it. sled itself takes a log that has been cut
/// off, or copied while it changed, for one that a crash has ended early.
const COUNT_KEY: &[u8] = b"";
const COUNT_FILE: &str = "synced";

pub struct Recent {
    database: sled::Db,
    folder: PathBuf,
    writes: AtomicU64,
    synced: AtomicU64,
    syncing: Mutex<()>,
    pub is_packed: AtomicBool,
    _copy: Option<Scratch>,
}

/// Opens a copy of the sled database in `folder`.
pub fn open_copy(folder: &Path, config: sled::Config, state: &Path) -> io::Result<(sled::Db, Scratch)> {
    let copy = Scratch::new(state)?;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let to = copy.path().join(entry.file_name());
        if !entry.file_type()?.is_dir() {
            fs::copy(entry.path(), to)?;
            continue;
        }
        fs::create_dir(&to)?;
        // The files of large nodes never change.
        for blob in fs::read_dir(entry.path())? {
            let blob = blob?;
            fs::hard_link(blob.path(), to.join(blob.file_name()))?;
        }
    }
    let config = config.path(copy.path()).flush_every_ms(None);
    Ok((damage::if_panic(|| config.open())?.map_err(sort_error)?, copy))
}

pub fn sort_error(error: sled::Error) -> io::Error {
    match error {
        // sled passes an error on without its number.
        sled::Error::Io(error) if error.to_string().contains("No space left") => io::ErrorKind::StorageFull.into(),
        sled::Error::Io(error) if !matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::NotFound) => {
            error
        }
        other => damage::of(format!("sled says: {other}")),
    }
}

fn config() -> sled::Config {
    sled::Config::new().segment_size(SEGMENT).flush_every_ms(None)
}

fn as_count(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_le_bytes)
}

fn length_of(stored: &[u8]) -> usize {
    match stored {
        [IN_PARTS, a, b, c, d, ..] => u32::from_le_bytes([*a, *b, *c, *d]) as usize,
        whole => whole.len().saturating_sub(1),
    }
}

impl Recent {
    fn new(database: sled::Db, folder: PathBuf, writes: u64, copy: Option<Scratch>) -> Self {
        Self {
            database,
            folder,
            writes: writes.into(),
            synced: 0.into(),
            syncing: Mutex::default(),
            is_packed: false.into(),
            _copy: copy,
        }
    }

    /// Returns once the new database is on the disk.
    pub fn create(folder: PathBuf) -> io::Result<Self> {
        // What an attempt that failed has left.
        let _ = fs::remove_dir_all(&folder);
        let database = config().path(&folder).open().map_err(sort_error)?;
        let recent = Self::new(database, folder, 1, None);
        File::create(recent.folder.join(COUNT_FILE))?;
        recent.sync()?;
        for name in [COUNT_FILE, "conf", ".", ".."] {
            state::sync(&recent.folder.join(name))?;
        }
        Ok(recent)
    }

    /// What an earlier process has left, to be read and packed.
    pub fn left_in(parent: &Path, name: &str, state: &Path) -> io::Result<Self> {
        let folder = parent.join(name);
        let (database, copy) = open_copy(&folder, config(), state).map_err(|error| damage::if_missing(error, name))?;
        Ok(Self::new(database, folder, 0, Some(copy)))
    }

    pub fn check_count(&self, name: &str) -> io::Result<()> {
        let promised = fs::read(self.folder.join(COUNT_FILE)).map_err(|error| damage::if_missing(error, name))?;
        let count = self.database.get(COUNT_KEY).map_err(sort_error)?.and_then(|count| as_count(&count));
        let is_whole = count.zip(as_count(&promised)).is_some_and(|(count, promised)| count >= promised);
        if is_whole { Ok(()) } else { Err(damage::of(format!("{name} has lost writes that it once held"))) }
    }

    /// An empty value hides one in the packs, and `None` forgets the key.
    pub fn write(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        let written = match value {
            None => self.database.remove(key),
            Some([]) => self.database.insert(key, &[]),
            Some(value) if value.len() <= PART => self.database.insert(key, [&[WHOLE], value].concat()),
            // sled keeps writes in order, so after a crash a record has all of its parts.
            Some(value) => {
                let prefix = [&[PARTS][..], &self.writes().to_be_bytes()].concat();
                for (number, part) in (0_u16..).zip(value.chunks(PART)) {
                    self.database.insert([&prefix[..], &number.to_be_bytes()].concat(), part).map_err(sort_error)?;
                }
                self.database.insert(key, [&[IN_PARTS][..], &(value.len() as u32).to_le_bytes(), &prefix].concat())
            }
        };
        self.writes.fetch_add(1, SeqCst);
        written.map(drop).map_err(sort_error)
    }

    fn value_of(&self, stored: &[u8]) -> io::Result<Vec<u8>> {
        let [IN_PARTS, _, _, _, _, prefix @ ..] = stored else {
            return Ok(stored.get(1..).unwrap_or_default().to_vec());
        };
        let mut value = Vec::with_capacity(length_of(stored));
        for part in self.database.scan_prefix(prefix).values() {
            value.extend_from_slice(&part.map_err(sort_error)?);
        }
        if value.len() == length_of(stored) { Ok(value) } else { Err(damage::of("a part of a value is missing")) }
    }

    pub fn fetch(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.database.get(key).map_err(sort_error)?.map(|stored| self.value_of(&stored)).transpose()
    }

    pub fn length(&self, key: &[u8]) -> io::Result<Option<usize>> {
        Ok(self.database.get(key).map_err(sort_error)?.map(|stored| length_of(&stored)))
    }

    /// The keys from this one on, each with the length of its value.
    pub fn lengths_from(&self, key: &[u8]) -> impl Iterator<Item = io::Result<(sled::IVec, usize)>> + use<> {
        self.database
            .range(key..&[PARTS][..])
            .map(|record| record.map(|(key, stored)| (key, length_of(&stored))).map_err(sort_error))
    }

    pub fn each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>) -> io::Result<()> {
        self.database.range([0]..[PARTS]).try_for_each(|record| {
            let (key, stored) = record.map_err(sort_error)?;
            visit(&key, &self.value_of(&stored)?)
        })
    }

    /// A mark for [`has_synced`](Self::has_synced).
    pub fn writes(&self) -> u64 {
        self.writes.load(SeqCst)
    }

    pub fn has_synced(&self, writes: u64) -> bool {
        self.synced.load(SeqCst) >= writes || self.is_packed.load(SeqCst)
    }

    /// This blocks.
    pub fn sync(&self) -> io::Result<()> {
        let _one_at_a_time = self.syncing.lock();
        let writes = self.writes();
        let write_out = || {
            self.database
                .insert(COUNT_KEY, &writes.to_le_bytes())
                .and_then(|_| self.database.flush())
                .map_err(sort_error)?;
            // sled's own flush hands the data to the kernel, but does not always wait for the disk.
            File::open(self.folder.join("db"))?.sync_data()?;
            File::options().write(true).open(self.folder.join(COUNT_FILE))?.write_all_at(&writes.to_le_bytes(), 0)
        };
        if self.has_synced(writes) {
            return Ok(());
        }
        let synced = write_out().map(|()| self.synced.store(writes, SeqCst));
        // Its folder goes once it has been packed.
        if self.is_packed.load(SeqCst) { Ok(()) } else { synced }
    }
}
