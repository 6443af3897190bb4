//! `[tls]`: where HTTPS is served, and where its certificates come from.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    pub listen: Option<String>,
    /// A PEM file with the chain, the server's own certificate first.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// For the names that `certificate` does not cover.
    pub acme: Option<AcmeSettings>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct AcmeSettings {
    pub contact: String,
    #[serde(default = "lets_encrypt")]
    pub directory: String,
    /// A PEM file of further certificate authorities to trust when talking to `directory`.
    pub ca_file: Option<PathBuf>,
}

fn lets_encrypt() -> String {
    "https://acme-v02.api.letsencrypt.org/directory".into()
}

impl TlsSettings {
    pub fn is_on(&self) -> bool {
        self.certificate.is_some() || self.acme.is_some()
    }

    pub fn address(&self) -> &str {
        self.listen.as_deref().unwrap_or("[::]:443")
    }

    /// The chain and its key.
    pub fn files(&self) -> Option<[&PathBuf; 2]> {
        Some([self.certificate.as_ref()?, self.key.as_ref()?])
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure!(
            self.certificate.is_some() == self.key.is_some(),
            "set both `tls.certificate` and `tls.key`, or neither"
        );
        ensure!(
            self.listen.is_none() || self.is_on(),
            "`tls.listen` needs `tls.certificate` and `tls.key`, or [tls.acme]"
        );
        let Some(acme) = &self.acme else { return Ok(()) };
        let is_address =
            acme.contact.split_once('@').is_some_and(|(name, domain)| !name.is_empty() && domain.contains('.'));
        ensure!(
            is_address && !acme.contact.contains([' ', ',', '<', ':']),
            "`tls.acme.contact` must be one bare mail address, such as owner@club.example"
        );
        let is_url = acme.directory.parse::<http::Uri>().is_ok_and(|url| url.scheme_str() == Some("https"));
        ensure!(is_url, "`tls.acme.directory` must be an address that starts with https://");
        Ok(())
    }
}
