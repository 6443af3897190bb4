//! What a directive brings into a page: files under `www/`, and the output of the account's programs.

use std::borrow::Cow;

use http::header::{CONTENT_TYPE, LOCATION, SET_COOKIE};

use super::{Renderer, directive, has_directives};
use crate::cgi::Request;
use crate::fault::{Fault, unless_full};
use crate::home::Opened;
use crate::limits::{HEAVY, Resource};
use crate::server::guard::{self, Access};
use crate::server::pages;
use crate::server::scripts::{self, Job, Route};
use crate::services::htaccess::Includes;
use crate::text::encoding::{self, Legacy};
use crate::text::{escape, foreign, markup};

const DEEPEST: usize = 8;
const MOST_SOURCES: usize = 1_000;
/// As much as one program may send in headers.
const MOST_COOKIE_BYTES: usize = 64 * 1024;
/// How much of a file is searched for the name of its charset.
const HEAD_BYTES: usize = 16 * 1024;

/// Whether a file's own directives are carried out when it is included. Any other may hold what visitors wrote.
fn may_hold_directives(path: &[u8]) -> bool {
    pages::media_type(path) == "text/html" || ["inc", "incl", "include", "ssi"].contains(&&*pages::extension(path))
}

impl Renderer<'_> {
    /// A page often leaves its `<head>` to a file that it includes, and with it the name of its charset.
    pub(super) fn find_charset(&self, opened: &Opened) -> Legacy {
        let start = opened.read_start(HEAD_BYTES).unwrap_or_default();
        let (mut charset, text) = (markup::charset(&start), String::from_utf8_lossy(&start));
        let first = directive::split_first(&text, false);
        let directives = std::iter::successors(first, |(.., after)| directive::split_first(after, false));
        let includes = directives.filter(|(_, directive, _)| directive.name == "include");
        // Only a page that is not UTF-8 must know before it is read.
        for (_, include, _) in
            includes.take(if std::str::from_utf8(&start).is_ok() && start.len() == opened.size() { 0 } else { 3 })
        {
            let reference = include.attribute("virtual").or(include.attribute("file")).unwrap_or_default();
            let path = self.resolve(reference, self.page.path).filter(|path| may_hold_directives(path));
            let start = path.and_then(|path| self.page.home.open_to_read(&path).ok()?.read_start(HEAD_BYTES).ok());
            charset = charset.or(markup::charset(&start.unwrap_or_default()));
        }
        charset
    }

    /// The file as UTF-8. If it `is_markup`, it may name its own charset.
    pub(super) async fn read(&mut self, opened: Opened, is_markup: bool) -> Result<String, Fault> {
        let size = opened.size();
        self.charge(size)?;
        let further = self.charset.or(self.page.account.settings.legacy_charset());
        let read = move || {
            let source = opened.read_all()?;
            let own = if is_markup { markup::charset(&source) } else { Legacy::UNNAMED };
            std::io::Result::Ok((own.or(further).decode_authored(&source).into_owned(), own))
        };
        let source = if size > HEAVY {
            let _descriptor = self.page.account.share.claim(Resource::Files, 1)?;
            self.clock.blocking(read).await?
        } else {
            read()
        };
        let (source, own) = source.map_err(|error| Fault::script(error.to_string()))?;
        self.charset = self.charset.or(own);
        // As UTF-8 it may be longer.
        self.budget.hold(2 * source.len().saturating_sub(size))?;
        Ok(source)
    }

    /// The path in the home that `reference` names, from the page at `from`.
    fn resolve(&self, reference: &str, from: &[u8]) -> Option<Vec<u8>> {
        let own_prefix = format!("/~{}/", self.page.account.login);
        let reference = reference.split('?').next().unwrap_or_default();
        let rooted = reference.strip_prefix(&own_prefix).or_else(|| reference.strip_prefix('/'));
        let mut parts: Vec<Cow<[u8]>> = from.split(|byte| *byte == b'/').skip(1).map(Cow::from).collect();
        parts.truncate(if rooted.is_some() { 0 } else { parts.len().saturating_sub(1) });
        for part in rooted.unwrap_or(reference).split('/') {
            match part {
                "" | "." => {}
                ".." => drop(parts.pop()?),
                _ => parts.push(Request::decode_part(part)),
            }
        }
        pages::path_of(parts.iter().map(|part| &**part))
    }

    fn count_source(&mut self) -> Result<(), Fault> {
        self.sources += 1;
        let too_many = || Fault::script(format!("a page may name {MOST_SOURCES} files and programs"));
        (self.sources <= MOST_SOURCES).then_some(()).ok_or_else(too_many)
    }

    /// The visitor's login, if one was needed. What they could not fetch, they cannot have included.
    fn admitted(&mut self, access: Access, reference: &str) -> Result<Option<String>, Fault> {
        let Access::Granted(pass) = access else {
            let reference = escape::excerpt(reference.as_bytes());
            return Err(Fault::script(format!(
                "\"{reference}\" is out of reach, or an .htaccess closes it to this visitor"
            )));
        };
        self.is_private |= pass.is_private;
        Ok(pass.user)
    }

    /// Opens what `reference` names, from the page at `from`.
    pub(super) async fn open(&mut self, reference: &str, from: &[u8]) -> Result<(Vec<u8>, Opened, Includes), Fault> {
        self.count_source()?;
        let (page, shown) = (self.page, escape::excerpt(reference.as_bytes()));
        let missing = || Fault::script(format!("there is no page \"{shown}\" under www/"));
        let mut path = self.resolve(reference, from).ok_or_else(missing)?;
        if reference.ends_with('/') {
            let index = pages::index_of(page.home, &path)?.ok_or_else(missing)?;
            path.extend(b"/".iter().chain(&index));
        }
        let (access, includes) =
            self.clock.wait(Box::pin(guard::check(page.account, &path, page.head, &page.peer))).await??;
        self.admitted(access, reference)?;
        let opened = unless_full(page.home.open_to_read(&path))?.ok_or_else(missing);
        let opened = opened.inspect_err(|_| pages::log_near_miss(page.account, page.home, &path))?;
        Ok((path, opened, includes))
    }

    pub(super) async fn include(&mut self, reference: &str, from: &[u8], depth: usize) -> Result<(), Fault> {
        if reference.starts_with(scripts::PREFIX) {
            return self.run(reference).await;
        }
        if depth == DEEPEST {
            return Err(Fault::script(format!("includes are nested more than {DEEPEST} deep")));
        }
        let (path, opened, includes) = self.open(reference, from).await?;
        let start = opened.read_start(HEAD_BYTES).unwrap_or_default();
        if self.clock.wait(guard::is_password_file(self.page.account, &opened, &start)).await?? {
            return Err(Fault::script("a password file is never included"));
        }
        if foreign::must_be_run(&pages::extension(&path), &start, start.len() == opened.size()) {
            let reference = escape::excerpt(reference.as_bytes());
            return Err(Fault::script(format!("\"{reference}\" is a program that ms2 cannot run")));
        }
        if may_hold_directives(&path) {
            let source = self.read(opened, true).await?;
            if includes == Includes::Off {
                return self.copy(&source).await;
            }
            let outer = self.includes;
            self.includes = outer.max(includes);
            let outcome = Box::pin(self.expand(&source, &path, depth + 1)).await;
            self.includes = outer;
            return outcome;
        }
        if has_directives(&start, &path) {
            self.log(&path, "warning: its directives are not carried out; rename it to .inc if they should be");
        }
        let text = self.read(opened, false).await?;
        self.copy(&text).await
    }

    pub(super) async fn run(&mut self, reference: &str) -> Result<(), Fault> {
        self.count_source()?;
        let (page, account) = (self.page, self.page.account);
        // With no query of its own, the program gets the page's.
        let (path, query) =
            reference.split_once('?').map_or((reference, page.head.uri.query()), |(path, query)| (path, Some(query)));
        let target = Request::target(path, query).ok_or_else(|| Fault::script("the address is not valid"))?;
        let route = Route::parse(target.path()).filter(|route| route.login == account.login);
        let route = route
            .ok_or_else(|| Fault::script(format!("a page may run programs at /cgi-bin/ms2/{}/", account.login)))?;
        self.clock.leave_turn();
        let user =
            self.admitted(guard::check_program(account, &route, target.path(), page.head, &page.peer).await?, path)?;
        let (entry, language) = (route.program(page.app, account).await?, route.language);
        let mut request = page.request(target.clone(), route.path_info_at, user.as_deref().or(page.user));
        self.variables.pass_on(&mut request);
        let job = Job { account: account.clone(), language, entry, request, upload: None };

        let (head, mut body) = self.clock.wait(job.start(page.app)?).await??.into_parts();
        for cookie in head.headers.get_all(SET_COOKIE) {
            if self.cookies.iter().chain([cookie]).map(|cookie| cookie.len() + 16).sum::<usize>() > MOST_COOKIE_BYTES {
                return Err(Fault::script(format!("a page may set {} KiB of cookies", MOST_COOKIE_BYTES / 1024)));
            }
            self.budget.hold(cookie.len())?;
            self.cookies.push(cookie.clone());
        }
        if let Some(location) = head.headers.get(LOCATION) {
            let location = escape::html(&String::from_utf8_lossy(location.as_bytes()));
            return self.emit(format!("<a href=\"{location}\">{location}</a>").as_bytes());
        }
        if !head.status.is_success() {
            return Err(Fault::script(format!("{} answered with status {}", target.path(), head.status.as_u16())));
        }
        let mut output = Vec::new();
        while let Some(chunk) = self.clock.wait(body.next()).await? {
            self.charge(chunk.len())?;
            output.extend_from_slice(&chunk);
        }
        let charset = Legacy::of_media_type(head.headers.get(CONTENT_TYPE).map_or(&[], |value| value.as_bytes()));
        let mend = || {
            if charset.name().is_some() { charset.decode_sent(&output, true) } else { encoding::mend(&output) }
                .into_owned()
        };
        let text = if output.len() > HEAVY { self.clock.blocking(mend).await? } else { mend() };
        self.copy(&text).await
    }
}
