//! Knows a password file when it is asked for, since it may lie outside the folder that it guards.

use std::borrow::Cow;
use std::os::unix::ffi::OsStrExt;

use super::audit::folder_of;
use super::users::UserFile;
use super::{FILE_NAME, folders, unhurried};
use crate::home::{FileId, Home};
use crate::services::{Tenant, passwords};
use crate::text;
use crate::text::encoding::{self, Layout};

/// How much of a file [`resembles_passwords`] needs.
pub const SAMPLE_BYTES: usize = 16 * 1024;
/// A list has a hash among so many lines, or a bare `name:password` among the first few.
const LINES_FOR_HASH: usize = 100;
const LINES_FOR_PAIR: usize = 3;

/// Whether a file that starts so could be a password file, and is worth the search of [`is_password_file`].
pub fn resembles_passwords(start: &[u8]) -> bool {
    let Some(text) = as_list(start) else { return false };
    let is_all_comments = start.len() >= SAMPLE_BYTES && entries(&text).nth(1).is_none() && text.starts_with(b"#");
    is_all_comments
        || entries(&text).take(LINES_FOR_PAIR).any(is_bare_pair)
        || entries(&text).take(LINES_FOR_HASH).any(has_hash)
}

/// Whether a file that starts so lists users with their hashes, whoever may name it.
pub fn holds_hashes(start: &[u8]) -> bool {
    as_list(start).is_some_and(|text| entries(&text).take(LINES_FOR_PAIR).any(has_hash))
}

/// `None` for markup and for binary data.
fn as_list(start: &[u8]) -> Option<Cow<'_, [u8]>> {
    let start = &start[..start.len().min(SAMPLE_BYTES)];
    let text: Cow<[u8]> = match Layout::sniff(start) {
        (Layout::Bytes, mark) => start[mark..].trim_ascii_start().into(),
        _ => encoding::decode_file(start).trim_start().as_bytes().to_vec().into(),
    };
    (!matches!(text.first(), Some(b'<' | b'{')) && memchr::memchr(0, &text).is_none()).then_some(text)
}

fn entries(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text::lines(text).map(|(_, line)| line.trim_ascii()).filter(|line| !line.is_empty() && !line.starts_with(b"#"))
}

/// What follows the user's name and its colon.
fn after_name(line: &[u8]) -> Option<&[u8]> {
    let colon = memchr::memchr(b':', line)?;
    (colon > 0 && !line[..colon].iter().any(|byte| b"{<(\"".contains(byte))).then(|| &line[colon + 1..])
}

fn is_bare_pair(line: &[u8]) -> bool {
    after_name(line).is_some_and(|rest| !rest.is_empty() && !rest.starts_with(b"//")) && !line.contains(&b' ')
}

fn has_hash(line: &[u8]) -> bool {
    let mut fields = after_name(line).unwrap_or_default().split(|byte| *byte == b':').map(<[u8]>::trim_ascii);
    // Digest's lines are `user:realm:md5`.
    fields.next().and_then(|hash| std::str::from_utf8(hash).ok()).is_some_and(passwords::is_hash)
        || fields.next().is_some_and(|md5| md5.len() == 32 && md5.iter().all(u8::is_ascii_hexdigit))
}

/// Whether any `.htaccess` in the home takes its passwords from this file. It looks through the whole home.
pub fn is_password_file(tenant: &Tenant, home: &Home, file: FileId) -> bool {
    let Ok(sandbox) = home.sandbox() else { return true };
    let (mut is_named, fuel) = (false, &mut unhurried(tenant));
    sandbox.walk(|path, _| {
        let name = path.as_os_str().as_bytes();
        if !is_named
            && path.ends_with(FILE_NAME)
            && let Ok(rules) = folders::load(home, name, fuel)
        {
            is_named = rules.password_files.iter().any(|named| {
                let found = UserFile { named, folder: folder_of(name) }.open(home, &tenant.login, fuel);
                found.is_ok_and(|(_, opened)| opened.id() == file)
            });
        }
    });
    is_named
}
