//! Gives a [`Region`] to each loop and recursive function that mostly computes with numbers.

use std::ops::Range;

use hashbrown::HashMap;

use super::steps::translate;
use crate::mscript::bytecode::{Address, Code, Function, Op};
use crate::mscript::numeric::{Region, Step};

/// An op may be in several regions, so this keeps the work linear in the program's size.
const STEPS_FOR_EACH_OP: usize = 3;
const STEPS_FOR_ANY_PROGRAM: usize = 1_000;

pub fn add(code: &mut Code) {
    let mut allowance = STEPS_FOR_ANY_PROGRAM + STEPS_FOR_EACH_OP * code.ops.len();
    let loops = loops(code).into_iter().filter_map(|ops| translate(code, ops, &mut allowance)).collect();
    let has_call = |ops: &Range<usize>| code.ops[ops.clone()].iter().any(|op| matches!(op, Op::Call { .. }));
    let functions = code.functions.iter().map(Function::ops).filter(has_call);
    let functions = functions.filter_map(|ops| translate(code, ops, &mut allowance)).filter(is_recursive).collect();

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
        let (start, cost) = (region.start(), region.steps.len() as u32);
        code.ops.push(Op::Numeric { region: code.regions.len() as u32, start, cost });
        code.spans.push(code.spans[start as usize]);
        code.regions.push(region);
        (start, code.ops.len() as Address - 1)
    };
    regions.into_iter().map(add).collect()
}

/// A loop runs from a place that jumps lead back to, to the last such jump. The shortest come first.
fn loops(code: &Code) -> Vec<Range<usize>> {
    let back = |(at, mut op): (usize, Op)| Some((*op.target_mut()? as usize, at + 1)).filter(|(top, _)| *top <= at);
    let ends: HashMap<usize, usize> = code.ops.iter().copied().enumerate().filter_map(back).collect();
    let mut loops: Vec<_> = ends.into_iter().map(|(top, end)| top..end).collect();
    loops.sort_unstable_by_key(|ops| (ops.len(), ops.start));
    loops
}

/// Any other function is too soon over to be worth a region, unless a loop takes it in.
fn is_recursive(region: &Region) -> bool {
    region.steps.iter().any(|step| matches!(step, Step::Call { target: 0, .. } | Step::CallWithOne { target: 0, .. }))
}
