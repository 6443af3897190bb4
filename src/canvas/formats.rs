//! Palette images in files: GIF in and out, and PNG out.

use std::borrow::Cow;
use std::num::NonZeroU64;

use gif::{ColorOutput, DecodeOptions, Frame, MemoryLimit};

use super::palette::Palette;
use super::{Image, Size, lzw};

/// The signature and the screen's description.
const HEADER: usize = 13;
const HAS_PALETTE: u8 = 0x80;

/// The rows in the order in which a file holds them.
fn row_order(height: usize, interlaced: bool) -> impl Iterator<Item = usize> {
    let passes: &[(usize, usize)] = if interlaced { &[(0, 8), (4, 8), (2, 4), (1, 2)] } else { &[(0, 1)] };
    passes.iter().flat_map(move |(first, step)| (*first..height).step_by(*step))
}

/// A GIF whose size is known, but whose pixels have not been decoded yet.
pub struct Gif<'a> {
    decoder: gif::Decoder<std::io::Chain<std::io::Cursor<Vec<u8>>, &'a [u8]>>,
    frame: Frame<'static>,
    size: (usize, usize),
}

impl<'a> Gif<'a> {
    pub fn open(file: &'a [u8]) -> Option<Self> {
        let (header, rest) = file.split_at_checked(HEADER)?;
        let mut header = header.to_vec();
        // The crate refuses a file with no palette at all, for which the standard suggests black and white.
        if header[10] & HAS_PALETTE == 0 {
            header[10] = header[10] & 0x78 | HAS_PALETTE;
            header.extend([0, 0, 0, 255, 255, 255]);
        }
        let mut options = DecodeOptions::new();
        options.set_color_output(ColorOutput::Indexed);
        options.allow_unknown_blocks(true);
        // This covers the comments and profiles that the decoder keeps; the pixels go into a buffer of ours.
        options.set_memory_limit(MemoryLimit::Bytes(NonZeroU64::new(file.len() as u64)?));
        let mut decoder = options.read_info(std::io::Read::chain(std::io::Cursor::new(header), rest)).ok()?;
        let frame = decoder.next_frame_info().ok()??.clone();
        let side = |canvas: u16, offset: u16, own: u16| {
            if canvas > 0 { canvas.into() } else { usize::from(offset) + usize::from(own) }
        };
        let size = (side(decoder.width(), frame.left, frame.width), side(decoder.height(), frame.top, frame.height));
        Some(Self { decoder, frame, size })
            .filter(|gif| gif.size.0 * gif.size.1 > 0 && gif.size.0.max(gif.size.1) <= 0xFFFF)
    }

    pub fn size(&self) -> Size {
        self.size
    }

    /// The pixels in the canvas or in the first frame, whichever has more.
    pub fn area(&self) -> usize {
        (self.size.0 * self.size.1).max(usize::from(self.frame.width) * usize::from(self.frame.height))
    }

    /// The whole canvas, with the first frame in its place.
    pub fn decode(mut self) -> Option<Image> {
        let frame = &self.frame;
        let colours = |table: &[u8]| table.chunks_exact(3).map(|rgb| [rgb[0], rgb[1], rgb[2]]).collect();
        let global = Palette::new(colours(self.decoder.global_palette()?), None);
        let palette = Palette::new(frame.palette.as_deref().map_or(global.colours.clone(), colours), frame.transparent);
        let background = self.decoder.bg_color().unwrap_or(0) as u8;
        let background = if frame.palette.is_some() { palette.nearest(global.get(background)) } else { background };

        let mut pixels = vec![0; usize::from(frame.width) * usize::from(frame.height)];
        // `read_into_buffer` takes an interlaced frame row by row, and then finds some sound files to be cut off.
        if !pixels.is_empty() && !self.decoder.fill_buffer(&mut pixels).ok()? {
            return None;
        }
        let mut image = Image::new(self.size.0, self.size.1, palette);
        image.pixels.fill(frame.transparent.unwrap_or(background));
        image.interlaced = frame.interlaced;
        let stored_rows =
            row_order(frame.height.into(), frame.interlaced).zip(pixels.chunks(usize::from(frame.width).max(1)));
        for (y, source) in stored_rows {
            let row = image.pixels.chunks_mut(self.size.0).nth(y + usize::from(frame.top)).unwrap_or_default();
            row.iter_mut().skip(frame.left.into()).zip(source).for_each(|(pixel, source)| *pixel = *source);
        }
        image.palette.spare_all_but(&image.pixels);
        Some(image)
    }
}

impl Image {
    /// The palette as bytes, long enough for every index that is used.
    fn colour_table(&self) -> Vec<u8> {
        let highest = usize::from(self.pixels.iter().copied().fold(self.palette.transparent.unwrap_or(0), u8::max));
        let mut table = self.palette.colours.concat();
        table.resize(table.len().max(3 * (highest + 1)), 0);
        table
    }

    pub fn to_gif(&self) -> Result<Vec<u8>, gif::EncodingError> {
        if let Some(raster) = self.raster() {
            return Self { interlaced: self.interlaced, ..raster.quantised(256) }.to_gif();
        }
        let (width, height) = (self.width as u16, self.height as u16);
        // The crate only sets the flag; the rows must be handed over in the order of the four passes.
        let buffer = if self.interlaced {
            Cow::Owned(
                row_order(self.height, true)
                    .flat_map(|y| &self.pixels[y * self.width..][..self.width])
                    .copied()
                    .collect(),
            )
        } else {
            Cow::Borrowed(self.pixels.as_slice())
        };
        let (interlaced, transparent) = (self.interlaced, self.palette.transparent);
        let table = self.colour_table();
        let buffer = lzw::compress(&buffer, table.len() / 3).into();
        let mut encoder = gif::Encoder::new(Vec::new(), width, height, &table)?;
        encoder.write_lzw_pre_encoded_frame(&Frame {
            width,
            height,
            buffer,
            interlaced,
            transparent,
            ..Frame::default()
        })?;
        encoder.into_inner()
    }

    pub fn to_png(&self) -> Result<Vec<u8>, png::EncodingError> {
        if let Some(raster) = self.raster() {
            return raster.to_png();
        }
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(self.colour_table());
        if let Some(transparent) = self.palette.transparent {
            encoder.set_trns(
                (0..=transparent).map(|index| if index == transparent { 0 } else { 255 }).collect::<Vec<u8>>(),
            );
        }
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.pixels)?;
        writer.finish()?;
        Ok(file)
    }
}
