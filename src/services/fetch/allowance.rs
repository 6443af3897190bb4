//! The hourly cap. It is kept in `state/fetches-1/LOGIN`, so that it holds across restarts and across CGI processes.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use crate::calendar;
use crate::limits::Window;
use crate::services::{Tenant, state};

const HOUR: u64 = 3_600_000;

fn folder(tenant: &Tenant) -> PathBuf {
    let state = &tenant.services.state;
    state.join("fetches-1")
}

/// The calls that count against the cap now. This blocks.
pub fn spent(tenant: &Tenant) -> io::Result<usize> {
    match std::fs::read(folder(tenant).join(&tenant.login)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        file => Ok(Window::decode(&file?).count(calendar::now_in_milliseconds()) as usize),
    }
}

/// Counts a call, if there is room for it. This blocks.
pub fn spend(tenant: &Tenant) -> io::Result<bool> {
    let folder = folder(tenant);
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
