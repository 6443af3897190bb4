//! `GET` and `PUT`.

use std::os::unix::fs::MetadataExt;

use http::header::ETAG;
use http::{HeaderValue, StatusCode};

use super::refusal::{Outcome, malformed, refuse};
use super::request::Request;
use super::target::{self, Target};
use super::{conditions, empty, patching, properties};
use crate::cgi::file_reply::{self, entity_tag, header_value};
use crate::cgi::{Body, Reply, Upload};
use crate::home::NewFile;
use crate::panel::shell;

pub fn get(request: &Request) -> Outcome<Reply> {
    let target = request.target()?;
    if target.existing()?.is_dir() {
        return Ok(shell::plain(StatusCode::OK, "This is a folder. A WebDAV client shows what is in it."));
    }
    let opened = request.home.sandbox()?.open_to_read(target.name())?;
    let media_type = HeaderValue::from_static(properties::media_type(&request.path));
    Ok(file_reply::reply(opened, Vec::new(), media_type, &request.member.head, request.home.share())?)
}

pub async fn put(request: &Request, upload: Option<Upload>) -> Outcome<Reply> {
    if request.header("content-range").is_some() {
        return malformed("A file can only be written whole, with no `Content-Range`.");
    }
    // Finder sends a file in chunks, and its length in this header.
    let expected = request.number::<u64>("x-expected-entity-length")?;
    let modified = request.number("x-oc-mtime")?.and_then(patching::from_seconds);
    let length = upload.as_ref().map_or(0, |upload| upload.announced).max(expected.unwrap_or(0));
    let mut body = upload.map(|upload| Body::new(upload.chunks, length, &request.member.account)).transpose()?;

    let begin = || {
        let target = writable(request)?;
        let mut file = NewFile::begin(&request.home, target.name())?;
        file.reserve(length)?;
        Ok((file, target.folder()?))
    };
    let (mut file, folder) = request.work(begin).await?;
    file.modified = modified;
    if let Some(body) = &mut body {
        while let Some(chunk) = body.next().await? {
            request.member.check_open()?;
            file.write(&chunk)?;
        }
    }
    if let Some(expected) = expected.filter(|expected| *expected != file.written()) {
        return malformed(format!("{expected} bytes were announced, but {} came.", file.written()));
    }

    let finish = || {
        // Another request may have changed or locked the file while this one was arriving.
        let target = writable(request)?;
        if target.folder()? != folder {
            return refuse(StatusCode::CONFLICT, "The folder was replaced while the file was arriving.");
        }
        let saved = file.finish()?;
        request.changed(&target);
        if target.differs_in_case_from(&request.path) {
            respell(request, &target)?;
        }
        let mut reply = empty(target.success());
        reply.headers_mut().insert(ETAG, header_value(entity_tag(saved.mtime(), saved.mtime_nsec(), saved.len())));
        if modified.is_some() {
            reply.headers_mut().insert("x-oc-mtime", HeaderValue::from_static("accepted"));
        }
        Ok(reply)
    };
    request.change(finish).await
}

/// Gives the file, and its locks, the name that it was sent under. A sync looks for that name afterwards.
fn respell(request: &Request, target: &Target) -> Outcome<()> {
    let respelt = target.path.with_file_name(request.path.file_name().unwrap_or_default());
    request.home.rename(target.name(), target::bytes(&respelt))?;
    request.locks.with(request.login(), |locks| {
        locks.iter_mut().filter(|lock| lock.root == target.path).for_each(|lock| lock.root.clone_from(&respelt));
    });
    Ok(())
}

fn writable(request: &Request) -> Outcome<Target> {
    let target = request.target()?;
    target.folder()?;
    if target.is_folder() {
        return refuse(StatusCode::METHOD_NOT_ALLOWED, "A folder has that name.");
    }
    conditions::check(request, &target)?.may_write(&target)?;
    Ok(target)
}
