//! The globals that a program finds already set.

use super::listed_from;
use super::resources::STANDARD_STREAMS;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

/// The first version of the language in which `~` joins containers.
pub const VERSION: &str = "2.2.2";

/// The first value of the global `name`.
pub fn symbol(machine: &mut Machine, name: &str) -> Outcome {
    match name {
        "TRUE" => Ok(Value::TRUE),
        "INC" => machine.array_of(&[]),
        "ARGV" => arguments(machine),
        "ENV" => environment(machine),
        "MPSL" => language(machine),
        "HOMEDIR" | "APPDIR" => {
            let account_home = machine.run.account.home.to_string_lossy().into_owned();
            let folder = match machine.run.unconfined() {
                None => String::new(),
                Some(_) => variable(machine, "HOME")?.filter(|_| name == "HOMEDIR").unwrap_or(account_home),
            };
            machine.new_text(&format!("{}/", folder.trim_end_matches('/')))
        }
        _ => Ok(STANDARD_STREAMS.iter().position(|stream| *stream == name).map_or(Value::NULL, Value::stream)),
    }
}

/// The CGI variables, after the real environment on the command line.
fn variables(machine: &mut Machine) -> Outcome<Vec<(String, Vec<u8>)>> {
    let real = machine.run.console.iter().flat_map(|console| console.environment());
    let all: Vec<_> = real.chain(machine.run.request.variables().iter().cloned()).collect();
    machine.spend(all.iter().map(|(_, value)| 64 + value.len() / 8).sum())?;
    Ok(all)
}

pub fn variable(machine: &mut Machine, name: &str) -> Outcome<Option<String>> {
    let (all, charset) = (variables(machine)?, machine.run.charset());
    Ok(all.iter().rfind(|(known, _)| known == name).map(|(_, value)| charset.decode_value(value).into_owned()))
}

fn environment(machine: &mut Machine) -> Outcome {
    let hash = machine.new_hash()?;
    for (name, value) in variables(machine)? {
        let value = machine.new_text(&machine.run.charset().decode_value(&value))?;
        machine.set_named(hash, &name, value)?;
    }
    Ok(hash)
}

fn arguments(machine: &mut Machine) -> Outcome {
    let (array, index) = machine.new_array(0)?;
    // The first two are the login and the program.
    let given: Vec<_> = machine
        .run
        .request
        .arguments()
        .iter()
        .skip(2)
        .map(|one| machine.run.charset().decode_value(one).into_owned())
        .collect();
    given.iter().try_for_each(|argument| machine.push_text(index, argument)).map(|()| array)
}

fn language(machine: &mut Machine) -> Outcome {
    let (language, core, version) = (machine.new_hash()?, machine.new_hash()?, machine.new_text(VERSION)?);
    listed_from(1).try_for_each(|(name, builtin)| machine.set_named(core, name, builtin))?;
    machine.set_named(language, "VERSION", version)?;
    machine.set_named(language, "CORE", core).map(|()| language)
}
