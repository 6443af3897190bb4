//! Printing, and reading and writing open files.

use super::conversions::formatted;
use super::include::expand;
use super::streams::{Data, Stream};
use super::{Builtin, Call, Outcome};
use crate::fault::unless_full;
use crate::home::file::{Mode, OpenFile};
use crate::limits::Halt;
use crate::mscript::value::Value;
use crate::text::escape::excerpt;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("print( ... )", |call| {
        let text = joined(call, 0)?;
        print(call, &text)
    })
    .about("Prints the values, with nothing between them.")
    .prints("print( \"6 x 7 = \", 6 * 7 )", "6 x 7 = 42"),
    Builtin::quick("echo( ... )", |call| {
        let mut out = Vec::new();
        for index in 0..call.count() {
            expand(call, &call.bytes(index), call.state.code.default_filter, &mut out)?;
        }
        print(call, &out)
    })
    .about("Like `print`, but `{name}` is replaced by that variable, and `{name|html}` by its escaped value.")
    .prints("who = \"<you>\"\necho( \"Hello, {who|html}\" )", "Hello, &lt;you&gt;"),
    Builtin::quick("printf( format, ... )", |call| {
        let text = formatted(call, 0)?;
        print(call, &text)
    })
    .about(
        "Prints `format` with each code replaced by the next value: `%s` a string, `%n` or `%d` a whole number, `%f` a \
         decimal number, and `%%` a percent sign. As in C, a code may have `-`, `0` or `+`, a width and a \
         `.precision`. A blank after `%` is a flag only if no letter follows the code, so `5% discount` is text.",
    )
    .prints("printf( \"%-5s|%7.2f|%03n\", \"tea\", 2.5, 7 )", "tea  |   2.50|007"),
    Builtin::waits("flush()", |call| {
        Box::pin(async move {
            call.home()?;
            Ok(call.state.run.flush().await?.into())
        })
    })
    .about(
        "Sends the output so far to the visitor. After this, headers and cookies cannot change. Returns 1, or 0 once \
         the visitor is known to have left, which may take a further `flush`.",
    )
    .prints("print( \"Working\" )\nflush()\nprint( \", done\" )", "Working, done"),
    Builtin::waits("sync( file )", |call| Box::pin(sync(call)))
        .addition()
        .about(
            "Returns 1 once all that is in the open file would survive a power cut, or 0. A rewrite and a DBM record \
             need no such call; an append and a `count` do.",
        )
        .prints("f = open( \"orders\", \"a\" )\nwrite( f, \"tea\\n\" )\nprint( sync( f ) )", "1"),
    Builtin::system("open( file, [mode] )", open)
        .about(
            "Opens a file in the home and returns its number, or 0. Modes: `r` reads (the default), `w` starts the \
             file \
             afresh, `a` appends; `r+`, `w+` and `a+` both read and write. Others see a \
             file that is being rewritten as it was, until `close`, `unlockf` or the end; after an error it stays so.",
        )
        .prints(
            "f = open( \"notes\", \"w\" )\nwrite( f, \"milk\\n\" )\nclose( f )\n\
                print( read( open( \"notes\" ) ) )",
            "milk",
        ),
    Builtin::waits("close( file, ... )", |call| Box::pin(close(call)))
        .about("Closes the files, and sends any that are mail. Returns 1 if all went well.")
        .gives(r#"close( open( "notes", "w" ) )"#, "1"),
    Builtin::quick("read( file )", read)
        .prices_itself()
        .about("The next line without its line end, or 0 at the end. A line over 10,000 characters comes in pieces.")
        .prints(
            "f = open( \"list\", \"w+\" )\nwrite( f, \"a\\nb\\n\" )\nrewind( f )\nwhile (line = read( f )) != 0\n   \
             print( \"<\", line, \">\" )\nendwhile",
            "<a><b>",
        ),
    Builtin::quick("eof( file )", |call| {
        let handle = call.size(0);
        Ok(call.resources().streams.get(handle)?.map_or(Ok(true), Stream::at_end)?.into())
    })
    .about("1 if there is nothing left to read.")
    .gives(r#"eof( open( "empty", "w+" ) )"#, "1"),
    Builtin::quick("write( file, ... )", |call| {
        let text = joined(call, 1)?;
        write(call, &text)
    })
    .about("Writes the values. In mode `a`, what one call writes is never mixed with another request's.")
    .prints("f = open( \"log\", \"a\" )\nwrite( f, \"visit \", 1, \"\\n\" )\nprint( filesize( \"log\" ) )", "8"),
    Builtin::quick("writef( file, format, ... )", |call| {
        let text = formatted(call, 1)?;
        write(call, &text)
    })
    .about("Like `printf`, into a file.")
    .prints("f = open( \"price\", \"w\" )\nwritef( f, \"%.2f\", 3 )\ninclude( \"price\" )", "3.00"),
    Builtin::quick("tell( file )", |call| {
        let handle = call.size(0);
        Ok(match call.resources().streams.get(handle)? {
            Some(Stream::File(file)) => (file.position() as f64).into(),
            Some(Stream::Lines(lines)) => lines.position.into(),
            _ => Value::ZERO,
        })
    })
    .about("The position in the file, in bytes from its start.")
    .prints("f = open( \"data\", \"w\" )\nwrite( f, \"abc\" )\nprint( tell( f ) )", "3"),
    Builtin::system("seek( file, offset, [mode] )", seek)
        .about(
            "Moves to `offset` bytes from the start (mode 0), from the current position (1), or before the end (2 \
                or 3).",
        )
        .prints("f = open( \"data\", \"w+\" )\nwrite( f, \"abcdef\" )\nseek( f, 2, 3 )\nprint( read( f ) )", "ef"),
    Builtin::system("rewind( file )", seek)
        .about("Moves to the start of the file.")
        .prints("f = open( \"data\", \"w+\" )\nwrite( f, \"abc\" )\nrewind( f )\nprint( read( f ) )", "abc"),
    Builtin::system("lockf( file )", |call| {
        let handle = call.size(0);
        Ok(call.resources().streams.lock(handle)?.into())
    })
    .about(
        "Locks the file against other `lockf` calls, until it is closed. It does not wait: 0 means that it is \
            taken.",
    )
    .prints("f = open( \"data\", \"a\" )\nwhile not lockf( f )\n   sleep( 0.01 )\nendwhile\nprint( \"mine\" )", "mine"),
    Builtin::system("unlockf( file )", |call| {
        let handle = call.size(0);
        call.resources().streams.publish_all()?;
        let Some(file) = call.resources().streams.file(handle) else { return Ok(Value::ZERO) };
        Ok(unless_full(file.unlock())?.is_some().into())
    })
    .about("Writes out what is pending, and lets go of the lock.")
    .prints("f = open( \"data\", \"a\" )\nlockf( f )\nprint( unlockf( f ) )", "1"),
];

fn joined(call: &mut Call, first: usize) -> Result<Vec<u8>, Halt> {
    let mut out = call.buffer(call.values_from(first).map(Value::length_bound).sum())?;
    call.values_from(first).for_each(|value| value.push_to(&mut out, call.state.precision));
    Ok(out)
}

pub(super) fn print(call: &mut Call, text: &[u8]) -> Outcome {
    call.output(text.len())?.extend_from_slice(text);
    Ok(Value::ONE)
}

fn write(call: &mut Call, text: &[u8]) -> Outcome {
    let handle = call.size(0);
    call.reserve(text.len())?;
    if call.resources().streams.file(handle).is_some_and(|file| file.writes_in_place()) {
        // The old text may have to be read, and the new text encoded.
        call.spend(if text.is_ascii() { 500 + text.len() } else { 5_000 + 32 * text.len() })?;
    }
    Ok(call.resources().streams.write(handle, text, Data::Text)?.into())
}

pub(super) fn check_room(call: &mut Call) -> Result<(), Halt> {
    let limit = call.state.limits().handles;
    Ok(call.resources().streams.handles.check_room(limit, "files")?)
}

fn open(call: &mut Call) -> Outcome {
    let (name, letters) = (call.bytes(0), call.bytes_or(1, b"r"));
    let Some(mode) = Mode::parse(&letters) else {
        call.state
            .run
            .log(&format!("warning: \"{}\" is not a mode of `open`, which takes r, w or a", excerpt(&letters)));
        return Ok(Value::ZERO);
    };
    check_room(call)?;
    call.reserve(size_of::<Stream>())?;
    let file = unless_full(OpenFile::open(call.home()?, &name, mode))?;
    Ok(file.map(|file| call.resources().streams.add(Stream::File(file))).into())
}

async fn sync(call: &mut Call<'_, '_>) -> Outcome {
    let handle = call.size(0);
    let Some(file) = call.state.resources.get_or_insert_default().streams.file(handle) else { return Ok(Value::ZERO) };
    Ok(unless_full(call.state.run.clock.blocking(|| file.sync()).await?)?.is_some().into())
}

async fn close(call: &mut Call<'_, '_>) -> Outcome {
    let mut all_closed = true;
    for index in 0..call.count() {
        let handle = call.size(index);
        // Closing lets go of a lock, which may be guarding the script's other files too.
        if call.resources().streams.file(handle).is_some_and(|file| file.is_locked()) {
            all_closed &= call.resources().streams.publish_all()?;
        }
        all_closed &= match call.resources().streams.handles.remove(handle) {
            Some(stream) => stream.close(call.state.run).await?,
            None => false,
        };
    }
    Ok(all_closed.into())
}

fn read(call: &mut Call) -> Outcome {
    let handle = call.size(0);
    let streams = &mut call.state.resources.get_or_insert_default().streams;
    let Some(stream) = streams.get(handle)? else { return Ok(Value::ZERO) };
    let line = stream.read_line()?.map_or(Value::ZERO, |line| Value::recycling(&mut call.state.spare, &line));
    call.state.fuel.left -= 16;
    call.made(line)
}

fn seek(call: &mut Call) -> Outcome {
    let (handle, offset, mode) = (call.size(0), call.integer(1), call.integer(2));
    let target = |position: u64, length: u64| match mode {
        0 => u64::try_from(offset).ok(),
        1 => position.checked_add_signed(offset).filter(|target| *target <= i64::MAX as u64),
        2 | 3 => length.checked_sub(offset.unsigned_abs()).or(Some(0)),
        _ => None,
    };
    let moved = match call.resources().streams.get(handle)? {
        Some(Stream::File(file)) => {
            let length = if mode >= 2 { unless_full(file.length())? } else { Some(0) };
            match length.and_then(|length| target(file.position(), length)) {
                Some(target) => unless_full(file.seek(target))?,
                None => None,
            }
        }
        Some(Stream::Lines(lines)) => {
            target(lines.position as u64, lines.text.len() as u64).map(|to| lines.position = to as usize)
        }
        _ => None,
    };
    Ok(moved.is_some().into())
}
