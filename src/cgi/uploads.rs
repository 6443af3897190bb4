//! Uploaded files in the home's `temp/` folder.

use std::fs::File;
use std::io;
use std::io::Write;
use std::time::Duration;

use crate::fault::{Fault, FaultKind, is_full, shortage};
use crate::home::{ENTRY_BYTES, Home};
use crate::limits::{Claim, Resource};

pub const FOLDER: &str = "temp";
const KEPT_FOR: Duration = Duration::from_secs(24 * 3_600);
/// An upload looks at this many of its neighbours, so that sweeping also happens where no server stays running.
const SWEPT_BY_AN_UPLOAD: usize = 256;

/// The files of one request. On drop, those that have not been kept are deleted.
pub(super) struct Uploads {
    pub home: Home,
    paths: Vec<String>,
    bytes: u64,
}

/// An upload that is being written.
pub(super) struct Saving {
    pub path: String,
    file: File,
    _descriptor: Claim,
}

fn cannot_save(error: io::Error) -> Fault {
    let kind = if is_full(&error) { FaultKind::DiskFull } else { FaultKind::Script };
    shortage(&error).unwrap_or_else(|| Fault::new(kind, format!("cannot save the upload in {FOLDER}/: {error}")))
}

impl Uploads {
    pub fn new(home: &Home) -> Self {
        Self { home: home.sibling(), paths: Vec::new(), bytes: 0 }
    }

    fn charge(&mut self, bytes: u64) -> Result<(), Fault> {
        self.home.dir.quota.charge_arriving(bytes).map(|()| self.bytes += bytes).map_err(cannot_save)
    }

    pub fn create(&mut self) -> Result<Saving, Fault> {
        let limit = self.home.share().settings.limits.form_files;
        if self.paths.len() >= limit {
            let message = format!("the form has more than {limit} files (`limits.form_files`)");
            return Err(Fault::new(FaultKind::RequestTooLarge, message));
        }
        let descriptor = self.home.share().claim(Resource::Files, 1)?;
        self.charge(ENTRY_BYTES)?;
        if self.paths.is_empty() {
            if self.home.metadata(FOLDER.as_bytes()).is_err() {
                // If this fails for any reason but that the folder exists by now, creating the file says why.
                let _ = self.home.create_dir(FOLDER.as_bytes());
            }
            sweep(&self.home, SWEPT_BY_AN_UPLOAD);
        }
        // Unguessable, and short enough to survive `num()`.
        let random = getrandom::u64().map_err(|error| cannot_save(io::Error::other(error.to_string())))?;
        let path = format!("{FOLDER}/{}", 100_000_000_000_000 + random % 900_000_000_000_000);
        let file = self.home.sandbox().and_then(|sandbox| sandbox.create_new(path.as_bytes())).map_err(cannot_save)?;
        self.paths.push(path.clone());
        Ok(Saving { path, file, _descriptor: descriptor })
    }

    pub fn write(&mut self, saving: &mut Saving, bytes: &[u8]) -> Result<(), Fault> {
        self.charge(bytes.len() as u64)?;
        saving.file.write_all(bytes).map_err(cannot_save)
    }

    pub fn keep(&mut self, kept: &[u8]) {
        self.paths.retain(|path| path.as_bytes() != kept);
    }
}

impl Drop for Uploads {
    fn drop(&mut self) {
        for path in &self.paths {
            let _ = self.home.remove_file(path.as_bytes());
        }
        self.home.share().usage.disk.arrived(self.bytes);
    }
}

/// Deletes old uploads, looking at `most` entries. A file whose name is not a number is the author's own, and stays.
pub fn sweep(home: &Home, most: usize) {
    let Ok(sandbox) = home.sandbox() else { return };
    let names = sandbox.list(FOLDER.as_bytes()).into_iter().flatten().take(most);
    for name in names.filter(|name| name.iter().all(u8::is_ascii_digit)) {
        let path = [FOLDER.as_bytes(), b"/", &name].concat();
        let age = || sandbox.link_metadata(&path).ok()?.modified().ok()?.into_std().elapsed().ok();
        if age().is_some_and(|age| age > KEPT_FOR) {
            let _ = home.remove_file(&path);
        }
    }
}
