//! What a server and the commands beside it tell each other through `state/`.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::Site;
use crate::text::authority;

const VERSION: u32 = 1;

/// Since the server last started.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Counts {
    pub requests: u64,
    pub errors: u64,
}

#[derive(Deserialize, Serialize)]
struct Report {
    version: u32,
    accounts: BTreeMap<String, Counts>,
}

/// Where the site was served last, which the command line may have chosen.
#[derive(Deserialize, Serialize)]
struct Ports {
    version: u32,
    plain: u16,
    secure: Option<u16>,
}

impl Site {
    pub fn report_ports(&self, plain: u16, secure: Option<u16>) -> io::Result<()> {
        let state = &self.services.state;
        std::fs::write(state.join("ports.json"), serde_json::to_vec(&Ports { version: VERSION, plain, secure })?)
    }

    /// The scheme, the host and the port at which members most likely reach the panel.
    pub fn panel_origin(&self) -> String {
        self.origin_of(&self.config().server.panel_host)
    }

    /// `host`, with the scheme and the port at which it is most likely reached.
    pub fn origin_of(&self, host: &str) -> String {
        let (state, config) = (&self.services.state, self.config());
        let reported = std::fs::read(state.join("ports.json")).ok();
        let reported = reported.and_then(|bytes| serde_json::from_slice::<Ports>(&bytes).ok());
        let reported = reported.filter(|ports| ports.version == VERSION);
        let port_in = |address: &str| authority::split(address).1.and_then(|port| port.parse().ok());
        let (scheme, port) = if config.tls.is_on() {
            ("https", reported.and_then(|ports| ports.secure).or(port_in(config.tls.address())))
        } else if !config.server.trusted_proxies.is_empty() && !host.ends_with("localhost") {
            ("https", None)
        } else {
            ("http", reported.map(|ports| ports.plain).or(port_in(&config.server.listen)))
        };
        match (scheme, port) {
            ("https", Some(443)) | ("http", Some(80)) | (_, None) => format!("{scheme}://{host}"),
            (_, Some(port)) => format!("{scheme}://{host}:{port}"),
        }
    }

    /// Writes the counts out, unless they are those that were `written` last.
    pub fn report_activity(&self, written: &mut Option<BTreeMap<String, Counts>>) -> io::Result<()> {
        let counts = |account: std::sync::Arc<super::Account>| {
            let usage = &account.share.usage;
            let counts = Counts { requests: usage.requests.load(Relaxed), errors: usage.errors.load(Relaxed) };
            (counts.requests > 0).then(|| (account.login.clone(), counts))
        };
        let report =
            Report { version: VERSION, accounts: self.active_accounts().into_iter().filter_map(counts).collect() };
        if written.as_ref() != Some(&report.accounts) {
            let (state, draft) = (&self.services.state, self.services.state.join(".draft-activity"));
            std::fs::write(&draft, serde_json::to_vec(&report)?)?;
            std::fs::rename(draft, state.join("activity.json"))?;
            *written = Some(report.accounts);
        }
        Ok(())
    }

    pub fn reported_activity(&self) -> BTreeMap<String, Counts> {
        let state = &self.services.state;
        let report = std::fs::read(state.join("activity.json"))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Report>(&bytes).ok());
        report.filter(|report| report.version == VERSION).map(|report| report.accounts).unwrap_or_default()
    }

    /// Has any running server read its settings again.
    pub(super) fn ask_for_reload(&self) -> io::Result<()> {
        let state = &self.services.state;
        std::fs::write(state.join("reload"), "")
    }

    pub fn is_reload_asked_for(&self) -> bool {
        let state = &self.services.state;
        std::fs::remove_file(state.join("reload")).is_ok()
    }
}
