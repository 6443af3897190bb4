//! The machine: its registers, and what each character does to them.

use std::collections::VecDeque;
use std::ops::Range;

use super::Image;
use super::memory::{self, Memory};
use super::system::System;
use crate::fault::{Fault, FaultKind};
use crate::language::Run;
use crate::limits::FUEL;

/// Lies just after the loaded program.
const END_MARK: u8 = 0xFF;
/// The execution mode in which `{` behaves as `M`.
const COMPILED: i64 = 2;
/// How many `{…}` copies are remembered, to find the source of generated code in an error.
const COPIES_KEPT: usize = 1_024;
const NO_BREAK_SPACE: &[u8] = "\u{A0}".as_bytes();

pub struct Machine<'r> {
    image: &'r Image,
    run: &'r mut Run,
    memory: Memory,
    system: System,
    pc: usize,
    /// Where the latest instruction lay.
    current: usize,
    r0: i64,
    r1: i64,
    rc: i64,
    ru: i64,
    ri: i64,
    ro: i64,
    mode: i64,
    tracing: bool,
    /// Where each `c` in progress returns to.
    returns: Vec<usize>,
    /// Where code was copied to, and where from.
    copies: VecDeque<(Range<usize>, usize)>,
    fuel: isize,
}

enum Stop {
    Quit,
    OutOfFuel,
    NeedsInput,
}

impl<'r> Machine<'r> {
    pub fn load(image: &'r Image, run: &'r mut Run) -> Result<Self, Fault> {
        const OUTPUT_AND_RECORDS: usize = 128 * 1024;
        run.budget.hold(memory::size(image.word_size) + OUTPUT_AND_RECORDS)?;
        let (mut memory, code) = (Memory::new(image.word_size), &image.object.bytes);
        memory.bytes[..code.len()].copy_from_slice(code);
        memory.bytes[code.len()] = END_MARK;
        Ok(Self {
            image,
            system: System::new(run)?,
            run,
            rc: memory.wrap(code.len() as i64 + 1),
            memory,
            pc: 0,
            current: 0,
            r0: 0,
            r1: 0,
            ru: 0,
            ri: 0,
            ro: 0,
            mode: 1,
            tracing: false,
            returns: Vec::new(),
            copies: VecDeque::new(),
            fuel: FUEL,
        })
    }

    pub async fn run(mut self) -> Result<(), Fault> {
        let outcome = self.run_with_clicks().await.map_err(|fault| self.explain(fault));
        let closed = self.system.close_all(outcome.is_ok());
        let shown = self.run.show_output();
        outcome.and(closed).and(shown)
    }

    /// A program that sets RI waits for clicks, and each `click` field of the query is one.
    async fn run_with_clicks(&mut self) -> Result<(), Fault> {
        self.run_until_quit().await?;
        let (mut buffer, mut room) = (0, 0);
        for count in 0.. {
            let Some(text) = self.run.request.form.value(b"click", count).filter(|_| self.ri != 0) else { break };
            if buffer != self.ri {
                (buffer, room) = (self.ri, self.memory.room_for_text(self.ri)?);
            }
            // A longer text would put the visitor's own instructions in the place of the program's.
            if text.len() >= room {
                let (length, most) = (text.len(), room - 1);
                return Err(Fault::script(format!(
                    "this click has {length} bytes, but there is room at RI for {most}"
                )));
            }
            self.memory.span(self.ri, text.len() + 1)?.copy_from_slice(&[text, b"\0"].concat());
            self.pc = 0;
            self.run_until_quit().await?;
            // At 0 lies the program itself, which is not the visitor's to read.
            let answer = if self.ro == 0 { &[] } else { self.memory.text(self.ro)? };
            self.run.response.output.extend(answer.iter().chain(b"\n"));
            self.pause().await?;
        }
        Ok(())
    }

    async fn run_until_quit(&mut self) -> Result<(), Fault> {
        loop {
            match self.execute()? {
                Stop::Quit => return Ok(()),
                Stop::OutOfFuel => self.pause().await?,
                Stop::NeedsInput => self.run.await_input(&mut self.system.input).await?,
            }
        }
    }

    async fn pause(&mut self) -> Result<(), Fault> {
        if self.run.response.is_full() {
            self.run.send_output().await?;
        }
        self.fuel = FUEL;
        self.run.checkpoint().await
    }

    fn execute(&mut self) -> Result<Stop, Fault> {
        while self.fuel >= 0 {
            self.fuel -= 1;
            let instruction = *self.memory.bytes.get(self.pc).ok_or_else(|| self.left_memory())?;
            self.current = self.pc;
            self.pc += 1;
            if self.tracing {
                self.system.print(instruction, self.run)?;
            }
            let (r0, r1) = (self.r0, self.r1);
            let shift = r1 & (8 * self.memory.word_size as i64 - 1);
            let result = match instruction {
                b'#' => 0,
                b'0'..=b'9' => r0 << 4 | i64::from(instruction - b'0'),
                b'A'..=b'F' => r0 << 4 | i64::from(instruction - b'A' + 10),
                b'~' => !r0,
                b'+' => r0.wrapping_add(r1),
                b'-' => r0.wrapping_sub(r1),
                b'*' => r0.wrapping_mul(r1),
                b'/' => self.quotient()?,
                b'%' => r0 - self.quotient()? * r1,
                b'&' => r0 & r1,
                b'|' => r0 | r1,
                b'^' => r0 ^ r1,
                b'<' => r0 << shift,
                b'>' => r0 >> shift,
                b'R' => self.memory.read(r0)?,
                b'r' => i64::from(*self.memory.byte(r0)? as i8),
                b'p' => self.pc as i64,
                b'h' => self.rc,
                b'u' => self.ru,
                b's' => self.memory.word_size as i64,
                b'X' => std::mem::replace(&mut self.r1, r0),
                b'G' => match self.system.read_input()? {
                    Some(character) => character,
                    None => {
                        self.pc = self.current;
                        return Ok(Stop::NeedsInput);
                    }
                },
                b'Q' => return Ok(Stop::Quit),
                b'e' => {
                    b"\nError\n".iter().try_for_each(|byte| self.system.print(*byte, self.run))?;
                    return Ok(Stop::Quit);
                }
                _ => {
                    self.act(instruction)?;
                    continue;
                }
            };
            self.r0 = self.memory.wrap(result);
        }
        Ok(Stop::OutOfFuel)
    }

    /// The instructions that compute no new R0.
    #[inline]
    fn act(&mut self, instruction: u8) -> Result<(), Fault> {
        match instruction {
            b' ' | b'\t' | b'\r' | b'\n' | b';' | b'T' => {}
            b',' => self.r1 = self.r0,
            b'?' => self.jump_if_zero(),
            b'W' => self.memory.write(self.r0, self.r1)?,
            b'w' => *self.memory.byte(self.r0)? = self.r1 as u8,
            b'P' => self.system.print(self.r0 as u8, self.run)?,
            b'H' => self.rc = self.r0,
            b'U' => self.ru = self.r0,
            b'{' => self.copy_code(self.mode == COMPILED)?,
            b'}' => self.emit(instruction)?,
            b'_' => self.emit(self.r0 as u8)?,
            b'S' => self.fuel -= self.system.call(self.r0, &mut self.r1, &mut self.memory, self.run)?,
            b'J' => {
                let [r0, r1, pc] = [0, 1, 2].map(|index| self.memory.read(self.memory.field(self.r0, index)));
                (self.r0, self.r1, self.pc) = (r0?, r1?, self.memory.address(pc?));
            }
            b't' => self.tracing = true,
            END_MARK if self.is_at_end() => return Err(ran_off("the program")),
            0xC2 if self.is_at_no_break_space() => self.pc += 1,
            // A program with a handler may give its own meaning to any of the later additions below.
            _ if self.ru != 0 => self.trap()?,
            b'M' => self.copy_code(true)?,
            b'm' => self.emit(self.r0 as u8)?,
            b'!' => self.jump_if_zero(),
            b'q' => self.r0 = self.memory.wrap(self.pc as i64),
            b'c' => self.call()?,
            b'`' => self.pc = self.returns.pop().unwrap_or(self.pc),
            b'x' => std::mem::swap(&mut self.r0, &mut self.mode),
            b'i' => std::mem::swap(&mut self.r0, &mut self.ri),
            b'o' => std::mem::swap(&mut self.r0, &mut self.ro),
            _ => {}
        }
        Ok(())
    }

    /// RC starts just after the mark, so a program may well go on into code that it has put there.
    fn is_at_end(&self) -> bool {
        self.current == self.image.object.bytes.len() && self.memory.bytes.get(self.pc).is_none_or(|next| *next == 0)
    }

    /// The translator must keep these, since it cannot tell text between braces from code.
    fn is_at_no_break_space(&self) -> bool {
        self.image.listing.is_text && self.memory.bytes[self.current..].starts_with(NO_BREAK_SPACE)
    }

    #[cold]
    fn left_memory(&self) -> Fault {
        if self.pc == self.current + 1 { ran_off("memory") } else { memory::outside(self.pc, self.memory.bytes.len()) }
    }

    fn quotient(&self) -> Result<i64, Fault> {
        let quotient = self.r0.checked_div(self.r1).filter(|quotient| self.memory.wrap(*quotient) == *quotient);
        quotient.ok_or_else(|| Fault::script(if self.r1 == 0 { "division by zero" } else { "the division overflows" }))
    }

    fn jump_if_zero(&mut self) {
        if self.r1 == 0 {
            self.r1 = self.memory.wrap(self.pc as i64);
            self.pc = self.memory.address(self.r0);
        }
    }

    fn call(&mut self) -> Result<(), Fault> {
        let limit = self.run.account.settings.limits.call_depth;
        if self.returns.len() >= limit {
            return Err(Fault::script(format!("calls are nested more than {limit} deep (`limits.call_depth`)")));
        }
        if self.returns.len() == self.returns.capacity() {
            self.run.budget.hold(self.returns.len() * size_of::<usize>())?;
        }
        self.returns.push(std::mem::replace(&mut self.pc, self.memory.address(self.r0)));
        Ok(())
    }

    fn emit(&mut self, byte: u8) -> Result<(), Fault> {
        *self.memory.byte(self.rc)? = byte;
        self.rc = self.memory.wrap(self.rc + 1);
        Ok(())
    }

    fn copy_code(&mut self, stops_at_dot: bool) -> Result<(), Fault> {
        let (from, to) = (self.pc, self.memory.address(self.rc));
        loop {
            let byte = *self.memory.bytes.get(self.pc).ok_or_else(|| Fault::script("this block is never closed"))?;
            if self.pc == self.image.object.bytes.len() && byte == END_MARK {
                return Err(Fault::script("this block is never closed"));
            }
            self.pc += 1;
            if byte == b'}' || (stops_at_dot && byte == b'.') {
                break;
            }
            self.emit(byte)?;
        }
        let length = self.pc - from - 1;
        self.fuel -= length as isize;
        self.copies.truncate(COPIES_KEPT - 1);
        self.copies.push_front((to..to.saturating_add(length), from));
        Ok(())
    }

    fn trap(&mut self) -> Result<(), Fault> {
        for (index, word) in [self.r0, self.r1, self.pc as i64].into_iter().enumerate() {
            self.memory.write(self.memory.field(self.ru, index), word)?;
        }
        self.pc = self.memory.address(self.memory.field(self.ru, 3));
        Ok(())
    }

    /// Adds the registers, and the place in the source if the instruction can be traced back to one.
    fn explain(&self, fault: Fault) -> Fault {
        let copy = self.copies.iter().find(|(to, _)| to.contains(&self.current));
        let loaded_at = copy.map_or(self.current, |(to, from)| from + (self.current - to.start));
        let origins = &self.image.object.origins;
        let origin = origins.get(loaded_at).or(origins.last()).copied().unwrap_or(0);
        let is_traced = loaded_at <= origins.len();
        let [r0, r1, rc, ru] = [self.r0, self.r1, self.rc, self.ru].map(|word| self.memory.address(word));
        let registers = format!("PC=#{:X} R0=#{r0:X} R1=#{r1:X} RC=#{rc:X} RU=#{ru:X}", self.current);
        let is_own = fault.kind() == FaultKind::Script;
        fault.amend(|diagnostic| {
            diagnostic.notes.push(registers);
            if is_traced || is_own {
                diagnostic.place = Some(self.image.listing.place(origin));
            }
            if !is_traced {
                diagnostic.notes.push("PC is in memory that has no line in the source".into());
            }
        })
    }
}

#[cold]
fn ran_off(what: &str) -> Fault {
    Fault::script(format!("execution ran off the end of {what}")).hint("a program stops with `Q`")
}
