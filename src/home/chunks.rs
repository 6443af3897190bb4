//! Reads a file of any size in pieces, as bytes or as text.

use std::borrow::Cow;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::Opened;
use crate::fault::Fault;
use crate::limits::{Claim, Resource, Share};
use crate::text::encoding::{Layout, Legacy, Saved};
use crate::text::{chars, markup};

const CHUNK: usize = 128 * 1024;

pub struct Chunks {
    opened: Option<Opened>,
    /// Reading stops at the size that the file had when opened, so a file can be copied onto its own end.
    unread: usize,
    format: Option<(Layout, Legacy)>,
    /// What followed the last complete line of the previous piece.
    carried: Vec<u8>,
    /// For the descriptor and for what is carried, if the file stays open from one piece to the next.
    _held: Option<[Claim; 2]>,
}

impl Chunks {
    pub fn new(opened: Opened, share: &Arc<Share>) -> Result<Self, Fault> {
        let held = if opened.size() > CHUNK {
            Some([share.claim(Resource::Files, 1)?, share.claim(Resource::Memory, CHUNK)?])
        } else {
            None
        };
        Ok(Self { unread: opened.size(), opened: Some(opened), format: None, carried: Vec::new(), _held: held })
    }

    /// For a file that has been read already.
    pub fn of(contents: Vec<u8>) -> Self {
        Self { unread: 0, opened: None, format: None, carried: contents, _held: None }
    }

    pub fn is_finished(&self) -> bool {
        self.unread == 0 && self.carried.is_empty()
    }

    pub fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut chunk = std::mem::take(&mut self.carried);
        let kept = chunk.len();
        if let Some(opened) = self.opened.as_mut().filter(|_| self.unread > 0) {
            chunk.resize(kept + self.unread.min(CHUNK), 0);
            let count = opened.file.read_at(&mut chunk[kept..], (opened.size() - self.unread) as u64)?;
            self.unread = if count == 0 { 0 } else { self.unread - count };
            chunk.truncate(kept + count);
        }
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    }

    /// The next piece as UTF-8. A page that is in a legacy charset may name it, which counts unless one is `nearer`.
    pub fn next_text(&mut self, nearer: Legacy, further: Legacy) -> io::Result<Option<Vec<u8>>> {
        let Some(mut chunk) = self.next_bytes()? else { return Ok(None) };
        let (layout, charset) = *self.format.get_or_insert_with(|| {
            let (layout, mark) = Layout::sniff(&chunk);
            chunk.drain(..mark);
            let needs_charset = self.unread > 0 || !Legacy::has_no_say_in(&chunk);
            let own = if needs_charset { markup::charset(&chunk) } else { Legacy::UNNAMED };
            (layout, nearer.or(own).or(further))
        });
        if self.unread > 0 {
            self.carried = chunk.split_off(clean_cut(&chunk, layout, charset));
        } else {
            chunk.truncate(layout.without_end_mark(&chunk).len());
        }
        Ok(Some(match layout.decode_lines(&chunk, charset) {
            Cow::Borrowed(_) => chunk,
            Cow::Owned(text) => text.into_bytes(),
        }))
    }
}

/// Where to end a piece: after a line if possible, and in any case not inside a character, a CRLF or a `{name}`.
fn clean_cut(chunk: &[u8], layout: Layout, charset: Legacy) -> usize {
    let width = layout.width();
    let unit = |index: usize| {
        if width == 1 { chunk[index].into() } else { layout.unit([chunk[2 * index], chunk[2 * index + 1]]) }
    };
    let count = chunk.len() / width;
    let candidates = || (count / 2..count).rev();
    let after_line = candidates().find(|index| unit(*index) == 10 || unit(*index) == 13 && index + 1 < count);
    if let Some(index) = after_line {
        return (index + 1) * width;
    }
    let whole = if width == 1 { chars::whole_prefix(chunk) } else { count };
    if width == 1 && charset.how_saved(&chunk[..whole]) == Saved::Legacy {
        // Only decoding tells whether a `{` is the second byte of a character. The last character may be cut off.
        let text = charset.decode_value(chunk);
        let before_break = text.rfind([' ', '{', '\r']).filter(|at| *at > text.len() / 2);
        let before = before_break.map(|at| text[..at].strip_suffix('\\').unwrap_or(&text[..at]));
        let kept = before.map_or(text.chars().count().saturating_sub(4), |before| before.chars().count());
        return charset.offset(chunk, kept.max(1));
    }
    let before_break = candidates().find(|index| matches!(unit(*index), 0x20 | 0x7B | 13 | 0xD800..=0xDBFF));
    let is_quoted = |index: usize| index > 1 && unit(index) == 0x7B && unit(index - 1) == 0x5C;
    before_break.map_or(whole, |index| index - usize::from(is_quoted(index))) * width
}
