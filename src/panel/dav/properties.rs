//! The properties of a file or a folder. All of them come from the file system, the quota or the locks.

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, UNIX_EPOCH};

use cap_std::fs::{Metadata, MetadataExt};
use http::StatusCode;
use roxmltree::Node;

use super::refusal::{Outcome, malformed};
use super::request::Request;
use super::{locking, target, xml};
use crate::calendar::Zone;
use crate::config::MIB;

/// The end of the year 9999, which is the last that a date can be written in.
const LAST_SECOND: i64 = 253_402_300_799;

static UTC: LazyLock<Zone> = LazyLock::new(Zone::utc);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Property {
    Kind,
    Length,
    MediaType,
    Tag,
    Modified,
    Created,
    SupportedLocks,
    Locks,
    Room,
    Used,
}

const NAMES: [(Property, &str); 10] = [
    (Property::Kind, "resourcetype"),
    (Property::Length, "getcontentlength"),
    (Property::MediaType, "getcontenttype"),
    (Property::Tag, "getetag"),
    (Property::Modified, "getlastmodified"),
    (Property::Created, "creationdate"),
    (Property::SupportedLocks, "supportedlock"),
    (Property::Locks, "lockdiscovery"),
    (Property::Room, "quota-available-bytes"),
    (Property::Used, "quota-used-bytes"),
];

impl Property {
    /// These may take a measurement of the home, so they must be asked for by name (RFC 4331).
    fn is_of_quota(self) -> bool {
        matches!(self, Self::Room | Self::Used)
    }
}

pub fn media_type(path: &Path) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

/// What a `PROPFIND` asks of each file.
#[derive(Default)]
pub struct Question {
    named: Vec<Property>,
    /// The names that ms2 has no property for, as XML.
    unknown: String,
    wants_all: bool,
    wants_only_names: bool,
    /// The bytes that the account uses, and those that it may.
    quota: Option<(u64, u64)>,
}

impl Question {
    /// It blocks.
    pub fn read(request: &Request, body: &[u8]) -> Outcome<Self> {
        let mut question =
            xml::parse(body, "propfind", Self::of)?.unwrap_or(Self { wants_all: true, ..Self::default() });
        let share = request.home.share();
        let limit = (share.settings.limits.disk_mb * MIB) as u64;
        if limit > 0 && question.named.iter().any(|property| property.is_of_quota()) {
            question.quota = Some((share.disk_in_use(|| request.home.dir.quota.measure_files())?, limit));
        }
        Ok(question)
    }

    fn of(root: Node) -> Outcome<Self> {
        let wants_only_names = xml::child(root, "propname").is_some();
        let wants_all = wants_only_names || xml::child(root, "allprop").is_some();
        let list = xml::child(root, if wants_all { "include" } else { "prop" });
        if !wants_all && list.is_none() {
            return malformed("A `propfind` needs a `prop`, an `allprop` or a `propname`.");
        }
        let mut question = Self { wants_all, wants_only_names, ..Self::default() };
        for node in list.iter().flat_map(|list| list.children()).filter(|node| node.is_element()) {
            match NAMES.iter().find(|(_, name)| node.has_tag_name((xml::DAV, *name))) {
                Some((property, _)) => question.named.push(*property),
                None => xml::push_name(&mut question.unknown, node)?,
            }
        }
        Ok(question)
    }

    pub fn footprint(&self) -> usize {
        self.named.capacity() + self.unknown.capacity()
    }

    /// Appends the answer for the file that the client knows as `path`, and the locks know as `stored`.
    pub fn answer(&self, out: &mut String, request: &Request, [path, stored]: [&Path; 2], entry: &Metadata) {
        let (mut found, mut missing) = (String::new(), self.unknown.clone());
        for (property, name) in NAMES {
            let is_named = self.named.contains(&property);
            if is_named || self.wants_all && !property.is_of_quota() {
                match self.value(property, request, stored, entry) {
                    Some(_) if self.wants_only_names => found += &format!("<D:{name}/>"),
                    Some(value) => found += &format!("<D:{name}>{value}</D:{name}>"),
                    None if is_named => missing += &format!("<D:{name}/>"),
                    None => {}
                }
            }
        }
        let groups = [(StatusCode::OK, found.as_str()), (StatusCode::NOT_FOUND, missing.as_str())];
        xml::push_response(out, &target::address(path, entry.is_dir()), &groups);
    }

    fn value(&self, property: Property, request: &Request, path: &Path, entry: &Metadata) -> Option<String> {
        let modified = entry.mtime().clamp(0, LAST_SECOND);
        let quota = self.quota.filter(|_| entry.is_dir());
        match property {
            Property::Kind => Some(if entry.is_dir() { "<D:collection/>" } else { "" }.into()),
            Property::Length => entry.is_file().then(|| entry.len().to_string()),
            Property::MediaType => entry.is_file().then(|| media_type(path).into()),
            Property::Tag => Some(target::tag(entry)),
            Property::Modified => Some(httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(modified as u64))),
            // Each save makes a new file.
            Property::Created => UTC.format("%Y-%m-%dT%H:%M:%SZ", modified),
            Property::SupportedLocks => Some(locking::supported()),
            Property::Locks => Some(locking::describe_all(request, path)),
            Property::Room => quota.map(|(used, limit)| limit.saturating_sub(used).to_string()),
            Property::Used => quota.map(|(used, _)| used.to_string()),
        }
    }
}
