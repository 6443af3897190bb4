//! The hourly cap. It is kept in `state/fetches-1/LOGIN`, so that it holds across restarts and across CGI processes.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use crate::calendar;
use crate::limits::Window;
use crate::services::{Tenant, state};

const HOUR: u64 = 3_600_000;

/// Counts a call, if there is room for it. This blocks.
pub fn spend(tenant: &Tenant) -> io::Result<bool> {
    let folder = tenant.services.state.join("fetches-1");
    state::create_private_dir(&folder)?;
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(folder.join(&tenant.login))?;
    file.lock()?;
    let mut old = Vec::new();
    file.read_to_end(&mut old)?;
    let mut window = Window::decode(&old);
    if !window.admit(calendar::now_in_milliseconds(), HOUR, tenant.settings.limits.fetches_per_hour as u64) {
        return Ok(false);
    }
    let new = window.encode();
    file.write_all_at(&new, 0)?;
    file.set_len(new.len() as u64).map(|()| true)
}
