//! An array's keys as a tree, so that counting, listing or deleting one row takes no pass over the others.
//!
//! The nodes lie in one vector, since a key may have too many indexes to recurse over.

use hashbrown::HashMap;

use super::{Key, Text, Value};

const MEMBER: usize = size_of::<(Key, Member)>() + 1;
/// A node with its smallest table.
const NEW_NODE: usize = size_of::<Node>() + 4 * MEMBER + 16;
/// The work of visiting one index of one element, in fuel.
const VISIT: usize = 64;

pub struct Rows {
    /// The first is the root.
    nodes: Vec<Node>,
    unused: Vec<u32>,
}

#[derive(Default)]
struct Node {
    members: HashMap<Key, Member>,
    /// The sum of [`weight`] over the elements in and below it.
    weight: usize,
}

#[derive(Default)]
struct Member {
    is_element: bool,
    /// The node of the indexes that follow, or 0.
    below: u32,
}

fn text_bytes(index: &Key) -> usize {
    if let Key::Text(text) = index { Text::cost(text.len()) } else { 0 }
}

fn weight(path: &[Key]) -> usize {
    path.iter().map(|index| VISIT + text_bytes(index)).sum()
}

impl Default for Rows {
    fn default() -> Self {
        Self { nodes: vec![Node::default()], unused: Vec::new() }
    }
}

impl Rows {
    fn below(&self, node: usize, index: &Key) -> Option<usize> {
        self.nodes[node].members.get(index).map(|member| member.below as usize).filter(|below| *below > 0)
    }

    fn find(&self, prefix: &[Key]) -> Option<usize> {
        prefix.iter().try_fold(0, |node, index| self.below(node, index))
    }

    /// The indexes that follow `prefix`, in no particular order.
    pub fn next_indexes(&self, prefix: &[Key]) -> impl Iterator<Item = &Key> {
        self.find(prefix).into_iter().flat_map(|node| self.nodes[node].members.keys())
    }

    pub fn count(&self, prefix: &[Key]) -> usize {
        self.find(prefix).map_or(0, |node| self.nodes[node].members.len())
    }

    /// What [`keys_below`](Self::keys_below) costs, in fuel and in bytes.
    pub fn weight_below(&self, prefix: &[Key]) -> usize {
        self.find(prefix).map_or(0, |node| self.nodes[node].weight)
    }

    /// The keys of the elements that have more indexes than `prefix`, and start with it.
    pub fn keys_below(&self, prefix: &[Key]) -> Vec<Key> {
        let (mut keys, mut path): (_, Vec<Value>) = (Vec::new(), prefix.iter().map(Key::to_value).collect());
        let mut levels = Vec::from_iter(self.find(prefix).map(|node| self.nodes[node].members.iter()));
        while let Some(level) = levels.last_mut() {
            let Some((index, member)) = level.next() else {
                levels.pop();
                continue;
            };
            path.truncate(prefix.len() + levels.len() - 1);
            path.push(index.to_value());
            if member.is_element {
                keys.push(Key::of_all(&path.iter().collect::<Vec<_>>()));
            }
            if member.below > 0 {
                levels.push(self.nodes[member.below as usize].members.iter());
            }
        }
        keys
    }

    /// The memory that [`insert`](Self::insert) may take.
    #[cold]
    pub fn growth(&self, key: &Key) -> usize {
        let (path, mut node, mut known) = (key.parts(), 0, 0);
        while let Some(below) = self.below(node, &path[known]).filter(|_| known + 1 < path.len()) {
            (node, known) = (below, known + 1);
        }
        let (members, new_nodes) = (&self.nodes[node].members, path.len() - known - 1);
        let table = if members.len() == members.capacity() { (members.len() + 2) * MEMBER * 9 / 4 } else { 0 };
        let is_full = self.nodes.len() + new_nodes > self.nodes.capacity() + self.unused.len();
        let vector = if is_full { self.nodes.len() * size_of::<Node>() } else { 0 };
        table + vector + new_nodes * NEW_NODE + path[known..].iter().map(text_bytes).sum::<usize>()
    }

    /// Call this once for each new element.
    #[cold]
    pub fn insert(&mut self, key: &Key) {
        let path = key.parts();
        let (weight, last, mut node) = (weight(&path), path.len() - 1, 0);
        for (depth, index) in path.into_iter().enumerate() {
            let below = self.below(node, &index).or_else(|| (depth < last).then(|| self.add_node())).unwrap_or(0);
            self.nodes[node].weight += weight;
            let member = self.nodes[node].members.entry(index).or_default();
            member.is_element |= depth == last;
            (member.below, node) = (below as u32, below);
        }
    }

    fn add_node(&mut self) -> usize {
        self.unused.pop().map(|node| node as usize).unwrap_or_else(|| {
            self.nodes.push(Node::default());
            self.nodes.len() - 1
        })
    }

    /// Call this once for each element that is removed.
    #[cold]
    pub fn remove(&mut self, key: &Key) {
        let (path, mut trail) = (key.parts(), vec![0]);
        for index in &path[..path.len() - 1] {
            let Some(below) = self.below(trail[trail.len() - 1], index) else { return };
            trail.push(below);
        }
        let (weight, mut is_last, mut is_empty_below) = (weight(&path), true, false);
        for (node, index) in trail.into_iter().zip(&path).rev() {
            let Node { members, weight: total } = &mut self.nodes[node];
            let Some(member) = members.get_mut(index) else { return };
            *total = total.saturating_sub(weight);
            member.is_element &= !std::mem::take(&mut is_last);
            if is_empty_below {
                self.unused.push(std::mem::take(&mut member.below));
            }
            if !member.is_element && member.below == 0 {
                members.remove(index);
            }
            // Listing a table costs its capacity.
            if members.len() * 8 < members.capacity() {
                members.shrink_to_fit();
            }
            is_empty_below = members.is_empty();
        }
    }

    pub fn footprint(&self) -> usize {
        let own = |node: &Node| node.members.allocation_size() + node.members.keys().map(text_bytes).sum::<usize>();
        self.nodes.capacity() * size_of::<Node>()
            + self.unused.capacity() * size_of::<u32>()
            + self.nodes.iter().map(own).sum::<usize>()
    }
}
