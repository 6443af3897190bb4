//! The text format of `gdbm_dump`: keys and values in turn, each as a `#:len=N` line and then Base64.

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Datum;
use super::transfer::Record;
use crate::text::encoding;

/// Takes the numbered lines. Everything becomes a string.
pub fn parse<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> Result<Vec<Record>> {
    let mut lines = lines.peekable();
    let mut data = Vec::new();
    while let Some((number, line)) = lines.next() {
        if let Some(length) = line.strip_prefix("#:len=") {
            let encoded: String = std::iter::from_fn(|| lines.next_if(|(_, line)| !line.starts_with('#')))
                .map(|(_, line)| line)
                .collect();
            let bytes = STANDARD.decode(encoded).ok().filter(|bytes| bytes.len().to_string() == length);
            data.push(bytes.with_context(|| format!("the data after line {number} is damaged or cut off"))?);
        } else if line == "# End of data" {
            ensure!(data.len().is_multiple_of(2), "the last key has no value");
            // C programs often stored each string with its terminator, which no script could ask for.
            let terminated = [0, 1].map(|side| {
                data.iter()
                    .skip(side)
                    .step_by(2)
                    .all(|datum| memchr::memchr(0, datum).is_some_and(|at| at + 1 == datum.len()))
            });
            let datum = |bytes: &[u8], side: usize| {
                let bytes = &bytes[..bytes.len() - usize::from(terminated[side])];
                // Old text is in Windows-1252, and must match what forms give today. Binary data stays as it is.
                let is_binary = bytes.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
                if is_binary {
                    Datum::Text(bytes).encode()
                } else {
                    Datum::Text(encoding::decode_value(bytes).as_bytes()).encode()
                }
            };
            return Ok(data.chunks(2).map(|pair| (datum(&pair[0], 0), datum(&pair[1], 1))).collect());
        } else if !line.starts_with('#') {
            bail!("line {number} is not part of a dump");
        }
    }
    bail!("the dump is cut off: its `# End of data` line is missing")
}
