//! Reads a program's source files, and remembers what they were so that a change is noticed.

use std::hash::{DefaultHasher, Hasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::Language;
use crate::bundled;
use crate::config::{Limits, MIB, Settings};
use crate::fault::{Fault, shortage};
use crate::home::stamp::{Stamp, has_settled};
use crate::home::{Opened, Sandbox, has_other_spellings};
use crate::limits::Loan;
use crate::site::Account;
use crate::text;
use crate::text::encoding::Legacy;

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
    pub fn text_with_lf_in(&self, charset: Legacy) -> String {
        text::with_lf(&charset.decode_authored(&self.bytes))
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
    /// The name may be stored in it.
    charset: Legacy,
    found: Option<Found>,
    /// For a missing file, if it is enough to see that nothing is there.
    vacancy: Option<PathBuf>,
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

fn open(folder: &Path, name: &[u8], charset: Legacy) -> io::Result<Opened> {
    Sandbox::with_charset(folder, charset)?.open_to_read(name)
}

/// The names that a program's file may have: with each extension as it is listed, and then in every other letter case.
pub fn program_files(language: &dyn Language, name: &str) -> impl Iterator<Item = String> {
    let other_cases = language.extensions().iter().flat_map(|extension| {
        let recased = move |capitals: u32| {
            let recase = |(at, letter): (usize, char)| match capitals >> at & 1 {
                0 => Some(letter),
                _ => letter.is_ascii_lowercase().then(|| letter.to_ascii_uppercase()),
            };
            extension.char_indices().map(recase).collect::<Option<String>>()
        };
        (1..1 << extension.len()).rev().filter_map(recased)
    });
    let listed = language.extensions().iter().map(|extension| (*extension).to_owned());
    listed.chain(other_cases).map(move |extension| format!("{name}.{extension}"))
}

impl Dependency {
    pub fn path(&self) -> Option<&Path> {
        self.found.as_ref().map(|found| found.path.as_path())
    }

    pub fn is_unchanged(&self, home: &Path) -> bool {
        let Some(found) = &self.found else {
            let is_vacant =
                |path: &PathBuf| path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
            if self.vacancy.as_ref().is_some_and(is_vacant) {
                return true;
            }
            return match Sandbox::with_charset(&self.folder, self.charset) {
                Ok(folder) => folder.open_to_read(&self.name).is_err_and(|error| shortage(&error).is_none()),
                Err(error) => self.folder != home && shortage(&error).is_none(),
            };
        };
        if found.settled.load(Relaxed) && found.stamp.is_still_at(&found.path) {
            return true;
        }
        let Ok(opened) = open(&self.folder, &self.name, self.charset) else { return false };
        let settled = has_settled(&opened.metadata);
        let same = Stamp::of(&opened.metadata) == found.stamp
            && found.digest.is_none_or(|known| opened.read_all().is_ok_and(|bytes| digest(&bytes) == known));
        found.settled.store(same && settled, Relaxed);
        same
    }
}

const COOKIE_WORDS: [&str; 8] =
    ["cookie", "COOKIE", "Cookie", "session(", "session (", "sessionend", "sessionrenew", "csrf"];

/// The memory that compiling may take.
pub enum Allowance {
    Unlimited,
    /// So few bytes that nobody need pay.
    Small(usize),
    /// It grows as long as the account and the server have room.
    Borrowed(Loan),
}

#[derive(Clone, Copy)]
pub struct Spent {
    loaded_bytes: usize,
    needed: usize,
}

pub struct Loader {
    account: Arc<Account>,
    /// Whether the program came from outside the home, so that its includes may too.
    is_public: bool,
    charset: Legacy,
    mentions_cookies: bool,
    loaded_bytes: usize,
    dependencies: Vec<Dependency>,
    allowance: Allowance,
    needed: usize,
    /// Why the result says nothing about the program: the account or the server was at a limit.
    shortage: Option<Fault>,
    unsaved: Option<Unsaved>,
    deadline: Option<Instant>,
}

/// Gives what an editor holds in place of the file with this name in the home.
type Unsaved = Box<dyn Fn(&str) -> Option<Arc<str>> + Send + Sync>;

impl Loader {
    pub fn new(account: Arc<Account>) -> Self {
        Self {
            charset: account.settings.legacy_charset(),
            account,
            is_public: false,
            mentions_cookies: false,
            loaded_bytes: 0,
            dependencies: Vec::new(),
            allowance: Allowance::Unlimited,
            needed: 0,
            shortage: None,
            unsaved: None,
            deadline: None,
        }
    }

    pub fn within(self, allowance: Allowance) -> Self {
        Self { allowance, ..self }
    }

    pub fn with_unsaved(self, unsaved: Unsaved) -> Self {
        Self { unsaved: Some(unsaved), ..self }
    }

    pub fn until(self, deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// When the search for warnings must stop.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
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

    /// The charset of the program's files, and of their names, where those are not UTF-8.
    pub fn charset(&self) -> Legacy {
        self.charset
    }

    /// How much has been loaded and paid for so far.
    pub fn spent(&self) -> Spent {
        Spent { loaded_bytes: self.loaded_bytes, needed: self.needed }
    }

    /// Goes back to an `earlier` point, to read the same files again in the charset that they have turned out to name.
    pub fn start_again(&mut self, earlier: Spent, charset: Legacy) {
        (self.loaded_bytes, self.needed, self.charset) = (earlier.loaded_bytes, earlier.needed, charset);
    }

    /// Whether any file so far names a way to get or set a cookie.
    pub fn mentions_cookies(&self) -> bool {
        self.mentions_cookies
    }

    /// The file in the home that a missing `name` was probably meant to be.
    pub fn similar_to(&self, name: &str) -> Option<String> {
        self.account.open_home().similar_to(name.as_bytes())
    }

    pub fn into_dependencies(self) -> Box<[Dependency]> {
        self.dependencies.into()
    }

    /// A quick look at whether [`find_program`](Self::find_program) could find anything.
    pub fn has_program(account: &Account, language: &dyn Language, name: &str) -> bool {
        let charset = account.settings.legacy_charset();
        let is_in = |folder: &Path, inner: &str| {
            let is_there = |error: io::Error| !matches!(explain(&error), LoadError::Missing);
            let has = |folder: &Sandbox, file| folder.open_to_read(format!("{inner}{file}").as_bytes()).map(drop);
            Sandbox::with_charset(folder, charset).map_or_else(is_there, |folder| {
                program_files(language, name).any(|file| has(&folder, file).map_or_else(is_there, |()| true))
            })
        };
        is_in(&account.home, &format!("{}/", language.name()))
            || program_files(language, name).any(|file| bundled::public_file(&file).is_some())
            || account.public.as_ref().is_some_and(|public| is_in(public, ""))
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
        let files = || program_files(language, name);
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
        if let Some(text) = self.unsaved.as_ref().and_then(|unsaved| unsaved(name)) {
            self.loaded_bytes += text.len().max(64);
            if self.loaded_bytes > self.limits().source_mb * MIB {
                return Err(self.too_large());
            }
            if !self.pay(TEXT_COPIES * text.len()) {
                return Err(LoadError::Refused(NO_MEMORY.into()));
            }
            return Ok(Source { name: name.to_owned(), bytes: text.as_bytes().into() });
        }
        match self.read(self.account.home.clone(), name) {
            Err(LoadError::Missing) if self.is_public => self.load_public(name),
            outcome => Ok(Source { name: name.to_owned(), bytes: outcome? }),
        }
    }

    fn too_large(&self) -> LoadError {
        let limit_mb = self.limits().source_mb;
        LoadError::Refused(format!("a program may hold {limit_mb} MiB, with its includes (`limits.source_mb`)"))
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
        let charset = self.charset;
        let is_same = |known: &Dependency| known.folder == folder && known.name == name.as_bytes();
        let known =
            self.dependencies.iter().any(|known| is_same(known) && (known.charset == charset || name.is_ascii()));
        if !known && self.dependencies.len() >= MOST_FILES {
            return Err(LoadError::Refused(format!("a program may be made of {MOST_FILES} files")));
        }
        if !self.pay(LOOKUP_BYTES) {
            return Err(LoadError::Refused(NO_MEMORY.into()));
        }
        let limit_mb = self.limits().source_mb;
        let opened = open(&folder, name.as_bytes(), charset);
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
            if let Some(text) = bytes.as_deref().map(|bytes| charset.decode_authored(bytes)) {
                self.loaded_bytes += text.len().max(64);
                self.mentions_cookies |= COOKIE_WORDS.iter().any(|word| text.contains(word));
            }
            bytes.filter(|_| self.loaded_bytes <= limit_mb * MIB).ok_or_else(|| self.too_large())
        });
        if !known {
            let found = opened.ok().map(|opened| Found {
                path: folder.join(name),
                stamp: Stamp::of(&opened.metadata),
                digest: bytes.as_deref().ok().map(digest),
                settled: has_settled(&opened.metadata).into(),
            });
            // The first file of a folder also tells whether the folder is still there.
            let is_plain =
                self.dependencies.iter().any(|known| known.folder == folder) && !has_other_spellings(name.as_bytes());
            let vacancy = (found.is_none() && is_plain).then(|| folder.join(name));
            self.dependencies.push(Dependency { folder, name: name.into(), charset, found, vacancy });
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
