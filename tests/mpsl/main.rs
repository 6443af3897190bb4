//! MPSL through the real binary.

mod command_line;
mod encodings;
mod properties;
mod server;
#[path = "../support/mod.rs"]
mod support;

use support::{Account, Request, Site};

/// A request for the account's MPSL program `p`; `rest` follows its name.
fn request(account: &Account, rest: &str) -> Request {
    Request::new(account.port, &format!("/cgi-bin/mpsl/{}/p{rest}", account.login))
}

fn account(site: &Site, program: impl AsRef<[u8]>) -> Account {
    site.account("").with("mpsl/p.mpsl", program)
}

#[test]
fn scripts() {
    support::run_script_files("mpsl", "mpsl", ("/*", " */"));
}
