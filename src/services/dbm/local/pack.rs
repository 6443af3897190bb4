//! A pack: sorted records in a file that never changes.
//!
//! It is a tree of blocks, written from the leaves up, so neither writing nor reading needs memory in proportion to it.
//! A block is a list of entries: the lengths of a key and a value (4 bytes each, little-endian), the key, and the value
//! or, if that is long, where it lies (8 bytes). Above the leaves, an entry has the last key of a block below, and that
//! block's place (8 bytes) and length (4). The file ends with the root's place and length, the height (4) and
//! [`MAGIC`]. Each block, each long value and that ending is followed by its CRC-32.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::damage;

const MAGIC: &[u8; 12] = b"ms2-pack 2\r\n";
const BLOCK: usize = 4_096;
const LONGEST_INLINE: usize = 1_024;
const PLACE: usize = 12;
const ENDING: usize = PLACE + 4 + MAGIC.len();
const CHECKSUM: usize = 4;

type Block = Arc<[u8]>;

#[derive(Clone)]
pub struct BySize;

impl Weighter<(u64, u64), Block> for BySize {
    fn weight(&self, _: &(u64, u64), block: &Block) -> u64 {
        128 + block.len() as u64
    }
}

/// By a pack's number in this process, and a place in it.
pub type Blocks = Cache<(u64, u64), Block, BySize>;

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

pub struct Writer {
    out: BufWriter<File>,
    written: u64,
    /// The unfinished block at each height, from the leaves up.
    levels: Vec<Level>,
}

#[derive(Default)]
struct Level {
    block: Vec<u8>,
    entries: usize,
    last_key: Vec<u8>,
}

impl Writer {
    pub fn create(path: &Path) -> io::Result<Self> {
        Ok(Self {
            out: BufWriter::with_capacity(128 * 1024, File::create_new(path)?),
            written: 0,
            levels: vec![Level::default()],
        })
    }

    /// Keys must come in order.
    pub fn add(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        if value.len() <= LONGEST_INLINE {
            return self.add_entry(0, key, value.len(), value);
        }
        let place = self.put(value)?;
        self.add_entry(0, key, value.len(), &place[..8])
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        let place = [&self.written.to_le_bytes()[..], &(bytes.len() as u32).to_le_bytes()].concat();
        self.out.write_all(bytes)?;
        self.out.write_all(&crc32fast::hash(bytes).to_le_bytes())?;
        self.written += (bytes.len() + CHECKSUM) as u64;
        Ok(place)
    }

    fn add_entry(&mut self, height: usize, key: &[u8], length: usize, stored: &[u8]) -> io::Result<()> {
        self.levels.resize_with(self.levels.len().max(height + 1), Level::default);
        // With two entries at least, the tree narrows however long its keys are.
        if self.levels[height].entries > 1
            && self.levels[height].block.len() + 8 + key.len() + stored.len() > BLOCK - 32
        {
            self.end_block(height)?;
        }
        let level = &mut self.levels[height];
        for part in [&(key.len() as u32).to_le_bytes()[..], &(length as u32).to_le_bytes(), key, stored] {
            level.block.extend_from_slice(part);
        }
        level.entries += 1;
        key.clone_into(&mut level.last_key);
        Ok(())
    }

    fn end_block(&mut self, height: usize) -> io::Result<()> {
        let Level { block, last_key, .. } = std::mem::take(&mut self.levels[height]);
        let place = self.put(&block)?;
        self.add_entry(height + 1, &last_key, PLACE, &place)
    }

    /// Returns once the file is on the disk.
    pub fn finish(mut self) -> io::Result<()> {
        let mut height = 0;
        while height + 1 < self.levels.len() {
            self.end_block(height)?;
            height += 1;
        }
        let root = std::mem::take(&mut self.levels[height].block);
        let place = self.put(&root)?;
        self.put(&[&place[..], &(height as u32).to_le_bytes(), MAGIC].concat())?;
        self.out.into_inner()?.sync_data()
    }
}

pub struct Pack {
    pub name: String,
    pub size: u64,
    file: File,
    number: u64,
    root: Vec<u8>,
    height: usize,
}

/// An entry of a block.
#[derive(Clone, Copy)]
pub struct Entry<'b> {
    pub key: &'b [u8],
    /// Of the value. An empty one says that the key has been deleted.
    pub length: usize,
    stored: &'b [u8],
}

impl<'b> Entry<'b> {
    /// The entry that `bytes` start with, and its size.
    #[inline]
    fn at(bytes: &'b [u8]) -> Option<(Self, usize)> {
        let (key_length, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (key, rest) = rest.split_at_checked(u32::from_le_bytes(*key_length) as usize)?;
        let length = u32::from_le_bytes(*length) as usize;
        let stored = rest.get(..if length > LONGEST_INLINE { 8 } else { length })?;
        Some((Self { key, length, stored }, 8 + key.len() + stored.len()))
    }
}

impl Pack {
    pub fn open(folder: &Path, name: &str) -> io::Result<Arc<Self>> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let file = File::open(folder.join(name)).map_err(|error| damage::if_missing(error, name))?;
        let (size, number) = (file.metadata()?.len(), OPENED.fetch_add(1, Relaxed));
        let mut pack = Self { name: name.into(), size, file, number, root: Vec::new(), height: 0 };
        let ending = pack.read(size.saturating_sub((ENDING + CHECKSUM) as u64), ENDING)?;
        if !ending.ends_with(MAGIC) {
            return Err(damage::of(format!("{name} is not a pack")));
        }
        (pack.root, pack.height) = (ending[..PLACE].to_vec(), self::number(&ending[PLACE..PLACE + 4]) as usize);
        Ok(Arc::new(pack))
    }

    fn read(&self, at: u64, length: usize) -> io::Result<Vec<u8>> {
        if at.saturating_add((length + CHECKSUM) as u64) > self.size {
            return Err(damage::of(format!("{} is cut off", self.name)));
        }
        let mut bytes = vec![0; length + CHECKSUM];
        self.file
            .read_exact_at(&mut bytes, at)
            .map_err(|error| damage::of(format!("{} cannot be read: {error}", self.name)))?;
        if u64::from(crc32fast::hash(&bytes[..length])) != number(&bytes[length..]) {
            return Err(damage::of(format!("{} has a wrong checksum at byte {at}", self.name)));
        }
        bytes.truncate(length);
        Ok(bytes)
    }

    fn block(&self, place: &[u8], cache: Option<&Blocks>) -> io::Result<Block> {
        let (at, length) = place.split_at(place.len().min(8));
        let key = (self.number, number(at));
        if let Some(block) = cache.and_then(|cache| cache.get(&key)) {
            return Ok(block);
        }
        let block = Block::from(self.read(key.1, number(length) as usize)?);
        cache.inspect(|cache| cache.insert(key, block.clone()));
        Ok(block)
    }

    /// Calls `visit` with every record that is whole, and gives the first damage.
    pub fn each_readable(&self, visit: &mut impl FnMut(&[u8], &[u8])) -> io::Result<()> {
        self.each_below(&self.root, self.height, visit)
    }

    fn each_below(&self, place: &[u8], height: usize, visit: &mut impl FnMut(&[u8], &[u8])) -> io::Result<()> {
        let (block, mut offset, mut outcome) = (self.block(place, None)?, 0, Ok(()));
        while let Some((entry, size)) = Entry::at(&block[offset..]) {
            offset += size;
            outcome = outcome.and(match height {
                0 => self.value_of(entry).map(|value| visit(entry.key, &value)),
                _ => self.each_below(entry.stored, height - 1, visit),
            });
        }
        outcome
    }

    fn value_of(&self, entry: Entry) -> io::Result<Vec<u8>> {
        if entry.length > LONGEST_INLINE {
            self.read(number(entry.stored), entry.length)
        } else {
            Ok(entry.stored.to_vec())
        }
    }

    /// Stands at the first key that is not before `from`. A walk through much of the pack should take no `cache`.
    pub fn seek<'p>(&'p self, from: &[u8], cache: Option<&'p Blocks>) -> io::Result<Cursor<'p>> {
        let mut cursor = Cursor { pack: self, cache, path: Vec::with_capacity(4) };
        cursor.descend(self.block(&self.root, cache)?, from)?;
        Ok(cursor)
    }
}

pub struct Cursor<'p> {
    pack: &'p Pack,
    cache: Option<&'p Blocks>,
    /// The blocks from the root down, and the offset in each. It is empty at the end.
    path: Vec<(Block, usize)>,
}

impl Cursor<'_> {
    fn descend(&mut self, mut block: Block, from: &[u8]) -> io::Result<()> {
        loop {
            let mut offset = 0;
            let below = loop {
                match Entry::at(&block[offset..]) {
                    Some((entry, size)) if entry.key < from => offset += size,
                    Some(_) if self.path.len() == self.pack.height => break None,
                    Some((entry, _)) => break Some(self.pack.block(entry.stored, self.cache)?),
                    None => {
                        self.path.clear();
                        return Ok(());
                    }
                }
            };
            self.path.push((block, offset));
            let Some(below) = below else { return Ok(()) };
            block = below;
        }
    }

    pub fn entry(&self) -> Option<Entry<'_>> {
        self.path.last().and_then(|(block, offset)| Some(Entry::at(&block[*offset..])?.0))
    }

    pub fn value(&self) -> io::Result<Vec<u8>> {
        self.entry().map_or(Ok(Vec::new()), |entry| self.pack.value_of(entry))
    }

    pub fn advance(&mut self) -> io::Result<()> {
        while let Some((block, offset)) = self.path.pop() {
            let offset = offset + Entry::at(&block[offset..]).map_or(0, |(_, size)| size);
            let Some((entry, _)) = Entry::at(&block[offset..]) else { continue };
            let below =
                (self.path.len() < self.pack.height).then(|| self.pack.block(entry.stored, self.cache)).transpose()?;
            self.path.push((block, offset));
            return below.map_or(Ok(()), |below| self.descend(below, b""));
        }
        Ok(())
    }
}

/// Several packs read as one, where a later pack's entry hides an earlier one's.
pub struct Merged<'p>(Vec<Cursor<'p>>);

impl<'p> Merged<'p> {
    pub fn seek(packs: &'p [Arc<Pack>], from: &[u8], cache: Option<&'p Blocks>) -> io::Result<Self> {
        packs.iter().rev().map(|pack| pack.seek(from, cache)).collect::<Result<_, _>>().map(Self)
    }

    /// The entry with the least key, and the cursor that can give its value.
    pub fn first(&self) -> Option<(Entry<'_>, &Cursor<'p>)> {
        self.0.iter().filter_map(|cursor| Some((cursor.entry()?, cursor))).min_by_key(|(entry, _)| entry.key)
    }

    pub fn pass(&mut self, key: &[u8]) -> io::Result<()> {
        let mut there = self.0.iter_mut().filter(|cursor| cursor.entry().is_some_and(|entry| entry.key == key));
        there.try_for_each(Cursor::advance)
    }

    /// Calls `visit` with each key that starts with `prefix`, and its value.
    pub fn each(
        packs: &'p [Arc<Pack>],
        prefix: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut merged, mut key) = (Self::seek(packs, prefix, None)?, Vec::new());
        while let Some((entry, cursor)) = merged.first().filter(|(entry, _)| entry.key.starts_with(prefix)) {
            visit(entry.key, &cursor.value()?)?;
            entry.key.clone_into(&mut key);
            merged.pass(&key)?;
        }
        Ok(())
    }
}
