//! Files built into the binary, so that an installed copy needs nothing beside it.

use include_dir::{Dir, include_dir};

/// The demo account's `ms2/` folder.
pub static DEMO_PROGRAMS: Dir = include_dir!("$CARGO_MANIFEST_DIR/ms2");
/// The rest of the demo account's home.
pub static DEMO_HOME: Dir = include_dir!("$CARGO_MANIFEST_DIR/demo");
static PUBLIC: Dir = include_dir!("$CARGO_MANIFEST_DIR/public");

pub fn public_file(name: &str) -> Option<&'static [u8]> {
    PUBLIC.get_file(name).map(|file| file.contents())
}
