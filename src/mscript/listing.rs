//! Compiled code as text, for `ms2 disassemble`.

use std::fmt::{Display, Formatter, Result};

use super::bytecode::Code;
use super::value::Value;

impl Display for Code {
    fn fmt(&self, out: &mut Formatter) -> Result {
        writeln!(out, "slots")?;
        let mut names = self.variables.iter();
        for (slot, value) in self.slots.iter().enumerate() {
            match (names.next(), value) {
                (Some(name), _) => writeln!(out, "{slot:4} {name}")?,
                (None, Value::Number(number)) => writeln!(out, "{slot:4} = {number}")?,
                (None, Value::Text(text)) => writeln!(out, "{slot:4} = {:?}", bstr::BStr::new(&text[..]))?,
                (None, Value::Unset) => writeln!(out, "{slot:4} (temporary)")?,
            }
        }
        writeln!(out, "ops")?;
        self.ops.iter().enumerate().try_for_each(|(address, op)| writeln!(out, "{address:4} {op:?}"))?;
        for (number, region) in self.regions.iter().enumerate() {
            let slots: Vec<_> = region.registers.iter().map(|(slot, _)| slot).collect();
            writeln!(out, "region {number}, from op {}, with the slots {slots:?} as registers", region.start())?;
            region.steps.iter().enumerate().try_for_each(|(place, step)| writeln!(out, "{place:4} {step:?}"))?;
        }
        Ok(())
    }
}
