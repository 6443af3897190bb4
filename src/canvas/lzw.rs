//! GIF's LZW compression, made for drawn images. Each string starts by jumping over a run of one colour, where a
//! general encoder would look up every pixel. `docs/performance.md` has what that gains.

const MOST_CODES: usize = 4_096;
/// Twice the number of codes, which keeps the probing short.
const SLOTS: usize = 2 * MOST_CODES;

struct Bits {
    bytes: Vec<u8>,
    pending: u64,
    count: u32,
}

impl Bits {
    #[inline]
    fn push(&mut self, code: usize, width: u32) {
        self.pending |= (code as u64) << self.count;
        self.count += width;
        if self.count >= 32 {
            self.bytes.extend_from_slice(&(self.pending as u32).to_le_bytes());
            (self.pending, self.count) = (self.pending >> 32, self.count - 32);
        }
    }
}

/// How many pixels at the start have this colour.
#[inline]
fn run_length(pixels: &[u8], colour: u8) -> usize {
    let (words, rest) = pixels.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let differing = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([colour; 8]);
        if differing != 0 {
            return 8 * index + differing.trailing_zeros() as usize / 8;
        }
    }
    8 * words.len() + rest.iter().take_while(|pixel| **pixel == colour).count()
}

/// The minimum code size, and then the codes. Every pixel must be below `colours`.
pub fn compress(pixels: &[u8], colours: usize) -> Vec<u8> {
    let smallest = colours.next_power_of_two().trailing_zeros().max(2);
    let clear = 1 << smallest;
    let mut out = Bits { bytes: vec![smallest as u8], pending: 0, count: 0 };
    // An entry is a known string's code, the pixel after it, and the code for both: 12, 8 and 12 bits. 0 is empty.
    let mut table = vec![0_u32; SLOTS];
    // For each colour, the codes of its runs of 2, 3, 4… pixels, which the table leaves out.
    let mut runs: Vec<Vec<u16>> = vec![Vec::new(); clear];
    let (mut next_code, mut width, mut at) = (clear + 2, smallest + 1, 0);
    out.push(clear, width);

    while let Some(&colour) = pixels.get(at) {
        let known = &mut runs[usize::from(colour)];
        let run = run_length(&pixels[at..pixels.len().min(at + known.len() + 2)], colour);
        let taken = run.min(known.len() + 1);
        let mut code = taken.checked_sub(2).map_or(colour.into(), |index| usize::from(known[index]));
        at += taken;
        if run > taken {
            known.push(next_code as u16);
        } else {
            while let Some(&pixel) = pixels.get(at) {
                let key = (code as u32) << 8 | u32::from(pixel);
                let mut slot = (key.wrapping_mul(0x9E37_79B1) >> 19) as usize;
                while table[slot] != 0 && table[slot] >> 12 != key {
                    slot = (slot + 1) % SLOTS;
                }
                if table[slot] == 0 {
                    table[slot] = key << 12 | next_code as u32;
                    break;
                }
                (code, at) = (table[slot] as usize % MOST_CODES, at + 1);
            }
        }
        out.push(code, width);
        width += u32::from(next_code == 1 << width);
        next_code += 1;
        if next_code == MOST_CODES {
            out.push(clear, width);
            table.fill(0);
            runs.iter_mut().for_each(Vec::clear);
            (next_code, width) = (clear + 2, smallest + 1);
        }
    }
    out.push(clear + 1, width);
    out.bytes.extend_from_slice(&out.pending.to_le_bytes()[..out.count.div_ceil(8) as usize]);
    out.bytes
}

#[cfg(test)]
mod tests {
    use crate::canvas::Image;
    use crate::canvas::formats::Gif;
    use crate::canvas::palette::Palette;

    #[test]
    fn another_decoder_gets_the_same_pixels() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let (colours, longest_run) = (1 << random.u8(..9), 1 << random.u8(..10));
            let mut image = Image::new(random.usize(1..300), random.usize(1..120), Palette::new(vec![], None));
            let runs = std::iter::repeat_with(|| vec![random.usize(..colours) as u8; random.usize(1..=longest_run)]);
            image.pixels = runs.flatten().take(image.area()).collect();
            image.interlaced = random.bool();
            assert!(Gif::open(&image.to_gif().unwrap()).unwrap().decode().unwrap().pixels == image.pixels);
        }
    }
}
