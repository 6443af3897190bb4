//! Finding where a line ends, in a file of any encoding.

use std::borrow::Cow;

use super::file::LONGEST_LINE;
use crate::text::chars;
use crate::text::encoding::{self, Layout};

/// The length in bytes of the first line and of its line end, or `None` if more input could change them.
#[inline]
pub(super) fn find_line(bytes: &[u8], layout: Layout, finished: bool) -> Option<(usize, usize)> {
    if layout != Layout::Bytes {
        return find_utf16_line(bytes, layout, finished);
    }
    let window = &bytes[..bytes.len().min(LONGEST_LINE * 4 + 4)];
    let line_end = memchr::memchr2(b'\n', b'\r', window);
    let line = &window[..line_end.unwrap_or(window.len())];
    let settled = finished || line_end.is_some() || window.len() < bytes.len();
    if line.len() > LONGEST_LINE && settled {
        let piece = chars::offset(line, LONGEST_LINE);
        let piece = if matches!(encoding::mend(&line[..piece]), Cow::Borrowed(_)) { piece } else { LONGEST_LINE };
        if piece < line.len() {
            return Some((piece, 0));
        }
    }
    match &bytes[line.len()..] {
        [b'\r', b'\n', ..] => Some((line.len(), 2)),
        [b'\r'] | [] if !finished => None,
        [] => (!line.is_empty()).then_some((line.len(), 0)),
        _ => Some((line.len(), 1)),
    }
}

fn find_utf16_line(bytes: &[u8], layout: Layout, finished: bool) -> Option<(usize, usize)> {
    let mut units = bytes.chunks_exact(2).map(|pair| layout.unit([pair[0], pair[1]])).enumerate().peekable();
    let mut characters = 0;
    while let Some((index, unit)) = units.next() {
        match (unit, units.peek()) {
            (13, Some((_, 10))) => return Some((index * 2, 4)),
            (13, None) if !finished => return None,
            (10 | 13, _) => return Some((index * 2, 2)),
            (0xDC00..=0xDFFF, _) if index < 2 * characters => {}
            _ if characters == LONGEST_LINE => return Some((index * 2, 0)),
            _ => characters += 1,
        }
    }
    (finished && !bytes.is_empty()).then_some((bytes.len(), 0))
}
