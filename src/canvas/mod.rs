//! Palette images: drawing, fonts and file formats. This knows nothing of scripts.
//!
//! Coordinates may be anything. Work is in proportion to the image, never to how far outside it a shape reaches.

mod curves;
mod fill;
pub mod fonts;
pub mod formats;
mod lines;
mod lzw;
pub mod palette;

pub use lines::LineStyle;
use palette::Palette;

/// Coordinates are clamped to this, so that their products fit in 64 bits.
pub const FAR: i64 = 1 << 30;

pub type Point = (i64, i64);

pub struct Image {
    pub width: usize,
    pub height: usize,
    /// Palette indexes, row by row.
    pixels: Vec<u8>,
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
        Self {
            width,
            height,
            pixels: vec![0; width * height],
            palette,
            interlaced: false,
            line_style: LineStyle::default(),
        }
    }

    pub fn area(&self) -> usize {
        self.pixels.len()
    }

    #[inline]
    fn index(&self, (x, y): Point) -> Option<usize> {
        ((x as usize) < self.width && (y as usize) < self.height).then(|| y as usize * self.width + x as usize)
    }

    pub fn get(&self, point: Point) -> Option<u8> {
        self.index(point).map(|index| self.pixels[index])
    }

    #[inline]
    pub fn set(&mut self, point: Point, colour: u8) {
        if let Some(index) = self.index(point) {
            self.pixels[index] = colour;
        }
    }

    /// Fills the box with these corners, both included.
    pub fn fill_box(&mut self, from: Point, to: Point, colour: u8) {
        let columns = clip(from.0, to.0, self.width);
        for y in clip(from.1, to.1, self.height) {
            self.pixels[y * self.width..][columns.clone()].fill(colour);
        }
    }

    /// A copy of what lies inside the image of a rectangle, and how far that is from the rectangle's corner.
    pub fn cut(&self, corner: Point, size: Point) -> (Self, Point) {
        let span =
            |from: i64, length: i64, size: usize| if length > 0 { clip(from, from + length - 1, size) } else { 0..0 };
        let (columns, rows) = (span(corner.0, size.0, self.width), span(corner.1, size.1, self.height));
        let mut piece = Self::new(columns.len(), rows.len(), self.palette.clone());
        for (y, row) in rows.clone().zip(piece.pixels.chunks_mut(columns.len().max(1))) {
            row.copy_from_slice(&self.pixels[y * self.width..][columns.clone()]);
        }
        (piece, (columns.start as i64 - corner.0, rows.start as i64 - corner.1))
    }

    /// Draws the pixels of `piece` that are not transparent, bringing their colours into this palette.
    pub fn paste(&mut self, piece: &Self, corner: Point) {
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
