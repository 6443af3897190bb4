//! A file in place of a script's output. It goes out after the run, and so holds none of the account's places.

use std::sync::Arc;

use encoding_rs::UTF_8;
use http::header::{
    ACCEPT_RANGES, CONTENT_DISPOSITION, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, IF_MATCH, IF_MODIFIED_SINCE,
    IF_NONE_MATCH, IF_UNMODIFIED_SINCE, LAST_MODIFIED, RANGE,
};
use http::{HeaderValue, Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Content, Delivery, Response};
use crate::cgi::file_reply::{self, header_value};
use crate::cgi::{Reply, Request, errors, media, multipart, unsent};
use crate::fault::Fault;
use crate::home::Opened;
use crate::limits::Share;
use crate::text::{chars, encoding};

/// No file system takes a longer name.
const LONGEST_NAME: usize = 255;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

impl Response {
    /// `path` is the file's name in the home. With `saved_as`, a browser saves it and does not show it.
    pub fn send_file(
        &mut self,
        opened: Opened,
        path: &str,
        saved_as: Option<&str>,
        request: &Request,
        share: &Arc<Share>,
    ) -> Result<(), Fault> {
        self.check_unsent()?;
        if request.is_included {
            return Err(Fault::script("a program that a page includes cannot send a file")
                .hint("link to the program, or print the file with `include()`"));
        }
        if self.redirected {
            return Ok(());
        }
        let start = opened.read_start(unsent::PIECE);
        let start = start.map_err(|error| Fault::script(format!("the file cannot be read: {error}")))?;
        let sample = if start.len() < opened.size() { &start[..chars::whole_prefix(&start)] } else { &start };
        let name = base_name(saved_as.unwrap_or(path));
        let content_type = self.type_of_file([name, path], sample, share);

        // Conditions and ranges are about the file, which a reply to a POST or an error page is not.
        let mut head = request.head.clone();
        let is_the_resource = self.status == StatusCode::OK && matches!(head.method, Method::GET | Method::HEAD);
        if !is_the_resource {
            for condition in [RANGE, IF_MATCH, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE] {
                head.headers.remove(condition);
            }
        }
        let mut reply = file_reply::reply(opened, start, content_type, &head, share)?;
        if !is_the_resource {
            *reply.status_mut() = self.status;
            for validator in [ETAG, LAST_MODIFIED, ACCEPT_RANGES] {
                reply.headers_mut().remove(validator);
            }
        }
        self.headers.entry(CONTENT_DISPOSITION).or_insert(disposition(name, saved_as.is_some()));
        // The script may have checked who is asking.
        self.keep_private();
        self.file = Some(Box::new(reply));
        Ok(())
    }

    /// The type that the script has named, or else that of the first of the `names` that has one.
    fn type_of_file(&mut self, names: [&str; 2], sample: &[u8], share: &Share) -> HeaderValue {
        let media_type = match (self.content, self.headers.get(CONTENT_TYPE)) {
            // `mimetype()` takes text for UTF-8, but a file goes out as it is stored.
            (Content::Text { charset, .. }, Some(named)) if charset == UTF_8 && str::from_utf8(sample).is_err() => {
                named.to_str().unwrap_or_default().split(';').next().unwrap_or_default().to_owned()
            }
            (_, Some(named)) => return named.clone(),
            (_, None) => {
                let [first, second] = names.map(|name| media::media_type(name.as_bytes()));
                let guessed = if first == "application/octet-stream" { second } else { first };
                // The file may be a visitor's upload, whose JavaScript must not run as one of the account's pages.
                if guessed.ends_with("html") || guessed.ends_with("xml") {
                    self.headers.entry(CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static("sandbox"));
                }
                guessed.to_owned()
            }
        };
        let charset = media::charset_of(sample, &media_type, share.settings.legacy_charset());
        header_value(charset.map(|charset| format!("{media_type}; charset={charset}")).unwrap_or(media_type))
    }

    /// Call this when there was no file to send.
    pub fn note_missing_file(&mut self) {
        self.has_missed_a_file = true;
    }

    /// What takes the place of the output, if anything does.
    pub(super) fn file_reply(&mut self) -> Option<Reply> {
        if self.has_started() {
            return None;
        }
        if let Some(file) = self.file.take() {
            let (head, body) = file.into_parts();
            let mut reply = self.reply(body);
            *reply.status_mut() = head.status;
            reply.headers_mut().extend(head.headers);
            return Some(reply);
        }
        let is_unanswered = self.has_missed_a_file && self.output.is_empty() && self.status == StatusCode::OK;
        if is_unanswered && self.delivery != Delivery::Unframed {
            self.replace_with(errors::page(&errors::not_found("there is no such file"), false));
        }
        None
    }
}

/// Without any folders, and cut at the front, so that the extension stays.
fn base_name(path: &str) -> &str {
    let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
    &name[name.ceil_char_boundary(name.len().saturating_sub(LONGEST_NAME))..]
}

/// The name in plain ASCII and, if that changes it, in UTF-8 too (RFC 6266).
fn disposition(name: &str, is_attachment: bool) -> HeaderValue {
    let name = name.replace(char::is_control, " ");
    let plain = name.replace(|next: char| !next.is_ascii() || "\"%".contains(next), "_");
    let kind = if is_attachment { "attachment" } else { "inline" };
    header_value(match plain == name {
        true if name.is_empty() => kind.into(),
        true => format!("{kind}; filename=\"{plain}\""),
        false => format!("{kind}; filename=\"{plain}\"; filename*=UTF-8''{}", utf8_percent_encode(&name, ESCAPED)),
    })
}

/// A script's own `Content-Disposition`, with `filename*` added for a name that is not ASCII: by RFC 6266, `filename` is
/// Latin-1. That one stays as written, for clients such as `curl -J`, which read no other and keep its bytes.
pub(super) fn with_exact_name(written: &[u8]) -> Vec<u8> {
    let has_exact_name = |header: &[u8]| multipart::parameter(header, "filename*").is_some();
    let name = multipart::parameter(written, "filename").filter(|name| !name.is_ascii() && !has_exact_name(written));
    let Some(name) = name else { return written.to_vec() };
    let name = encoding::mend(&name).replace(char::is_control, " ");
    let exact = format!("; filename*=UTF-8''{}", utf8_percent_encode(&name, ESCAPED));
    let longer = [written.strip_suffix(b";").unwrap_or(written), exact.as_bytes()].concat();
    // After a quote that is left open, it would become part of the name.
    if has_exact_name(&longer) { longer } else { written.to_vec() }
}
