//! `state/dbm.sock`, through which other processes use the sled database that a server has open.
//!
//! A message is a list of byte strings: their number, and then each after its length. Only the site's owner can
//! connect, since `state/` is closed to others.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;

use super::Operation;
use super::local::{Local, damage};

const NAME: &str = "dbm.sock";
/// The answer of a server that is stopping, and has not done the operation.
const CLOSING: &[u8] = b"closing";
const LONGEST_PART: u32 = 256 << 20;

type Message = Vec<Vec<u8>>;

/// A socket's path may only be about 100 bytes long, so a longer one goes through the open folder.
fn address(state: &Path) -> io::Result<(PathBuf, Option<File>)> {
    if state.as_os_str().len() < 90 {
        return Ok((state.join(NAME), None));
    }
    let folder = File::open(state)?;
    Ok((format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd()).into(), Some(folder)))
}

async fn send(stream: &mut BufReader<UnixStream>, parts: &[&[u8]]) -> io::Result<()> {
    let mut bytes = vec![parts.len() as u8];
    for part in parts {
        bytes.extend((part.len() as u32).to_be_bytes());
        bytes.extend_from_slice(part);
    }
    stream.write_all(&bytes).await
}

async fn receive(stream: &mut BufReader<UnixStream>) -> io::Result<Message> {
    let mut message = Message::new();
    for _ in 0..stream.read_u8().await? {
        let length = Some(stream.read_u32().await?)
            .filter(|length| *length <= LONGEST_PART)
            .ok_or(io::ErrorKind::InvalidData)?;
        let mut part = vec![0; length as usize];
        stream.read_exact(&mut part).await?;
        message.push(part);
    }
    Ok(message)
}

fn to_message(operation: Operation) -> Message {
    let (verb, operands) = match operation {
        Operation::Fetch { key } => ("fetch", vec![key]),
        Operation::Store { key, value, replace } => (if replace { "replace" } else { "insert" }, vec![key, value]),
        Operation::Delete { key } => ("delete", vec![key]),
        Operation::NextKey { after } => ("next", Vec::from_iter(after)),
        Operation::Clear => ("clear", vec![]),
        Operation::Measure => ("measure", vec![]),
        Operation::Rename { to } => ("rename", vec![to.into()]),
        Operation::Remove => ("remove", vec![]),
        Operation::Import { from } => ("import", vec![from.into()]),
        Operation::Snapshot { into } => ("snapshot", vec![into.into()]),
        Operation::Salvage => ("salvage", vec![]),
        Operation::Sync { age } => ("sync", vec![age.as_micros().to_string().into()]),
    };
    std::iter::once(verb.into()).chain(operands).collect()
}

fn from_message(message: Message) -> Option<(String, Operation)> {
    let mut parts = message.into_iter();
    let (scope, verb) = (String::from_utf8(parts.next()?).ok()?, parts.next()?);
    let operation = match verb.as_slice() {
        b"fetch" => Operation::Fetch { key: parts.next()? },
        b"insert" | b"replace" => {
            Operation::Store { key: parts.next()?, value: parts.next()?, replace: verb == b"replace" }
        }
        b"delete" => Operation::Delete { key: parts.next()? },
        b"next" => Operation::NextKey { after: parts.next() },
        b"clear" => Operation::Clear,
        b"measure" => Operation::Measure,
        b"rename" => Operation::Rename { to: String::from_utf8(parts.next()?).ok()? },
        b"remove" => Operation::Remove,
        b"import" => Operation::Import { from: String::from_utf8(parts.next()?).ok()? },
        b"snapshot" => Operation::Snapshot { into: String::from_utf8(parts.next()?).ok()? },
        b"salvage" => Operation::Salvage,
        b"sync" => Operation::Sync { age: Duration::from_micros(String::from_utf8(parts.next()?).ok()?.parse().ok()?) },
        _ => return None,
    };
    Some((scope, operation))
}

/// This process's place on the socket.
pub struct Server {
    closing: watch::Sender<bool>,
}

impl Server {
    /// `None` if another server is on the socket.
    pub fn start(state: &Path, local: Arc<Local>) -> io::Result<Option<Self>> {
        let claim = File::create(state.join("dbm.sock.lock"))?;
        if claim.try_lock().is_err() {
            return Ok(None);
        }
        let (path, _folder) = address(state)?;
        let _ = std::fs::remove_file(&path);
        let listener = UnixListener::bind(&path)?;
        std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o600))?;
        local.start_serving(claim);
        let (closing, watched) = watch::channel(false);
        tokio::spawn(accept(listener, local, watched));
        Ok(Some(Self { closing }))
    }

    /// Returns once each client has had its answer, and has been told that no more will be done for it here.
    pub async fn close(self) {
        self.closing.send_replace(true);
        self.closing.closed().await;
    }
}

async fn accept(listener: UnixListener, local: Arc<Local>, mut closing: watch::Receiver<bool>) -> io::Result<()> {
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = closing.changed() => break,
        };
        match accepted {
            Ok((stream, _)) => drop(tokio::spawn(answer(BufReader::new(stream), local.clone(), closing.clone()))),
            Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
        }
    }
    // Nobody can connect after this, and those who have are told like the others.
    rustix::net::shutdown(&listener, rustix::net::Shutdown::Read)?;
    let listener = listener.into_std()?;
    while let Ok((stream, _)) = listener.accept() {
        stream.set_nonblocking(true)?;
        let _ = send(&mut BufReader::new(UnixStream::from_std(stream)?), &[CLOSING]).await;
    }
    Ok(())
}

async fn answer(
    mut stream: BufReader<UnixStream>,
    local: Arc<Local>,
    mut closing: watch::Receiver<bool>,
) -> io::Result<()> {
    loop {
        let message = tokio::select! {
            biased;
            _ = closing.changed() => None,
            message = receive(&mut stream) => Some(message?),
        };
        let Some(message) = message else { return send(&mut stream, &[CLOSING]).await };
        let (scope, operation) = from_message(message).ok_or(io::ErrorKind::InvalidData)?;
        match local.perform(&scope, operation).await {
            Ok(Some(bytes)) => send(&mut stream, &[b"some", &bytes]).await,
            Ok(None) => send(&mut stream, &[b"none"]).await,
            Err(error) if error.kind() == io::ErrorKind::StorageFull => send(&mut stream, &[b"full"]).await,
            Err(error) if error.kind() == damage::KIND => {
                send(&mut stream, &[b"damaged", error.to_string().as_bytes()]).await
            }
            Err(error) => send(&mut stream, &[b"error", error.to_string().as_bytes()]).await,
        }?;
    }
}

#[derive(Default)]
pub struct Client {
    idle: Mutex<Option<BufReader<UnixStream>>>,
}

pub struct Connection<'a> {
    client: &'a Client,
    stream: BufReader<UnixStream>,
}

impl Client {
    /// `None` if no server is listening.
    pub async fn connect(&self, state: &Path) -> Option<Connection<'_>> {
        let is_open = |stream: &BufReader<UnixStream>| stream.get_ref().try_read(&mut [0]).is_err();
        let idle = self.idle.lock().take().filter(is_open);
        let stream = match idle {
            Some(stream) => stream,
            None => {
                let (path, _folder) = address(state).ok()?;
                BufReader::new(UnixStream::connect(path).await.ok()?)
            }
        };
        Some(Connection { client: self, stream })
    }
}

impl Connection<'_> {
    /// `None` if the server has gone without doing it, so that it can be done elsewhere.
    pub async fn perform(mut self, scope: &str, operation: Operation) -> Option<io::Result<Option<Vec<u8>>>> {
        let message = to_message(operation);
        let parts: Vec<&[u8]> = std::iter::once(scope.as_bytes()).chain(message.iter().map(Vec::as_slice)).collect();
        if parts.iter().any(|part| part.len() > LONGEST_PART as usize) {
            return Some(Err(io::ErrorKind::InvalidInput.into()));
        }
        send(&mut self.stream, &parts).await.ok()?;
        let mut answer = match receive(&mut self.stream).await {
            Ok(answer) if answer == [CLOSING] => return None,
            Ok(answer) => answer.into_iter(),
            Err(error) => return Some(Err(error)),
        };
        *self.client.idle.lock() = Some(self.stream);
        Some(match (answer.next().unwrap_or_default().as_slice(), answer.next()) {
            (b"some" | b"none", bytes) => Ok(bytes),
            (b"full", _) => Err(io::ErrorKind::StorageFull.into()),
            (b"damaged", why) => Err(damage::of(String::from_utf8_lossy(&why.unwrap_or_default()))),
            (_, why) => Err(io::Error::other(String::from_utf8_lossy(&why.unwrap_or_default()))),
        })
    }
}
