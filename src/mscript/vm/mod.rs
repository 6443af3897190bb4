//! The virtual machine. Its frames live on the heap, so it can stop after any op and go on later, on any thread.

mod calls;
mod execute;
mod matching;
mod numeric;
mod operations;
mod state;
mod variables;

use futures_util::future::BoxFuture;

pub use operations::equal;
pub use state::State;

use super::builtins::{self, Body, Call, Waits};
use super::bytecode::{Address, Code, Op};
use super::source::Sources;
use super::value::Value;
use crate::fault::Fault;
use crate::language::{Program, Run};
use crate::limits::{Fuel, HEAVY, Halt, LARGE_HEAP};
use crate::text::encoding::Legacy;

/// Lines of the call chain in an error.
const CALLS_SHOWN: usize = 8;

pub struct Executable {
    pub code: Code,
    pub sources: Sources,
    pub charset: Legacy,
}

struct Machine<'r> {
    slots: Vec<Value>,
    /// The next op or, after a fault, the one that failed.
    next: usize,
    state: State<'r>,
}

/// Why the machine stopped executing ops.
enum Stop {
    Finished,
    /// The fuel is spent, or there is output to send.
    Paused,
    /// The next op calls a function that may have to wait.
    Waiting,
}

impl Program for Executable {
    fn run<'a>(&'a self, run: &'a mut Run) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move {
            let mut machine = Machine { slots: self.code.slots.clone(), next: 0, state: State::new(&self.code, run) };
            machine.state.preset_arguments(&mut machine.slots);
            let outcome = machine.drive().await.map_err(|fault| self.locate(fault, &machine));
            if outcome.is_err() {
                machine.state.run.clock.wind_down().await;
            }
            // What is left may wait, and must not keep other accounts from their turns meanwhile.
            machine.state.run.clock.leave_turn();
            let closed = builtins::close_all(&mut machine.state, outcome.is_ok()).await;
            machine.state.run.clock.leave_turn();
            if machine.state.run.budget.granted() > LARGE_HEAP {
                let account = machine.state.run.account.clone();
                Box::pin(account.share.blocking(|| drop(machine))).await;
            }
            outcome.and(closed)
        })
    }

    fn footprint(&self) -> usize {
        self.code.footprint() + self.sources.footprint()
    }

    fn charset(&self) -> Legacy {
        self.charset
    }

    fn listing(&self) -> Option<String> {
        Some(self.code.to_string())
    }
}

impl Executable {
    /// Adds the place and the chain of calls.
    fn locate(&self, fault: Fault, machine: &Machine) -> Fault {
        let mut chain: Vec<(Address, usize)> = Vec::new();
        for &call in machine.state.frames.iter().rev() {
            match chain.last_mut() {
                Some((last, times)) if *last == call => *times += 1,
                _ => chain.push((call, 1)),
            }
        }
        // The call that starts `main()` is not in the source.
        chain.retain(|(call, _)| self.code.spans[*call as usize].end > 0);
        let describe = |&(address, times): &(Address, usize)| {
            let Op::Call { call, .. } = self.code.ops[address as usize] else { return String::new() };
            let name = &self.code.functions[self.code.calls[call as usize].function as usize].name;
            let repeated = if times > 1 { format!(" ({times} times)") } else { String::new() };
            format!("in {name}(), called at {}{repeated}", self.sources.line_of(self.code.spans[address as usize]))
        };
        fault.amend(|diagnostic| {
            diagnostic.place = Some(self.sources.place(self.code.spans[machine.next]));
            diagnostic.notes.extend(chain.iter().take(CALLS_SHOWN).map(describe));
            diagnostic
                .notes
                .extend((chain.len() > CALLS_SHOWN).then(|| format!("and {} more calls", chain.len() - CALLS_SHOWN)));
        })
    }
}

impl Machine<'_> {
    async fn drive(&mut self) -> Result<(), Fault> {
        self.state.charge(&self.slots, size_of_val(&*self.slots))?;
        loop {
            let stop = match self.execute() {
                Err(Halt::Heavy) => Box::pin(self.execute_offloaded()).await?,
                outcome => outcome?,
            };
            match stop {
                Stop::Finished => return Ok(()),
                Stop::Paused => {}
                Stop::Waiting => self.call_and_wait().await?,
            }
            let run = &mut *self.state.run;
            if run.response.is_full() {
                Box::pin(run.response.spill(&mut run.clock)).await?;
                self.state.fuel.resume(&run.clock);
            }
            if self.state.fuel.left < 0 {
                run.clock.checkpoint().await?;
                self.state.fuel = Fuel::new(&run.clock);
            }
        }
    }

    async fn execute_offloaded(&mut self) -> Result<Stop, Fault> {
        let offload = self.state.run.clock.offload().await?;
        self.state.fuel = Fuel::for_heavy_step(&self.state.run.clock);
        let outcome = offload.run(|| self.execute());
        self.state.fuel.exhaust();
        Ok(outcome?)
    }

    async fn call_and_wait(&mut self) -> Result<(), Fault> {
        // Such a call makes system calls at the least.
        const COST: isize = 1_000;
        let code = self.state.code;
        let Op::Builtin { to, builtin, arguments } = code.ops[self.next] else { return Ok(()) };
        let Body::Waits(body) = code.builtins[usize::from(builtin)].body else { return Ok(()) };
        // The call cannot be repeated, so it must never be told that it is too heavy. It offloads its own long parts.
        self.state.fuel.offloaded = true;
        self.state.fuel.left -= COST;
        let mut call = Call::new(&self.slots, arguments.of(&code.lists), &mut self.state);
        let bytes = call.argument_bytes();
        call.spend(bytes)?;
        let result =
            if bytes > 4 * HEAVY { Box::pin(begin_offloaded(body, &mut call)).await? } else { body(&mut call).await? };
        self.state.fuel.resume(&self.state.run.clock);
        self.state.apply_assignments(&mut self.slots);
        self.slots[to as usize] = result;
        self.next += 1;
        Ok(())
    }
}

/// A function reads its arguments before it first waits, and long ones must be read off the worker.
async fn begin_offloaded(body: Waits, call: &mut Call<'_, '_>) -> Result<Value, Halt> {
    let mut offload = Some(call.state.run.clock.offload().await?);
    let mut rest = body(call);
    std::future::poll_fn(|context| match offload.take() {
        Some(offload) => {
            let waker = context.waker();
            offload.run(|| rest.as_mut().poll(&mut std::task::Context::from_waker(waker)))
        }
        None => rest.as_mut().poll(context),
    })
    .await
}
