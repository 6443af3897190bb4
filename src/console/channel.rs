//! Pipes to other programs and TCP connections, for a run that is not confined.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::Unconfined;
use super::input::Input;

pub struct Channel {
    pub input: Input,
    output: Option<Box<dyn AsyncWrite + Send + Sync + Unpin>>,
    child: Option<Child>,
}

impl Channel {
    /// Starts a shell command in `folder`. A stream that is not piped is the run's own.
    pub fn spawn(_: Unconfined, command: &str, folder: &Path, read: bool, write: bool) -> io::Result<Self> {
        let piped = |wanted| if wanted { Stdio::piped() } else { Stdio::inherit() };
        let mut shell = Command::new("/bin/sh");
        let mut child =
            shell.args(["-c", command]).current_dir(folder).stdin(piped(write)).stdout(piped(read)).spawn()?;
        Ok(Self {
            input: child.stdout.take().map(Input::reading).unwrap_or_default(),
            output: child.stdin.take().map(|pipe| Box::new(pipe) as _),
            child: Some(child),
        })
    }

    /// `service` is a port number or a name from the system's list of services.
    pub async fn connect(_: Unconfined, host: &str, service: &str) -> io::Result<Self> {
        let port = service.parse().ok().or_else(|| port_of(service));
        let port = port.ok_or_else(|| io::Error::other("Unknown service"))?;
        let (reading, writing) = TcpStream::connect((host, port)).await?.into_split();
        Ok(Self { input: Input::reading(reading), output: Some(Box::new(writing)), child: None })
    }

    /// Moves the writing end into a channel of its own.
    pub fn split_off_writer(&mut self) -> Self {
        Self { input: Input::default(), output: self.output.take(), child: None }
    }

    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.as_mut().ok_or(rustix::io::Errno::BADF)?.write_all(bytes).await
    }

    /// Closes both ends, and gives the program's status as `waitpid` does.
    pub async fn close(self) -> io::Result<i32> {
        drop((self.input, self.output));
        match self.child {
            Some(mut child) => Ok(child.wait().await?.into_raw()),
            None => Ok(0),
        }
    }
}

fn port_of(service: &str) -> Option<u16> {
    let mut found = dns_lookup::getaddrinfo(None, Some(service), None).ok()?;
    Some(found.next()?.ok()?.sockaddr.port())
}
