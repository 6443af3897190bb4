//! Making, loading and writing images, and their palettes.

use super::{Builtin, Call, Outcome, io};
use crate::canvas::Image;
use crate::canvas::formats::Gif;
use crate::canvas::palette::{Palette, Rgb};
use crate::fault::unless_full;
use crate::limits::Halt;
use crate::mscript::value::Value;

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
                damaged or too large.",
        )
        .prints("writegif( newgif( 40, 20 ), \"b.gif\" )\nprint( width( loadgif( \"b.gif\" ) ) )", "40"),
    Builtin::quick("closegif( image )", |call| {
        let handle = call.size(0);
        Ok(call.resources().images.remove(handle).is_some().into())
    })
    .about("Frees the image.")
    .gives("closegif( newgif( 1, 1 ) )", "1"),
    Builtin::quick("writegif( image, [file] )", |call| write(call, b"image/gif", 1, |image| image.to_gif().ok()))
        .about("Writes the image to a file or, with none, sends it as the response, of type `image/gif`.")
        .gives(r#"writegif( newgif( 8, 8 ), "dot.gif" )"#, "1"),
    Builtin::quick("writepng( image, [file] )", |call| write(call, b"image/png", 8, |image| image.to_png().ok()))
        .addition()
        .about("Like `writegif`, as PNG.")
        .gives(r#"writepng( newgif( 8, 8 ), "dot.png" )"#, "1"),
    Builtin::quick("width( image )", |call| with_image(call, |image| image.width))
        .about("The width in pixels.")
        .gives("width( newgif( 88, 31 ) )", "88"),
    Builtin::quick("height( image )", |call| with_image(call, |image| image.height))
        .about("The height in pixels.")
        .gives("height( newgif( 88, 31 ) )", "31"),
    Builtin::quick("colors( image )", |call| with_image(call, |image| image.palette.colours.len()))
        .about("How many of the 256 colours are defined.")
        .gives("colors( newgif( 1, 1 ) )", "32"),
    Builtin::quick("newcolor( image, red, green, blue )", |call| {
        let wanted = rgb(call);
        with_image(call, |image| image.palette.add(wanted).map_or(-1, i64::from))
    })
    .about("Adds a colour, whose parts run from 0 to 255, and returns its number; -1 if all 256 are in use.")
    .gives("newcolor( newgif( 1, 1 ), 30, 90, 160 )", "32"),
    Builtin::quick("findcolor( image, red, green, blue )", |call| {
        let wanted = rgb(call);
        call.spend(1_024)?;
        with_image(call, |image| {
            let nearest = image.palette.nearest(wanted);
            image.palette.keep(nearest);
            i64::from(nearest)
        })
    })
    .about("The number of the palette's nearest colour.")
    .gives("findcolor( newgif( 1, 1 ), 250, 10, 10 ) == RED", "1"),
    Builtin::quick("transparent( image, color )", |call| {
        let colour = u8::try_from(call.integer(1)).ok();
        with_image(call, |image| {
            image.palette.transparent = colour;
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
    .about("Says whether `writegif` interlaces the rows, so that a browser can show the image in stages.")
    .gives("interlace( newgif( 1, 1 ), 1 )", "1"),
];

/// Gives 0 if argument 0 is not an image.
pub(super) fn with_image<T: Into<Value>>(call: &mut Call, action: impl FnOnce(&mut Image) -> T) -> Outcome {
    let handle = call.size(0);
    Ok(call.resources().images.get_mut(handle).map(action).into())
}

/// The width and the height of the image in argument `index`, for pricing.
pub(super) fn size(call: &mut Call, index: usize) -> (usize, usize) {
    let handle = call.size(index);
    call.resources().images.get(handle).map_or((0, 0), |image| (image.width, image.height))
}

fn rgb(call: &Call) -> Rgb {
    [1, 2, 3].map(|index| call.integer(index).clamp(0, 255) as u8)
}

fn check_room(call: &mut Call) -> Result<(), Halt> {
    let limit = call.state.limits().handles;
    Ok(call.resources().images.check_room(limit, "images")?)
}

fn load(call: &mut Call) -> Outcome {
    check_room(call)?;
    let most_pixels = call.state.limits().image_megapixels << 20;
    // LZW never takes more than 12 bits for a pixel.
    let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    let most_bytes = opened.size().min(2 * most_pixels);
    call.reserve(2 * most_bytes)?;
    let file = opened.read_start(most_bytes).unwrap_or_default();
    let Some(gif) = Gif::open(&file).filter(|gif| gif.area() <= most_pixels) else { return Ok(Value::ZERO) };
    call.spend(gif.area())?;
    call.reserve(2 * gif.area())?;
    Ok(gif.decode().map(|image| call.resources().images.add(image)).into())
}

fn write(call: &mut Call, media_type: &[u8], cost: usize, encode: fn(&Image) -> Option<Vec<u8>>) -> Outcome {
    let (width, height) = size(call, 0);
    // Writing a file syncs it, which is too slow for an async worker.
    call.spend(width * height * cost + if call.has(1) { crate::limits::HEAVY + 1 } else { 0 })?;
    call.reserve(2 * width * height)?;
    let handle = call.size(0);
    let Some(file) = call.resources().images.get(handle).and_then(encode) else { return Ok(Value::ZERO) };
    if call.has(1) {
        let name = call.bytes(1);
        return Ok(unless_full(call.home()?.replace(&name, &file))?.is_some().into());
    }
    call.output(file.len())?;
    let response = &mut call.state.run.response;
    if !response.has_named_type() {
        response.set_type(media_type)?;
    }
    io::print(call, &file)
}
