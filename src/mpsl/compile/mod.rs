//! From a tree to bytecode. Locals live in registers; only an anonymous sub looks names up as it runs.

mod conditions;
mod expressions;
mod paths;
mod statements;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use indexmap::IndexSet;

use super::bytecode::{Address, Function, Local, Op, Register, Unit};
use super::names::{Name, Names};
use super::syntax::tree::Sub;
use super::syntax::{self, Flaw, Span};
use crate::config::Limits;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    File,
    /// A string given to `eval`, which sees its caller's locals.
    Inline,
    /// The interpreter's own code. It hides its locals, and no program can redefine the functions that it calls.
    Prelude,
}

type Emitted<T = ()> = Result<T, Flaw>;

/// The most memory that a token takes while it is compiled.
pub const TOKEN_BYTES: usize = 120;

/// `pay` is asked for each token, and may refuse.
pub fn compile(
    file: &str,
    source: &str,
    role: Role,
    names: &mut Names,
    limits: &Limits,
    pay: &mut dyn FnMut() -> bool,
) -> Result<Unit, Flaw> {
    let body = syntax::parse(source, limits, pay)?;
    let top = Sub { name: Span::default(), is_anonymous: role == Role::Inline, parameters: Vec::new(), body };
    let mut compiler = Compiler {
        unit: Unit { file: file.into(), source: source.into(), ..Unit::default() },
        names,
        role,
        texts: IndexSet::new(),
        waiting: VecDeque::from([&top]),
        frame: Frame::default(),
        span: Span::default(),
    };
    while let Some(sub) = compiler.waiting.front().copied() {
        compiler.function(sub)?;
        compiler.waiting.pop_front();
    }
    let mut unit = compiler.unit;
    unit.texts = compiler.texts.into_iter().collect();
    unit.footprint = size_of::<Unit>()
        + unit.source.len()
        + unit.ops.capacity() * (size_of::<Op>() + size_of::<Span>())
        + unit.texts.iter().map(|text| text.len() + 48).sum::<usize>()
        + unit.functions.iter().map(|function| 128 + function.locals.capacity() * size_of::<Local>()).sum::<usize>();
    Ok(unit)
}

struct Compiler<'t, 's> {
    unit: Unit,
    names: &'t mut Names,
    role: Role,
    texts: IndexSet<Arc<str>>,
    /// The sub being compiled and those found since. A sub captures nothing, so each can wait its turn.
    waiting: VecDeque<&'t Sub<'s>>,
    frame: Frame,
    /// The source of the ops being emitted.
    span: Span,
}

/// The function being compiled.
#[derive(Default)]
struct Frame {
    is_dynamic: bool,
    locals: Vec<Local>,
    /// The locals in scope, by index, each with the register that its name had before.
    in_scope: Vec<(usize, Option<Register>)>,
    visible: HashMap<Name, Register>,
    /// The lowest register not in use.
    free: Register,
    /// Registers from here up are temporaries, which no expression reads by name.
    temporaries: Register,
    registers: u16,
    /// The `break` jumps of each loop in progress.
    breaks: Vec<Vec<Address>>,
}

impl<'t, 's> Compiler<'t, 's> {
    fn function(&mut self, sub: &'t Sub<'s>) -> Emitted {
        let entry = self.here();
        self.frame = Frame { is_dynamic: sub.is_anonymous, ..Frame::default() };
        self.scoped(|compiler| {
            sub.parameters.iter().try_for_each(|parameter| compiler.declare(parameter).map(drop))?;
            let result = compiler.reserve()?;
            compiler.statements(&sub.body, Some(result))?;
            compiler.emit(Op::Return { from: result });
            Ok(())
        })?;
        let locals = std::mem::take(&mut self.frame.locals);
        self.unit.functions.push(Function {
            name: sub.name,
            entry,
            length: self.here() - entry,
            parameters: sub.parameters.len() as u16,
            registers: self.frame.registers,
            is_dynamic: sub.is_anonymous,
            locals: if self.role == Role::Prelude { Vec::new() } else { locals },
        });
        Ok(())
    }

    fn here(&self) -> Address {
        self.unit.ops.len() as Address
    }

    fn emit(&mut self, op: Op) -> Address {
        self.unit.ops.push(op);
        self.unit.spans.push(self.span);
        self.here() - 1
    }

    fn aim(&mut self, jumps: impl IntoIterator<Item = Address>, address: Address) {
        for jump in jumps {
            if let Some(target) = self.unit.ops[jump as usize].target_mut() {
                *target = address;
            }
        }
    }

    fn land(&mut self, jumps: impl IntoIterator<Item = Address>) {
        self.aim(jumps, self.here());
    }

    fn temporary(&mut self) -> Emitted<Register> {
        let register = self.frame.free;
        self.frame.free =
            register.checked_add(1).ok_or_else(|| Flaw::new(self.span, "this sub has too many locals"))?;
        self.frame.registers = self.frame.registers.max(self.frame.free);
        Ok(register)
    }

    /// A register that lasts to the end of the scope.
    fn reserve(&mut self) -> Emitted<Register> {
        let register = self.temporary()?;
        self.frame.temporaries = self.frame.free;
        Ok(register)
    }

    fn declare(&mut self, spelling: &str) -> Emitted<Register> {
        let (name, register) = (self.names.number(spelling), self.reserve()?);
        self.names.may_be_local[name as usize] = true;
        let alive = self.here()..Address::MAX;
        let frame = &mut self.frame;
        frame.in_scope.push((frame.locals.len(), frame.visible.insert(name, register)));
        frame.locals.push(Local { name, register, alive });
        Ok(register)
    }

    /// Ends the locals that `body` declares.
    fn scoped(&mut self, body: impl FnOnce(&mut Self) -> Emitted) -> Emitted {
        let (outer, free) = (self.frame.in_scope.len(), self.frame.free);
        body(self)?;
        let end = self.here();
        let frame = &mut self.frame;
        for (index, hidden) in frame.in_scope.drain(outer..).rev() {
            let local = &mut frame.locals[index];
            local.alive.end = end;
            match hidden {
                Some(register) => frame.visible.insert(local.name, register),
                None => frame.visible.remove(&local.name),
            };
        }
        (frame.free, frame.temporaries) = (free, free);
        Ok(())
    }

    /// Frees the temporaries that `body` takes, and marks its ops as coming from `span`.
    fn within<T>(&mut self, span: Span, body: impl FnOnce(&mut Self) -> Emitted<T>) -> Emitted<T> {
        let (free, outer) = (self.frame.free, std::mem::replace(&mut self.span, span));
        let outcome = body(self);
        (self.frame.free, self.span) = (free, outer);
        outcome
    }
}
