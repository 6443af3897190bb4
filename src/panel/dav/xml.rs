//! Reading the XML of a request within bounds, and the XML that replies have in common.

use http::{HeaderValue, StatusCode};
use roxmltree::{Document, Node};

use super::refusal::{Outcome, malformed, refuse};
use super::request::Request;
use crate::cgi::{Reply, Upload, errors, unsent};
use crate::panel::fields::{self, Received};
use crate::text::{encoding, escape};

pub const DAV: &str = "DAV:";
pub const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n";
pub const MULTISTATUS: [&str; 2] = ["<D:multistatus xmlns:D=\"DAV:\">\n", "</D:multistatus>\n"];
const MEDIA_TYPE: HeaderValue = HeaderValue::from_static("application/xml; charset=utf-8");

const LARGEST: usize = 64 * 1024;
/// The parser recurses for each level, and is quadratic in attributes.
const MOST_TAGS: usize = 512;

pub async fn receive(request: &Request, upload: Option<Upload>) -> Outcome<Received> {
    Ok(fields::receive(upload, &request.member.account, LARGEST).await?)
}

/// Hands `read` the document's element, which must be called `root`. An empty body gives `None`.
pub fn parse<T>(body: &[u8], root: &str, read: impl FnOnce(Node) -> Outcome<T>) -> Outcome<Option<T>> {
    let text = encoding::decode_file(body);
    if text.trim().is_empty() {
        return Ok(None);
    } else if ['<', '='].into_iter().any(|sign| text.matches(sign).count() > MOST_TAGS) {
        return refuse(StatusCode::PAYLOAD_TOO_LARGE, format!("The XML has more than {MOST_TAGS} tags or attributes."));
    }
    let document =
        Document::parse(text.trim()).or_else(|error| malformed(format!("The XML is malformed: {error}.")))?;
    if !document.root_element().has_tag_name((DAV, root)) {
        return malformed(format!("The XML must be a `{root}` in the namespace `DAV:`."));
    }
    read(document.root_element()).map(Some)
}

pub fn child<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.children().find(|node| node.has_tag_name((DAV, name)))
}

/// Appends an empty element with the name of `property`.
pub fn push_name(names: &mut String, property: Node) -> Outcome<()> {
    let name = property.tag_name();
    *names += &format!("<{} xmlns=\"{}\"/>", name.name(), escape::html(name.namespace().unwrap_or_default()));
    // A long namespace is sent once, but comes back with every name.
    if names.len() > LARGEST {
        return refuse(StatusCode::PAYLOAD_TOO_LARGE, "The names of the properties are too long.");
    }
    Ok(())
}

/// Appends what a multistatus says of one file: its properties, in groups by their status.
pub fn push_response(out: &mut String, address: &str, groups: &[(StatusCode, &str)]) {
    *out += &format!("<D:response><D:href>{address}</D:href>");
    let is_blank = groups.iter().all(|(_, properties)| properties.is_empty());
    let filled = groups.iter().filter(|(_, properties)| !properties.is_empty());
    for (status, properties) in filled.chain(is_blank.then_some(&(StatusCode::OK, ""))) {
        *out +=
            &format!("<D:propstat><D:prop>{properties}</D:prop><D:status>HTTP/1.1 {status}</D:status></D:propstat>");
    }
    *out += "</D:response>\n";
}

pub fn reply(request: &Request, status: StatusCode, element: &str) -> Outcome<Reply> {
    let body = unsent::whole([PROLOGUE, element].concat().into_bytes(), request.home.share())?;
    Ok(errors::whole(status, MEDIA_TYPE, body))
}
