//! The hourly cap. It is kept in a file, so that it holds across restarts and across CGI processes.
//!
//! `state/mail/sent-1/LOGIN` has the time of each recipient in the past hour, one a line.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use crate::calendar;
use crate::services::{Tenant, state};

const HOUR: i64 = 3_600;

fn within_the_hour(file: &str, now: i64) -> Vec<i64> {
    file.lines().filter_map(|line| line.parse().ok()).filter(|time| now.saturating_sub(*time) < HOUR).collect()
}

fn folder(tenant: &Tenant) -> PathBuf {
    let state = &tenant.services.state;
    state.join("mail/sent-1")
}

/// The recipients that count against the cap now. This blocks.
pub fn spent(tenant: &Tenant) -> io::Result<usize> {
    match std::fs::read_to_string(folder(tenant).join(&tenant.login)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        file => Ok(within_the_hour(&file?, calendar::now()).len()),
    }
}

/// This blocks.
pub fn spend(tenant: &Tenant, recipients: usize) -> io::Result<()> {
    let folder = folder(tenant);
    state::create_private_dir(&folder)?;
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(folder.join(&tenant.login))?;
    file.lock()?;
    let mut old = String::new();
    file.read_to_string(&mut old)?;

    let (now, limit) = (calendar::now(), tenant.settings.limits.mails_per_hour);
    let mut times = within_the_hour(&old, now);
    times.extend(std::iter::repeat_n(now, recipients));
    if times.len() > limit {
        return Err(io::Error::other(format!(
            "the account may mail {limit} recipients an hour (`limits.mails_per_hour`)"
        )));
    }
    let new: String = times.iter().map(|time| format!("{time}\n")).collect();
    file.write_all_at(new.as_bytes(), 0)?;
    file.set_len(new.len() as u64)
}
