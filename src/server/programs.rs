//! The cache of compiled programs. Every use checks the program's files, so an edit shows at once.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::errors::not_found;
use crate::config::MIB;
use crate::diagnostic::{self, Style};
use crate::fault::Fault;
use crate::language::{Compiled, Dependency, Language, LoadError, Loader, Program};
use crate::site::Account;
use crate::text::escape::excerpt;

pub struct Entry {
    /// A program with errors is kept too, or each request for it would compile it again.
    pub program: Result<Box<dyn Program>, Fault>,
    dependencies: Vec<Dependency>,
    /// New settings make a new account, and may change what compiles.
    account: Arc<Account>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<String, Arc<Entry>> for BySize {
    fn weight(&self, key: &String, entry: &Arc<Entry>) -> u64 {
        const RECORD: usize = 1_024;
        let own = entry
            .program
            .as_ref()
            .map_or_else(|fault| fault.diagnostics().len() * RECORD, |program| program.footprint());
        (own + key.len() + (1 + entry.dependencies.len()) * RECORD) as u64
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
        let entry = self.0.get(key).filter(|entry| Arc::ptr_eq(&entry.account, account))?;
        entry.dependencies.iter().all(|file| file.is_unchanged(&account.home)).then_some(entry)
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
            return Err(missing());
        }
        let compile = || {
            let mut loader = Loader::new(account.clone());
            let program = match loader.find_program(language, name) {
                Err(LoadError::Missing) => return Err(missing()),
                Err(LoadError::Refused(why)) => Err(Fault::script(format!(
                    "cannot load {}/{name}.{}: {why}",
                    language.name(),
                    language.extensions()[0]
                ))),
                Ok(source) => {
                    let Compiled { program, warnings } = language.compile(source, &mut loader);
                    if !warnings.is_empty() {
                        account.log(key, &diagnostic::render_all(&warnings, Style::Plain));
                    }
                    program.map_err(Fault::syntax)
                }
            };
            let entry = Arc::new(Entry { program, dependencies: loader.into_dependencies(), account: account.clone() });
            self.0.insert(key.to_owned(), entry.clone());
            Ok(entry)
        };
        let thread = account.share.offload().await;
        // Another request may have compiled it while this one waited.
        self.fresh(key, account).map_or_else(|| thread.run(compile), Ok)
    }
}
