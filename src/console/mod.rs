//! What only a run from the command line has: the real standard streams and, with `--unconfined`, the whole machine.

pub mod channel;
pub mod input;
pub mod machine;

use std::io::{self, Write};
use std::os::unix::ffi::OsStringExt;

use crate::console::input::Input;
use crate::fault::Fault;

/// Proof that whoever started the run let it out of its home. Only a [`Console`] gives one.
#[derive(Clone, Copy)]
pub struct Unconfined(());

pub struct Console {
    unconfined: bool,
    reader_gone: bool,
}

impl Console {
    pub fn new(unconfined: bool) -> Self {
        Self { unconfined, reader_gone: false }
    }

    pub fn unconfined(&self) -> Option<Unconfined> {
        self.unconfined.then_some(Unconfined(()))
    }

    /// Whether the run ended because nobody reads its output, as with `| head`.
    pub fn reader_gone(&self) -> bool {
        self.reader_gone
    }

    pub fn input(&self) -> Input {
        Input::reading(tokio::io::stdin())
    }

    pub fn print(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let mut out = io::stdout().lock();
        out.write_all(bytes).and_then(|()| out.flush()).map_err(|error| {
            self.reader_gone = error.kind() == io::ErrorKind::BrokenPipe;
            Fault::script(format!("cannot write to standard output: {error}"))
        })
    }

    pub fn complain(&self, bytes: &[u8]) {
        // There is nowhere left to report this failure.
        let _ = io::stderr().write_all(bytes);
    }

    pub fn environment(&self) -> impl Iterator<Item = (String, Vec<u8>)> + use<> {
        std::env::vars_os().map(|(name, value)| (name.to_string_lossy().into_owned(), value.into_vec()))
    }
}
