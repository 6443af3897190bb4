//! Gives a reason for refusing a request that hyper cannot read. hyper's own reply to it is empty.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

use crate::server::socket::Traffic;

/// A connection that keeps back whatever hyper writes while none of our replies is under way.
pub struct Explained<'a, S> {
    stream: S,
    traffic: &'a Traffic,
    /// The status line of what has been kept back.
    refusal: Option<String>,
}

impl<'a, S: AsyncWrite + Unpin> Explained<'a, S> {
    pub fn new(stream: S, traffic: &'a Traffic) -> Self {
        Self { stream, traffic, refusal: None }
    }

    /// Sends the reply that was kept back, if any, with a text.
    pub async fn explain(&mut self, error: &hyper::Error) -> io::Result<()> {
        let Some(status) = self.refusal.take() else { return Ok(()) };
        let advice = if error.is_parse_too_large() {
            "The address and the headers may have 128 KiB together, in 100 lines. Deleting this site's cookies may help."
        } else {
            "In an address, a blank, a quote, < and > and any byte that is not UTF-8 must be written as %XX, such as %22."
        };
        let text = format!("The request cannot be read: {error}.\n{advice}\n");
        let head =
            format!("{status}\r\nconnection: close\r\ncontent-type: text/plain\r\ncontent-length: {}", text.len());
        self.stream.write_all(format!("{head}\r\n\r\n{text}").as_bytes()).await?;
        self.stream.shutdown().await
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Explained<'_, S> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Explained<'_, S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        if self.traffic.has_reply_under_way() {
            return Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        }
        let line = parts.first().and_then(|part| part.split(|byte| *byte == b'\r').next()).unwrap_or_default();
        self.refusal.get_or_insert_with(|| String::from_utf8_lossy(line).into_owned());
        Poll::Ready(Ok(parts.iter().map(|part| part.len()).sum()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.traffic.all_was_written();
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.refusal.is_some() { Poll::Ready(Ok(())) } else { Pin::new(&mut self.stream).poll_shutdown(context) }
    }
}
