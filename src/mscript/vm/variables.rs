//! Variables and arrays by name, for `varget`, templates and the functions that fill arrays.

use std::borrow::Cow;

use super::State;
use crate::limits::Halt;
use crate::mscript::builtins;
use crate::mscript::value::{Array, Value};

const ARGUMENTS: &[u8] = b"arg";
const ARGUMENT_COUNT: &[u8] = b"numargs";
/// What a name that has no slot takes, beyond its text.
const NAME_COST: usize = 192;

impl State<'_> {
    pub fn array_base(&self) -> usize {
        self.run.account.settings.array_base.into()
    }

    /// Sets `numargs` and `arg` if the code names them. If not, they are made when first asked for.
    pub(super) fn preset_arguments(&mut self, slots: &mut [Value]) {
        if let Some(slot) = self.code.variables.find(ARGUMENT_COUNT) {
            slots[slot as usize] = self.run.request.arguments().len().into();
        }
        if let Some(array) = self.code.arrays.find(ARGUMENTS) {
            self.arrays[array as usize] = self.argument_array();
        }
    }

    fn argument_array(&self) -> Array {
        let mut array = Array::default();
        array.fill(self.array_base(), self.run.request.arguments().iter().map(|argument| Value::from(&**argument)));
        array
    }

    /// The variable, if it is set or stands anywhere in the code.
    pub fn variable<'v>(&'v self, slots: &'v [Value], name: &[u8]) -> Option<Cow<'v, Value>> {
        let in_slot = self.code.variables.find(name).map(|slot| &slots[slot as usize]);
        match in_slot.or_else(|| self.extras.as_ref()?.variables.get(name)) {
            Some(value) => Some(Cow::Borrowed(value)),
            None if name == ARGUMENT_COUNT => Some(Cow::Owned(self.run.request.arguments().len().into())),
            None => builtins::preset(name).map(Cow::Owned),
        }
    }

    /// Takes effect when the built-in function returns.
    pub fn set_variable(&mut self, slots: &[Value], name: &[u8], value: Value) -> Result<(), Halt> {
        if let Some(slot) = self.code.variables.find(name) {
            self.assignments.push((slot, value));
            return Ok(());
        }
        self.charge(slots, name.len() + NAME_COST)?;
        self.extras.get_or_insert_default().variables.insert(name.into(), value);
        Ok(())
    }

    #[inline]
    pub(super) fn apply_assignments(&mut self, slots: &mut [Value]) {
        while let Some((slot, value)) = self.assignments.pop() {
            slots[slot as usize] = value;
        }
    }

    fn array_number(&self, name: &[u8]) -> Option<usize> {
        let in_code = self.code.arrays.find(name).map(|number| number as usize);
        in_code.or_else(|| self.extras.as_ref()?.arrays.get(name).copied())
    }

    /// The array, unless nothing has ever been stored in it.
    pub fn existing_array(&mut self, name: &[u8]) -> Option<&mut Array> {
        let number = self.array_number(name).or_else(|| (name == ARGUMENTS).then(|| self.add_array(name)))?;
        Some(&mut self.arrays[number])
    }

    pub fn array(&mut self, slots: &[Value], name: &[u8]) -> Result<&mut Array, Halt> {
        let number = match self.array_number(name) {
            Some(number) => number,
            None => {
                self.charge(slots, name.len() + NAME_COST)?;
                self.add_array(name)
            }
        };
        Ok(&mut self.arrays[number])
    }

    fn add_array(&mut self, name: &[u8]) -> usize {
        self.arrays.push(if name == ARGUMENTS { self.argument_array() } else { Array::default() });
        self.extras.get_or_insert_default().arrays.insert(name.into(), self.arrays.len() - 1);
        self.arrays.len() - 1
    }
}
