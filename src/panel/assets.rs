//! The stylesheet and the scripts. Their addresses change with their contents, so browsers can keep them for good.

use std::io::Write;
use std::sync::{LazyLock, OnceLock};

use flate2::Compression;
use flate2::write::GzEncoder;
use http::header::{ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, VARY};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use crate::cgi::Reply;
use crate::cgi::errors::{self, not_found};
use crate::fault::Fault;

pub const PREFIX: &str = "/assets/";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLES: &str =
    concat!(include_str!("../../templates/panel/panel.css"), include_str!("../../templates/panel/overview.css"));

/// Each with its name and its media type.
const ASSETS: [(&str, &str, &str); 3] = [
    ("panel.css", "text/css; charset=utf-8", STYLES),
    ("panel.js", SCRIPT, include_str!("../../templates/panel/panel.js")),
    ("editor.js", SCRIPT, include_str!("../../templates/panel/editor.bundle.js")),
];
static COMPRESSED: [OnceLock<Option<Vec<u8>>>; ASSETS.len()] = [const { OnceLock::new() }; ASSETS.len()];

pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let mut sum = crc32fast::Hasher::new();
    ASSETS.iter().for_each(|(_, _, contents)| sum.update(contents.as_bytes()));
    format!("{:08x}", sum.finalize())
});

fn compress(contents: &str) -> Option<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(contents.as_bytes()).and_then(|()| encoder.finish()).ok()
}

pub fn reply(name: &str, head: &Parts) -> Result<Reply, Fault> {
    let index = ASSETS.iter().position(|asset| asset.0 == name).ok_or_else(|| not_found("there is no such page"))?;
    let (_, media_type, contents) = ASSETS[index];
    let codings = head.headers.get(ACCEPT_ENCODING).and_then(|codings| codings.to_str().ok()).unwrap_or_default();
    let takes_gzip = codings.split(',').any(|coding| coding.trim() == "gzip");
    let compress = || tokio::task::block_in_place(|| compress(contents));
    let compressed = takes_gzip.then(|| COMPRESSED[index].get_or_init(compress).as_deref()).flatten();
    let body = compressed.unwrap_or(contents.as_bytes());
    let mut reply = errors::whole(StatusCode::OK, HeaderValue::from_static(media_type), body);
    let headers = reply.headers_mut();
    headers.insert(VARY, HeaderValue::from_static("Accept-Encoding"));
    headers.extend(compressed.map(|_| (CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
    // Another node may have made the page, with another version.
    if head.uri.query() == Some(VERSION.as_str()) {
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("max-age=31536000, immutable"));
    }
    Ok(reply)
}
