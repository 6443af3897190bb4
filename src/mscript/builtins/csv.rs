//! Records of CSV from an open file.

use super::streams::Stream;
use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::value::{Text, Value};
use crate::text::csv::{Record, declared_separator, find_separator};
use crate::text::escape::excerpt;

/// How much of a file is looked at to find its separator.
const SAMPLE_LINES: usize = 40;
const SAMPLE_BYTES: usize = 16 * 1024;

pub const TABLE: &[Builtin] = &[Builtin::waits("csvread( file, array, [separator] )", |call| Box::pin(read(call)))
    .addition()
    .about(
        "Reads the next record of an open CSV file into the array, from index 0, and returns its number of cells, or \
         0 at the end. A cell in quotes may hold line breaks, which come as `\\n`. Unless it is given, the separator \
         is found from the first lines: `,`, `;` or a tab. Empty rows are skipped. A quote that is never closed is \
         an error.",
    )
    .prints(
        "writefile( \"stock\", \"fig;1,50\\n;\\npear;0,80\\n\" )\nf = open( \"stock\" )\nwhile csvread( f, \"cell\" )\n   \
         print( \"[\", varget( \"cell\", 1 ), \"]\" )\nendwhile",
        "[1,50][0,80]",
    )];

async fn read(call: &mut Call<'_, '_>) -> Outcome {
    let (handle, separator) = (call.size(0), separator(call)?);
    let (mut record, mut paid, mut work) = (Record::new(&separator), 0, 0);
    while let Some(stream) = call.resources().streams.get(handle)? {
        let Some(piece) = stream.read_line()? else { break };
        // Excel names its separator in such a line.
        if record.has_begun() || declared_separator(&piece).is_none() {
            record.add(&piece);
        }
        work += 64 + piece.len();
        if !stream.lacked_line_end() && record.end_line() {
            if !record.is_empty() {
                break;
            }
            record = Record::new(&separator);
        }
        // One record may be as long as the file, and so may a stretch of empty rows.
        if work > SAMPLE_BYTES {
            work = 0;
            let run = &mut *call.state.run;
            run.budget.stretch(footprint(&record).saturating_sub(paid), paid)?;
            paid = paid.max(footprint(&record));
            run.clock.checkpoint().await?;
        }
    }
    if let Some(start) = record.unclosed() {
        return Err(Fault::script(format!("a quote in this CSV is never closed, before \"{}\"", excerpt(start)))
            .hint("the file may be cut off; inside quotes, a quote is written twice")
            .into());
    }
    call.spend(work)?;
    if paid == 0 {
        call.charge(footprint(&record))?;
        return fill(call, &record);
    }
    call.state.recount(call.slots, footprint(&record))?;
    let offload = call.state.run.clock.offload().await?;
    offload.run(|| fill(call, &record))
}

/// Of the record and of its cells as values.
fn footprint(record: &Record) -> usize {
    3 * Text::cost(record.bytes()) + record.count() * 3 * size_of::<Value>()
}

fn fill(call: &mut Call, record: &Record) -> Outcome {
    let cells = if record.is_empty() { Vec::new() } else { record.cells().map(Value::from).collect() };
    call.fill_array(1, cells)
}

fn separator(call: &mut Call) -> Result<Vec<u8>, Halt> {
    if call.value(2).is_true() {
        let given = call.string(2);
        if given.chars().count() != 1 || given.contains(['"', '\r', '\n']) {
            return Err(
                Fault::script("the separator of `csvread` must be one character, and no quote or line end").into()
            );
        }
        return Ok(given.as_bytes().into());
    }
    let handle = call.size(0);
    if let Some(known) = call.resources().streams.separators.get(&handle) {
        return Ok(vec![*known]);
    }
    let streams = &mut call.resources().streams;
    let sample = streams.get(handle)?.map(|stream| stream.peek(sample)).transpose()?.unwrap_or_default();
    let found = find_separator(&sample);
    streams.separators.extend((!sample.is_empty()).then_some((handle, found)));
    call.spend(8 * sample.len())?;
    Ok(vec![found])
}

fn sample(stream: &mut Stream) -> Result<Vec<u8>, Fault> {
    let (mut text, mut lines) = (Vec::new(), 0);
    while lines < SAMPLE_LINES && text.len() < SAMPLE_BYTES {
        let Some(piece) = stream.read_line()? else { break };
        lines += usize::from(!piece.is_empty());
        text.extend_from_slice(&piece);
        text.extend((!stream.lacked_line_end()).then_some(b'\n'));
    }
    Ok(text)
}
