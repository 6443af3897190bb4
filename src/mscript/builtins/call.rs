//! What a built-in function sees: its arguments, converted on demand, and the run.

use std::borrow::Cow;

use super::{Outcome, Resources};
use crate::fault::unless_full;
use crate::home::{Home, Opened};
use crate::limits::Halt;
use crate::mscript::bytecode::Slot;
use crate::mscript::value::{Text, Value};
use crate::mscript::vm::State;
use crate::text::strays::Search;

pub struct Call<'a, 'r> {
    pub slots: &'a [Value],
    arguments: &'a [Slot],
    pub state: &'a mut State<'r>,
}

impl<'a, 'r> Call<'a, 'r> {
    #[inline]
    pub fn new(slots: &'a [Value], arguments: &'a [Slot], state: &'a mut State<'r>) -> Self {
        Self { slots, arguments, state }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.arguments.len()
    }

    #[inline]
    pub fn has(&self, index: usize) -> bool {
        index < self.arguments.len()
    }

    /// An argument that was left out is unset, and so reads as 0.
    #[inline]
    pub fn value(&self, index: usize) -> &'a Value {
        static LEFT_OUT: Value = Value::Unset;
        self.arguments.get(index).map_or(&LEFT_OUT, |slot| &self.slots[*slot as usize])
    }

    #[inline]
    pub fn values_from(&self, first: usize) -> impl ExactSizeIterator<Item = &'a Value> + Clone + use<'a> {
        let slots = self.slots;
        self.arguments[first.min(self.arguments.len())..].iter().map(move |slot| &slots[*slot as usize])
    }

    #[inline]
    pub fn number(&self, index: usize) -> f64 {
        self.value(index).number()
    }

    /// Without its fraction, and clamped.
    #[inline]
    pub fn integer(&self, index: usize) -> i64 {
        self.number(index) as i64
    }

    /// A count or a handle: anything negative is 0.
    #[inline]
    pub fn size(&self, index: usize) -> usize {
        self.integer(index).max(0) as usize
    }

    #[inline]
    pub fn size_or(&self, index: usize, default: usize) -> usize {
        if self.has(index) { self.size(index) } else { default }
    }

    #[inline]
    pub fn bytes(&self, index: usize) -> Cow<'a, [u8]> {
        self.value(index).bytes(self.state.precision)
    }

    /// An optional string, for which 0 also means "the default", as in the guide's `opensorted( f, 2, 0, ":" )`.
    #[inline]
    pub fn bytes_or(&self, index: usize, default: &'static [u8]) -> Cow<'a, [u8]> {
        if self.value(index).is_true() { self.bytes(index) } else { default.into() }
    }

    pub fn string(&self, index: usize) -> Cow<'a, str> {
        match self.bytes(index) {
            Cow::Borrowed(bytes) => self.state.run.charset().mend(bytes),
            Cow::Owned(bytes) => self.state.run.charset().mend(&bytes).into_owned().into(),
        }
    }

    /// See [`State::look_for`].
    #[inline]
    pub fn look_for<'t>(&mut self, text: &'t [u8], wanted: &'t [u8]) -> Result<Search<'t>, Halt> {
        self.state.look_for(self.slots, text, wanted)
    }

    /// The argument with its index of characters, having paid for building that.
    #[inline]
    pub fn indexed(&mut self, index: usize) -> Result<Cow<'a, Text>, Halt> {
        match self.value(index) {
            Value::Text(text) => self.spend(text.indexing_cost()).map(|()| Cow::Borrowed(text)),
            _ => Ok(Cow::Owned(Text::from(&*self.bytes(index)))),
        }
    }

    #[inline]
    pub fn argument_bytes(&self) -> usize {
        self.values_from(0).map(|value| value.as_text().map_or(1, |text| text.len())).sum()
    }

    #[inline]
    pub fn spend(&mut self, fuel: usize) -> Result<(), Halt> {
        self.state.fuel.spend(fuel)
    }

    /// See [`State::reserve`].
    #[inline]
    pub fn reserve(&mut self, bytes: usize) -> Result<(), Halt> {
        self.state.reserve(self.slots, bytes)
    }

    /// See [`State::charge`].
    pub fn charge(&mut self, bytes: usize) -> Result<(), Halt> {
        self.state.charge(self.slots, bytes)
    }

    /// An empty buffer for a result of about this length, paid for.
    pub fn buffer(&mut self, length: usize) -> Result<Vec<u8>, Halt> {
        self.reserve(Text::cost(length))?;
        Ok(Vec::with_capacity(length))
    }

    /// A string result, paid for.
    #[inline]
    pub fn text(&mut self, bytes: &[u8]) -> Outcome {
        if Text::cost(bytes.len()) > 0 {
            self.reserve(Text::cost(bytes.len()))?;
        }
        Ok(Value::recycling(&mut self.state.spare, bytes))
    }

    /// Pays for a result that has been made already, because its size could not be known before.
    pub fn made(&mut self, result: impl Into<Value>) -> Outcome {
        let result = result.into();
        if let Value::Text(text @ Text::Shared(_)) = &result {
            self.charge(Text::cost(text.len()))?;
        }
        Ok(result)
    }

    pub fn output(&mut self, bytes: usize) -> Result<&mut Vec<u8>, Halt> {
        self.state.output(self.slots, bytes)
    }

    pub fn resources(&mut self) -> &mut Resources {
        self.state.resources.get_or_insert_default()
    }

    /// The home, with all of the script's writes so far in it.
    pub fn home(&mut self) -> Result<&Home, Halt> {
        if let Some(resources) = &mut self.state.resources {
            resources.streams.flush_all()?;
        }
        Ok(&self.state.run.home)
    }

    /// Opens the file that argument `index` names, as the script's own writes have left it.
    pub fn open_to_read(&mut self, index: usize) -> Result<Option<Opened>, Halt> {
        let name = self.bytes(index);
        Ok(unless_full(self.home()?.open_to_read(&name))?)
    }

    /// Replaces the elements of the array that argument `index` names, and returns their number.
    pub fn fill_array(&mut self, index: usize, values: Vec<Value>) -> Outcome {
        let (base, count) = (self.state.array_base(), values.len());
        self.state.array(self.slots, &self.bytes(index))?.fill(base, values);
        Ok(count.into())
    }
}
