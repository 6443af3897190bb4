//! `routes.conf`, which gives an account's programs addresses among its pages.

use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::analysis::LANGUAGES;
use crate::cgi::Request;
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::{Fault, unless_full};
use crate::home::Home;
use crate::language::{Language, Loader};
use crate::services::htaccess;
use crate::site::Account;
use crate::text::escape::excerpt;

pub const NAME: &str = "routes.conf";
pub(super) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const LARGEST: usize = 32 * 1024;
const CACHED_BYTES: u64 = 8 << 20;

pub struct Rule {
    /// The parts of the path, decoded.
    parts: Vec<Vec<u8>>,
    pub language: &'static dyn Language,
    pub program: String,
    pub line: usize,
}

impl Rule {
    /// Encoded for a link.
    pub fn path(&self) -> String {
        let parts: Vec<_> = self.parts.iter().map(|part| percent_encode(part, RESERVED).to_string()).collect();
        format!("/{}", parts.join("/"))
    }
}

/// A line that is not obeyed, by its number.
type Flaw = (usize, String);

#[derive(Default)]
pub struct Routes {
    rules: Vec<Rule>,
    flaws: Vec<Flaw>,
}

fn unquoted(text: &str) -> &str {
    text.trim().trim_matches(['"', '\'', '“', '”', '„', '‘', '’']).trim()
}

fn parse_line(text: &str, line: usize) -> Result<Rule, String> {
    let (path, target) = text.rsplit_once('=').ok_or("a line reads `/path = PROGRAM`")?;
    let (path, target) = (unquoted(path), unquoted(target));
    if !path.starts_with('/') {
        return Err("the path must start with `/`".into());
    }
    if path.contains(['*', '?', '{', '$', '^']) || path.contains("/:") {
        return Err(
            "a path has no patterns: it takes all that is beneath it, and the program gets the rest in `arg`".into()
        );
    }
    let parts: Vec<_> =
        path.split('/').filter(|part| !part.is_empty()).map(|part| Request::decode_part(part).into_owned()).collect();
    let is_the_servers = parts.first().is_some_and(|first| first == b"cgi-bin" || first.starts_with(b"~"));
    if is_the_servers || parts == [b"healthz"] || super::pages::path_of(parts.iter().map(Vec::as_slice)).is_none() {
        return Err("that path is the server's own, or has a part that starts with a dot".into());
    }
    let (folder, program) = target.split_once('/').unwrap_or((LANGUAGES[0].name(), target));
    let language = LANGUAGES.iter().find(|language| language.name() == folder);
    let is_name = !program.is_empty() && !program.starts_with('.') && !program.contains(['/', '\\', '?']);
    let language = *language.filter(|_| is_name).ok_or("name a program as `blog`, `mpsl/blog` or `mpl/blog`")?;
    let stem = |extension: &&str| program.strip_suffix(*extension)?.strip_suffix('.');
    Ok(Rule { parts, language, program: language.extensions().iter().find_map(stem).unwrap_or(program).into(), line })
}

fn text_of(bytes: &[u8], home: &Home) -> String {
    crate::text::with_lf(&home.charset().decode_file(bytes))
}

impl Routes {
    fn parse(bytes: &[u8], home: &Home) -> Self {
        let mut routes = Self::default();
        if bytes.len() > LARGEST {
            routes.flaws.push((1, format!("the file is longer than {} KiB, so none of it is used", LARGEST / 1024)));
            return routes;
        }
        for (line, text) in (1..).zip(text_of(bytes, home).lines()) {
            let is_comment = |(at, _): &(usize, &str)| text[..*at].chars().next_back().is_none_or(char::is_whitespace);
            let text = text[..text.match_indices(['#', ';']).find(is_comment).map_or(text.len(), |(at, _)| at)].trim();
            if text.is_empty() {
                continue;
            }
            let rule =
                parse_line(text, line).and_then(|rule| match routes.rules.iter().find(|old| old.parts == rule.parts) {
                    Some(old) => Err(format!("line {} has that path already", old.line)),
                    None => Ok(rule),
                });
            match rule {
                Ok(rule) => routes.rules.push(rule),
                Err(why) => routes.flaws.push((line, format!("`{}` is left out: {why}", excerpt(text.as_bytes())))),
            }
        }
        routes
    }

    /// The rule with the longest path that `within` starts with, and the rest of that, still encoded.
    pub fn find<'a>(&self, within: &'a str) -> Option<(&Rule, &'a str)> {
        let rest_after = |rule: &Rule| {
            rule.parts.iter().try_fold(within, |rest, wanted| {
                let rest = rest.trim_start_matches('/');
                let (part, rest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                (*Request::decode_part(part) == **wanted).then_some(rest)
            })
        };
        self.rules.iter().filter_map(|rule| Some((rule, rest_after(rule)?))).max_by_key(|(rule, _)| rule.parts.len())
    }
}

/// The contents, or enough of them to show that they are too long.
fn read(home: &Home) -> Result<Option<Vec<u8>>, Fault> {
    if let Some(known) = home.recall(NAME.as_bytes()) {
        return Ok(Some(known));
    }
    let opened = home.open_to_read(NAME.as_bytes()).inspect(|opened| home.remember(NAME.as_bytes(), opened));
    unless_full(opened.and_then(|opened| opened.read_start(LARGEST + 1)))
}

/// All that is wrong with the account's file, missing programs included.
pub fn findings(account: &Account) -> Result<Vec<Diagnostic>, Fault> {
    let home = account.open_home();
    let bytes = read(&home)?.ok_or_else(|| Fault::script(format!("cannot read {NAME}")))?;
    let (Routes { rules, mut flaws }, text) = (Routes::parse(&bytes, &home), text_of(&bytes, &home));
    let dangling = rules.iter().filter(|rule| !Loader::has_program(account, rule.language, &rule.program));
    flaws.extend(
        dangling.map(|rule| (rule.line, format!("there is no program {}/{}", rule.language.name(), rule.program))),
    );
    flaws.sort();
    let finding = |(line, why): Flaw| {
        let text = text.lines().nth(line - 1).unwrap_or_default();
        Diagnostic { place: Some(Place::new(NAME, line, text, 0..text.len())), ..Diagnostic::error(why) }
    };
    let is_open = |rule: &&Rule| {
        let (folder, extension) = (rule.language.name(), rule.language.extensions()[0]);
        let is_guarded = |path: &[u8]| htaccess::is_guarded(&account.tenant, &home, path);
        super::pages::path_of(rule.parts.iter().map(Vec::as_slice)).is_some_and(|path| is_guarded(&path))
            && !is_guarded(format!("{folder}/{}.{extension}", rule.program).as_bytes())
    };
    let warning = |rule: &Rule| {
        let (folder, program) = (rule.language.name(), &rule.program);
        let message =
            format!("this path is guarded, but anybody can run /cgi-bin/{folder}/{}/{program}", account.login);
        let hint = Some(format!("guard the program too, with <Files {program}> in {folder}/.htaccess"));
        Diagnostic {
            place: finding((rule.line, String::new())).place,
            hint,
            ..Diagnostic::warning("unguarded-program", message)
        }
    };
    Ok(flaws.into_iter().map(finding).chain(rules.iter().filter(is_open).map(warning)).collect())
}

type Parsed = (Arc<[u8]>, Arc<Routes>);

#[derive(Clone)]
struct BySize;

impl Weighter<String, Parsed> for BySize {
    fn weight(&self, _: &String, (bytes, routes): &Parsed) -> u64 {
        (3 * bytes.len() + 256 * (1 + routes.rules.len())) as u64
    }
}

/// By login. It also keeps a file's flaws from being logged for each request.
pub struct RouteCache(Cache<String, Parsed, BySize>);

impl Default for RouteCache {
    fn default() -> Self {
        Self(Cache::with_weighter(256, CACHED_BYTES, BySize))
    }
}

impl RouteCache {
    pub fn of(&self, account: &Account, home: &Home) -> Result<Option<Arc<Routes>>, Fault> {
        const MOST_LOGGED: usize = 20;
        let Some(bytes) = read(home)? else {
            super::pages::log_near_miss(account, home, NAME.as_bytes());
            return Ok(None);
        };
        if let Some((_, routes)) = self.0.get(&account.login).filter(|(known, _)| **known == *bytes) {
            return Ok(Some(routes));
        }
        let mut routes = Routes::parse(&bytes, home);
        for (line, why) in std::mem::take(&mut routes.flaws).iter().take(MOST_LOGGED) {
            account.log(NAME, &format!("warning: line {line}: {why}"));
        }
        let routes = Arc::new(routes);
        self.0.insert(account.login.clone(), (bytes.into(), routes.clone()));
        Ok(Some(routes))
    }
}
