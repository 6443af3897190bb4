//! `MKCOL`, `DELETE`, `COPY` and `MOVE`.

use std::path::{Path, PathBuf};

use http::StatusCode;

use super::refusal::{Outcome, malformed, refuse};
use super::request::{Depth, Request};
use super::target::{self, Target};
use super::{conditions, empty, xml};
use crate::cgi::{Reply, Upload};

pub async fn make_folder(request: &Request, upload: Option<Upload>) -> Outcome<Reply> {
    if !xml::receive(request, upload).await?.bytes.is_empty() {
        return refuse(StatusCode::UNSUPPORTED_MEDIA_TYPE, "A request for a new folder can have no body.");
    }
    let create = || {
        let target = request.target()?;
        target.folder()?;
        if target.entry.is_some() {
            return refuse(StatusCode::METHOD_NOT_ALLOWED, "A file or a folder has that name already.");
        }
        conditions::check(request, &target)?.may_write(&target)?;
        request.home.create_dir(target.name())?;
        request.changed(&target);
        Ok(empty(StatusCode::CREATED))
    };
    request.change(create).await
}

/// It blocks.
pub fn delete(request: &Request) -> Outcome<Reply> {
    let target = Target::find_or_link(request.home.sandbox()?, &request.path)?;
    if target.path.parent().is_none() {
        return refuse(StatusCode::FORBIDDEN, "The home itself cannot be deleted.");
    } else if target.differs_in_case_from(&request.path) {
        // A sync sends `poll.conf`, and then deletes the `Poll.conf` that this has replaced.
        return refuse(StatusCode::NOT_FOUND, "There is such a name only in another letter case.");
    } else if target.existing()?.is_dir() && request.depth()? != Depth::Infinity {
        return malformed("A folder is deleted with all that is in it, so `Depth` must be infinity.");
    }
    conditions::check(request, &target)?.may_remove(&target)?;
    let outcome = request.home.remove_tree(target.name());
    // A failure may have come halfway.
    request.changed(&target);
    outcome?;
    release_locks(request, |root| root.starts_with(&target.path));
    Ok(empty(StatusCode::NO_CONTENT))
}

/// It blocks.
pub fn copy_or_move(request: &Request) -> Outcome<Reply> {
    let (sandbox, is_move) = (request.home.sandbox()?, request.member.head.method == "MOVE");
    let (depth, may_overwrite, destination) = (request.depth()?, may_overwrite(request)?, destination(request)?);
    let (from, to) = (request.target()?, Target::find(sandbox, &destination)?);
    if from.existing()?.is_dir() && (depth == Depth::One || is_move && depth == Depth::Zero) {
        return malformed("For a folder, `Depth` must be infinity, or 0 to copy it empty.");
    }
    to.folder()?;
    let tokens = conditions::check(request, &from)?;
    if is_move {
        tokens.may_remove(&from)?;
    }
    // Such as from `Routes.conf` to `routes.conf`, which both find the one file.
    if is_move && from.path == to.path && request.path.file_name() != destination.file_name() {
        let respelt = from.path.with_file_name(destination.file_name().unwrap_or_default());
        request.home.rename(from.name(), target::bytes(&respelt))?;
        release_locks(request, |root| root.starts_with(&from.path));
        request.changed(&from);
        return Ok(empty(StatusCode::CREATED));
    }

    let past_links = target::from_root(&sandbox.canonical(from.name())?);
    if [&from.path, &past_links].into_iter().any(|from| from.starts_with(&to.path) || to.path.starts_with(from)) {
        return refuse(StatusCode::FORBIDDEN, "The source and the destination are the same, or one is in the other.");
    } else if to.entry.is_some() && !may_overwrite {
        return refuse(StatusCode::PRECONDITION_FAILED, "The destination exists already.");
    }
    if to.is_folder() {
        tokens.may_remove(&to)?;
    } else {
        tokens.may_write(&to)?;
    }

    if is_move {
        request.home.move_over(from.name(), to.name())?;
        release_locks(request, |root| root.starts_with(&from.path));
        request.changed(&from);
    } else {
        request.home.copy_over(from.name(), to.name(), depth == Depth::Infinity)?;
    }
    // A lock on the destination itself stays: editors save by moving a new file over the one that they hold.
    release_locks(request, |root| root.starts_with(&to.path) && root != to.path);
    request.changed(&to);
    Ok(empty(to.success()))
}

fn destination(request: &Request) -> Outcome<PathBuf> {
    let Some(address) = request.header("destination") else { return malformed("The header `Destination` is missing.") };
    request
        .path_at(address)?
        .map_or_else(|| refuse(StatusCode::BAD_GATEWAY, "The destination is not in this home."), Ok)
}

fn may_overwrite(request: &Request) -> Outcome<bool> {
    match request.header("overwrite").unwrap_or(b"T") {
        b"T" | b"t" => Ok(true),
        b"F" | b"f" => Ok(false),
        _ => malformed("The header `Overwrite` must be T or F."),
    }
}

fn release_locks(request: &Request, is_gone: impl Fn(&Path) -> bool) {
    request.locks.with(request.login(), |locks| locks.retain(|lock| !is_gone(&lock.root)));
}
