//! Green threads. They share the run's fuel, memory and deadline, and take turns whenever the fuel is spent.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::time::{Duration, Instant};

use super::calls::{Entry, Frame};
use super::{Machine, Outcome, Routine};
use crate::fault::Fault;
use crate::mpsl::value::{Heap, Value};

/// A thread's record, and its entries in the queues.
const THREAD_COST: usize = 256;
const SWITCH_COST: isize = 100;
const MAIN: usize = 0;

#[derive(Default)]
pub struct Thread {
    number: usize,
    pub stack: Vec<Value>,
    pub frames: Vec<Frame>,
    /// Asleep, or waiting at a gate.
    pub is_blocked: bool,
    /// Where the latest arguments that were put above the window end.
    pub arguments_end: usize,
}

impl Thread {
    pub fn is_main(&self) -> bool {
        self.number == MAIN
    }

    #[inline]
    pub fn unit(&self) -> Option<u32> {
        self.frames.last().map(|frame| frame.sub.unit)
    }

    pub fn repeat_op(&mut self) {
        self.frames.last_mut().into_iter().for_each(|frame| frame.next -= 1);
    }

    pub fn leave_frame(&mut self, result: Value) {
        if let Some(frame) = self.frames.pop() {
            self.stack[frame.result as usize] = result;
        }
    }

    /// Where the current window ends.
    pub fn top(&self, heap: &Heap) -> usize {
        self.frames.last().map_or(self.stack.len(), |frame| {
            let function = &heap.linked(frame.sub.unit).unit.functions[frame.sub.function as usize];
            frame.base as usize + usize::from(function.registers)
        })
    }

    /// Forgets what finished calls have left above the current window, so that it can be collected.
    pub fn clear_dead_registers(&mut self, heap: &Heap) {
        let top = self.top(heap).max(self.arguments_end);
        self.stack[top..].fill(Value::NULL);
    }

    pub fn roots(&self) -> impl Iterator<Item = Value> {
        let held = self.frames.iter().flat_map(|frame| [Value::sub(frame.sub), frame.extra, frame.entry.scope]);
        self.stack.iter().copied().chain(held)
    }

    pub fn footprint(&self) -> usize {
        THREAD_COST + self.stack.capacity() * size_of::<Value>() + self.frames.capacity() * size_of::<Frame>()
    }
}

/// Every thread but the running one.
#[derive(Default)]
pub struct Scheduler {
    parked: BTreeMap<usize, Thread>,
    ready: VecDeque<usize>,
    sleeping: BinaryHeap<Reverse<(Instant, usize)>>,
    started: usize,
}

impl Scheduler {
    pub fn parked(&self) -> impl Iterator<Item = &Thread> {
        self.parked.values()
    }

    /// Whether no other thread can run, now or after a sleep.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.sleeping.is_empty()
    }

    fn next_ready(&mut self, now: Instant) -> Option<usize> {
        while let Some(&Reverse((_, number))) = self.sleeping.peek().filter(|Reverse((until, _))| *until <= now) {
            self.sleeping.pop();
            self.ready.push_back(number);
        }
        self.ready.pop_front()
    }
}

impl Machine<'_> {
    pub(super) fn spawn(&mut self, callee: Value, first: usize, count: usize) -> Outcome {
        if !callee.is_executable() {
            return Err(self.undefined_function().into());
        }
        let start = self.routine(Routine::StartThread)?;
        let (arguments, index) = self.new_array(count)?;
        self.heap.arrays[index].extend(&self.thread.stack[first..first + count]);
        self.reserve(THREAD_COST)?;
        self.commit();
        self.scheduler.started += 1;
        let (own, number) = (self.thread.number, self.scheduler.started);
        self.scheduler.parked.insert(number, Thread { number, stack: vec![callee, arguments], ..Thread::default() });
        self.resume(number);
        let entered = self.invoke(start, 0, 2, 0, Entry::default());
        self.resume(own);
        entered?;
        self.scheduler.ready.push_back(number);
        Ok(Value::thread(number))
    }

    /// Parks the running thread, unless it has ended, and makes another the running one.
    fn resume(&mut self, number: usize) {
        if let Some(next) = self.scheduler.parked.remove(&number) {
            let previous = std::mem::replace(&mut self.thread, next);
            if !previous.frames.is_empty() {
                self.scheduler.parked.insert(previous.number, previous);
            }
        }
        self.thread.is_blocked = false;
    }

    pub(super) async fn switch_threads(&mut self) -> Outcome<()> {
        self.fuel.left -= SWITCH_COST;
        if !self.thread.is_blocked && !self.thread.frames.is_empty() {
            self.scheduler.ready.push_back(self.thread.number);
        }
        loop {
            let now = Instant::now();
            if let Some(number) = self.scheduler.next_ready(now) {
                self.resume(number);
                return Ok(());
            }
            let Some(&Reverse((until, _))) = self.scheduler.sleeping.peek() else {
                self.resume(MAIN);
                return Err(Fault::script("deadlock: every thread is waiting for a mutex or a semaphore").into());
            };
            self.run.show_output()?;
            self.run.clock.sleep((until - now).as_secs_f64()).await?;
        }
    }

    pub fn sleep(&mut self, milliseconds: f64) {
        const A_YEAR: Duration = Duration::from_secs(365 * 86_400);
        let pause = Duration::try_from_secs_f64(milliseconds.max(0.0) / 1_000.0).unwrap_or(A_YEAR).min(A_YEAR);
        self.scheduler.sleeping.push(Reverse((Instant::now() + pause, self.thread.number)));
        self.thread.is_blocked = true;
    }

    pub fn pass_gate(&mut self, gate: usize) {
        let gate = &mut self.heap.gates[gate];
        match gate.permits.checked_sub(1) {
            Some(left) => gate.permits = left,
            None => {
                gate.waiting_threads.push_back(self.thread.number);
                self.thread.is_blocked = true;
            }
        }
    }

    /// Lets the longest waiting thread through, or else keeps a permit, up to `most` of them.
    pub fn open_gate(&mut self, gate: usize, most: u64) {
        let gate = &mut self.heap.gates[gate];
        match gate.waiting_threads.pop_front() {
            Some(number) => self.scheduler.ready.push_back(number),
            None => gate.permits = gate.permits.saturating_add(1).min(most),
        }
    }
}
