//! The response that a script builds: headers that may change until output is sent, and buffered output.

mod download;
mod length;

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use encoding_rs::{Encoding, UTF_8};
use http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE, LOCATION, SET_COOKIE, WWW_AUTHENTICATE,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use tokio::sync::{mpsc, oneshot};

use length::{Delivery, Stated};

use super::{Reply, ReplyBody, errors, unsent};
use crate::fault::Fault;
use crate::limits::{Clock, Share};
use crate::site::Account;
use crate::text::encoding::Legacy;
use crate::text::escape::excerpt;
use crate::text::{chars, encoding};

/// Output past this is sent without waiting for the end of the run.
const HELD_BACK: usize = 64 * 1024;
const MOST_HEADER_BYTES: usize = 64 * 1024;
const UNSAFE_IN_URL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

/// Headers that frame the reply, or that tell a web server in front to send some other file.
const SERVER_HEADERS: [&str; 10] = [
    "connection",
    "keep-alive",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "status",
    "x-sendfile",
    "x-lighttpd-send-file",
    "x-sendfile2",
];
/// Headers whose effect covers a whole host name, and so the other accounts on it.
const HOST_WIDE_HEADERS: [&str; 7] = [
    "set-cookie",
    "service-worker-allowed",
    "clear-site-data",
    "strict-transport-security",
    "alt-svc",
    "nel",
    "report-to",
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    /// No type has been named, so it is HTML.
    Unnamed,
    Text {
        charset: &'static Encoding,
        is_html: bool,
        is_plain: bool,
    },
    Binary,
}

enum Sink {
    Unsent(oneshot::Sender<Reply>),
    Streaming(mpsc::Sender<Bytes>),
    Closed,
}

pub struct Response {
    /// Output that has not been sent. Whoever adds to it charges the run's memory and checks [`is_full`](Self::is_full).
    pub output: Vec<u8>,
    status: StatusCode,
    headers: HeaderMap,
    header_bytes: usize,
    content: Content,
    redirected: bool,
    delivery: Delivery,
    stated: Option<Box<Stated>>,
    /// What goes out in place of the output, once the run has ended well.
    file: Option<Box<Reply>>,
    has_missed_a_file: bool,
    sink: Sink,
}

impl Response {
    pub fn new(reply: oneshot::Sender<Reply>) -> Self {
        Self {
            output: Vec::new(),
            status: StatusCode::OK,
            headers: HeaderMap::new(),
            header_bytes: 0,
            content: Content::Unnamed,
            redirected: false,
            delivery: Delivery::Unframed,
            stated: None,
            file: None,
            has_missed_a_file: false,
            sink: Sink::Unsent(reply),
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.output.len() > HELD_BACK
    }

    /// The memory that it holds.
    pub fn footprint(&self) -> usize {
        self.output.capacity() + 4 * self.header_bytes
    }

    pub fn has_started(&self) -> bool {
        !matches!(self.sink, Sink::Unsent(_))
    }

    pub fn has_named_type(&self) -> bool {
        self.content != Content::Unnamed
    }

    /// Whether the output may be changed on its way. A stated length counts the bytes as the script has them.
    pub fn is_text(&self) -> bool {
        match self.content {
            Content::Binary => false,
            Content::Text { charset, .. } if charset != UTF_8 => true,
            _ => self.stated.is_none(),
        }
    }

    pub fn is_json(&self) -> bool {
        self.headers.get(CONTENT_TYPE).is_some_and(|named| errors::is_json(named.as_bytes()))
    }

    /// Keeps shared caches from showing the page to another visitor, unless the script has its own rule.
    pub fn keep_private(&mut self) {
        self.headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("private, no-cache"));
    }

    /// The legacy charset that its type names.
    pub fn charset(&self) -> Legacy {
        if let Content::Text { charset, .. } = self.content { charset.into() } else { Legacy::UNNAMED }
    }

    pub fn is_html(&self) -> bool {
        matches!(self.content, Content::Unnamed | Content::Text { is_html: true, .. })
    }

    /// False for types such as CSV and iCalendar, whose readers may insist on CRLF.
    pub fn takes_any_line_end(&self) -> bool {
        self.is_html() || matches!(self.content, Content::Text { is_plain: true, .. })
    }

    fn check_unsent(&self) -> Result<(), Fault> {
        if !self.has_started() {
            return Ok(());
        }
        Err(Fault::script("the headers have already been sent")
            .hint("set headers before `flush()`, and before printing more than 64 KiB"))
    }

    /// A control character in `value` becomes a blank, so it can never start another header.
    fn put(&mut self, name: HeaderName, value: impl Into<Vec<u8>>, replace: bool) -> Result<(), Fault> {
        self.check_unsent()?;
        let mut value = value.into();
        self.header_bytes += name.as_str().len() + value.len() + 16;
        if self.header_bytes > MOST_HEADER_BYTES {
            return Err(Fault::script(format!("a reply may have {} KiB of headers", MOST_HEADER_BYTES / 1024)));
        }
        value.iter_mut().filter(|byte| byte.is_ascii_control()).for_each(|byte| *byte = b' ');
        let value = HeaderValue::try_from(value).map_err(|_| Fault::script("the header's value is not valid"))?;
        if replace {
            self.headers.insert(name, value);
        } else {
            self.headers.append(name, value);
        }
        Ok(())
    }

    pub fn set_status(&mut self, code: i64) -> Result<(), Fault> {
        self.check_unsent()?;
        let status = u16::try_from(code).ok().filter(|code| (200..600).contains(code));
        self.status = status
            .and_then(|code| StatusCode::from_u16(code).ok())
            .ok_or_else(|| Fault::script(format!("{code} is not a status from 200 to 599")))?;
        Ok(())
    }

    pub fn set_type(&mut self, named: &[u8]) -> Result<(), Fault> {
        let named = named.trim_ascii().split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        let lower = named.to_ascii_lowercase();
        let media_type = lower.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
        if media_type.is_empty() {
            return self.check_unsent();
        }
        let label = encoding::charset_label(named);
        let endings: [&[u8]; 6] = [b"/json", b"+json", b"/xml", b"+xml", b"javascript", b"ecmascript"];
        let is_text = media_type.starts_with(b"text/") || endings.iter().any(|ending| media_type.ends_with(ending));
        let suffix: &[u8] = if is_text && label.is_none() { b"; charset=utf-8" } else { b"" };
        self.put(CONTENT_TYPE, [named, suffix].concat(), true)?;
        self.content = match label.map_or(Some(UTF_8), |label| Encoding::for_label_no_replacement(&label)) {
            Some(charset) if is_text => {
                Content::Text { charset, is_html: media_type == b"text/html", is_plain: media_type == b"text/plain" }
            }
            _ => Content::Binary,
        };
        Ok(())
    }

    pub fn add_cookie(&mut self, header: String) -> Result<(), Fault> {
        self.put(SET_COOKIE, header, false)
    }

    /// Keeps shared caches from storing the reply, unless the script has its own `Cache-Control`.
    pub fn mark_personal(&mut self) {
        self.headers.entry(http::header::CACHE_CONTROL).or_insert(HeaderValue::from_static("private, no-cache"));
    }

    pub fn demand_credentials(&mut self, realm: &[u8]) -> Result<(), Fault> {
        let realm = encoding::mend(realm).replace('\\', "\\\\").replace('"', "\\\"");
        self.put(WWW_AUTHENTICATE, format!("Basic realm=\"{realm}\", charset=\"UTF-8\""), true)?;
        self.status = StatusCode::UNAUTHORIZED;
        Ok(())
    }

    /// Sends the browser elsewhere. All output, earlier or later, is dropped.
    pub fn redirect(&mut self, url: &[u8]) -> Result<(), Fault> {
        let url = percent_encode(encoding::mend(url.trim_ascii()).as_bytes(), UNSAFE_IN_URL).to_string();
        self.put(LOCATION, url, true)?;
        if !self.status.is_redirection() {
            self.status = StatusCode::FOUND;
        }
        self.redirected = true;
        Ok(())
    }

    /// Sets any header that is the script's to set.
    pub fn set_header(&mut self, name: &[u8], value: &[u8], account: &Account) -> Result<(), Fault> {
        let name = HeaderName::from_bytes(name)
            .map_err(|_| Fault::script(format!("`{}` is not a header's name", excerpt(name))))?;
        if SERVER_HEADERS.contains(&name.as_str()) || name.as_str().starts_with("x-accel-") {
            return Err(Fault::script(format!("the header `{name}` is the server's to set")));
        }
        if account.tenant.host.is_none() && HOST_WIDE_HEADERS.contains(&name.as_str()) {
            return Err(Fault::script(format!("the header `{name}` would affect other accounts on this host name"))
                .hint("for a cookie use `setcookie()`; anything else needs a host name of the account's own"));
        }
        let mut attributes =
            value.split(|byte| *byte == b';').skip(1).filter_map(|pair| pair.split(|byte| *byte == b'=').next());
        let names_domain = name == SET_COOKIE && attributes.any(|key| key.trim_ascii().eq_ignore_ascii_case(b"domain"));
        if (names_domain || name == "clear-site-data") && account.share.config.has_siblings(&account.login) {
            return Err(Fault::script(format!("this `{name}` would affect the other accounts under this domain"))
                .hint("leave `Domain=` out of a cookie, and clear one by letting it expire"));
        }
        if name == CONTENT_TYPE {
            return self.set_type(value);
        }
        if name == CONTENT_LENGTH {
            return self.state_length(value);
        }
        if name == CONTENT_DISPOSITION && value.len() <= MOST_HEADER_BYTES {
            return self.put(name, download::with_exact_name(value.trim_ascii()), true);
        }
        let replace = name != SET_COOKIE && name != "link";
        self.put(name, value.trim_ascii(), replace)
    }

    /// Output as it is sent, in the response's charset.
    fn convert(&self, output: Vec<u8>) -> Vec<u8> {
        match self.content {
            _ if self.redirected => Vec::new(),
            _ if !self.is_text() => output,
            Content::Text { charset, .. } if charset != UTF_8 => transcode(&output, charset),
            _ => match encoding::mend(&output) {
                Cow::Borrowed(_) => output,
                Cow::Owned(mended) => mended.into_bytes(),
            },
        }
    }

    fn reply(&mut self, body: ReplyBody) -> Reply {
        let mut reply = Reply::new(body);
        *reply.status_mut() = self.status;
        *reply.headers_mut() = std::mem::take(&mut self.headers);
        if self.content == Content::Unnamed {
            const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
            reply.headers_mut().insert(CONTENT_TYPE, HTML);
        }
        reply
    }

    /// Sends the headers and the output so far, and asks any proxy to pass them on at once.
    pub async fn flush(&mut self, clock: &mut Clock) -> Result<(), Fault> {
        if !self.has_started() {
            self.headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
        }
        self.spill(clock).await?;
        // A script may complete its reply in this way, and then go on with other work.
        if let Some(stated) = self.stated.as_mut().filter(|stated| stated.is_reached())
            && let Sink::Streaming(sender) = std::mem::replace(&mut self.sink, Sink::Closed)
        {
            clock.wait(Box::pin(stated.finish(Bytes::new(), sender))).await?;
        }
        Ok(())
    }

    /// Whether the output can no longer reach anybody.
    pub fn is_abandoned(&self) -> bool {
        match &self.sink {
            Sink::Unsent(waiting) => waiting.is_closed(),
            Sink::Streaming(sender) => sender.is_closed(),
            Sink::Closed => true,
        }
    }

    /// Sends the headers and the output so far, to make room. If the visitor has left, the output is discarded.
    pub async fn spill(&mut self, clock: &mut Clock) -> Result<(), Fault> {
        let mut output = std::mem::take(&mut self.output);
        if self.is_text() {
            self.output = output.split_off(chars::whole_prefix(&output));
        }
        if !self.has_started() {
            self.announce_length(output.len());
        }
        // In pieces, so that a large output stays in the run's budget while a slow visitor takes it.
        let mut rest = &output[..];
        loop {
            let piece = &rest[..rest.len().min(unsent::PIECE)];
            let length =
                if piece.len() < rest.len() && self.is_text() { chars::whole_prefix(piece) } else { piece.len() };
            let converted = self.convert(piece[..length].to_vec());
            let mut paid = unsent::piece(converted, clock.share())?;
            if let (Some(stated), Sink::Unsent(_) | Sink::Streaming(_)) = (&mut self.stated, &self.sink) {
                paid = stated.admit(paid);
            }
            rest = &rest[length..];
            self.start_streaming();
            let Sink::Streaming(sender) = &self.sink else { return Ok(()) };
            if !paid.is_empty() && clock.wait(sender.send(paid)).await?.is_err() || rest.is_empty() {
                return Ok(());
            }
            clock.checkpoint().await?;
        }
    }

    fn start_streaming(&mut self) {
        if !self.has_started() {
            let (sender, receiver) = mpsc::channel(1);
            let reply = self.reply(ReplyBody::Streamed(receiver));
            if let Sink::Unsent(waiting) = std::mem::replace(&mut self.sink, Sink::Streaming(sender)) {
                let _ = waiting.send(reply);
            }
        }
    }

    /// Sends what is left, which completes the reply.
    pub async fn finish(&mut self, share: &Arc<Share>) {
        if let Some(reply) = self.file_reply() {
            return self.send(reply);
        }
        let output = std::mem::take(&mut self.output);
        let rest = unsent::handed_over(self.convert(output), share);
        match std::mem::replace(&mut self.sink, Sink::Closed) {
            Sink::Unsent(waiting) => {
                self.settle_length(rest.len());
                drop(waiting.send(self.reply(ReplyBody::Whole(rest))));
            }
            Sink::Streaming(sender) if let Some(stated) = &mut self.stated => {
                Box::pin(stated.finish(rest, sender)).await
            }
            Sink::Streaming(sender) if !rest.is_empty() => drop(sender.send(rest).await),
            Sink::Streaming(_) | Sink::Closed => {}
        }
    }

    /// Ends a reply that has started in such a way that the visitor can tell that it is incomplete.
    pub async fn break_off(&mut self) {
        if let Sink::Streaming(sender) = std::mem::replace(&mut self.sink, Sink::Closed) {
            let _ = sender.send(Bytes::new()).await;
        }
    }

    /// Drops everything unsent, and answers with `reply` unless the response has started.
    pub fn replace_with(&mut self, mut reply: Reply) {
        // Without these, a page on another site could not even read the status.
        let is_kept = |name: &str| {
            name.starts_with("access-control-") || ["vary", "cross-origin-resource-policy"].contains(&name)
        };
        let kept = self.headers.iter().filter(|(name, _)| is_kept(name.as_str()));
        reply.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
        self.send(reply);
    }

    fn send(&mut self, reply: Reply) {
        if let Sink::Unsent(waiting) = std::mem::replace(&mut self.sink, Sink::Closed) {
            let _ = waiting.send(reply);
        }
    }
}

/// Converts the UTF-8 in `output`. A stray byte is taken to be in the charset already.
fn transcode(output: &[u8], charset: &'static Encoding) -> Vec<u8> {
    if charset == encoding_rs::UTF_16LE || charset == encoding_rs::UTF_16BE {
        let layout =
            if charset == encoding_rs::UTF_16LE { encoding::Layout::Utf16Le } else { encoding::Layout::Utf16Be };
        return layout.encode(output).into_owned();
    }
    let mut out = Vec::with_capacity(output.len());
    for chunk in output.utf8_chunks() {
        let mut rest = chunk.valid();
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(rest.ceil_char_boundary(4_096));
            out.extend_from_slice(&charset.encode(piece).0);
            rest = after;
        }
        out.extend_from_slice(chunk.invalid());
    }
    out
}
