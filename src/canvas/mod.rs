//! Images, with a palette or in full colour: drawing, fonts and file formats. This knows nothing of scripts.
//!
//! Coordinates may be anything. Work is in proportion to the image, never to how far outside it a shape reaches.

mod curves;
pub mod decode;
mod fill;
pub mod fonts;
pub mod formats;
mod lines;
mod lzw;
pub mod palette;
mod photo;
mod quantise;
mod raster;
mod reduced;

pub use lines::LineStyle;
use palette::Palette;
use photo::Photo;
pub use photo::{DIRECT, colour_number, numbered_colour};
pub use raster::Raster;
use raster::Window;
pub use reduced::Source;

/// Coordinates are clamped to this, so that their products fit in 64 bits.
pub const FAR: i64 = 1 << 30;

/// As much as GIF and JPEG can hold.
pub const LONGEST_SIDE: usize = 65_535;

pub type Point = (i64, i64);
/// The width and the height.
pub type Size = (usize, usize);
/// What is drawn with: a palette index, or the four bytes of a pixel in full colour.
pub type Ink = u32;

/// What a long step will take.
#[derive(Clone, Copy, PartialEq)]
pub struct Effort {
    pub fuel: usize,
    /// In bytes, at the peak.
    pub memory: usize,
}

pub struct Image {
    pub width: usize,
    pub height: usize,
    /// Palette indexes, row by row. There are none in an image that has `photo`.
    pixels: Vec<u8>,
    photo: Option<Box<Photo>>,
    pub palette: Palette,
    pub interlaced: bool,
    pub line_style: LineStyle,
}

/// The part of `from..=to`, given in either order, that lies in `0..size`.
fn clip(from: i64, to: i64, size: usize) -> std::ops::Range<usize> {
    let inside = |at: i64| at.clamp(0, size as i64) as usize;
    inside(from.min(to))..inside(from.max(to) + 1)
}

impl Image {
    pub fn new(width: usize, height: usize, palette: Palette) -> Self {
        Self::indexed((width, height), vec![0; width * height], palette)
    }

    fn indexed((width, height): Size, pixels: Vec<u8>, palette: Palette) -> Self {
        Self { width, height, pixels, photo: None, palette, interlaced: false, line_style: LineStyle::default() }
    }

    pub fn area(&self) -> usize {
        self.width * self.height
    }

    pub fn footprint(&self) -> usize {
        self.photo.as_ref().map_or(self.pixels.len(), |photo| photo.footprint())
    }

    pub fn bytes_per_pixel(&self) -> usize {
        if self.is_full_colour() { 4 } else { 1 }
    }

    /// The ink for the colour of this number, if there can be one. The colour then counts as in use.
    #[inline]
    pub fn ink(&mut self, number: i64) -> Option<Ink> {
        match &self.photo {
            None => u8::try_from(number).ok().inspect(|index| self.palette.keep(*index)).map(Ink::from),
            Some(photo) => photo.ink(number),
        }
    }

    #[inline]
    fn index(&self, (x, y): Point) -> Option<usize> {
        ((x as usize) < self.width && (y as usize) < self.height).then(|| y as usize * self.width + x as usize)
    }

    /// The palette index at a point.
    pub fn get(&self, point: Point) -> Option<u8> {
        self.pixels.get(self.index(point)?).copied()
    }

    #[inline]
    pub fn set(&mut self, point: Point, colour: Ink) {
        if let Some(index) = self.index(point) {
            // The bounds check tells the two kinds apart, so a palette image pays nothing for the other.
            match self.pixels.get_mut(index) {
                Some(pixel) => *pixel = colour as u8,
                None => self.set_in_full_colour(index, colour),
            }
        }
    }

    /// Fills the box with these corners, both included.
    pub fn fill_box(&mut self, from: Point, to: Point, colour: Ink) {
        let (width, columns, rows) = (self.width, clip(from.0, to.0, self.width), clip(from.1, to.1, self.height));
        if self.photo.is_none() {
            rows.for_each(|y| self.pixels[y * width..][columns.clone()].fill(colour as u8));
        } else if let Some(raster) = self.raster_mut() {
            rows.for_each(|y| raster.pixels[y * width..][columns.clone()].fill(colour.to_le_bytes()));
        }
    }

    /// What lies inside the image of a rectangle.
    fn window(&self, corner: Point, size: Point) -> Window {
        let span =
            |from: i64, length: i64, size: usize| if length > 0 { clip(from, from + length - 1, size) } else { 0..0 };
        let (columns, rows) = (span(corner.0, size.0, self.width), span(corner.1, size.1, self.height));
        Window { corner: (columns.start, rows.start), size: (columns.len(), rows.len()) }
    }

    /// The bytes that [`cut`](Self::cut) takes, unless its piece would be empty.
    pub fn memory_to_cut(&self, corner: Point, size: Point) -> Option<usize> {
        let (width, height) = self.window(corner, size).size;
        (width * height > 0).then(|| if self.reduced().is_some() { 0 } else { width * height * self.bytes_per_pixel() })
    }

    /// A copy of what lies inside the image of a rectangle, and how far that is from the rectangle's corner.
    pub fn cut(&self, corner: Point, size: Point) -> (Self, Point) {
        let window = self.window(corner, size);
        let piece = match &self.photo {
            None => Self::indexed(window.size, window.copy_from(&self.pixels, self.width), self.palette.clone()),
            Some(photo) => photo.cut(window),
        };
        (piece, (window.corner.0 as i64 - corner.0, window.corner.1 as i64 - corner.1))
    }

    /// Draws the pixels of `piece` that are not transparent, bringing their colours into this palette.
    pub fn paste(&mut self, piece: &Self, corner: Point) {
        if self.is_full_colour() || piece.is_full_colour() {
            return self.paste_in_full_colour(&piece.to_raster(), corner);
        }
        let mut matched = [None; 256];
        for (y, row) in (corner.1..).zip(piece.pixels.chunks(piece.width.max(1))) {
            for (x, &colour) in (corner.0..).zip(row).filter(|(_, colour)| Some(**colour) != piece.palette.transparent)
            {
                if let Some(index) = self.index((x, y)) {
                    let adopt = || self.palette.adopt(piece.palette.get(colour), colour);
                    self.pixels[index] = *matched[usize::from(colour)].get_or_insert_with(adopt);
                }
            }
        }
    }
}
