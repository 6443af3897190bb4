//! From source text to a tree: `reader` finds the lines, `lexer` the tokens, and the parsers the structure.

mod charset;
mod expressions;
mod hints;
mod lexer;
mod reader;
pub mod scan;
mod statements;
mod tree;

pub use reader::parse;
pub use tree::*;
