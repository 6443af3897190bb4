//! The changes to an account's records that take more than one write. Each makes new files, and then replaces the
//! catalog. All of this blocks.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::catalog::{self, Catalog};
use super::pack::{Merged, Pack, Writer};
use super::recent::Recent;
use super::records::Records;
use crate::services::state::{self, Scratch};

/// sled takes an eighth of what the account has before it is packed, but at least this.
const LEAST_RECENT: usize = 2 << 20;
/// What one account may write before it is packed, however much it has.
const MOST_RECENT: usize = 4 << 20;
/// Packs of about one size are merged when there are this many.
const FAN_IN: usize = 4;
/// With more packs than this, writers wait for a merge.
const MOST_PACKS: usize = 20;
const BRIEF_MERGE: u64 = 32 << 20;
/// Less outdated data than this is not worth a merge.
const SLACK: u64 = 256 * 1024;

type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> io::Result<()> + 'a;

/// Packs that are to become one.
pub struct Merge {
    inputs: Vec<Arc<Pack>>,
    listed: BTreeSet<u64>,
    /// With no older pack, a deleted key has nothing left to hide.
    is_oldest: bool,
}

impl Merge {
    /// Whether it takes so little time that a writer may as well wait.
    pub fn is_brief(&self) -> bool {
        self.inputs.iter().map(|pack| pack.size).sum::<u64>() < BRIEF_MERGE
    }

    pub fn write(&self, output: &Path) -> io::Result<()> {
        let mut writer = Writer::create(output)?;
        Merged::each(&self.inputs, b"", |key, value| {
            let is_needed = self.listed.contains(&catalog::split(key).0) && !(value.is_empty() && self.is_oldest);
            if is_needed { writer.add(key, value) } else { Ok(()) }
        })?;
        writer.finish()
    }
}

impl Records {
    fn commit(&mut self, catalog: Catalog, state: &Path) -> io::Result<()> {
        self.make_folder(state)?;
        let known = |name: &String| self.packs.iter().find(|pack| pack.name == *name).cloned();
        let packs = catalog.packs.iter().map(|name| known(name).map_or_else(|| Pack::open(&self.folder, name), Ok));
        let packs = packs.collect::<io::Result<Vec<_>>>()?;
        // A new pack's name must be on the disk before the catalog that lists it.
        if catalog.packs != self.catalog.packs {
            state::sync(&self.folder)?;
        }
        catalog.write(&self.folder).inspect_err(|_| self.is_in_doubt = true)?;
        (self.catalog, self.packs) = (catalog, packs);
        if let Some(packed) = self.recent.take_if(|_| self.catalog.recent.is_none()) {
            packed.is_packed.store(true, SeqCst);
            (self.written, self.obsolete) = (0, 0);
        }
        self.delete_the_unlisted();
        Ok(())
    }

    /// The folder appears with a catalog in it, so one without is known to be damaged.
    fn make_folder(&self, state: &Path) -> io::Result<()> {
        if self.folder.try_exists()? {
            return Ok(());
        }
        let draft = Scratch::new(state)?;
        Catalog::default().write(draft.path())?;
        draft.move_to(&self.folder)
    }

    fn add_pack(
        &self,
        catalog: &mut Catalog,
        fill: impl FnOnce(&mut Writer, &mut Catalog) -> io::Result<()>,
    ) -> io::Result<()> {
        let name = catalog.new_name("pack");
        let path = self.folder.join(&name);
        let _ = std::fs::remove_file(&path);
        let written =
            Writer::create(&path).and_then(|mut writer| fill(&mut writer, catalog).and_then(|()| writer.finish()));
        written.map(|()| catalog.packs.push(name)).inspect_err(|_| drop(std::fs::remove_file(&path)))
    }

    /// Moves the recent writes into a pack.
    pub fn pack(&mut self, state: &Path) -> io::Result<()> {
        let Some(recent) = &self.recent else { return Ok(()) };
        let mut catalog = self.catalog.clone();
        self.add_pack(&mut catalog, |writer, _| recent.each(|key, value| writer.add(key, value)))?;
        catalog.recent = None;
        catalog.count_as_packed();
        self.commit(catalog, state)
    }

    fn is_due_to_be_packed(&self) -> bool {
        let allowed = (self.packed_bytes() as usize / 8).max(LEAST_RECENT);
        self.written > allowed.min(MOST_RECENT) || self.obsolete > 2 * allowed
    }

    pub fn is_ready(&self, id: &str) -> bool {
        self.recent.is_some() && !self.is_due_to_be_packed() && self.catalog.databases.contains_key(id)
    }

    /// Prepares for a write to the database `id`.
    pub fn make_ready(&mut self, id: &str, state: &Path) -> io::Result<()> {
        if self.is_due_to_be_packed() {
            self.pack(state)?;
        }
        self.make_folder(state)?;
        let mut catalog = self.catalog.clone();
        catalog.list(id);
        let mut recent = self.recent.clone();
        if recent.is_none() {
            let name = catalog.new_name("recent");
            recent = Some(Arc::new(Recent::create(self.folder.join(&name))?));
            catalog.recent = Some(name);
        }
        self.commit(catalog, state).map(|()| self.recent = recent)
    }

    pub fn clear(&mut self, id: &str, state: &Path) -> io::Result<()> {
        let mut catalog = self.catalog.clone();
        if catalog.databases.remove(id).is_some() { self.commit(catalog, state) } else { Ok(()) }
    }

    /// Puts all the records that `source` gives, in order, into a pack of their own, or none of them.
    pub fn add_directly(
        &mut self,
        id: &str,
        state: &Path,
        source: impl FnOnce(&mut Visitor) -> io::Result<()>,
    ) -> io::Result<()> {
        self.pack(state)?;
        self.make_folder(state)?;
        let mut catalog = self.catalog.clone();
        self.add_pack(&mut catalog, |writer, catalog| {
            let listed = catalog.list(id);
            source(&mut |key, value| {
                let full_key = listed.full_key(key);
                listed.now.replace(key, self.packed_length(&full_key)?, value.len());
                writer.add(&full_key, value)
            })
        })?;
        catalog.count_as_packed();
        *self.nothing_before.get_mut() = None;
        self.commit(catalog, state)
    }

    /// Makes `folder` a second name for the records as they are now.
    pub fn freeze(&mut self, folder: &Path, state: &Path) -> io::Result<()> {
        self.pack(state)?;
        for name in &self.catalog.packs {
            let (from, to) = (self.folder.join(name), folder.join(name));
            std::fs::hard_link(&from, &to).or_else(|_| std::fs::copy(&from, &to).map(drop))?;
        }
        std::fs::write(folder.join(catalog::NAME), serde_json::to_vec(&self.catalog)?)
    }

    /// Whether more than `times` the needed bytes are outdated. Long keys take room in the blocks above them too.
    fn is_wasteful(&self, times: u64) -> bool {
        let is_fresh =
            self.packed_bytes() == self.catalog.merged_bytes && self.catalog.needed_bytes() * 3 > self.packed_bytes();
        !is_fresh && self.packed_bytes() > (1 + times) * self.catalog.needed_bytes() + times * SLACK
    }

    /// Whether writes should wait for the merges to catch up.
    pub fn is_behind(&self) -> bool {
        self.packs.len() > MOST_PACKS || self.is_wasteful(2)
    }

    pub fn due_merge(&self) -> Option<Merge> {
        // The newest packs, back to one that is much larger than all of those together.
        let (mut start, mut newer) = (self.packs.len(), 0);
        while start > 0 && (newer == 0 || self.packs[start - 1].size <= newer + newer / 2 + SLACK / 4) {
            start -= 1;
            newer += self.packs[start].size;
        }
        let start = match self.packs.len() {
            _ if self.is_wasteful(1) => 0,
            count if count - start >= FAN_IN => start,
            count if count > MOST_PACKS / 2 => count - FAN_IN,
            _ => return None,
        };
        let listed = self.catalog.databases.values().map(|listed| listed.number).collect();
        Some(Merge { inputs: self.packs[start..].to_vec(), listed, is_oldest: start == 0 })
    }

    /// Puts the `output` of a merge in the place of its oldest input, and then drops the others. In between they only say
    /// again what it says. So most of an account's records keep one file name, and a copy in progress does not lose it.
    pub fn adopt(&mut self, merge: &Merge, output: &Path, state: &Path) -> io::Result<()> {
        let is_the_run =
            |packs: &[Arc<Pack>]| packs.iter().zip(&merge.inputs).all(|(pack, input)| Arc::ptr_eq(pack, input));
        let Some(start) = self.packs.windows(merge.inputs.len()).position(is_the_run) else { return Ok(()) };
        let name = &merge.inputs[0].name;
        state::rename(output, &self.folder.join(name))?;
        self.packs[start] = Pack::open(&self.folder, name)?;
        let mut catalog = self.catalog.clone();
        catalog.packs.drain(start + 1..start + merge.inputs.len());
        if merge.is_oldest {
            catalog.merged_bytes = self.packs[0].size;
        }
        self.commit(catalog, state)
    }
}
