//! Mutexes, semaphores and sleeping.

use super::{Arguments, Builtin, builtin, needs};
use crate::mpsl::value::{Heap, Value, View};
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("mutex", |machine, _| new_gate(machine, 1)),
    builtin("mutex_lock", |machine, arguments| {
        gate(arguments, "mutex_lock", "a mutex", |gate| machine.pass_gate(gate))
    }),
    builtin("mutex_unlock", |machine, arguments| {
        gate(arguments, "mutex_unlock", "a mutex", |gate| machine.open_gate(gate, 1))
    }),
    builtin("semaphore", |machine, arguments| new_gate(machine, machine.natural(arguments.at(0)) as u64)),
    builtin("semaphore_wait", |machine, arguments| {
        gate(arguments, "semaphore_wait", "a semaphore", |gate| machine.pass_gate(gate))
    }),
    builtin("semaphore_post", |machine, arguments| {
        gate(arguments, "semaphore_post", "a semaphore", |gate| machine.open_gate(gate, u64::MAX))
    }),
    builtin("sleep", |machine, arguments| {
        machine.sleep(machine.heap.number(arguments.at(0)));
        Ok(Value::NULL)
    }),
];

fn new_gate(machine: &mut Machine, permits: u64) -> Outcome {
    machine.reserve(Heap::CONTAINER_COST).map(|()| machine.heap.add_gate(permits))
}

fn gate(arguments: Arguments, function: &str, kind: &str, action: impl FnOnce(usize)) -> Outcome {
    let View::Gate(gate) = arguments.at(0).view() else { return Err(needs(function, kind).into()) };
    action(gate);
    Ok(Value::NULL)
}
