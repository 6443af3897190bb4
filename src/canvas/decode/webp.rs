//! WebP. The decoder believes the size of a lossy frame, whatever the canvas is, so the chunks are read first.

use std::io::Cursor;

use image::ImageDecoder;
use image::codecs::webp::WebPDecoder;

use super::{Format, Header, Input, Layout, Samples};
use crate::canvas::{Effort, Size};

/// What precedes the chunks of an animation's frame.
const FRAME_HEADER: usize = 16;

pub fn header(file: &[u8]) -> Option<Header> {
    let decoder = WebPDecoder::new(Cursor::new(file)).ok()?;
    let size = (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize);
    let number = |bytes: &[u8], at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let mut rest = file.get(12..8 + number(file, 4)?)?;
    // In bytes for each pixel: the result, and what the decoder makes on the way.
    let (mut exif, mut memory, mut follows_alpha) = (None, 6, false);
    while let Some(length) = number(rest, 4) {
        let (name, contents) = (&rest[..4], rest.get(8..8 + length)?);
        // In a frame, the decoder takes whatever follows the alpha for the colours.
        if name == b"VP8 " || follows_alpha {
            let sides = number(contents, 6)?;
            if sides & 0x3FFF > size.0 || sides >> 16 & 0x3FFF > size.1 {
                return None;
            }
        }
        follows_alpha = name == b"ALPH";
        match name {
            b"EXIF" => exif = Some(contents),
            b"VP8L" => memory = memory.max(8),
            b"ALPH" => memory = memory.max(11),
            b"ANMF" => memory = 16,
            _ => {}
        }
        let skipped = if name == b"ANMF" { FRAME_HEADER } else { length + length % 2 };
        rest = rest.get(8 + skipped..).unwrap_or_default();
    }
    let fixed = Effort { fuel: 6 * size.0 * size.1, memory: memory * size.0 * size.1 + file.len() };
    Some(Header::new(Format::Webp, file, size, exif, fixed))
}

pub fn decode(input: Input, size: Size) -> Option<Samples> {
    let decoder = WebPDecoder::new(input).ok()?;
    let layout = if decoder.color_type().has_alpha() { Layout::Rgba } else { Layout::Rgb };
    let mut bytes = vec![0; decoder.total_bytes() as usize];
    decoder.read_image(&mut bytes).ok()?;
    Some(Samples { size, layout, bytes })
}
