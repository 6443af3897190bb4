//! Running other code, and errors.

use super::{Arguments, Builtin, builtin};
use crate::fault::{Fault, FaultKind};
use crate::language::Source;
use crate::limits::Halt;
use crate::mpsl::compile::Role;
use crate::mpsl::names;
use crate::mpsl::syntax::source;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};
use crate::text::escape::excerpt;

pub const ALL: &[Builtin] = &[
    builtin("eval", eval),
    builtin("compile", |machine, arguments| compile_text(machine, arguments.at(0), Role::File)),
    builtin("load", load),
    builtin("error", |machine, arguments| Err(machine.throw(arguments.at(0), None).into())),
    builtin("bincall", |_, _| Err(Fault::script("bincall() is refused: native code is never run").into())),
];

/// The fuel for one byte of a file that is loaded.
const DECODING_COST: usize = 8;

pub fn apply(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let list = arguments.at(1).as_array().map(|list| machine.heap.arrays[list].clone()).unwrap_or_default();
    machine.call_instead(arguments.at(0), list.into(), false)
}

fn compile_text(machine: &mut Machine, source: Value, role: Role) -> Outcome {
    let source = machine.text(source)?;
    machine.compile("<INLINE>", &source, role)
}

fn eval(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let code = match arguments.at(0) {
        code if code.is_executable() => Ok(code),
        source => compile_text(machine, source, Role::Inline),
    };
    match code {
        Ok(code) => {
            machine.set_global(names::ERROR, Value::NULL);
            machine.call_instead(code, arguments.from(1).to_vec(), true)
        }
        Err(Halt::Fault(fault)) if fault.kind() == FaultKind::Script => machine.catch(&fault).map(|()| Value::NULL),
        Err(halt) => Err(halt),
    }
}

fn load(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (name, folders) = (machine.text(arguments.at(0))?, machine.read_dynamic(names::INC));
    for position in 0..machine.heap.length(folders) {
        let folder = machine.text(machine.heap.item(folders, position).unwrap_or(Value::NULL))?;
        machine.reserve(folder.len() + name.len())?;
        let path = format!("{}/{name}", folder.trim_end_matches('/'));
        if let Some(bytes) = machine.read_file(&path)? {
            let source = Source { name: path.trim_start_matches("./").into(), bytes };
            machine.spend(DECODING_COST * source.bytes.len())?;
            let (text, _) = source::decode(&source, machine.run.charset());
            let top = machine.compile(&source.name, &text, Role::File)?;
            return machine.call_instead(top, Vec::new(), false);
        }
    }
    Err(Fault::script(format!("File '{}' not found in INC", excerpt(name.as_bytes())))
        .hint("INC starts empty; add a folder with `push(INC, 'lib');`")
        .into())
}
