//! ms2 as its users meet it: through HTTP and the command line.

#[path = "../support/mod.rs"]
mod support;

mod command_line;
mod encodings;
mod language;
mod limits;
mod properties;
mod requests;
mod responses;
mod sandbox;
