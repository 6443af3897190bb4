//! A member's files: looking at them, changing them, and taking a change back.

mod changes;
mod download;
mod editor;
mod history;
mod home_path;
mod listing;
mod staging;
mod text_file;
mod unzip;
mod upload;

use std::io;

use home_path::HomePath;

use super::fields::Fields;
use super::member::Member;
use crate::cgi::errors::not_found;
use crate::cgi::{Reply, Upload};
use crate::fault::{self, Fault, FaultKind};
use crate::home::Home;

const TEMPLATES: &str = include_str!("../../../templates/panel/files.html");

/// `None` if the page is not about files.
pub async fn answer(member: &Member, form: &Fields) -> Result<Option<Reply>, Fault> {
    let path = || HomePath::parse(member.query.bytes("path"));
    Ok(Some(match (member.is_post(), member.head.uri.path()) {
        (false, "/files") => listing::show(member, &path()?).await?,
        (false, "/edit") => editor::page(member, &path()?)?,
        (false, "/download") => download::reply(member, &path()?).await?,
        (false, "/history") => changes::show_history(member, &path()?).await?,
        (true, "/files/create") => changes::create(member, &path()?, form).await?,
        (true, "/files/rename") => changes::rename(member, &path()?, form).await?,
        (true, "/files/delete") => changes::delete(member, &path()?).await?,
        (true, "/history/undo") => changes::undo(member).await?,
        _ => return Ok(None),
    }))
}

/// What the panel's own JavaScript asks for.
pub async fn answer_script(member: &Member, upload: Option<Upload>) -> Result<Reply, Fault> {
    let path = &HomePath::parse(member.query.bytes("path"))?;
    match (member.is_post(), member.head.uri.path()) {
        (false, "/api/open") => editor::open(member, path).await,
        (false, "/api/version") => editor::version(member, path).await,
        (false, "/api/reference") => editor::reference(member),
        (true, "/api/examine") => editor::examine(member, path, upload).await,
        (true, "/api/save") => editor::save(member, path, upload).await,
        (true, "/api/upload") => upload::receive(member, path, upload).await,
        (true, "/api/unpack") => upload::unpack(member, path, upload).await,
        _ => Err(not_found("there is no such page")),
    }
}

fn refusal(why: impl Into<String>) -> Fault {
    Fault::new(FaultKind::BadRequest, why)
}

/// Puts a failure to `verb` the file into words.
fn cannot<'a>(verb: &'a str, path: &'a HomePath) -> impl Fn(io::Error) -> Fault + Copy + 'a {
    move |error| {
        let said = error.to_string();
        let (kind, why) = match error.kind() {
            io::ErrorKind::NotFound => (FaultKind::NotFound, "there is no such file or folder"),
            io::ErrorKind::AlreadyExists => (FaultKind::BadRequest, "that name is taken"),
            io::ErrorKind::IsADirectory => (FaultKind::BadRequest, "it is a folder"),
            io::ErrorKind::NotADirectory => (FaultKind::BadRequest, "a file stands where a folder should be"),
            _ if fault::is_full(&error) => (FaultKind::DiskFull, said.as_str()),
            _ => (FaultKind::BadRequest, said.split(" (os error").next().unwrap_or_default()),
        };
        fault::shortage(&error).unwrap_or_else(|| Fault::new(kind, format!("cannot {verb} {path}: {why}")))
    }
}

/// Works in the home on one of the account's threads, with a loan of `memory` bytes.
async fn in_home<T: Send>(
    member: &Member,
    memory: usize,
    work: impl FnOnce(&Home) -> Result<T, Fault> + Send,
) -> Result<T, Fault> {
    let (account, share) = (&member.account, &member.account.share);
    // The account may have been suspended or renamed during the wait.
    let work = || member.check_open().and_then(|()| work(&account.open_home()));
    share.blocking_with(memory.min(share.largest_loan()), work).await?
}

/// Like [`in_home`], for a change at or beneath `path`. The account's changes go one at a time.
async fn change<T: Send>(
    member: &Member,
    path: &HomePath,
    memory: usize,
    work: impl FnOnce(&Home) -> Result<T, Fault> + Send,
) -> Result<T, Fault> {
    let _alone = member.queues.changing.lock().await;
    let outcome = in_home(member, memory, work).await;
    member.files_changed(path.as_str().as_bytes());
    outcome
}

/// Enough memory to copy a file, or to go through a folder.
const LITTLE: usize = 1 << 20;
