//! Certificates, an ACME authority, and a client for HTTPS.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::Signal;
use tempfile::TempDir;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{Certificate, Daemon, Reply, Site, free_port, write};

pub struct SelfSigned {
    pub certificate: String,
    pub key: String,
}

impl SelfSigned {
    pub const SETTINGS: &str = "[tls]\nlisten = '127.0.0.1:0'\ncertificate = 'tls/cert.pem'\nkey = 'tls/key.pem'\n";

    pub fn new(names: &[&str]) -> Self {
        let made =
            rcgen::generate_simple_self_signed(Vec::from_iter(names.iter().map(|name| name.to_string()))).unwrap();
        Self { certificate: made.cert.pem(), key: made.signing_key.serialize_pem() }
    }

    pub fn install(&self, site: &Site) {
        for (name, text) in [("tls/cert.pem", &self.certificate), ("tls/key.pem", &self.key)] {
            write(&site.path("tls/new"), text);
            std::fs::rename(site.path("tls/new"), site.path(name)).unwrap();
        }
    }

    /// A site that serves `localhost` and `*.club.test`, and a client for it.
    pub fn site(settings: &str) -> (Site, Secure) {
        let (mut site, own) =
            (Site::unserved(&format!("{settings}\n{}", Self::SETTINGS)), Self::new(&["localhost", "*.club.test"]));
        own.install(&site);
        site.start();
        let client = Secure::trusting(&own.certificate, site.secure_port);
        (site, client)
    }
}

/// Whatever the name, it connects to loopback.
#[derive(Clone)]
pub struct Secure {
    pub config: ClientConfig,
    pub port: u16,
}

impl Secure {
    #[allow(deprecated, reason = "the product uses the ring provider")]
    pub fn trusting(pem: &str, port: u16) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
        let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        config.resumption = tokio_rustls::rustls::client::Resumption::disabled();
        Self { config, port }
    }

    pub fn connect(&self, name: &str) -> std::io::Result<StreamOwned<ClientConnection, TcpStream>> {
        let mut tls =
            ClientConnection::new(Arc::new(self.config.clone()), name.to_owned().try_into().unwrap()).unwrap();
        let mut socket = TcpStream::connect(("127.0.0.1", self.port))?;
        socket.set_read_timeout(Some(Duration::from_secs(60)))?;
        tls.complete_io(&mut socket)?;
        Ok(StreamOwned::new(tls, socket))
    }

    /// The certificate that is served for `name`, if it is a valid one.
    pub fn certificate_of(&self, name: &str) -> Option<Vec<u8>> {
        Some(self.connect(name).ok()?.conn.peer_certificates()?[0].to_vec())
    }

    pub fn open(&self, name: &str, target: &str) -> impl Read + use<> {
        let mut stream = self.connect(name).unwrap();
        write!(stream, "GET {target} HTTP/1.1\r\nHost: {name}:{}\r\nConnection: close\r\n\r\n", self.port).unwrap();
        stream
    }

    pub fn get(&self, name: &str, target: &str) -> Reply {
        Reply::read(self.open(name, target))
    }
}

/// A private Pebble, with a DNS stand-in that sends every name to loopback.
pub struct Pebble {
    folder: TempDir,
    own: Certificate,
    /// For ACME, and for management.
    ports: [u16; 2],
    daemons: Vec<Daemon>,
}

impl Pebble {
    pub fn unstarted() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            own: Certificate::issue(),
            ports: [free_port(), free_port()],
            daemons: Vec::new(),
        }
    }

    /// A site under `club.test` that orders from here, not yet served. `server` is more for that section.
    pub fn site(&self, server: &str) -> Site {
        let mut site = Site::unserved(&format!(
            "[server]\ndomain = 'club.test'\n{server}\n[tls]\nlisten = '127.0.0.1:{}'\n[tls.acme]\n\
             contact = 'owner@club.test'\ndirectory = 'https://127.0.0.1:{}/dir'\nca_file = 'ca.pem'\n",
            free_port(),
            self.ports[0]
        ));
        std::fs::copy(self.own.path("ca.pem"), site.path("ca.pem")).unwrap();
        site.fixed_port = free_port();
        site
    }

    /// It looks for answers at `http_port`, and its certificates last `seconds`. Gives its root certificate.
    pub fn start(&mut self, http_port: u16, seconds: u32) -> String {
        let ([acme, management], [dns, dns_management]) = (self.ports, [free_port(), free_port()]);
        let settings = serde_json::json!({"pebble": {
            "listenAddress": format!("127.0.0.1:{acme}"), "managementListenAddress": format!("127.0.0.1:{management}"),
            "certificate": self.own.path("cert.pem"), "privateKey": self.own.path("key.pem"),
            "httpPort": http_port, "tlsPort": free_port(), "certificateValidityPeriod": seconds,
        }});
        let file: PathBuf = self.folder.path().join("pebble.json");
        write(&file, settings.to_string());
        let mut names = Command::new("pebble-challtestsrv");
        names.args([format!("-dns01=127.0.0.1:{dns}"), format!("-management=127.0.0.1:{dns_management}")]);
        names.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]);
        let mut pebble = Command::new("pebble");
        pebble.arg("-config").arg(file).arg(format!("-dnsserver=127.0.0.1:{dns}"));
        pebble.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0")]);
        self.daemons = vec![
            Daemon::start(&mut names, dns_management, Signal::KILL),
            Daemon::start(&mut pebble, management, Signal::KILL),
        ];
        super::eventually("Pebble listened", || TcpStream::connect(("127.0.0.1", acme)).is_ok());
        let trusted = std::fs::read_to_string(self.own.path("ca.pem")).unwrap();
        Secure::trusting(&trusted, management).get("localhost", "/roots/0").text()
    }

    pub fn stop(&mut self) {
        self.daemons.clear();
    }
}
