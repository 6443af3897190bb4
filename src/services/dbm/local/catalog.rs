//! `catalog.json`, which says what an account's records consist of. Replacing it is what commits any change to them
//! but a single write.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::damage;
use crate::services::state;

pub const NAME: &str = "catalog.json";
const VERSION: u32 = 2;
/// What a record takes in a pack besides its key and value, with its share of the blocks above it.
const PACKING: u64 = 32;

#[derive(Clone, Deserialize, Serialize)]
pub struct Catalog {
    version: u32,
    /// For the next database or file. None is used twice.
    next_number: u64,
    /// By id.
    pub databases: BTreeMap<String, Listed>,
    /// The oldest first.
    pub packs: Vec<String>,
    /// What the packs took when they were last merged into one.
    pub merged_bytes: u64,
    /// sled's folder.
    pub recent: Option<String>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Listed {
    /// It comes before each key. A record whose number is not listed is rubbish.
    pub number: u64,
    /// Of the records in the packs.
    pub packed: Tally,
    /// With the recent ones.
    #[serde(skip)]
    pub now: Tally,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize)]
pub struct Tally {
    pub records: u64,
    pub bytes: u64,
}

impl Tally {
    /// Counts a value of the length `new` in place of one of the length `old`, where 0 is none.
    pub fn replace(&mut self, key: &[u8], old: usize, new: usize) {
        let size = |length: usize| if length > 0 { (key.len() + length) as u64 } else { 0 };
        self.records = (self.records + u64::from(new > 0)).saturating_sub(u64::from(old > 0));
        self.bytes = (self.bytes + size(new)).saturating_sub(size(old));
    }
}

impl Listed {
    pub fn full_key(&self, key: &[u8]) -> Vec<u8> {
        [&self.number.to_be_bytes()[..], key].concat()
    }
}

/// A stored key as its database's number, and the key in that.
pub fn split(full_key: &[u8]) -> (u64, &[u8]) {
    full_key.split_first_chunk().map_or((0, &[]), |(number, key)| (u64::from_be_bytes(*number), key))
}

impl Default for Catalog {
    fn default() -> Self {
        Self {
            version: VERSION,
            next_number: 1,
            databases: BTreeMap::new(),
            packs: Vec::new(),
            merged_bytes: 0,
            recent: None,
        }
    }
}

impl Catalog {
    pub fn read(folder: &Path) -> io::Result<Self> {
        let bytes = std::fs::read(folder.join(NAME)).map_err(|error| damage::if_missing(error, NAME))?;
        let garbled = |error: serde_json::Error| damage::of(format!("{NAME} cannot be read: {error}"));
        let stored: serde_json::Value = serde_json::from_slice(&bytes).map_err(garbled)?;
        if stored["version"].as_u64().is_some_and(|version| version > VERSION.into()) {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "the DBM records were written by a newer ms2"));
        }
        let mut catalog: Self = serde_json::from_value(stored).map_err(garbled)?;
        catalog.databases.values_mut().for_each(|listed| listed.now = listed.packed);
        Ok(catalog)
    }

    pub fn write(&self, folder: &Path) -> io::Result<()> {
        state::write_durably(&folder.join(NAME), &serde_json::to_vec(self)?)
    }

    pub fn new_name(&mut self, kind: &str) -> String {
        self.next_number += 1;
        format!("{kind}-{:010}", self.next_number - 1)
    }

    pub fn list(&mut self, id: &str) -> &mut Listed {
        self.next_number += 1;
        let new = Listed { number: self.next_number - 1, packed: Tally::default(), now: Tally::default() };
        self.databases.entry(id.to_owned()).or_insert(new)
    }

    /// Call this when all records are in the packs.
    pub fn count_as_packed(&mut self) {
        self.databases.values_mut().for_each(|listed| listed.packed = listed.now);
    }

    pub fn by_number(&mut self) -> BTreeMap<u64, &mut Listed> {
        self.databases.values_mut().map(|listed| (listed.number, listed)).collect()
    }

    /// At most what the packs would take with nothing outdated in them.
    pub fn needed_bytes(&self) -> u64 {
        self.databases.values().map(|Listed { packed, .. }| packed.bytes + packed.records * PACKING).sum()
    }
}
