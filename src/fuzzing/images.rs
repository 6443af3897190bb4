//! Strangers' pictures.

use crate::canvas::Image;
use crate::canvas::decode::Header;
use crate::canvas::formats::Gif;

/// Loads a photo at full size and reduced, and resizes and writes it. The fuzzer also sees the panics that are caught.
pub fn photo(bytes: &[u8]) {
    let Some(header) = Header::read(bytes).ok().filter(|header| header.fits(100_000)) else { return };
    let _ = header.decode(bytes, 4, &|| false);
    if let Ok(image) = header.decode(bytes, 1, &|| false).map(Image::from) {
        let small = image.resized(image.size_within((5, 5)), &|| false).expect("a loaded image can be resized");
        assert!(small.to_gif().is_ok() && small.to_png().is_ok() && small.to_raster().to_jpeg(85, false).is_ok());
    }
}

/// Loads a GIF, and writes it again.
pub fn image(bytes: &[u8]) {
    if let Some(image) = Gif::open(bytes).filter(|gif| gif.area() < 100_000).and_then(Gif::decode) {
        let written = image.to_gif().expect("a loaded image can be written");
        assert!(Gif::open(&written).and_then(Gif::decode).is_some_and(|again| again.get((0, 0)) == image.get((0, 0))));
    }
}
