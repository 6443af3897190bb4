//! The clock, the environment, other programs and the network.

use super::{Arguments, Builtin, builtin, streams, strftime, symbols};
use crate::calendar;
use crate::console::Unconfined;
use crate::console::channel::Channel;
use crate::fault::Fault;
use crate::mpsl::stream::{End, Stream};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome, Wait};

pub const ALL: &[Builtin] = &[
    builtin("time", |_, _| Ok(Value::number(calendar::now() as f64))),
    builtin("strftime", strftime::strftime),
    builtin("random", |machine, arguments| {
        let bound = if arguments.at(0).is_null() { 1 << 31 } else { machine.natural(arguments.at(0)) };
        Ok(Value::count(fastrand::usize(..bound.max(1))))
    }),
    builtin("getenv", |machine, arguments| {
        let name = machine.text(arguments.at(0))?;
        symbols::variable(machine, &name)?.map_or(Ok(Value::NULL), |value| machine.new_text(&value))
    }),
    builtin("MPDM", data_manager),
    builtin("popen", open_pipe),
    builtin("popen2", open_two_pipes),
    builtin("connect", |machine, arguments| {
        let permission = permission(machine, "connect")?;
        let (host, service) = (machine.text(arguments.at(0))?.to_string(), machine.text(arguments.at(1))?.to_string());
        streams::check_room(machine)?;
        let charset = streams::charset(machine, false);
        machine.wait_for(Wait::Connect { permission, host, service, charset })
    }),
];

pub fn permission(machine: &Machine, function: &str) -> Outcome<Unconfined> {
    Ok(machine.run.unconfined().ok_or_else(|| {
        Fault::script(format!("{function}() is refused: a program is confined to its home"))
            .hint("on your own machine, `ms2 run --unconfined` allows it")
    })?)
}

fn data_manager(machine: &mut Machine, arguments: Arguments) -> Outcome {
    const MOST_BUCKETS: usize = 1 << 16;
    let name = machine.new_text("hash_buckets")?;
    if let Some(wanted) = machine.get(arguments.at(0), name)? {
        machine.resources.hash_buckets = machine.natural(wanted).clamp(1, MOST_BUCKETS);
    }
    let (state, version) = (machine.new_hash()?, machine.new_text(symbols::VERSION)?);
    machine.set_named(state, "count", Value::count(machine.heap.object_count()))?;
    machine.set(state, name, Value::count(machine.resources.hash_buckets))?;
    machine.set_named(state, "version", version).map(|()| state)
}

fn spawn(machine: &mut Machine, function: &str, command: Value, read: bool, write: bool) -> Outcome<Option<Channel>> {
    let (permission, command) = (permission(machine, function)?, machine.text(command)?);
    streams::check_room(machine)?;
    // The program may write to the same terminal.
    machine.run.show_output()?;
    machine.on_disk(|disk| Channel::spawn(permission, &command, &disk.folder().path, read, write))
}

fn add_channel(machine: &mut Machine, channel: Channel) -> Value {
    let stream = Stream::new(End::Channel(channel), streams::charset(machine, false));
    machine.resources.add(stream)
}

fn open_pipe(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let mode = machine.text(arguments.at(1))?;
    let (writes, both) = (mode.contains('w'), mode.contains('+'));
    let channel = spawn(machine, "popen", arguments.at(0), both || !writes, both || writes)?;
    Ok(channel.map_or(Value::NULL, |channel| add_channel(machine, channel)))
}

fn open_two_pipes(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let Some(mut reader) = spawn(machine, "popen2", arguments.at(0), true, true)? else { return Ok(Value::NULL) };
    let writer = reader.split_off_writer();
    let ends = [reader, writer].map(|end| add_channel(machine, end));
    machine.array_of(&ends)
}
