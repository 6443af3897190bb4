//! The numbers by which a script refers to its open files, images and connections.

use crate::fault::Fault;

pub fn too_many(limit: usize, kind: &str) -> Fault {
    Fault::script(format!("too many open {kind}: a run may have {limit}"))
        .hint("close each one when you are done with it; the setting is `limits.handles`")
}

/// Numbers start at 1, and the lowest free one is reused.
pub struct Handles<T>(Vec<Option<T>>);

impl<T> Default for Handles<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Handles<T> {
    /// Fails if `limit` handles of this `kind` are open. Ask before opening, so that a refusal has no side effect.
    pub fn check_room(&self, limit: usize, kind: &str) -> Result<(), Fault> {
        if self.0.len() < limit || self.0.iter().any(Option::is_none) {
            return Ok(());
        }
        Err(too_many(limit, kind))
    }

    pub fn add(&mut self, item: T) -> usize {
        let free = self.0.iter().position(Option::is_none).unwrap_or_else(|| {
            self.0.push(None);
            self.0.len() - 1
        });
        self.0[free] = Some(item);
        free + 1
    }

    pub fn get(&self, handle: usize) -> Option<&T> {
        self.0.get(handle.wrapping_sub(1))?.as_ref()
    }

    pub fn get_mut(&mut self, handle: usize) -> Option<&mut T> {
        self.0.get_mut(handle.wrapping_sub(1))?.as_mut()
    }

    pub fn remove(&mut self, handle: usize) -> Option<T> {
        self.0.get_mut(handle.wrapping_sub(1))?.take()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().flatten()
    }

    pub fn drain(&mut self) -> impl Iterator<Item = T> + use<T> {
        std::mem::take(&mut self.0).into_iter().flatten()
    }
}
