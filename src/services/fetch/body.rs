//! A reply's body: collected, inflated and converted to UTF-8, within its limit at each step.

use std::io::Read;

use encoding_rs::{CoderResult, Encoding, UTF_8};
use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http_body::Body as _;
use http_body_util::BodyExt;
use hyper::body::Incoming;

use super::Failure;
use crate::config::MIB;
use crate::limits::{Claim, Clock, Resource, Share};
use crate::text::encoding::charset_label;

const PIECE: usize = 32 * 1024;
/// A server that sends tiny pieces without end must not get more of the processor than a script would.
const PIECES_A_TURN: usize = 64;

pub struct Body {
    pub bytes: Vec<u8>,
    claim: Claim,
}

fn check_size(length: u64, share: &Share) -> Result<(), Failure> {
    let limit = share.settings.limits.fetch_mb;
    if length > (limit * MIB) as u64 {
        return Err(Failure::NoReply(format!("the reply is larger than {limit} MiB (`limits.fetch_mb`)")));
    }
    Ok(())
}

impl Body {
    pub fn new(share: &std::sync::Arc<Share>) -> Self {
        Self { bytes: Vec::new(), claim: share.empty_claim(Resource::Memory) }
    }

    fn push(&mut self, piece: &[u8]) -> Result<(), Failure> {
        let length = self.bytes.len() + piece.len();
        check_size(length as u64, self.claim.share())?;
        self.claim.cover(length.next_multiple_of(PIECE))?;
        self.bytes.extend_from_slice(piece);
        Ok(())
    }

    pub async fn collect(&mut self, mut incoming: Incoming) -> Result<(), Failure> {
        check_size(incoming.size_hint().lower(), self.claim.share())?;
        let mut pieces = 0;
        while let Some(frame) = incoming.frame().await {
            let frame = frame.map_err(|_| Failure::NoReply("the reply was broken off".into()))?;
            self.push(frame.data_ref().map_or(&[], |data| data))?;
            pieces += 1;
            if pieces % PIECES_A_TURN == 0 {
                drop(self.claim.share().turn().await);
            }
        }
        Ok(())
    }

    /// Undoes what the headers say has been done to it.
    pub async fn decoded(mut self, headers: &HeaderMap, clock: &mut Clock) -> Result<Self, Failure> {
        if self.bytes.is_empty() {
            return Ok(self);
        }
        let coding = headers.get(CONTENT_ENCODING).map(|coding| coding.as_bytes().trim_ascii().to_ascii_lowercase());
        if let Some(coding) = coding.filter(|coding| !matches!(&coding[..], b"" | b"identity" | b"none" | b"utf-8")) {
            self = clock.blocking(|| self.inflated(&coding)).await??;
        }
        if let Some(charset) = text_charset(headers).filter(|charset| *charset != UTF_8) {
            self = clock.blocking(|| self.converted(charset)).await??;
        }
        Ok(self)
    }

    fn inflated(&self, coding: &[u8]) -> Result<Self, Failure> {
        let packed = &self.bytes[..];
        let has_zlib_head = |head: &[u8; 2]| head[0] & 0x0F == 8 && u16::from_be_bytes(*head).is_multiple_of(31);
        let mut reader: Box<dyn Read + '_> = match coding {
            b"gzip" | b"x-gzip" => Box::new(MultiGzDecoder::new(packed)),
            b"deflate" if packed.first_chunk().is_some_and(has_zlib_head) => Box::new(ZlibDecoder::new(packed)),
            b"deflate" => Box::new(DeflateDecoder::new(packed)),
            _ => return Err(Failure::NoReply("the reply's Content-Encoding is neither gzip nor deflate".into())),
        };
        let (mut plain, mut piece) = (Self::new(self.claim.share()), vec![0; PIECE]);
        loop {
            match reader.read(&mut piece).map_err(|_| Failure::NoReply("the compressed reply is damaged".into()))? {
                0 => return Ok(plain),
                length => plain.push(&piece[..length])?,
            }
        }
    }

    fn converted(&self, charset: &'static Encoding) -> Result<Self, Failure> {
        let (mut text, mut piece) = (Self::new(self.claim.share()), vec![0; PIECE]);
        let (mut decoder, mut rest) = (charset.new_decoder(), &self.bytes[..]);
        loop {
            let (state, read, written, _) = decoder.decode_to_utf8(rest, &mut piece, true);
            text.push(&piece[..written])?;
            rest = &rest[read..];
            if state == CoderResult::InputEmpty {
                return Ok(text);
            }
        }
    }
}

/// Some servers name a charset for pictures too.
fn text_charset(headers: &HeaderMap) -> Option<&'static Encoding> {
    let named = headers.get(CONTENT_TYPE)?.to_str().ok()?.to_ascii_lowercase();
    let media_type = named.split(';').next()?.trim();
    let is_text = media_type.starts_with("text/") || ["json", "xml"].iter().any(|end| media_type.ends_with(end));
    Encoding::for_label_no_replacement(&charset_label(named.as_bytes()).filter(|_| is_text)?)
}
