//! What a file's name and first bytes say about its type.

use crate::text::encoding::{Layout, Legacy};
use crate::text::markup;

/// The charset to announce for a file that starts with `text`. With `None`, the browser is left to find out.
pub fn charset_of(text: &[u8], media_type: &str, usual: Legacy) -> Option<&'static str> {
    if !media_type.starts_with("text/") && !media_type.ends_with("javascript") {
        return None;
    }
    let named = || if media_type == "text/html" { markup::charset(text).or(usual) } else { usual }.name();
    // ISO-2022-JP is made of ASCII and escapes, and so passes for UTF-8.
    let escaped = || named().filter(|name| *name == "ISO-2022-JP");
    let is_doubtful = || !text.is_ascii() && !Legacy::has_no_say_in(text) && markup::charset(text).is_doubtful(text);
    match (std::str::from_utf8(text), memchr::memchr2(0, 0x1B, text)) {
        (Ok(_), None) if media_type == "text/html" && is_doubtful() => named(),
        (Ok(_), None) => Some("utf-8"),
        _ if text.contains(&0) => None,
        (Ok(_), Some(_)) => escaped().or(Some("utf-8")),
        _ if Layout::sniff(text).1 > 0 || text.starts_with(b"@charset") || text.starts_with(b"<?xml") => None,
        _ => named(),
    }
}

pub fn extension(path: &[u8]) -> String {
    let name = path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
    let start = memchr::memrchr(b'.', name).map_or(name.len(), |dot| dot + 1);
    String::from_utf8_lossy(&name[start..]).to_ascii_lowercase()
}

pub fn media_type(path: &[u8]) -> &'static str {
    match extension(path).as_str() {
        "shtm" | "stm" => "text/html",
        other => mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
}
