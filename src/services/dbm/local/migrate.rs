//! From version 1, in which all accounts shared the sled database `state/dbm/`, with keys of `LOGIN/ID/KEY`.
//!
//! Each account's new folder appears whole, and the old database goes only when all have. So this can be stopped at any
//! point, and goes on from there.

use std::io;
use std::path::Path;

use super::catalog::Catalog;
use super::pack::Writer;
use super::recent::{open_copy, sort_error};
use super::{FOLDER, damage};
use crate::services::state::{self, Scratch};

pub const OLD_FOLDER: &str = "dbm";
const FORMAT_KEY: &[u8] = b"\0format";
/// A file in the old folder's place. An older ms2 then fails, where it would have started again with no records.
const NOTE: &str = "The DBM records are in records/ now, which this version of ms2 and later ones read.\n";
/// sled's file is no larger before it has had a write.
const UNUSED_BYTES: u64 = 1 << 20;

pub fn is_due(state: &Path) -> bool {
    state.join(OLD_FOLDER).is_dir()
}

/// This blocks.
pub fn run(state: &Path) -> io::Result<()> {
    let old = state.join(OLD_FOLDER);
    Scratch::sweep(&state.join(Scratch::FOLDER), "");
    if old.is_dir() {
        copy_accounts(&old, state)?;
        let rubbish = Scratch::new(state)?;
        std::fs::rename(&old, rubbish.path().join(OLD_FOLDER))?;
    }
    if old.exists() { Ok(()) } else { state::write_durably(&old, NOTE.as_bytes()) }
}

fn copy_accounts(old: &Path, state: &Path) -> io::Result<()> {
    let was_used = state::bytes_in(old) > UNUSED_BYTES;
    let (database, _copy) = open_copy(old, sled::Config::new().cache_capacity(8 << 20), state)?;
    match database.get(FORMAT_KEY).map_err(sort_error)? {
        Some(format) if format == b"1" => {}
        None if !was_used && database.is_empty() => {}
        _ => return Err(damage::of("it has lost its mark of version 1")),
    }
    let mut from = b"\x01".to_vec();
    while let Some((key, _)) = database.range(&from[..]..).next().transpose().map_err(sort_error)? {
        let login = String::from_utf8_lossy(key.split(|byte| *byte == b'/').next().unwrap_or_default()).into_owned();
        if !crate::config::is_name(&login) {
            return Err(damage::of("a key names no account"));
        }
        let folder = state.join(FOLDER).join(&login);
        if !folder.try_exists()? {
            copy_account(&database, &login, state)?.move_to(&folder)?;
        }
        // `0` follows `/`.
        from = format!("{login}0").into_bytes();
    }
    Ok(())
}

fn copy_account(database: &sled::Db, login: &str, state: &Path) -> io::Result<Scratch> {
    let (draft, mut catalog) = (Scratch::new(state)?, Catalog::default());
    let name = catalog.new_name("pack");
    let mut writer = Writer::create(&draft.path().join(&name))?;
    // Databases are numbered as they come, so the keys stay in order.
    for record in database.scan_prefix(format!("{login}/")) {
        let (old_key, value) = record.map_err(sort_error)?;
        let mut parts = old_key.splitn(3, |byte| *byte == b'/').skip(1);
        let (id, key) = parts.next().zip(parts.next()).ok_or_else(|| damage::of("a key names no database"))?;
        let listed = catalog.list(&String::from_utf8_lossy(id));
        listed.now.replace(key, 0, value.len());
        writer.add(&listed.full_key(key), &value)?;
    }
    writer.finish()?;
    catalog.packs.push(name);
    catalog.count_as_packed();
    catalog.write(draft.path()).map(|()| draft)
}
