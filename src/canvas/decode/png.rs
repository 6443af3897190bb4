//! PNG, of any depth. Of an animation, this gives the image that other programs show.

use png::{ColorType, Decoder, Limits, Transformations};

use super::{Format, Header, Input, Layout, Samples};
use crate::canvas::Effort;

/// For the decoder's rows, and the chunks that it keeps.
const DECODER_BYTES: usize = 8 << 20;

pub fn header(file: &[u8]) -> Option<Header> {
    let number = |bytes: &[u8], at: usize| Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let (size, depth, colour_type) = ((number(file, 16)?, number(file, 20)?), *file.get(24)?, *file.get(25)?);
    // The orientation may come after the pixels.
    let (mut rest, mut exif, mut has_alpha) = (&file[8..], None, colour_type & 4 != 0);
    while let Some(chunk) = number(rest, 0).and_then(|length| rest.get(..12 + length)) {
        match &chunk[4..8] {
            b"eXIf" => exif = Some(&chunk[8..chunk.len() - 4]),
            b"tRNS" => has_alpha = true,
            _ => {}
        }
        rest = &rest[chunk.len()..];
    }
    let channels = if colour_type & 2 == 0 { 1 } else { 3 } + usize::from(has_alpha);
    let bytes = size.0.saturating_mul(size.1).saturating_mul(channels);
    let fuel = bytes.saturating_mul(if depth == 16 { 2 } else { 1 });
    Some(Header::new(Format::Png, file, size, exif, Effort { fuel, memory: bytes.saturating_add(DECODER_BYTES) }))
}

pub fn decode(input: Input) -> Option<Samples> {
    let mut decoder = Decoder::new_with_limits(input, Limits { bytes: DECODER_BYTES });
    decoder.set_transformations(Transformations::normalize_to_color8());
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().ok()?;
    let mut bytes = vec![0; reader.output_buffer_size()?];
    let frame = reader.next_frame(&mut bytes).ok()?;
    let layout = match frame.color_type {
        ColorType::Grayscale => Layout::Grey,
        ColorType::GrayscaleAlpha => Layout::GreyAlpha,
        ColorType::Rgb => Layout::Rgb,
        ColorType::Rgba => Layout::Rgba,
        ColorType::Indexed => return None,
    };
    bytes.truncate(frame.buffer_size());
    Some(Samples { size: (frame.width as usize, frame.height as usize), layout, bytes })
}
