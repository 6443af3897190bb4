//! From full colour to a palette.

use color_quant::NeuQuant;
use hashbrown::HashMap;

use super::Image;
use super::palette::{Palette, Rgb};
use super::raster::{Raster, Rgba};

/// NeuQuant learns from this many pixels, however many there are. With far fewer it does badly.
const SAMPLES: usize = 60_000;
/// Passing on more of a pixel's error than this scatters specks where the palette has nothing near.
const MOST_ERROR: i32 = 24;

fn is_visible(pixel: &Rgba) -> bool {
    pixel[3] >= 128
}

impl Raster {
    /// The fuel that [`quantised`](Self::quantised) may take.
    pub fn cost_to_quantise(area: usize) -> usize {
        40 * area + if area >= 32 { 200 * SAMPLES } else { 0 }
    }

    /// An image of at most this many colours, from 32 to 256. One of them stands for the pixels that are more than
    /// half transparent. If the raster has no more than that, they are kept exactly.
    pub(super) fn quantised(&self, colours: usize) -> Image {
        let has_holes = !self.pixels.iter().all(is_visible);
        let visible_colours = colours - usize::from(has_holes);
        let (mut colours, mut pixels) = self.exact(visible_colours).unwrap_or_else(|| self.dithered(visible_colours));
        let transparent = has_holes.then_some(colours.len() as u8);
        if let Some(hole) = transparent {
            colours.push([255; 3]);
            pixels
                .iter_mut()
                .zip(&self.pixels)
                .filter(|(_, own)| !is_visible(own))
                .for_each(|(index, _)| *index = hole);
        }
        Image::indexed(self.size(), pixels, Palette::new(colours, transparent))
    }

    fn exact(&self, most: usize) -> Option<(Vec<Rgb>, Vec<u8>)> {
        let (mut colours, mut indexes) = (Vec::new(), HashMap::new());
        let mut pixels = vec![0; self.pixels.len()];
        for (index, &[red, green, blue, _]) in pixels.iter_mut().zip(&self.pixels).filter(|(_, own)| is_visible(own)) {
            *index = *indexes.entry([red, green, blue]).or_insert_with(|| {
                colours.push([red, green, blue]);
                (colours.len() - 1) as u8
            });
            if colours.len() > most {
                return None;
            }
        }
        Some((colours, pixels))
    }

    /// Visible pixels from all over, the same ones each time. There must be one.
    fn samples(&self) -> Vec<Rgba> {
        let visible = || self.pixels.iter().filter(|pixel| is_visible(pixel));
        // Runs of equal length would fall in step with the rows.
        let (mut random, gap) = (fastrand::Rng::with_seed(1), visible().count() / SAMPLES);
        let mut rest = visible().cycle();
        let picked = std::iter::from_fn(|| rest.nth(random.usize(..=2 * gap + 1)));
        picked.take(SAMPLES).map(|&[red, green, blue, _]| [red, green, blue, 255]).collect()
    }

    /// NeuQuant's palette, with Floyd and Steinberg's diffusion of errors.
    fn dithered(&self, colours: usize) -> (Vec<Rgb>, Vec<u8>) {
        let network = NeuQuant::new(1, colours, self.samples().as_flattened());
        let colours = network.color_map_rgb().as_chunks::<3>().0.to_vec();
        let mut pixels = Vec::with_capacity(self.pixels.len());
        // In sixteenths, with a spare column at each side.
        let (mut errors, mut below) = (vec![[0_i32; 3]; self.width + 2], vec![[0_i32; 3]; self.width + 2]);
        for row in self.pixels.chunks(self.width) {
            for (x, pixel) in row.iter().enumerate() {
                let wanted = [0, 1, 2].map(|part| (i32::from(pixel[part]) + errors[x + 1][part] / 16).clamp(0, 255));
                let index = network.index_of(&[wanted[0] as u8, wanted[1] as u8, wanted[2] as u8, 255]);
                pixels.push(index as u8);
                for part in (0..3).filter(|_| is_visible(pixel)) {
                    let error = (wanted[part] - i32::from(colours[index][part])).clamp(-MOST_ERROR, MOST_ERROR);
                    errors[x + 2][part] += 7 * error;
                    below[x][part] += 3 * error;
                    below[x + 1][part] += 5 * error;
                    below[x + 2][part] += error;
                }
            }
            std::mem::swap(&mut errors, &mut below);
            below.fill([0; 3]);
        }
        (colours, pixels)
    }
}
