//! What the linter, the panel's editor and the language server know of a program.
//!
//! The findings are those of `ms2 check`. All else comes from an `outline` of each file, which needs no parse to succeed.

mod files;
mod findings;
mod includers;
mod outline;
mod position;
mod questions;
mod reference;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

pub use self::findings::Finding;
pub use self::includers::program_with;
pub use self::position::{Lines, Position};
pub use self::questions::Symbol;
pub use self::reference::{Help, Kind, reference};

use self::files::{File, tidy};
use crate::config::MIB;
use crate::diagnostic::Diagnostic;
use crate::fault::{Fault, FaultKind};
use crate::language::{Allowance, Language, LoadError, Loader};
use crate::mpl::Mpl;
use crate::mpsl::Mpsl;
use crate::mscript::MScript;
use crate::site::Account;

pub const LANGUAGES: &[&dyn Language] = &[&MScript, &Mpsl, &Mpl::AS_CONFIGURED];

/// After this long, the search for warnings stops. Parsing takes time in proportion to the memory that it pays for.
const PATIENCE: Duration = Duration::from_secs(2);
/// For the search for a program that includes the buffer, and for the linter's own tables.
const WORKING_MEMORY: usize = 4 * MIB;

/// By the file's extension.
pub fn language_of(file: &Path) -> Option<&'static dyn Language> {
    let extension = file.extension()?;
    let is_its = |language: &&dyn Language| language.extensions().iter().any(|own| extension.eq_ignore_ascii_case(own));
    LANGUAGES.iter().copied().find(is_its)
}

/// The texts that an editor holds, by their names in the home.
pub type Unsaved = HashMap<String, Arc<str>>;

/// A file as it stands in an editor.
pub struct Buffer {
    /// Relative to the home.
    pub name: String,
    pub text: Arc<str>,
    /// With none, it is only looked at if a program includes it.
    pub language: Option<&'static dyn Language>,
    /// They take most of the time.
    pub wants_findings: bool,
}

/// One buffer, as part of the program that it belongs to.
#[derive(Default)]
pub struct Analysis {
    pub findings: Vec<Finding>,
    /// The language's name.
    pub language: &'static str,
    /// The buffer comes first.
    files: Vec<File>,
}

/// What the panel's editor is told about a buffer.
#[derive(Serialize)]
pub struct Summary {
    pub findings: Vec<Finding>,
    /// The program's own functions, variables and arrays.
    pub names: Vec<Help>,
}

/// Analyses `text` as the file `name`, with the account's own threads and memory.
pub async fn examine(account: &Arc<Account>, name: &str, text: &str) -> Result<Summary, Fault> {
    let (share, limit_mb) = (&account.share, account.settings.limits.source_mb);
    if text.len() > limit_mb * MIB {
        let message = format!("a program may hold {limit_mb} MiB (`limits.source_mb`)");
        return Err(Fault::new(FaultKind::RequestTooLarge, message));
    }
    share.check_open()?;
    let _place = share.admit()?;
    let thread = share.offload().await;
    let loan = share.borrow((WORKING_MEMORY + 32 * text.len()).min(share.largest_loan())).await?;
    thread.run(|| {
        let language = language_of(Path::new(name));
        let buffer = Buffer { name: name.to_owned(), text: text.into(), language, wants_findings: true };
        let analysis = Analysis::of(account, buffer, Unsaved::new(), Allowance::Borrowed(loan))?;
        Ok(Summary { names: analysis.own_names(), findings: analysis.findings })
    })
}

impl Analysis {
    /// This blocks, and needs as deep a stack as the compiler. It reads nothing outside the home.
    pub fn of(account: &Arc<Account>, buffer: Buffer, others: Unsaved, allowance: Allowance) -> Result<Self, Fault> {
        catch_unwind(AssertUnwindSafe(|| Self::attempt(account, buffer, others, allowance)))
            .unwrap_or_else(|_| Err(Fault::internal()))
    }

    fn attempt(
        account: &Arc<Account>,
        buffer: Buffer,
        mut unsaved: Unsaved,
        allowance: Allowance,
    ) -> Result<Self, Fault> {
        let name = tidy(&buffer.name);
        unsaved.insert(name.clone(), buffer.text.clone());
        let may_be_included = buffer.language.is_none_or(|language| language.name() == MScript.name());
        let includer = may_be_included.then(|| includers::program_with(account, &name, &unsaved)).flatten();
        let Some(language) = buffer.language.or(includer.as_ref().map(|_| LANGUAGES[0])) else {
            return Ok(Self::default());
        };
        let mut loader = Loader::new(account.clone()).within(allowance).until(Instant::now() + PATIENCE);
        loader = loader.with_unsaved(Box::new(move |name| unsaved.get(&tidy(name)).cloned()));
        loader.pay(WORKING_MEMORY);

        let (program, spent) = (includer.unwrap_or_else(|| name.clone()), loader.spent());
        let diagnostics = match loader.load(&program) {
            Ok(source) if buffer.wants_findings => language.check(source, &mut loader),
            Ok(_) => Vec::new(),
            Err(LoadError::Refused(why)) => vec![Diagnostic::error(format!("cannot load {program}: {why}"))],
            Err(LoadError::Missing) => vec![Diagnostic::error(format!("cannot read {program}"))],
        };
        loader.start_again(spent, loader.charset());
        let files = files::gather(language.name(), &name, &buffer.text, &program, &mut loader);
        if let Some((refusal, _)) = loader.shortage() {
            return Err(refusal);
        }
        let findings = diagnostics.into_iter().filter_map(|diagnostic| Finding::new(diagnostic, &files)).collect();
        Ok(Self { findings, language: language.name(), files })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::services::Role;
    use crate::site::Site;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_buffer_is_held_to_the_account_s_home_and_memory() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("homes/a/ms2")).unwrap();
        std::fs::write(root.path().join("ms2.toml"), "[limits]\nmemory_mb = 16\naccount_memory_mb = 32").unwrap();
        std::fs::write(root.path().join("homes/secret"), "hidden = 1").unwrap();
        std::os::unix::fs::symlink("../secret", root.path().join("homes/a/link")).unwrap();
        let account = Site::open(root.path(), Role::Server).unwrap().account("a").unwrap();

        let summary = examine(&account, "ms2/p.ms2", "own = 1\n@include ../secret\n@include link").await.unwrap();
        assert_eq!(summary.names.iter().map(|help| &help.name).collect::<Vec<_>>(), ["own"]);
        assert_eq!(summary.findings.iter().map(|it| it.code).collect::<Vec<_>>(), [Some("missing-include"); 2]);

        let refusal = async |text: String| examine(&account, "ms2/p.ms2", &text).await.err().map(|fault| fault.kind());
        assert_eq!(refusal(" ".repeat(5 * MIB)).await, Some(FaultKind::RequestTooLarge));
        assert_eq!(refusal("a=a+1\n".repeat(100_000)).await, Some(FaultKind::Busy));
        assert_eq!((account.share.usage.memory.used(), account.share.usage.running.used()), (0, 0));

        // Each unset name is compared with each of the others.
        let names = (0..5_000).map(|number| format!("{}{number:05} = {}{number:05}\n", "a".repeat(55), "b".repeat(55)));
        let summary = examine(&account, "ms2/p.ms2", &names.collect::<String>()).await.unwrap();
        assert!(summary.findings.len() <= 101 && summary.names.len() == 2_000);
    }
}
