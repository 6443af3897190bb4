//! Going on after damage.

use std::io;
use std::path::Path;

use super::catalog::{self, Catalog};
use super::damage;
use super::pack::{Merged, Pack, Writer};
use super::recent::Recent;
use crate::services::state::{self, Scratch};

/// Makes whole records of what can still be read, and moves the old folder `to`. It returns what it had to leave out.
pub fn salvage(folder: &Path, state: &Path, to: &Path) -> io::Result<Vec<String>> {
    let old = Catalog::read(folder)
        .or_else(|error| if error.kind() == damage::KIND { Ok(Catalog::default()) } else { Err(error) })?;
    let (mut old, draft, mut lost) = (old, Scratch::new(state)?, Vec::new());
    if old.databases.is_empty() {
        lost.push(format!("{}: without it, no record can be placed", catalog::NAME));
    }
    let mut packs = Vec::new();
    let recent = old.recent.take();
    for name in old.packs.iter().chain(&recent) {
        let mut writer = Writer::create(&draft.path().join(name))?;
        let mut unwritten = Ok(());
        let mut copy = |key: &[u8], value: &[u8]| {
            if unwritten.is_ok() {
                unwritten = writer.add(key, value);
            }
        };
        let read = match recent.as_ref() == Some(name) {
            true => Recent::left_in(folder, name, state).and_then(|recent| {
                recent
                    .each(|key, value| {
                        copy(key, value);
                        Ok(())
                    })
                    .and(recent.check_count(name))
            }),
            false => Pack::open(folder, name).and_then(|pack| pack.each_readable(&mut copy)),
        };
        match read {
            Err(error) if error.kind() == damage::KIND => lost.push(format!("some or all of {name}: {error}")),
            other => other?,
        }
        unwritten.and_then(|()| writer.finish())?;
        packs.push(Pack::open(draft.path(), name)?);
    }
    let (name, whole) = (old.new_name("pack"), Scratch::new(state)?);
    let mut writer = Writer::create(&whole.path().join(&name))?;
    let mut databases = old.by_number();
    databases.values_mut().for_each(|listed| listed.now = Default::default());
    Merged::each(&packs, b"", |full_key, value| {
        let (number, key) = catalog::split(full_key);
        let Some(listed) = databases.get_mut(&number).filter(|_| !value.is_empty()) else { return Ok(()) };
        listed.now.replace(key, 0, value.len());
        writer.add(full_key, value)
    })?;
    writer.finish()?;
    let missing: u64 = databases.values().map(|listed| listed.packed.records.saturating_sub(listed.now.records)).sum();
    lost.extend((missing > 0).then(|| format!("about {missing} record(s) in all")));
    old.packs = vec![name];
    old.count_as_packed();
    old.write(whole.path())?;
    // There is no moment at which the account has no folder, and so seems to have no records.
    rustix::fs::renameat_with(
        rustix::fs::CWD,
        whole.path(),
        rustix::fs::CWD,
        folder,
        rustix::fs::RenameFlags::EXCHANGE,
    )?;
    state::sync(folder.parent().unwrap_or(folder))?;
    whole.move_to(to).map(|()| lost)
}
