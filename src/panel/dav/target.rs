//! From an address to what the home has there. A path starts with `/`, which is the home.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use cap_std::fs::{Metadata, MetadataExt};
use http::StatusCode;
use percent_encoding::{percent_decode, percent_encode};

use super::refusal::{Outcome, malformed, refuse};
use crate::cgi::file_reply::entity_tag;
use crate::fault;
use crate::home::{FileId, LONGEST_PATH, Sandbox, is_draft};
use crate::panel::paths::RESERVED;

const PREFIX: &str = "/dav";

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The path that an address stands for, or `None` if the address is not WebDAV's.
pub fn parse(address: &[u8]) -> Outcome<Option<PathBuf>> {
    let rest = address.strip_prefix(PREFIX.as_bytes()).filter(|rest| rest.is_empty() || rest.starts_with(b"/"));
    let Some(rest) = rest else { return Ok(None) };
    let mut path = PathBuf::from("/");
    for part in rest.split(|byte| *byte == b'/').filter(|part| !part.is_empty()) {
        let name: Vec<u8> = percent_decode(part).collect();
        if name == b"." || name == b".." || name.contains(&b'/') || name.contains(&0) {
            return malformed("A name cannot be `.` or `..`, or hold a slash or a zero byte.");
        } else if is_draft(OsStr::from_bytes(&name)) {
            return refuse(StatusCode::FORBIDDEN, "ms2 keeps such names for its unfinished files.");
        }
        path.push(OsStr::from_bytes(&name));
    }
    if bytes(&path).len() > LONGEST_PATH {
        return malformed(format!("A path can have {LONGEST_PATH} bytes."));
    }
    Ok(Some(path))
}

/// The address of a path. It needs no escaping in XML.
pub fn address(path: &Path, is_folder: bool) -> String {
    let slash = if is_folder && path.parent().is_some() { "/" } else { "" };
    format!("{PREFIX}{}{slash}", percent_encode(bytes(path), RESERVED))
}

pub fn tag(entry: &Metadata) -> String {
    entity_tag(entry.mtime(), entry.mtime_nsec(), entry.len())
}

fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A place in the home, as it was when it was looked at.
pub struct Target {
    /// The same however the request spelt it, and through whatever links to folders. Locks go by this.
    pub path: PathBuf,
    pub entry: Option<Metadata>,
    folder: Option<FileId>,
}

impl Target {
    /// A link stands for what it leads to.
    pub fn find(sandbox: &Sandbox, path: &Path) -> io::Result<Self> {
        Self::with_entry(sandbox, path, sandbox.metadata(bytes(path)))
    }

    /// A link that cannot be followed stands for itself, so that it can be deleted.
    pub fn find_or_link(sandbox: &Sandbox, path: &Path) -> io::Result<Self> {
        let entry = match sandbox.metadata(bytes(path)) {
            Err(error) if fault::shortage(&error).is_none() => sandbox.link_metadata(bytes(path)),
            entry => entry,
        };
        Self::with_entry(sandbox, path, entry)
    }

    fn with_entry(sandbox: &Sandbox, path: &Path, entry: io::Result<Metadata>) -> io::Result<Self> {
        let folder = if_there(sandbox.metadata(bytes(path.parent().unwrap_or(path))))?.filter(Metadata::is_dir);
        let path = if folder.is_some() { from_root(&sandbox.locate(bytes(path))?) } else { path.into() };
        Ok(Self { path, entry: if_there(entry)?, folder: folder.map(|folder| (folder.dev(), folder.ino())) })
    }

    pub fn name(&self) -> &[u8] {
        bytes(&self.path)
    }

    /// Whether `asked` has found it only because a `.conf` file is found in any letter case.
    pub fn differs_in_case_from(&self, asked: &Path) -> bool {
        let names = self.path.file_name().zip(asked.file_name());
        names.is_some_and(|(stored, asked)| stored != asked && stored.eq_ignore_ascii_case(asked))
    }

    pub fn is_folder(&self) -> bool {
        self.entry.as_ref().is_some_and(Metadata::is_dir)
    }

    pub fn existing(&self) -> Outcome<&Metadata> {
        self.entry.as_ref().map_or_else(|| refuse(StatusCode::NOT_FOUND, "There is no such file or folder."), Ok)
    }

    /// The folder that it is in, or is to be created in.
    pub fn folder(&self) -> Outcome<FileId> {
        self.folder.map_or_else(|| refuse(StatusCode::CONFLICT, "The folder above it does not exist."), Ok)
    }

    /// The status for having written here.
    pub fn success(&self) -> StatusCode {
        if self.entry.is_some() { StatusCode::NO_CONTENT } else { StatusCode::CREATED }
    }
}

/// A path that the sandbox has given, in this module's form.
pub fn from_root(relative: &Path) -> PathBuf {
    Path::new("/").join(relative).components().collect()
}
