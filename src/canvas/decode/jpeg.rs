//! JPEG. The decoder takes any number of scans and makes up the pixels that a file lacks, so the markers are read first.

use jpeg_decoder::{Decoder, PixelFormat};

use super::{Format, Header, Input, Layout, Problem, Samples};
use crate::canvas::{Effort, Size};

/// Real files have about ten. Each goes over the whole image, and may take only a few bytes.
const MOST_SCANS: usize = 100;

const BASELINE: u8 = 0xC0;
const PROGRESSIVE: u8 = 0xC2;
const END: u8 = 0xD9;
const SCAN: u8 = 0xDA;
const EXIF: u8 = 0xE1;

/// Takes the next marker and its contents from `rest`, passing over compressed data.
fn next_segment<'a>(rest: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    loop {
        *rest = &rest[memchr::memchr(0xFF, rest)? + 1..];
        match *rest.first()? {
            // A stuffed byte, padding, or a restart.
            0 | 0xFF | 0xD0..=0xD8 => {}
            END => return Some((END, &[])),
            marker => {
                let end = 1 + usize::from(u16::from_be_bytes([*rest.get(1)?, *rest.get(2)?]));
                let contents = rest.get(3..end)?;
                *rest = &rest[end..];
                return Some((marker, contents));
            }
        }
    }
}

pub fn header(file: &[u8]) -> Result<Header, Problem> {
    let (mut rest, mut frame, mut exif, mut scans) = (file, None, None, 0);
    loop {
        match next_segment(&mut rest).ok_or(Problem::Damaged)? {
            (END, _) => break,
            (SCAN, _) => scans += 1,
            (EXIF, contents) if contents.starts_with(b"Exif\0") => exif = exif.or(Some(contents)),
            (kind @ BASELINE..=PROGRESSIVE, contents) => frame = frame.or(Some((kind, contents))),
            (0xC3 | 0xC5..=0xCF, _) => {
                return Err(Problem::Unsupported("is a lossless or arithmetic JPEG, which is not supported"));
            }
            _ => {}
        }
    }
    let Some((kind, [precision, h1, h0, w1, w0, _, components @ ..])) = frame else { return Err(Problem::Damaged) };
    if *precision != 8 {
        return Err(Problem::Unsupported("is a JPEG of more than 8 bits, which is not supported"));
    }
    if scans > MOST_SCANS {
        return Err(Problem::Unsupported("is a JPEG of more than 100 scans"));
    }
    let size = (usize::from(u16::from_be_bytes([*w1, *w0])), usize::from(u16::from_be_bytes([*h1, *h0])));
    let shares = || components.chunks_exact(3).map(|part| usize::from(part[1] >> 4) * usize::from(part[1] & 15));
    let samples = (size.0 + 32) * (size.1 + 32) * shares().sum::<usize>() / shares().max().unwrap_or(0).max(1);
    // Each sample has a coefficient of two bytes. A progressive file needs them all at once, and in any file some wait
    // for the decoder's other threads.
    let memory = samples * if kind == PROGRESSIVE { 3 } else { 1 };
    let fixed = Effort { fuel: samples * (4 + scans) / 8 + 2 * file.len(), memory };
    Ok(Header::new(Format::Jpeg, file, size, exif, fixed))
}

pub fn decode(input: Input, (width, height): Size, shrink: usize) -> Option<Samples> {
    // A block of 64 pixels takes one bit at the very least.
    if input.get_ref().file.get_ref().len() < width * height / (64 * 8) {
        return None;
    }
    let mut decoder = Decoder::new(input);
    if shrink > 1 {
        // It picks the smallest scale at which either side is long enough.
        let wanted = |side: usize| if side == width.max(height) { side.div_ceil(shrink) as u16 } else { u16::MAX };
        decoder.scale(wanted(width), wanted(height)).ok()?;
    }
    let bytes = decoder.decode().ok()?;
    let info = decoder.info()?;
    let layout = match info.pixel_format {
        PixelFormat::L8 => Layout::Grey,
        PixelFormat::RGB24 => Layout::Rgb,
        PixelFormat::CMYK32 => Layout::Cmyk,
        PixelFormat::L16 => return None,
    };
    Some(Samples { size: (info.width.into(), info.height.into()), layout, bytes })
}
