//! Which request goes where.

use std::sync::Arc;

use http::request::Parts;
use http::{Method, StatusCode, Uri};
use percent_encoding::utf8_percent_encode;

use super::App;
use super::guard::{self, Access};
use super::hosts::{self, Hosting};
use super::pages::{self, Found, Visit};
use super::route_file::{self, RESERVED, Rule};
use super::scripts::{self, Job, Route, Started};
use super::socket::Traffic;
use crate::cgi::Upload;
use crate::cgi::errors::{self, not_found};
use crate::cgi::{Peer, Reply, Request};
use crate::config::Config;
use crate::fault::{Fault, FaultKind};
use crate::limits::Share;
use crate::services::acme::CHALLENGE_PATH;
use crate::services::htaccess::Pass;
use crate::site::Account;

pub enum Answer {
    Ready(Reply),
    Coming(Started),
}

pub struct Routed {
    pub answer: Answer,
    /// Of the account that answers, if one does.
    pub share: Option<Arc<Share>>,
}

impl From<Reply> for Routed {
    fn from(reply: Reply) -> Self {
        Self { answer: Answer::Ready(reply), share: None }
    }
}

fn is_reading(head: &Parts) -> bool {
    head.method == Method::GET || head.method == Method::HEAD
}

/// Programs take any method, and all else only GET and HEAD.
pub async fn answer(
    app: &App,
    head: Parts,
    upload: Option<Upload>,
    peer: Peer,
    traffic: &Traffic,
) -> Result<Routed, Fault> {
    let config = app.site.config();
    if let Some(reply) = own_reply(app, &config, &head, &peer) {
        return reply.map(Into::into);
    }
    if hosts::is_for_panel(&config, &head) {
        return Box::pin(app.panel.answer(head, upload, peer)).await.map(Into::into);
    }
    if !head.uri.path().starts_with(scripts::PREFIX) {
        return Box::pin(page(app, head, upload, peer, traffic)).await;
    }
    let route = Route::parse(head.uri.path());
    let account = route.ok_or_else(|| not_found("a program's address is /cgi-bin/ms2/LOGIN/PROGRAM"))?.account(app)?;
    if let Hosting::Elsewhere(redirect) = hosts::hosting(&account, &head, &peer)? {
        return Ok(redirect.into());
    }
    let share = Some(account.share.clone());
    let call = Call { app, account, head, upload, peer, traffic, routed: None };
    call.run().await.map(|answer| Routed { answer, share })
}

/// What the server answers whoever's page it might be.
fn own_reply(app: &App, config: &Config, head: &Parts, peer: &Peer) -> Option<Result<Reply, Fault>> {
    let path = head.uri.path();
    let plain = |text: String| Ok(errors::whole(StatusCode::OK, errors::PLAIN, text));
    if path == "/healthz" {
        return Some(if is_reading(head) { plain("ok\n".into()) } else { Ok(errors::only_for_reading()) });
    }
    let token = path.strip_prefix(CHALLENGE_PATH);
    if let Some(proof) = token.and_then(|token| app.certificates.answer_to_challenge(token)) {
        return Some(plain(proof));
    }
    let port = app.secure_port.get().filter(|_| config.tls.is_on() && !peer.https)?;
    Some(match token {
        Some(token) => hosts::challenge_file(&app.site, head, token),
        None => hosts::to_https(head, config, *port),
    })
}

fn front_page(app: &App, config: &Config) -> Option<Reply> {
    let demo = || app.site.account("demo").map(|_| "/cgi-bin/ms2/demo/index");
    config.server.front_page.as_deref().or_else(demo).map(|page| errors::redirect(StatusCode::FOUND, page))
}

async fn page(app: &App, head: Parts, upload: Option<Upload>, peer: Peer, traffic: &Traffic) -> Result<Routed, Fault> {
    let (uri, config) = (head.uri.clone(), app.site.config());
    let (path, host) = (uri.path(), hosts::name_in(&head));
    let tilde = ["/~", "/%7E", "/%7e"].into_iter().find_map(|tilde| path.strip_prefix(tilde));
    let (login, within) = match (tilde, config.owner_of(&host)) {
        (Some(rest), _) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
        (None, Some(owner)) => (owner, path),
        (None, None) if !is_reading(&head) => return Ok(errors::only_for_reading().into()),
        (None, None) => {
            let front = (path == "/").then(|| front_page(app, &config)).flatten().map(Into::into);
            return front.ok_or_else(|| match &config.server.domain {
                Some(domain) => not_found(format!("each account is at LOGIN.{domain}")),
                None => not_found("pages are at /~LOGIN/, and programs at /cgi-bin/ms2/LOGIN/PROGRAM"),
            });
        }
    };
    let account = scripts::find_account(app, login)?;
    if let Hosting::Elsewhere(redirect) = hosts::hosting(&account, &head, &peer)? {
        return Ok(redirect.into());
    }
    let (share, home) = (Some(account.share.clone()), account.open_home());
    let visit = Visit { app, account: &account, home: &home, head: &head, peer, traffic };
    let gap = match visit.serve(path, within).await? {
        Found::Page(reply) => return Ok(Routed { answer: Answer::Ready(reply), share }),
        Found::Nothing(gap) => gap,
    };
    let routes = if gap.pass.is_some() { app.routes.of(&account, &home)? } else { None };
    let reply = match routes.as_ref().and_then(|routes| routes.find(within)) {
        Some(_) if within.is_empty() => pages::with_slash(&head),
        Some(_) if let Some(redirect) = visit.respelt(path) => redirect,
        Some((rule, rest)) => {
            let mut head = head;
            head.uri = address_of(&account, rule, rest, uri.query())?;
            let path = tilde.map_or(String::new(), |_| format!("/~{}", account.login)) + &rule.path();
            let pass = gap.pass.unwrap_or_default();
            let routed = Some(Box::new(Rerouting { asked: uri.clone(), path, line: rule.line, pass }));
            let call = Call { app, account, head, upload, peer, traffic, routed };
            return call.run().await.map(|answer| Routed { answer, share });
        }
        None if !is_reading(&head) => errors::only_for_reading(),
        None if gap.is_folder => pages::with_slash(&head),
        None => {
            gap.path.inspect(|path| pages::log_near_miss(&account, &home, path));
            Box::pin(visit.missing(not_found("there is no such page"))).await?
        }
    };
    Ok(Routed { answer: Answer::Ready(reply), share })
}

/// The program's usual address, which it goes by so that an old one finds its own name where it expects it.
fn address_of(account: &Account, rule: &Rule, rest: &str, query: Option<&str>) -> Result<Uri, Fault> {
    let (folder, program) = (rule.language.name(), utf8_percent_encode(&rule.program, RESERVED));
    let query = query.map_or(String::new(), |query| format!("?{query}"));
    let address = format!("{}{folder}/{}/{program}{rest}{query}", scripts::PREFIX, account.login);
    address.parse().map_err(|_| Fault::new(FaultKind::BadRequest, "the address is too long"))
}

/// A request on its way to a program. The head has the program's usual address.
struct Call<'a> {
    app: &'a App,
    account: Arc<Account>,
    head: Parts,
    upload: Option<Upload>,
    peer: Peer,
    traffic: &'a Traffic,
    routed: Option<Box<Rerouting>>,
}

/// How a request came through `routes.conf`.
struct Rerouting {
    asked: Uri,
    /// From the rule, since a visitor's `//blog` would be a link to another host.
    path: String,
    line: usize,
    pass: Pass,
}

impl Call<'_> {
    async fn run(self) -> Result<Answer, Fault> {
        let Self { app, account, head, upload, peer, traffic, routed } = self;
        let route = Route::parse(head.uri.path()).ok_or_else(Fault::internal)?;
        let (mut pass, entry) = match app.programs.fresh_and_unguarded(route.key, &account, route.language.name()).await
        {
            Some(entry) => (Pass::default(), Ok(entry)),
            None => match Box::pin(guard::check_program(&account, &route, head.uri.path(), &head, &peer)).await? {
                Access::Granted(pass) => (pass, route.program(app, &account).await),
                Access::Refused(reply) => return Ok(Answer::Ready(*reply)),
            },
        };
        let entry = match entry {
            Err(fault) if fault.kind() == FaultKind::NotFound => {
                if let Some(Rerouting { line, .. }) = routed.as_deref() {
                    account.log(route_file::NAME, &format!("error: line {line}: {fault}"));
                }
                let visit = Visit { app, account: &account, home: &account.open_home(), head: &head, peer, traffic };
                return Box::pin(visit.missing(fault)).await.map(Answer::Ready);
            }
            entry => entry?,
        };
        let (language, path_info_at) = (route.language, route.path_info_at);
        let mut request = Request::new(head, peer, path_info_at);
        request.hung_up = Some(traffic.hung_up.clone());
        if let Some(Rerouting { asked, path, pass: earlier, .. }) = routed.map(|routed| *routed) {
            let target = asked.path_and_query().map_or("", |target| target.as_str());
            request.extra_variables.push(("REQUEST_URI".into(), target.into()));
            request.extra_variables.push(("ROUTE_PATH".into(), path.into_bytes()));
            pass = Pass { user: pass.user.or(earlier.user), is_private: pass.is_private || earlier.is_private };
        }
        request.extra_variables.extend(pass.user.map(|user| ("REMOTE_USER".into(), user.into_bytes())));
        let mut started = Job { account, language, entry, request, upload }.start(app)?;
        started.is_private = pass.is_private;
        Ok(Answer::Coming(started))
    }
}
