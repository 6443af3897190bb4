//! What ends a run early.

use std::io;

use rustix::io::Errno;

use crate::diagnostic::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Script,
    OutOfTime,
    /// The account or the server is at a limit that other runs share.
    Busy,
    /// The visitor is at a limit for each address, and should wait this long.
    TooMany {
        seconds: u32,
    },
    DiskFull,
    BadRequest,
    RequestTooLarge,
    RequestTooSlow,
    NotFound,
    Suspended,
}

/// Boxed, so that a `Result` stays small on the good path.
#[derive(Clone, Debug)]
pub struct Fault(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: FaultKind,
    diagnostics: Vec<Diagnostic>,
}

impl Fault {
    #[cold]
    pub fn new(kind: FaultKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, diagnostics: vec![Diagnostic::error(message)] }))
    }

    #[cold]
    pub fn script(message: impl Into<String>) -> Self {
        Self::new(FaultKind::Script, message)
    }

    #[cold]
    pub fn busy(message: impl Into<String>) -> Self {
        Self::new(FaultKind::Busy, message).hint("try again shortly")
    }

    #[cold]
    pub fn out_of_descriptors() -> Self {
        Self::busy("the server has too many files open (`ulimit -n`)")
    }

    #[cold]
    pub fn internal() -> Self {
        Self::script("ms2 itself failed while running this program").hint("this is a bug in ms2; please report it")
    }

    /// The errors of a program that does not compile.
    pub fn syntax(diagnostics: Vec<Diagnostic>) -> Self {
        Self(Box::new(Details { kind: FaultKind::Script, diagnostics }))
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        let hint = hint.into();
        self.amend(|diagnostic| diagnostic.hint = Some(hint))
    }

    /// Changes the first diagnostic, for instance to say where it happened.
    pub fn amend(mut self, change: impl FnOnce(&mut Diagnostic)) -> Self {
        if let Some(diagnostic) = self.0.diagnostics.first_mut() {
            change(diagnostic);
        }
        self
    }

    pub fn kind(&self) -> FaultKind {
        self.0.kind
    }

    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0.diagnostics
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.diagnostics().first().map_or("", |diagnostic| &diagnostic.message))
    }
}

impl std::error::Error for Fault {}

/// Carries a refusal from the ledger through code that deals in `io::Error`.
impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::new(io::ErrorKind::ResourceBusy, fault)
    }
}

/// The fault, if the error says nothing about the file, but only that the account or the server is at a limit.
pub fn shortage(error: &io::Error) -> Option<Fault> {
    match Errno::from_io_error(error) {
        Some(Errno::MFILE | Errno::NFILE) => Some(Fault::out_of_descriptors()),
        _ => error.get_ref()?.downcast_ref().cloned(),
    }
}

/// Whether the disk, the quota or the largest size of a file has been reached.
pub fn is_full(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

/// Whether [`unless_full`] makes a fault of it.
pub fn ends_the_run(error: &io::Error) -> bool {
    is_full(error) || shortage(error).is_some()
}

/// Sorts the outcome of a file operation. Most failures are the script's to handle and give `None`. A full disk or a
/// [`shortage`] ends the run, because old scripts would report a success, or take a file for missing.
pub fn unless_full<T>(outcome: io::Result<T>) -> Result<Option<T>, Fault> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(error) if is_full(&error) => Err(Fault::new(FaultKind::DiskFull, format!("cannot write: {error}"))),
        Err(error) => shortage(&error).map_or(Ok(None), Err),
    }
}
