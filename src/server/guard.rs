//! Puts a folder's `.htaccess` in front of its pages and programs.

use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::scripts::Route;
use crate::cgi::errors;
use crate::cgi::{Peer, Reply, Request};
use crate::fault::Fault;
use crate::home::Opened;
use crate::language::program_files;
use crate::limits::Resource;
use crate::services::htaccess::{self, Includes, Pass, Verdict, Visit};
use crate::site::Account;

pub const CLOSED: &str = "this address is closed to you";

pub enum Access {
    Granted(Pass),
    Refused(Box<Reply>),
}

/// For the file or folder at `path` in the home, such as `www/members/a.html`. It need not exist.
/// It also says what becomes of the file's directives.
pub async fn check(account: &Account, path: &[u8], head: &Parts, peer: &Peer) -> Result<(Access, Includes), Fault> {
    check_as(account, path, &[], &[], head, peer).await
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
    let parts = address[route.path_info_at..].split('/').filter(|part| !part.is_empty()).skip(1);
    let parts: Vec<_> = parts.map(|part| String::from_utf8_lossy(&Request::decode_part(part)).into_owned()).collect();
    let name = parts.first().map_or("index", String::as_str).replace(['/', '\0'], "");
    let start = format!("/cgi-bin/{folder}/{}/", account.login);
    let mut addresses = vec![format!("{start}{}", parts.join("/"))];
    addresses.extend(parts.is_empty().then(|| format!("{start}{name}")));
    let spellings = extensions.iter().flat_map(|extension| [(*extension).to_owned(), extension.to_uppercase()]);
    let mut names: Vec<String> = spellings.map(|extension| format!("{name}.{extension}")).collect();
    let path = program_files(route.language, &name)
        .map(|file| format!("{folder}/{file}"))
        .find(|path| account.home.join(path).symlink_metadata().is_ok());
    let path = path.unwrap_or_else(|| format!("{folder}/{name}.{}", extensions[0])).into_bytes();
    names.push(name);
    Ok(Box::pin(check_as(account, &path, &names, &addresses, head, peer)).await?.0)
}

async fn check_as(
    account: &Account,
    path: &[u8],
    names: &[String],
    program_addresses: &[String],
    head: &Parts,
    peer: &Peer,
) -> Result<(Access, Includes), Fault> {
    let visit = Visit { head, address: Some(peer.visitor.ip()), https: peer.https, program_addresses };
    let reply = match htaccess::judge(&account.tenant, path, names, visit).await? {
        Verdict::Admitted(pass, includes) => return Ok((Access::Granted(pass), includes)),
        Verdict::Challenged(realm) => challenge(&realm),
        Verdict::Denied(StatusCode::NOT_FOUND) => errors::page(&errors::not_found("there is no such page"), false),
        Verdict::Denied(status) => refusal(status, CLOSED),
        Verdict::Unworkable => refusal(
            StatusCode::FORBIDDEN,
            "an .htaccess file guards this address in a way that cannot be honoured; the account's log has the cause",
        ),
    };
    Ok((Access::Refused(Box::new(reply)), Includes::Off))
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
