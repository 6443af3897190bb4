//! M-Script II: `source` → `syntax` → `compile` → `vm`, with `builtins` for the functions.

pub mod builtins;
mod bytecode;
mod compile;
mod lint;
mod listing;
mod numeric;
mod pattern;
mod printf;
mod source;
mod syntax;
mod template;
mod value;
mod vm;
mod walk;

pub use syntax::scan;

use crate::diagnostic::Diagnostic;
use crate::language::{Compiled, Language, Loader, Program, Source};

pub struct MScript;

impl Language for MScript {
    fn name(&self) -> &'static str {
        "ms2"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["ms2"]
    }

    fn compile(&self, source: Source, loader: &mut Loader) -> Compiled {
        let (tree, mut report) = syntax::parse(source, loader);
        let code = compile::compile(&tree, &mut report);
        let (sources, errors, warnings) = report.finish();
        let program = vm::Executable { code, sources, charset: tree.charset };
        Compiled {
            program: if errors.is_empty() { Ok(Box::new(program) as Box<dyn Program>) } else { Err(errors) },
            warnings,
        }
    }

    fn check(&self, source: Source, loader: &mut Loader) -> Vec<Diagnostic> {
        let (tree, mut report) = syntax::parse(source, loader);
        let parsed = !report.has_errors();
        compile::compile(&tree, &mut report);
        lint::lint(&tree, parsed, &mut report);
        let (_, errors, warnings) = report.finish();
        [errors, warnings].concat()
    }
}
