//! MPSL, the Minimum Profit Scripting Language: `syntax` → `compile` → `vm`, with `builtins` for the functions.

mod builtins;
mod bytecode;
mod charset;
mod compile;
pub mod manual;
mod names;
mod regex;
mod stream;
mod syntax;
mod value;
mod vm;

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::fault::Fault;
use crate::language::{Compiled, Language, Loader, Program, Run, Source};
use crate::text::encoding::Legacy;
use bytecode::Unit;
use names::Names;
pub use syntax::lexer::{Class, scan};

pub struct Mpsl;

impl Language for Mpsl {
    fn name(&self) -> &'static str {
        "mpsl"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["mpsl"]
    }

    fn compile(&self, source: Source, loader: &mut Loader) -> Compiled {
        let mut names = Names::new();
        let (text, charset) = syntax::source::decode(&source, loader.charset());
        let (settings, spent) = (loader.settings().clone(), loader.spent());
        let mut pay = || loader.pay(compile::TOKEN_BYTES);
        let compiled =
            compile::compile(&source.name, &text, compile::Role::File, &mut names, &settings.limits, &mut pay);
        let program = match compiled {
            Ok(unit) => Ok(Box::new(Executable { unit: unit.into(), names: names.into(), charset }) as _),
            Err(first) => {
                let mut flaws = Vec::new();
                if loader.shortage().is_none() {
                    loader.start_again(spent, loader.charset());
                    flaws = syntax::all_flaws(&text, &settings.limits, &mut || loader.pay(compile::TOKEN_BYTES));
                }
                flaws.extend(flaws.is_empty().then_some(first));
                Err(flaws.iter().map(|flaw| flaw.diagnostic(&source.name, &text)).collect())
            }
        };
        Compiled { program, warnings: Vec::new() }
    }
}

struct Executable {
    unit: Arc<Unit>,
    names: Arc<Names>,
    charset: Legacy,
}

impl Program for Executable {
    fn run<'a>(&'a self, run: &'a mut Run) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(vm::run(&self.unit, &self.names, run))
    }

    fn footprint(&self) -> usize {
        self.unit.footprint + self.names.footprint()
    }

    fn charset(&self) -> Legacy {
        self.charset
    }
}
