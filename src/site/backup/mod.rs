//! A site or an account as one tar archive. `docs/backups.md` gives the layout.

mod restore;
mod save;
mod unpack;

use std::path::Path;

use serde::{Deserialize, Serialize};

pub use restore::{is_unfinished, restore_account, restore_site};
pub use save::{Saved, Subject, save, write_for_member};

const VERSION: u32 = 1;
pub const FIRST: &str = "ms2-backup.json";
/// Without it, tar would take an archive that is cut off between two files for a whole one.
pub const LAST: &str = "ms2-backup-end.json";

#[derive(Deserialize, Serialize)]
struct Opening {
    version: u32,
    made: String,
    is_whole_site: bool,
}

#[derive(Default, Deserialize, Serialize)]
pub struct Summary {
    pub accounts: usize,
    pub files: u64,
    pub records: u64,
    /// What should be in the archive, and is not.
    pub problems: Vec<String>,
    #[serde(skip)]
    pub has_damaged_records: bool,
    /// The CRC-32 of every header and content before this entry.
    checksum: u32,
}

/// tar's own checksum is weak, and does not cover a long name or a link's long target.
pub fn sum_header(
    sum: &mut crc32fast::Hasher,
    name: &Path,
    header: &tar::Header,
    link: Option<&Path>,
) -> std::io::Result<()> {
    // By their parts, since tar tidies a path as it writes it.
    for part in name.iter().chain(link.into_iter().flatten()).filter(|part| *part != ".") {
        sum.update(part.as_encoded_bytes());
        sum.update(b"/");
    }
    let facts = [header.entry_type().as_byte().into(), header.mode()?.into(), header.mtime()?, header.size()?];
    facts.iter().for_each(|fact: &u64| sum.update(&fact.to_le_bytes()));
    Ok(())
}

/// Passes bytes on, and sums them.
struct Summing<'a, R>(R, &'a mut crc32fast::Hasher);

impl<R: std::io::Read> std::io::Read for Summing<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buffer).inspect(|count| self.1.update(&buffer[..*count]))
    }
}

fn progress_bar(action: &'static str, bytes: u64) -> indicatif::ProgressBar {
    let style = indicatif::ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}");
    let style = style.unwrap_or_else(|_| indicatif::ProgressStyle::default_bar());
    indicatif::ProgressBar::new(bytes)
        .with_style(style)
        .with_message(action)
        .with_finish(indicatif::ProgressFinish::AndClear)
}
