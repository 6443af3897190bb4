//! Mutexes, semaphores and sleeping.

use super::{Arguments, Builtin, builtin, needs};
use crate::mpsl::value::{Heap, Value, View};
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("mutex", |machine, _| new_gate(machine, 1)),
    builtin("mutex_lock", |machine, arguments| {
        queue_place(arguments, "mutex_lock", "a mutex", |queue_place| machine.pass_gate(queue_place))
    }),
    builtin("mutex_unlock", |machine, arguments| {
        queue_place(arguments, "mutex_unlock", "a mutex", |queue_place| machine.open_gate(queue_place, 1))
    }),
    builtin("semaphore", |machine, arguments| new_gate(machine, machine.natural(arguments.at(0)) as u64)),
    builtin("semaphore_wait", |machine, arguments| {
        queue_place(arguments, "semaphore_wait", "a semaphore", |queue_place| machine.pass_gate(queue_place))
    }),
    builtin("semaphore_post", |machine, arguments| {
        queue_place(arguments, "semaphore_post", "a semaphore", |queue_place| machine.open_gate(queue_place, u64::MAX))
    }),
    builtin("sleep", |machine, arguments| {
        machine.sleep(machine.heap.number(arguments.at(0)));
        Ok(Value::NULL)
    }),
];

fn new_gate(machine: &mut Machine, permits: u64) -> Outcome {
    machine.reserve(Heap::CONTAINER_COST).map(|()| machine.heap.add_gate(permits))
}

fn queue_place(arguments: Arguments, function: &str, kind: &str, action: impl FnOnce(usize)) -> Outcome {
    let View::Gate(queue_place) = arguments.at(0).view() else { return Err(needs(function, kind).into()) };
    action(queue_place);
    Ok(Value::NULL)
}
