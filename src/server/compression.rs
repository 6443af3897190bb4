//! gzip for text, on the account's turns.
//!
//! Each slice is compressed by itself and ends on a byte, so nothing is held back, and a reply that waits for its
//! visitor keeps no compressor.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use flate2::{Compress, Compression, FlushCompress};
use futures_util::StreamExt;
use http::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG,
    VARY,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use http_body::Body;

use crate::cgi::{Reply, ReplyBody, unsent};
use crate::config::MIB;
use crate::limits::{Clock, Resource, Share};

/// Less than this fits in one packet as it is.
const SHORTEST: usize = 1_024;
/// A longer file is better sent with its length, so that its download can be resumed.
const LONGEST: usize = 8 * MIB;
/// About one turn's work.
const SLICE: usize = 32 * 1024;
const LEVEL: u32 = 2;
const GZIP_HEAD: &[u8] = &[0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 3];
const EMPTY_LAST_BLOCK: &[u8] = &[3, 0];

/// On a reply whose body is the same each time: the place for its compressed form.
#[derive(Clone, Default)]
pub struct Remembered(Arc<OnceLock<Box<[u8]>>>);

/// What a request says about the form of its reply.
#[derive(Clone, Copy)]
pub struct Wish {
    takes_gzip: bool,
    is_head: bool,
}

fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    headers.get_all(name).into_iter().flat_map(|value| value.to_str().unwrap_or_default().split(',')).map(str::trim)
}

impl Wish {
    pub fn of(head: &Parts) -> Self {
        // Of gzip by name, and of `*`.
        let (mut named, mut any) = (None, None);
        for item in items(&head.headers, ACCEPT_ENCODING) {
            let (coding, weight) = item.split_at(item.bytes().position(|byte| byte == b';').unwrap_or(item.len()));
            let place = match coding.trim_ascii_end() {
                "*" => &mut any,
                coding if ["gzip", "x-gzip"].iter().any(|name| coding.eq_ignore_ascii_case(name)) => &mut named,
                _ => continue,
            };
            let number = || weight.split_once('=')?.1.trim().parse::<f32>().ok();
            place.get_or_insert(weight.is_empty() || number().is_some_and(|number| number > 0.0));
        }
        let takes_gzip = named.or(any) == Some(true);
        Self { takes_gzip, is_head: head.method == Method::HEAD }
    }
}

fn is_text(content_type: &HeaderValue) -> bool {
    let media_type = content_type.as_bytes().split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    let ends_in = |ending: &&str| {
        media_type
            .len()
            .checked_sub(ending.len())
            .is_some_and(|at| media_type[at..].eq_ignore_ascii_case(ending.as_bytes()))
    };
    media_type.get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"text/"))
        || ["json", "/xml", "+xml", "javascript", "ecmascript"].iter().any(ends_in)
}

/// Of all that the reply stands for, unless it is a stream.
fn length_of(reply: &Reply) -> Option<usize> {
    let stated = |name| reply.headers().get(name)?.to_str().ok()?.rsplit('/').next()?.parse().ok();
    match reply.body() {
        ReplyBody::Whole(bytes) if !bytes.is_empty() && reply.status() == StatusCode::OK => Some(bytes.len()),
        body => {
            stated(CONTENT_RANGE).or_else(|| stated(CONTENT_LENGTH)).or(body.size_hint().exact().map(|n| n as usize))
        }
    }
}

/// Says in the reply whether it depends on the request, and gives whether to [`compress`] it.
pub fn negotiate(reply: &mut Reply, wish: Wish, share: &Share) -> bool {
    let has =
        |headers: &HeaderMap, name, wanted: &str| items(headers, name).any(|item| item.eq_ignore_ascii_case(wanted));
    if !share.settings.compress.0
        || length_of(reply).is_some_and(|length| !(SHORTEST..=LONGEST).contains(&length))
        || !reply.headers().get(CONTENT_TYPE).is_some_and(is_text)
        || reply.headers().contains_key(CONTENT_ENCODING)
        || has(reply.headers(), CACHE_CONTROL, "no-transform")
        || reply.status() == StatusCode::NO_CONTENT
    {
        return false;
    }
    if !has(reply.headers(), VARY, "accept-encoding") {
        reply.headers_mut().append(VARY, HeaderValue::from_static("Accept-Encoding"));
    }
    // A range is always one of the bytes as they are stored.
    let is_partial = reply.headers().contains_key(CONTENT_RANGE) || reply.status() == StatusCode::PARTIAL_CONTENT;
    wish.takes_gzip && !is_partial && reply.status() != StatusCode::PRECONDITION_FAILED
}

/// If the account is short of memory, the reply stays as it is.
pub async fn compress(reply: &mut Reply, wish: Wish, share: Arc<Share>) {
    let (length, is_unchanged) = (length_of(reply), reply.status() == StatusCode::NOT_MODIFIED);
    let body = match std::mem::replace(reply.body_mut(), ReplyBody::Whole(Bytes::new())) {
        _ if wish.is_head || is_unchanged => ReplyBody::Whole(Bytes::new()),
        ReplyBody::Whole(text) => match whole(&text, reply.extensions_mut().remove(), share).await {
            Some(compressed) => ReplyBody::Whole(compressed),
            None => return *reply.body_mut() = ReplyBody::Whole(text),
        },
        pieces => Gzip::new(share).stream(pieces, length),
    };
    *reply.body_mut() = body;
    let headers = reply.headers_mut();
    headers.remove(CONTENT_LENGTH);
    headers.remove(ACCEPT_RANGES);
    if let Some(tag) = headers.get_mut(ETAG).filter(|tag| !tag.as_bytes().starts_with(b"W/"))
        && let Ok(weak) = HeaderValue::from_bytes(&[b"W/", tag.as_bytes()].concat())
    {
        *tag = weak;
    }
    if !is_unchanged {
        headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
}

async fn whole(text: &[u8], remembered: Option<Remembered>, share: Arc<Share>) -> Option<Bytes> {
    let Some(Remembered(place)) = remembered else { return Gzip::new(share).whole(text).await };
    if let Some(known) = place.get() {
        return unsent::whole(known.to_vec(), &share).ok();
    }
    Gzip::new(share).whole(text).await.inspect(|compressed| drop(place.set(compressed[..].into())))
}

struct Gzip {
    share: Arc<Share>,
    output: Vec<u8>,
    sum: crc32fast::Hasher,
    length: usize,
}

impl Gzip {
    fn new(share: Arc<Share>) -> Self {
        Self { share, output: GZIP_HEAD.into(), sum: Default::default(), length: 0 }
    }

    async fn add(&mut self, text: &[u8]) -> Option<()> {
        thread_local!(static DEFLATE: RefCell<Compress> = Compress::new(Compression::new(LEVEL), false).into());
        // As with a run, the first slice is free unless the account is queueing already.
        let mut clock = Clock::new(self.share.clone());
        for slice in text.chunks(SLICE) {
            let _turn = match self.length {
                0 => clock.begin().await.ok().and(None),
                _ => self.share.turn().await,
            };
            self.output.reserve(slice.len() + slice.len() / 8 + 64);
            let is_whole = DEFLATE.with_borrow_mut(|deflate| {
                deflate.reset();
                let done = deflate.compress_vec(slice, &mut self.output, FlushCompress::Sync);
                done.is_ok() && deflate.total_in() == slice.len() as u64
            });
            clock.leave_turn();
            (is_whole && self.output.len() < self.output.capacity()).then_some(())?;
            self.sum.update(slice);
            self.length += slice.len();
        }
        Some(())
    }

    fn finish(&mut self) {
        self.output.extend(EMPTY_LAST_BLOCK);
        self.output.extend([self.sum.clone().finalize(), self.length as u32].map(u32::to_le_bytes).as_flattened());
    }

    fn take(&mut self) -> Bytes {
        self.output.shrink_to_fit();
        unsent::handed_over(std::mem::take(&mut self.output), &self.share)
    }

    async fn whole(mut self, text: &[u8]) -> Option<Bytes> {
        let _room = self.share.claim(Resource::Memory, text.len()).ok()?;
        self.add(text).await?;
        self.finish();
        Some(self.take())
    }

    /// A body that is broken off, or ends short of its `length`, stays so.
    fn stream(self, pieces: ReplyBody, length: Option<usize>) -> ReplyBody {
        let next = move |state: Option<(Self, ReplyBody)>| async move {
            let (mut gzip, mut pieces) = state?;
            Some(match pieces.next().await {
                Some(piece) if !piece.is_empty() && gzip.add(&piece).await.is_some() => {
                    (gzip.take(), Some((gzip, pieces)))
                }
                None if length.is_none_or(|length| length == gzip.length) => {
                    gzip.finish();
                    (gzip.take(), None)
                }
                _ => (Bytes::new(), None),
            })
        };
        ReplyBody::Converted(futures_util::stream::unfold(Some((self, pieces)), next).fuse().boxed())
    }
}
