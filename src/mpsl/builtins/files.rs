//! Files and folders by name.

use cap_std::fs::MetadataExt;
use icu_normalizer::ComposingNormalizer;
use rustix::io::Errno;

use super::{Arguments, Builtin, addition, builtin, matching, system};
use crate::console::machine::{move_file, set_owner};
use crate::mpsl::regex::{Flags, Regex};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

pub const ALL: &[Builtin] = &[
    builtin("unlink", |machine, arguments| {
        let name = machine.text(arguments.at(0))?;
        Ok(Value::truth(machine.on_disk(|disk| disk.remove_file(name.as_bytes()))?.is_none()))
    }),
    addition("rename", rename),
    builtin("chmod", |machine, arguments| {
        let (name, mode) = (machine.text(arguments.at(0))?, arguments.given(1).map(|mode| machine.integer(mode)));
        machine.on_disk(|disk| disk.set_mode(name.as_bytes(), mode.ok_or(Errno::INVAL)? as u32)).map(status)
    }),
    builtin("chdir", |machine, arguments| {
        let name = machine.text(arguments.at(0))?;
        machine.on_disk(|disk| disk.enter(name.as_bytes())).map(status)
    }),
    builtin("chown", change_owner),
    builtin("stat", stat),
    builtin("glob", glob),
];

fn status(outcome: Option<()>) -> Value {
    Value::number(if outcome.is_some() { 0.0 } else { -1.0 })
}

fn rename(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (from, to) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    let (from, to, permission) = (from.as_bytes(), to.as_bytes(), machine.run.unconfined());
    let renamed = machine.on_disk(|disk| match permission {
        Some(permission) => move_file(permission, &disk.folder().join(from)?, &disk.folder().join(to)?),
        None => disk.folder().root.rename(&disk.locate(from)?, &disk.locate(to)?),
    });
    renamed.map(status)
}

/// Programs that replace a file give it the owner that it had, so a change that changes nothing is not refused.
fn change_owner(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let name = machine.text(arguments.at(0))?;
    let [user, group] =
        [1, 2].map(|index| arguments.given(index).and_then(|id| u32::try_from(machine.integer(id)).ok()));
    let Some(file) = machine.on_disk(|disk| disk.metadata(name.as_bytes()))? else { return Ok(status(None)) };
    if user.is_none_or(|user| user == file.uid()) && group.is_none_or(|group| group == file.gid()) {
        return Ok(Value::ZERO);
    }
    let permission = system::permission(machine, "chown")?;
    machine.on_disk(|disk| set_owner(permission, &disk.folder().join(name.as_bytes())?, user, group)).map(status)
}

fn stat(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let name = machine.text(arguments.at(0))?;
    let found = machine.on_disk(|disk| Ok((disk.metadata(name.as_bytes())?, disk.canonical(name.as_bytes())?)))?;
    let Some((file, path)) = found else { return Ok(Value::NULL) };
    let (mode, user, group) = (file.mode().into(), file.uid().into(), file.gid().into());
    let identity = [file.dev(), file.ino(), mode, file.nlink(), user, group, file.rdev(), file.size()];
    let rest = [file.atime(), file.mtime(), file.ctime(), file.blksize() as i64, file.blocks() as i64];
    let numbers = identity.map(|number| number as f64).into_iter().chain(rest.map(|number| number as f64));
    let charset = machine.run.charset();
    let parts = path.as_os_str().as_encoded_bytes().split_inclusive(|byte| *byte == b'/');
    let full_name: String = parts.map(|part| charset.decode_value(part)).collect();
    let items: Vec<_> = numbers.map(Value::number).chain([machine.new_text(&full_name)?]).collect();
    machine.array_of(&items)
}

/// One part of a path, with `*`, `?` and `[…]`, as a regular expression.
fn wildcard(part: &str) -> Option<Regex> {
    let (mut pattern, mut rest) = (String::from("^"), part);
    while let Some(character) = rest.chars().next() {
        rest = &rest[character.len_utf8()..];
        match (character, rest.split_once(']')) {
            ('*', _) => pattern.push_str(".*"),
            ('?', _) => pattern.push('.'),
            ('[', Some((members, after))) => {
                pattern.extend([
                    "[",
                    if members.starts_with('!') { "^" } else { "" },
                    members.trim_start_matches('!'),
                    "]",
                ]);
                rest = after;
            }
            _ if "\\.+()|^$[{".contains(character) => pattern.extend(['\\', character]),
            _ => pattern.push(character),
        }
    }
    Regex::new(&(pattern + "$"), Flags::default())
}

/// The paths one level below each of `folders` that fit `part`. A folder is empty or ends in `/`.
fn descend(machine: &mut Machine, folders: &[String], part: &str) -> Outcome<Vec<String>> {
    const ENTRY_COST: usize = 200;
    machine.spend(Regex::compiling_cost(part))?;
    // A Mac stores an accent apart from its letter.
    let composer = ComposingNormalizer::new_nfc();
    let regex = part.contains(['*', '?', '[']).then(|| wildcard(&composer.normalize(part))).flatten();
    let (mut paths, mut bytes) = (Vec::new(), 0);
    let mut add = |machine: &mut Machine, path: String| {
        // No collection can see these, so all of them are charged again whenever they have doubled.
        bytes += path.len() + 64;
        paths.push(path);
        machine.spend(ENTRY_COST)?;
        if paths.len().is_power_of_two() { machine.reserve(2 * bytes) } else { Ok(()) }
    };
    for folder in folders {
        let Some(regex) = &regex else {
            add(machine, format!("{folder}{part}"))?;
            continue;
        };
        let listed = machine.disk().and_then(|disk| disk.list(format!("{folder}.").as_bytes()));
        machine.spend(ENTRY_COST)?;
        for name in listed.into_iter().flatten() {
            let name = machine.run.charset().decode_value(&name);
            machine.spend(ENTRY_COST)?;
            let is_shown = part.starts_with('.') || !name.starts_with('.');
            if is_shown && matching::find(machine, regex, &composer.normalize(&name), 0)?.is_some() {
                add(machine, format!("{folder}{name}"))?;
            }
        }
    }
    Ok(paths)
}

fn glob(machine: &mut Machine, arguments: Arguments) -> Outcome {
    const LONGEST: usize = 4_096;
    let (given, base) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    let (names, index) = machine.new_array(0)?;
    if given.len() + base.len() > LONGEST {
        return Ok(names);
    }
    let between = if base.is_empty() || base.ends_with('/') { "" } else { "/" };
    let pattern = format!("{base}{between}{}", if given.is_empty() { "*" } else { &given });
    let mut paths = vec![String::new()];
    for (depth, part) in pattern.split('/').enumerate() {
        paths.iter_mut().filter(|_| depth > 0).for_each(|path| path.push('/'));
        paths = descend(machine, &paths, part)?;
    }
    paths.sort_unstable();
    for path in paths {
        machine.spend(path.len())?;
        if let Ok(file) = machine.disk().and_then(|disk| disk.metadata(path.as_bytes())) {
            let ending = if file.is_dir() && !path.ends_with('/') { "/" } else { "" };
            machine.push_text(index, &(path + ending))?;
        }
    }
    Ok(names)
}
