//! Which home a file belongs to, and so where its includes are.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::analysis::{LANGUAGES, Unsaved, program_with};
use crate::site::Account;

pub struct Homes {
    /// The home of every file in it, if the user has named one.
    pub named: Option<PathBuf>,
    pub holds_jobs: fn(&Path) -> bool,
    pub account_for: fn(PathBuf) -> Result<Arc<Account>>,
}

/// The file's name in `home`, if it lies there.
pub fn name_in(home: &Path, file: &Path) -> Option<String> {
    Some(file.strip_prefix(home).ok()?.to_string_lossy().into_owned())
}

impl Homes {
    /// The account, and its home as `file` spells it. The file need not exist. `unsaved` gives the open texts in a home.
    pub fn find(&self, file: &Path, unsaved: impl Fn(&Path) -> Unsaved) -> Result<(Arc<Account>, PathBuf)> {
        let at = |home: &Path| Ok(((self.account_for)(home.to_owned())?, home.to_owned()));
        let folder = file.parent().unwrap_or(file);
        let holds_programs = (self.holds_jobs)(folder) || LANGUAGES.iter().any(|own| folder.ends_with(own.name()));
        if let Some(home) = self.named.as_deref().filter(|home| file.starts_with(home)) {
            return at(home);
        }
        // An included file may lie anywhere in its home, which only the program that includes it can tell.
        if !holds_programs && let Some(home) = folder.ancestors().find(|above| above.join("ms2").is_dir()) {
            let (account, home) = at(home)?;
            if name_in(&home, file).is_some_and(|name| program_with(&account, &name, &unsaved(&home)).is_some()) {
                return Ok((account, home));
            }
        }
        let mut existing = folder.ancestors().skip(usize::from(holds_programs)).filter(|above| above.is_dir());
        at(existing.next().with_context(|| format!("cannot read {}", folder.display()))?)
    }
}
