//! Pixels in full colour: cutting, resizing, blending and writing them.

use std::borrow::Cow;

use fast_image_resize::images::{Image as Target, ImageRef};
use fast_image_resize::{PixelType, ResizeOptions, Resizer};
use jpeg_encoder::{ChromaSubsamplingMethod, ColorType};

use super::Size;

/// Alpha is not premultiplied.
pub type Rgba = [u8; 4];

/// Above this many pixels, PNG's usual compression takes seconds.
const LARGE_PNG: usize = 4 << 20;

#[derive(Clone)]
pub struct Raster {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<Rgba>,
}

/// A rectangle that lies inside an image.
#[derive(Clone, Copy)]
pub struct Window {
    pub corner: (usize, usize),
    pub size: Size,
}

impl Window {
    pub fn whole(size: Size) -> Self {
        Self { corner: (0, 0), size }
    }

    /// The window's rows, out of pixels that have `width` to a row.
    pub(super) fn copy_from<P: Copy>(self, pixels: &[P], width: usize) -> Vec<P> {
        let mut copy = Vec::with_capacity(self.size.0 * self.size.1);
        for y in self.corner.1..self.corner.1 + self.size.1 {
            copy.extend_from_slice(&pixels[y * width + self.corner.0..][..self.size.0]);
        }
        copy
    }
}

/// `top` as it looks when laid on `bottom`.
#[inline]
pub(super) fn over(top: Rgba, bottom: Rgba) -> Rgba {
    match top[3] {
        0 => bottom,
        255 => top,
        alpha => {
            let (upper, lower) = (u32::from(alpha) * 255, u32::from(bottom[3]) * u32::from(255 - alpha));
            let total = upper + lower;
            let mix =
                |at: usize| ((u32::from(top[at]) * upper + u32::from(bottom[at]) * lower + total / 2) / total) as u8;
            [mix(0), mix(1), mix(2), ((total + 127) / 255) as u8]
        }
    }
}

impl Raster {
    pub fn filled((width, height): Size, colour: Rgba) -> Self {
        Self { width, height, pixels: vec![colour; width * height] }
    }

    pub fn size(&self) -> Size {
        (self.width, self.height)
    }

    fn is_opaque(&self) -> bool {
        // Without an early exit inside a chunk, the loop is vectorised.
        let common = |chunk: &[Rgba]| chunk.iter().fold(u32::MAX, |all, pixel| all & u32::from_le_bytes(*pixel));
        self.pixels.chunks(1_024).all(|chunk| common(chunk) >> 24 == 255)
    }

    pub(super) fn cut(&self, window: Window) -> Self {
        Self { width: window.size.0, height: window.size.1, pixels: window.copy_from(&self.pixels, self.width) }
    }

    /// The most bytes that [`resized`](Self::resized) takes besides its result: a copy with premultiplied alpha, the
    /// outcome of the first pass, and the filter's weights.
    pub(super) fn memory_to_resize(from: Size, to: Size) -> usize {
        4 * (from.0 * from.1 + (from.0 * to.1).max(from.1 * to.0)) + 128 * (from.0 + from.1 + to.0 + to.1)
    }

    /// Scales a window with a Lanczos filter. The window is measured as if this raster had the size `original`.
    pub(super) fn resized(&self, original: Size, window: Window, size: Size) -> Option<Self> {
        // Sums of 256ths are exact, so the far edge cannot fall just outside.
        let span = |start: usize, length: usize, own: usize, original: usize| {
            let [from, to] = [start, start + length].map(|at| (256 * at * own / original) as f64 / 256.0);
            (from, to - from)
        };
        let (left, across) = span(window.corner.0, window.size.0, self.width, original.0);
        let (top, down) = span(window.corner.1, window.size.1, self.height, original.1);
        let options = ResizeOptions::new().crop(left, top, across, down).use_alpha(!self.is_opaque());

        let mut result = Self::filled(size, [0; 4]);
        let (from, to) = (self.pixels.as_flattened(), result.pixels.as_flattened_mut());
        let source = ImageRef::new(self.width as u32, self.height as u32, from, PixelType::U8x4).ok()?;
        let mut target = Target::from_slice_u8(size.0 as u32, size.1 as u32, to, PixelType::U8x4).ok()?;
        Resizer::new().resize(&source, &mut target, &options).ok()?;
        Some(result)
    }

    /// JPEG has no transparency, so white shows through.
    pub fn to_jpeg(&self, quality: u8, progressive: bool) -> Result<Vec<u8>, jpeg_encoder::EncodingError> {
        let pixels: Cow<[Rgba]> = if self.is_opaque() {
            Cow::Borrowed(&self.pixels)
        } else {
            self.pixels.iter().map(|pixel| over(*pixel, [255; 4])).collect()
        };
        let mut file = Vec::new();
        let mut encoder = jpeg_encoder::Encoder::new(&mut file, quality);
        encoder.set_chroma_subsampling_method(ChromaSubsamplingMethod::Average);
        encoder.set_progressive(progressive);
        encoder.encode(pixels.as_flattened(), self.width as u16, self.height as u16, ColorType::Rgba)?;
        Ok(file)
    }

    pub(super) fn to_png(&self) -> Result<Vec<u8>, png::EncodingError> {
        let (mut file, is_opaque) = (Vec::new(), self.is_opaque());
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(if is_opaque { png::ColorType::Rgb } else { png::ColorType::Rgba });
        if self.pixels.len() > LARGE_PNG {
            encoder.set_compression(png::Compression::Fast);
        }
        let mut writer = encoder.write_header()?;
        if is_opaque {
            let rgb: Vec<[u8; 3]> = self.pixels.iter().map(|&[red, green, blue, _]| [red, green, blue]).collect();
            writer.write_image_data(rgb.as_flattened())?;
        } else {
            writer.write_image_data(self.pixels.as_flattened())?;
        }
        writer.finish()?;
        Ok(file)
    }
}
