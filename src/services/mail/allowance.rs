//! The hourly cap. It is kept in a file, so that it holds across restarts and across CGI processes.
//!
//! `state/mail/sent-1/LOGIN` has the time of each recipient in the past hour, one a line.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use crate::calendar;
use crate::services::{Tenant, state};

const HOUR: i64 = 3_600;

/// This blocks.
pub fn spend(tenant: &Tenant, recipients: usize) -> io::Result<()> {
    let folder = tenant.services.state.join("mail/sent-1");
    state::create_private_dir(&folder)?;
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(folder.join(&tenant.login))?;
    file.lock()?;
    let mut old = String::new();
    file.read_to_string(&mut old)?;

    let (now, limit) = (calendar::now(), tenant.settings.limits.mails_per_hour);
    let mut times: Vec<i64> =
        old.lines().filter_map(|line| line.parse().ok()).filter(|time| now - time < HOUR).collect();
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
