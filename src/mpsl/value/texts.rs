//! Strings. They never change, yet `s = s ~ more` copies only `more`: the old string and the new share one buffer.

use std::sync::Arc;

use super::arena::Arena;

/// What the allocator takes besides a string's bytes.
const HEADER: usize = 24;

#[derive(Default)]
enum Content {
    #[default]
    Free,
    Whole(Arc<str>),
    /// The start of a buffer that may have grown since.
    Start {
        buffer: u32,
        length: u32,
    },
}

#[derive(Default)]
pub struct Text {
    content: Content,
    /// 0 until it has been used as a key.
    pub(super) hash: u32,
    characters: u32,
}

#[derive(Default)]
pub struct Texts {
    pub(super) places: Arena<Text>,
    buffers: Arena<String>,
}

fn count(text: &str) -> u32 {
    (if text.is_ascii() { text.len() } else { text.chars().count() }) as u32
}

impl Texts {
    /// The memory for a string, besides its bytes.
    pub const COST: usize = Arena::<Text>::PLACE + HEADER;

    pub(super) fn add(&mut self, text: Arc<str>) -> usize {
        self.places.add(Text { characters: count(&text), content: Content::Whole(text), hash: 0 })
    }

    #[inline]
    pub fn get(&self, index: usize) -> &str {
        match &self.places[index].content {
            Content::Free => "",
            Content::Whole(text) => text,
            Content::Start { buffer, length } => &self.buffers[*buffer as usize][..*length as usize],
        }
    }

    pub fn characters(&self, index: usize) -> usize {
        self.places[index].characters as usize
    }

    /// The string, if it can be had without a copy.
    pub fn shared(&self, index: usize) -> Option<Arc<str>> {
        if let Content::Whole(text) = &self.places[index].content { Some(text.clone()) } else { None }
    }

    /// Copies the string out of its buffer.
    pub fn make_shared(&mut self, index: usize) -> Arc<str> {
        let text: Arc<str> = self.get(index).into();
        self.places[index].content = Content::Whole(text.clone());
        text
    }

    /// The buffer that ends where the string does.
    fn open_buffer(&self, index: usize) -> Option<usize> {
        let Content::Start { buffer, length } = self.places[index].content else { return None };
        (self.buffers[buffer as usize].len() == length as usize).then_some(buffer as usize)
    }

    /// The bytes that [`extend`](Self::extend) allocates.
    pub fn growth(&self, index: usize, more: usize) -> usize {
        match self.open_buffer(index).map(|buffer| &self.buffers[buffer]) {
            Some(buffer) if more <= buffer.capacity() - buffer.len() => 0,
            Some(buffer) => more.max(buffer.len() / 4),
            None => self.get(index).len() + more,
        }
    }

    /// A new string: the one at `index`, and then `more`.
    pub(super) fn extend(&mut self, index: usize, more: &str) -> usize {
        let growth = self.growth(index, more.len());
        let buffer = match self.open_buffer(index) {
            Some(buffer) => {
                self.buffers[buffer].reserve_exact(growth);
                self.buffers[buffer].push_str(more);
                buffer
            }
            None => self.buffers.add([self.get(index), more].concat()),
        };
        let content = Content::Start { buffer: buffer as u32, length: self.buffers[buffer].len() as u32 };
        self.places.add(Text { content, hash: 0, characters: self.places[index].characters + count(more) })
    }

    pub(super) fn unmark(&mut self) {
        self.places.unmark();
        self.buffers.unmark();
    }

    #[inline]
    pub(super) fn mark(&mut self, index: usize) {
        if self.places.mark(index)
            && let Content::Start { buffer, .. } = self.places[index].content
        {
            self.buffers.mark(buffer as usize);
        }
    }

    pub(super) fn sweep(&mut self) -> usize {
        let own_bytes = |text: &Text| if let Content::Whole(text) = &text.content { text.len() + HEADER } else { 0 };
        self.places.sweep(own_bytes) + self.buffers.sweep(String::capacity)
    }
}
