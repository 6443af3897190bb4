//! What surrounds every page, and how a failure is shown.

use http::StatusCode;
use http::header::{CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE};

use super::html::{Html, fill, part, problem};
use super::member::Member;
use super::{assets, door, origin, overview};
use crate::cgi::file_reply::header_value;
use crate::cgi::{Reply, ReplyBody, errors, unsent};
use crate::fault::Fault;

const TEMPLATES: &str = include_str!("../../templates/panel/shell.html");
const FILE_PAGES: [&str; 4] = ["/files", "/edit", "/history", "/download"];

fn navigation(member: &Member) -> Html {
    let path = member.head.uri.path();
    let path = if FILE_PAGES.iter().any(|page| path.starts_with(page)) { "/files" } else { path };
    let sections = [("/files", "Files")].iter().chain(overview::SECTIONS).chain(&[("/account", "Account")]);
    let link = |(address, label): &(&str, &str)| {
        let current = if path.starts_with(address) { "page" } else { "false" };
        fill(part(TEMPLATES, "link"), &[("address", address), ("label", label), ("current", &current)])
    };
    let links: Html = sections.map(link).collect();
    let site = member.site_url("");
    fill(part(TEMPLATES, "navigation"), &[("login", &member.account.login), ("links", &links), ("site", &site)])
}

pub fn page(member: Option<&Member>, status: StatusCode, title: &str, body: Html) -> Result<Reply, Fault> {
    let nonce = door::new_secret()?;
    let script = if member.is_some_and(|member| member.head.uri.path() == "/edit") { "editor" } else { "panel" };
    let login = member.map_or("", |member| &member.account.login);
    let credentials = member.map(|member| door::credentials_of(&member.site, &member.account)).transpose()?;
    let id = credentials.and_then(|credentials| credentials.id);
    let html = fill(
        part(TEMPLATES, "page"),
        &[
            ("title", &title),
            ("nonce", &nonce),
            ("version", &*assets::VERSION),
            ("script", &script),
            ("login", &login),
            ("account", &id.as_deref().unwrap_or(login)),
            ("navigation", &member.map(navigation).unwrap_or_default()),
            ("body", &body),
        ],
    );
    let bytes = match member {
        Some(member) => unsent::whole(html.into_bytes(), &member.account.share)?,
        None => html.into_bytes().into(),
    };
    let mut reply = errors::whole(status, errors::HTML, bytes);
    reply.headers_mut().insert(CONTENT_SECURITY_POLICY, header_value(origin::policy(&nonce)));
    Ok(reply)
}

/// The fault as a sentence or two.
pub fn in_words(fault: &Fault) -> String {
    let hint = fault.diagnostics().first().and_then(|diagnostic| diagnostic.hint.as_deref());
    let mut text = hint.map_or_else(|| format!("{fault}."), |hint| format!("{fault}; {hint}."));
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

/// Gives `page` the status that goes with the fault, and its `Retry-After`.
pub fn with_status_of(fault: &Fault, mut page: Reply) -> Reply {
    let (mut usual, _) = errors::page(fault, false).into_parts();
    for header in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_SECURITY_POLICY] {
        usual.headers.remove(header);
    }
    *page.status_mut() = usual.status;
    page.headers_mut().extend(usual.headers);
    page
}

/// For a program, or for one of the panel's own scripts.
pub fn plain_failure(fault: &Fault) -> Reply {
    with_status_of(fault, plain(StatusCode::OK, &in_words(fault)))
}

pub fn plain(status: StatusCode, text: &str) -> Reply {
    errors::whole(status, errors::PLAIN, format!("{text}\n"))
}

pub fn failure(member: Option<&Member>, fault: &Fault) -> Reply {
    let path = member.map_or("", |member| member.head.uri.path());
    let section = overview::SECTIONS.iter().find(|(address, _)| path.split('/').nth(1) == address.get(1..));
    let (address, section) = section.unwrap_or(&("/files", "your files"));
    let body = fill(
        part(TEMPLATES, "failure"),
        &[("problem", &problem(&in_words(fault))), ("address", address), ("section", section)],
    );
    page(member, StatusCode::OK, "That did not work", body)
        .map_or_else(|_| plain_failure(fault), |page| with_status_of(fault, page))
}

pub fn json(member: &Member, status: StatusCode, value: &impl serde::Serialize) -> Result<Reply, Fault> {
    let bytes = serde_json::to_vec(value).map_err(|error| Fault::script(error.to_string()))?;
    let mut reply = errors::whole(status, http::HeaderValue::from_static("application/json"), "");
    *reply.body_mut() = ReplyBody::Whole(unsent::whole(bytes, &member.account.share)?);
    Ok(reply)
}
