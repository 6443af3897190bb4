//! An image's colours.

pub type Rgb = [u8; 3];

/// What a new image starts with. The values are those of CSS, except for a full green.
pub const STANDARD: [(&str, u32); 32] = [
    ("BLACK", 0x000000),
    ("WHITE", 0xFFFFFF),
    ("RED", 0xFF0000),
    ("GREEN", 0x00FF00),
    ("BLUE", 0x0000FF),
    ("YELLOW", 0xFFFF00),
    ("CYAN", 0x00FFFF),
    ("MAGENTA", 0xFF00FF),
    ("GRAY", 0x808080),
    ("SILVER", 0xC0C0C0),
    ("MAROON", 0x800000),
    ("OLIVE", 0x808000),
    ("DARKGREEN", 0x006400),
    ("TEAL", 0x008080),
    ("NAVY", 0x000080),
    ("PURPLE", 0x800080),
    ("ORANGE", 0xFFA500),
    ("BROWN", 0xA52A2A),
    ("PINK", 0xFFC0CB),
    ("GOLD", 0xFFD700),
    ("TAN", 0xD2B48C),
    ("BEIGE", 0xF5F5DC),
    ("SALMON", 0xFA8072),
    ("CORAL", 0xFF7F50),
    ("VIOLET", 0xEE82EE),
    ("INDIGO", 0x4B0082),
    ("TURQUOISE", 0x40E0D0),
    ("SKYBLUE", 0x87CEEB),
    ("LIGHTBLUE", 0xADD8E6),
    ("LIGHTGREEN", 0x90EE90),
    ("LIGHTGRAY", 0xD3D3D3),
    ("DARKGRAY", 0xA9A9A9),
];

#[derive(Clone)]
pub struct Palette {
    pub colours: Vec<Rgb>,
    pub transparent: Option<u8>,
    /// The entries of a loaded palette that no pixel has, and that nothing has drawn with or asked for since.
    spare: [bool; 256],
}

impl Palette {
    pub fn new(colours: Vec<Rgb>, transparent: Option<u8>) -> Self {
        Self { colours, transparent, spare: [false; 256] }
    }

    pub fn standard() -> Self {
        let rgb = |(_, value): &(&str, u32)| [(value >> 16) as u8, (value >> 8) as u8, *value as u8];
        Self::new(STANDARD.iter().map(rgb).collect(), None)
    }

    /// An index that has no colour yet is black.
    pub fn get(&self, index: u8) -> Rgb {
        self.colours.get(usize::from(index)).copied().unwrap_or_default()
    }

    /// Many programs pad a file's palette to 256 entries, which must leave room for new colours all the same.
    pub(super) fn spare_all_but(&mut self, pixels: &[u8]) {
        self.spare = std::array::from_fn(|index| index < self.colours.len());
        pixels.iter().for_each(|pixel| self.keep(*pixel));
    }

    /// Marks an entry as in use, so that [`add`](Self::add) leaves it alone.
    #[inline]
    pub fn keep(&mut self, index: u8) {
        self.spare[usize::from(index)] = false;
    }

    /// How many colours can still be added.
    pub(super) fn room(&self) -> usize {
        256 - self.colours.len() + self.spare.iter().filter(|is_spare| **is_spare).count()
    }

    /// The new colour's index, unless all 256 are in use.
    pub fn add(&mut self, colour: Rgb) -> Option<u8> {
        if let Ok(index) = u8::try_from(self.colours.len()) {
            self.colours.push(colour);
            return Some(index);
        }
        let index = (0..=u8::MAX).rfind(|index| self.spare[usize::from(*index)] && Some(*index) != self.transparent)?;
        self.colours[usize::from(index)] = colour;
        self.keep(index);
        Some(index)
    }

    /// The transparent index comes last among equals, since drawing with it would show nothing.
    pub fn nearest(&self, wanted: Rgb) -> u8 {
        let rank = |index: &u8| {
            let distance: u32 =
                self.get(*index).iter().zip(wanted).map(|(own, wanted)| u32::from(own.abs_diff(wanted)).pow(2)).sum();
            (distance, Some(*index) == self.transparent)
        };
        (0..=u8::MAX).take(self.colours.len()).min_by_key(rank).unwrap_or(0)
    }

    /// A visible index for another image's colour: one that is equal, else a new one, else the nearest.
    pub(super) fn adopt(&mut self, wanted: Rgb, preferred: u8) -> u8 {
        let visible = |palette: &Self, index: u8| {
            usize::from(index) < palette.colours.len() && Some(index) != palette.transparent
        };
        let mut candidates = std::iter::once(preferred).chain(0..=u8::MAX);
        let equal = candidates.find(|index| visible(self, *index) && self.get(*index) == wanted);
        equal.inspect(|index| self.keep(*index)).or_else(|| self.add(wanted)).unwrap_or_else(|| {
            let mut opaque = self.clone();
            // Made equal to its neighbour, the transparent index can no longer win.
            if let Some(hidden) = self.transparent {
                opaque.colours[usize::from(hidden)] = self.get(hidden ^ 1);
            }
            opaque.nearest(wanted)
        })
    }
}
