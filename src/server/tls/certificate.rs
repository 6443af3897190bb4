//! A certificate with its key, ready for handshakes.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::server::{ParsedCertificate, ResolvesServerCertUsingSni, ServerSessionMemoryCache};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, ServerConfig};

use crate::config::TlsSettings;
use crate::text::encoding;

pub const HTTP_2: &[u8] = b"h2";
/// Handshakes that can be resumed. A TLS 1.3 one takes two places, of about 200 bytes each.
const SESSIONS: usize = 16 * 1024;

/// What the handshakes of all certificates share.
pub struct Template(ServerConfig);

impl Default for Template {
    fn default() -> Self {
        #[allow(deprecated, reason = "mysql_async and lettre use the ring provider, and two providers cannot coexist")]
        let builder = ServerConfig::builder();
        let mut config = builder.with_no_client_auth().with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
        config.alpn_protocols = [HTTP_2, b"http/1.1", b"http/1.0"].map(Vec::from).into();
        config.session_storage = ServerSessionMemoryCache::new(SESSIONS);
        Self(config)
    }
}

pub struct Certificate {
    pub config: Arc<ServerConfig>,
    own: CertificateDer<'static>,
    /// In seconds since 1970.
    pub begins: i64,
    pub ends: i64,
}

impl Certificate {
    /// The two may be one text.
    pub fn parse(chain: &[u8], key: &[u8], Template(template): &Template) -> Result<Self> {
        let [chain, key] = [chain, key].map(|pem| crate::text::with_lf(&encoding::decode_file(pem)));
        let chain: Vec<_> = CertificateDer::pem_slice_iter(chain.as_bytes())
            .collect::<Result<_, _>>()
            .map_err(|error| anyhow!("the certificate is cut off or damaged ({error})"))?;
        let own = chain.first().context("there is no certificate in PEM form (`BEGIN CERTIFICATE`)")?.clone();
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| anyhow!("there is no whole private key in PEM form, or it has a passphrase"))?;
        let pair = CertifiedKey::from_der(chain, key, template.crypto_provider()).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => anyhow!("the key is not that of the first certificate"),
            _ => anyhow!("the key must be RSA of 2048 bits or more, ECDSA on P-256 or P-384, or Ed25519"),
        })?;
        let validity =
            x509_parser::parse_x509_certificate(&own).context("the certificate is damaged")?.1.validity.clone();
        let mut config = template.clone();
        config.cert_resolver = Arc::new(SingleCertAndKey::from(pair));
        Ok(Self {
            config: config.into(),
            own,
            begins: validity.not_before.timestamp(),
            ends: validity.not_after.timestamp(),
        })
    }

    /// The one that the settings name, if any.
    pub fn from_files(root: &Path, settings: &TlsSettings, template: &Template) -> Result<Option<Self>> {
        let Some([chain, key]) = settings.files() else { return Ok(None) };
        let read =
            |file: &Path| std::fs::read(root.join(file)).with_context(|| format!("cannot read {}", file.display()));
        let parsed = Self::parse(&read(chain)?, &read(key)?, template);
        parsed.map(Some).with_context(|| format!("cannot use {} and {}", chain.display(), key.display()))
    }

    pub fn serves(&self, name: &str) -> bool {
        self.ends > crate::calendar::now() && self.covers(name)
    }

    pub fn covers(&self, name: &str) -> bool {
        let (Ok(own), Ok(name)) = (ParsedCertificate::try_from(&self.own), ServerName::try_from(name)) else {
            return false;
        };
        verify_server_name(&own, &name).is_ok()
    }
}
