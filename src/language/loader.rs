//! Reads a program's source files, and remembers what they were so that a change is noticed.

use std::hash::{DefaultHasher, Hasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Language;
use crate::bundled;
use crate::config::{Limits, MIB, Settings};
use crate::fault::{Fault, shortage};
use crate::home::stamp::{Stamp, has_settled};
use crate::home::{Opened, Sandbox};
use crate::limits::Loan;
use crate::site::Account;
use crate::text::{self, encoding};

/// Each is checked on every request.
const MOST_FILES: usize = 1_000;
/// A file as it was read, as it was decoded, as it is kept for errors, and its strings in the tree and in the code.
const TEXT_COPIES: usize = 5;
/// For the note of a file, found or not.
const LOOKUP_BYTES: usize = 4 * 1024;
const NO_MEMORY: &str = "there is no memory for it";

#[derive(Clone)]
pub struct Source {
    /// As errors show it: relative to the home, or starting `public/`.
    pub name: String,
    pub bytes: Vec<u8>,
}

impl Source {
    pub fn text(&self) -> String {
        encoding::decode_file(&self.bytes).into_owned()
    }

    pub fn text_with_lf(&self) -> String {
        text::with_lf(&encoding::decode_file(&self.bytes))
    }
}

pub enum LoadError {
    Missing,
    Refused(String),
}

/// A file that was read, or looked for in vain.
pub struct Dependency {
    folder: PathBuf,
    name: Vec<u8>,
    found: Option<Found>,
}

struct Found {
    path: PathBuf,
    stamp: Stamp,
    digest: Option<u64>,
    /// Whether the stamp alone can be trusted.
    settled: AtomicBool,
}

fn digest(bytes: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    hasher.finish()
}

fn open(folder: &Path, name: &[u8]) -> io::Result<Opened> {
    Sandbox::new(folder)?.open_to_read(name)
}

impl Dependency {
    pub fn path(&self) -> Option<&Path> {
        self.found.as_ref().map(|found| found.path.as_path())
    }

    pub fn is_unchanged(&self, home: &Path) -> bool {
        let Some(found) = &self.found else {
            return match Sandbox::new(&self.folder) {
                Ok(folder) => folder.open_to_read(&self.name).is_err_and(|error| shortage(&error).is_none()),
                Err(error) => self.folder != home && shortage(&error).is_none(),
            };
        };
        if found.settled.load(Relaxed) && found.stamp.is_still_at(&found.path) {
            return true;
        }
        let Ok(opened) = open(&self.folder, &self.name) else { return false };
        let settled = has_settled(&opened.metadata);
        let same = Stamp::of(&opened.metadata) == found.stamp
            && found.digest.is_none_or(|known| opened.read_all().is_ok_and(|bytes| digest(&bytes) == known));
        found.settled.store(same && settled, Relaxed);
        same
    }
}

/// The memory that compiling may take.
pub enum Allowance {
    Unlimited,
    /// So few bytes that nobody need pay.
    Small(usize),
    /// It grows as long as the account and the server have room.
    Borrowed(Loan),
}

pub struct Loader {
    account: Arc<Account>,
    /// Whether the program came from outside the home, so that its includes may too.
    is_public: bool,
    loaded_bytes: usize,
    dependencies: Vec<Dependency>,
    allowance: Allowance,
    needed: usize,
    /// Why the result says nothing about the program: the account or the server was at a limit.
    shortage: Option<Fault>,
}

impl Loader {
    pub fn new(account: Arc<Account>) -> Self {
        Self {
            account,
            is_public: false,
            loaded_bytes: 0,
            dependencies: Vec::new(),
            allowance: Allowance::Unlimited,
            needed: 0,
            shortage: None,
        }
    }

    pub fn within(self, allowance: Allowance) -> Self {
        Self { allowance, ..self }
    }

    /// Pays for memory that compiling is about to take. After a refusal, build nothing more, but go on calling this
    /// where that is cheap, so that the next attempt knows how much to borrow.
    pub fn pay(&mut self, bytes: usize) -> bool {
        self.needed = self.needed.saturating_add(bytes);
        if self.shortage.is_none() {
            self.shortage = match &mut self.allowance {
                Allowance::Unlimited => None,
                Allowance::Small(most) => (self.needed > *most).then(|| Fault::busy("this program is not a small one")),
                Allowance::Borrowed(Loan(claim)) => claim.cover(self.needed.next_multiple_of(64 * 1024)).err(),
            };
        }
        self.shortage.is_none()
    }

    /// The refusal, if there was one, and the memory that compiling is known to need.
    pub fn shortage(&self) -> Option<(Fault, usize)> {
        self.shortage.clone().map(|fault| (fault, self.needed.next_multiple_of(64 * 1024)))
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.account.settings
    }

    pub fn limits(&self) -> &Limits {
        &self.account.settings.limits
    }

    pub fn into_dependencies(self) -> Box<[Dependency]> {
        self.dependencies.into()
    }

    /// A quick look at whether [`find_program`](Self::find_program) could find anything.
    pub fn has_program(account: &Account, language: &dyn Language, name: &str) -> bool {
        let is_in = |folder: &Path, file: &str| {
            !matches!(open(folder, file.as_bytes()).map_err(|e| explain(&e)), Err(LoadError::Missing))
        };
        language.extensions().iter().map(|extension| format!("{name}.{extension}")).any(|file| {
            is_in(&account.home, &format!("{}/{file}", language.name()))
                || bundled::public_file(&file).is_some()
                || account.public.as_ref().is_some_and(|public| is_in(public, &file))
        })
    }

    /// A program that was named on the command line. One from outside the home is treated as a public one.
    pub fn load_given(&mut self, file: &Path) -> Result<Source, LoadError> {
        let in_home = file.strip_prefix(&self.account.home).ok().map(Path::to_owned);
        self.is_public = in_home.is_none();
        let real = file.canonicalize().map_err(|error| explain(&error))?;
        let own_name = |file: &Path| file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let bytes = self.read(real.parent().unwrap_or(&real).to_owned(), &own_name(&real))?;
        Ok(Source { name: in_home.map_or_else(|| own_name(file), |name| name.to_string_lossy().into_owned()), bytes })
    }

    /// The account's own program `name`, or else the public one.
    pub fn find_program(&mut self, language: &dyn Language, name: &str) -> Result<Source, LoadError> {
        let files = || language.extensions().iter().map(|extension| format!("{name}.{extension}"));
        for file in files() {
            match self.load(&format!("{}/{file}", language.name())) {
                Err(LoadError::Missing) => {}
                found => return found,
            }
        }
        if !self.account.home.is_dir() {
            return Err(LoadError::Missing);
        }
        self.is_public = true;
        let mut found = files().map(|file| self.load_public(&file));
        found.find(|found| !matches!(found, Err(LoadError::Missing))).unwrap_or(Err(LoadError::Missing))
    }

    /// Reads a file named relative to the home.
    pub fn load(&mut self, name: &str) -> Result<Source, LoadError> {
        let name = name.trim_start_matches('/');
        match self.read(self.account.home.clone(), name) {
            Err(LoadError::Missing) if self.is_public => self.load_public(name),
            outcome => Ok(Source { name: name.to_owned(), bytes: outcome? }),
        }
    }

    fn load_public(&mut self, name: &str) -> Result<Source, LoadError> {
        let from_site = self.account.public.clone().map(|folder| self.read(folder.to_path_buf(), name));
        let bytes = match from_site {
            None | Some(Err(LoadError::Missing)) => bundled::public_file(name).ok_or(LoadError::Missing)?.to_vec(),
            Some(outcome) => outcome?,
        };
        Ok(Source { name: format!("public/{name}"), bytes })
    }

    fn read(&mut self, folder: PathBuf, name: &str) -> Result<Vec<u8>, LoadError> {
        let known = self.dependencies.iter().any(|known| known.folder == folder && known.name == name.as_bytes());
        if !known && self.dependencies.len() >= MOST_FILES {
            return Err(LoadError::Refused(format!("a program may be made of {MOST_FILES} files")));
        }
        if !self.pay(LOOKUP_BYTES) {
            return Err(LoadError::Refused(NO_MEMORY.into()));
        }
        let limit_mb = self.limits().source_mb;
        let opened = open(&folder, name.as_bytes());
        if let Some(fault) = opened.as_ref().err().and_then(shortage) {
            self.shortage = Some(fault);
        }
        let bytes = opened.as_ref().map_err(explain).and_then(|opened| {
            // UTF-16 takes twice the room for the same text.
            let bytes = Some(opened).filter(|opened| opened.size() <= 2 * limit_mb * MIB + 2);
            if bytes.is_some() && !self.pay(TEXT_COPIES * opened.size()) {
                return Err(LoadError::Refused(NO_MEMORY.into()));
            }
            let bytes = bytes.map(Opened::read_all);
            let bytes = bytes.transpose().map_err(|error| explain(&error))?;
            self.loaded_bytes += bytes.as_ref().map_or(0, |bytes| encoding::decode_file(bytes).len().max(64));
            bytes.filter(|_| self.loaded_bytes <= limit_mb * MIB).ok_or_else(|| {
                LoadError::Refused(format!("a program may hold {limit_mb} MiB, with its includes (`limits.source_mb`)"))
            })
        });
        if !known {
            let found = opened.ok().map(|opened| Found {
                path: folder.join(name),
                stamp: Stamp::of(&opened.metadata),
                digest: bytes.as_deref().ok().map(digest),
                settled: has_settled(&opened.metadata).into(),
            });
            self.dependencies.push(Dependency { folder, name: name.into(), found });
        }
        bytes
    }
}

/// A path that leaves the home counts as missing. A file that the system will not open does not.
fn explain(error: &io::Error) -> LoadError {
    use rustix::io::Errno;
    match Errno::from_io_error(error) {
        Some(Errno::ACCESS | Errno::MFILE | Errno::NFILE | Errno::IO) => LoadError::Refused(error.to_string()),
        _ => LoadError::Missing,
    }
}
