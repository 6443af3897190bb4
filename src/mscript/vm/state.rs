//! Everything that a run holds besides its slots, and the accounting for its memory.

use hashbrown::HashMap;

use super::calls::Saved;
use super::matching::Matcher;
use super::numeric::Regions;
use crate::config::Limits;
use crate::language::Run;
use crate::limits::{Fuel, HEAVY, Halt, LARGE_HEAP};
use crate::mscript::builtins::{Fetched, Resources};
use crate::mscript::bytecode::{Address, Code, Slot};
use crate::mscript::value::number::Precision;
use crate::mscript::value::{Array, Value};
use crate::services::sessions::Session;

pub struct State<'r> {
    pub code: &'r Code,
    pub run: &'r mut Run,
    pub fuel: Fuel,
    pub precision: Precision,
    /// The address of each call in progress.
    pub(super) frames: Vec<Address>,
    pub(super) saved: Saved,
    /// First those that the code names, then those in `extras`.
    pub(super) arrays: Vec<Array>,
    pub(super) extras: Option<Box<Extras>>,
    /// Variables that the current built-in function has set; it cannot write the slots while it reads its arguments.
    pub(super) assignments: Vec<(Slot, Value)>,
    pub matcher: Matcher,
    /// Created on first use, since most pages open nothing.
    pub resources: Option<Box<Resources>>,
    /// While the run has this, the same visitor's other runs wait for theirs.
    pub session: Option<Box<Session>>,
    /// Why the last text that was read as JSON is none.
    pub json_error: Option<Box<str>>,
    pub fetched: Option<Box<Fetched>>,
    /// For building short strings without allocating.
    pub(super) scratch: Vec<u8>,
    /// The short string that a function's result last replaced, whose memory the next result can take over.
    pub spare: Value,
    pub(super) regions: Regions,
}

/// Names that are only ever computed, and so have no slot.
#[derive(Default)]
pub(super) struct Extras {
    pub variables: HashMap<Box<[u8]>, Value>,
    pub arrays: HashMap<Box<[u8]>, usize>,
}

impl<'r> State<'r> {
    pub(super) fn new(code: &'r Code, run: &'r mut Run) -> Self {
        Self {
            code,
            fuel: Fuel::new(&run.clock),
            run,
            precision: None,
            frames: Vec::new(),
            saved: Saved::default(),
            arrays: code.arrays.iter().map(|_| Array::default()).collect(),
            extras: None,
            assignments: Vec::new(),
            matcher: Matcher::default(),
            resources: None,
            session: None,
            json_error: None,
            fetched: None,
            scratch: Vec::new(),
            spare: Value::Unset,
            regions: Regions::default(),
        }
    }

    pub fn limits(&self) -> &Limits {
        &self.run.account.settings.limits
    }

    /// Pays for memory that is about to be taken. Do this before any side effect, since the op may be repeated.
    #[inline]
    pub fn reserve(&mut self, slots: &[Value], bytes: usize) -> Result<(), Halt> {
        if bytes > HEAVY {
            self.run.budget.check(bytes)?;
        }
        self.fuel.spend(bytes / 8)?;
        if self.run.budget.try_charge(bytes) { Ok(()) } else { self.recount(slots, bytes) }
    }

    /// Like [`reserve`](Self::reserve), for an op that has had a side effect and must not be repeated.
    pub fn charge(&mut self, slots: &[Value], bytes: usize) -> Result<(), Halt> {
        let offloaded = std::mem::replace(&mut self.fuel.offloaded, true);
        let outcome = self.reserve(slots, bytes);
        self.fuel.offloaded = offloaded;
        outcome
    }

    /// Counts what is really alive, and charges `wanted` on top.
    #[cold]
    pub fn recount(&mut self, slots: &[Value], wanted: usize) -> Result<(), Halt> {
        let granted = self.run.budget.granted();
        self.fuel.spend(granted / 64)?;
        // A step that has had a side effect cannot be repeated off the worker.
        let alive =
            if granted > LARGE_HEAP { tokio::task::block_in_place(|| self.alive(slots)) } else { self.alive(slots) };
        Ok(self.run.budget.settle(alive, wanted)?)
    }

    fn alive(&self, slots: &[Value]) -> usize {
        const NAME: usize = 64;
        let names = self.extras.iter().flat_map(|extras| extras.variables.keys().chain(extras.arrays.keys()));
        let extra_values = self.extras.iter().flat_map(|extras| extras.variables.values());
        slots.iter().chain(&self.saved.values).chain(extra_values).map(Value::footprint).sum::<usize>()
            + self.arrays.iter().map(Array::footprint).sum::<usize>()
            + names.map(|name| name.len() + NAME).sum::<usize>()
            + size_of_val(&*self.frames)
            + self.regions.footprint()
            + self.matcher.footprint()
            + self.resources.as_ref().map_or(0, |resources| resources.footprint())
            + self.session.as_ref().map_or(0, |session| session.size())
            + self.fetched.as_ref().map_or(0, |fetched| fetched.footprint())
            + self.run.response.footprint()
    }

    /// The output buffer, with room for `bytes` more.
    #[inline]
    pub fn output(&mut self, slots: &[Value], bytes: usize) -> Result<&mut Vec<u8>, Halt> {
        let output = &self.run.response.output;
        if bytes > output.capacity() - output.len() {
            self.grow_output(slots, bytes)?;
        }
        Ok(&mut self.run.response.output)
    }

    fn grow_output(&mut self, slots: &[Value], bytes: usize) -> Result<(), Halt> {
        let more = bytes.saturating_add(self.run.response.output.len().clamp(256, 32 * 1024) * 2);
        self.reserve(slots, more)?;
        self.run.response.output.reserve_exact(more);
        Ok(())
    }
}
