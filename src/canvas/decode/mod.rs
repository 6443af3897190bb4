//! Reading JPEG, PNG, WebP and GIF in full colour. A [`Header`] says what that will take, before any of it is taken.

mod jpeg;
mod png;
mod samples;
mod webp;

use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};

use image::metadata::Orientation;

use self::samples::{Layout, Samples};
use super::formats::Gif;
use super::raster::Raster;
use super::{Effort, LONGEST_SIDE, Size};

/// How much of a file's start tells its format.
pub const SIGNATURE_BYTES: usize = 16;

/// Says whether it is time to give up.
pub type IsLate<'a> = &'a dyn Fn() -> bool;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Jpeg,
    Png,
    Webp,
    Gif,
}

impl Format {
    pub fn of(file: &[u8]) -> Option<Self> {
        match file {
            [0xFF, 0xD8, 0xFF, ..] => Some(Self::Jpeg),
            [0x89, b'P', b'N', b'G', ..] => Some(Self::Png),
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Some(Self::Webp),
            [b'G', b'I', b'F', b'8', ..] => Some(Self::Gif),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Jpeg => "JPEG",
            Self::Png => "PNG",
            Self::Webp => "WebP",
            Self::Gif => "GIF",
        }
    }
}

/// What a file is, in words that follow "it is".
pub fn describe(file: &[u8]) -> String {
    let other = match file {
        [] => return "empty".into(),
        [_, _, _, _, b'f', b't', b'y', b'p', b'a', b'v', b'i', ..] => Some("AVIF"),
        [_, _, _, _, b'f', b't', b'y', b'p', b'h', b'e', ..] | [_, _, _, _, b'f', b't', b'y', b'p', b'm', b'i', ..] => {
            Some("HEIC")
        }
        [b'I', b'I', b'*', 0, ..] | [b'M', b'M', 0, b'*', ..] => Some("TIFF"),
        [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => Some("BMP"),
        [b'%', b'P', b'D', b'F', ..] => Some("PDF"),
        _ => None,
    };
    Format::of(file).map(Format::name).or(other).map_or("no known image".into(), |name| format!("in {name} format"))
}

#[derive(Debug, PartialEq)]
pub enum Problem {
    Unreadable,
    Damaged,
    Changed,
    TooLarge,
    /// With words that follow "it".
    Unsupported(&'static str),
}

impl std::fmt::Display for Problem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Unreadable => "cannot be read",
            Self::Damaged => "is cut off or damaged",
            Self::Changed => "was changed while it was in use",
            Self::TooLarge => "is too large",
            Self::Unsupported(what) => what,
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Header {
    format: Format,
    file_bytes: usize,
    /// Before it is turned upright.
    stored: Size,
    /// As Exif numbers them, from 1 to 8.
    orientation: u8,
    /// What the decoder takes at any scale.
    fixed: Effort,
}

impl Header {
    pub fn read(file: &[u8]) -> Result<Self, Problem> {
        let header = guarded(|| match Format::of(file).ok_or(Problem::Damaged)? {
            Format::Jpeg => jpeg::header(file),
            Format::Png => png::header(file).ok_or(Problem::Damaged),
            Format::Webp => webp::header(file).ok_or(Problem::Damaged),
            Format::Gif => {
                let gif = Gif::open(file).ok_or(Problem::Damaged)?;
                let fixed = Effort { fuel: 2 * gif.area(), memory: 6 * gif.area() + file.len() };
                Ok(Self::new(Format::Gif, file, gif.size(), None, fixed))
            }
        })?;
        if header.stored.0.min(header.stored.1) == 0 { Err(Problem::Damaged) } else { Ok(header) }
    }

    fn new(format: Format, file: &[u8], stored: Size, exif: Option<&[u8]>, fixed: Effort) -> Self {
        let tiff = exif.map(|exif| exif.strip_prefix(b"Exif\0\0").unwrap_or(exif));
        let orientation = tiff.and_then(Orientation::from_exif_chunk).map_or(1, Orientation::to_exif);
        Self { format, file_bytes: file.len(), stored, orientation, fixed }
    }

    /// Upright.
    pub fn size(&self) -> Size {
        if self.orientation > 4 { (self.stored.1, self.stored.0) } else { self.stored }
    }

    pub(super) fn size_at(&self, shrink: usize) -> Size {
        (self.size().0.div_ceil(shrink), self.size().1.div_ceil(shrink))
    }

    pub fn area(&self) -> usize {
        self.stored.0.saturating_mul(self.stored.1)
    }

    /// Ask this before anything else, since a header may claim any size.
    pub fn fits(&self, most_pixels: usize) -> bool {
        self.area() <= most_pixels && self.stored.0.max(self.stored.1) <= LONGEST_SIDE
    }

    /// With the file itself, the result, and one copy of that on the way.
    pub(super) fn effort(&self, shrink: usize) -> Effort {
        let area = self.size_at(shrink).0 * self.size_at(shrink).1;
        Effort { fuel: self.fixed.fuel + 2 * area, memory: self.file_bytes + self.fixed.memory + 8 * area }
    }

    /// The upright image, with sides that are `shrink` times shorter: 1, 2, 4 or 8.
    pub fn decode(&self, file: &[u8], shrink: usize, is_late: IsLate) -> Result<Raster, Problem> {
        if Self::read(file).ok() != Some(*self) {
            return Err(Problem::Changed);
        }
        let input = BufReader::with_capacity(4_096, Timed { file: Cursor::new(file), is_late });
        let raster = guarded(|| {
            let samples = match self.format {
                Format::Jpeg => jpeg::decode(input, self.stored, shrink),
                Format::Png => png::decode(input).map(|samples| samples.shrunk(shrink)),
                Format::Webp => webp::decode(input, self.stored).map(|samples| samples.shrunk(shrink)),
                Format::Gif => Gif::open(file).and_then(Gif::decode).map(|image| {
                    let bytes = image.expand_palette().pixels.into_flattened();
                    Samples { size: self.stored, layout: Layout::Rgba, bytes }.shrunk(shrink)
                }),
            };
            samples.map(|samples| samples.upright(self.orientation)).ok_or(Problem::Damaged)
        })?;
        if raster.size() == self.size_at(shrink) { Ok(raster) } else { Err(Problem::Damaged) }
    }
}

/// The decoders are others' code, and the files are strangers'. A slip in one only means that the file does not load.
fn guarded<T>(work: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Problem::Damaged))
}

type Input<'a> = BufReader<Timed<'a>>;

/// Failing to read is the only way to stop a decoder.
struct Timed<'a> {
    file: Cursor<&'a [u8]>,
    is_late: IsLate<'a>,
}

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if (self.is_late)() { Err(io::ErrorKind::TimedOut.into()) } else { self.file.read(buffer) }
    }
}

impl Seek for Timed<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
