//! What the visitor sent.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD_INDIFFERENT;
use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use http::request::Parts;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::form::Filling;
use super::uploads::Uploads;
use super::{Body, Form, multipart, variables};
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::Budget;
use crate::text::authority;
use crate::text::encoding::Legacy;

/// The two ends of the connection, after trusted proxies have been looked through.
#[derive(Clone, Copy)]
pub struct Peer {
    pub visitor: SocketAddr,
    pub server: SocketAddr,
    pub https: bool,
}

impl Default for Peer {
    fn default() -> Self {
        let here = IpAddr::V4(Ipv4Addr::LOCALHOST);
        Self { visitor: SocketAddr::new(here, 0), server: SocketAddr::new(here, 80), https: false }
    }
}

pub struct Request {
    pub head: Parts,
    pub peer: Peer,
    /// Where `/LOGIN/PROGRAM…` starts in the path.
    pub path_info_at: usize,
    /// Variables that replace or add to the usual ones, such as `DOCUMENT_NAME`.
    pub extra_variables: Vec<(String, Vec<u8>)>,
    /// The arguments of a run from the command line, which may be empty or any bytes.
    pub given_arguments: Option<Vec<Vec<u8>>>,
    pub form: Form,
    /// Empty for a multipart form, which is never held whole.
    pub body: Bytes,
    /// Set once the visitor has closed their side of the connection.
    pub hung_up: Option<Arc<AtomicBool>>,
    /// Whether the output goes into a page, which is sent only when it is complete.
    pub is_included: bool,
    /// Of whatever in the head is not UTF-8.
    pub(super) charset: Legacy,
    uploads: Option<Box<Uploads>>,
    variables: OnceLock<Vec<(String, Vec<u8>)>>,
}

impl Request {
    pub fn new(head: Parts, peer: Peer, path_info_at: usize) -> Self {
        Self {
            head,
            peer,
            path_info_at,
            extra_variables: Vec::new(),
            given_arguments: None,
            form: Form::default(),
            body: Bytes::new(),
            hung_up: None,
            is_included: false,
            charset: Legacy::UNNAMED,
            uploads: None,
            variables: OnceLock::new(),
        }
    }

    /// The part of the path before the login, such as `/cgi-bin/ms2`.
    pub fn script_name(&self) -> &str {
        &self.head.uri.path()[..self.path_info_at]
    }

    /// `/LOGIN/PROGRAM…`, still encoded.
    pub fn path_info(&self) -> &str {
        &self.head.uri.path()[self.path_info_at..]
    }

    /// The login, the program's name, and what follows them in the path.
    pub fn arguments(&self) -> Vec<Cow<'_, [u8]>> {
        let parts = self.path_info().split('/').filter(|part| !part.is_empty());
        match &self.given_arguments {
            Some(given) => given.iter().map(Cow::from).collect(),
            None => parts.map(|part| Self::decode_part_in(part, self.charset)).collect(),
        }
    }

    /// One part of a URL's path, as UTF-8.
    pub fn decode_part(part: &str) -> Cow<'_, [u8]> {
        Self::decode_part_in(part, Legacy::UNNAMED)
    }

    pub(super) fn decode_part_in(part: &str, charset: Legacy) -> Cow<'_, [u8]> {
        match percent_decode_str(part).into() {
            Cow::Owned(bytes) => Cow::Owned(charset.decode_value(&bytes).into_owned().into_bytes()),
            unchanged => unchanged,
        }
    }

    /// A URL's target from a path and a query as people type them, with blanks and accents.
    pub fn target(path: &str, query: Option<&str>) -> Option<http::Uri> {
        const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
        let query = query.filter(|query| !query.is_empty()).map_or(String::new(), |query| format!("?{query}"));
        let target = utf8_percent_encode(&format!("{path}{query}"), ILLEGAL).to_string();
        target.starts_with('/').then(|| target.parse().ok()).flatten()
    }

    /// The host name and the port that the visitor asked for.
    pub fn host(head: &Parts) -> Option<(&str, Option<u16>)> {
        let from_header = || head.headers.get(HOST)?.to_str().ok();
        let authority = head.uri.authority().map(|authority| authority.as_str()).or_else(from_header)?;
        let (name, port) = authority::split(authority);
        Some((name, port.and_then(|port| port.parse().ok())))
    }

    /// `USER:PASSWORD` from Basic authentication.
    pub fn credentials(&self) -> Option<String> {
        let (scheme, encoded) = self.head.headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
        let decoded = STANDARD_NO_PAD_INDIFFERENT.decode(encoded.trim()).ok()?;
        scheme.eq_ignore_ascii_case("basic").then(|| self.charset.decode_value(&decoded).into_owned())
    }

    /// The CGI/1.1 variables, which are worked out when first wanted.
    pub fn variables(&self) -> &[(String, Vec<u8>)] {
        self.variables.get_or_init(|| variables::all(self))
    }

    pub fn variable(&self, name: &[u8]) -> Option<&[u8]> {
        self.variables().iter().find(|(known, _)| known.as_bytes() == name).map(|(_, value)| value.as_slice())
    }

    /// The memory that the head takes: as it was read, and as variables.
    pub fn head_footprint(head: &Parts) -> usize {
        let headers: usize = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 64).sum();
        3 * (headers + head.uri.path_and_query().map_or(0, |target| target.as_str().len()))
    }

    /// Deletes the uploads that the program has not asked for.
    pub fn drop_unwanted_uploads(&mut self) {
        if let Some(mut uploads) = self.uploads.take() {
            self.form.wanted_uploads().for_each(|path| uploads.keep(path));
        }
    }

    /// Reads the query's fields.
    pub fn read_query(&mut self, home: &Home, budget: &mut Budget) -> Result<(), Fault> {
        self.charset = home.charset();
        let query = self.head.uri.query().unwrap_or_default();
        Filling { form: &mut self.form, named: Legacy::UNNAMED, home, budget }.add_encoded(query.as_bytes())
    }

    /// Reads what is not UTF-8 again, after the home's charset has changed.
    pub fn follow_charset(&mut self, home: &Home, budget: &mut Budget) -> Result<(), Fault> {
        self.charset = home.charset();
        self.variables.take();
        self.form.follow_charset(home, budget)
    }

    /// Reads the body, and with `as_form` its fields and uploads too. A failure leaves no upload behind.
    pub async fn read_body(
        &mut self,
        body: Body,
        as_form: bool,
        home: &Home,
        budget: &mut Budget,
    ) -> Result<(), Fault> {
        let content_type = self.head.headers.get(CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
        let media_type = content_type.split(|byte| b";,".contains(byte)).next().unwrap_or_default().trim_ascii();
        if as_form && media_type.eq_ignore_ascii_case(b"multipart/form-data") {
            let mut uploads = Box::new(Uploads::new(home));
            Box::pin(multipart::read(body, content_type, &mut self.form, &mut uploads, budget)).await?;
            self.uploads = Some(uploads);
            return Ok(());
        }
        self.body = body.read_whole(budget).await?;
        if as_form && media_type.eq_ignore_ascii_case(b"application/x-www-form-urlencoded") {
            // Some old clients end the body with a line break, which is never part of an encoded value.
            let encoded = self.body.strip_suffix(b"\r\n").unwrap_or(&self.body);
            let encoded = encoded.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(encoded);
            let named = Legacy::of_media_type(content_type);
            let mut parse = || Filling { form: &mut self.form, named, home, budget }.add_encoded(encoded);
            if encoded.len() > crate::limits::HEAVY { home.share().blocking(parse).await? } else { parse()? }
        }
        Ok(())
    }
}
