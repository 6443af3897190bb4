//! The interpreter's own MPSL code. As bytecode, a `sort` with a callback can be paused and resumed like any loop.

use std::sync::{Arc, LazyLock};

use super::{Machine, Outcome};
use crate::config::Limits;
use crate::mpsl::bytecode::Unit;
use crate::mpsl::compile::{Role, compile};
use crate::mpsl::names::Names;
use crate::mpsl::value::{SubId, Value};

/// The subs of `prelude.mpsl`, in order.
#[derive(Clone, Copy)]
pub enum Routine {
    Map = 1,
    MapPairs,
    MapToHash,
    Grep,
    GrepPairs,
    Sort,
    Substitute,
    IndexResult,
    StoreInResult,
    StartThread,
}

static PRELUDE: LazyLock<Arc<Unit>> = LazyLock::new(|| {
    let compiled = compile(
        "prelude",
        include_str!("prelude.mpsl"),
        Role::Prelude,
        &mut Names::new(),
        &Limits::default(),
        &mut || true,
    );
    compiled.ok().expect("the prelude compiles").into()
});

impl Machine<'_> {
    pub(super) fn routine(&mut self, routine: Routine) -> Outcome {
        if self.prelude.is_null() {
            self.prelude = self.link(PRELUDE.clone())?;
        }
        Ok(self.prelude.as_sub().map_or(Value::NULL, |top| Value::sub(SubId { function: routine as u32, ..top })))
    }
}
