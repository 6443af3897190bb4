//! ms2 hosts small CGI programs for many accounts, each confined to its home.
//!
//! The product is the `ms2` binary; this library exists for it and its tests. `docs/architecture.md` is the map.

mod analysis;
mod bundled;
mod calendar;
mod canvas;
mod cgi;
mod cli;
mod config;
mod console;
mod diagnostic;
mod fault;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod home;
mod jobs;
mod language;
mod limits;
mod lsp;
mod mpl;
mod mpsl;
mod mscript;
mod panel;
mod server;
mod services;
mod site;
mod text;

pub use cli::main;
