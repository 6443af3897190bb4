//! Drives the real binary: throwaway sites on loopback, and script files that carry their expected results.

// Each test crate uses its own part of this.
#![allow(dead_code, unused_imports)]

mod apache;
mod http;
mod https;
mod panel;
mod scripts;
mod servers;
mod site;

use std::path::Path;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use apache::apache;
pub use http::{Reply, Request, multipart};
pub use https::{Pebble, Secure, SelfSigned};
pub use panel::{Member, PANEL, PASSWORD, set_password};
pub use scripts::run_script_files;
pub use servers::{Certificate, Daemon, MariaDb};
pub use site::{Account, Site, files_in};

/// The binary, with its state for programs outside a site kept under `folder`.
pub fn ms2(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ms2"));
    command.current_dir(folder).env("XDG_DATA_HOME", folder.join(".data")).env("TZ", "UTC").env_remove("MS2_ROOT");
    command
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, contents).unwrap();
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// What a command printed, which must have succeeded.
#[track_caller]
pub fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// What a command complained of, which must have failed with status 1.
#[track_caller]
pub fn complaint(output: Output) -> String {
    let all = text(&output.stdout) + &text(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{all}");
    all
}

#[track_caller]
pub fn assert_has(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{wanted:?} is not in:\n{text}");
}

/// Waits for something that happens in the background.
#[track_caller]
pub fn eventually(what: &str, mut happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !happened() {
        assert!(Instant::now() < deadline, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Runs `task` on `count` threads at once, and returns the results in order.
pub fn in_parallel<T: Send>(count: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let task = &task;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || task(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// `text` in each of the ways in which people save it.
pub fn as_people_save_it(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for ended in [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
        let marked = format!("\u{feff}{ended}");
        files.push(marked.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(marked.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.push(encoding_rs::WINDOWS_1252.encode(&ended).0.into_owned());
        files.extend([marked.into_bytes(), ended.into_bytes()]);
    }
    files
}
