//! What an image does differently when it is in full colour.
//!
//! Such an image numbers the standard colours as a palette image does. Any other has the number [`DIRECT`] plus its
//! red, green and blue, so there is no palette to run out of.

use std::borrow::Cow;

use super::decode::{IsLate, Problem};
use super::palette::{Palette, Rgb, STANDARD};
use super::raster::{Raster, Rgba, over};
use super::reduced::Reduced;
use super::{Effort, Image, Ink, Point, Size, Window};

/// Also how many colours there are.
pub const DIRECT: i64 = 1 << 24;

pub(super) enum Photo {
    Whole {
        raster: Raster,
        /// The colour that has been made transparent.
        hidden: Option<Rgb>,
    },
    /// It can be cropped and resized. For anything else it must be restored first.
    Reduced(Reduced),
}

/// The number of a colour in a full-colour image.
pub fn colour_number([red, green, blue]: Rgb) -> i64 {
    let value = u32::from_be_bytes([0, red, green, blue]);
    STANDARD.iter().position(|(_, own)| *own == value).map_or(DIRECT + i64::from(value), |index| index as i64)
}

pub fn numbered_colour(number: i64) -> Option<Rgb> {
    let value = match number {
        DIRECT.. => u32::try_from(number - DIRECT).ok()?,
        _ => STANDARD.get(usize::try_from(number).ok()?)?.1,
    };
    let [excess, rgb @ ..] = value.to_be_bytes();
    (excess == 0).then_some(rgb)
}

impl Photo {
    pub(super) fn footprint(&self) -> usize {
        match self {
            Self::Whole { raster, .. } => 4 * raster.pixels.len(),
            Self::Reduced(reduced) => reduced.footprint(),
        }
    }

    pub(super) fn cut(&self, window: Window) -> Image {
        match self {
            Self::Whole { raster, .. } => raster.cut(window).into(),
            Self::Reduced(reduced) => reduced.cut(window).into(),
        }
    }

    pub(super) fn ink(&self, number: i64) -> Option<Ink> {
        let rgb @ [red, green, blue] = numbered_colour(number)?;
        let is_hidden = matches!(self, Self::Whole { hidden, .. } if *hidden == Some(rgb));
        Some(Ink::from_le_bytes([red, green, blue, if is_hidden { 0 } else { 255 }]))
    }
}

impl From<Raster> for Image {
    fn from(raster: Raster) -> Self {
        Self::in_full_colour(raster.size(), Photo::Whole { raster, hidden: None })
    }
}

impl From<Reduced> for Image {
    fn from(reduced: Reduced) -> Self {
        Self::in_full_colour(reduced.window.size, Photo::Reduced(reduced))
    }
}

impl Effort {
    pub(super) fn to_resize(from: Size, to: Size) -> Self {
        Self { fuel: from.0 * from.1 + 2 * to.0 * to.1, memory: Raster::memory_to_resize(from, to) + 4 * to.0 * to.1 }
    }
}

impl Image {
    fn in_full_colour(size: Size, photo: Photo) -> Self {
        Self { photo: Some(Box::new(photo)), ..Self::indexed(size, Vec::new(), Palette::new(Vec::new(), None)) }
    }

    #[inline]
    pub fn is_full_colour(&self) -> bool {
        self.photo.is_some()
    }

    #[inline]
    pub fn reduced(&self) -> Option<&Reduced> {
        match self.photo.as_deref()? {
            Photo::Reduced(reduced) => Some(reduced),
            Photo::Whole { .. } => None,
        }
    }

    /// Takes what [`Reduced::restore`] gave.
    pub fn make_whole(&mut self, raster: Raster) {
        self.photo = Some(Box::new(Photo::Whole { raster, hidden: None }));
    }

    pub(super) fn raster(&self) -> Option<&Raster> {
        match self.photo.as_deref()? {
            Photo::Whole { raster, .. } => Some(raster),
            Photo::Reduced(_) => None,
        }
    }

    pub(super) fn raster_mut(&mut self) -> Option<&mut Raster> {
        match self.photo.as_deref_mut()? {
            Photo::Whole { raster, .. } => Some(raster),
            Photo::Reduced(_) => None,
        }
    }

    /// The image must not be reduced.
    pub fn to_raster(&self) -> Cow<'_, Raster> {
        self.raster().map_or_else(|| Cow::Owned(self.expand_palette()), Cow::Borrowed)
    }

    pub(super) fn expand_palette(&self) -> Raster {
        let colours: [Rgba; 256] = std::array::from_fn(|index| {
            let [red, green, blue] = self.palette.get(index as u8);
            [red, green, blue, if self.palette.transparent == Some(index as u8) { 0 } else { 255 }]
        });
        let pixels = self.pixels.iter().map(|index| colours[usize::from(*index)]).collect();
        Raster { width: self.width, height: self.height, pixels }
    }

    #[cold]
    pub(super) fn set_in_full_colour(&mut self, index: usize, ink: Ink) {
        if let Some(raster) = self.raster_mut() {
            raster.pixels[index] = ink.to_le_bytes();
        }
    }

    /// The number of the colour at a point inside the image.
    pub fn colour_at(&self, point: Point) -> Option<i64> {
        let Some(raster) = self.raster() else { return self.get(point).map(i64::from) };
        let [rgb @ .., _] = raster.pixels[self.index(point)?];
        Some(colour_number(rgb))
    }

    pub fn colour_numbered(&self, number: i64) -> Option<Rgb> {
        match self.photo {
            Some(_) => numbered_colour(number),
            None => self.palette.colours.get(usize::try_from(number).ok()?).copied(),
        }
    }

    /// Makes the colour of this number transparent, in place of the last one. A number that is no colour makes none so.
    pub fn set_transparent(&mut self, number: i64) {
        let Some(Photo::Whole { raster, hidden }) = self.photo.as_deref_mut() else {
            self.palette.transparent = u8::try_from(number).ok();
            return;
        };
        let shown_again = std::mem::replace(hidden, numbered_colour(number));
        for [rgb @ .., alpha] in &mut raster.pixels {
            if Some(*rgb) == *hidden {
                *alpha = 0;
            } else if Some(*rgb) == shown_again {
                *alpha = 255;
            }
        }
    }

    /// [`paste`](Self::paste), where either image is in full colour.
    pub(super) fn paste_in_full_colour(&mut self, piece: &Raster, corner: Point) {
        let window = self.window(corner, (piece.width as i64, piece.height as i64));
        let Some(raster) = self.raster_mut() else {
            // With hardly any entries free, the palette's own colours do better than a handful of new ones.
            let room = Some(self.palette.room()).filter(|room| *room >= 32).unwrap_or(256);
            return self.paste(&piece.quantised(room), corner);
        };
        for y in (window.corner.1..).take(window.size.1).filter(|_| window.size.0 > 0) {
            let start = (y as i64 - corner.1) as usize * piece.width + (window.corner.0 as i64 - corner.0) as usize;
            let row = &mut raster.pixels[y * raster.width + window.corner.0..][..window.size.0];
            row.iter_mut().zip(&piece.pixels[start..]).for_each(|(pixel, top)| *pixel = over(*top, *pixel));
        }
    }

    /// The largest size in proportion that fits in the box.
    pub fn size_within(&self, (across, down): Size) -> Size {
        let scaled = |side: usize, to: usize, from: usize| ((side * to + from / 2) / from).max(1);
        if across * self.height <= down * self.width {
            (across, scaled(self.height, across, self.width))
        } else {
            (scaled(self.width, down, self.height), down)
        }
    }

    pub fn effort_to_resize(&self, size: Size) -> Effort {
        if let Some(reduced) = self.reduced() {
            return reduced.effort_to_resize(size);
        }
        let effort = Effort::to_resize((self.width, self.height), size);
        Effort { memory: effort.memory + 4 * self.pixels.len(), ..effort }
    }

    /// A new image, in full colour.
    pub fn resized(&self, size: Size, is_late: IsLate) -> Result<Self, Problem> {
        let own = (self.width, self.height);
        let raster = match self.reduced() {
            Some(reduced) => reduced.resized(size, is_late),
            None => self.to_raster().resized(own, Window::whole(own), size).ok_or(Problem::TooLarge),
        };
        raster.map(Self::from)
    }
}
