//! One account's records, open: the catalog, the packs and the recent writes, read as one.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::catalog::{self, Catalog};
use super::damage;
use super::pack::{Blocks, Merged, Pack};
use super::recent::Recent;

/// What a write counts for beyond its bytes: sled's own memory for a record.
const WRITE_OVERHEAD: usize = 64;

pub struct Records {
    pub folder: PathBuf,
    pub catalog: Catalog,
    pub packs: Vec<Arc<Pack>>,
    pub recent: Option<Arc<Recent>>,
    /// The bytes that `recent` has taken, and those in the packs that it has made obsolete.
    pub written: usize,
    pub obsolete: usize,
    /// After a failure in the middle of a change, the disk may differ from this, and must be read again.
    pub is_in_doubt: bool,
    pub blocks: Arc<Blocks>,
    /// The database of the latest walk, and a stored key before which it has none. A queue that is emptied from the
    /// front would otherwise pass all that it has deleted, each time.
    pub nothing_before: parking_lot::Mutex<Option<Vec<u8>>>,
}

/// Where a search for the next key has got to.
pub enum Next {
    Found(Option<Vec<u8>>),
    /// It has passed as many deleted keys as it was allowed.
    Tired,
}

impl Records {
    /// This blocks. An account with no folder has no records yet.
    pub fn open(folder: PathBuf, blocks: Arc<Blocks>, state: &Path) -> io::Result<Self> {
        let catalog = if folder.try_exists()? { Catalog::read(&folder)? } else { Catalog::default() };
        let packs = catalog.packs.iter().map(|name| Pack::open(&folder, name)).collect::<io::Result<_>>()?;
        let recent = catalog
            .recent
            .as_ref()
            .map(|name| {
                Recent::left_in(&folder, name, state).and_then(|recent| recent.check_count(name).map(|()| recent))
            })
            .transpose()?
            .map(Arc::new);
        let mut records = Self {
            folder,
            catalog,
            packs,
            recent,
            written: 0,
            obsolete: 0,
            is_in_doubt: false,
            blocks,
            nothing_before: None.into(),
        };
        let mut catalog = records.catalog.clone();
        let mut databases = catalog.by_number();
        records.recent.iter().try_for_each(|recent| {
            recent.each(|full_key, value| {
                let (number, key) = catalog::split(full_key);
                if let Some(listed) = databases.get_mut(&number) {
                    listed.now.replace(key, records.packed_length(full_key)?, value.len());
                }
                Ok(())
            })
        })?;
        records.catalog = catalog;
        records.pack(state)?;
        records.delete_the_unlisted();
        Ok(records)
    }

    /// What has been replaced, or left by a crash.
    pub fn delete_the_unlisted(&self) {
        let is_listed = |name: &str| {
            name == catalog::NAME || self.catalog.packs.iter().chain(&self.catalog.recent).any(|listed| listed == name)
        };
        for entry in std::fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            if !entry.file_name().to_str().is_some_and(is_listed) {
                let _ = std::fs::remove_file(entry.path()).or_else(|_| std::fs::remove_dir_all(entry.path()));
            }
        }
    }

    fn in_packs<T>(
        &self,
        full_key: &[u8],
        read: impl Fn(&super::pack::Cursor, usize) -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        for pack in self.packs.iter().rev() {
            let cursor = pack.seek(full_key, Some(&self.blocks))?;
            if let Some(entry) = cursor.entry().filter(|entry| entry.key == full_key) {
                return read(&cursor, entry.length).map(Some);
            }
        }
        Ok(None)
    }

    pub fn packed_length(&self, full_key: &[u8]) -> io::Result<usize> {
        self.in_packs(full_key, |_, length| Ok(length)).map(Option::unwrap_or_default)
    }

    pub fn fetch(&self, id: &str, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let Some(full_key) = self.catalog.databases.get(id).map(|listed| listed.full_key(key)) else { return Ok(None) };
        let value = match self.recent.as_ref().map_or(Ok(None), |recent| recent.fetch(&full_key))? {
            Some(value) => Some(value),
            None => self.in_packs(&full_key, |cursor, _| cursor.value())?,
        };
        Ok(value.filter(|value| !value.is_empty()))
    }

    /// The length of the key's value, or 0.
    pub fn length(&self, id: &str, key: &[u8]) -> io::Result<usize> {
        let Some(full_key) = self.catalog.databases.get(id).map(|listed| listed.full_key(key)) else { return Ok(0) };
        self.recent
            .as_ref()
            .map_or(Ok(None), |recent| recent.length(&full_key))?
            .map_or_else(|| self.packed_length(&full_key), Ok)
    }

    /// Puts `value` in place of one of the length `old`. An empty one deletes. The records must be [ready](Self::make_ready).
    pub fn write(&mut self, id: &str, key: &[u8], old: usize, value: &[u8]) -> io::Result<()> {
        let (Some(listed), Some(recent)) = (self.catalog.databases.get(id), &self.recent) else {
            return Err(damage::of("a write came before its database was listed"));
        };
        let full_key = listed.full_key(key);
        let is_needed = !value.is_empty() || self.packed_length(&full_key)? > 0;
        recent.write(&full_key, is_needed.then_some(value)).inspect_err(|_| self.is_in_doubt = true)?;
        self.written += full_key.len() + value.len() + WRITE_OVERHEAD;
        self.obsolete += old;
        self.catalog.databases.get_mut(id).into_iter().for_each(|listed| listed.now.replace(key, old, value.len()));
        self.nothing_before
            .get_mut()
            .take_if(|first| !value.is_empty() && full_key < *first && full_key[..8] == first[..8]);
        Ok(())
    }

    /// The first key after `after`, passing `patience` deleted ones at most.
    pub fn next_key(&self, id: &str, after: Option<&[u8]>, patience: usize) -> io::Result<Next> {
        let Some(listed) = self.catalog.databases.get(id) else { return Ok(Next::Found(None)) };
        let prefix = listed.full_key(b"");
        let from = match after {
            Some(after) => listed.full_key(&[after, b"\0"].concat()),
            None => self
                .nothing_before
                .lock()
                .clone()
                .filter(|first| first.starts_with(&prefix))
                .unwrap_or_else(|| prefix.clone()),
        };
        let mut packed = Merged::seek(&self.packs, &from, Some(&self.blocks))?;
        let mut recent = self.recent.iter().flat_map(|recent| recent.lengths_from(&from));
        let mut newest = recent.next().transpose()?;
        for _ in 0..patience {
            let in_recent = newest.as_ref().map(|(key, length)| (&key[..], *length));
            let least = in_recent
                .into_iter()
                .chain(packed.first().map(|(entry, _)| (entry.key, entry.length)))
                .min_by_key(|(key, _)| *key);
            let Some((key, length)) = least.filter(|(key, _)| key.starts_with(&prefix)) else {
                return Ok(Next::Found(None));
            };
            let key = key.to_vec();
            if length > 0 {
                if after.is_none() {
                    *self.nothing_before.lock() = Some(key.clone());
                }
                return Ok(Next::Found(Some(key[prefix.len()..].to_vec())));
            }
            if newest.as_ref().is_some_and(|(newest, _)| *newest == key) {
                newest = recent.next().transpose()?;
            }
            packed.pass(&key)?;
        }
        Ok(Next::Tired)
    }

    /// A line each of `LOGIN/ID RECORDS BYTES`.
    pub fn measure(&self, login: &str) -> String {
        let line = |(id, listed): (&String, &catalog::Listed)| {
            format!("{login}/{id} {} {}\n", listed.now.records, listed.now.bytes)
        };
        self.catalog.databases.iter().map(line).collect()
    }

    pub fn packed_bytes(&self) -> u64 {
        self.packs.iter().map(|pack| pack.size).sum()
    }
}

/// The records of a snapshot, which nothing changes.
pub struct Frozen {
    catalog: Catalog,
    packs: Vec<Arc<Pack>>,
}

impl Frozen {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let catalog = Catalog::read(folder)?;
        Ok(Self {
            packs: catalog.packs.iter().map(|name| Pack::open(folder, name)).collect::<io::Result<_>>()?,
            catalog,
        })
    }

    pub fn ids(&self) -> Vec<String> {
        self.catalog.databases.keys().cloned().collect()
    }

    pub fn each(&self, id: &str, mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>) -> io::Result<()> {
        let Some(listed) = self.catalog.databases.get(id) else { return Ok(()) };
        Merged::each(&self.packs, &listed.full_key(b""), |key, value| {
            if value.is_empty() { Ok(()) } else { visit(catalog::split(key).1, value) }
        })
    }
}
