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
         an error, so test a visitor's file with `csverror` first.",
    )
    .prints(
        "writefile( \"stock\", \"fig;1,50\\n;\\npear;0,80\\n\" )\nf = open( \"stock\" )\nwhile csvread( f, \"cell\" )\n   \
         print( \"[\", varget( \"cell\", 1 ), \"]\" )\nendwhile",
        "[1,50][0,80]",
    ),
    Builtin::waits("csverror( file, [separator] )", |call| Box::pin(find_error(call)))
        .addition()
        .about(
            "Looks through the rest of an open file, without moving on in it. Gives 0 if that is CSV, or else the \
             reason, for a visitor to read: a quote is never closed, the file is not text, or there is no file.",
        )
        .prints(
            "writefile( \"stock\", \"fig,2\\n\\\"pear,3\\n\" )\nprint( csverror( open( \"stock\" ) ) )",
            "a quote in the row that starts on line 2 is never closed",
        ),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    Record,
    /// Or the end of the file.
    ZeroByte,
}

/// Where reading has stopped.
struct Scan<'s> {
    record: Record<'s>,
    /// The line on which the record begins, counted from where reading began.
    line: usize,
    has_zero_byte: bool,
    /// The memory that has been paid for, and the fuel that has not.
    paid: usize,
    work: usize,
}

async fn scan<'s>(call: &mut Call<'_, '_>, separator: &'s [u8], until: Until) -> Result<Scan<'s>, Halt> {
    let (handle, mut lines) = (call.size(0), 0);
    let mut scan = Scan { record: Record::new(separator), line: 1, has_zero_byte: false, paid: 0, work: 0 };
    while let Some(stream) = call.resources().streams.get(handle)? {
        let Some(piece) = stream.read_line()? else { break };
        if until == Until::ZeroByte && piece.contains(&0) {
            scan.has_zero_byte = true;
            break;
        }
        // Excel names its separator in such a line.
        if scan.record.has_begun() || declared_separator(&piece).is_none() {
            scan.record.add(&piece);
        }
        scan.work += 64 + piece.len();
        lines += usize::from(!stream.lacked_line_end());
        if !stream.lacked_line_end() && scan.record.end_line() {
            if until == Until::Record && !scan.record.is_empty() {
                break;
            }
            (scan.record, scan.line) = (Record::new(separator), lines + 1);
        }
        // One record may be as long as the file, and so may a stretch of empty rows.
        if scan.work > SAMPLE_BYTES {
            scan.work = 0;
            let (run, held) = (&mut *call.state.run, footprint(&scan.record));
            run.budget.stretch(held.saturating_sub(scan.paid), scan.paid)?;
            scan.paid = scan.paid.max(held);
            run.clock.checkpoint().await?;
        }
    }
    Ok(scan)
}

async fn find_error(call: &mut Call<'_, '_>) -> Outcome {
    let (handle, separator) = (call.size(0), separator(call, 1)?);
    let Some(start) = call.resources().streams.get(handle)?.map(|stream| stream.position()) else {
        return call.text(b"there is no file");
    };
    let Scan { record, line, has_zero_byte, paid, work } = scan(call, &separator, Until::ZeroByte).await?;
    let is_unclosed = record.unclosed().is_some();
    drop(record);
    call.resources().streams.get(handle)?.map(|stream| stream.go_back(start)).transpose()?;
    call.spend(work)?;
    if paid > 0 {
        call.state.recount(call.slots, 0)?;
    }
    if has_zero_byte {
        call.text(b"this is not text; a workbook must be saved as CSV")
    } else if is_unclosed {
        call.text(format!("a quote in the row that starts on line {line} is never closed").as_bytes())
    } else {
        Ok(Value::ZERO)
    }
}

async fn read(call: &mut Call<'_, '_>) -> Outcome {
    let separator = separator(call, 2)?;
    let Scan { record, paid, work, .. } = scan(call, &separator, Until::Record).await?;
    if let Some(start) = record.unclosed() {
        return Err(Fault::script(format!("a quote in this CSV is never closed, before \"{}\"", excerpt(start)))
            .hint("the file may be cut off; inside quotes, a quote is written twice. `csverror` tests a file first")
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

/// The one in this argument, or else the file's.
fn separator(call: &mut Call, argument: usize) -> Result<Vec<u8>, Halt> {
    if call.value(argument).is_true() {
        let given = call.string(argument);
        if given.chars().count() != 1 || given.contains(['"', '\r', '\n']) {
            return Err(
                Fault::script("the separator of a CSV file must be one character, and no quote or line end").into()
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
