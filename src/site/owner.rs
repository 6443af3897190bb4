//! Noticing that a login has a new owner, when its home has been deleted and made again by hand.
//!
//! `state/owners-1/LOGIN` has two times of birth, in nanoseconds: the home's, and the file's own. If the second is
//! wrong, the whole site has been copied, and a new home means nothing. Then comes the time of the last change of owner.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Account, belongings};
use crate::calendar;
use crate::services::state;

pub const FOLDER: &str = "owners-1";
/// By then two sweeps have freed the earlier owner's records.
const SWEPT_AFTER: i64 = 3 * 3_600;

pub type Birth = SystemTime;

/// Not every file system keeps it.
pub fn birth(path: &Path) -> Option<Birth> {
    fs::metadata(path).ok()?.created().ok()
}

fn spelt(birth: Birth) -> String {
    birth.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().to_string()
}

pub fn settle(account: &Account) {
    if let Some(born) = account.born
        && let Err(error) = compare(account, &spelt(born))
    {
        state::notice(format_args!("cannot tell whether {} has a new owner: {error}", account.login));
    }
}

fn compare(account: &Account, home: &str) -> io::Result<()> {
    let state = &account.tenant.services.state;
    state::create_private_dir(&state.join(FOLDER))?;
    let mut file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(state.join(FOLDER).join(&account.login))?;
    file.lock()?;
    let (mut old, own) = (String::new(), file.metadata()?.created().map(spelt).unwrap_or_default());
    file.read_to_string(&mut old)?;
    let changed = match old.split_whitespace().collect::<Vec<_>>()[..] {
        [earlier, written, _] if written == own && earlier != home => {
            if let Some(place) = belongings::set_aside(state, &account.login)? {
                state::notice(format_args!(
                    "{} has a new home; the log and the mail of the old one are in {}",
                    account.login,
                    place.display()
                ));
            }
            calendar::now()
        }
        [_, _, changed] => changed.parse().unwrap_or(0),
        _ => 0,
    };
    account.tenant.inherits_until.store(changed + SWEPT_AFTER, Relaxed);
    let new = format!("{home} {own} {changed}\n");
    if new != old {
        file.write_all_at(new.as_bytes(), 0)?;
        file.set_len(new.len() as u64)?;
    }
    Ok(())
}
