//! Output that waits for a visitor. It stays on its account until the socket has taken the last byte of it.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::fault::Fault;
use crate::home::Opened;
use crate::limits::{Claim, Resource, Share};

/// A whole reply up to this size counts as part of its connection, which holds one at a time.
const SMALL: usize = 8 * 1024;
/// How much is read or converted at once.
pub const PIECE: usize = 64 * 1024;
/// A connection takes no more pieces while it holds this much. It also bounds a request's head.
pub const CONNECTION_BUFFER: usize = 128 * 1024;

/// Memory that waits on a visitor.
struct Waiting {
    _claims: [Claim; 2],
}

impl Waiting {
    fn new(share: &Arc<Share>, bytes: usize) -> Result<Self, Fault> {
        Ok(Self { _claims: [share.claim(Resource::Transit, bytes)?, share.claim(Resource::Memory, bytes)?] })
    }
}

struct Paid<C> {
    bytes: Vec<u8>,
    _by: C,
}

impl<C> AsRef<[u8]> for Paid<C> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A whole reply, or the refusal to hold it.
pub fn whole(bytes: Vec<u8>, share: &Arc<Share>) -> Result<Bytes, Fault> {
    if bytes.capacity() <= SMALL { Ok(bytes.into()) } else { piece(bytes, share) }
}

/// Like [`whole`], from a cache. A small entry is shared, and counts as part of the connection.
pub fn part_of(cached: &Bytes, range: Range<usize>, share: &Arc<Share>) -> Result<Bytes, Fault> {
    if cached.len() <= SMALL { Ok(cached.slice(range)) } else { whole(cached[range].into(), share) }
}

pub(super) fn piece(bytes: Vec<u8>, share: &Arc<Share>) -> Result<Bytes, Fault> {
    Waiting::new(share, bytes.capacity()).map(|paid| Bytes::from_owner(Paid { bytes, _by: paid }))
}

/// The last of a run's output. The run has paid for it so far and has done its work, so it is never refused.
pub fn handed_over(bytes: Vec<u8>, share: &Arc<Share>) -> Bytes {
    if bytes.capacity() <= SMALL {
        return bytes.into();
    }
    let claims =
        [Resource::Transit, Resource::Memory].map(|resource| share.claim_regardless(resource, bytes.capacity()));
    Bytes::from_owner(Paid { bytes, _by: claims })
}

/// A part of a file, read as the visitor takes it. All that it will need is claimed at the start, so that a download
/// which has begun is never refused.
pub struct Download {
    opened: Opened,
    range: Range<usize>,
    buffers: Arc<Waiting>,
    descriptor: Claim,
    /// One permit, which the piece that the connection has carries with it.
    room: Arc<Semaphore>,
    turn: Option<BoxFuture<'static, Option<OwnedSemaphorePermit>>>,
}

impl Download {
    pub fn new(opened: Opened, range: Range<usize>, share: &Arc<Share>) -> Result<Self, Fault> {
        let buffers = Arc::new(Waiting::new(share, range.len().min(PIECE))?);
        Ok(Self {
            opened,
            range,
            buffers,
            descriptor: share.claim(Resource::Files, 1)?,
            room: Arc::new(Semaphore::new(1)),
            turn: None,
        })
    }

    pub(super) fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Bytes>> {
        let room = match &mut self.turn {
            Some(turn) => ready!(turn.as_mut().poll(context)),
            None => self.room.clone().try_acquire_owned().ok(),
        };
        let piece = self.next_piece(room);
        self.turn = (!self.range.is_empty()).then(|| {
            let (room, share) = (self.room.clone(), self.descriptor.share().clone());
            async move {
                let room = room.acquire_owned().await.ok();
                share.give_way().await;
                room
            }
            .boxed()
        });
        Poll::Ready(piece)
    }

    /// If the file has shrunk, the reply ends short of its length, and the visitor can tell.
    fn next_piece(&mut self, room: Option<OwnedSemaphorePermit>) -> Option<Bytes> {
        let mut bytes = Some(vec![0; self.range.len().min(PIECE)]).filter(|bytes| !bytes.is_empty())?;
        self.opened.file.read_exact_at(&mut bytes, self.range.start as u64).ok()?;
        self.range.start += bytes.len();
        Some(Bytes::from_owner(Paid { bytes, _by: (self.buffers.clone(), room) }))
    }
}
