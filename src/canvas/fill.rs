//! Flood fills, a row at a time and without recursion.

use super::{Image, Point};

impl Image {
    /// Recolours the pixels of one colour that touch `start`.
    pub fn flood_fill(&mut self, start: Point, colour: u8) {
        if let Some(old) = self.get(start) {
            self.fill_while(start, colour, |pixel| pixel == old);
        }
    }

    /// Recolours everything around `start`, up to pixels of the `border` colour.
    pub fn border_fill(&mut self, start: Point, border: u8, colour: u8) {
        self.fill_while(start, colour, |pixel| pixel != border);
    }

    fn fill_while(&mut self, start: Point, colour: u8, belongs: impl Fn(u8) -> bool) {
        let (width, pixels) = (self.width, self.index(start).map(|start| (start, &mut self.pixels)));
        let Some((start, pixels)) = pixels else { return };
        // A bit for each pixel, because the new colour may itself be one that belongs.
        let mut done = vec![0_u64; pixels.len().div_ceil(64)];
        let is_open =
            |pixels: &[u8], done: &[u64], at: usize| belongs(pixels[at]) && done[at / 64] >> (at % 64) & 1 == 0;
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
            for first in [left.checked_sub(width), Some(left + width).filter(|below| *below < pixels.len())]
                .into_iter()
                .flatten()
            {
                let starts_run =
                    |at: &usize| is_open(pixels, &done, *at) && (*at == first || !is_open(pixels, &done, at - 1));
                seeds.extend((first..first + right - left).filter(starts_run).map(|at| at as u32));
            }
        }
    }
}
