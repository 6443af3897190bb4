//! Copying a file to the page or to another file, as it is or as a template.

use std::borrow::Cow;

use super::streams::Data;
use super::{Builtin, Call, Outcome, io};
use crate::home::chunks::Chunks;
use crate::limits::{Fuel, Halt};
use crate::mscript::template::{self, Filter, Piece};
use crate::mscript::value::Value;
use crate::text;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits("include( file, [to] )", |call| Box::pin(include(call, false)))
        .about("Prints a file, or copies its bytes to the open file `to`. Returns 0 if there is no such file.")
        .prints("write( open( \"foot\", \"w\" ), \"<hr>\" )\ninclude( \"foot\" )", "<hr>"),
    Builtin::waits("includes( file, [to] )", |call| Box::pin(include(call, true)))
        .about("Like `include`, but the file is a template: `{name}` is replaced as in `echo`.")
        .prints("write( open( \"card\", \"w\" ), \"Total: {total}\" )\ntotal = 12\nincludes( \"card\" )", "Total: 12"),
];

/// Appends `text` with its variables filled in.
pub(super) fn expand(call: &mut Call, text: &[u8], default: Filter, out: &mut Vec<u8>) -> Result<(), Halt> {
    for piece in template::pieces(text, call.state.code.quotes_braces) {
        let value;
        let (bytes, filter): (Cow<[u8]>, _) = match piece {
            Piece::Literal(text) => (text.into(), Filter::Raw),
            Piece::Name { name, filter, written } => match call.state.variable(call.slots, name) {
                Some(found) => {
                    value = found.into_owned();
                    (value.bytes(call.state.precision), filter.unwrap_or(default))
                }
                None => (written.into(), Filter::Raw),
            },
        };
        call.state.fuel.spend_more(8 + bytes.len() / 4)?;
        let length = filter.length(&bytes);
        if length > out.capacity() - out.len() {
            // A recount cannot see this buffer, so all of it is paid for again each time that it grows.
            let more = length + out.len() / 2 + 64;
            call.reserve(out.len() + more)?;
            out.reserve_exact(more);
        }
        filter.push(out, &bytes);
    }
    Ok(())
}

fn open(call: &mut Call) -> Result<Option<Chunks>, Halt> {
    let name = call.bytes(0);
    // A file that the script has open may have writes pending.
    let has_open_files =
        call.state.resources.as_ref().is_some_and(|resources| resources.streams.handles.iter().next().is_some());
    if !has_open_files && let Some(contents) = call.state.run.home.recall(&name) {
        return Ok(Some(Chunks::of(contents)));
    }
    let Some(opened) = call.open_to_read(0)? else { return Ok(None) };
    let home = &call.state.run.home;
    home.remember(&name, &opened);
    Ok(Some(Chunks::new(opened, home.share())?))
}

async fn include(call: &mut Call<'_, '_>, is_template: bool) -> Outcome {
    let Some(mut chunks) = open(call)? else { return Ok(Value::ZERO) };
    let to = call.has(1).then(|| call.size(1));
    let response = &call.state.run.response;
    let as_text = is_template || (to.is_none() && response.is_text());
    let with_lf = as_text && (to.is_some() || response.takes_any_line_end());
    let (nearer, further) = (response.charset(), call.state.run.charset());
    let filter = match to.and_then(|to| call.resources().streams.handles.get(to)) {
        Some(stream) if !stream.may_hold_html() => Filter::Raw,
        _ => call.state.code.default_filter,
    };

    loop {
        let next = if as_text { chunks.next_text(nearer, further) } else { chunks.next_bytes() };
        let Ok(chunk) = next else { return Ok(Value::ZERO) };
        let Some(mut chunk) = chunk else { return Ok(Value::ONE) };
        if with_lf && memchr::memchr(b'\r', &chunk).is_some() {
            let original = std::mem::take(&mut chunk);
            text::push_with_lf(&mut chunk, &original);
        }
        if is_template {
            let original = std::mem::take(&mut chunk);
            // Only as a step that could be repeated can it find out that it belongs off the worker.
            call.state.fuel.resume(&call.state.run.clock);
            match expand(call, &original, filter, &mut chunk) {
                Err(Halt::Heavy) => {
                    let offload = call.state.run.clock.offload().await?;
                    call.state.fuel = Fuel::for_heavy_step(&call.state.run.clock);
                    chunk.clear();
                    offload.run(|| expand(call, &original, filter, &mut chunk))?;
                    call.state.fuel.left = -1;
                }
                outcome => outcome?,
            }
            call.state.fuel.offloaded = true;
        }
        match to {
            Some(to) => {
                call.charge(chunk.len())?;
                if !call.resources().streams.write(to, &chunk, if as_text { Data::Text } else { Data::Exact })? {
                    return Ok(Value::ZERO);
                }
            }
            None => drop(io::print(call, &chunk)?),
        }
        if chunks.is_finished() {
            return Ok(Value::ONE);
        }
        drop(chunk);
        let run = &mut *call.state.run;
        if run.response.is_full() {
            run.response.spill(&mut run.clock).await?;
        }
        run.clock.checkpoint().await?;
    }
}
