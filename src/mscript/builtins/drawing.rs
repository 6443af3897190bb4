//! Drawing on images. The origin is the top left corner, and everything is clipped.

use super::images::{is_full_colour, size, with_image, with_pixels};
use super::photos::restore;
use super::{Builtin, Call, Outcome};
use crate::canvas::fonts::{FONTS, Font};
use crate::canvas::{FAR, Image, Ink, LineStyle, Point, Raster, palette};
use crate::fault::Fault;
use crate::limits::{Claim, Halt, Resource};
use crate::mscript::value::Value;
use crate::text::chars;

const THICKEST: i64 = 64;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("setpoint( image, x, y, color )", |call| {
        let at = point(call, 1);
        draw(call, |image, colour| image.set(at, colour))
    })
    .about("Sets one pixel.")
    .prints("g = newgif( 9, 9 )\nsetpoint( g, 2, 3, WHITE )\nprint( getpoint( g, 2, 3 ) )", "1"),
    Builtin::quick("getpoint( image, x, y )", |call| {
        let at = point(call, 1);
        with_pixels(call, |image| image.colour_at(at).unwrap_or(-1))
    })
    .about("The colour of one pixel; -1 outside the image.")
    .gives("getpoint( newgif( 9, 9 ), 9, 0 )", "-1"),
    Builtin::quick("line( image, x1, y1, x2, y2, color )", |call| {
        let (from, to) = (point(call, 1), point(call, 3));
        pay_for_lines(call, 1)?;
        draw(call, |image, colour| image.line(from, to, colour))
    })
    .about("Draws a line, in the style that `linestyle` has set.")
    .prints("g = newgif( 9, 9 )\nline( g, 0, 0, 8, 8, RED )\nprint( getpoint( g, 4, 4 ) == RED )", "1"),
    Builtin::quick("linestyle( image, [dash], [gap], [thickness] )", |call| {
        let dash = call.integer(1).clamp(0, FAR);
        let gap = if dash > 0 && call.has(2) { call.integer(2).clamp(0, FAR) } else { dash };
        let style = LineStyle { dash, gap, thickness: call.integer(3).clamp(1, THICKEST) };
        with_image(call, |image| {
            image.line_style = style;
            true
        })
    })
    .addition()
    .about(
        "Sets the dashes and the thickness, in pixels, for `line`, `rectangle` and `polygon`. With a dash of 0, \
            lines are solid.",
    )
    .prints(
        "g = newgif( 9, 1 )\nlinestyle( g, 2, 1 )\nline( g, 0, 0, 8, 0, WHITE )\n\
            print( getpoint( g, 1, 0 ), getpoint( g, 2, 0 ) )",
        "10",
    ),
    Builtin::quick("rectangle( image, x1, y1, x2, y2, color )", |call| {
        let (from, to) = (point(call, 1), point(call, 3));
        pay_for_lines(call, 2)?;
        draw(call, |image, colour| image.outline(&[from, (to.0, from.1), to, (from.0, to.1)], colour))
    })
    .about("Draws the outline of a rectangle with these opposite corners.")
    .prints(
        "g = newgif( 9, 9 )\nrectangle( g, 1, 1, 7, 7, WHITE )\n\
            print( getpoint( g, 7, 4 ), getpoint( g, 4, 4 ) )",
        "10",
    ),
    Builtin::quick("box( image, x1, y1, x2, y2, color )", |call| {
        let (from, to, (width, height)) = (point(call, 1), point(call, 3), size(call, 0));
        let per_row = 2 + if is_full_colour(call, 0) { width / 8 } else { width / 64 };
        call.spend(height.min(from.1.abs_diff(to.1) as usize + 1) * per_row)?;
        draw(call, |image, colour| image.fill_box(from, to, colour))
    })
    .about("Draws a filled rectangle with these opposite corners.")
    .prints("g = newgif( 9, 9 )\nbox( g, 1, 1, 7, 7, WHITE )\nprint( getpoint( g, 4, 4 ) )", "1"),
    Builtin::quick("polygon( image, x1, y1, x2, y2, x3, y3, ..., color )", |call| polygon(call, Image::outline))
        .addition()
        .about("Draws the outline through three or more corners.")
        .prints(
            "g = newgif( 9, 9 )\npolygon( g, 0, 8, 4, 0, 8, 8, WHITE )\n\
                print( getpoint( g, 4, 8 ), getpoint( g, 4, 5 ) )",
            "10",
        ),
    Builtin::quick(
        "fillpolygon( image, x1, y1, x2, y2, x3, y3, ..., \
            color )",
        |call| polygon(call, Image::fill_polygon),
    )
    .addition()
    .about("Like `polygon`, but filled.")
    .prints(
        "g = newgif( 9, 9 )\nfillpolygon( g, 0, 8, 4, 0, 8, 8, WHITE )\n\
                print( getpoint( g, 4, 5 ), getpoint( g, 0, 0 ) )",
        "10",
    ),
    Builtin::quick("circle( image, x, y, radius, color )", |call| {
        arc(call, (point(call, 3).0, point(call, 3).0), (0.0, 360.0))
    })
    .about("Draws a circle around `x`, `y`.")
    .prints("g = newgif( 9, 9 )\ncircle( g, 4, 4, 3, WHITE )\nprint( getpoint( g, 7, 4 ) )", "1"),
    Builtin::quick("ellipse( image, x, y, xradius, yradius, color )", |call| arc(call, point(call, 3), (0.0, 360.0)))
        .about("Draws an ellipse around `x`, `y`.")
        .prints("g = newgif( 9, 9 )\nellipse( g, 4, 4, 4, 2, WHITE )\nprint( getpoint( g, 4, 2 ) )", "1"),
    Builtin::quick("arc( image, x, y, xradius, yradius, start, end, color )", |call| {
        let degrees = |index| Some(call.number(index)).filter(|angle| angle.is_finite()).unwrap_or(0.0);
        arc(call, point(call, 3), (degrees(5), degrees(6)))
    })
    .about("Draws part of an ellipse, from `start` to `end` in degrees, clockwise from 3 o'clock.")
    .prints(
        "g = newgif( 9, 9 )\narc( g, 4, 4, 3, 3, 0, 90, WHITE )\n\
            print( getpoint( g, 4, 7 ), getpoint( g, 4, 1 ) )",
        "10",
    ),
    Builtin::quick("floodfill( image, x, y, color )", |call| {
        let (at, _scratch) = pay_for_fill(call)?;
        draw(call, |image, colour| image.flood_fill(at, colour))
    })
    .about("Recolours the area of one colour in which `x`, `y` lies.")
    .prints(
        "g = newgif( 9, 9 )\nline( g, 4, 0, 4, 8, RED )\nfloodfill( g, 0, 0, WHITE )\n\
            print( getpoint( g, 3, 8 ), getpoint( g, 5, 8 ) )",
        "10",
    ),
    Builtin::quick("borderfill( image, x, y, border, color )", |call| {
        let ((at, _scratch), border) = (pay_for_fill(call)?, call.integer(3));
        draw(call, |image, colour| image.border_fill(at, border, colour))
    })
    .about("Recolours everything around `x`, `y`, up to pixels of the colour `border`.")
    .prints(
        "g = newgif( 9, 9 )\ncircle( g, 4, 4, 3, RED )\nborderfill( g, 4, 4, RED, WHITE )\n\
            print( getpoint( g, 4, 3 ), getpoint( g, 0, 0 ) )",
        "10",
    ),
    Builtin::quick("copy( source, x1, y1, width, height, destination, x2, y2 )", copy)
        .about(
            "Copies a rectangle to `x2`, `y2`, leaving out transparent pixels. A palette gains the colours while there \
             is room, and then they are matched. In full colour, partly transparent pixels blend.",
        )
        .prints(
            "a = newgif( 2, 2 )\nbox( a, 0, 0, 1, 1, RED )\nb = newgif( 9, 9 )\ncopy( a, 0, 0, 2, 2, b, 5, 5 )\n\
                print( getpoint( b, 6, 6 ) == RED )",
            "1",
        ),
    Builtin::quick("text( image, x, y, text, font, color )", |call| text(call, false))
        .about(
            "Writes Latin-1 text with its top left corner at `x`, `y`. The fonts are 1 to 16, or `FONT5x8` to \
                `FONT12x24`.",
        )
        .gives(r#"text( newgif( 60, 15 ), 2, 1, "Olé", FONT6x13, WHITE )"#, "1"),
    Builtin::quick("textv( image, x, y, text, font, color )", |call| text(call, true))
        .about("Like `text`, but reading upward from the bottom left corner `x`, `y`.")
        .gives(r#"textv( newgif( 15, 60 ), 1, 58, "Sales", FONT6x13, WHITE )"#, "1"),
    Builtin::quick("textwidth( text, font )", |call| {
        Ok(Font::numbered(call.size(1)).map(|font| font.width * chars::count(&call.bytes(0))).into())
    })
    .about("The width of the text in pixels.")
    .gives(r#"textwidth( "Olé", FONT6x13 )"#, "18"),
    Builtin::quick("textheight( text, font )", |call| Ok(Font::numbered(call.size(1)).map(|font| font.height).into()))
        .about("The height of the text in pixels.")
        .gives(r#"textheight( "Olé", FONT6x13 )"#, "13"),
];

/// The number of the colour or the font with this name.
pub(super) fn constant(name: &[u8]) -> Option<usize> {
    match name.strip_prefix(b"FONT") {
        Some(size) => FONTS.iter().position(|(known, ..)| known.as_bytes() == size).map(|index| index + 1),
        None => palette::STANDARD.iter().position(|(known, _)| known.as_bytes() == name),
    }
}

#[inline]
pub(super) fn point(call: &Call, index: usize) -> Point {
    (call.integer(index).clamp(-FAR, FAR), call.integer(index + 1).clamp(-FAR, FAR))
}

/// The last argument is the colour. One that cannot exist, such as the -1 of a full palette, draws nothing.
#[inline]
fn draw(call: &mut Call, action: impl FnOnce(&mut Image, Ink)) -> Outcome {
    let number = call.integer(call.count() - 1);
    with_pixels(call, |image| image.ink(number).map(|ink| action(image, ink)).is_some())
}

fn pay_for_lines(call: &mut Call, count: usize) -> Result<(), Halt> {
    let handle = call.size(0);
    let each = |image: &Image| (image.width + image.height) * image.line_style.thickness as usize / 2;
    let cost = call.resources().images.get(handle).map_or(0, each);
    call.spend(cost * count)
}

fn pay_for_fill(call: &mut Call) -> Result<(Point, Option<Claim>), Halt> {
    let (width, height) = size(call, 0);
    call.spend(2 * width * height)?;
    // A photo takes most of a run's memory by itself, and so the scratch space is on the account.
    let scratch = 2 * width * height;
    if is_full_colour(call, 0) {
        return Ok((point(call, 1), Some(call.state.run.budget.share().claim(Resource::Memory, scratch)?)));
    }
    call.reserve(scratch)?;
    Ok((point(call, 1), None))
}

fn polygon(call: &mut Call, shape: fn(&mut Image, &[Point], Ink)) -> Outcome {
    if call.count() % 2 == 1 {
        return Err(Fault::script("a polygon takes an image, an x and a y for each corner, and a colour").into());
    }
    let corners: Vec<Point> = (1..call.count() - 1).step_by(2).map(|index| point(call, index)).collect();
    let (width, height) = size(call, 0);
    call.spend(width * height / 16)?;
    pay_for_lines(call, 4 * corners.len())?;
    draw(call, |image, colour| shape(image, &corners, colour))
}

fn arc(call: &mut Call, radii: Point, angles: (f64, f64)) -> Outcome {
    let (centre, (width, height)) = (point(call, 1), size(call, 0));
    call.spend(32 * (width + height).min(2 * (radii.0.abs() + radii.1.abs()) as usize))?;
    draw(call, |image, colour| image.arc(centre, radii, angles, colour))
}

fn text(call: &mut Call, upward: bool) -> Outcome {
    let (corner, text) = (point(call, 1), call.string(3));
    let Some(font) = Font::numbered(call.size(4)) else { return Ok(Value::ZERO) };
    call.spend(text.len() * font.height * 4)?;
    draw(call, |image, colour| image.text(corner, &text, &font, upward, colour))
}

fn copy(call: &mut Call) -> Outcome {
    let (corner, wanted, target, (width, height)) = (point(call, 1), point(call, 3), point(call, 6), size(call, 0));
    let area = width.min(call.size(3)) * height.min(call.size(4));
    call.spend(2 * area + 256 * area.min(256))?;
    let (from_photo, to_photo) = (is_full_colour(call, 0), is_full_colour(call, 5));
    if from_photo || to_photo {
        call.spend(if to_photo { area } else { Raster::cost_to_quantise(area) })?;
        restore(call, 0)?;
        restore(call, 5)?;
    }
    call.reserve(if from_photo || to_photo { 5 * area } else { area })?;
    let (source, destination) = (call.size(0), call.size(5));
    let images = &mut call.resources().images;
    // The piece is cut out first, since the two may be the same image.
    let pasted = images.get(source).map(|source| source.cut(corner, wanted)).and_then(|(piece, offset)| {
        images.get_mut(destination).map(|image| image.paste(&piece, (target.0 + offset.0, target.1 + offset.1)))
    });
    Ok(pasted.is_some().into())
}
