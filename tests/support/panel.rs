//! A member who is logged in to the panel.

use std::io::Write;
use std::process::{Output, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Account, Reply, Request, Site, stdout};

pub const PANEL: &str = "panel.localhost";
pub const PASSWORD: &str = "quince-jelly-42";

/// `typed` is all of the command's standard input.
pub fn set_password(site: &Site, login: &str, typed: impl AsRef<[u8]>) -> Output {
    let mut command = site.ms2();
    command.args(["account", "password", login]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let _ = child.stdin.take().unwrap().write_all(typed.as_ref());
    child.wait_with_output().unwrap()
}

#[derive(Clone)]
pub struct Member {
    pub login: String,
    pub port: u16,
    /// `NAME=VALUE`, or nothing.
    pub cookie: String,
}

impl Member {
    /// Gives the account the password [`PASSWORD`], and logs in.
    pub fn new(site: &Site, account: &Account) -> Self {
        stdout(set_password(site, &account.login, format!("{PASSWORD}\n")));
        let mut member = Self::logged_out(site, &account.login);
        member.log_in(PASSWORD).expect(303);
        member
    }

    pub fn logged_out(site: &Site, login: &str) -> Self {
        Self { login: login.into(), port: site.port, cookie: String::new() }
    }

    pub fn log_in(&mut self, password: &str) -> Reply {
        self.post_for_cookie("/login", &format!("login={}&password={password}", self.login))
    }

    /// Keeps the cookie that the reply sets.
    pub fn post_for_cookie(&mut self, target: &str, form: &str) -> Reply {
        let reply = self.post(target, form);
        if let Some(cookie) = reply.header("set-cookie") {
            self.cookie = cookie.split(';').next().unwrap().into();
        }
        reply
    }

    /// A request with the cookie, and with no word of where it comes from.
    pub fn bare_request(&self, target: &str) -> Request {
        Request::new(self.port, target).header("Host", PANEL).header("Cookie", &self.cookie)
    }

    pub fn request(&self, target: &str) -> Request {
        self.bare_request(target).header("Origin", format!("http://{PANEL}"))
    }

    pub fn get(&self, target: &str) -> Reply {
        self.request(target).send()
    }

    pub fn post(&self, target: &str, form: &str) -> Reply {
        self.request(target).form(form).send()
    }

    pub fn dav(&self, method: &str, path: &str) -> Request {
        self.dav_with(PASSWORD, method, path)
    }

    pub fn dav_with(&self, password: &str, method: &str, path: &str) -> Request {
        let basic = format!("Basic {}", STANDARD.encode(format!("{}:{password}", self.login)));
        let request = Request::new(self.port, &format!("/dav/{path}"));
        request.header("Host", PANEL).header("Authorization", basic).method(method)
    }
}
