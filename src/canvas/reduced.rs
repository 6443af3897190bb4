//! A large photo, held as a small copy and its file.
//!
//! Most are loaded only to be made smaller. The copy serves for that, takes a fraction of the memory, and shows that
//! the file is sound. The file is decoded again when more detail is wanted.

use std::sync::Arc;

use super::decode::{Header, IsLate, Problem};
use super::raster::{Raster, Window};
use super::{Effort, Image, Size};

/// A photo of more pixels than this is reduced. Full HD is not.
const MOST_HELD: usize = 2 << 20;
/// How many times shorter the sides may be at which a file is decoded. JPEG offers no others.
const SHRINKS: [usize; 4] = [1, 2, 4, 8];

/// An image file that can be read more than once.
pub struct Source {
    pub header: Header,
    pub read: Box<dyn Fn() -> std::io::Result<Vec<u8>> + Send + Sync>,
}

impl Source {
    fn first_shrink(&self) -> usize {
        let fits = |shrink: &usize| self.header.area() / (shrink * shrink) <= MOST_HELD;
        SHRINKS.into_iter().find(fits).unwrap_or(SHRINKS[3])
    }

    pub fn effort_to_load(&self) -> Effort {
        self.header.effort(self.first_shrink())
    }

    pub fn load(self, is_late: IsLate) -> Result<Image, Problem> {
        let (shrink, size) = (self.first_shrink(), self.header.size());
        let raster = self.decode(shrink, is_late)?;
        if shrink == 1 {
            return Ok(raster.into());
        }
        Ok(Reduced { shared: Arc::new((self, raster)), window: Window::whole(size) }.into())
    }

    fn decode(&self, shrink: usize, is_late: IsLate) -> Result<Raster, Problem> {
        self.header.decode(&(self.read)().map_err(|_| Problem::Unreadable)?, shrink, is_late)
    }
}

pub struct Reduced {
    /// The file and the copy, which crops have in common.
    shared: Arc<(Source, Raster)>,
    /// The part of the photo that this image is.
    pub(super) window: Window,
}

impl Reduced {
    pub(super) fn footprint(&self) -> usize {
        (4 * self.shared.1.pixels.len()).div_ceil(Arc::strong_count(&self.shared))
    }

    pub(super) fn cut(&self, part: Window) -> Self {
        let corner = (self.window.corner.0 + part.corner.0, self.window.corner.1 + part.corner.1);
        Self { shared: self.shared.clone(), window: Window { corner, size: part.size } }
    }

    /// The scale at which to decode again, unless the copy will do. The filter needs a quarter more than it gives.
    fn shrink_for(&self, size: Size) -> Option<usize> {
        let own = self.window.size;
        let is_enough = |shrink: &usize| 4 * own.0 >= 5 * size.0 * shrink && 4 * own.1 >= 5 * size.1 * shrink;
        let shrink = SHRINKS.into_iter().rfind(is_enough).unwrap_or(1);
        (shrink < self.shared.0.first_shrink()).then_some(shrink)
    }

    pub(super) fn effort_to_resize(&self, size: Size) -> Effort {
        let (source, copy) = &*self.shared;
        match self.shrink_for(size) {
            None => Effort::to_resize(copy.size(), size),
            Some(shrink) => {
                let (decoding, from) = (source.header.effort(shrink), source.header.size_at(shrink));
                let resizing = Effort::to_resize(from, size);
                let memory = decoding.memory.max(4 * from.0 * from.1 + resizing.memory);
                Effort { fuel: decoding.fuel + resizing.fuel, memory }
            }
        }
    }

    pub(super) fn resized(&self, size: Size, is_late: IsLate) -> Result<Raster, Problem> {
        let (source, copy) = &*self.shared;
        let finer = self.shrink_for(size).map(|shrink| source.decode(shrink, is_late)).transpose()?;
        finer.as_ref().unwrap_or(copy).resized(source.header.size(), self.window, size).ok_or(Problem::TooLarge)
    }

    pub fn effort_to_restore(&self) -> Effort {
        self.shared.0.header.effort(1)
    }

    /// Every pixel of the image.
    pub fn restore(&self, is_late: IsLate) -> Result<Raster, Problem> {
        let whole = self.shared.0.decode(1, is_late)?;
        Ok(if whole.size() == self.window.size { whole } else { whole.cut(self.window) })
    }
}
