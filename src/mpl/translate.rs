//! The two passes from source to object code: comments and labels first, then identifiers.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

use crate::diagnostic::{Diagnostic, Place};
use crate::language::{Source, place_in};
use crate::text::encoding::{Layout, Legacy};
use crate::text::escape::excerpt;

/// Far more than fits in the machine. Labels expand a great deal, so without this a pass could fill the real memory.
const LONGEST_OUTPUT: usize = 4 << 20;

/// A bound on the memory that the passes take. Each byte of their output has an origin of four bytes.
pub fn working_memory(source: &Source) -> usize {
    /// The most that a label makes of one of its bytes.
    const EXPANSION: usize = 32;
    let written = source.bytes.len();
    5 * (written + 2 * (EXPANSION * written).min(LONGEST_OUTPUT))
}

/// The output of a pass.
#[derive(Default)]
pub struct Text {
    pub bytes: Vec<u8>,
    /// For each byte, the offset in the source that it came from.
    pub origins: Vec<u32>,
}

impl Text {
    fn push(&mut self, parts: &[&[u8]], origin: u32) {
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        self.origins.resize(self.bytes.len(), origin);
    }
}

/// How far a program has been translated.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Source,
    Intermediate,
    Object,
}

impl Stage {
    /// Each extension also has a spelling of three letters, for MS-DOS.
    fn of(file: &str) -> Self {
        match Path::new(file).extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("mplo" | "mpo") => Self::Object,
            Some("mpli" | "mpi") => Self::Intermediate,
            _ => Self::Source,
        }
    }
}

/// A program as it was written.
pub struct Listing {
    name: String,
    stage: Stage,
    bytes: Vec<u8>,
    /// Whether `bytes` were decoded as text, and are not the file's own.
    pub is_text: bool,
}

type Outcome<T> = Result<T, Box<Diagnostic>>;

#[derive(Default)]
struct Label {
    defined: bool,
    early_references: usize,
}

impl Listing {
    pub fn new(source: &Source, charset: Legacy) -> Self {
        let stage = Stage::of(&source.name);
        // Object code holds its own addresses, so no byte may move. Only an editor adds a mark or saves UTF-16.
        let is_text = stage != Stage::Object || Layout::sniff(&source.bytes) != (Layout::Bytes, 0);
        let bytes = if is_text { source.text_with_lf_in(charset).into_bytes() } else { source.bytes.clone() };
        Self { name: source.name.clone(), stage, bytes, is_text }
    }

    pub fn footprint(&self) -> usize {
        self.bytes.len()
    }

    pub fn place(&self, origin: u32) -> Place {
        place_in(&self.name, &self.legible(), origin as usize..origin as usize + 1)
    }

    /// The program as text whose lines end in LF, with every byte at its own offset.
    fn legible(&self) -> Cow<'_, str> {
        if self.is_text {
            return String::from_utf8_lossy(&self.bytes);
        }
        let shown = |(at, byte): (usize, &u8)| match byte {
            b'\r' if self.bytes.get(at + 1) != Some(&b'\n') => '\n',
            b' '..=b'~' | b'\t' | b'\r' | b'\n' => char::from(*byte),
            _ => '.',
        };
        self.bytes.iter().enumerate().map(shown).collect()
    }

    pub fn error(&self, origin: u32, message: impl Into<String>) -> Box<Diagnostic> {
        Box::new(Diagnostic::error(message).at(self.place(origin)))
    }

    /// The program after the first pass.
    pub fn intermediate_code(&self) -> Outcome<Text> {
        let written = Text { bytes: self.bytes.clone(), origins: (0..self.bytes.len() as u32).collect() };
        if self.stage == Stage::Source { self.expand_labels(&written) } else { Ok(written) }
    }

    pub fn object_code(&self, word_size: usize) -> Outcome<Text> {
        let intermediate = self.intermediate_code()?;
        if self.stage == Stage::Object { Ok(intermediate) } else { self.place_identifiers(&intermediate, word_size) }
    }

    /// What lies between the byte at `start` and the next `closer`.
    fn enclosed<'a>(&self, input: &'a Text, start: usize, closer: u8) -> Outcome<&'a [u8]> {
        let rest = &input.bytes[start + 1..];
        memchr::memchr(closer, rest).map(|length| &rest[..length]).ok_or_else(|| {
            let (opener, closer) = (char::from(input.bytes[start]), char::from(closer));
            let mut error = self.error(input.origins[start], format!("this `{opener}` has no closing `{closer}`"));
            error.hint = Some(format!("for the character itself write `\\{opener}`, even between braces"));
            error
        })
    }

    fn escaped(&self, input: &Text, start: usize) -> Outcome<u8> {
        let next = input.bytes.get(start + 1).copied();
        next.ok_or_else(|| self.error(input.origins[start], "this `\\` has no character after it"))
    }

    fn check_length(&self, out: &Text, origin: u32) -> Outcome<()> {
        if out.bytes.len() > LONGEST_OUTPUT { Err(self.error(origin, "the program is too long")) } else { Ok(()) }
    }

    fn expand_labels(&self, input: &Text) -> Outcome<Text> {
        const CODE_THE_LOAD: &[u8] = b"]R,[load_value]W#,[code_load_R0]R?";
        let mut labels: HashMap<&[u8], Label> = HashMap::new();
        let (mut out, mut at) = (Text::default(), 0);
        while let Some(&byte) = input.bytes.get(at) {
            let origin = input.origins[at];
            match byte {
                b'\\' => {
                    out.push(&[&[byte, self.escaped(input, at)?]], origin);
                    at += 1;
                }
                b'(' => at += self.enclosed(input, at, b')')?.len() + 1,
                b':' => {
                    let name = self.enclosed(input, at, byte)?;
                    let label = labels.entry(name).or_default();
                    if std::mem::replace(&mut label.defined, true) {
                        return Err(self.error(origin, format!("the label `{}` is defined twice", excerpt(name))));
                    }
                    out.push(&[b"}h,[", name, b"]W\n"], origin);
                    for number in 1..=label.early_references {
                        let patch = format!("_ref{number}]RH[");
                        out.push(&[b"[", name, patch.as_bytes(), name, CODE_THE_LOAD, b"\n"], origin);
                        self.check_length(&out, origin)?;
                    }
                    out.push(&[b"[", name, b"]RH{"], origin);
                    at += name.len() + 1;
                }
                b'$' => {
                    let name = self.enclosed(input, at, byte)?;
                    let label = labels.entry(name).or_default();
                    if label.defined {
                        out.push(&[b"}[", name, CODE_THE_LOAD, b"{"], origin);
                    } else {
                        label.early_references += 1;
                        let gap = format!("_ref{}]W{{eeeeeeeee", label.early_references);
                        out.push(&[b"}h,[", name, gap.as_bytes()], origin);
                    }
                    at += name.len() + 1;
                }
                _ => out.push(&[&[byte]], origin),
            }
            self.check_length(&out, origin)?;
            at += 1;
        }
        Ok(out)
    }

    fn place_identifiers(&self, input: &Text, word_size: usize) -> Outcome<Text> {
        let mut addresses: HashMap<&[u8], u64> = HashMap::new();
        let (mut out, mut at, mut free) = (Text::default(), 0, 0);
        while let Some(&byte) = input.bytes.get(at) {
            let origin = input.origins[at];
            match byte {
                b'\\' => {
                    out.push(&[&[self.escaped(input, at)?]], origin);
                    at += 1;
                }
                b'[' => {
                    let inside = self.enclosed(input, at, b']')?;
                    let (name, size) = match memchr::memchr(b'*', inside) {
                        Some(star) => (&inside[..star], &inside[star + 1..]),
                        None => (inside, &b"1"[..]),
                    };
                    if !addresses.contains_key(name) {
                        addresses.insert(name, free);
                        free += self.word_count(size, origin)? * word_size as u64;
                    }
                    out.push(&[format!("#{:X}", addresses[name]).as_bytes()], origin);
                    at += inside.len() + 1;
                }
                _ => out.push(&[&[byte]], origin),
            }
            self.check_length(&out, origin)?;
            at += 1;
        }
        Ok(out)
    }

    fn word_count(&self, size: &[u8], origin: u32) -> Outcome<u64> {
        let words = u32::from_str_radix(String::from_utf8_lossy(size).trim(), 16);
        words.map(u64::from).map_err(|_| {
            self.error(origin, format!("`{}` is not an array's size: write up to 8 hexadecimal digits", excerpt(size)))
        })
    }
}
