//! A script's own `Content-Length`. It may be wrong, so the output is counted against it.

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use tokio::sync::mpsc;

use super::Response;
use crate::cgi::Request;
use crate::fault::Fault;
use crate::text::escape::excerpt;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delivery {
    /// To a terminal, a log or a page, which need no length.
    Unframed,
    HeadOnly,
    Whole,
}

pub(super) struct Stated {
    length: u64,
    printed: u64,
    /// Whether the visitor was told the length before the output was complete.
    is_announced: bool,
    /// The byte that completes the reply. While it is held, a reply that turns out too long can still be broken off.
    last: Option<u8>,
    /// Whether `printed` is all that the script printed, and should have been `length`.
    is_final: bool,
}

impl Stated {
    /// The part of `piece` that may go out now.
    pub(super) fn admit(&mut self, mut piece: Bytes) -> Bytes {
        let room = self.length.saturating_sub(self.printed);
        self.printed += piece.len() as u64;
        if self.is_announced && piece.len() as u64 >= room {
            piece.truncate(room as usize);
            self.last = self.last.or(piece.last().copied());
            piece.truncate(piece.len().saturating_sub(1));
        }
        piece
    }

    pub(super) fn is_reached(&self) -> bool {
        self.is_announced && self.printed == self.length
    }

    pub(super) async fn finish(&mut self, rest: Bytes, sender: mpsc::Sender<Bytes>) {
        self.is_final = !sender.is_closed();
        let rest = Some(self.admit(rest)).filter(|rest| !rest.is_empty());
        // An empty piece breaks the reply off.
        let end = if self.is_reached() {
            self.last.map(|last| vec![last].into())
        } else {
            self.is_announced.then(Bytes::new)
        };
        for piece in [rest, end].into_iter().flatten() {
            let _ = sender.send(piece).await;
        }
    }
}

impl Response {
    /// Call this if the reply goes to a client of HTTP.
    pub fn answer_to(&mut self, request: &Request) {
        self.delivery = match request.head.method {
            _ if request.is_included => Delivery::Unframed,
            Method::HEAD => Delivery::HeadOnly,
            _ => Delivery::Whole,
        };
    }

    pub(super) fn state_length(&mut self, value: &[u8]) -> Result<(), Fault> {
        self.check_unsent()?;
        let length = std::str::from_utf8(value).ok().and_then(|digits| digits.trim().parse::<u64>().ok());
        let length = length.filter(|length| i64::try_from(*length).is_ok()).ok_or_else(|| {
            Fault::script(format!("the header `Content-Length` takes a number of bytes, not \"{}\"", excerpt(value)))
        })?;
        self.stated = Some(Box::new(Stated { length, printed: 0, is_announced: false, last: None, is_final: false }));
        Ok(())
    }

    fn has_a_length(&self) -> bool {
        self.delivery != Delivery::Unframed
            && !self.redirected
            && !matches!(self.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
    }

    /// For a reply that begins to stream, with `ready` bytes. A length that is wrong already is left out.
    pub(super) fn announce_length(&mut self, ready: usize) {
        let (has_a_length, may_shrink) = (self.has_a_length(), self.is_text());
        let Some(stated) = &mut self.stated else { return };
        if has_a_length && (may_shrink && stated.length > 0 || ready as u64 <= stated.length) {
            stated.is_announced = true;
            self.headers.insert(CONTENT_LENGTH, stated.length.into());
        }
    }

    /// For a reply that is sent whole, and so gets its true length.
    pub(super) fn settle_length(&mut self, printed: usize) {
        let has_a_length = self.has_a_length();
        let Some(stated) = self.stated.as_mut().filter(|_| has_a_length) else { return };
        let has_spared_itself = self.delivery == Delivery::HeadOnly && printed == 0;
        (stated.printed, stated.is_final) = (if has_spared_itself { stated.length } else { printed as u64 }, true);
        self.headers.insert(CONTENT_LENGTH, stated.printed.into());
    }

    /// An entry for the log, once the reply is finished.
    pub fn length_warning(&self) -> Option<String> {
        let Stated { length, printed, is_announced, is_final, .. } = self.stated.as_deref()?;
        let outcome = if *is_announced { "the reply was cut off" } else { "the header was not used" };
        (*is_final && printed != length && self.has_a_length()).then(|| {
            format!("warning: `Content-Length` says {length}, but the program printed {printed} bytes, so {outcome}")
        })
    }
}
