//! Translates ops into the steps of one [`Region`].

use std::ops::Range;

use hashbrown::HashMap;

use crate::mscript::bytecode::{Address, CallSite, Code, Op, Slot};
use crate::mscript::numeric::{Binding, MOST_SAVED, Place, Region, Register, Role, SPARE, Step};

/// With a way out for each, a [`Place`] can still number them.
const MOST_STEPS: usize = 30_000;

/// Translates `ops` and the functions that they call, and takes their number from `allowance`.
///
/// It gives up if one of them has an op without a step that no branch leads round.
pub fn translate(code: &Code, ops: Range<usize>, allowance: &mut usize) -> Option<Region> {
    let mut translator = Translator { code, region: Region::default(), parts: Vec::new(), places: HashMap::new() };
    translator.place_of(ops)?;
    let (mut done, mut exits) = (0, Vec::new());
    while let Some(ops) = translator.parts.get(done).cloned() {
        translator.part(ops, &mut exits, allowance)?;
        done += 1;
    }
    let mut region = translator.region;
    for (jump, address) in exits {
        *region.steps[jump].target_mut()? = region.steps.len() as Place;
        region.steps.push(Step::Leave);
        region.addresses.push(address);
    }
    fuse(&mut region.steps);
    region.steps.shrink_to_fit();
    region.addresses.shrink_to_fit();
    Some(region)
}

fn fuse(steps: &mut [Step]) {
    use Step::*;
    for at in 1..steps.len() {
        steps[at - 1] = match (steps[at - 1], steps[at]) {
            (Add { to, left, right }, JumpLess { left: tested, right: bound, when, target }) if tested == to => {
                AddThenLess { to, left, right, bound, when, target }
            }
            (Add { to, left, right }, JumpLessOrEqual { left: tested, right: bound, when, target }) if tested == to => {
                AddThenLessOrEqual { to, left, right, bound, when, target }
            }
            (Remainder { to, left, right }, JumpEqual { left: tested, right: bound, when, target }) if tested == to => {
                RemainderThenEqual { to, left, right, bound, when, target }
            }
            (Multiply { to: product, left, right }, Add { to, left: one, right: other }) if one == product => {
                MultiplyAdd { product, left, right, other, to }
            }
            (Multiply { to: product, left, right }, Add { to, left: other, right: one }) if one == product => {
                MultiplyAdd { product, left, right, other, to }
            }
            (Multiply { to: product, left, right }, Subtract { to, left: one, right: other }) if one == product => {
                MultiplySubtract { product, left, right, other, to }
            }
            (Subtract { to, left, right }, CallWithOne { argument, .. }) if argument == to => {
                SubtractThenCall { to, left, right }
            }
            (Add { to, left, right }, Return { value }) if value == to => AddThenReturn { to, left, right },
            (unchanged, _) => unchanged,
        };
    }
}

struct Translator<'c> {
    code: &'c Code,
    region: Region,
    /// The runs of ops in the order of their steps. A step that leaves follows each.
    parts: Vec<Range<usize>>,
    places: HashMap<Range<usize>, Place>,
}

impl Translator<'_> {
    /// Where the steps of these ops start, or will.
    fn place_of(&mut self, ops: Range<usize>) -> Option<Place> {
        if !self.places.contains_key(&ops) {
            let place = self.parts.last().map_or(0, |last| usize::from(self.places[last]) + last.len() + 1);
            self.places.insert(ops.clone(), (place + ops.len() <= MOST_STEPS).then_some(place as Place)?);
            self.parts.push(ops.clone());
        }
        Some(self.places[&ops])
    }

    /// Adds the jumps that lead out of `ops` to `exits`.
    fn part(&mut self, ops: Range<usize>, exits: &mut Vec<(usize, Address)>, allowance: &mut usize) -> Option<()> {
        let (first, mut skippable) = (self.region.steps.len(), 0);
        for address in ops.clone() {
            *allowance = allowance.checked_sub(1)?;
            let (mut op, known) = (self.code.ops[address], self.region.registers.len());
            let mut step = self.step(op).or_else(|| {
                self.region.registers.truncate(known);
                (address < skippable).then_some(Step::GiveUp)
            })?;
            if let (Some(&mut target), Some(place)) = (op.target_mut(), step.target_mut()) {
                if (ops.start..=ops.end).contains(&(target as usize)) {
                    *place = (first + target as usize - ops.start) as Place;
                } else {
                    exits.push((self.region.steps.len(), target));
                }
                skippable = skippable.max(if (target as usize) < ops.end { target as usize } else { 0 });
            }
            self.region.steps.push(step);
        }
        self.region.steps.push(Step::Leave);
        self.region.addresses.extend(ops.start as Address..=ops.end as Address);
        Some(())
    }

    fn call(&mut self, site: &CallSite, to: Slot) -> Option<Step> {
        let count = site.bindings.len() + site.live.len();
        let arguments: Box<[_]> =
            site.bindings.iter().map(|(_, argument)| self.read(*argument)).collect::<Option<_>>()?;
        let mut saved = [SPARE; MOST_SAVED];
        for (index, slot) in site.bindings.iter().map(|(parameter, _)| parameter).chain(&site.live).enumerate() {
            *saved.get_mut(index)? = self.write(*slot)?;
        }
        let (to, target) = (self.write(to)?, self.place_of(self.code.functions[site.function as usize].ops())?);
        if let ([argument], ..=2) = (&*arguments, count) {
            return Some(Step::CallWithOne { to, parameter: saved[0], argument: *argument, live: saved[1], target });
        }
        let sources = std::array::from_fn(|index| *arguments.get(index).unwrap_or(&saved[index]));
        self.region.calls.push(Binding { saved, sources, count: count as u8 });
        Some(Step::Call { to, call: self.region.calls.len() as u16 - 1, target })
    }

    fn read(&mut self, slot: Slot) -> Option<Register> {
        let registers = &mut self.region.registers;
        let register = registers.iter().position(|(known, _)| *known == slot).unwrap_or_else(|| {
            let is_temporary = self.code.temporaries.binary_search(&slot).is_ok();
            registers.push((slot, if is_temporary { Role::Temporary } else { Role::Read }));
            registers.len() - 1
        });
        register
            .try_into()
            .ok()
            .filter(|register| *register < SPARE && self.code.slots[slot as usize].as_text().is_none())
    }

    fn write(&mut self, slot: Slot) -> Option<Register> {
        let register = self.read(slot)?;
        if let (_, role @ Role::Read) = &mut self.region.registers[usize::from(register)] {
            *role = Role::Written;
        }
        Some(register)
    }

    /// A jump gets its target afterwards.
    fn step(&mut self, op: Op) -> Option<Step> {
        macro_rules! arithmetic {
            ($step:ident, $to:ident, $left:ident, $right:ident) => {
                Step::$step { to: self.write($to)?, left: self.read($left)?, right: self.read($right)? }
            };
        }
        macro_rules! comparison {
            ($step:ident, $left:ident, $right:ident, $when:ident) => {
                Step::$step { left: self.read($left)?, right: self.read($right)?, $when, target: 0 }
            };
        }
        Some(match op {
            Op::Copy { to, from } => Step::Copy { to: self.write(to)?, from: self.read(from)? },
            Op::Add { to, left, right, .. } => arithmetic!(Add, to, left, right),
            Op::Subtract { to, left, right } => arithmetic!(Subtract, to, left, right),
            Op::Multiply { to, left, right } => arithmetic!(Multiply, to, left, right),
            Op::Divide { to, left, right } => arithmetic!(Divide, to, left, right),
            Op::DivideWhole { to, left, right } => arithmetic!(DivideWhole, to, left, right),
            Op::Remainder { to, left, right } => arithmetic!(Remainder, to, left, right),
            Op::Sum { to, operands: list, .. } => {
                let mut operands = [0; 5];
                for (index, slot) in list.of(&self.code.lists).iter().enumerate() {
                    *operands.get_mut(index)? = self.read(*slot)?;
                }
                match (self.write(to)?, list.length as u8, operands) {
                    (to, 3, [one, two, three, ..]) => Step::AddThree { to, operands: [one, two, three] },
                    (to, count, _) => Step::Sum { to, count, operands },
                }
            }
            Op::Builtin { to, builtin, arguments } => {
                let function = self.code.builtins[usize::from(builtin)];
                let (left, right) = match *arguments.of(&self.code.lists) {
                    [only] if function.formula.is_some() && *function.arity().end() == 1 => (only, only),
                    [left, right] => (left, right),
                    _ => return None,
                };
                self.region.formulas.push(function.formula?);
                let formula = (self.region.formulas.len() - 1).try_into().ok()?;
                Step::Apply { to: self.write(to)?, formula, left: self.read(left)?, right: self.read(right)? }
            }
            Op::Jump { .. } => Step::Jump { target: 0 },
            Op::JumpIf { test, when, .. } => Step::JumpIf { test: self.read(test)?, when, target: 0 },
            Op::JumpLess { left, right, when, .. } => comparison!(JumpLess, left, right, when),
            Op::JumpLessOrEqual { left, right, when, .. } => {
                comparison!(JumpLessOrEqual, left, right, when)
            }
            Op::JumpEqual { left, right, when, .. } => comparison!(JumpEqual, left, right, when),
            Op::Get { to, array, index } => Step::Get { to: self.write(to)?, array, index: self.read(index)? },
            Op::Set { array, index, value } => Step::Set { array, index: self.read(index)?, value: self.read(value)? },
            Op::GetPair { to, array, row, column } => {
                Step::GetPair { to: self.write(to)?, array, row: self.read(row)?, column: self.read(column)? }
            }
            Op::SetPair { array, row, column, value } => {
                Step::SetPair { array, row: self.read(row)?, column: self.read(column)?, value: self.read(value)? }
            }
            Op::Call { to, call, .. } => self.call(&self.code.calls[call as usize], to)?,
            Op::Return { value } => Step::Return { value: self.read(value)? },
            _ => return None,
        })
    }
}
