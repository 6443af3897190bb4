//! The sixteen X11 bitmap fonts. `tools/convert_fonts.py` describes the data, and `data/NOTICE.md` its licence.

use super::{Image, Ink, Point};

static GLYPHS: &[u8] = include_bytes!("../../data/fonts.bin");

/// The name, the width and the height, in the order of the data and of the fonts' numbers.
pub const FONTS: [(&str, usize, usize); 16] = [
    ("5x8", 5, 8),
    ("6x9", 6, 9),
    ("6x10", 6, 10),
    ("6x12", 6, 12),
    ("6x13", 6, 13),
    ("6x13B", 6, 13),
    ("7x13", 7, 13),
    ("7x13B", 7, 13),
    ("7x14", 7, 14),
    ("8x13", 8, 13),
    ("8x13B", 8, 13),
    ("8x16", 8, 16),
    ("9x15", 9, 15),
    ("9x15B", 9, 15),
    ("10x20", 10, 20),
    ("12x24", 12, 24),
];

pub struct Font {
    pub width: usize,
    pub height: usize,
    glyphs: &'static [u8],
}

impl Font {
    /// `number` counts from 1.
    pub fn numbered(number: usize) -> Option<Self> {
        let (_, width, height) = *FONTS.get(number.checked_sub(1)?)?;
        let start: usize = FONTS[..number - 1].iter().map(|(_, _, height)| 256 * 2 * height).sum();
        Some(Self { width, height, glyphs: &GLYPHS[start..] })
    }

    fn rows(&self, character: char) -> impl Iterator<Item = u16> {
        let code = match character {
            '‘' | '’' => b'\'',
            '“' | '”' => b'"',
            '–' | '—' => b'-',
            _ => u8::try_from(character).unwrap_or(b'?'),
        };
        let glyph = &self.glyphs[usize::from(code) * 2 * self.height..][..2 * self.height];
        glyph.chunks_exact(2).map(|row| u16::from_be_bytes([row[0], row[1]]))
    }
}

impl Image {
    /// `corner` is the text's top left or, if it reads `upward`, its bottom left.
    pub fn text(&mut self, corner: Point, text: &str, font: &Font, upward: bool, colour: Ink) {
        for (start, character) in (0_i64..).step_by(font.width).zip(text.chars()) {
            for (down, mut row) in (0..).zip(font.rows(character)) {
                while row != 0 {
                    let along = start + 15 - i64::from(row.trailing_zeros());
                    row &= row - 1;
                    self.set(
                        if upward { (corner.0 + down, corner.1 - along) } else { (corner.0 + along, corner.1 + down) },
                        colour,
                    );
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_font_has_its_glyphs_in_latin1_order() {
        for font in (1..=16).map(|number| Font::numbered(number).unwrap()) {
            let ink = |character| font.rows(character).map(u16::count_ones).sum::<u32>();
            assert!(
                ink(' ') == 0 && ink('!') > 0 && ink('é') > ink('e') && ink('Ü') > 0,
                "{}x{}",
                font.width,
                font.height
            );
        }
    }
}
