//! Files that people write by hand, or bring from elsewhere.

use super::{FIXTURE, put};
use crate::diagnostic::{self, Style};
use crate::jobs;
use crate::server::route_file;
use crate::services::dbm::transfer;
use crate::services::{htaccess, rates};

/// Reads the input as `.htaccess`, `routes.conf` and `jobs.conf`.
pub fn rules(bytes: &[u8]) {
    let (account, guard) = (&FIXTURE.account, "www/.htaccess");
    [guard, route_file::NAME, jobs::FILE_NAME].into_iter().for_each(|name| put(name, bytes));
    let home = account.open_home();
    let mut findings = htaccess::findings(&account.tenant, &home, guard.as_bytes());
    htaccess::is_guarded(&account.tenant, &home, b"www/p.html");
    findings.extend(route_file::findings(account).unwrap_or_default());
    findings.extend(jobs::list(account).unwrap_or_default().flaws);
    diagnostic::render_all(&findings, Style::Plain);
}

/// Reads the input as DBM records and as exchange rates.
pub fn imports(bytes: &[u8]) {
    let _ = transfer::parse(bytes);
    let _ = rates::import::parse(bytes, String::new());
}
