//! Each account's error log: `state/logs/LOGIN.log`, whose older half is `LOGIN.old`.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Tenant;
use crate::calendar;
use crate::limits::Standing;
use crate::text::escape::one_line;

const LONGEST_ENTRY: usize = 16 * 1024;

/// The older file, then the current one.
pub fn files(state: &Path, login: &str) -> [PathBuf; 2] {
    ["old", "log"].map(|ending| state.join("logs").join(format!("{login}.{ending}")))
}

pub(super) fn append(tenant: &Tenant, source: &str, entry: &str) {
    // Its login may be somebody else's by now.
    if tenant.share.standing() == Standing::Gone {
        return;
    }
    let half = tenant.share.config.server.error_log_kb * 512;
    let entry = &entry[..entry.floor_char_boundary(LONGEST_ENTRY.min(half as usize / 2))];
    if tenant.services.role == super::Role::Command {
        let _ = writeln!(io::stderr(), "{entry}");
        return;
    }
    let time = tenant.settings.timezone.format("%F %T %z", calendar::now()).unwrap_or_default();
    // Only an entry's first line starts in the first column, so no text inside one can pose as another.
    let mut record = format!("[{time}] {}:", one_line(source));
    for (number, line) in entry.lines().enumerate() {
        record.push_str(if number == 0 { " " } else { "\n  " });
        record.push_str(&one_line(line));
    }
    record.push('\n');
    if let Err(error) = write(&files(&tenant.services.state, &tenant.login), &record, half) {
        let _ = write!(io::stderr(), "ms2: cannot write the log of {} ({error}): {record}", tenant.login);
    }
}

fn write([older, current]: &[PathBuf; 2], record: &str, half: u64) -> io::Result<()> {
    match fs::metadata(current) {
        // Another process may have moved it just now, which is as good.
        Ok(metadata) if metadata.len() + record.len() as u64 > half => drop(fs::rename(current, older)),
        Ok(_) => {}
        Err(_) => current.parent().map_or(Ok(()), super::state::create_private_dir)?,
    }
    OpenOptions::new().append(true).create(true).open(current)?.write_all(record.as_bytes())
}
