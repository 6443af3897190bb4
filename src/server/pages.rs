//! `/~LOGIN/…`: the files under an account's `www/`.

use std::borrow::Cow;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use http::header::{
    ACCEPT_RANGES, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE, LAST_MODIFIED, RANGE,
};
use http::request::Parts;
use http::{Method, StatusCode};

use super::guard::{self, Access};
use super::socket::Traffic;
use super::{App, ssi};
use crate::cgi::errors::{self, not_found};
use crate::cgi::file_reply;
use crate::cgi::media::charset_of;
pub(super) use crate::cgi::media::{extension, media_type};
use crate::cgi::unsent::PIECE;
use crate::cgi::{Peer, Reply, Request};
use crate::fault::{Fault, unless_full};
use crate::home::{Home, Opened};
use crate::limits::Resource;
use crate::services::htaccess::{self, Includes, Pass};
use crate::site::Account;
use crate::text::chars;
use crate::text::encoding::Legacy;

const FOLDER: &[u8] = b"www";
const INDEX_PAGES: [&[u8]; 4] = [b"index.html", b"index.shtml", b"index.htm", b"index.shtm"];
/// Reading a longer page takes too long for an async worker.
const LONG_PAGE: usize = 256 * 1024;

/// The path in the home for decoded parts of a URL, unless one is a dot-file or could be more than one part.
/// The exception is `.well-known` at the top (RFC 8615).
pub(super) fn path_of(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Option<Vec<u8>> {
    let mut path = Vec::with_capacity(64);
    path.extend_from_slice(FOLDER);
    for part in parts.into_iter().filter(|part| !part.as_ref().is_empty()) {
        let part = part.as_ref();
        if part.starts_with(b".") && (path != FOLDER || part != b".well-known") || part.contains(&b'/') {
            return None;
        }
        path.extend(b"/".iter().chain(part));
    }
    Some(path)
}

/// A request for one of an account's pages.
pub struct Visit<'a> {
    pub app: &'a App,
    pub account: &'a Arc<Account>,
    pub home: &'a Home,
    pub head: &'a Parts,
    pub peer: Peer,
    pub traffic: &'a Traffic,
}

pub enum Found {
    Page(Reply),
    Nothing(Gap),
}

/// An address that has no file.
#[derive(Default)]
pub struct Gap {
    /// In the home. These two are `None` for an address that is never served.
    pub path: Option<Vec<u8>>,
    pub pass: Option<Pass>,
    /// A folder with no index page, asked for without its slash.
    pub is_folder: bool,
}

/// Sends a browser to the folder that it has named, so that relative links work.
pub fn with_slash(head: &Parts) -> Reply {
    // With two slashes in front, the address would name another host.
    let query = head.uri.query().map_or(String::new(), |query| format!("?{query}"));
    let location = format!("/{}/{query}", head.uri.path().trim_start_matches(['/', '\\']));
    errors::redirect(StatusCode::MOVED_PERMANENTLY, &location)
}

impl Visit<'_> {
    /// Cookies come only to `/~LOGIN/`, so what may run a program is sent there from any other spelling of `uri`.
    pub fn respelt(&self, uri: &str) -> Option<Reply> {
        let (login, (spelling, _)) = (&self.account.login, uri.get(1..)?.split_once('/')?);
        if self.account.tenant.host.is_some() || spelling.strip_prefix('~') == Some(login) {
            return None;
        }
        let rest = self.head.uri.path_and_query()?.as_str().get(1 + spelling.len()..)?;
        Some(errors::redirect(StatusCode::TEMPORARY_REDIRECT, &format!("/~{login}{rest}")))
    }

    /// `within` is the part of the path `uri` that lies below `www/`.
    pub async fn serve(&self, uri: &str, within: &str) -> Result<Found, Fault> {
        let Some(mut path) = path_of(within.split('/').map(Request::decode_part)) else {
            return Ok(Found::Nothing(Gap::default()));
        };
        let (mut uri, wants_folder) = (Cow::from(uri), within.ends_with('/'));
        let is_reading = self.head.method == Method::GET || self.head.method == Method::HEAD;
        let likeliest =
            if wants_folder { Cow::from([&path[..], b"/", INDEX_PAGES[0]].concat()) } else { Cow::from(&path) };
        if is_reading
            && let Some(file) = self.app.small_files.fresh_and_unguarded(self.account, self.home, &likeliest).await
        {
            return file.reply(self.head, self.account).map(Found::Page);
        }
        let index = if wants_folder { index_of(self.home, &path)? } else { None };
        if let Some(index) = &index {
            uri.to_mut().push_str(&String::from_utf8_lossy(index));
            path.extend(b"/".iter().chain(index));
        }
        // Before the file is opened, so that a stranger cannot tell which files a guarded folder has.
        let (pass, includes) = match Box::pin(guard::check(self.account, &path, self.head, &self.peer)).await? {
            (Access::Granted(pass), includes) => (pass, includes),
            (Access::Refused(reply), _) => return Ok(Found::Page(*reply)),
        };
        if is_reading && let Some(file) = self.app.small_files.fresh(self.account, &path) {
            let mut reply = file.reply(self.head, self.account)?;
            if pass.is_private {
                guard::keep_private(&mut reply);
            }
            return Ok(Found::Page(reply));
        }
        let (opened, is_folder) = match self.home.open_to_read(&path) {
            _ if wants_folder && index.is_none() => (None, false),
            Err(error) if error.kind() == std::io::ErrorKind::IsADirectory && !wants_folder => (None, true),
            outcome => (unless_full(outcome)?, false),
        };
        Ok(Found::Page(match opened {
            None if is_folder && index_of(self.home, &path)?.is_some() => with_slash(self.head),
            None => return Ok(Found::Nothing(Gap { path: Some(path), pass: Some(pass), is_folder })),
            Some(_) if !is_reading => errors::only_for_reading(),
            Some(opened) => Box::pin(self.send(opened, &uri, &path, pass, includes)).await?,
        }))
    }

    /// The account's own page for status 404, or else the `fault`.
    pub async fn missing(&self, fault: Fault) -> Result<Reply, Fault> {
        const PATH: &[u8] = b"www/404.html";
        if errors::wants_json(self.head) {
            return Err(fault);
        }
        let Some(opened) = unless_full(self.home.open_to_read(PATH))? else { return Err(fault) };
        let mut head = self.head.clone();
        for condition in [RANGE, IF_MATCH, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE] {
            head.headers.remove(condition);
        }
        let (Access::Granted(pass), includes) = guard::check(self.account, PATH, &head, &self.peer).await? else {
            return Err(fault);
        };
        let uri = format!("/~{}/404.html", self.account.login);
        let mut reply = Visit { head: &head, ..*self }.send(opened, &uri, PATH, pass, includes).await?;
        *reply.status_mut() = StatusCode::NOT_FOUND;
        for validator in [ETAG, LAST_MODIFIED, ACCEPT_RANGES] {
            reply.headers_mut().remove(validator);
        }
        Ok(reply)
    }

    async fn send(
        &self,
        opened: Opened,
        uri: &str,
        path: &[u8],
        pass: Pass,
        includes: Includes,
    ) -> Result<Reply, Fault> {
        let (account, media_type) = (self.account, media_type(path));
        let read = || Sample::of(&opened, path, media_type, account.settings.legacy_charset());
        let sample = if is_page(media_type, &opened) && opened.size() > LONG_PAGE {
            let _descriptor = account.share.claim(Resource::Files, 1)?;
            Box::pin(account.share.blocking_with(opened.size(), read)).await?
        } else {
            read()
        };
        let Sample { start, has_directives, charset } = sample.map_err(|_| not_found("there is no such page"))?;
        let resembles_passwords = may_hold_passwords(media_type) && htaccess::resembles_passwords(&start);
        if resembles_passwords && guard::is_password_file(account, &opened, &start).await? {
            return Ok(guard::refusal(StatusCode::FORBIDDEN, guard::CLOSED));
        }
        let mut reply = if has_directives && includes != Includes::Off {
            if let Some(redirect) = self.respelt(uri) {
                return Ok(redirect);
            }
            let page = ssi::Page {
                app: self.app,
                account,
                home: self.home,
                head: self.head,
                peer: self.peer,
                hung_up: Some(self.traffic.watch()),
                uri,
                path,
                modified: opened.metadata.mtime(),
                user: pass.user.as_deref(),
            };
            Box::pin(page.render(opened, includes)).await?
        } else {
            let content_type =
                charset.map_or_else(|| media_type.into(), |charset| format!("{media_type}; charset={charset}"));
            let content_type = file_reply::header_value(content_type);
            // What becomes of the others depends on an `.htaccess`, which can change while they do not.
            if !has_directives && !resembles_passwords {
                self.app.small_files.offer(account, path, &opened, &start, &content_type);
            }
            file_reply::reply(opened, start, content_type, self.head, &account.share)?
        };
        if pass.is_private {
            guard::keep_private(&mut reply);
        }
        Ok(reply)
    }
}

/// The name of the page that stands for this folder.
pub(super) fn index_of(home: &Home, folder: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
    let paths = || INDEX_PAGES.into_iter().map(|name| (name, [folder, b"/", name].concat()));
    for (name, path) in paths() {
        if unless_full(home.metadata(&path))?.is_some_and(|found| found.is_file()) {
            return Ok(Some(name.to_vec()));
        }
    }
    let stored =
        unless_full(home.sandbox())?.and_then(|sandbox| paths().find_map(|(_, path)| sandbox.in_any_case(&path)));
    Ok(stored.and_then(|path| path.rsplit(|byte| *byte == b'/').next().map(<[u8]>::to_vec)))
}

/// Tells the author if a page that is missing is there under nearly that name.
pub(super) fn log_near_miss(account: &Account, home: &Home, path: &[u8]) {
    if let Some(entry) = home.near_miss(path) {
        account.log(&String::from_utf8_lossy(path), &entry);
    }
}

/// Spares the commonest files a look at their contents.
fn may_hold_passwords(media_type: &str) -> bool {
    !["text/css", "text/javascript", "image/", "font/"].iter().any(|kind| media_type.starts_with(kind))
}

fn is_page(media_type: &str, opened: &Opened) -> bool {
    media_type == "text/html" && opened.size() <= ssi::LARGEST_PAGE
}

/// What the start of a file shows, or the whole of a page.
struct Sample {
    /// Its first piece.
    start: Vec<u8>,
    has_directives: bool,
    charset: Option<&'static str>,
}

impl Sample {
    fn of(opened: &Opened, path: &[u8], media_type: &str, usual: Legacy) -> std::io::Result<Self> {
        let is_page = is_page(media_type, opened);
        let read = opened.read_start(if is_page { usize::MAX } else { PIECE })?;
        let whole = if read.len() < opened.size() { chars::whole_prefix(&read) } else { read.len() };
        Ok(Self {
            // One that is written for includes but too large fails, and does not show what its conditions hide.
            has_directives: (is_page || media_type == "text/html" && ssi::is_strict(path))
                && ssi::has_directives(&read, path),
            charset: charset_of(&read[..whole], media_type, usual),
            start: if read.len() > PIECE { read[..PIECE].to_vec() } else { read },
        })
    }
}
