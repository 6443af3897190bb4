//! The machine's input and output: `G`, `P`, and the files behind `S`.

use super::memory::Memory;
use crate::console::input::Input;
use crate::fault::{Fault, unless_full};
use crate::home::file::{Mode, OpenFile};
use crate::language::Run;
use crate::limits::Handles;

const END_OF_FILE: i64 = -1;
const OPEN_MODES: [&[u8]; 6] = [b"r", b"w", b"a", b"r+", b"w+", b"a+"];
/// The fuel for a call that may reach the operating system.
const SYSTEM_COST: isize = 2_000;

pub struct System {
    pub input: Input,
    files: Handles<OpenFile>,
    /// Files named on the command line, which stand in for standard input and output.
    source: Option<OpenFile>,
    target: Option<OpenFile>,
}

impl System {
    pub fn new(run: &Run) -> Result<Self, Fault> {
        let named = |index: usize, mode: &[u8]| {
            let name = run.request.given_arguments.as_ref()?.get(index)?;
            let opened =
                run.disk().and_then(|disk| disk.open(&disk.as_typed(name), Mode::parse(mode).unwrap_or_default()));
            let explain = |error| {
                Fault::script(format!("cannot open {}: {error}", String::from_utf8_lossy(name)))
                    .hint("a file outside the program's home needs `--home` or `--unconfined`")
            };
            Some(opened.map_err(explain))
        };
        let (source, target) = (named(2, b"r").transpose()?, named(3, b"w").transpose()?);
        Ok(Self { input: run.standard_input(), files: Handles::default(), source, target })
    }

    /// The next byte of input, or `None` if it has yet to arrive.
    pub fn read_input(&mut self) -> Result<Option<i64>, Fault> {
        if let Some(file) = &mut self.source {
            return read_byte(file).map(Some);
        }
        let Some(next) = self.input.peek().map(|arrived| arrived.first().copied()) else { return Ok(None) };
        self.input.consume(usize::from(next.is_some()));
        Ok(Some(next.map_or(END_OF_FILE, i64::from)))
    }

    pub fn print(&mut self, byte: u8, run: &mut Run) -> Result<(), Fault> {
        match &mut self.target {
            Some(file) => drop(unless_full(file.write_bytes(&[byte]))?),
            None => run.response.output.push(byte),
        }
        Ok(())
    }

    /// Does system call `number`, and gives its cost in fuel.
    pub fn call(&mut self, number: i64, r1: &mut i64, memory: &mut Memory, run: &mut Run) -> Result<isize, Fault> {
        match number {
            0x11..=0x16 => {
                let mode = Mode::parse(OPEN_MODES[number as usize - 0x11]).unwrap_or_default();
                *r1 = self.open(memory.text(*r1)?, mode, run)? as i64;
            }
            0x1F => drop(unless_full(self.files.remove(*r1 as usize).ok_or_else(|| not_open(*r1))?.close())?),
            0x20 | 0x21 => {
                let (handle, character) = (memory.read(*r1)?, memory.field(*r1, 1));
                let file = self.files.get_mut(handle as usize).ok_or_else(|| not_open(handle))?;
                // A file that is both read and written may have to refill its buffer for every byte.
                let cost = if file.mode.read && file.mode.write { SYSTEM_COST } else { 16 };
                if number == 0x20 {
                    memory.write(character, read_byte(file)?)?;
                } else {
                    unless_full(file.write_bytes(&[memory.read(character)? as u8]))?;
                }
                return Ok(cost + if file.has_read_ahead() || number == 0x21 { 0 } else { SYSTEM_COST });
            }
            _ => return Ok(0),
        }
        Ok(SYSTEM_COST)
    }

    /// The new handle, or 0.
    fn open(&mut self, name: &[u8], mode: Mode, run: &mut Run) -> Result<usize, Fault> {
        self.files.check_room(run.account.settings.limits.handles, "files")?;
        let file = unless_full(run.disk().and_then(|disk| disk.open(name, mode)))?;
        Ok(file.map_or(0, |file| self.files.add(file)))
    }

    /// After a fault, a file that was being rewritten keeps its contents.
    pub fn close_all(&mut self, succeeded: bool) -> Result<(), Fault> {
        let close = |mut file: OpenFile| unless_full(if succeeded { file.close() } else { file.flush() }).map(drop);
        self.files.drain().chain(self.target.take()).map(close).fold(Ok(()), Result::and)
    }
}

fn read_byte(file: &mut OpenFile) -> Result<i64, Fault> {
    let next = unless_full(file.peek_bytes())?.and_then(|ahead| ahead.first().copied());
    file.advance(usize::from(next.is_some()));
    Ok(next.map_or(END_OF_FILE, i64::from))
}

fn not_open(handle: i64) -> Fault {
    Fault::script(format!("#{handle:X} is not the handle of an open file")).hint("a failed open leaves 0 in R1")
}
