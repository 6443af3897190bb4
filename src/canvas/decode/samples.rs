//! From what a decoder gives to an upright raster.

use crate::canvas::Size;
use crate::canvas::raster::{Raster, Rgba};

/// Turning reads down the columns, so it takes a band of them at a time, which stays in the cache.
const BAND: usize = 64;

/// The bytes of one pixel.
#[derive(Clone, Copy)]
pub enum Layout {
    Grey,
    GreyAlpha,
    Rgb,
    Rgba,
    Cmyk,
}

pub struct Samples {
    pub size: Size,
    pub layout: Layout,
    pub bytes: Vec<u8>,
}

/// Something to do with pixels of any layout. It is compiled for each, to keep the choice out of its loops.
trait Conversion {
    fn convert<P: Copy>(self, size: Size, pixels: &[P], colour: impl Fn(P) -> Rgba) -> Raster;
}

impl Samples {
    fn through(&self, conversion: impl Conversion) -> Raster {
        let (size, bytes) = (self.size, self.bytes.as_slice());
        match self.layout {
            Layout::Grey => conversion.convert(size, bytes, |grey| [grey, grey, grey, 255]),
            Layout::GreyAlpha => conversion.convert(size, bytes.as_chunks::<2>().0, |[grey, a]| [grey, grey, grey, a]),
            Layout::Rgb => conversion.convert(size, bytes.as_chunks::<3>().0, |[r, g, b]| [r, g, b, 255]),
            Layout::Rgba => conversion.convert(size, bytes.as_chunks::<4>().0, |pixel| pixel),
            Layout::Cmyk => conversion.convert(size, bytes.as_chunks::<4>().0, |[cyan, magenta, yellow, black]| {
                let light = |ink: u8| ((u32::from(255 - ink) * u32::from(255 - black) + 127) / 255) as u8;
                [light(cyan), light(magenta), light(yellow), 255]
            }),
        }
    }

    pub fn shrunk(self, shrink: usize) -> Self {
        if shrink == 1 {
            return self;
        }
        let small = self.through(Average(shrink));
        Self { size: small.size(), layout: Layout::Rgba, bytes: small.pixels.into_flattened() }
    }

    pub fn upright(&self, orientation: u8) -> Raster {
        self.through(Turn(orientation))
    }
}

/// Makes one pixel of each square with this side, in which transparent pixels have no say.
struct Average(usize);

impl Conversion for Average {
    fn convert<P: Copy>(self, (width, height): Size, pixels: &[P], colour: impl Fn(P) -> Rgba) -> Raster {
        let side = self.0;
        let mut small = Raster::filled((width.div_ceil(side), height.div_ceil(side)), [0; 4]);
        let mut sums = vec![[0_u32; 4]; small.width];
        for (rows, small_row) in pixels.chunks(width * side).zip(small.pixels.chunks_mut(small.width)) {
            for row in rows.chunks(width) {
                for (sum, run) in sums.iter_mut().zip(row.chunks(side)) {
                    for pixel in run {
                        let [red, green, blue, alpha] = colour(*pixel).map(u32::from);
                        *sum = [sum[0] + red * alpha, sum[1] + green * alpha, sum[2] + blue * alpha, sum[3] + alpha];
                    }
                }
            }
            for (x, (pixel, sum)) in small_row.iter_mut().zip(&mut sums).enumerate() {
                let count = (side.min(width - x * side) * (rows.len() / width)) as u32;
                let [red, green, blue, alpha] = std::mem::take(sum);
                let mean = |total: u32, weight: u32| ((total + weight / 2) / weight.max(1)) as u8;
                *pixel = [mean(red, alpha), mean(green, alpha), mean(blue, alpha), mean(alpha, count)];
            }
        }
        small
    }
}

/// Undoes this Exif orientation.
struct Turn(u8);

impl Conversion for Turn {
    fn convert<P: Copy>(self, (width, height): Size, pixels: &[P], colour: impl Fn(P) -> Rgba) -> Raster {
        if self.0 == 1 {
            return Raster { width, height, pixels: pixels[..width * height].iter().map(|own| colour(*own)).collect() };
        }
        // Where to start along each stored axis, and the step.
        let axis = |length: usize, step: usize, backwards: bool| {
            if backwards { (((length - 1) * step) as isize, -(step as isize)) } else { (0, step as isize) }
        };
        let columns = axis(width, 1, matches!(self.0, 2 | 3 | 7 | 8));
        let rows = axis(height, width, matches!(self.0, 3 | 4 | 6 | 7));
        let (size, across, down, band) = match self.0 {
            ..=4 => ((width, height), columns.1, rows.1, width),
            _ => ((height, width), rows.1, columns.1, BAND),
        };
        let mut upright = Raster::filled(size, [0; 4]);
        for left in (0..size.0).step_by(band) {
            for (y, row) in upright.pixels.chunks_mut(size.0).enumerate() {
                let mut at = columns.0 + rows.0 + left as isize * across + y as isize * down;
                for pixel in &mut row[left..size.0.min(left + band)] {
                    *pixel = colour(pixels[at as usize]);
                    at += across;
                }
            }
        }
        upright
    }
}
