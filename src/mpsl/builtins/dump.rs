//! A value as the source that would make it.

use crate::fault::Fault;
use crate::mpsl::value::{Value, View};
use crate::mpsl::vm::{Machine, Outcome};

/// The text grows with the square of the depth, so deeper data has no useful dump. This also bounds the recursion.
const DEEPEST: usize = 500;

pub fn source(machine: &mut Machine, value: Value) -> Outcome<String> {
    let mut dumper = Dumper { machine, out: String::new(), holders: Vec::new() };
    dumper.value(value)?;
    dumper.write(";\n")?;
    Ok(dumper.out)
}

struct Dumper<'m, 'r> {
    machine: &'m mut Machine<'r>,
    out: String,
    /// The containers that the current value is inside.
    holders: Vec<Value>,
}

impl Dumper<'_, '_> {
    fn write(&mut self, text: &str) -> Outcome<()> {
        self.machine.append(&mut self.out, text)
    }

    fn value(&mut self, value: Value) -> Outcome<()> {
        match value.view() {
            View::Null => self.write("NULL"),
            View::Number(_) | View::Text(_) => self.scalar(value),
            _ if self.holders.contains(&value) => self.write("NULL /* holds itself */"),
            View::Array(_) => self.container(value, "[", "]"),
            View::Hash(_) => self.container(value, "{", "}"),
            View::Sub(_) | View::Builtin(_) => self.write("NULL /* executable */"),
            View::Stream(_) | View::Gate(_) | View::Thread => self.write("NULL /* handle */"),
        }
    }

    fn scalar(&mut self, value: Value) -> Outcome<()> {
        self.write("\"")?;
        for character in self.machine.text(value)?.chars() {
            match character {
                '\n' => self.write("\\n"),
                '\t' => self.write("\\t"),
                '\r' => self.write("\\r"),
                '"' => self.write("\\\""),
                '\\' => self.write("\\\\"),
                _ if character.is_control() => self.write(&format!("\\x{{{:04x}}}", u32::from(character))),
                _ => self.write(character.encode_utf8(&mut [0; 4])),
            }?;
        }
        self.write("\"")
    }

    fn container(&mut self, container: Value, opener: &str, closer: &str) -> Outcome<()> {
        if self.holders.len() == DEEPEST {
            return Err(Fault::script(format!("data nested more than {DEEPEST} deep cannot be dumped")).into());
        }
        let (length, margin) = (self.machine.heap.length(container), format!("\n{}", "  ".repeat(self.holders.len())));
        self.holders.push(container);
        self.write(opener)?;
        for position in 0..length {
            [if position > 0 { "," } else { "" }, &margin, "  "].iter().try_for_each(|piece| self.write(piece))?;
            if let Some(hash) = container.as_hash() {
                self.value(self.machine.pair(hash, position).0)?;
                self.write(" => ")?;
            }
            self.value(self.machine.heap.item(container, position).unwrap_or(Value::NULL))?;
        }
        self.holders.pop();
        self.write(if length > 0 { &margin } else { "" })?;
        self.write(closer)
    }
}
