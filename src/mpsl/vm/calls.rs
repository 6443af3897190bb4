//! Calls. A built-in function never calls a sub itself; it asks for a call in its place, so the machine never recurses.

use super::{Machine, Outcome, Routine, Wait};
use crate::fault::{Fault, FaultKind};
use crate::limits::Halt;
use crate::mpsl::builtins::{self, Arguments};
use crate::mpsl::value::{SubId, Value, View};

#[derive(Clone, Copy)]
pub struct Frame {
    pub sub: SubId,
    /// The op to go on with; the one before it is in progress.
    pub next: u32,
    /// Where on the stack its registers start.
    pub base: u32,
    /// Where on the stack its result goes.
    pub result: u32,
    /// `_`, or NULL if there were no arguments to spare.
    pub extra: Value,
    pub entry: Entry,
}

/// How a sub was called.
#[derive(Clone, Copy)]
pub struct Entry {
    /// What stood before `->`. If it is a hash, an anonymous sub sees its keys as variables.
    pub scope: Value,
    /// Whether the call is an `eval`, where an error stops.
    pub catches: bool,
}

impl Default for Entry {
    #[inline]
    fn default() -> Self {
        Self { scope: Value::NULL, catches: false }
    }
}

pub(super) struct TailCall {
    callee: Value,
    arguments: Vec<Value>,
    catches: bool,
}

impl Machine<'_> {
    /// Ends a built-in function: its result is to be that of this call.
    pub fn call_instead(&mut self, callee: Value, arguments: Vec<Value>, catches: bool) -> Outcome {
        self.tail_call = Some(TailCall { callee, arguments, catches });
        Ok(Value::NULL)
    }

    pub fn run_instead(&mut self, routine: Routine, arguments: &[Value]) -> Outcome {
        let callee = self.routine(routine)?;
        self.call_instead(callee, arguments.to_vec(), false)
    }

    /// Ends a built-in function: its result is to be that of the wait.
    pub fn wait_for(&mut self, wait: Wait) -> Outcome {
        self.wait = Some(wait);
        Ok(Value::NULL)
    }

    pub(super) fn call_routine(&mut self, routine: Routine, arguments: &[Value], result: Option<usize>) -> Outcome<()> {
        let callee = self.routine(routine)?;
        let first = self.place_arguments(arguments)?;
        self.invoke(callee, first, arguments.len(), result.unwrap_or(first), Entry::default())
    }

    /// Puts arguments above the current window, and says where.
    fn place_arguments(&mut self, arguments: &[Value]) -> Outcome<usize> {
        let first = self.thread.top(&self.heap);
        self.fresh.extend(arguments);
        self.extend_stack(first + arguments.len())?;
        self.thread.stack[first..first + arguments.len()].copy_from_slice(arguments);
        self.thread.arguments_end = first + arguments.len();
        Ok(first)
    }

    fn extend_stack(&mut self, length: usize) -> Outcome<()> {
        let present = self.thread.stack.len();
        if length > present {
            let more = length - present + present / 2;
            self.reserve(more * size_of::<Value>())?;
            self.thread.stack.reserve_exact(more);
            self.thread.stack.resize(present + more, Value::NULL);
        }
        Ok(())
    }

    /// Calls with the `count` arguments that lie on the stack from `first`.
    pub(super) fn invoke(
        &mut self,
        mut callee: Value,
        mut first: usize,
        mut count: usize,
        result: usize,
        mut entry: Entry,
    ) -> Outcome<()> {
        loop {
            let called = match callee.view() {
                View::Sub(sub) => self.enter(
                    Frame { sub, next: 0, base: first as u32, result: result as u32, extra: Value::NULL, entry },
                    count,
                ),
                View::Builtin(index) => self.call_builtin(index, first, count, result),
                _ => Err(self.undefined_function().into()),
            };
            match (called, self.tail_call.take()) {
                (Err(Halt::Fault(fault)), _) if entry.catches && fault.kind() == FaultKind::Script => {
                    self.commit();
                    self.thread.stack[result] = Value::NULL;
                    return self.catch(&fault);
                }
                (Ok(()), Some(call)) => {
                    callee = self.keep(call.callee);
                    (first, count) = (self.place_arguments(&call.arguments)?, call.arguments.len());
                    entry = Entry { scope: Value::NULL, catches: entry.catches || call.catches };
                }
                (called, _) => return called,
            }
        }
    }

    fn call_builtin(&mut self, index: usize, first: usize, count: usize, result: usize) -> Outcome<()> {
        self.fuel.left -= count as isize;
        let (given, mut few) = (&self.thread.stack[first..first + count], [Value::NULL; 4]);
        let many;
        let arguments = match few.get_mut(..count) {
            Some(few) => {
                few.copy_from_slice(given);
                &*few
            }
            None => {
                many = given.to_vec();
                &many
            }
        };
        let value = (builtins::at(index).body)(self, Arguments(arguments))?;
        // The op may yet be repeated, and its result may be going where an argument is.
        if self.tail_call.is_none() && self.wait.is_none() {
            self.thread.stack[result] = value;
        }
        self.wait_result = result;
        Ok(())
    }

    fn enter(&mut self, mut frame: Frame, count: usize) -> Outcome<()> {
        let (depth, limit) = (self.thread.frames.len(), self.limits().call_depth);
        if depth >= limit {
            return Err(Fault::script(format!("calls are nested more than {limit} deep"))
                .hint("look for a sub that always calls itself; the setting is `limits.call_depth`")
                .into());
        }
        let function = &self.heap.linked(frame.sub.unit).unit.functions[frame.sub.function as usize];
        let (first, parameters) = (frame.base as usize, usize::from(function.parameters));
        let (registers, length) = (usize::from(function.registers), function.length);
        frame.next = function.entry;
        self.extend_stack(first + registers)?;
        if depth == self.thread.frames.capacity() {
            self.reserve(depth.max(4) * size_of::<Frame>())?;
            self.thread.frames.reserve_exact(depth.max(4));
        }
        if count > parameters {
            let (extra, index) = self.new_array(count - parameters)?;
            self.heap.arrays[index].extend(&self.thread.stack[first + parameters..first + count]);
            frame.extra = extra;
        } else {
            self.thread.stack[first + count..first + parameters].fill(Value::NULL);
        }
        self.has_hash_scopes |= frame.entry.scope.as_hash().is_some();
        self.fuel.left -= length as isize;
        self.thread.frames.push(frame);
        Ok(())
    }
}
