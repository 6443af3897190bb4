//! MPL, the Minimal Programming Language: `translate` turns source into object code, and `machine` runs that.

mod machine;
mod memory;
mod system;
pub mod translate;

use futures_util::future::BoxFuture;

use crate::diagnostic::Diagnostic;
use crate::fault::Fault;
use crate::language::{Compiled, Language, Loader, Program, Run, Source};
use machine::Machine;
use translate::{Listing, Text};

pub struct Mpl {
    /// The bytes in a word, in place of the setting `mpl.word_size`.
    pub word_size: Option<usize>,
}

impl Mpl {
    pub const AS_CONFIGURED: Self = Self { word_size: None };

    pub fn word_size(&self, loader: &Loader) -> usize {
        self.word_size.unwrap_or(loader.settings().mpl.word_size)
    }
}

impl Language for Mpl {
    fn name(&self) -> &'static str {
        "mpl"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["mplo", "mpls", "mpli", "mpo", "mps", "mpi"]
    }

    fn reads_forms(&self) -> bool {
        false
    }

    fn compile(&self, source: Source, loader: &mut Loader) -> Compiled {
        if !loader.pay(translate::working_memory(&source)) {
            return Compiled {
                program: Err(vec![Diagnostic::error("there is no memory to translate this")]),
                warnings: vec![],
            };
        }
        let program = Image::build(Listing::new(&source, loader.charset()), self.word_size(loader));
        Compiled { program: program.map(|image| Box::new(image) as _).map_err(|error| vec![*error]), warnings: vec![] }
    }
}

/// Object code, ready to be loaded.
struct Image {
    listing: Listing,
    object: Text,
    word_size: usize,
}

impl Image {
    fn build(listing: Listing, word_size: usize) -> Result<Self, Box<Diagnostic>> {
        let object = listing.object_code(word_size)?;
        let room = memory::size(word_size) - 1;
        if let Some(&origin) = object.origins.get(room) {
            let length = object.bytes.len();
            return Err(listing.error(origin, format!("the object code takes {length} bytes, but memory holds {room}")));
        }
        Ok(Self { listing, object, word_size })
    }
}

impl Program for Image {
    fn run<'a>(&'a self, run: &'a mut Run) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move { Machine::load(self, run)?.run().await })
    }

    fn footprint(&self) -> usize {
        self.listing.footprint() + self.object.bytes.capacity() + self.object.origins.capacity() * size_of::<u32>()
    }
}
