//! The editor's page, and what its script asks for. The script's source is in `tools/editor/`.

use std::io;
use std::path::Path;

use http::StatusCode;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::history::{History, Refused};
use super::text_file::{MOST_LINES, TextFile};
use super::{HomePath, LITTLE, TEMPLATES, cannot, change, in_home, listing, refusal};
use crate::analysis;
use crate::cgi::{Reply, Upload};
use crate::fault::Fault;
use crate::home::{Home, NewFile};
use crate::panel::fields::{self, Received, too_large};
use crate::panel::html::{fill, part};
use crate::panel::member::Member;
use crate::panel::shell;
use crate::text::escape::hex;

const LARGEST: usize = 4 << 20;
/// The version of a file that is not there.
const MISSING: &str = "none";

/// Where visitors see the file at work, and a word for going there.
fn running_page(member: &Member, path: &HomePath) -> Option<(String, &'static str)> {
    let (folder, rest) = path.as_str().split_once('/')?;
    if folder == "www" {
        return Some((member.site_url(rest), "View"));
    }
    analysis::language_of(Path::new(rest)).filter(|language| language.name() == folder && !rest.contains('/'))?;
    Some((member.program_url_in(folder, rest.rsplit_once('.')?.0), "Run"))
}

pub fn page(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    if path.is_home() {
        return Err(refusal("the address names no file"));
    }
    let link =
        |(address, label): (String, &str)| fill(part(TEMPLATES, "run"), &[("address", &address), ("label", &label)]);
    let body = fill(
        part(TEMPLATES, "editor"),
        &[
            ("trail", &listing::trail(path)),
            ("run", &running_page(member, path).map(link).unwrap_or_default()),
            ("query", &path.url("")),
            ("path", &path.as_str()),
            ("language", &analysis::language_of(Path::new(path.as_str())).map_or("", |language| language.name())),
            ("line", &member.query.text("line").parse::<usize>().unwrap_or(1)),
            ("login", &member.account.login),
        ],
    );
    member.page(path.name(), body)
}

/// Enough to take the file apart, and to put `more` bytes of text together.
fn memory_for(member: &Member, path: &HomePath, more: usize) -> usize {
    let stored = member.account.open_home().metadata(path.bytes()).map_or(0, |file| file.len());
    let bytes = stored.min(LARGEST as u64) as usize + more;
    LITTLE + 8 * bytes + 200 * bytes.min(MOST_LINES)
}

/// The contents, and their version.
fn read(home: &Home, path: &HomePath) -> Result<(Vec<u8>, String), Fault> {
    let opened = match home.open_to_read(path.bytes()) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok((Vec::new(), MISSING.into())),
        opened => opened.map_err(cannot("edit", path))?,
    };
    if opened.size() > LARGEST {
        return Err(too_large(&format!("cannot edit {path}: it"), LARGEST));
    }
    let bytes = opened.read_all().map_err(cannot("edit", path))?;
    let version = version_of(&bytes);
    Ok((bytes, version))
}

fn version_of(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

fn as_text<'a>(home: &Home, path: &HomePath, bytes: &'a [u8]) -> Result<TextFile<'a>, Fault> {
    TextFile::read(bytes, home.charset()).map_err(|why| refusal(format!("cannot edit {path}: {why}")))
}

pub async fn open(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    let work = |home: &Home| {
        let (bytes, version) = read(home, path)?;
        let file = as_text(home, path, &bytes)?;
        shell::json(
            member,
            StatusCode::OK,
            &json!({ "text": file.text(), "version": version, "format": file.format() }),
        )
    };
    in_home(member, memory_for(member, path, 0), work).await
}

pub async fn version(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    let version = in_home(member, LARGEST, |home| Ok(read(home, path)?.1)).await?;
    shell::json(member, StatusCode::OK, &json!({ "version": version }))
}

fn text_in(body: &Received) -> Result<&str, Fault> {
    let text = std::str::from_utf8(&body.bytes).ok().filter(|text| !text.contains(['\r', '\0']));
    text.ok_or_else(|| refusal("the text must be UTF-8 with no NUL or CR in it"))
}

/// The query's `version` is the one that the text started from. Any other is not overwritten.
pub async fn save(member: &Member, path: &HomePath, upload: Option<Upload>) -> Result<Reply, Fault> {
    let body = fields::receive(upload, &member.account, LARGEST).await?;
    let (text, history) = (text_in(&body)?, History::of(member));
    if text.split('\n').nth(MOST_LINES).is_some() {
        return Err(refusal(format!("the editor takes {MOST_LINES} lines")));
    }
    let work = |home: &Home| {
        let (old, version) = read(home, path)?;
        if version != member.query.text("version") {
            return shell::json(member, StatusCode::CONFLICT, &json!({ "version": version }));
        }
        let new = match as_text(home, path, &old)?.with_text(text, member.query.get("utf8").is_some()) {
            Ok(new) if new.len() > LARGEST => return Err(too_large("the file", LARGEST)),
            Ok(new) => new,
            Err(why) => return Ok(shell::plain(StatusCode::UNPROCESSABLE_ENTITY, &why)),
        };
        let format = as_text(home, path, &new)?.format();
        if new != old || version == MISSING {
            let failed = cannot("save", path);
            if version == MISSING {
                home.create_folders(HomePath::default().join_new(path.as_str())?.parent().bytes()).map_err(failed)?;
            }
            let mut file = NewFile::begin(home, path.bytes()).map_err(failed)?;
            file.write(&new).map_err(failed)?;
            let kept = history.keep_files(home, ("Saved", path), [path], None);
            kept.map_err(|Refused(why)| refusal(format!("cannot save {path}: {why}")))?;
            file.finish().map_err(failed)?;
        }
        shell::json(member, StatusCode::OK, &json!({ "version": version_of(&new), "format": format }))
    };
    change(member, path, memory_for(member, path, text.len()), work).await
}

pub async fn examine(member: &Member, path: &HomePath, upload: Option<Upload>) -> Result<Reply, Fault> {
    let body = fields::receive(upload, &member.account, LARGEST).await?;
    let summary = analysis::examine(&member.account, path.as_str(), text_in(&body)?).await?;
    shell::json(member, StatusCode::OK, &summary)
}

pub fn reference(member: &Member) -> Result<Reply, Fault> {
    shell::json(member, StatusCode::OK, &analysis::reference(member.query.text("language")))
}
