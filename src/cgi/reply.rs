//! A response on its way out, to a socket, a terminal or a page that includes it.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use http_body::{Frame, SizeHint};
use tokio::sync::mpsc;

use super::unsent::Download;

pub type Reply = http::Response<ReplyBody>;

pub enum ReplyBody {
    Whole(Bytes),
    /// An empty chunk says that the reply is broken off.
    Streamed(mpsc::Receiver<Bytes>),
    File(Box<Download>),
    /// Another body in a content coding. It is broken off as a stream is.
    Converted(BoxStream<'static, Bytes>),
    /// Broken off, once what came before has had its chance to go out.
    Broken,
}

impl ReplyBody {
    pub async fn next(&mut self) -> Option<Bytes> {
        std::future::poll_fn(|context| self.poll_next(context)).await
    }

    fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Bytes>> {
        let next = match self {
            Self::Whole(bytes) => return Poll::Ready(Some(std::mem::take(bytes)).filter(|bytes| !bytes.is_empty())),
            Self::Streamed(chunks) => ready!(chunks.poll_recv(context)),
            Self::File(download) => return download.poll_next(context),
            Self::Converted(chunks) => ready!(chunks.as_mut().poll_next(context)),
            Self::Broken => {
                *self = Self::Whole(Bytes::new());
                return Poll::Ready(Some(Bytes::new()));
            }
        };
        if next.as_ref().is_some_and(Bytes::is_empty) {
            *self = Self::Broken;
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(next)
    }
}

impl http_body::Body for ReplyBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = |chunk: Bytes| {
            if chunk.is_empty() { Err(io::Error::other("the reply was broken off")) } else { Ok(Frame::data(chunk)) }
        };
        self.get_mut().poll_next(context).map(|chunk| chunk.map(frame))
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            _ => SizeHint::default(),
        }
    }
}
