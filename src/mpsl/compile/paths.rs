//! Reading and assigning variables and their elements.

use super::{Compiler, Emitted, Role};
use crate::mpsl::builtins;
use crate::mpsl::bytecode::{Op, Register};
use crate::mpsl::names::{EXTRA_ARGUMENTS, Name};
use crate::mpsl::syntax::tree::{Assignment, Expression, Operator, Path};

impl<'t, 's> Compiler<'t, 's> {
    pub(super) fn local_register(&mut self, spelling: &str) -> Option<Register> {
        self.frame.visible.get(&self.names.number(spelling)).copied()
    }

    fn is_dynamic(&self, name: Name) -> bool {
        self.frame.is_dynamic || name == EXTRA_ARGUMENTS
    }

    pub(super) fn read_name(&mut self, spelling: &str, to: Register) {
        let name = self.names.number(spelling);
        let op = match self.local_register(spelling) {
            Some(from) => Op::Move { to, from },
            None if self.role == Role::Prelude => Op::Load { to, value: builtins::find_for_prelude(spelling) },
            None if self.is_dynamic(name) => Op::GetDynamic { to, name },
            None => Op::GetGlobal { to, name },
        };
        self.emit(op);
    }

    /// The register of the local, or else `spare` with the variable's value in it.
    fn name_operand(&mut self, spelling: &str, spare: Register) -> Register {
        self.local_register(spelling).unwrap_or_else(|| {
            self.read_name(spelling, spare);
            spare
        })
    }

    pub(super) fn read(&mut self, path: &'t Path<'s>, to: Register) -> Emitted {
        if path.keys.is_empty() {
            self.read_name(path.name, to);
            return Ok(());
        }
        let workspace = self.workspace(to)?;
        let root = self.name_operand(path.name, workspace);
        self.follow(root, &path.keys, workspace)?;
        if let Some(Op::Index { to: last, .. }) = self.unit.ops.last_mut() {
            *last = to;
        }
        Ok(())
    }

    pub(super) fn follow(&mut self, mut container: Register, keys: &'t [Expression<'s>], to: Register) -> Emitted {
        for key in keys {
            self.within(self.span, |compiler| {
                compiler.operand(key).and_then(|key| compiler.finish(Op::Index { to, container, key }))
            })?;
            container = to;
        }
        Ok(())
    }

    pub(super) fn assign(&mut self, assignment: &'t Assignment<'s>, result: Option<Register>) -> Emitted {
        let Assignment { target, operator, value, gives_old_value } = assignment;
        let old_value = result.filter(|_| *gives_old_value).map(|_| self.temporary()).transpose()?;
        let effects = value.has_effects || target.keys.iter().any(|key| key.has_effects);
        let keys: Vec<_> = target.keys.iter().map(|key| self.operand_before(key, effects)).collect::<Emitted<_>>()?;
        let own = self.local_register(target.name).filter(|_| keys.is_empty());
        let from = match (operator, own) {
            (None, Some(own)) => self.evaluate(value, own).map(|()| own)?,
            (None, None) => self.operand(value)?,
            (Some(Operator::Join), _) => {
                let first = self.fetch(target.name, &keys)?;
                self.operand_before(value, true)?;
                let to = own.unwrap_or(first);
                self.finish(Op::Join { to, first, count: 2 }).map(|()| to)?
            }
            (Some(Operator::Or), _) => {
                let current = self.fetch(target.name, &keys)?;
                let skip = self.emit(Op::IfTrue { when: true, value: current, target: 0 });
                self.evaluate(value, current)?;
                own.into_iter().for_each(|own| self.copy(current, own));
                self.land([skip]);
                current
            }
            (Some(operator), _) => {
                let current = match own.filter(|_| !effects) {
                    Some(own) => own,
                    None => self.fetch(target.name, &keys)?,
                };
                old_value.into_iter().for_each(|old| self.copy(current, old));
                let to = own.unwrap_or(current);
                self.apply(*operator, current, value, to).map(|()| to)?
            }
        };
        if own.is_none() {
            self.store(target.name, &keys, from)?;
        }
        result.into_iter().for_each(|to| self.copy(old_value.unwrap_or(from), to));
        Ok(())
    }

    /// A new temporary with the value of a path whose keys are in registers.
    fn fetch(&mut self, name: &str, keys: &[Register]) -> Emitted<Register> {
        let to = self.temporary()?;
        let mut container = self.name_operand(name, to);
        for &key in keys {
            self.emit(Op::Index { to, container, key });
            container = to;
        }
        self.copy(container, to);
        Ok(to)
    }

    /// The path is followed only now, since working out the value may have created or replaced a part of it.
    fn store(&mut self, spelling: &str, keys: &[Register], from: Register) -> Emitted {
        let name = if keys.is_empty() { self.names.assigned(spelling) } else { self.names.number(spelling) };
        let op = match (keys.split_last(), self.local_register(spelling)) {
            (Some((&key, [])), Some(container)) => Op::SetIndex { container, key, from },
            (Some((&key, earlier)), _) => Op::SetIndex { container: self.fetch(spelling, earlier)?, key, from },
            (None, _) if self.is_dynamic(name) => Op::SetDynamic { from, name },
            (None, _) => Op::SetGlobal { from, name },
        };
        self.finish(op)
    }
}
