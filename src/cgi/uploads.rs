//! Uploaded files in the home's `temp/` folder.

use std::fs::File;
use std::io;
use std::time::Duration;

use crate::fault::{Fault, FaultKind};
use crate::home::Home;

pub const FOLDER: &str = "temp";
const KEPT_FOR: Duration = Duration::from_secs(24 * 3_600);
/// An upload looks at this many of its neighbours, so that sweeping also happens where no server stays running.
const SWEPT_BY_AN_UPLOAD: usize = 256;

/// The files of one request. They are deleted on drop, unless the whole request arrived.
pub(super) struct Uploads<'a> {
    pub home: &'a Home,
    paths: Vec<String>,
}

pub(super) fn cannot_save(error: io::Error) -> Fault {
    let full = matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
    let kind = if full { FaultKind::DiskFull } else { FaultKind::Script };
    Fault::new(kind, format!("cannot save the upload in {FOLDER}/: {error}"))
}

impl<'a> Uploads<'a> {
    pub fn new(home: &'a Home) -> Self {
        Self { home, paths: Vec::new() }
    }

    pub fn create(&mut self) -> Result<(String, File), Fault> {
        let limit = self.home.share().settings.limits.form_files;
        if self.paths.len() >= limit {
            let message = format!("the form has more than {limit} files (`limits.form_files`)");
            return Err(Fault::new(FaultKind::RequestTooLarge, message));
        }
        if self.paths.is_empty() {
            // If this fails for any reason but that the folder exists, creating the file says why.
            let _ = self.home.create_dir(FOLDER.as_bytes());
            sweep(self.home, SWEPT_BY_AN_UPLOAD);
        }
        // Unguessable, and short enough to survive `num()`.
        let random = getrandom::u64().map_err(|error| cannot_save(io::Error::other(error.to_string())))?;
        let path = format!("{FOLDER}/{}", 100_000_000_000_000 + random % 900_000_000_000_000);
        let file = self.home.create_new(path.as_bytes()).map_err(cannot_save)?;
        self.paths.push(path.clone());
        Ok((path, file))
    }

    pub fn keep(mut self) {
        self.paths.clear();
    }
}

impl Drop for Uploads<'_> {
    fn drop(&mut self) {
        for path in &self.paths {
            let _ = self.home.remove_file(path.as_bytes());
        }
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
