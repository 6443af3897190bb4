//! What the server needs from a language, and what it gives to a running program.

mod loader;
mod streams;

use std::ops::Range;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

pub use loader::{Allowance, Dependency, LoadError, Loader, Source, program_files};

use crate::cgi::{Reply, Request, Response};
use crate::console::Console;
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Budget, Clock};
use crate::site::Account;
use crate::text::encoding::Legacy;

pub trait Language: Sync {
    /// The name in `/cgi-bin/NAME/`, which is also the folder of programs in a home.
    fn name(&self) -> &'static str;

    /// The file extensions, in the order in which they are tried.
    fn extensions(&self) -> &'static [&'static str];

    /// Whether a request's body is parsed as a form.
    fn reads_forms(&self) -> bool {
        true
    }

    /// Compiles `source`, reading any further files through `loader`.
    fn compile(&self, source: Source, loader: &mut Loader) -> Compiled;

    /// Every error and warning, for `ms2 check`.
    fn check(&self, source: Source, loader: &mut Loader) -> Vec<Diagnostic> {
        let Compiled { program, mut warnings } = self.compile(source, loader);
        warnings.splice(0..0, program.err().unwrap_or_default());
        warnings
    }
}

/// The place of a range of bytes in a file's `text`, whose lines end in LF.
pub fn place_in(file: &str, text: &str, range: Range<usize>) -> Place {
    let start = text.floor_char_boundary(range.start);
    let line_start = text[..start].rfind('\n').map_or(0, |end| end + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let number = memchr::memchr_iter(b'\n', &text.as_bytes()[..start]).count() + 1;
    Place::new(file, number, line, start - line_start..range.end.max(start) - line_start)
}

pub struct Compiled {
    pub program: Result<Box<dyn Program>, Vec<Diagnostic>>,
    /// Written to the account's log.
    pub warnings: Vec<Diagnostic>,
}

/// A compiled program. It is cached and shared, so a run must leave nothing in it.
pub trait Program: Send + Sync {
    /// Runs to the end. It must call [`Clock::checkpoint`] often, and wait for nothing except through [`Clock`].
    fn run<'a>(&'a self, run: &'a mut Run) -> BoxFuture<'a, Result<(), Fault>>;

    /// Roughly the memory that it holds, for the cache.
    fn footprint(&self) -> usize;

    /// The charset that its source names for its output. It holds from the start, since a program may read its form and
    /// its data before it sets its type.
    fn charset(&self) -> Legacy {
        Legacy::UNNAMED
    }

    /// Its compiled form, for people.
    fn listing(&self) -> Option<String> {
        None
    }
}

/// One run of a program.
pub struct Run {
    pub account: Arc<Account>,
    pub request: Request,
    pub response: Response,
    pub home: Home,
    pub budget: Budget,
    pub clock: Clock,
    /// Only a run from the command line has one.
    pub console: Option<Console>,
    /// The name of the job, if this is no request.
    pub job: Option<Box<str>>,
}

impl Run {
    pub fn new(account: Arc<Account>, request: Request, budget: Budget, reply: oneshot::Sender<Reply>) -> Self {
        Self {
            request,
            response: Response::new(reply),
            budget,
            clock: Clock::new(account.share.clone()),
            home: account.open_home(),
            console: None,
            job: None,
            account,
        }
    }

    /// Takes on the program's charset, and reads the query in it.
    pub fn prepare_for(&mut self, program: &dyn Program) -> Result<(), Fault> {
        self.home.set_charset(program.charset().or(self.charset()));
        self.request.read_query(&self.home, &mut self.budget)
    }

    /// The charset of text that is not UTF-8, and names none itself: the program's, or else the account's.
    #[inline]
    pub fn charset(&self) -> Legacy {
        self.home.charset()
    }

    /// Call this when the response's type may have changed, having paid for the form's `legacy_bytes`.
    pub fn adopt_response_charset(&mut self) -> Result<(), Fault> {
        let charset = self.response.charset().or(self.charset());
        if charset == self.charset() {
            return Ok(());
        }
        self.home.set_charset(charset);
        self.request.follow_charset(&self.home, &mut self.budget)
    }

    /// Call this when the program has ended, before the reply does.
    pub fn tidy_up(&mut self) {
        self.request.drop_unwanted_uploads();
        self.home.take_warnings().iter().for_each(|entry| self.log(entry));
    }

    /// Adds an entry about this run to the account's log.
    pub fn log(&self, entry: &str) {
        let request = &self.request;
        let source = match &self.job {
            Some(name) => format!("job {name}"),
            None => format!("{} {} from {}", request.head.method, request.head.uri.path(), request.peer.visitor.ip()),
        };
        self.account.log(&source, entry);
    }
}
