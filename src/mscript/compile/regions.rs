//! Finds the loops and recursive functions that only compute with numbers, and gives each a [`Region`].
//!
//! Of nested loops, the outermost that qualifies and the innermost get one, so no op is translated more than three times.

use std::ops::Range;

use hashbrown::HashMap;

use crate::mscript::bytecode::{Address, Code, Op, Slot};
use crate::mscript::numeric::{Place, Recursion, Region, Register, Role, Step};

/// With a way out for each, a [`Place`] can still number them.
const MOST_OPS: usize = 30_000;

pub fn add(code: &mut Code) {
    let functions =
        code.functions.iter().map(|function| function.entry as usize..(function.entry + function.length) as usize);
    let functions = functions.filter(|ops| code.ops[ops.clone()].iter().any(|op| matches!(op, Op::Call { .. })));
    let functions: Vec<Region> = functions.filter_map(|ops| translate(code, ops, true)).collect();
    let loops: Vec<Region> = numeric_loops(code).into_iter().filter_map(|ops| translate(code, ops, false)).collect();

    let plain_ops = code.ops.len();
    let (entries, tops) = (append(code, functions), append(code, loops));
    for (at, op) in code.ops[..plain_ops].iter_mut().enumerate() {
        let (target, doors) = match op {
            Op::Call { entry, .. } => (Some(entry), &entries),
            other => (other.target_mut().filter(|target| **target as usize <= at), &tops),
        };
        target.into_iter().for_each(|target| *target = *doors.get(target).unwrap_or(target));
    }
}

/// Gives the address of each region's [`Op::Numeric`], by its start.
fn append(code: &mut Code, regions: Vec<Region>) -> HashMap<Address, Address> {
    let add = |region: Region| {
        let (start, cost) = (region.start, region.steps.len() as u32);
        code.ops.push(Op::Numeric { region: code.regions.len() as u32, start, cost });
        code.spans.push(code.spans[start as usize]);
        code.regions.push(region);
        (start, code.ops.len() as Address - 1)
    };
    regions.into_iter().map(add).collect()
}

/// A loop runs from a place that jumps lead back to, to the last such jump.
fn numeric_loops(code: &Code) -> Vec<Range<usize>> {
    let mut by_top = std::collections::BTreeMap::new();
    let mut last_obstacle = None;
    for (at, mut op) in code.ops.iter().copied().enumerate() {
        if let Some(top) = op.target_mut().map(|target| *target as usize).filter(|top| *top <= at) {
            by_top.insert(top, Some(at + 1).filter(|_| last_obstacle < Some(top)));
        } else if !is_numeric(code, op) {
            last_obstacle = Some(at);
        }
    }
    let all: Vec<Range<usize>> = by_top.into_iter().filter_map(|(top, end)| Some(top..end?)).collect();
    let mut covered = 0;
    let is_wanted = |(index, ops): &(usize, &Range<usize>)| {
        let is_outermost = ops.start >= covered;
        covered = covered.max(ops.end);
        is_outermost || all.get(index + 1).is_none_or(|next| next.start >= ops.end)
    };
    all.iter().enumerate().filter(is_wanted).map(|(_, ops)| ops.clone()).collect()
}

fn is_numeric(code: &Code, op: Op) -> bool {
    Translator::new(code, 0..0, false).step(op).is_some()
}

fn translate(code: &Code, ops: Range<usize>, is_function: bool) -> Option<Region> {
    let mut translator = (ops.len() <= MOST_OPS).then(|| Translator::new(code, ops.clone(), is_function))?;
    let mut steps = code.ops[ops.clone()].iter().map(|op| translator.step(*op)).collect::<Option<Vec<Step>>>()?;
    fuse(&mut steps);
    let ways_out = std::iter::once(ops.end as Address).chain(translator.ways_out);
    steps.extend(ways_out.map(|address| Step::Leave { address }));
    Some(Region { steps, ..translator.region })
}

fn fuse(steps: &mut [Step]) {
    for at in 1..steps.len() {
        steps[at - 1] = match (steps[at - 1], steps[at]) {
            (Step::Add { to, left, right }, Step::JumpLess { left: tested, right: bound, when, target })
                if tested == to =>
            {
                Step::AddThenLess { to, left, right, bound, when, target }
            }
            (Step::Add { to, left, right }, Step::JumpLessOrEqual { left: tested, right: bound, when, target })
                if tested == to =>
            {
                Step::AddThenLessOrEqual { to, left, right, bound, when, target }
            }
            (Step::Multiply { to: product, left, right }, Step::Add { to, left: one, right: other })
                if one == product || other == product =>
            {
                Step::MultiplyAdd { product, left, right, other: if one == product { other } else { one }, to }
            }
            (unchanged, _) => unchanged,
        };
    }
}

struct Translator<'c> {
    code: &'c Code,
    ops: Range<usize>,
    is_function: bool,
    region: Region,
    /// Where the jumps that leave the region lead.
    ways_out: Vec<Address>,
}

impl<'c> Translator<'c> {
    fn new(code: &'c Code, ops: Range<usize>, is_function: bool) -> Self {
        let region = Region { start: ops.start as Address, ..Region::default() };
        Self { code, ops, is_function, region, ways_out: Vec::new() }
    }

    fn read(&mut self, slot: Slot) -> Option<Register> {
        let registers = &mut self.region.registers;
        let register = registers.iter().position(|(known, _)| *known == slot).unwrap_or_else(|| {
            let is_temporary = self.code.temporaries.binary_search(&slot).is_ok();
            registers.push((slot, if is_temporary { Role::Temporary } else { Role::Read }));
            registers.len() - 1
        });
        register.try_into().ok().filter(|_| self.code.slots[slot as usize].as_text().is_none())
    }

    fn write(&mut self, slot: Slot) -> Option<Register> {
        let register = self.read(slot)?;
        if let (_, role @ Role::Read) = &mut self.region.registers[usize::from(register)] {
            *role = Role::Written;
        }
        Some(register)
    }

    fn place(&mut self, target: Address) -> Place {
        if self.ops.contains(&(target as usize)) {
            return (target as usize - self.ops.start) as Place;
        }
        self.ways_out.push(target);
        (self.ops.len() + self.ways_out.len()) as Place
    }

    fn step(&mut self, op: Op) -> Option<Step> {
        macro_rules! arithmetic {
            ($step:ident, $to:ident, $left:ident, $right:ident) => {
                Step::$step { to: self.write($to)?, left: self.read($left)?, right: self.read($right)? }
            };
        }
        macro_rules! comparison {
            ($step:ident, $left:ident, $right:ident, $when:ident, $target:ident) => {
                Step::$step { left: self.read($left)?, right: self.read($right)?, $when, target: self.place($target) }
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
                Step::Sum { to: self.write(to)?, count: list.length as u8, operands }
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
            Op::Jump { target } => Step::Jump { target: self.place(target) },
            Op::JumpIf { test, when, target } => {
                Step::JumpIf { test: self.read(test)?, when, target: self.place(target) }
            }
            Op::JumpLess { left, right, when, target } => comparison!(JumpLess, left, right, when, target),
            Op::JumpLessOrEqual { left, right, when, target } => {
                comparison!(JumpLessOrEqual, left, right, when, target)
            }
            Op::JumpEqual { left, right, when, target } => comparison!(JumpEqual, left, right, when, target),
            Op::Get { to, array, index } => Step::Get { to: self.write(to)?, array, index: self.read(index)? },
            Op::Set { array, index, value } => Step::Set { array, index: self.read(index)?, value: self.read(value)? },
            Op::GetPair { to, array, row, column } => {
                Step::GetPair { to: self.write(to)?, array, row: self.read(row)?, column: self.read(column)? }
            }
            Op::SetPair { array, row, column, value } => {
                Step::SetPair { array, row: self.read(row)?, column: self.read(column)?, value: self.read(value)? }
            }
            Op::Call { to, call, entry } if self.is_function && entry == self.region.start => {
                let site = &self.code.calls[call as usize];
                let arguments =
                    site.bindings.iter().map(|(_, argument)| self.read(*argument)).collect::<Option<_>>()?;
                let saved = site.bindings.iter().map(|(parameter, _)| parameter).chain(&site.live);
                let saved = saved.map(|slot| self.write(*slot)).collect::<Option<_>>()?;
                self.region.calls.push(Recursion { arguments, saved, cost: site.cost });
                Step::Call { to: self.write(to)?, call: self.region.calls.len() as u16 - 1 }
            }
            Op::Return { value } => Step::Return { value: self.read(value)? },
            _ => return None,
        })
    }
}
