//! Puts a folder's `.htaccess` in front of its pages and programs.

use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::scripts::Route;
use crate::cgi::errors;
use crate::cgi::{Peer, Reply, Request};
use crate::fault::Fault;
use crate::home::Opened;
use crate::limits::Resource;
use crate::services::htaccess::{self, Pass, Verdict, Visit};
use crate::site::Account;

pub const CLOSED: &str = "this address is closed to you";

pub enum Access {
    Granted(Pass),
    Refused(Box<Reply>),
}

/// For the file or folder at `path` in the home, such as `www/members/a.html`. It need not exist.
pub async fn check(account: &Account, path: &[u8], head: &Parts, peer: &Peer) -> Result<Access, Fault> {
    check_as(account, path, &[], head, peer).await
}

/// For a program, which the `.htaccess` in its language's folder guards. `address` is the path that `route` came from.
pub async fn check_program(
    account: &Account,
    route: &Route<'_>,
    address: &str,
    head: &Parts,
    peer: &Peer,
) -> Result<Access, Fault> {
    let (folder, extensions) = (route.language.name(), route.language.extensions());
    if !htaccess::may_guard(&account.tenant, folder) {
        return Ok(Access::Granted(Pass::default()));
    }
    let name = address[route.path_info_at..].split('/').filter(|part| !part.is_empty()).nth(1).unwrap_or("index");
    let name = String::from_utf8_lossy(&Request::decode_part(name)).replace(['/', '\0'], "");
    let spellings = extensions.iter().flat_map(|extension| [(*extension).to_owned(), extension.to_uppercase()]);
    let mut names: Vec<String> = spellings.map(|extension| format!("{name}.{extension}")).collect();
    let paths = names.iter().map(|name| format!("{folder}/{name}"));
    let path = paths.clone().find(|path| account.home.join(path).symlink_metadata().is_ok());
    let path = path.unwrap_or_else(|| format!("{folder}/{name}.{}", extensions[0]));
    names.push(name);
    Box::pin(check_as(account, path.as_bytes(), &names, head, peer)).await
}

async fn check_as(
    account: &Account,
    path: &[u8],
    names: &[String],
    head: &Parts,
    peer: &Peer,
) -> Result<Access, Fault> {
    let visit = Visit { head, address: Some(peer.visitor.ip()), https: peer.https };
    let reply = match htaccess::judge(&account.tenant, path, names, visit).await? {
        Verdict::Admitted(pass) => return Ok(Access::Granted(pass)),
        Verdict::Challenged(realm) => challenge(&realm),
        Verdict::Denied(StatusCode::NOT_FOUND) => errors::page(&errors::not_found("there is no such page"), false),
        Verdict::Denied(status) => refusal(status, CLOSED),
        Verdict::Unworkable => refusal(
            StatusCode::FORBIDDEN,
            "an .htaccess file guards this address in a way that cannot be honoured; the account's log has the cause",
        ),
    };
    Ok(Access::Refused(Box::new(reply)))
}

/// A password file may lie outside the folder that it guards. `start` holds the first bytes of `opened`.
pub async fn is_password_file(account: &Account, opened: &Opened, start: &[u8]) -> Result<bool, Fault> {
    if !htaccess::resembles_passwords(start) {
        return Ok(false);
    }
    let _descriptor = account.share.claim(Resource::Files, 1)?;
    let search = || htaccess::is_password_file(&account.tenant, &account.open_home(), opened.id());
    Ok(Box::pin(account.share.blocking(search)).await)
}

/// Tells shared caches that the reply is for this visitor alone.
pub fn keep_private(reply: &mut Reply) {
    reply.headers_mut().append(CACHE_CONTROL, HeaderValue::from_static("private"));
}

pub fn refusal(status: StatusCode, detail: &str) -> Reply {
    errors::titled(status, status.canonical_reason().unwrap_or_default(), detail)
}

fn challenge(realm: &str) -> Reply {
    let realm: String = realm.chars().filter(|next| !next.is_control()).take(200).collect();
    let quoted = if realm.is_empty() { "Restricted".into() } else { realm.replace('\\', "\\\\").replace('"', "\\\"") };
    let demand = HeaderValue::from_bytes(format!("Basic realm=\"{quoted}\", charset=\"UTF-8\"").as_bytes());
    let mut reply = refusal(StatusCode::UNAUTHORIZED, "this address needs a name and a password");
    reply.headers_mut().extend(demand.map(|demand| (WWW_AUTHENTICATE, demand)));
    reply
}
