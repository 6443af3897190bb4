//! Works out the language, the home and the site of a program that is named by its file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use sha2::{Digest, Sha256};

use crate::analysis::{LANGUAGES, language_of};
use crate::language::{Language, LoadError, Loader, Source};
use crate::services::Role;
use crate::site::{Account, Site};
use crate::text::escape::hex;
use crate::{config, jobs};

pub struct Place {
    pub language: &'static dyn Language,
    pub account: Arc<Account>,
    /// Unless the program lies outside any.
    pub site: Option<Site>,
    file: PathBuf,
}

/// Absolute and without `..`, but through links, since a site's `homes/` may be one.
fn absolute(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path)?;
    if path.components().any(|part| part == std::path::Component::ParentDir) {
        Ok(path.canonicalize()?)
    } else {
        Ok(path)
    }
}

impl Place {
    pub fn find(file: &Path, home: Option<&Path>) -> Result<Self> {
        let metadata = std::fs::metadata(file).with_context(|| format!("cannot read {}", file.display()))?;
        if !metadata.is_file() {
            bail!("{} is not a file", file.display());
        }
        // A file with no extension of ours, such as one that starts `#!`, is M-Script II.
        let (language, file) = (language_of(file).unwrap_or(LANGUAGES[0]), absolute(file)?);
        let folder = file.parent().unwrap_or(&file);
        let home = match home {
            Some(home) if home.is_dir() => absolute(home)?,
            Some(home) => bail!("the home {} is not a folder", home.display()),
            None if folder.ends_with(language.name()) || holds_jobs(folder) => {
                folder.parent().unwrap_or(folder).to_owned()
            }
            None => folder.to_owned(),
        };
        let (account, site) = account_for(home)?;
        Ok(Self { language, account, site, file })
    }

    pub fn load(&self) -> Result<(Source, Loader)> {
        let mut loader = Loader::new(self.account.clone());
        let source = loader.load_given(&self.file).map_err(|error| match error {
            LoadError::Missing => anyhow!("cannot read {}", self.file.display()),
            LoadError::Refused(why) => anyhow!("cannot load {}: {why}", self.file.display()),
        })?;
        Ok((source, loader))
    }

    pub fn is_among_jobs(&self) -> bool {
        self.file.parent() == Some(&self.account.home.join(jobs::FOLDER))
    }

    /// The program's name, as it would stand in a URL.
    pub fn program_name(&self) -> String {
        self.file.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }
}

/// Outside a home, a folder may be called `jobs` for any reason.
pub fn holds_jobs(folder: &Path) -> bool {
    let is_home = |home: &Path| {
        home.join(jobs::FILE_NAME).is_file() || account_for(home.to_owned()).is_ok_and(|(_, site)| site.is_some())
    };
    folder.ends_with(jobs::FOLDER) && folder.parent().is_some_and(is_home)
}

pub fn account_for(home: PathBuf) -> Result<(Arc<Account>, Option<Site>)> {
    let login = home.file_name().and_then(|name| name.to_str()).filter(|name| config::is_name(name)).unwrap_or("local");
    let above = home.parent().and_then(Path::parent).filter(|root| {
        root.join(config::FILE_NAME).is_file() || home.parent().is_some_and(|homes| homes.ends_with("homes"))
    });
    let named = std::env::var_os("MS2_ROOT").map(PathBuf::from).filter(|root| root.is_dir());
    for root in above.map(Path::to_owned).into_iter().chain(named) {
        let site = Site::open(&root, Role::Command)?;
        let account = site.account(login);
        if let Some(account) = account.filter(|account| account.home.canonicalize().ok() == home.canonicalize().ok()) {
            return Ok((account, Some(site)));
        }
    }
    // Each home has its own state, found again by the home's real path.
    let id = hex(&Sha256::digest(home.canonicalize()?.as_os_str().as_encoded_bytes())[..8]);
    let state = data_folder().join("ms2").join(format!("{login}-{id}"));
    Ok((Site::standalone(state).account_at(login, home.clone()), None))
}

fn data_folder() -> PathBuf {
    let named = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    named.or_else(|| Some(std::env::home_dir()?.join(".local/share"))).unwrap_or_else(std::env::temp_dir)
}
