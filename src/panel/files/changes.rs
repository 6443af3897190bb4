//! The forms that change files, and the page of past changes.

use std::io;

use cap_std::fs::MetadataExt;
use http::StatusCode;

use super::history::{self, Change, History, Refused};
use super::{HomePath, LITTLE, TEMPLATES, cannot, change, in_home, listing, refusal, staging};
use crate::cgi::Reply;
use crate::cgi::errors::not_found;
use crate::fault::Fault;
use crate::home::{Home, NewFile};
use crate::panel::fields::Fields;
use crate::panel::html::{Html, fill, part, see_other, size};
use crate::panel::member::Member;
use crate::panel::shell;

pub async fn create(member: &Member, folder: &HomePath, form: &Fields) -> Result<Reply, Fault> {
    let is_folder = form.text("kind") == "folder";
    let make = |home: &Home, path: &HomePath| -> io::Result<()> {
        home.create_folders(path.parent().bytes())?;
        if is_folder {
            home.create_dir(path.bytes())
        } else {
            NewFile::begin(home, path.bytes())?.finish_new().map(drop)
        }
    };
    let outcome = match folder.join_new(form.text("name").trim()) {
        Ok(path) => {
            let made = change(member, &path, LITTLE, |home| make(home, &path).map_err(cannot("create", &path))).await;
            made.map(|()| path.url(if is_folder { "/files" } else { "/edit" }))
        }
        Err(fault) => Err(fault),
    };
    go_on(member, folder, outcome).await
}

/// Leads to the address, or else back to the folder.
async fn go_on(member: &Member, folder: &HomePath, outcome: Result<String, Fault>) -> Result<Reply, Fault> {
    match outcome {
        Ok(address) => Ok(see_other(&address)),
        Err(fault) => listing::show_failure(member, folder, fault).await,
    }
}

fn move_to_free_name(home: &Home, from: &HomePath, to: &HomePath) -> Result<(), Fault> {
    let failed = cannot("rename", from);
    let sandbox = home.sandbox().map_err(failed)?;
    let own = sandbox.link_metadata(from.bytes()).map_err(failed)?;
    if from == to {
        return Ok(());
    } else if to.is_within(from) {
        return Err(refusal(format!("cannot move {from} into itself")));
    // A name in another spelling may lead to the file itself.
    } else if sandbox.link_metadata(to.bytes()).is_ok_and(|other| other.ino() != own.ino()) {
        return Err(refusal(format!("there is a {to} already")).hint("delete or rename that first"));
    }
    home.create_folders(to.parent().bytes()).and_then(|()| home.rename(from.bytes(), to.bytes())).map_err(failed)
}

/// Without a `folder`, the name is a path from the home.
fn destination(form: &Fields) -> Result<HomePath, Fault> {
    let to = HomePath::parse(form.bytes("folder"))?.join_new(form.text("to").trim())?;
    // The folder may be new too.
    HomePath::default().join_new(to.as_str())
}

pub async fn rename(member: &Member, from: &HomePath, form: &Fields) -> Result<Reply, Fault> {
    let outcome = match destination(form) {
        Ok(to) => {
            let moved = change(member, from, LITTLE, |home| move_to_free_name(home, from, &to)).await;
            member.files_changed(to.bytes());
            let done = if to.parent() == from.parent() { "rename" } else { "move" };
            moved.map(|()| format!("{}&done={done}", to.parent().url("/files")))
        }
        Err(fault) => Err(fault),
    };
    go_on(member, &from.parent(), outcome).await
}

pub async fn delete(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    if path.is_home() {
        return Err(refusal("the home itself cannot be deleted"));
    }
    let (history, back) = (History::of(member), path.parent().url("/files"));
    let keep_and_delete = |home: &Home| -> Result<Result<Option<u64>, Refused>, Fault> {
        home.sandbox().and_then(|sandbox| sandbox.link_metadata(path.bytes())).map_err(cannot("delete", path))?;
        let kept = history.unless_waived(history.keep_tree(home, path));
        if kept.is_ok() {
            home.remove_tree(path.bytes()).map_err(cannot("delete", path))?;
        }
        Ok(kept)
    };
    let outcome = match change(member, path, staging::MEMORY, keep_and_delete).await {
        Ok(Ok(Some(id))) => Ok(format!("{back}&undo={id}")),
        Ok(Ok(None)) => Ok(format!("{back}&done=delete")),
        Ok(Err(Refused(why))) => {
            let warning = format!("Deleting {path} cannot be undone: {why}.");
            let body =
                fill(part(TEMPLATES, "forever"), &[("warning", &warning), ("query", &path.url("")), ("back", &back)]);
            return shell::page(Some(member), StatusCode::CONFLICT, "Delete for good?", body);
        }
        Err(fault) => Err(fault),
    };
    go_on(member, &path.parent(), outcome).await
}

pub async fn undo(member: &Member) -> Result<Reply, Fault> {
    let history = History::of(member);
    let found = member.query.text("id").parse().ok().and_then(|id| history.find(id));
    let found = found.ok_or_else(|| not_found("that change is no longer in the history"))?;
    change(member, &found.path, staging::MEMORY, |home| staging::undo(home, &history, &found)).await?;
    Ok(see_other(&format!("{}&done=undo", found.path.parent().url("/files"))))
}

/// The changes to `path`, to what is in it, and to the folders around it.
pub async fn show_history(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    let history = History::of(member);
    let changes = in_home(member, LITTLE, |_| Ok(history.list())).await?;
    let row = |change: &Change| {
        fill(
            part(TEMPLATES, "change"),
            &[
                ("id", &change.id),
                ("action", &change.action),
                ("path", &change.path.to_string()),
                ("time", &member.time(change.time())),
                ("size", &size(change.bytes)),
            ],
        )
    };
    let rows: Html = changes.iter().filter(|it| it.path.is_within(path) || path.is_within(&it.path)).map(row).collect();
    let title = if path.is_home() { "History".into() } else { format!("History of {path}") };
    let body = fill(
        part(TEMPLATES, "history"),
        &[
            ("title", &title),
            ("rows", &if rows.is_empty() { fill(part(TEMPLATES, "no changes"), &[]) } else { rows }),
            ("most", &history::MOST_CHANGES),
            ("size", &size(history.most_bytes)),
            ("days", &history::DAYS),
        ],
    );
    member.page(&title, body)
}
