//! Flood fills, a row at a time and without recursion.

use super::{Image, Ink, Point};

impl Image {
    /// Recolours the pixels of one colour that touch `start`.
    pub fn flood_fill(&mut self, start: Point, colour: Ink) {
        let (width, Some(start)) = (self.width, self.index(start)) else { return };
        if let Some(raster) = self.raster_mut() {
            let old = raster.pixels[start];
            // What cannot be seen is all alike.
            let belongs = |pixel: [u8; 4]| pixel == old || pixel[3] | old[3] == 0;
            fill_while(&mut raster.pixels, width, start, colour.to_le_bytes(), belongs);
        } else if let Some(&old) = self.pixels.get(start) {
            fill_while(&mut self.pixels, width, start, colour as u8, |pixel| pixel == old);
        }
    }

    /// Recolours everything around `start`, up to pixels of the colour with the number `border`.
    pub fn border_fill(&mut self, start: Point, border: i64, colour: Ink) {
        let (width, Some(start)) = (self.width, self.index(start)) else { return };
        let ink = self.photo.as_ref().and_then(|photo| photo.ink(border)).map(Ink::to_le_bytes);
        if let Some(raster) = self.raster_mut() {
            fill_while(&mut raster.pixels, width, start, colour.to_le_bytes(), |pixel| Some(pixel) != ink);
        } else if !self.pixels.is_empty() {
            fill_while(&mut self.pixels, width, start, colour as u8, |pixel| pixel != border as u8);
        }
    }
}

fn fill_while<P: Copy>(pixels: &mut [P], width: usize, start: usize, colour: P, belongs: impl Fn(P) -> bool) {
    // A bit for each pixel, because the new colour may itself be one that belongs.
    let mut done = vec![0_u64; pixels.len().div_ceil(64)];
    let is_open = |pixels: &[P], done: &[u64], at: usize| belongs(pixels[at]) && done[at / 64] >> (at % 64) & 1 == 0;
    let mut seeds = vec![start as u32];
    while let Some(seed) = seeds.pop().map(|seed| seed as usize) {
        if !is_open(pixels, &done, seed) {
            continue;
        }
        let row = seed - seed % width;
        let left = (row..seed).rev().find(|at| !is_open(pixels, &done, *at)).map_or(row, |at| at + 1);
        let right = (seed..row + width).find(|at| !is_open(pixels, &done, *at)).unwrap_or(row + width);
        pixels[left..right].fill(colour);
        (left..right).for_each(|at| done[at / 64] |= 1 << (at % 64));
        for first in
            [left.checked_sub(width), Some(left + width).filter(|below| *below < pixels.len())].into_iter().flatten()
        {
            let starts_run =
                |at: &usize| is_open(pixels, &done, *at) && (*at == first || !is_open(pixels, &done, at - 1));
            seeds.extend((first..first + right - left).filter(starts_run).map(|at| at as u32));
        }
    }
}
