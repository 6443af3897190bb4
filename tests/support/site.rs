//! A site in a temporary folder, served by the real binary.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Reply, Request, ms2, write};

pub struct Site {
    folder: TempDir,
    pub server: Option<Child>,
    /// Set this to have the server come back on the same port.
    pub fixed_port: u16,
    pub port: u16,
    pub secure_port: u16,
    accounts: AtomicUsize,
}

impl Site {
    /// A site with these settings, not yet served.
    pub fn unserved(settings: &str) -> Self {
        let site = Self {
            folder: TempDir::new().unwrap(),
            server: None,
            fixed_port: 0,
            port: 0,
            secure_port: 0,
            accounts: AtomicUsize::new(0),
        };
        std::fs::create_dir_all(site.path("homes")).unwrap();
        write(&site.path("ms2.toml"), settings);
        site
    }

    pub fn new(settings: &str) -> Self {
        let mut site = Self::unserved(settings);
        site.start();
        site
    }

    /// The site that `ms2 serve` creates by itself.
    pub fn demo() -> Self {
        let mut site = Self::unserved("");
        std::fs::remove_dir_all(site.root()).unwrap();
        site.start();
        site
    }

    pub fn root(&self) -> PathBuf {
        self.folder.path().join("site")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    /// The binary, run beside the site so that it is the default root.
    pub fn ms2(&self) -> Command {
        ms2(self.folder.path())
    }

    pub fn command(&self, arguments: &[&str]) -> Output {
        self.ms2().args(arguments).output().unwrap()
    }

    pub fn start(&mut self) {
        self.start_with(self.ms2());
    }

    /// `command` is the binary, or something that runs it.
    pub fn start_with(&mut self, mut command: Command) {
        let notices = std::fs::File::create(self.folder.path().join("stderr")).unwrap();

        command
            .args(["serve", "--listen", &format!("127.0.0.1:{}", self.fixed_port)])
            .stdout(Stdio::piped())
            .stderr(notices);
        let server = self.server.insert(command.spawn().unwrap());
        let mut line = String::new();
        BufReader::new(server.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let mut ports = line.split("127.0.0.1:").skip(1).map(|rest| rest.split('/').next().unwrap().parse().unwrap());
        self.port = ports.next().unwrap_or_else(|| panic!("the server did not start: {}", self.notices()));
        self.secure_port = ports.next().unwrap_or(0);
    }

    /// What the server has written to standard error.
    pub fn notices(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("stderr")).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.server.as_ref().unwrap()), signal).unwrap();
    }

    /// Has the server read its settings again, and waits until it has.
    pub fn reload(&self) {
        let reloads = || self.notices().matches("the settings").count();
        let before = reloads();
        self.signal(Signal::HUP);
        super::eventually("the server reloaded", || reloads() > before);
    }

    pub fn resident_mib(&self) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.server.as_ref().unwrap().id())).unwrap();
        status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<usize>().unwrap() / 1024
    }

    /// As `kill -9` does.
    pub fn kill(&mut self) {
        if let Some(mut server) = self.server.take() {
            let _ = server.kill();
            let _ = server.wait();
        }
    }

    pub fn request(&self, target: &str) -> Request {
        Request::new(self.port, target)
    }

    pub fn get(&self, target: &str) -> Reply {
        self.request(target).send()
    }

    pub fn named_account(&self, login: &str) -> Account {
        let home = self.path("homes").join(login);
        std::fs::create_dir_all(&home).unwrap();
        Account { login: login.into(), home, port: self.port, log: self.path(&format!("state/logs/{login}.log")) }
    }

    /// A new account whose M-Script II program `p` is `program`.
    pub fn account(&self, program: impl AsRef<[u8]>) -> Account {
        self.named_account(&format!("u{}", self.accounts.fetch_add(1, Ordering::Relaxed))).with("ms2/p.ms2", program)
    }

    /// Runs `program` once, in an account of its own.
    pub fn run(&self, program: &str) -> Reply {
        self.account(program).get("p")
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Account {
    pub login: String,
    pub home: PathBuf,
    pub port: u16,
    log: PathBuf,
}

impl Account {
    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.write(name, contents);
        self
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        write(&self.home.join(name), contents);
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.home.join(name)).unwrap()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// `rest` is the program's name and whatever follows it.
    pub fn request(&self, rest: &str) -> Request {
        Request::new(self.port, &format!("/cgi-bin/ms2/{}/{rest}", self.login))
    }

    pub fn get(&self, rest: &str) -> Reply {
        self.request(rest).send()
    }

    pub fn page(&self, rest: &str) -> Request {
        Request::new(self.port, &format!("/~{}/{rest}", self.login))
    }
}

/// Every file below `folder`.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .flat_map(
            |entry| if entry.file_type().unwrap().is_dir() { files_in(&entry.path()) } else { vec![entry.path()] },
        )
        .collect()
}
