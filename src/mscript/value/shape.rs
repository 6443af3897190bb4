//! What JSON says that an array's elements cannot: `true`, `null`, empty lists and objects, and the order of keys.
//!
//! Only an array that JSON was put into has a shape, and reading or replacing an element never looks at it.

use hashbrown::HashMap;

use super::{Key, Text};

/// The same as the JSON parser's limit.
pub const DEEPEST: usize = 128;
/// About the most that one more member takes, with a table of its own.
pub const MEMBER_BYTES: usize = 320;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    /// It has elements below it, whose indexes decide whether it is a list.
    #[default]
    Branch,
    Plain,
    Null,
    Truth,
    /// Whole numbers with more digits than an element keeps.
    Large(u64),
    LargeNegative(i64),
    List,
    Object,
}

/// It has a member for every index that has elements below it, so replacing any other needs no search.
#[derive(Default)]
pub struct Shape {
    pub kind: Kind,
    /// Among the keys of its object. Those with none follow the others.
    pub place: Option<u32>,
    members: Option<Box<Members>>,
}

#[derive(Default)]
struct Members {
    by_key: HashMap<Key, Shape>,
    next_place: u32,
}

impl Shape {
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn member(&self, key: &Key) -> Option<&Self> {
        self.members.as_ref()?.by_key.get(key)
    }

    pub fn members(&self) -> impl Iterator<Item = (&Key, &Self)> {
        self.members.iter().flat_map(|members| &members.by_key)
    }

    pub fn may_have_elements_below(&self, path: &[Key]) -> bool {
        path.iter().try_fold(self, Self::member).is_some_and(Self::is_container)
    }

    fn is_container(&self) -> bool {
        matches!(self.kind, Kind::Branch | Kind::List | Kind::Object)
    }

    fn enter(&mut self, key: &Key, is_placed: bool) -> &mut Self {
        let Members { by_key, next_place } = &mut **self.open().members.get_or_insert_default();
        by_key.entry(key.clone()).or_insert_with(|| {
            *next_place = next_place.saturating_add(1);
            Self { place: is_placed.then_some(*next_place), ..Self::default() }
        })
    }

    fn open(&mut self) -> &mut Self {
        if !self.is_container() {
            self.kind = Kind::Branch;
        }
        self
    }

    /// Replaces what is at `path`, which keeps its place.
    pub fn put(&mut self, path: &[Key], new: Self) {
        let old = path.iter().fold(self, |shape, key| shape.enter(key, true));
        *old = Self { place: old.place, ..new };
    }

    /// The memory that [`note_element`](Self::note_element) may take.
    #[cold]
    pub(super) fn growth(&self, key: &Key) -> usize {
        let path = parents(key);
        let known = path.iter().scan(self, |shape, key| shape.member(key).inspect(|inner| *shape = inner)).count();
        path[known..].iter().map(|key| MEMBER_BYTES + text_bytes(key)).sum()
    }

    /// Call this for each new element that has several indexes.
    #[cold]
    pub(super) fn note_element(&mut self, key: &Key) {
        parents(key).iter().fold(self, |shape, key| shape.enter(key, false)).open();
    }

    pub fn remove(&mut self, path: &[Key]) {
        let Some(members) = &mut self.members else { return };
        match path {
            [] => {}
            [last] => drop(members.by_key.remove(last)),
            [first, rest @ ..] => members.by_key.get_mut(first).into_iter().for_each(|inner| inner.remove(rest)),
        }
    }

    /// Whether it shows in JSON even if there is no element at or below it.
    pub fn stands_alone(&self) -> bool {
        matches!(self.kind, Kind::Null | Kind::List | Kind::Object)
            || self.members().any(|(_, member)| member.stands_alone())
    }

    pub fn footprint(&self) -> usize {
        let table = self.members.as_ref().map_or(0, |members| size_of::<Members>() + members.by_key.allocation_size());
        table + self.members().map(|(key, member)| text_bytes(key) + member.footprint()).sum::<usize>()
    }
}

/// All of an element's indexes but the last.
fn parents(key: &Key) -> Vec<Key> {
    let mut path = key.parts();
    path.truncate((path.len() - 1).min(DEEPEST));
    path
}

fn text_bytes(key: &Key) -> usize {
    if let Key::Text(text) = key { Text::cost(text.len()) } else { 0 }
}
