//! The virtual machine. Its frames live on the heap, so it can stop after any op and go on later, on any thread.

mod access;
mod calls;
mod deep;
mod errors;
mod execute;
mod link;
mod memory;
mod prelude;
mod scope;
mod step;
mod threads;
mod wait;

use std::sync::Arc;

pub use prelude::Routine;
pub use wait::Wait;

use super::builtins::Resources;
use super::bytecode::Unit;
use super::names::{self, Names};
use super::value::{Heap, Value};
use crate::fault::Fault;
use crate::language::Run;
use crate::limits::{Fuel, Halt, LARGE_HEAP};
use calls::Entry;
use threads::{Scheduler, Thread};

pub type Outcome<T = Value> = Result<T, Halt>;

pub struct Machine<'r> {
    pub run: &'r mut Run,
    pub fuel: Fuel,
    pub heap: Heap,
    pub globals: Vec<Value>,
    pub resources: Resources,
    /// Shared with the cached program until `eval` or `load` adds to it.
    names: Arc<Names>,
    thread: Thread,
    scheduler: Scheduler,
    /// Objects that the current op has made, which nothing else may refer to yet.
    fresh: Vec<Value>,
    /// The prelude's top level, once it has been needed.
    prelude: Value,
    /// Whether `->` has ever made a hash's keys into variables.
    has_hash_scopes: bool,
    /// What `ERROR` is to hold for the fault in flight, if that is not the fault's message.
    thrown: Option<Value>,
    /// A call that the current built-in function wants made in its place.
    tail_call: Option<calls::TailCall>,
    wait: Option<Wait>,
    /// Where on the stack the result of that wait belongs.
    wait_result: usize,
    /// For building short strings without allocating.
    scratch: String,
}

pub async fn run(unit: &Arc<Unit>, names: &Arc<Names>, run: &mut Run) -> Result<(), Fault> {
    let mut machine = Machine {
        resources: Resources::new(run),
        fuel: Fuel::new(&run.clock),
        run,
        heap: Heap::default(),
        globals: Vec::new(),
        names: names.clone(),
        thread: Thread::default(),
        scheduler: Scheduler::default(),
        fresh: Vec::new(),
        prelude: Value::NULL,
        has_hash_scopes: false,
        thrown: None,
        tail_call: None,
        wait: None,
        wait_result: 0,
        scratch: String::new(),
    };
    let outcome = machine.drive(unit).await.map_err(|halt| machine.locate(halt.into()));
    if outcome.is_err() {
        machine.run.clock.wind_down().await;
    }
    let closed = machine.resources.close_all(machine.run, outcome.is_ok());
    let outcome = outcome
        .and(closed.map_err(Fault::from))
        .and_then(|()| machine.check_error_is_cleared())
        .and(machine.run.show_output());
    if machine.run.budget.granted() > LARGE_HEAP {
        let account = machine.run.account.clone();
        Box::pin(account.share.blocking(|| drop(machine))).await;
    }
    outcome
}

impl Machine<'_> {
    async fn drive(&mut self, unit: &Arc<Unit>) -> Outcome<()> {
        self.unrepeatable(|machine| {
            let top = machine.link(unit.clone())?;
            machine.invoke(top, 0, 0, 0, Entry::default())
        })?;
        loop {
            self.fuel.resume(&self.run.clock);
            let stopped = match self.execute() {
                Err(Halt::Heavy) => Box::pin(self.execute_offloaded()).await,
                stopped => stopped,
            };
            let waited = match (stopped, self.wait.take()) {
                (Ok(()), Some(wait)) => Box::pin(self.await_result(wait)).await,
                (stopped, _) => stopped,
            };
            if let Err(halt) = waited {
                self.unrepeatable(|machine| machine.recover(halt.into()))?;
            }
            if self.thread.frames.is_empty() && self.thread.is_main() {
                return Ok(());
            }
            if self.run.response.is_full() {
                self.run.send_output().await?;
            }
            if self.fuel.left < 0 {
                self.run.checkpoint().await?;
                self.fuel = Fuel::new(&self.run.clock);
            }
            if self.thread.is_blocked || !self.scheduler.is_idle() || self.thread.frames.is_empty() {
                Box::pin(self.switch_threads()).await?;
            }
        }
    }

    /// Runs until the fuel is spent, the thread ends or blocks, or there is output to send or something to wait for.
    fn execute(&mut self) -> Outcome<()> {
        let is_offloaded = self.fuel.offloaded;
        while let Some(unit) = self.thread.unit() {
            let linked = self.heap.linked(unit).clone();
            while self.thread.unit() == Some(unit) {
                let Some(op) = self.run_simple_ops(&linked, unit) else { return Ok(()) };
                self.fresh.clear();
                let stepped = self.step(op);
                self.fuel.offloaded = is_offloaded;
                if matches!(stepped, Err(Halt::Heavy)) {
                    self.thread.repeat_op();
                }
                stepped?;
                if self.fuel.left < 0 || self.wait.is_some() || self.thread.is_blocked || self.run.response.is_full() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    async fn execute_offloaded(&mut self) -> Outcome<()> {
        let offload = self.run.clock.offload().await?;
        self.fuel = Fuel::for_heavy_step(&self.run.clock);
        let outcome = offload.run(|| self.execute());
        self.fuel.exhaust();
        outcome
    }

    /// Call this before an op's first side effect if it still has fuel or memory to pay: it will not be repeated.
    pub fn commit(&mut self) {
        self.fuel.offloaded = true;
    }

    /// For work outside any op.
    fn unrepeatable<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.commit();
        let outcome = work(self);
        self.fuel.offloaded = false;
        outcome
    }

    fn check_error_is_cleared(&self) -> Result<(), Fault> {
        match self.global(names::ERROR) {
            Value::NULL => Ok(()),
            error => Err(self.fault_for(error).hint("`ERROR` was still set at the end; clear it with `ERROR = NULL;`")),
        }
    }
}
