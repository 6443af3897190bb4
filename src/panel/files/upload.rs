//! Files and archives on their way in. Each is the whole body of a request.

use http::StatusCode;
use serde_json::json;

use super::history::{History, Refused};
use super::staging::{self, Staging};
use super::{HomePath, LITTLE, cannot, change, in_home, unzip};
use crate::cgi::{Body, Reply, Upload};
use crate::config::MIB;
use crate::fault::Fault;
use crate::home::{Home, NewFile};
use crate::panel::member::Member;
use crate::panel::shell;

/// An archive may unpack to this many times `limits.body_mb`.
const EXPANSION: usize = 4;

/// Writes the body to a file that `begin` makes, and which is left for the caller to finish.
async fn spool<T: Send>(
    member: &Member,
    path: &HomePath,
    upload: Option<Upload>,
    begin: impl FnOnce(&Home) -> std::io::Result<(NewFile, T)> + Send,
) -> Result<(NewFile, T), Fault> {
    let announced = upload.as_ref().map_or(0, |upload| upload.announced);
    let body = upload.map(|upload| Body::new(upload.chunks, announced, &member.account)).transpose()?;
    let reserve = |home: &Home| {
        let begun = begin(home).and_then(|(mut file, more)| file.reserve(announced).map(|()| (file, more)));
        begun.map_err(cannot("write to", path))
    };
    let mut outcome = in_home(member, LITTLE, reserve).await;
    let Some(mut body) = body else { return outcome };
    // A browser that is still sending hears no answer, so after a failure the rest is read and dropped.
    while let Some(chunk) = body.next().await? {
        if let Ok((file, _)) = &mut outcome
            && let Err(error) = file.write(&chunk)
        {
            outcome = Err(cannot("write to", path)(error));
        }
    }
    outcome
}

fn tally(member: &Member, files: usize, replaced: usize, links: usize) -> Result<Reply, Fault> {
    shell::json(member, StatusCode::OK, &json!({ "files": files, "replaced": replaced, "links": links }))
}

/// The page asks the member, and sends the upload again with `forever`.
fn ask_first(what: &str, Refused(why): Refused) -> Reply {
    shell::plain(StatusCode::CONFLICT, &format!("Replacing {what} cannot be undone: {why}."))
}

pub async fn receive(member: &Member, path: &HomePath, upload: Option<Upload>) -> Result<Reply, Fault> {
    let path = &HomePath::default().join_new(path.as_str())?;
    if member.query.get("folder").is_some() {
        change(member, path, LITTLE, |home| home.create_folders(path.bytes()).map_err(cannot("create", path))).await?;
        return tally(member, 0, 0, 0);
    }
    let begin = |home: &Home| {
        home.create_folders(path.parent().bytes())?;
        Ok((NewFile::begin(home, path.bytes())?, ()))
    };
    let ((file, ()), history) = (spool(member, path, upload, begin).await?, History::of(member));
    let place = |home: &Home| {
        let is_there = home.sandbox().is_ok_and(|sandbox| sandbox.metadata(path.bytes()).is_ok());
        if let Err(refused) = history.unless_waived(history.keep_files(home, ("Replaced", path), [path], None)) {
            return Ok(ask_first(path.as_str(), refused));
        }
        file.finish().map_err(cannot("write to", path))?;
        tally(member, 1, is_there.into(), 0)
    };
    change(member, path, LITTLE, place).await
}

pub async fn unpack(member: &Member, folder: &HomePath, upload: Option<Upload>) -> Result<Reply, Fault> {
    let begin = |home: &Home| {
        let mut staging = Staging::within(home, folder)?;
        let name = staging.spare_name();
        Ok((NewFile::begin(home, name.bytes())?, (staging, name)))
    };
    let (file, (staging, name)) = spool(member, folder, upload, begin).await?;
    let (history, most_bytes) = (History::of(member), EXPANSION * member.account.settings.limits.body_mb * MIB);
    let place = |home: &Home| {
        // Moved here, it is deleted on this thread.
        let mut staging = staging;
        let archive =
            file.finish().and_then(|_| home.open_to_read(name.bytes())).map_err(cannot("write to", folder))?;
        let links = unzip::stage(archive, folder, home.charset(), most_bytes as u64, &mut staging)?;
        staging.check()?;
        let kept = history.keep_files(home, ("Unpacked over files in", folder), staging.files(), None);
        if let Err(refused) = history.unless_waived(kept) {
            return Ok(ask_first(&format!("the files in {folder}"), refused));
        }
        let (files, replaced) = (staging.files().len(), staging.finish()?);
        tally(member, files, replaced, links)
    };
    change(member, folder, staging::MEMORY, place).await
}
