//! Other people's servers, each started privately on loopback.

use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::{eventually, free_port, stdout, write};

/// A process that is stopped on drop.
pub struct Daemon(Child, Signal);

impl Daemon {
    /// Waits until `port` answers.
    pub fn start(command: &mut Command, port: u16, stop: Signal) -> Self {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut daemon = Self(child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")), stop);
        eventually("the server listened", || {
            assert!(daemon.0.try_wait().unwrap().is_none(), "{command:?} ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.0), self.1);
        let _ = self.0.wait();
    }
}

/// A certificate for 127.0.0.1 and localhost, from an authority of its own.
pub struct Certificate(TempDir);

impl Certificate {
    pub fn issue() -> Self {
        let mut authority = rcgen::CertificateParams::default();
        authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
        let authority = rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap()).unwrap();
        let key = rcgen::KeyPair::generate().unwrap();
        let own = rcgen::CertificateParams::new(["127.0.0.1".into(), "localhost".into()]).unwrap();
        let files = Self(TempDir::new().unwrap());
        write(&files.path("ca.pem"), authority.pem());
        write(&files.path("cert.pem"), own.signed_by(&key, &authority).unwrap().pem());
        write(&files.path("key.pem"), key.serialize_pem());
        files
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    #[allow(deprecated, reason = "the product uses the ring provider")]
    pub fn server_config(&self) -> Arc<ServerConfig> {
        let chain = vec![CertificateDer::from_pem_file(self.path("cert.pem")).unwrap()];
        let key = PrivateKeyDer::from_pem_file(self.path("key.pem")).unwrap();
        Arc::new(ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key).unwrap())
    }
}

/// It has the user `app` with the password `secret`, and the database `shop`.
pub struct MariaDb {
    daemon: Option<Daemon>,
    folder: TempDir,
    pub port: u16,
    pub certificate: Certificate,
}

impl MariaDb {
    fn options(folder: &Path) -> Vec<String> {
        let mut options = vec!["--no-defaults".into(), format!("--datadir={}/data", folder.display())];
        options.extend([format!("--tmpdir={}", folder.display()), "--innodb-log-file-size=8M".into()]);
        options.extend(rustix::process::geteuid().is_root().then(|| "--user=root".into()));
        options
    }

    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        stdout(
            Command::new("mariadb-install-db")
                .args(Self::options(folder.path()))
                .arg("--skip-test-db")
                .output()
                .unwrap(),
        );
        let set_up = "CREATE USER IF NOT EXISTS app@'127.0.0.1' IDENTIFIED BY 'secret';\n\
                GRANT ALL ON *.* TO app@'127.0.0.1';\n\
                      CREATE DATABASE IF NOT EXISTS shop CHARACTER SET utf8mb4;\n";
        write(&folder.path().join("init.sql"), set_up);
        let mut server = Self { daemon: None, folder, port: free_port(), certificate: Certificate::issue() };
        server.start();
        server
    }

    pub fn start(&mut self) {
        let folder = self.folder.path();
        let files = [
            ("socket", folder.join("socket")),
            ("init-file", folder.join("init.sql")),
            ("ssl-cert", self.certificate.path("cert.pem")),
            ("ssl-key", self.certificate.path("key.pem")),
        ];
        let mut command = Command::new("/usr/sbin/mariadbd");
        command.args(Self::options(folder)).args(files.map(|(option, path)| format!("--{option}={}", path.display())));
        command.args(["--bind-address=127.0.0.1", "--skip-name-resolve", &format!("--port={}", self.port)]);
        self.daemon = Some(Daemon::start(&mut command, self.port, Signal::KILL));
    }

    pub fn kill(&mut self) {
        self.daemon = None;
    }

    /// The settings that let scripts connect.
    pub fn allowed(&self) -> String {
        format!("[mysql]\nallow = [\"127.0.0.1:{}\"]\n", self.port)
    }

    /// The settings that keep DBM data here.
    pub fn as_dbm_store(&self) -> String {
        format!("[dbm]\nurl = \"mysql://app:secret@127.0.0.1:{}/shop\"\n", self.port)
    }
}
