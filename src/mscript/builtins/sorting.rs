//! Reading a file's lines in sorted order.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::time::Duration;

use super::streams::{Lines, Stream};
use super::{Builtin, Call, Outcome, io};
use crate::calendar::month_number;
use crate::limits::HEAVY;
use crate::mscript::value::{Value, number};
use crate::text::{self, spaces};

pub(super) const TABLE: &[Builtin] = &[Builtin::waits("opensorted( file, [field], [flags], [delimiter] )", |call| {
    Box::pin(open_sorted(call))
})
.about(
    "Opens a file so that `read` gives its lines sorted by one field, by default the first. Blanks separate the fields \
     unless `delimiter` is given. Flags: `r` reverses, `n` compares numbers, `m` month names, `f` ignores case, and \
     `d` \
     all but letters, digits and blanks.",
)
.prints(
    "write( open( \"scores\", \"w\" ), \"fox:9\\nowl:31\\n\" )\n\
     print( read( opensorted( \"scores\", 2, \"nr\", \":\" ) ) )",
    "owl:31",
)];

struct Order<'a> {
    /// From 0.
    field: usize,
    flags: &'a [u8],
    delimiters: &'a str,
}

/// What a line is compared by.
enum Rank<'a> {
    Number(f64),
    Text(Cow<'a, str>),
}

impl Order<'_> {
    fn has(&self, flag: u8) -> bool {
        self.flags.iter().any(|given| given.eq_ignore_ascii_case(&flag))
    }

    fn rank<'l>(&self, line: &'l str) -> Rank<'l> {
        let field = match self.delimiters {
            "" => spaces::words(line.as_bytes()).nth(self.field).and_then(|word| str::from_utf8(word).ok()),
            delimiters => line.split(|character| delimiters.contains(character)).nth(self.field),
        };
        let mut field = Cow::Borrowed(field.unwrap_or_default());
        if self.has(b'n') {
            return Rank::Number(number::parse(field.as_bytes()) + 0.0);
        }
        if self.has(b'm') {
            return Rank::Number(month_number(field.trim_start()).unwrap_or(0) as f64);
        }
        if self.has(b'd') {
            field.to_mut().retain(|character| character.is_alphanumeric() || character == ' ' || character == '\t');
        }
        Rank::Text(if self.has(b'f') { field.to_uppercase().into() } else { field })
    }

    fn sort(&self, contents: &str) -> Vec<u8> {
        let lines = text::records(contents.as_bytes()).map(|(start, line)| &contents[start..start + line.len()]);
        let mut ranked: Vec<(Rank, &str)> = lines.map(|line| (self.rank(line), line)).collect();
        ranked.sort_unstable_by(|left, right| {
            let by_field = match (&left.0, &right.0) {
                (Rank::Number(left), Rank::Number(right)) => left.total_cmp(right),
                (Rank::Text(left), Rank::Text(right)) => left.cmp(right),
                _ => Ordering::Equal,
            };
            by_field.then_with(|| left.1.cmp(right.1))
        });
        if self.has(b'r') {
            ranked.reverse();
        }
        let mut sorted = Vec::with_capacity(contents.len() + 1);
        for (_, line) in ranked {
            sorted.extend_from_slice(line.as_bytes());
            sorted.push(b'\n');
        }
        sorted
    }
}

async fn open_sorted(call: &mut Call<'_, '_>) -> Outcome {
    const LINE_COST: usize = 64;
    io::check_room(call)?;
    let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    let (flags, delimiters) = (call.bytes_or(2, b""), call.bytes_or(3, b""));
    let charset = call.state.run.charset();
    let delimiters = charset.mend(&delimiters[..delimiters.len().min(256)]);
    let order =
        Order { field: call.size(1).saturating_sub(1), flags: &flags[..flags.len().min(16)], delimiters: &delimiters };
    let is_large = opened.size() > HEAVY / 4;

    call.charge(opened.size())?;
    let load = || opened.read_all().map(|bytes| (text::lines(&bytes).count(), bytes));
    let Ok((lines, bytes)) = (if is_large { call.state.run.clock.blocking(load).await? } else { load() }) else {
        return Ok(Value::ZERO);
    };
    call.charge(2 * bytes.len() + lines * LINE_COST)?;
    // A sort cannot be interrupted.
    let nanoseconds = 25 * lines * (lines.max(2).ilog2() as usize)
        + if order.has(b'd') || order.has(b'f') { 20 } else { 4 } * bytes.len();
    call.state.run.clock.deadline().check_room_for(Duration::from_nanos(nanoseconds as u64))?;
    let sort = || order.sort(&charset.decode_file(&bytes));
    let text = if is_large { call.state.run.clock.blocking(sort).await? } else { sort() };
    Ok(call.resources().streams.add(Stream::Lines(Lines { text, position: 0 })).into())
}
