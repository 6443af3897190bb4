//! Server-side includes. A directive reaches only its own account's pages and programs, and never a shell.

pub mod directive;

use std::borrow::Cow;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, LOCATION, SET_COOKIE};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};

use self::directive::Directive;
use super::scripts::{self, Job, Route};
use super::visitors::Use;
use super::{App, errors, pages};
use crate::calendar::{self, Zone};
use crate::cgi::{Peer, Reply, Request, unsent};
use crate::config::MIB;
use crate::fault::{Fault, FaultKind, unless_full};
use crate::home::{Home, Opened};
use crate::limits::{Budget, Clock, HEAVY, Resource};
use crate::site::Account;
use crate::text::encoding::{self, Layout};
use crate::text::escape;

/// With all that it includes. A larger file is sent as it is.
pub const LARGEST_PAGE: usize = 8 * MIB;
const DEEPEST: usize = 8;
const MOST_DIRECTIVES: usize = 1_000;
/// As much as one program may send in headers.
const MOST_COOKIE_BYTES: usize = 64 * 1024;
const MARKER: &str = "[an error occurred while processing this directive]";
const TIME_FORMAT: &str = "%A, %d-%b-%Y %H:%M:%S %Z";

pub fn has_directives(page: &[u8]) -> bool {
    let (layout, _) = Layout::sniff(page);
    memchr::memmem::find(page, &layout.encode(b"<!--#")).is_some()
}

/// The page as UTF-8. One that is not UTF-8 already may name its charset near its start.
fn decode(page: &[u8]) -> Cow<'_, str> {
    let named = || {
        let head = page[..page.len().min(1_024)].to_ascii_lowercase();
        let after = &head[memchr::memmem::find(&head, b"charset=")? + 8..];
        let label = after.split(|byte| b"\"'; />".contains(byte)).find(|label| !label.is_empty())?;
        encoding_rs::Encoding::for_label(label)
            .filter(|charset| charset.is_ascii_compatible() && *charset != encoding_rs::UTF_8)
    };
    match named().filter(|_| std::str::from_utf8(page).is_err()) {
        Some(charset) => charset.decode(page).0,
        None => encoding::decode_file(page),
    }
}

pub struct Page<'a> {
    pub app: &'a App,
    pub account: &'a Arc<Account>,
    pub home: &'a Home,
    pub head: &'a Parts,
    pub peer: Peer,
    pub hung_up: Option<Arc<AtomicBool>>,
    /// The URL's path, with the index page's name if it was left out.
    pub uri: &'a str,
    /// In the home.
    pub path: &'a [u8],
    pub modified: i64,
}

struct Renderer<'a> {
    page: &'a Page<'a>,
    out: Vec<u8>,
    cookies: Vec<HeaderValue>,
    directives: usize,
    /// Files read and output made.
    bytes: usize,
    marker: String,
    time_format: String,
    budget: Budget,
    clock: Clock,
}

impl Page<'_> {
    pub async fn render(&self, opened: Opened) -> Result<Reply, Fault> {
        let account = self.account;
        let limits = &account.share.config.server.per_address;
        let _ticket = self.app.visitors.admit(self.peer.visitor.ip(), Use::Script, limits)?;
        let _admission = account.share.admit()?;
        let mut renderer = Renderer {
            page: self,
            out: Vec::new(),
            cookies: Vec::new(),
            directives: 0,
            bytes: 0,
            marker: MARKER.into(),
            time_format: TIME_FORMAT.into(),
            budget: Budget::new(&account.share, Request::head_footprint(self.head))?,
            clock: Clock::new(account.share.clone()),
        };
        let source = renderer.read(opened).await?;
        renderer.expand(&source, self.path, 0).await?;
        drop((source, renderer.budget));
        let mut reply = errors::whole(StatusCode::OK, errors::HTML, unsent::whole(renderer.out, &account.share)?);
        reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        reply.headers_mut().extend(renderer.cookies.into_iter().map(|cookie| (SET_COOKIE, cookie)));
        Ok(reply)
    }

    /// A request like the page's own, for `target`.
    fn request(&self, target: http::Uri, path_info_at: usize) -> Request {
        let mut head = self.head.clone();
        (head.uri, head.method) = (target, Method::GET);
        head.headers.remove(CONTENT_LENGTH);
        head.headers.remove(CONTENT_TYPE);
        let mut request = Request::new(head, self.peer, path_info_at);
        (request.hung_up, request.is_included) = (self.hung_up.clone(), true);
        let name = self.path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
        request.extra_variables = vec![
            ("DOCUMENT_NAME".into(), name.to_vec()),
            ("DOCUMENT_URI".into(), Request::decode_part(self.uri).into_owned()),
        ];
        request
    }
}

impl Renderer<'_> {
    fn charge(&mut self, bytes: usize) -> Result<(), Fault> {
        self.bytes += bytes;
        if self.bytes > LARGEST_PAGE {
            self.bytes -= bytes;
            return Err(Fault::script(format!(
                "a page may hold {} MiB, with all that it includes",
                LARGEST_PAGE / MIB
            )));
        }
        self.budget.hold(2 * bytes)
    }

    async fn read(&mut self, opened: Opened) -> Result<String, Fault> {
        let size = opened.size();
        self.charge(size)?;
        let read = move || opened.read_all().map(|source| decode(&source).into_owned());
        let source = if size > HEAVY {
            let _descriptor = self.page.account.share.claim(Resource::Files, 1)?;
            self.clock.blocking(read).await?
        } else {
            read()
        };
        let source = source.map_err(|error| Fault::script(error.to_string()))?;
        // As UTF-8 it may be longer.
        self.budget.hold(2 * source.len().saturating_sub(size))?;
        Ok(source)
    }

    /// Adds text that has been paid for, which may be megabytes of it.
    async fn copy(&mut self, text: &str) -> Result<(), Fault> {
        self.out.reserve(text.len());
        for piece in text.as_bytes().chunks(HEAVY) {
            self.out.extend_from_slice(piece);
            self.clock.checkpoint().await?;
        }
        Ok(())
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.charge(bytes.len()).map(|()| self.out.extend_from_slice(bytes))
    }

    async fn expand(&mut self, mut text: &str, path: &[u8], depth: usize) -> Result<(), Fault> {
        while let Some((before, directive, after)) = directive::split_first(text) {
            self.copy(before).await?;
            text = after;
            self.directives += 1;
            self.clock.checkpoint().await?;
            let outcome = match self.directives {
                count if count <= MOST_DIRECTIVES => self.carry_out(&directive, path, depth).await,
                count if count == MOST_DIRECTIVES + 1 => {
                    Err(Fault::script(format!("a page may have {MOST_DIRECTIVES} directives")))
                }
                _ => Ok(()),
            };
            if let Err(fault) = outcome {
                // A page with a hole in it must not be sent as a good one just because the server is busy.
                if matches!(fault.kind(), FaultKind::Busy | FaultKind::TooMany { .. }) {
                    return Err(fault);
                }
                let name = escape::excerpt(directive.name.as_bytes());
                self.page.account.log(&String::from_utf8_lossy(path), &format!("error: #{name}: {fault}"));
                self.out.extend_from_slice(self.marker.as_bytes());
            }
        }
        self.copy(text).await
    }

    async fn carry_out(&mut self, directive: &Directive<'_>, path: &[u8], depth: usize) -> Result<(), Fault> {
        if directive.attributes.is_empty() {
            return Err(Fault::script("it has no attribute"));
        }
        for (key, value) in directive.attributes.iter().take(8) {
            match (directive.name.as_str(), key.as_str()) {
                ("exec", "cgi") => self.run(value).await?,
                ("exec", "cmd") => return Err(Fault::script("shell commands are never run")),
                ("include", "virtual") if value.starts_with(scripts::PREFIX) => self.run(value).await?,
                ("include", "virtual" | "file") => self.include(value, path, depth).await?,
                ("echo", "var") => self.echo(value)?,
                ("flastmod", "virtual" | "file") => {
                    let shown =
                        self.time(&self.page.account.settings.timezone, self.open(value, path)?.1.metadata.mtime());
                    self.emit(shown.as_bytes())?;
                }
                ("fsize", "virtual" | "file") => self.emit(self.open(value, path)?.1.size().to_string().as_bytes())?,
                ("config", "timefmt") if value.len() <= 256 => self.time_format = (*value).to_owned(),
                ("config", "errmsg") if value.len() <= 256 => self.marker = (*value).to_owned(),
                ("config", "sizefmt") => {}
                _ => return Err(Fault::script(format!("`{}` is not supported here", escape::excerpt(key.as_bytes())))),
            }
        }
        Ok(())
    }

    /// Opens what `reference` names, from the page at `from`.
    fn open(&self, reference: &str, from: &[u8]) -> Result<(Vec<u8>, Opened), Fault> {
        let own_prefix = format!("/~{}/", self.page.account.login);
        let reference = reference.split('?').next().unwrap_or_default();
        let rooted = reference.strip_prefix(&own_prefix).or_else(|| reference.strip_prefix('/'));
        let mut parts: Vec<Cow<[u8]>> = from.split(|byte| *byte == b'/').skip(1).map(Cow::from).collect();
        parts.truncate(if rooted.is_some() { 0 } else { parts.len().saturating_sub(1) });
        let missing =
            || Fault::script(format!("there is no page \"{}\" under www/", escape::excerpt(reference.as_bytes())));
        for part in rooted.unwrap_or(reference).split('/') {
            match part {
                "" | "." => {}
                ".." => drop(parts.pop().ok_or_else(missing)?),
                _ => parts.push(Request::decode_part(part)),
            }
        }
        let path = pages::path_of(parts.iter().map(|part| &**part)).ok_or_else(missing)?;
        let opened = unless_full(self.page.home.open_to_read(&path))?.ok_or_else(missing)?;
        Ok((path, opened))
    }

    async fn include(&mut self, reference: &str, from: &[u8], depth: usize) -> Result<(), Fault> {
        if depth == DEEPEST {
            return Err(Fault::script(format!("includes are nested more than {DEEPEST} deep")));
        }
        let (path, opened) = self.open(reference, from)?;
        let source = self.read(opened).await?;
        Box::pin(self.expand(&source, &path, depth + 1)).await
    }

    fn time(&self, zone: &Zone, time: i64) -> String {
        zone.format(&self.time_format, time).unwrap_or_default()
    }

    fn echo(&mut self, name: &str) -> Result<(), Fault> {
        let zone = &self.page.account.settings.timezone;
        let value = match name {
            "DATE_LOCAL" => self.time(zone, calendar::now()).into_bytes(),
            "DATE_GMT" => self.time(&Zone::utc(), calendar::now()).replace("UTC", "GMT").into_bytes(),
            "LAST_MODIFIED" => self.time(zone, self.page.modified).into_bytes(),
            _ => {
                self.page.request(self.page.head.uri.clone(), 0).variable(name.as_bytes()).unwrap_or(b"(none)").to_vec()
            }
        };
        let mut escaped = Vec::new();
        escape::push_html(&mut escaped, &value);
        self.emit(&escaped)
    }

    async fn run(&mut self, reference: &str) -> Result<(), Fault> {
        let (page, account) = (self.page, self.page.account);
        // With no query of its own, the program gets the page's.
        let (path, query) =
            reference.split_once('?').map_or((reference, page.head.uri.query()), |(path, query)| (path, Some(query)));
        let target = Request::target(path, query).ok_or_else(|| Fault::script("the address is not valid"))?;
        let route = Route::parse(target.path()).filter(|route| route.login == account.login);
        let route = route
            .ok_or_else(|| Fault::script(format!("a page may run programs at /cgi-bin/ms2/{}/", account.login)))?;
        self.clock.leave_turn();
        let (entry, language) = (route.program(page.app, account).await?, route.language);
        let request = page.request(target.clone(), route.path_info_at);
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
        let mend = || encoding::mend(&output).into_owned();
        let text = if output.len() > HEAVY { self.clock.blocking(mend).await? } else { mend() };
        self.copy(&text).await
    }
}
