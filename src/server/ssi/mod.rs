//! Server-side includes. A directive reaches only its own account's pages and programs, and never a shell.

mod actions;
mod branches;
pub mod directive;
mod expression;
mod sources;
mod variables;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, SET_COOKIE};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};

use self::actions::SizeFormat;
use self::branches::Branches;
use self::directive::Directive;
use self::variables::Variables;
use super::visitors::Use;
use super::{App, guard, pages};
use crate::cgi::errors;
use crate::cgi::{Peer, Reply, Request, unsent};
use crate::config::MIB;
use crate::fault::{Fault, FaultKind};
use crate::home::{Home, Opened};
use crate::limits::{Budget, Clock, Fuel, HEAVY, Halt};
use crate::services::htaccess::Includes;
use crate::site::Account;
use crate::text::encoding::{self, Layout, Legacy};
use crate::text::escape;

/// With all that it includes. A larger `.html` file is sent as it is.
pub const LARGEST_PAGE: usize = 8 * MIB;
const MOST_MARKERS: usize = 1_000;
const MOST_LOG_ENTRIES: usize = 20;
const MARKER: &str = "[an error occurred while processing this directive]";

/// Whether the file's name says that it was written for includes.
pub fn is_strict(path: &[u8]) -> bool {
    ["shtml", "shtm", "stm"].contains(&&*pages::extension(path))
}

pub fn has_directives(page: &[u8], path: &[u8]) -> bool {
    let (layout, _) = Layout::sniff(page);
    memchr::memmem::find(page, &layout.encode(directive::OPENING.as_bytes())).is_some()
        && directive::split_first(&encoding::decode_file(page), is_strict(path)).is_some()
}

/// A directive's failure, if the page can go on. One with a hole in it must not be sent as a good one just because
/// the server is busy.
fn unless_busy(outcome: Result<(), Fault>) -> Result<Option<Fault>, Fault> {
    match outcome {
        Err(fault) if matches!(fault.kind(), FaultKind::Busy | FaultKind::TooMany { .. }) => Err(fault),
        outcome => Ok(outcome.err()),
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
    /// Who has logged in to get it.
    pub user: Option<&'a str>,
}

struct Renderer<'a> {
    page: &'a Page<'a>,
    out: Vec<u8>,
    cookies: Vec<HeaderValue>,
    /// Whether it holds something that other visitors would be refused.
    is_private: bool,
    /// What is allowed to the file at hand, and to all that include it.
    includes: Includes,
    variables: Variables<'a>,
    /// The one that the page names, or a file that it includes.
    charset: Legacy,
    marker: String,
    /// What `#echo` gives for a variable that is not set.
    undefined: String,
    size_format: SizeFormat,
    blocks: HashMap<String, Vec<u8>>,
    /// Its name, and where it starts in `out`.
    open_block: Option<(String, usize)>,
    /// Files and programs named so far.
    sources: usize,
    markers: usize,
    log_entries: usize,
    /// Files read, variables set and output made.
    bytes: usize,
    budget: Budget,
    clock: Clock,
}

impl Page<'_> {
    pub async fn render(&self, opened: Opened, includes: Includes) -> Result<Reply, Fault> {
        let account = self.account;
        let limits = &account.share.config.server.per_address;
        let _ticket = self.app.visitors.admit(self.peer.visitor.ip(), Use::Script, limits)?;
        let _admission = account.share.admit()?;
        let mut renderer = Renderer {
            page: self,
            out: Vec::new(),
            cookies: Vec::new(),
            is_private: false,
            includes,
            variables: Variables::new(self),
            charset: Legacy::UNNAMED,
            marker: MARKER.into(),
            undefined: "(none)".into(),
            size_format: SizeFormat::Digits,
            blocks: HashMap::new(),
            open_block: None,
            sources: 0,
            markers: 0,
            log_entries: 0,
            bytes: 0,
            budget: Budget::new(&account.share, Request::head_footprint(self.head))?,
            clock: Clock::new(account.share.clone()),
        };
        renderer.charset = renderer.find_charset(&opened);
        let source = renderer.read(opened, true).await?;
        renderer.expand(&source, self.path, 0).await?;
        if renderer.open_block.is_some() {
            renderer.log(self.path, "error: a #block has no #endblock");
            renderer.end_block()?;
        }
        drop((source, renderer.budget));
        let mut reply = errors::whole(StatusCode::OK, errors::HTML, unsent::whole(renderer.out, &account.share)?);
        reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        reply.headers_mut().extend(renderer.cookies.into_iter().map(|cookie| (SET_COOKIE, cookie)));
        if renderer.is_private {
            guard::keep_private(&mut reply);
        }
        Ok(reply)
    }

    /// A request like the page's own, for `target`.
    fn request(&self, target: http::Uri, path_info_at: usize, user: Option<&str>) -> Request {
        let mut head = self.head.clone();
        (head.uri, head.method) = (target, Method::GET);
        head.headers.remove(CONTENT_LENGTH);
        head.headers.remove(CONTENT_TYPE);
        let mut request = Request::new(head, self.peer, path_info_at);
        (request.hung_up, request.is_included) = (self.hung_up.clone(), true);
        let name = self.path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
        let query = self.head.uri.query();
        request.extra_variables = vec![
            ("DOCUMENT_NAME".into(), name.to_vec()),
            ("DOCUMENT_URI".into(), Request::decode_part(self.uri).into_owned()),
            ("DOCUMENT_ARGS".into(), query.unwrap_or_default().into()),
        ];
        request.extra_variables.extend(query.map(|query| ("QUERY_STRING_UNESCAPED".into(), unescaped(query))));
        request.extra_variables.extend(user.map(|user| ("REMOTE_USER".into(), user.into())));
        request
    }
}

/// The query decoded, and then with a backslash before what a shell would act on.
fn unescaped(query: &str) -> Vec<u8> {
    let quoted = |byte: &u8| b"&;`'\"|*?~<>^()[]{}$\\\n".contains(byte).then_some(b'\\').into_iter().chain([*byte]);
    Request::decode_part(query).iter().flat_map(quoted).collect()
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

    fn log(&mut self, path: &[u8], entry: &str) {
        self.log_entries += 1;
        if self.log_entries <= MOST_LOG_ENTRIES {
            self.page.account.log(&String::from_utf8_lossy(path), entry);
        }
    }

    /// Each file has its own conditions: one that it leaves open ends with it.
    async fn expand(&mut self, mut text: &str, path: &[u8], depth: usize) -> Result<(), Fault> {
        let (mut branches, is_strict) = (Branches::default(), is_strict(path));
        while let Some((before, directive, after)) = directive::split_first(text, is_strict) {
            self.copy(if branches.is_shown() { before } else { "" }).await?;
            text = after;
            self.clock.checkpoint().await?;
            let outcome = match directive.name.as_str() {
                "if" | "elif" | "else" | "endif" => self.branch(&directive, &mut branches, path).await,
                _ if branches.is_shown() => self.carry_out(&directive, path, depth).await,
                _ => Ok(()),
            };
            if let Some(fault) = unless_busy(outcome)? {
                self.log(path, &format!("error: #{}: {fault}", escape::excerpt(directive.name.as_bytes())));
                self.markers += 1;
                self.out.extend_from_slice(if self.markers <= MOST_MARKERS { self.marker.as_bytes() } else { b"" });
            }
        }
        if !branches.are_closed() {
            self.log(path, "error: an #if has no #endif");
        }
        self.copy(if branches.is_shown() { text } else { "" }).await
    }

    async fn branch(&mut self, directive: &Directive<'_>, branches: &mut Branches, path: &[u8]) -> Result<(), Fault> {
        let name = directive.name.as_str();
        let is_in_place = match name {
            "if" => {
                branches.open();
                true
            }
            "endif" => branches.close(),
            _ => branches.advance(),
        };
        if !is_in_place {
            self.log(path, &format!("error: #{name}: there is no #if before it"));
        }
        if name == "endif" || !branches.is_waiting() {
            return Ok(());
        }
        let holds = match &directive.attributes[..] {
            [] if name == "else" && !directive.is_malformed => Ok(true),
            [(key, source)] if name != "else" && key == "expr" && !directive.is_malformed => self.test(source).await,
            _ if name == "else" => Err(Fault::script("it takes no attribute; a further condition is an #elif")),
            _ => Err(Fault::script("it takes one attribute, `expr`")),
        };
        branches.decide(holds.as_ref().ok().copied());
        holds.map(drop)
    }

    async fn test(&mut self, source: &str) -> Result<bool, Fault> {
        let mut outcome = expression::evaluate(source, &self.variables, &mut Fuel::new(&self.clock));
        if matches!(outcome, Err(Halt::Heavy)) {
            let mut fuel = Fuel::for_heavy_step(&self.clock);
            outcome = self.clock.blocking(|| expression::evaluate(source, &self.variables, &mut fuel)).await?;
        }
        let (holds, groups) = outcome?;
        if let Some(groups) = groups {
            self.variables.groups = groups;
        }
        Ok(holds)
    }
}
