//! The pages that need no session: logging in, and taking up an invitation.

use http::StatusCode;
use http::request::Parts;

use super::door::{self, Accepting, Door};
use super::fields::Fields;
use super::html::{Html, fill, part, problem, see_other};
use super::shell;
use crate::cgi::errors::not_found;
use crate::cgi::{Peer, Reply};
use crate::fault::Fault;
use crate::site::credentials::{Credentials, LONGEST_PASSWORD, SHORTEST_PASSWORD};

const TEMPLATES: &str = include_str!("../../templates/panel/login.html");

/// Where to go after logging in, which must be a page of the panel's.
fn destination(asked: &str) -> &str {
    let is_own = asked.starts_with('/')
        && asked.as_bytes().get(1).is_some_and(u8::is_ascii_lowercase)
        && asked.bytes().all(|byte| byte.is_ascii_graphic());
    if is_own { asked } else { "/files" }
}

/// Sends a browser to the form, and afterwards back to the page that it wanted.
pub fn ask_for(head: &Parts) -> Reply {
    let wanted = head.uri.path_and_query().filter(|_| super::origin::is_reading(head));
    let wanted = wanted.map_or("/files", |target| destination(target.as_str()));
    see_other(&if wanted == "/files" { "/login".into() } else { super::paths::url("/login", wanted) })
}

fn login_page(status: StatusCode, login: &str, next: &str, message: Html) -> Result<Reply, Fault> {
    let body = fill(part(TEMPLATES, "login"), &[("login", &login), ("next", &next), ("message", &message)]);
    shell::page(None, status, "Log in", body)
}

/// `form` is what was posted, if anything.
pub async fn log_in(door: &Door, query: &Fields, form: Option<Fields>, peer: &Peer) -> Result<Reply, Fault> {
    let Some(form) = form else {
        return login_page(StatusCode::OK, "", destination(query.text("path")), Html::default());
    };
    let (typed, next) = (form.text("login").trim(), destination(form.text("next")));
    let login = door.login_meant_by(typed);
    let wrong = || login_page(StatusCode::FORBIDDEN, typed, next, problem("The login or the password is wrong."));
    let (account, hash) = match door.check_password(&login, form.text("password"), Accepting::OwnPassword, peer).await {
        Ok(Some(found)) => found,
        Ok(None) => return wrong(),
        Err(fault) => {
            let page = login_page(StatusCode::OK, typed, next, problem(&shell::in_words(&fault)))?;
            return Ok(shell::with_status_of(&fault, page));
        }
    };
    let secret = door::new_secret()?;
    // The password may have been changed while it was being checked.
    let begin = |now: &mut Credentials| (now.password == Some(hash)).then(|| now.begin_session(&secret));
    match door::change_credentials(&door.site, &account, begin).await? {
        Some(()) => door::set_cookie(see_other(next), Some((&login, &secret)), peer),
        None => wrong(),
    }
}

/// What is wrong with the new password in a form.
pub fn flaw_in_password(form: &Fields) -> Option<String> {
    let password = form.text("password");
    if !(SHORTEST_PASSWORD..=LONGEST_PASSWORD).contains(&password.chars().count()) {
        return Some(format!("A password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters."));
    }
    (form.text("again") != password).then(|| "The two passwords differ.".into())
}

/// `link` is `LOGIN/SECRET`. Only the form uses it up, since mail scanners follow links.
pub async fn accept(door: &Door, link: &str, form: Option<Fields>, peer: &Peer) -> Result<Reply, Fault> {
    let spent = || not_found("this invitation has expired or been used").hint("log in, or ask for a new one");
    let (login, invitation) = link.split_once('/').ok_or_else(spent)?;
    let account = door.site.account(login).ok_or_else(spent)?;
    if !door::credentials_of(&door.site, &account)?.is_invitation(invitation) {
        return Err(spent());
    }
    account.share.check_open()?;
    let page = |status, message: Html| {
        let body = fill(
            part(TEMPLATES, "invitation"),
            &[("login", &login), ("message", &message), ("shortest", &SHORTEST_PASSWORD)],
        );
        shell::page(None, status, "Welcome", body)
    };
    let Some(form) = form else { return page(StatusCode::OK, Html::default()) };
    if let Some(flaw) = flaw_in_password(&form) {
        return page(StatusCode::BAD_REQUEST, problem(&flaw));
    }
    let (hash, secret) = (door::hash(&account, form.text("password")).await?, door::new_secret()?);
    let take_up = |now: &mut Credentials| {
        now.is_invitation(invitation).then(|| {
            now.start_afresh(hash);
            now.begin_session(&secret);
        })
    };
    door::change_credentials(&door.site, &account, take_up).await?.ok_or_else(spent)?;
    door::set_cookie(see_other("/files"), Some((login, &secret)), peer)
}
