//! Errors: where `eval` stops them, and what is said of those that nothing stops.

use super::calls::Frame;
use super::{Machine, Outcome};
use crate::diagnostic::{self, Style};
use crate::fault::{Fault, FaultKind};
use crate::language::place_in;
use crate::mpsl::bytecode::Unit;
use crate::mpsl::names;
use crate::mpsl::syntax::Span;
use crate::mpsl::value::Value;
use crate::text::escape::excerpt;

/// Lines of the call chain in an error.
const CALLS_SHOWN: usize = 8;
const LONGEST_MESSAGE: usize = 2_000;

impl Machine<'_> {
    pub(super) fn fault_for(&self, error: Value) -> Fault {
        let text = self.heap.text(error);
        Fault::script(text[..text.floor_char_boundary(LONGEST_MESSAGE)].trim_end())
    }

    /// Fails with `error` as the value for `ERROR`.
    pub fn throw(&mut self, error: Value, fault: Option<Fault>) -> Fault {
        self.thrown = Some(error);
        fault.unwrap_or_else(|| self.fault_for(error))
    }

    pub fn catch(&mut self, fault: &Fault) -> Outcome<()> {
        let error = self.thrown.take().map_or_else(|| self.new_text(&fault.to_string()), Ok)?;
        self.set_global(names::ERROR, error);
        Ok(())
    }

    /// Unwinds to the nearest `eval`. Without one, an error ends its thread, and so the run if that is the main one.
    pub(super) fn recover(&mut self, fault: Fault) -> Outcome<()> {
        const UNWINDING_COST: isize = 200;
        if fault.kind() != FaultKind::Script {
            return Err(fault.into());
        }
        self.fuel.left -= UNWINDING_COST;
        self.fresh.clear();
        if let Some(depth) = self.thread.frames.iter().rposition(|frame| frame.entry.catches) {
            self.thread.frames.truncate(depth + 1);
            self.thread.leave_frame(Value::NULL);
            return self.catch(&fault);
        }
        let is_silent = self.thrown.take() == Some(Value::NULL);
        match (self.thread.is_main(), is_silent) {
            (true, false) => return Err(fault.into()),
            (true, true) => self.set_global(names::ERROR, Value::NULL),
            (false, true) => {}
            (false, false) => {
                let fault = self.locate(fault).amend(|diagnostic| diagnostic.notes.push("this ended a thread".into()));
                let report = diagnostic::render_all(fault.diagnostics(), Style::Plain) + "\n";
                self.resources.complain(self.run, report.as_bytes())?;
                self.fuel.left = -1;
            }
        }
        self.thread.frames.clear();
        Ok(())
    }

    /// The program's own frames, innermost first, each with the source of the op that it is at.
    fn own_frames(&self) -> impl Iterator<Item = (&Frame, &Unit, Span)> {
        let prelude = self.prelude.as_sub().map(|top| top.unit);
        self.thread.frames.iter().rev().filter(move |frame| Some(frame.sub.unit) != prelude).map(|frame| {
            let unit = &*self.heap.linked(frame.sub.unit).unit;
            let entry = unit.functions[frame.sub.function as usize].entry;
            (frame, unit, unit.spans[frame.next.saturating_sub(1).max(entry) as usize])
        })
    }

    pub(super) fn undefined_function(&self) -> Fault {
        let name = self.own_frames().next().map_or("", |(_, unit, span)| unit.excerpt(span));
        Fault::script(format!("Undefined function {}()", excerpt(name.as_bytes())))
            .hint("a sub exists only once its definition has been run")
    }

    /// Adds the place and the chain of calls.
    pub(super) fn locate(&self, fault: Fault) -> Fault {
        let place = |unit: &Unit, span: Span| place_in(&unit.file, &unit.source, span.range());
        let describe = |((frame, unit, _), (_, caller, span)): ((&Frame, &Unit, Span), (&Frame, &Unit, Span))| {
            let name = excerpt(unit.excerpt(unit.functions[frame.sub.function as usize].name).as_bytes());
            let callee = match frame.sub.function {
                0 => unit.file.clone(),
                _ if name.is_empty() => "an anonymous sub".into(),
                _ => name + "()",
            };
            format!("in {callee}, called at {}:{}", caller.file, place(caller, span).line)
        };
        let calls = || self.own_frames().zip(self.own_frames().skip(1));
        fault.amend(|diagnostic| {
            if let Some((_, unit, span)) = self.own_frames().next() {
                let here = place(unit, span);
                match diagnostic.place {
                    Some(_) => diagnostic.notes.push(format!("compiled at {}:{}", here.file, here.line)),
                    None => diagnostic.place = Some(here),
                }
            }
            diagnostic.notes.extend(calls().take(CALLS_SHOWN).map(describe));
            let unshown = calls().count().saturating_sub(CALLS_SHOWN);
            diagnostic.notes.extend((unshown > 0).then(|| format!("and {unshown} more calls")));
        })
    }
}
