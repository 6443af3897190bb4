//! Images in full colour: loading, making, resizing and cropping them.

use std::time::{Duration, Instant};

use super::drawing::point;
use super::images::{check_room, most_pixels, refuse, too_many_pixels, with_image};
use super::{Builtin, Call, Outcome};
use crate::canvas::decode::{self, Format, Header, IsLate, Problem, SIGNATURE_BYTES};
use crate::canvas::{Effort, Image, LONGEST_SIDE, Raster, Size, Source, numbered_colour};
use crate::config::MIB;
use crate::fault::Fault;
use crate::limits::{Clock, HEAVY, Halt, Resource};
use crate::mscript::value::Value;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits("loadimage( file )", |call| Box::pin(load(call)))
        .addition()
        .about(
            "Reads a JPEG, PNG, WebP or GIF file, whatever its name, upright and in full colour. Returns the image's \
             number, or 0; the log says why a file that exists did not load.",
        )
        .prints("writejpeg( newgif( 40, 20 ), \"b.jpg\" )\nprint( width( loadimage( \"b.jpg\" ) ) )", "40"),
    Builtin::system("imagetype( file )", |call| {
        let start = call.open_to_read(0)?.and_then(|opened| opened.read_start(SIGNATURE_BYTES).ok());
        let format = start.and_then(|start| Format::of(&start));
        Ok(format.map(|format| Value::from(format.name().to_ascii_lowercase().as_bytes())).into())
    })
    .addition()
    .about("\"jpeg\", \"png\", \"webp\" or \"gif\", by the file's first bytes; 0 for anything else.")
    .prints("writepng( newgif( 8, 8 ), \"upload\" )\nprint( imagetype( \"upload\" ) )", "png"),
    Builtin::quick("newimage( width, height, [color] )", new)
        .addition()
        .about("An image in full colour, filled with `color` or else transparent. Returns its number, or 0.")
        .gives("getpoint( newimage( 1200, 30, WHITE ), 1199, 0 ) == WHITE", "1"),
    Builtin::waits("resize( image, width, height, [enlarge] )", |call| Box::pin(resize(call)))
        .addition()
        .about(
            "A new image in full colour that fits in the box, in proportion. A side of 0 sets no bound. An image that \
             fits already keeps its size, unless `enlarge` is 1.",
        )
        .prints(
            "small = resize( newgif( 60, 40 ), 30, 30 )\nprint( width( small ), \" by \", height( small ) )",
            "30 by 20",
        ),
    Builtin::quick("crop( image, x, y, width, height )", crop)
        .addition()
        .about("A new image of as much of this rectangle as lies inside the image; 0 if none of it does.")
        .gives("width( crop( newgif( 60, 40 ), 50, 0, 25, 25 ) )", "10"),
    Builtin::quick("colorcode( image, color )", |call| {
        let number = call.integer(1);
        let code = |[red, green, blue]: [u8; 3]| Value::from(format!("#{red:02x}{green:02x}{blue:02x}").as_bytes());
        with_image(call, |image| image.colour_numbered(number).map(code))
    })
    .addition()
    .about("The colour as CSS writes it, or 0 if the image has no such colour.")
    .gives("colorcode( newgif( 1, 1 ), ORANGE )", "#ffa500"),
];

fn can_be_made(call: &Call, (width, height): Size) -> bool {
    [width, height].iter().all(|side| (1..=LONGEST_SIDE).contains(side)) && width * height <= most_pixels(call)
}

fn new(call: &mut Call) -> Outcome {
    let size = (call.size(0), call.size(1));
    let opaque = |[red, green, blue]: [u8; 3]| [red, green, blue, 255];
    let colour = if call.has(2) { numbered_colour(call.integer(2)).map(opaque) } else { Some([0; 4]) };
    let Some(colour) = colour.filter(|_| can_be_made(call, size)) else { return Ok(Value::ZERO) };
    check_room(call)?;
    call.reserve(4 * size.0 * size.1)?;
    Ok(call.resources().images.add(Raster::filled(size, colour).into()).into())
}

fn crop(call: &mut Call) -> Outcome {
    let (handle, corner, size) = (call.size(0), point(call, 1), point(call, 3));
    let bytes = call.resources().images.get(handle).and_then(|image| image.memory_to_cut(corner, size));
    let Some(bytes) = bytes else { return Ok(Value::ZERO) };
    check_room(call)?;
    call.reserve(bytes)?;
    let images = &mut call.resources().images;
    Ok(images.get(handle).map(|image| image.cut(corner, size).0).map(|piece| images.add(piece)).into())
}

/// Does long work off the async workers with borrowed memory, if there is time for it once its turn has come.
async fn exert<T: Send>(clock: &mut Clock, effort: Effort, work: impl FnOnce(IsLate) -> T + Send) -> Result<T, Fault> {
    let deadline = clock.deadline();
    let timed = move || {
        deadline.check_room_for(Duration::from_nanos(4 * effort.fuel as u64))?;
        let outcome = work(&|| deadline.check(Instant::now()).is_err());
        deadline.check(Instant::now()).map(|()| outcome)
    };
    clock.blocking_with(effort.memory, timed).await?
}

async fn load(call: &mut Call<'_, '_>) -> Outcome {
    check_room(call)?;
    let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    let (start, bytes) = (opened.read_start(SIGNATURE_BYTES).unwrap_or_default(), opened.size());
    if Format::of(&start).is_none() {
        let found = decode::describe(&start);
        return refuse(call, "loadimage", format!("is {found}; only JPEG, PNG, WebP and GIF can be loaded"));
    }
    if bytes > call.state.limits().memory_mb * MIB {
        return refuse(call, "loadimage", "is a larger file than `limits.memory_mb` allows");
    }
    let share = call.state.run.budget.share().clone();
    let _place = call.state.run.clock.wait(share.usage.photo_loads.acquire()).await?;

    // A large photo keeps its file open, and so is not affected when the file is replaced or deleted.
    let descriptor = share.claim(Resource::Files, 1)?;
    let read = Box::new(move || {
        let _held_with_the_file = &descriptor;
        opened.read_all()
    });
    let inspect = |_: IsLate| Header::read(&read().map_err(|_| Problem::Unreadable)?);
    let header = match exert(&mut call.state.run.clock, Effort { fuel: bytes / 4, memory: bytes }, inspect).await? {
        Ok(header) if header.fits(most_pixels(call)) => header,
        Ok(header) => return refuse(call, "loadimage", too_many_pixels(header.size())),
        Err(problem) => return refuse(call, "loadimage", problem),
    };
    let source = Source { header, read };
    let effort = source.effort_to_load();
    if effort.memory > share.largest_loan() {
        return refuse(call, "loadimage", "takes more memory to decode than `limits.account_memory_mb` allows");
    }
    match exert(&mut call.state.run.clock, effort, |is_late| source.load(is_late)).await? {
        Ok(image) => keep(call, image),
        Err(problem) => refuse(call, "loadimage", problem),
    }
}

/// The loan has covered the image so far.
fn keep(call: &mut Call, image: Image) -> Outcome {
    call.charge(image.footprint())?;
    Ok(call.resources().images.add(image).into())
}

async fn resize(call: &mut Call<'_, '_>) -> Outcome {
    let (handle, sides, may_enlarge) = (call.size(0), [call.integer(1), call.integer(2)], call.number(3) != 0.0);
    if sides == [0, 0] || sides.iter().any(|side| *side < 0) {
        return Ok(Value::ZERO);
    }
    let fitted = |image: &Image| {
        let most = if may_enlarge { (LONGEST_SIDE, LONGEST_SIDE) } else { (image.width, image.height) };
        let bound = |side: i64, most: usize| if side == 0 { most } else { most.min(side as usize) };
        image.size_within((bound(sides[0], most.0), bound(sides[1], most.1)))
    };
    let size = call.resources().images.get(handle).map(fitted);
    let Some(size) = size.filter(|size| can_be_made(call, *size)) else { return Ok(Value::ZERO) };
    check_room(call)?;
    call.state.run.budget.check(4 * size.0 * size.1)?;
    let state = &mut *call.state;
    let Some(image) = state.resources.as_mut().and_then(|resources| resources.images.get_mut(handle)) else {
        return Ok(Value::ZERO);
    };
    let effort = image.effort_to_resize(size);
    let resized = exert(&mut state.run.clock, effort, move |is_late| image.resized(size, is_late)).await?;
    keep(call, resized.map_err(lost)?)
}

/// For a photo that loaded, but whose file has failed since.
fn lost(problem: Problem) -> Fault {
    Fault::script(format!("the photo {problem}"))
}

/// Decodes every pixel of the image in argument `index`, if it is a large photo of which only a copy is held.
#[cold]
pub(super) fn restore(call: &mut Call, index: usize) -> Result<(), Halt> {
    let handle = call.size(index);
    let needs = |image: &Image| Some((image.reduced()?.effort_to_restore(), 4 * image.area()));
    let Some((effort, bytes)) = call.resources().images.get(handle).and_then(needs) else { return Ok(()) };
    call.spend(effort.fuel.max(HEAVY + 1))?;
    call.reserve(bytes)?;
    let _working = call.state.run.budget.share().claim(Resource::Memory, effort.memory - bytes)?;
    let deadline = call.state.run.clock.deadline();
    if let Some(image) = call.resources().images.get_mut(handle)
        && let Some(reduced) = image.reduced()
    {
        let raster = reduced.restore(&|| deadline.check(Instant::now()).is_err());
        deadline.check(Instant::now())?;
        image.make_whole(raster.map_err(lost)?);
    }
    Ok(())
}
