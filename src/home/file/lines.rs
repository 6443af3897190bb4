//! Finding where a line ends, in a file of any encoding.

use super::LONGEST_LINE;
use crate::text::encoding::{Layout, Legacy};

/// Holds the longest line in any encoding, with its line end.
const WINDOW: usize = LONGEST_LINE * 4 + 8;
const LF: u16 = 10;
const CR: u16 = 13;

#[derive(Clone, Copy)]
pub(super) struct Format {
    pub layout: Layout,
    pub charset: Legacy,
    pub cr_ends_lines: bool,
}

/// In bytes.
pub(super) struct Line {
    pub length: usize,
    /// What is dropped after it.
    pub end: usize,
    pub ends_in_lone_cr: bool,
}

/// The first line, or `None` if more input could change it.
#[inline]
pub(super) fn find_line(bytes: &[u8], format: Format, finished: bool) -> Option<Line> {
    if format.layout == Layout::Bytes
        && let Some(length) = memchr::memchr2(b'\n', b'\r', &bytes[..bytes.len().min(LONGEST_LINE)])
    {
        match bytes[length..] {
            [b'\n', ..] => return Some(Line { length, end: 1, ends_in_lone_cr: false }),
            [_, b'\n', ..] => return Some(Line { length, end: 2, ends_in_lone_cr: false }),
            _ => {}
        }
    }
    find_unusual_line(bytes, format, finished)
}

#[inline(never)]
fn find_unusual_line(bytes: &[u8], format: Format, finished: bool) -> Option<Line> {
    let Format { layout, cr_ends_lines, .. } = format;
    let (window, width) = (&bytes[..bytes.len().min(WINDOW)], layout.width());
    let is_cut_short = window.len() < bytes.len();
    let other_end = if cr_ends_lines { CR } else { LF };
    let stop = match layout {
        Layout::Bytes => memchr::memchr2(b'\n', other_end as u8, window),
        _ => layout.units(window).position(|unit| unit == LF || unit == other_end).map(|at| at * width),
    };
    // Where the text stops, where the next line starts, and whether a lone CR lies between.
    let (stop, next, ends_in_lone_cr) = match stop {
        Some(stop) => match (layout.units(&bytes[stop..]).next(), layout.units(&bytes[stop..]).nth(1)) {
            (Some(CR), Some(LF)) => (stop, stop + 2 * width, false),
            (Some(CR), None) if !finished => return None,
            (unit, _) => (stop, stop + width, unit == Some(CR)),
        },
        None if is_cut_short => {
            let length = longest_piece(window, format);
            return Some(Line { length, end: 0, ends_in_lone_cr: false });
        }
        None if finished && !bytes.is_empty() => (layout.without_end_mark(bytes).len(), bytes.len(), false),
        None => return None,
    };
    let length = stop - width * layout.units(&bytes[..stop]).rev().take_while(|unit| *unit == CR).count();
    let piece = if length > LONGEST_LINE { longest_piece(&bytes[..length], format) } else { length };
    Some(match piece < length {
        true => Line { length: piece, end: 0, ends_in_lone_cr: false },
        false => Line { length, end: next - length, ends_in_lone_cr },
    })
}

/// The length of the first [`LONGEST_LINE`] characters.
fn longest_piece(line: &[u8], format: Format) -> usize {
    if format.layout == Layout::Bytes {
        return format.charset.offset(line, LONGEST_LINE);
    }
    let mut is_paired = false;
    let mut starts = format.layout.units(line).enumerate().filter(|(_, unit)| {
        !(std::mem::replace(&mut is_paired, matches!(unit, 0xD800..=0xDBFF)) && matches!(unit, 0xDC00..=0xDFFF))
    });
    starts.nth(LONGEST_LINE).map_or(line.len(), |(index, _)| 2 * index)
}
