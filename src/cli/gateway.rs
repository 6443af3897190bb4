//! Classic CGI/1.1: one request, described by another web server in the environment.

use std::io;
use std::net::SocketAddr;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::StreamExt;
use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use tokio::io::AsyncReadExt;

use crate::analysis::LANGUAGES;
use crate::cgi::Upload;
use crate::cgi::errors;
use crate::cgi::{Peer, Reply, Request};
use crate::fault::Fault;
use crate::language::Language;
use crate::server::App;
use crate::server::guard::{self, Access};
use crate::server::hosts::{self, Hosting};
use crate::server::scripts::{Job, Route};
use crate::services::Role;
use crate::services::state::notice;
use crate::site::Site;

/// What the web server knows better than we can work out. Nothing else of its environment reaches a script.
const PASSED_ON: [&str; 11] = [
    "DOCUMENT_NAME",
    "DOCUMENT_URI",
    "REMOTE_HOST",
    "REMOTE_USER",
    "REMOTE_IDENT",
    "AUTH_TYPE",
    "REQUEST_URI",
    "SERVER_NAME",
    "SERVER_PORT",
    "SERVER_PROTOCOL",
    "QUERY_STRING",
];
/// The web server has decoded the path already, and it must not be decoded twice.
const ENCODED_AGAIN: &AsciiSet = &CONTROLS.add(b'%').add(b'?').add(b'#');

fn variable(name: &str) -> Option<Vec<u8>> {
    std::env::var_os(name).map(OsStringExt::into_vec)
}

fn parsed<T: std::str::FromStr>(name: &str) -> Option<T> {
    std::env::var(name).ok()?.parse().ok()
}

pub fn run() -> Result<ExitCode> {
    let runtime = super::runtime(1)?;
    let root = std::env::var_os("MS2_ROOT").context("MS2_ROOT must name the site's folder");
    let outcome = match root
        .and_then(|root| Site::open(Path::new(&root), Role::Gateway))
        .and_then(|site| super::write_as_server(&site).map(|()| site))
    {
        Ok(site) => {
            let app = App::new(site);
            app.site.watch_during(|| runtime.block_on(serve(&app)))
        }
        Err(error) => {
            notice(format_args!("{error:#}"));
            let fault = Fault::script("ms2 is not set up correctly").hint("the web server's error log has the cause");
            runtime.block_on(send(errors::page(&fault, false))).map(|()| ExitCode::FAILURE)
        }
    };
    runtime.shutdown_background();
    outcome
}

async fn serve(app: &App) -> Result<ExitCode> {
    let sent = send(respond(app).await.unwrap_or_else(|fault| errors::page(&fault, false))).await;
    // The script runs to its end even if the visitor has left.
    while app.site.totals.running.used() > 0 {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    sent.map(|()| ExitCode::SUCCESS)
}

async fn respond(app: &App) -> Result<Reply, Fault> {
    let encoded = |name: &str| percent_encode(&variable(name).unwrap_or_default(), ENCODED_AGAIN).to_string();
    let script_name =
        Some(encoded("SCRIPT_NAME")).filter(|name| name.starts_with('/')).unwrap_or_else(|| "/cgi-bin/ms2".into());
    let (script_name, language, rest) =
        split_script_name(&script_name, variable("PATH_INFO").is_some_and(|path| !path.is_empty()));
    let query = variable("QUERY_STRING").map(|query| percent_encode(&query, CONTROLS).to_string());
    let unknown = || errors::not_found("a program's address is /cgi-bin/ms2/LOGIN/PROGRAM");
    let path_info_at = Request::target(script_name, None).ok_or_else(unknown)?.path().len();
    let target =
        Request::target(&[script_name, rest, &encoded("PATH_INFO")].concat(), query.as_deref()).ok_or_else(unknown)?;

    let route = Route::with_language(language, target.path(), path_info_at).ok_or_else(unknown)?;
    let account = route.account(app)?;
    let (head, peer) = (head(target.clone()), peer());
    // A page that includes a program has chosen it, and passes none of its headers on.
    let is_included = variable("SERVER_PROTOCOL").is_some_and(|protocol| protocol == b"INCLUDED");
    if !is_included && let Hosting::Elsewhere(redirect) = hosts::hosting(&account, &head, &peer)? {
        return Ok(redirect);
    }
    let user = match guard::check_program(&account, &route, target.path(), &head, &peer).await? {
        Access::Granted(pass) => pass.user,
        Access::Refused(reply) => return Ok(*reply),
    };
    let entry = route.program(app, &account).await?;
    let mut request = Request::new(head, peer, path_info_at);
    request.is_included = is_included;
    request.extra_variables = PASSED_ON.iter().filter_map(|name| Some(((*name).to_owned(), variable(name)?))).collect();
    if let Some(user) = user {
        request.extra_variables.retain(|(name, _)| name != "REMOTE_USER");
        request.extra_variables.push(("REMOTE_USER".into(), user.into_bytes()));
    }
    Job { account, language, entry, request, upload: upload() }.start(app)?.await
}

/// The part of `SCRIPT_NAME` that names ms2, its language, and what follows. Apache's `#exec cgi` allows no path after
/// a program's name, so a web server may be set up to call the whole address the script's name.
fn split_script_name(name: &str, has_path_info: bool) -> (&str, &'static dyn Language, &str) {
    let mut ends = name.match_indices('/').map(|(at, _)| at).filter(|_| !has_path_info).chain([name.len()]);
    let language_at = |end: usize| {
        let called = name[..end].rsplit('/').next()?;
        LANGUAGES.iter().find(|language| language.name() == called).map(|language| (end, *language))
    };
    let (end, language) = ends.find_map(language_at).unwrap_or((name.len(), LANGUAGES[0]));
    (&name[..end], language, &name[end..])
}

fn head(target: http::Uri) -> http::request::Parts {
    let (mut head, ()) = http::Request::new(()).into_parts();
    (head.uri, head.method) = (target, parsed("REQUEST_METHOD").unwrap_or_default());
    for (name, value) in std::env::vars_os() {
        let header = match name.to_str().unwrap_or_default() {
            name @ ("CONTENT_TYPE" | "CONTENT_LENGTH") => name,
            // Where a rewrite rule has passed the header on.
            "REDIRECT_HTTP_AUTHORIZATION" => "AUTHORIZATION",
            name => name.strip_prefix("HTTP_").unwrap_or_default(),
        };
        if let (Ok(name), Ok(value)) =
            (HeaderName::try_from(header.replace('_', "-")), HeaderValue::try_from(value.into_vec()))
            && !value.is_empty()
        {
            head.headers.insert(name, value);
        }
    }
    head
}

fn peer() -> Peer {
    let usual = Peer::default();
    Peer {
        visitor: SocketAddr::new(
            parsed("REMOTE_ADDR").unwrap_or(usual.visitor.ip()),
            parsed("REMOTE_PORT").unwrap_or(0),
        ),
        https: variable("HTTPS").is_some_and(|https| https.eq_ignore_ascii_case(b"on") || https == b"1"),
        ..usual
    }
}

fn upload() -> Option<Upload> {
    // Apache passes a chunked body on with no length.
    let length: Option<u64> = parsed("CONTENT_LENGTH");
    if length == Some(0) || length.is_none() && variable("HTTP_TRANSFER_ENCODING").is_none() {
        return None;
    }
    let input = tokio::io::stdin().take(length.unwrap_or(u64::MAX));
    let chunks = futures_util::stream::try_unfold(input, move |mut input| async move {
        let mut chunk = Vec::with_capacity(64 * 1024);
        match input.read_buf(&mut chunk).await? {
            0 if length.is_some() && input.limit() > 0 => Err(io::ErrorKind::UnexpectedEof.into()),
            0 => Ok(None),
            _ => Ok(Some((Bytes::from(chunk), input))),
        }
    });
    Some(Upload { chunks: chunks.boxed(), announced: length.unwrap_or(0) })
}

async fn send(mut reply: Reply) -> Result<()> {
    if errors::wants_json(&head(http::Uri::default())) {
        errors::turn_into_json(&mut reply);
    }
    if reply.status() == http::StatusCode::NOT_MODIFIED {
        reply.headers_mut().remove(http::header::CONTENT_LENGTH);
    }
    let mut head = format!("Status: {}\r\n", reply.status()).into_bytes();
    for (name, value) in reply.headers() {
        head.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    head.extend(b"\r\n");
    super::print(head)?;
    let wants_body = variable("REQUEST_METHOD").is_none_or(|method| method != b"HEAD");
    while wants_body && let Some(chunk) = reply.body_mut().next().await {
        super::print(chunk)?;
    }
    Ok(())
}
