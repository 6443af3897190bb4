//! Bytes that arrive in order: a request's body, standard input, a pipe or a socket.

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt};

const CHUNK: usize = 16 * 1024;

#[derive(Default)]
pub struct Input {
    arrived: Bytes,
    source: Option<Box<dyn AsyncRead + Send + Sync + Unpin>>,
}

impl Input {
    pub fn holding(arrived: Bytes) -> Self {
        Self { arrived, source: None }
    }

    pub(super) fn reading(source: impl AsyncRead + Send + Sync + Unpin + 'static) -> Self {
        Self { arrived: Bytes::new(), source: Some(Box::new(source)) }
    }

    /// The next bytes, which are empty at the end, or `None` if the caller must [`fill`](Self::fill) first.
    pub fn peek(&self) -> Option<&[u8]> {
        (!self.arrived.is_empty() || self.source.is_none()).then_some(&self.arrived)
    }

    pub fn consume(&mut self, count: usize) {
        self.arrived.advance(count);
    }

    /// Waits for more bytes. Cancelling it loses none. A failure counts as the end.
    pub async fn fill(&mut self) {
        let Some(source) = self.source.as_mut().filter(|_| self.arrived.is_empty()) else { return };
        let mut chunk = Vec::with_capacity(CHUNK);
        match source.read_buf(&mut chunk).await {
            Ok(1..) => self.arrived = chunk.into(),
            _ => self.source = None,
        }
    }
}
