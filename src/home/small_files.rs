//! A cache of the small files that are read on every request, such as page headers and DBM markers. Each use checks
//! the file's stamp, which takes one system call where reading it takes six.

use std::path::PathBuf;
use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::stamp::{Stamp, has_settled};
use super::{Home, Opened};

const LARGEST: usize = 32 * 1024;
const CAPACITY: u64 = 8 << 20;

/// The home, and the name in it. The two stay apart, so that no name can pose as part of another home.
type Key = Vec<u8>;

struct Entry {
    path: PathBuf,
    stamp: Stamp,
    contents: Vec<u8>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Key, Arc<Entry>> for BySize {
    fn weight(&self, key: &Key, entry: &Arc<Entry>) -> u64 {
        (256 + 2 * key.len() + entry.contents.len()) as u64
    }
}

pub struct SmallFiles(Cache<Key, Arc<Entry>, BySize>);

impl Default for SmallFiles {
    fn default() -> Self {
        Self(Cache::with_weighter(256, CAPACITY, BySize))
    }
}

impl Home {
    fn cache_key(&self, name: &[u8]) -> Key {
        [self.dir.path.as_os_str().as_encoded_bytes(), b"\0", name].concat()
    }

    /// The file's contents, if they have been remembered and are still current.
    pub fn recall(&self, name: &[u8]) -> Option<Vec<u8>> {
        let entry = self.dir.small_files.0.get(&self.cache_key(name))?;
        entry.stamp.is_still_at(&entry.path).then(|| entry.contents.clone())
    }

    /// Keeps the contents for [`recall`](Self::recall), if the file is small and has not just changed.
    pub fn remember(&self, name: &[u8], opened: &Opened) {
        if opened.size() <= LARGEST
            && has_settled(&opened.metadata)
            && let Ok(contents) = opened.read_all()
        {
            let entry = Entry { path: self.path_of(name), stamp: Stamp::of(&opened.metadata), contents };
            self.dir.small_files.0.insert(self.cache_key(name), Arc::new(entry));
        }
    }
}
