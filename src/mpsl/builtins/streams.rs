//! Opening, reading and writing streams.

use std::io;

use rustix::io::Errno;

use super::resources::STANDARD_STREAMS;
use super::{Arguments, Builtin, builtin, needs};
use crate::home::file::{Mode, OpenFile};
use crate::limits::too_many;
use crate::mpsl::charset::Charset;
use crate::mpsl::names::{DETECTED_ENCODING, ENCODING, TEMP_ENCODING};
use crate::mpsl::stream::{End, Progress, Stream};
use crate::mpsl::value::{Value, View};
use crate::mpsl::vm::{Machine, Outcome, Wait};

pub const ALL: &[Builtin] = &[
    builtin("open", open),
    builtin("close", close),
    builtin("pclose", close),
    builtin("read", read),
    builtin("write", write),
    builtin("getchar", get_byte),
    builtin("putchar", put_byte),
    builtin("fseek", seek),
    builtin("ftell", |machine, arguments| on_file(machine, "ftell", arguments, |file| Ok(file.position()))),
    builtin("encoding", encoding),
];

const SYSTEM_COST: isize = 2_000;

/// The number of the open stream that is the first argument.
fn number_for(machine: &Machine, function: &str, arguments: Arguments) -> Outcome<usize> {
    match arguments.at(0).view() {
        View::Stream(number) if machine.resources.streams.contains_key(&number) => Ok(number),
        _ => {
            Err(needs(function, "an open stream").hint("open() gives NULL when it fails, and says why in ERRNO").into())
        }
    }
}

fn stream<'m>(machine: &'m mut Machine, number: usize) -> &'m mut Stream {
    let stream = machine.resources.streams.get_mut(&number).expect("the stream was open at the start of this call");
    if matches!(&stream.end, End::File(file) if file.mode.read && !file.has_read_ahead()) {
        machine.fuel.left -= SYSTEM_COST;
    }
    stream
}

/// Ask before opening, so that a refusal has no side effect.
pub fn check_room(machine: &mut Machine) -> Outcome<()> {
    let limit = machine.limits().handles;
    if machine.resources.streams.len() >= limit + STANDARD_STREAMS.len() {
        return Err(too_many(limit, "files").into());
    }
    machine.reserve(size_of::<Stream>())
}

/// The charset for a stream that is being opened.
pub fn charset(machine: &mut Machine, for_writing: bool) -> Option<Charset> {
    let named = |name| Charset::named(&machine.heap.text(machine.global(name)), machine.run.charset());
    let charset = named(ENCODING).or_else(|| named(TEMP_ENCODING).filter(|_| for_writing));
    if for_writing {
        machine.set_global(TEMP_ENCODING, Value::NULL);
    }
    charset
}

fn report_detected(machine: &mut Machine, name: Option<&str>) -> Outcome<()> {
    let Some(name) = name else { return Ok(()) };
    machine.new_text(name).map(|name| machine.set_global(DETECTED_ENCODING, name))
}

fn open(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (name, mode) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    check_room(machine)?;
    let mode = Mode::parse(mode.as_bytes());
    let Some(file) = machine.on_disk(|disk| disk.open(name.as_bytes(), mode.ok_or(Errno::INVAL)?))? else {
        return Ok(Value::NULL);
    };
    let mode = file.mode;
    let mut stream = Stream::new(End::File(file), charset(machine, mode.write));
    if mode.read && !mode.truncate {
        machine.unless_failed(stream.detect())?;
        report_detected(machine, stream.detected)?;
    }
    Ok(machine.resources.add(stream))
}

fn close(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let View::Stream(number) = arguments.at(0).view() else { return Ok(Value::NULL) };
    machine.fuel.left -= SYSTEM_COST;
    match machine.resources.streams.remove(&number).map(|stream| stream.end) {
        Some(End::File(mut file)) => machine.unless_failed(file.close()).map(|_| Value::NULL),
        Some(End::Channel(channel)) => machine.wait_for(Wait::Close(channel)),
        _ => Ok(Value::NULL),
    }
}

/// What has been read of the line stays in the stream, so the call can be repeated at any point.
fn read(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let number = number_for(machine, "read", arguments)?;
    let detected = stream(machine, number).detected;
    loop {
        let progress = stream(machine, number).progress();
        let count = match machine.unless_failed(progress)? {
            Some(Progress::Take(count)) => count,
            Some(Progress::MustWait) => return machine.wait_for(Wait::Input(number)),
            Some(Progress::Done) | None => break,
        };
        machine.reserve(2 * count)?;
        let taken = stream(machine, number).take(count);
        machine.unless_failed(taken)?;
    }
    let length = stream(machine, number).line.len();
    machine.reserve(3 * length)?;
    machine.commit();
    let legacy = machine.run.charset();
    let stream = stream(machine, number);
    let line = std::mem::take(&mut stream.line);
    let text = stream.decode(&line, legacy);
    let newly_detected = stream.detected.filter(|_| stream.detected != detected);
    report_detected(machine, newly_detected)?;
    if text.is_empty() { Ok(Value::NULL) } else { machine.new_text(&text) }
}

fn get_byte(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let number = number_for(machine, "getchar", arguments)?;
    let next = stream(machine, number).peek().map(|arrived| arrived.map(|bytes| bytes.first().copied()));
    match machine.unless_failed(next)? {
        Some(Some(Some(byte))) => {
            let text = machine.new_text(char::from(byte).encode_utf8(&mut [0; 4]))?;
            stream(machine, number).consume(1);
            Ok(text)
        }
        Some(None) => machine.wait_for(Wait::Input(number)),
        _ => Ok(Value::NULL),
    }
}

/// Gives the number of bytes written, or NULL.
fn send(machine: &mut Machine, number: usize, bytes: &[u8], is_plain_text: bool) -> Outcome {
    let legacy = machine.run.charset();
    let written = match &mut stream(machine, number).end {
        End::File(file) if !file.mode.write => Err(Errno::BADF.into()),
        End::File(file) if is_plain_text => {
            file.set_charset(legacy);
            file.write_text(bytes)
        }
        End::File(file) => file.write_bytes(bytes),
        End::Output => Ok(machine.print(bytes)?),
        End::Errors => Ok(machine.resources.complain(machine.run, bytes)?),
        End::Channel(_) => return machine.wait_for(Wait::Send(number, bytes.to_vec())),
        End::Input(_) => Err(Errno::BADF.into()),
    };
    Ok(machine.unless_failed(written)?.map_or(Value::NULL, |()| Value::count(bytes.len())))
}

fn write(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let number = number_for(machine, "write", arguments)?;
    let mut text = String::new();
    arguments.from(1).iter().try_for_each(|value| machine.append_value(&mut text, *value))?;
    let is_plain_text = stream(machine, number).charset.is_none();
    machine.reserve(text.len() * if is_plain_text { 2 } else { 8 })?;
    if matches!(&stream(machine, number).end, End::File(file) if file.writes_in_place()) {
        // The old text may have to be read, and the new text encoded.
        machine.spend(if text.is_ascii() { text.len() } else { 5_000 + 32 * text.len() })?;
    }
    machine.commit();
    let stepped = stream(machine, number).step_over_marks();
    machine.unless_failed(stepped)?;
    let bytes = stream(machine, number).encode(&text);
    send(machine, number, &bytes, is_plain_text)
}

fn put_byte(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let number = number_for(machine, "putchar", arguments)?;
    let Some(given) = arguments.given(1) else { return Ok(Value::NULL) };
    // The original's strings end in a zero, and its programs write one this way.
    let character = machine.heap.text(given).chars().next().unwrap_or('\0');
    let text = machine.new_text(character.encode_utf8(&mut [0; 4]))?;
    send(machine, number, &[character as u8], false).map(|count| if count.is_null() { count } else { text })
}

/// Gives what `action` does, or -1.
fn on_file(
    machine: &mut Machine,
    function: &str,
    arguments: Arguments,
    action: impl FnOnce(&mut OpenFile) -> io::Result<u64>,
) -> Outcome {
    let stream = stream(machine, number_for(machine, function, arguments)?);
    let End::File(file) = &mut stream.end else {
        return machine.unless_failed::<()>(Err(Errno::SPIPE.into())).map(|_| Value::number(-1.0));
    };
    let outcome = action(file);
    stream.is_at_start = file.position() == 0;
    Ok(Value::number(machine.unless_failed(outcome)?.map_or(-1.0, |number| number as f64)))
}

fn seek(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (offset, whence) = (machine.integer(arguments.at(1)), machine.integer(arguments.at(2)));
    machine.fuel.left -= SYSTEM_COST;
    on_file(machine, "fseek", arguments, |file| {
        let origin = match whence {
            0 => 0,
            1 => file.position(),
            2 => file.length()?,
            _ => return Err(Errno::INVAL.into()),
        };
        // Well short of where adding to it could overflow.
        let position = origin.checked_add_signed(offset).filter(|position| *position < 1 << 62);
        file.seek(position.ok_or(Errno::INVAL)?).map(|()| 0)
    })
}

fn encoding(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let name = machine.text(arguments.at(0))?;
    if !name.is_empty() && Charset::named(&name, machine.run.charset()).is_none() {
        return Ok(Value::number(-1.0));
    }
    machine.set_global(ENCODING, if name.is_empty() { Value::NULL } else { arguments.at(0) });
    Ok(Value::ZERO)
}
