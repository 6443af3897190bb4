//! The cache of compiled programs. Every use checks the program's files, so an edit shows at once.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::shared_check::SharedCheck;
use crate::cgi::errors::not_found;
use crate::config::MIB;
use crate::diagnostic::{self, Diagnostic, Style};
use crate::fault::Fault;
use crate::language::{Allowance, Compiled, Dependency, Language, LoadError, Loader, Program};
use crate::limits::{Claim, Resource};
use crate::services::htaccess;
use crate::site::Account;
use crate::text::escape::excerpt;

/// In the memory that compiling takes: about a thousand tokens.
const QUICK_TO_COMPILE: usize = 160 * 1024;
const SMALL_PROGRAM: usize = 16 * 1024;
/// About what an error, or the note of one file, takes.
const RECORD: usize = 1_024;

pub struct Entry {
    /// A program with errors is kept too, or each request for it would compile it again.
    pub program: Result<Box<dyn Program>, Fault>,
    pub may_use_cookies: bool,
    dependencies: Box<[Dependency]>,
    /// New settings make a new account, and may change what compiles.
    account: Arc<Account>,
    bytes: usize,
    /// Shared by the runs of a large program, which keep it alive even after the cache has let it go.
    in_use: Mutex<Weak<Claim>>,
    check: SharedCheck,
}

impl Entry {
    fn is_fresh(&self) -> bool {
        self.dependencies.iter().all(|file| file.is_unchanged(&self.account.home))
    }

    /// What a run must hold while it uses the program: a claim, or else bytes to add to its own.
    pub fn pay_for_use(&self) -> Result<(Option<Arc<Claim>>, usize), Fault> {
        if self.bytes <= SMALL_PROGRAM {
            return Ok((None, self.bytes));
        }
        let mut in_use = self.in_use.lock();
        let claim = match in_use.upgrade() {
            Some(claim) => claim,
            None => Arc::new(self.account.share.claim(Resource::Memory, self.bytes)?),
        };
        *in_use = Arc::downgrade(&claim);
        Ok((Some(claim), 0))
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<String, Arc<Entry>> for BySize {
    fn weight(&self, key: &String, entry: &Arc<Entry>) -> u64 {
        (entry.bytes + key.len()) as u64
    }
}

pub struct Programs(Cache<String, Arc<Entry>, BySize>);

impl Programs {
    pub fn new(capacity_mb: usize) -> Self {
        // With one shard, any program that fits in the cache as a whole can be kept.
        let mut options = quick_cache::OptionsBuilder::new();
        options.shards(1).estimated_items_capacity(1_024).weight_capacity((capacity_mb * MIB) as u64);
        Self(match options.build() {
            Ok(options) => Cache::with_options(options, BySize, Default::default(), Default::default()),
            Err(_) => Cache::with_weighter(1_024, (capacity_mb * MIB) as u64, BySize),
        })
    }

    /// How many programs are cached, and their size.
    pub fn usage(&self) -> (usize, u64) {
        (self.0.len(), self.0.weight())
    }

    /// `key` is the URL's path up to the program's name.
    pub fn fresh(&self, key: &str, account: &Arc<Account>) -> Option<Arc<Entry>> {
        self.0.get(key).filter(|entry| Arc::ptr_eq(&entry.account, account) && entry.is_fresh())
    }

    /// The common case: the program is [`fresh`](Self::fresh), and its language's `folder` has no `.htaccess`.
    pub async fn fresh_and_unguarded(&self, key: &str, account: &Arc<Account>, folder: &str) -> Option<Arc<Entry>> {
        let entry = self.0.get(key).filter(|entry| Arc::ptr_eq(&entry.account, account))?;
        let passes = entry.check.passes(|| !htaccess::may_guard(&account.tenant, folder) && entry.is_fresh()).await;
        passes.then_some(entry)
    }

    pub async fn load(
        &self,
        key: &str,
        account: &Arc<Account>,
        language: &dyn Language,
        name: &str,
    ) -> Result<Arc<Entry>, Fault> {
        let missing = || {
            let stem =
                language.extensions().iter().find_map(|extension| name.strip_suffix(extension)?.strip_suffix('.'));
            let fault = not_found(format!("{} has no program called \"{}\"", account.login, excerpt(name.as_bytes())));
            fault.amend(|diagnostic| diagnostic.hint = stem.map(|_| "leave the extension out of the address".into()))
        };
        if name.starts_with('.') || name.contains(['/', '\\']) || name.contains(char::is_control) {
            return Err(missing());
        }
        // Scanners ask for programs that do not exist, which should not cost a thread.
        if !Loader::has_program(account, language, name) {
            let (home, folder) = (account.open_home(), language.name());
            let mut files = language.extensions().iter().map(|extension| format!("{folder}/{name}.{extension}"));
            if let Some(entry) = files.find_map(|file| home.near_miss(file.as_bytes())) {
                account.log(key, &entry);
            }
            return Err(missing());
        }
        // Most programs compile in less time than it takes to hand them to another thread.
        let mut loader = Loader::new(account.clone()).within(Allowance::Small(QUICK_TO_COMPILE));
        let mut compiled = compile(language, name, &mut loader);
        let mut borrowed = 0;
        while let Some((refusal, needed)) =
            loader.shortage().filter(|(_, needed)| *needed <= account.share.largest_loan())
        {
            if needed <= borrowed {
                return Err(refusal);
            }
            drop((loader, compiled));
            let thread = account.share.offload().await;
            // Another request may have compiled it while this one waited.
            if let Some(entry) = self.fresh(key, account) {
                return Ok(entry);
            }
            // With a loan of the right size, an attempt waits for other compilations to end.
            borrowed = (needed + needed / 4).min(account.share.largest_loan());
            loader = Loader::new(account.clone()).within(Allowance::Borrowed(account.share.borrow(borrowed).await?));
            compiled = thread.run(|| compile(language, name, &mut loader));
        }
        let program = match (loader.shortage(), compiled) {
            (Some(_), _) => Err(too_large(account)),
            (None, None) => return Err(missing()),
            (None, Some(Compiled { program, warnings })) => {
                if !warnings.is_empty() {
                    account.log(key, &diagnostic::render_all(&warnings, Style::Plain));
                }
                program.map_err(Fault::syntax)
            }
        };
        let (may_use_cookies, dependencies) = (loader.mentions_cookies(), loader.into_dependencies());
        let own =
            program.as_ref().map_or_else(|fault| fault.diagnostics().len() * RECORD, |program| program.footprint());
        let bytes = own + (1 + dependencies.len()) * RECORD;
        let (account, in_use) = (account.clone(), Mutex::default());
        let entry = Arc::new(Entry {
            program,
            may_use_cookies,
            dependencies,
            account,
            bytes,
            in_use,
            check: SharedCheck::default(),
        });
        self.0.insert(key.to_owned(), entry.clone());
        Ok(entry)
    }
}

/// `None` if there is no such program.
fn compile(language: &dyn Language, name: &str, loader: &mut Loader) -> Option<Compiled> {
    match loader.find_program(language, name) {
        Ok(source) => Some(language.compile(source, loader)),
        Err(LoadError::Missing) => None,
        Err(LoadError::Refused(why)) => {
            let message = format!("cannot load {}/{name}.{}: {why}", language.name(), language.extensions()[0]);
            Some(Compiled { program: Err(vec![Diagnostic::error(message)]), warnings: Vec::new() })
        }
    }
}

fn too_large(account: &Account) -> Fault {
    let limit = account.share.largest_loan();
    let setting = if limit < account.share.memory_limit() { "server.memory_mb" } else { "limits.account_memory_mb" };
    Fault::script(format!("compiling this program would take more than {} MiB (`{setting}`)", limit / MIB))
        .hint("move tables of data into a file or a DBM database, or split the program")
}
