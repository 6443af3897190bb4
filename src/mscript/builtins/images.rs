//! Making, loading and writing images, and their palettes.

use std::fmt::Display;

use super::photos::restore;
use super::{Builtin, Call, Outcome, io};
use crate::canvas::decode::{self, Format, Problem};
use crate::canvas::formats::Gif;
use crate::canvas::palette::{Palette, Rgb};
use crate::canvas::{DIRECT, Image, LONGEST_SIDE, Raster, Size, colour_number};
use crate::config::MIB;
use crate::fault::unless_full;
use crate::limits::{HEAVY, Halt, Resource};
use crate::mscript::value::Value;
use crate::text::escape;

const JPEG_QUALITY: u8 = 85;
/// From the guide.
const LARGEST_NEW: (usize, usize) = (1_024, 768);

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("newgif( width, height )", |call| {
        let (width, height) = (call.size(0), call.size(1));
        if !(1..=LARGEST_NEW.0).contains(&width) || !(1..=LARGEST_NEW.1).contains(&height) {
            return Ok(Value::ZERO);
        }
        check_room(call)?;
        call.reserve(width * height)?;
        Ok(call.resources().images.add(Image::new(width, height, Palette::standard())).into())
    })
    .about("A black image of up to 1024 by 768 pixels with the 32 standard colours. Returns its number, or 0.")
    .gives("colors( newgif( 88, 31 ) )", "32"),
    Builtin::system("loadgif( file )", load)
        .about(
            "Reads a GIF file (of an animation, the first frame). Returns the image's number, or 0 if it is \
                damaged, too large or no GIF; the log says which.",
        )
        .prints("writegif( newgif( 40, 20 ), \"b.gif\" )\nprint( width( loadgif( \"b.gif\" ) ) )", "40"),
    Builtin::quick("closegif( image )", |call| {
        let handle = call.size(0);
        Ok(call.resources().images.remove(handle).is_some().into())
    })
    .about("Frees an image of any kind.")
    .gives("closegif( newgif( 1, 1 ) )", "1"),
    Builtin::quick("writegif( image, [file] )", |call| write(call, Encoding::Gif, call.has(1)))
        .about(
            "Writes the image to a file or, with none, sends it as the response, of type `image/gif`. \
            Full colour is reduced to 256.",
        )
        .gives(r#"writegif( newgif( 8, 8 ), "dot.gif" )"#, "1"),
    Builtin::quick("writepng( image, [file] )", |call| write(call, Encoding::Png, call.has(1)))
        .addition()
        .about("Like `writegif`, as PNG, which keeps full colour and partial transparency.")
        .gives(r#"writepng( newgif( 8, 8 ), "dot.png" )"#, "1"),
    Builtin::quick("writejpeg( image, [file], [quality] )", |call| {
        let quality = if call.size(2) == 0 { JPEG_QUALITY } else { call.size(2).min(100) as u8 };
        write(call, Encoding::Jpeg(quality), call.value(1).is_true())
    })
    .addition()
    .about(
        "Like `writegif`, as JPEG without any camera data. The quality runs from 1 to 100, and is 85 by default. To \
         give one for the response, pass 0 as the file. What is transparent becomes white.",
    )
    .gives(r#"writejpeg( newgif( 8, 8 ), "dot.jpg", 90 )"#, "1"),
    Builtin::quick("width( image )", |call| with_image(call, |image| image.width))
        .about("The width in pixels.")
        .gives("width( newgif( 88, 31 ) )", "88"),
    Builtin::quick("height( image )", |call| with_image(call, |image| image.height))
        .about("The height in pixels.")
        .gives("height( newgif( 88, 31 ) )", "31"),
    Builtin::quick("colors( image )", |call| {
        with_image(call, |image| if image.is_full_colour() { DIRECT } else { image.palette.colours.len() as i64 })
    })
    .about("How many of the 256 colours are defined; 16777216 for an image in full colour.")
    .gives("colors( newgif( 1, 1 ) )", "32"),
    Builtin::quick("newcolor( image, red, green, blue )", |call| {
        let wanted = rgb(call);
        with_image(call, |image| {
            if image.is_full_colour() { colour_number(wanted) } else { image.palette.add(wanted).map_or(-1, i64::from) }
        })
    })
    .about("Adds a colour, whose parts run from 0 to 255, and returns its number; -1 if a palette is full.")
    .gives("newcolor( newgif( 1, 1 ), 30, 90, 160 )", "32"),
    Builtin::quick("findcolor( image, red, green, blue )", |call| {
        let wanted = rgb(call);
        call.spend(1_024)?;
        with_image(call, |image| {
            if image.is_full_colour() {
                return colour_number(wanted);
            }
            let nearest = image.palette.nearest(wanted);
            image.palette.keep(nearest);
            i64::from(nearest)
        })
    })
    .about("The number of the palette's nearest colour; in full colour, of that very colour.")
    .gives("findcolor( newgif( 1, 1 ), 250, 10, 10 ) == RED", "1"),
    Builtin::quick("transparent( image, color )", |call| {
        let (number, (width, height)) = (call.integer(1), size(call, 0));
        if is_full_colour(call, 0) {
            call.spend(width * height)?;
        }
        with_pixels(call, |image| {
            image.set_transparent(number);
            true
        })
    })
    .about("Makes one colour transparent; -1 makes none so.")
    .gives("transparent( newgif( 1, 1 ), BLACK )", "1"),
    Builtin::quick("interlace( image, on )", |call| {
        let on = call.number(1) != 0.0;
        with_image(call, |image| {
            image.interlaced = on;
            true
        })
    })
    .about("Says whether `writegif` and `writejpeg` write the image so that a browser can show it in stages.")
    .gives("interlace( newgif( 1, 1 ), 1 )", "1"),
];

/// Gives 0 if argument 0 is not an image.
pub(super) fn with_image<T: Into<Value>>(call: &mut Call, action: impl FnOnce(&mut Image) -> T) -> Outcome {
    let handle = call.size(0);
    Ok(call.resources().images.get_mut(handle).map(action).into())
}

/// Like [`with_image`], for an action that needs the pixels.
#[inline]
pub(super) fn with_pixels<T: Into<Value>>(call: &mut Call, action: impl FnOnce(&mut Image) -> T) -> Outcome {
    let handle = call.size(0);
    loop {
        match call.resources().images.get_mut(handle) {
            Some(image) if image.reduced().is_some() => restore(call, 0)?,
            image => return Ok(image.map(action).into()),
        }
    }
}

pub(super) fn is_full_colour(call: &mut Call, index: usize) -> bool {
    let handle = call.size(index);
    call.resources().images.get(handle).is_some_and(Image::is_full_colour)
}

/// The width and the height of the image in argument `index`, for pricing.
pub(super) fn size(call: &mut Call, index: usize) -> (usize, usize) {
    let handle = call.size(index);
    call.resources().images.get(handle).map_or((0, 0), |image| (image.width, image.height))
}

fn rgb(call: &Call) -> Rgb {
    [1, 2, 3].map(|index| call.integer(index).clamp(0, 255) as u8)
}

pub(super) fn check_room(call: &mut Call) -> Result<(), Halt> {
    let limit = call.state.limits().handles;
    Ok(call.resources().images.check_room(limit, "images")?)
}

pub(super) fn most_pixels(call: &Call) -> usize {
    call.state.limits().image_megapixels << 20
}

pub(super) fn too_many_pixels((width, height): Size) -> String {
    let limit = if width.max(height) > LONGEST_SIDE { "an image can have" } else { "`limits.image_megapixels` allows" };
    format!("has {width} by {height} pixels, which is more than {limit}")
}

/// Logs why the file in argument 0 did not load, and gives 0.
pub(super) fn refuse(call: &mut Call, function: &str, reason: impl Display) -> Outcome {
    call.state.run.log(&escape::one_line(&format!("{function}: `{}` {reason}", call.string(0))));
    Ok(Value::ZERO)
}

fn load(call: &mut Call) -> Outcome {
    check_room(call)?;
    let most_pixels = most_pixels(call);
    let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    let start = opened.read_start(decode::SIGNATURE_BYTES).unwrap_or_default();
    let format = Format::of(&start);
    if format != Some(Format::Gif) {
        let advice = if format.is_some() { "; `loadimage` reads that" } else { "" };
        return refuse(call, "loadgif", format!("is not a GIF, but {}{advice}", decode::describe(&start)));
    }
    // LZW never takes more than 12 bits for a pixel. Of a long animation, the start is enough.
    let most_bytes = opened.size().min(2 * most_pixels).min(call.state.limits().memory_mb.max(128) * MIB / 4);
    call.reserve(2 * most_bytes)?;
    let file = opened.read_start(most_bytes).unwrap_or_default();
    let Some(gif) = Gif::open(&file) else { return refuse(call, "loadgif", Problem::Damaged) };
    if gif.area() > most_pixels {
        return refuse(call, "loadgif", too_many_pixels(gif.size()));
    }
    call.spend(gif.area())?;
    call.reserve(2 * gif.area())?;
    match gif.decode() {
        Some(image) => Ok(call.resources().images.add(image).into()),
        None => refuse(call, "loadgif", Problem::Damaged),
    }
}

#[derive(Clone, Copy)]
enum Encoding {
    Gif,
    Png,
    /// With its quality.
    Jpeg(u8),
}

impl Encoding {
    fn media_type(self) -> &'static [u8] {
        match self {
            Self::Gif => b"image/gif",
            Self::Png => b"image/png",
            Self::Jpeg(_) => b"image/jpeg",
        }
    }

    fn fuel(self, area: usize, is_full_colour: bool) -> usize {
        match (self, is_full_colour) {
            (Self::Gif, false) => area,
            (Self::Gif, true) => Raster::cost_to_quantise(area),
            (Self::Png, true) => 32 * area,
            (Self::Png, false) | (Self::Jpeg(_), _) => 8 * area,
        }
    }

    fn encode(self, image: &Image) -> Option<Vec<u8>> {
        match self {
            Self::Gif => image.to_gif().ok(),
            Self::Png => image.to_png().ok(),
            Self::Jpeg(quality) => image.to_raster().to_jpeg(quality, image.interlaced).ok(),
        }
    }
}

fn write(call: &mut Call, encoding: Encoding, to_file: bool) -> Outcome {
    let ((width, height), is_full_colour) = (size(call, 0), is_full_colour(call, 0));
    // Writing a file syncs it, which is too slow for an async worker.
    call.spend(encoding.fuel(width * height, is_full_colour) + if to_file { HEAVY + 1 } else { 0 })?;
    // A photo may take most of a run's memory by itself, so the encoder's is on the account.
    let _working = if is_full_colour || matches!(encoding, Encoding::Jpeg(_)) {
        restore(call, 0)?;
        Some(call.state.run.budget.share().claim(Resource::Memory, 10 * width * height)?)
    } else {
        call.reserve(2 * width * height)?;
        None
    };
    let handle = call.size(0);
    let Some(file) = call.resources().images.get(handle).and_then(|image| encoding.encode(image)) else {
        return Ok(Value::ZERO);
    };
    if to_file {
        let name = call.bytes(1);
        return Ok(unless_full(call.home()?.replace(&name, &file))?.is_some().into());
    }
    call.output(file.len())?;
    let response = &mut call.state.run.response;
    if !response.has_named_type() {
        response.set_type(encoding.media_type())?;
    }
    io::print(call, &file)
}
