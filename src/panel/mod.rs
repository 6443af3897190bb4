//! The members' door: the panel and WebDAV, under `server.panel_host`.

mod account;
mod assets;
mod dav;
mod door;
mod fields;
mod files;
mod guesses;
mod html;
mod login;
mod member;
mod origin;
pub mod overview;
mod paths;
mod shell;

use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};

use dav::Dav;
use door::Door;
use fields::Fields;
use member::Member;
use overview::Overview;

use crate::cgi::errors::{self, not_found};
use crate::cgi::{Peer, Reply, Upload};
use crate::fault::Fault;
use crate::site::{Account, Site};

const LARGEST_FORM: usize = 256 * 1024;
/// The longest wait behind the account's other requests.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Panel {
    door: Door,
    dav: Dav,
    pub overview: Arc<Overview>,
}

fn query_of(head: &Parts) -> Fields {
    Fields::parse(head.uri.query().unwrap_or_default().as_bytes())
}

fn from_elsewhere() -> Reply {
    shell::plain(StatusCode::FORBIDDEN, "The panel obeys only its own pages.")
}

impl Panel {
    pub fn new(site: Arc<Site>) -> Self {
        Self { door: Door::new(site), dav: Dav::default(), overview: Arc::default() }
    }

    pub async fn answer(&self, head: Parts, upload: Option<Upload>, peer: Peer) -> Result<Reply, Fault> {
        let is_in = |folder| head.uri.path().split('/').nth(1) == Some(folder);
        let (is_dav, is_for_script) = (is_in("dav"), is_in("api"));
        // Windows asks the root first, and with no login.
        let outcome = if head.method == Method::OPTIONS && !(is_dav && head.headers.contains_key(AUTHORIZATION)) {
            Ok(dav::options())
        } else if is_dav {
            self.answer_program(head, upload, peer).await
        } else {
            self.answer_browser(head, upload, peer, is_for_script).await
        };
        let mut reply = outcome.unwrap_or_else(|fault| {
            if is_dav || is_for_script { shell::plain_failure(&fault) } else { shell::failure(None, &fault) }
        });
        origin::seal(&mut reply);
        Ok(reply)
    }

    async fn admit(&self, account: Arc<Account>, session: String, head: Parts, peer: Peer) -> Result<Member, Fault> {
        let queues = self.door.queues(&account);
        let place = tokio::time::timeout(PATIENCE, queues.places.clone().acquire_owned()).await;
        let place = place.ok().and_then(Result::ok);
        let place = place.ok_or_else(|| Fault::busy("this account has too many requests to the panel under way"))?;
        account.share.clone().give_way().await;
        account.share.check_open()?;
        let (site, overview) = (self.door.site.clone(), self.overview.clone());
        Ok(Member { site, account, query: query_of(&head), head, peer, session, queues, overview, _place: place })
    }

    async fn answer_program(&self, head: Parts, upload: Option<Upload>, peer: Peer) -> Result<Reply, Fault> {
        // A browser remembers a Basic login, and would lend it to any page.
        if origin::is_foreign(&head, &peer) {
            return Ok(from_elsewhere());
        }
        let Some(account) = self.door.check_basic(&head, &peer).await? else {
            let mut reply = shell::plain(StatusCode::UNAUTHORIZED, "This needs your login and password.");
            let challenge = HeaderValue::from_static(r#"Basic realm="ms2", charset="UTF-8""#);
            reply.headers_mut().insert(WWW_AUTHENTICATE, challenge);
            return Ok(reply);
        };
        self.dav.answer(self.admit(account, String::new(), head, peer).await?, upload).await
    }

    async fn answer_browser(
        &self,
        head: Parts,
        upload: Option<Upload>,
        peer: Peer,
        is_for_script: bool,
    ) -> Result<Reply, Fault> {
        let path = head.uri.path();
        if ["/~", "/%7E", "/%7e", "/cgi-bin/", "/.", "/favicon"].iter().any(|start| path.starts_with(start)) {
            return Err(not_found("no account is served under this host name"));
        } else if !origin::is_reading(&head) && head.method != Method::POST {
            let mut reply = errors::only_for_reading();
            reply.headers_mut().insert(http::header::ALLOW, HeaderValue::from_static("GET,HEAD,POST"));
            return Ok(reply);
        } else if !origin::allows(&head, &peer) {
            return Ok(from_elsewhere());
        } else if let Some(name) = path.strip_prefix(assets::PREFIX) {
            return assets::reply(name, &head);
        } else if path == "/login" || path.starts_with("/invite/") {
            let patience = Duration::from_secs_f64(self.door.site.config().server.stall_seconds);
            let form =
                if head.method == Method::POST { Some(fields::from_stranger(upload, patience).await?) } else { None };
            return match path.strip_prefix("/invite/") {
                Some(link) => login::accept(&self.door, link, form, &peer).await,
                None => login::log_in(&self.door, &query_of(&head), form, &peer).await,
            };
        }
        // A page says whose it is, since its browser may have logged in as somebody else meanwhile.
        let is_meant = |account: &Account| head.headers.get("x-login").is_none_or(|login| *login == account.login);
        let Some((account, session)) = self.door.check_session(&head, &peer)?.filter(|found| is_meant(&found.0)) else {
            let logged_out = || shell::plain(StatusCode::UNAUTHORIZED, "You are logged out.");
            return Ok(if is_for_script { logged_out() } else { login::ask_for(&head) });
        };
        let member = self.admit(account, session, head, peer).await?;
        if is_for_script {
            return files::answer_script(&member, upload).await;
        }
        Ok(self.answer_member(&member, upload).await.unwrap_or_else(|fault| shell::failure(Some(&member), &fault)))
    }

    async fn answer_member(&self, member: &Member, upload: Option<Upload>) -> Result<Reply, Fault> {
        let body = fields::receive(upload.filter(|_| member.is_post()), &member.account, LARGEST_FORM).await?;
        let form = &Fields::parse(&body.bytes);
        if let Some(reply) = files::answer(member, form).await? {
            return Ok(reply);
        }
        match (member.is_post(), member.head.uri.path()) {
            (false, "/") => Ok(html::see_other("/files")),
            (false, "/account") => account::show(member),
            (true, "/account/password") => account::change_password(&self.door, member, form).await,
            (true, "/account/programs") => account::add_program(member, form).await,
            (true, "/account/revoke") => account::revoke_program(member, form).await,
            (true, "/logout") => account::log_out(member, form).await,
            _ => self.overview.answer(member, form).await,
        }
    }
}
