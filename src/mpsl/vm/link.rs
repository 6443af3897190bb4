//! Bringing compiled code into a run: the program itself, and whatever it compiles as it goes.

use std::sync::Arc;

use super::{Machine, Outcome};
use crate::fault::Fault;
use crate::mpsl::builtins;
use crate::mpsl::bytecode::Unit;
use crate::mpsl::compile::{self, Role};
use crate::mpsl::names::Name;
use crate::mpsl::value::{Linked, SubId, Texts, Value};

/// Keeps the number of units within what a sub's value has bits for.
const UNIT_COST: usize = 1_024;

impl Machine<'_> {
    /// Gives the unit's top level as a sub.
    pub(super) fn link(&mut self, unit: Arc<Unit>) -> Outcome {
        self.create_globals()?;
        self.reserve(UNIT_COST + unit.footprint + unit.texts.len() * Texts::COST)?;
        let texts = unit.texts.iter().map(|text| self.heap.add_text(text.clone())).collect();
        let unit = self.heap.units.add(Some(Arc::new(Linked { unit, texts }))) as u32;
        Ok(self.keep(Value::sub(SubId { unit, function: 0 })))
    }

    /// A symbol such as `ENV` is built only for a program that names it.
    fn create_globals(&mut self) -> Outcome<()> {
        let names = self.names.clone();
        for (name, &builtin) in names.initial_values.iter().enumerate().skip(self.globals.len()) {
            let value = if builtin.is_null() { builtins::symbol(self, names.spelling(name as Name))? } else { builtin };
            self.globals.push(value);
        }
        Ok(())
    }

    pub fn compile(&mut self, file: &str, source: &str, role: Role) -> Outcome {
        let limit_mb = self.limits().source_mb;
        if source.len() > limit_mb * crate::config::MIB {
            return Err(Fault::script(format!("a program may hold {limit_mb} MiB (`limits.source_mb`)")).into());
        }
        let names_to_copy = if Arc::strong_count(&self.names) > 1 { self.names.footprint() } else { 0 };
        self.reserve(source.len() * compile::TOKEN_BYTES + names_to_copy)?;
        let limits = &self.run.account.settings.limits;
        match compile::compile(file, source, role, Arc::make_mut(&mut self.names), limits, &mut || true) {
            Ok(unit) => self.link(unit.into()),
            Err(flaw) => {
                let error = self.new_text(&flaw.summary(file, source))?;
                Err(self.throw(error, Some(Fault::syntax(vec![flaw.diagnostic(file, source)]))).into())
            }
        }
    }
}
