//! The text form of a database, for backups and for moving between stores.
//!
//! After the line `ms2-dbm-export 1`, each line is a key, a tab and a value; the last is `end` and the number of
//! records. A number is written bare. A string is in double quotes, with `\\`, `\"`, `\n`, `\r`, `\t` and `\xHH`.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{Datum, gdbm};
use crate::text::escape::excerpt;
use crate::text::{self, encoding};

pub const FIRST_LINE: &str = "ms2-dbm-export 1";

/// An encoded key and value.
pub type Record = (Vec<u8>, Vec<u8>);

pub fn line(key: &[u8], value: &[u8]) -> String {
    format!("{}\t{}\n", spell(Datum::decode(key)), spell(Datum::decode(value)))
}

pub fn last_line(records: usize) -> String {
    format!("end {records}\n")
}

fn spell(datum: Datum) -> String {
    let text = match datum {
        Datum::Number(number) => return number.to_string(),
        Datum::Text(text) => text,
    };
    let mut out = String::from('"');
    let hex = |out: &mut String, bytes: &[u8]| out.extend(bytes.iter().map(|byte| format!("\\x{byte:02X}")));
    for chunk in text.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' | '"' | '\n' | '\r' | '\t' => out.extend(character.escape_default()),
                _ if character.is_control() => hex(&mut out, character.encode_utf8(&mut [0; 4]).as_bytes()),
                _ => out.push(character),
            }
        }
        hex(&mut out, chunk.invalid());
    }
    out + "\""
}

fn unspell(written: &str) -> Result<Vec<u8>> {
    let Some(quoted) = written.trim().strip_prefix('"') else {
        let unreadable = |_| {
            let shown = excerpt(written.as_bytes());
            anyhow!("expected a number such as 1234.5, or a string in straight quotes, but found `{shown}`")
        };
        return Ok(Datum::Number(written.trim().parse().map_err(unreadable)?).encode());
    };
    let (mut text, mut rest) = (Vec::new(), quoted.as_bytes());
    loop {
        let (byte, length) = match rest {
            b"\"" => return Ok(Datum::Text(&text).encode()),
            [] | [b'"', ..] => bail!("a string's quotes do not match"),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', same @ (b'\\' | b'"'), ..] => (*same, 2),
            [b'\\', b'x', high, low, ..] => {
                (u8::from_str_radix(&String::from_utf8_lossy(&[*high, *low]), 16).context("bad `\\x`")?, 4)
            }
            [b'\\', ..] => bail!("a backslash must be written `\\\\`"),
            [byte, ..] => (*byte, 1),
        };
        text.push(byte);
        rest = &rest[length..];
    }
}

/// A line of an export that is neither its first nor its last.
pub fn parse_line(line: &str) -> Result<Record> {
    let no_tab = || format!("expected a key, a tab and a value, but found `{}`", excerpt(line.as_bytes()));
    let (key, value) = line.split_once('\t').with_context(no_tab)?;
    let record = (unspell(key)?, unspell(value)?);
    super::check_lengths(&record.0, &record.1)?;
    Ok(record)
}

/// Reads an export, or the output of `gdbm_dump`. The whole file is checked before any record is used.
pub fn parse(file: &[u8]) -> Result<Vec<Record>> {
    let records = parse_unchecked(file)?;
    let mut seen = hashbrown::HashMap::with_capacity(records.len());
    let mut collisions = Vec::new();
    for (number, (key, value)) in (1..).zip(&records) {
        let shown = || excerpt(spell(Datum::decode(key)).as_bytes());
        super::check_lengths(key, value).with_context(|| format!("record {number}, with the key {}", shown()))?;
        collisions.extend(
            seen.insert(key, number).map(|earlier| format!("records {earlier} and {number} are both {}", shown())),
        );
    }
    let (count, first) = (collisions.len(), collisions[..collisions.len().min(10)].join("; "));
    ensure!(count == 0, "{count} key(s) would replace an earlier one, perhaps only as UTF-8: {first}");
    drop(seen);
    Ok(records)
}

/// A spreadsheet puts the first line in quotes, or gives it an empty second cell.
fn is_from_a_spreadsheet(contents: &str) -> bool {
    let text = contents.trim_start();
    match text.trim_start_matches('"').strip_prefix(FIRST_LINE).and_then(|rest| rest.chars().next()) {
        Some('"' | ';' | ',') => true,
        // An editor may leave a tab too, but it also leaves the quotes.
        Some('\t') => !text.contains('"'),
        _ => false,
    }
}

fn parse_unchecked(file: &[u8]) -> Result<Vec<Record>> {
    let contents = encoding::decode_file(file);
    ensure!(
        !is_from_a_spreadsheet(&contents),
        "a spreadsheet has saved this export again, with semicolons, commas or tabs of its own, and that loses the \
         difference between \"007\" and 7; export it again, and change it in a text editor"
    );
    let lines = text::lines(contents.as_bytes()).map(|(start, line)| contents[start..start + line.len()].trim_end());
    let mut lines = (1..).zip(lines).filter(|(_, line)| !line.is_empty());
    match lines.next().map_or("", |(_, first)| first) {
        FIRST_LINE => {}
        first if first.starts_with("# GDBM dump") => return gdbm::parse(lines),
        first if first.split_whitespace().eq(FIRST_LINE.split(' ')) => {}
        first if first.starts_with("ms2-dbm-export") => bail!("this export was written by a newer ms2"),
        _ => bail!("this is neither the output of `ms2 dbm export` nor that of `gdbm_dump` in its text format"),
    }
    let mut records = Vec::new();
    while let Some((number, line)) = lines.next() {
        if let Some(count) = line.strip_prefix("end").filter(|count| !count.starts_with(char::is_alphabetic)) {
            let agrees = count.is_empty() || count.trim() == records.len().to_string();
            ensure!(agrees, "line {number} promises{count} records, but there are {}", records.len());
            ensure!(lines.next().is_none(), "there is more after the `end` in line {number}");
            return Ok(records);
        }
        records.push(parse_line(line).with_context(|| format!("line {number}"))?);
    }
    bail!("the export is cut off: its `end` line is missing")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheet_s_spelling_is_named() {
        for (file, cause) in [
            ("ms2-dbm-export 1;\n007;2,5\nend 1;\n", "spreadsheet"),
            ("ms2-dbm-export 1\t\n007\t2\nend 1\t\n", "spreadsheet"),
            ("\"ms2-dbm-export 1\",\n\"tea\",2\n\"end 1\",\n", "spreadsheet"),
            ("ms2-dbm-export 1\n\"tea\"\t2,5\nend 1\n", "line 2: expected a number such as 1234.5"),
            ("ms2-dbm-export 1\n\"tea\";2\nend 1\n", "found `\"tea\";2`"),
            ("ms2-dbm-export 1\n“tea”\t2\nend 1\n", "straight quotes, but found `“tea”`"),
            ("ms2-dbm-export 1\nendive\t2\nend 1\n", "found `endive`"),
        ] {
            let message = format!("{:#}", parse(file.as_bytes()).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
        let record = (Datum::Text(b"007").encode(), Datum::Number(2.0).encode());
        assert_eq!(parse("ms2-dbm-export\u{a0}1\t\n\"007\"\t2\t\nend 1\t\n".as_bytes()).unwrap(), [record]);
    }
}
