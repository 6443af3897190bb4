//! The socket to an SMTP relay. lettre cannot read a reply that is not UTF-8, so TLS is set up here, below a filter.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use lettre::transport::smtp::client::AsyncTokioStream;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;

use super::transport::{Failure, deferred};
use crate::config::Security;
use crate::services::{Tenant, http_client};
use crate::text::escape::excerpt;

const LONGEST_REPLY: usize = 64 * 1024;

/// Gives a stream on which a greeting comes next.
pub async fn open(tenant: &Tenant, host: &str, port: u16) -> Result<Box<dyn AsyncTokioStream>, Failure> {
    let settings = &tenant.settings.mail;
    let mut socket = TcpStream::connect((host, port)).await.map_err(deferred)?;
    let peer = socket.peer_addr().map_err(deferred)?;
    let greeting: &[u8] = match settings.security {
        Security::None => return Ok(Box::new(AsciiReplies { socket, peer, greeting: b"" })),
        Security::Tls => b"",
        Security::StartTls => {
            expect(&mut socket, "", "220").await?;
            expect(&mut socket, &format!("EHLO {}\r\n", super::domain(tenant)), "250").await?;
            let agreed = expect(&mut socket, "STARTTLS\r\n", "220").await;
            agreed.map_err(|(Failure::Deferred(why) | Failure::Refused(why))| deferred(format!("STARTTLS: {why}")))?;
            // The relay does not greet again.
            b"220 ready\r\n"
        }
    };
    let ca_file = settings.ca_file.as_ref().map(|file| tenant.services.root.join(file));
    let connector = http_client::connector(ca_file.as_deref());
    let connector = connector.map_err(|error| deferred(format!("`mail.ca_file`: {error:#}")))?;
    let name = ServerName::try_from(host.to_owned()).map_err(deferred)?;
    let socket = connector.connect(name, socket).await.map_err(deferred)?;
    Ok(Box::new(AsciiReplies { socket, peer, greeting }))
}

/// Sends a command before TLS has begun.
async fn expect(socket: &mut TcpStream, command: &str, code: &str) -> Result<(), Failure> {
    socket.write_all(command.as_bytes()).await.map_err(deferred)?;
    let line = last_line_of_reply(socket).await.map_err(deferred)?;
    let why = || format!("the relay answered {}", excerpt(line.trim_ascii()));
    match line[..] {
        _ if line.starts_with(code.as_bytes()) => Ok(()),
        // 53x is about our login, which the operator can put right.
        [b'5', kind, ..] if kind != b'3' => Err(Failure::Refused(why())),
        _ => Err(deferred(why())),
    }
}

/// Reads byte by byte, so that nothing that was sent in the clear is left in a buffer when TLS begins.
async fn last_line_of_reply(socket: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    for _ in 0..LONGEST_REPLY {
        match socket.read_u8().await? {
            b'\n' if line.get(3) == Some(&b'-') => line.clear(),
            b'\n' => return Ok(line),
            byte => line.push(byte),
        }
    }
    Err(io::Error::other("the relay's reply has no end"))
}

/// Reads `?` for each byte that is not ASCII.
#[derive(Debug)]
struct AsciiReplies<S> {
    socket: S,
    peer: SocketAddr,
    /// Read before anything from the socket.
    greeting: &'static [u8],
}

impl<S: AsyncRead + AsyncWrite + Send + Sync + Unpin + std::fmt::Debug> AsyncTokioStream for AsciiReplies<S> {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.peer)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for AsciiReplies<S> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        if self.greeting.is_empty() {
            ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        } else {
            let (now, later) = self.greeting.split_at(self.greeting.len().min(buffer.remaining()));
            buffer.put_slice(now);
            self.greeting = later;
        }
        buffer.filled_mut()[start..].iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?');
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for AsciiReplies<S> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
