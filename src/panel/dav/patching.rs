//! `PROPPATCH`. Only the time of change can be set.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::StatusCode;
use roxmltree::Node;

use super::refusal::{Outcome, malformed};
use super::request::Request;
use super::{conditions, target, xml};
use crate::cgi::{Reply, Upload};

const WINDOWS: &str = "urn:schemas-microsoft-com:";

/// The properties are named as XML.
#[derive(Default)]
struct Update {
    modified: Option<SystemTime>,
    accepted: String,
    refused: String,
}

/// A time as rclone sends it, in seconds since 1970.
pub fn from_seconds(seconds: i64) -> Option<SystemTime> {
    let distance = Duration::from_secs(seconds.unsigned_abs());
    if seconds < 0 { UNIX_EPOCH.checked_sub(distance) } else { UNIX_EPOCH.checked_add(distance) }
}

impl Update {
    fn of(root: Node) -> Outcome<Self> {
        let mut update = Self::default();
        for step in root.children() {
            let is_set = step.has_tag_name((xml::DAV, "set"));
            let list = xml::child(step, "prop").filter(|_| is_set || step.has_tag_name((xml::DAV, "remove")));
            for property in list.iter().flat_map(|list| list.children()).filter(|node| node.is_element()) {
                // A property of the client's own is never there, so removing it succeeds.
                let is_done =
                    if is_set { update.set(property) } else { property.tag_name().namespace() != Some(xml::DAV) };
                xml::push_name(if is_done { &mut update.accepted } else { &mut update.refused }, property)?;
            }
        }
        Ok(update)
    }

    fn set(&mut self, property: Node) -> bool {
        let (name, text) = (property.tag_name(), property.text().unwrap_or_default().trim());
        let time = match (name.namespace().unwrap_or_default(), name.name()) {
            (WINDOWS, "Win32LastModifiedTime") | (xml::DAV, "getlastmodified") => httpdate::parse_http_date(text).ok(),
            (xml::DAV, "lastmodified") => text.parse().ok().and_then(from_seconds),
            // Explorer gives up a copy if these are refused.
            (WINDOWS, "Win32CreationTime" | "Win32LastAccessTime" | "Win32FileAttributes") => return true,
            _ => None,
        };
        self.modified = time.or(self.modified);
        time.is_some()
    }
}

pub async fn patch(request: &Request, upload: Option<Upload>) -> Outcome<Reply> {
    let body = xml::receive(request, upload).await?;
    request.change(|| apply(request, &body.bytes)).await
}

fn apply(request: &Request, body: &[u8]) -> Outcome<Reply> {
    let Some(update) = xml::parse(body, "propertyupdate", Update::of)? else {
        return malformed("The request does not say which properties to change.");
    };
    let target = request.target()?;
    target.existing()?;
    conditions::check(request, &target)?.may_write(&target)?;
    let status = if update.refused.is_empty() { StatusCode::OK } else { StatusCode::FAILED_DEPENDENCY };
    if let Some(time) = update.modified.filter(|_| status.is_success()) {
        request.home.sandbox()?.set_modified(target.name(), time)?;
        request.changed(&target);
    }
    let mut out = String::from(xml::MULTISTATUS[0]);
    let groups = [(StatusCode::FORBIDDEN, update.refused.as_str()), (status, update.accepted.as_str())];
    xml::push_response(&mut out, &target::address(&request.path, target.is_folder()), &groups);
    xml::reply(request, StatusCode::MULTI_STATUS, &(out + xml::MULTISTATUS[1]))
}
