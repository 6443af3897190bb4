//! Merges the rules that apply to one file, and works out what they mean for one visitor.
//!
//! Where Apache 2.2 and 2.4 merge differently, this takes the way that lets fewer in.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use http::StatusCode;

use super::Visit;
use super::folders::readable;
use super::rewrite::{self, Rewrite};
use super::rules::{Directive, Merging, Names, Requirement, Rules, Scope, SetVariables, Who, names_method};
use super::users::{self, UserFile};
use crate::diagnostic::{Diagnostic, Place};
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Fuel, Halt};
use crate::services::Tenant;
use crate::services::hosts::Hosts;
use crate::services::perl_pattern::Pattern;

/// Why a visitor is not let in, or not yet.
pub enum Stop {
    Denied(StatusCode),
    /// A login for this realm might do.
    Challenge(String),
    Unworkable(Box<Diagnostic>),
    /// Look the visitor's name up, and ask again.
    NeedsHostName,
    Halt(Halt),
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt)
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Halt(fault.into())
    }
}

/// The visitor may come in if the password fits this.
#[derive(PartialEq)]
pub struct Login {
    pub realm: String,
    pub hash: String,
}

/// One visitor, asking for one file.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub tenant: &'a Tenant,
    pub home: &'a Home,
    pub visit: Visit<'a>,
    pub method: &'a str,
    /// Who the visitor claims to be.
    pub user: Option<&'a str>,
    /// `None` until it has been looked up.
    pub host_name: Option<Option<&'a str>>,
    pub path: &'a [u8],
    pub is_folder: bool,
}

impl Case<'_> {
    /// What can be asked of a request, besides its headers.
    pub const ATTRIBUTES: [&'static str; 11] = [
        "remote_addr",
        "remote_host",
        "request_method",
        "request_protocol",
        "server_protocol",
        "server_name",
        "https",
        "query_string",
        "request_uri",
        "request_filename",
        "the_request",
    ];

    /// What follows the first `folder` bytes of the path and their slash.
    pub fn readable_path(&self, folder: usize) -> Cow<'_, str> {
        let path = readable(self.home, self.path.get(folder + 1..).unwrap_or_default());
        if self.is_folder && !path.is_empty() { path + "/" } else { path }
    }

    /// The old site may have had a domain or a `~`, so an address has two values.
    pub fn values(&self, attribute: &str) -> Vec<Vec<u8>> {
        let (head, login) = (self.visit.head, &self.tenant.login);
        let addresses = || {
            let below = self.readable_path(memchr::memchr(b'/', self.path).unwrap_or(self.path.len()));
            [format!("/{below}"), format!("/~{login}/{below}")]
        };
        let one = match attribute {
            "remote_addr" | "remote_host" => self.visit.address.map(|address| address.to_string()).unwrap_or_default(),
            "request_method" => self.method.to_owned(),
            "request_protocol" | "server_protocol" => format!("{:?}", head.version),
            "https" => (if self.visit.https { "on" } else { "off" }).to_owned(),
            "query_string" => head.uri.query().unwrap_or_default().to_owned(),
            "request_uri" | "request_filename" => return addresses().map(String::into_bytes).into(),
            "the_request" => {
                // The target as it was sent: a rule may be against typing `index.html`, and not against the page.
                let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
                let spellings = [target, target.strip_prefix(&format!("/~{login}")).unwrap_or(target)];
                return spellings.map(|target| format!("{} {target} {:?}", self.method, head.version).into()).into();
            }
            header => {
                let values = head.headers.get_all(if header == "server_name" { "host" } else { header });
                return vec![values.iter().map(|value| value.as_bytes()).collect::<Vec<_>>().join(&b", "[..])];
            }
        };
        vec![one.into_bytes()]
    }

    pub fn fits(&self, attribute: &str, pattern: &Pattern, fuel: &mut Fuel) -> Result<bool, Halt> {
        self.values(attribute).iter().try_fold(false, |fits, value| Ok(fits || pattern.is_in(value, fuel)?))
    }
}

/// `Order`, `Allow` and `Deny`.
#[derive(Default)]
struct Lists<'a> {
    denies_by_default: bool,
    allowed: Vec<&'a [Who]>,
    denied: Vec<&'a [Who]>,
}

#[derive(Default)]
pub struct Policy<'a> {
    unworkable: Option<&'a Diagnostic>,
    lists: Lists<'a>,
    satisfy_any: bool,
    /// Each scope's alternatives, and how they join those before.
    requirements: Vec<(Merging, Vec<&'a Requirement>)>,
    last_require: Option<&'a Place>,
    is_basic: bool,
    realm: &'a str,
    pub user_file: Option<UserFile<'a>>,
    pub group_file: Option<UserFile<'a>>,
    is_https_only: bool,
    variables: Vec<&'a SetVariables>,
    hidden: Vec<(&'a Pattern, StatusCode)>,
    rewrites_apply: bool,
    rewrites: Vec<(&'a Rewrite, usize)>,
}

impl<'a> Policy<'a> {
    /// For a file that goes by any of `names`. As in Apache, all `<Files>` sections come after all folders.
    pub fn of(all: &'a [(Arc<Rules>, usize)], names: &[&str], case: &Case<'a>, fuel: &mut Fuel) -> Result<Self, Halt> {
        let mut policy = Self::default();
        for (rules, folder) in all {
            policy.merge(&rules.folder, &case.path[..*folder], case.method, fuel)?;
        }
        for (rules, folder) in all {
            for (wanted, scope) in &rules.files {
                let fits = names.iter().try_fold(false, |fits, name| match wanted {
                    Names::One(wanted) => Ok(fits || wanted == name),
                    Names::Fitting(pattern) => pattern.is_in(name.as_bytes(), fuel).map(|found| fits || found),
                });
                if fits? {
                    policy.merge(scope, &case.path[..*folder], case.method, fuel)?;
                }
            }
        }
        Ok(policy)
    }

    /// What a scope does not speak of for this method stays as it is.
    pub fn merge(&mut self, scope: &'a Scope, folder: &'a [u8], method: &str, fuel: &mut Fuel) -> Result<(), Halt> {
        let (mut lists, mut satisfy_any): (Option<Lists>, _) = (None, None);
        let (mut merging, mut required) = (Merging::Replace, Vec::new());
        let (mut rewrites, mut inherits_rewrites): (Option<Vec<_>>, _) = (None, false);
        for (limit, directive) in scope {
            fuel.progress(4 + limit.as_ref().map_or(0, |limit| 4 * limit.methods.len()))?;
            match directive {
                _ if limit.as_ref().is_some_and(|limit| !limit.covers(method)) => {}
                Directive::Unworkable(flaw) => self.unworkable = self.unworkable.or(Some(flaw)),
                Directive::DenyByDefault(denies) => lists.get_or_insert_default().denies_by_default = *denies,
                Directive::Allow(who) => lists.get_or_insert_default().allowed.push(who),
                Directive::Deny(who) => lists.get_or_insert_default().denied.push(who),
                Directive::SatisfyAny(any) => satisfy_any = Some(*any),
                Directive::Require(requirement, place) => {
                    required.push(requirement);
                    self.last_require = Some(place);
                }
                Directive::Merging(how) => merging = *how,
                Directive::Basic(is_basic) => self.is_basic = *is_basic,
                Directive::Realm(realm) => self.realm = realm,
                Directive::UserFile(named) => self.user_file = Some(UserFile { named, folder }),
                Directive::GroupFile(named) => self.group_file = Some(UserFile { named, folder }),
                Directive::HttpsOnly => self.is_https_only = true,
                Directive::SetVariables(set) => self.variables.push(set),
                Directive::Hide(pattern, status) => self.hidden.push((pattern, *status)),
                Directive::RewriteEngine(is_on) => {
                    self.rewrites_apply = *is_on;
                    rewrites.get_or_insert_default();
                }
                Directive::InheritRewrites => inherits_rewrites = true,
                Directive::Rewrite(rule) => rewrites.get_or_insert_default().push((&**rule, folder.len())),
            }
        }
        if let Some(lists) = lists {
            (self.lists, self.satisfy_any) = (lists, false);
        }
        self.satisfy_any = satisfy_any.unwrap_or(self.satisfy_any);
        if !required.is_empty() {
            self.requirements.retain(|_| merging != Merging::Replace);
            self.requirements.push((merging, required));
        }
        if let Some(mut rewrites) = rewrites {
            rewrites.extend(self.rewrites.drain(..).filter(|_| inherits_rewrites));
            self.rewrites = rewrites;
        }
        Ok(())
    }

    fn requires(&self, test: fn(&Requirement) -> bool) -> bool {
        self.requirements.iter().flat_map(|(_, required)| required).any(|requirement| requirement.has(test))
    }

    pub fn asks_for_login(&self) -> bool {
        self.requires(|part| !matches!(part, Requirement::Visitors(_)))
    }

    /// The password file, and the group file if one is needed.
    pub fn login_files(&self) -> Result<(UserFile<'a>, Option<UserFile<'a>>), Stop> {
        let lacking = |directive: &str| {
            let flaw = Diagnostic::error(format!("a login is required, but there is no `{directive}`"));
            let flaw = Diagnostic { place: self.last_require.cloned(), ..flaw };
            Stop::Unworkable(Box::new(flaw.hint("until there is, nobody can log in")))
        };
        let users = self.user_file.ok_or_else(|| lacking("AuthUserFile"))?;
        let groups = self.requires(|part| matches!(part, Requirement::Groups(_)));
        let groups = groups.then(|| self.group_file.ok_or_else(|| lacking("AuthGroupFile"))).transpose()?;
        if self.is_basic { Ok((users, groups)) } else { Err(lacking("AuthType Basic")) }
    }

    /// What the rules about addresses say, whoever is logged in.
    pub fn check_address(&self, case: &Case, fuel: &mut Fuel) -> Result<(), Stop> {
        for (pattern, status) in &self.hidden {
            if case.fits("request_uri", pattern, fuel)? {
                return Err(Stop::Denied(*status));
            }
        }
        if self.rewrites_apply { rewrite::apply(&self.rewrites, case, fuel) } else { Ok(()) }
    }

    /// `None` if the visitor needs no login.
    pub fn admit(&self, case: &Case, fuel: &mut Fuel) -> Result<Option<Login>, Stop> {
        let forbidden = Err(Stop::Denied(StatusCode::FORBIDDEN));
        if let Some(flaw) = self.unworkable {
            return Err(Stop::Unworkable(Box::new(flaw.clone())));
        }
        if self.is_https_only && !case.visit.https {
            return forbidden;
        }
        let mut judge = Judge { policy: self, case, fuel, variables: None, member: None };
        match (judge.is_listed()?, self.satisfy_any, self.requirements.is_empty()) {
            (true, true, _) | (true, _, true) => return Ok(None),
            (false, false, _) | (false, _, true) => return forbidden,
            _ => {}
        }
        match judge.requirements()? {
            Answer::Yes => return Ok(None),
            Answer::No | Answer::Neutral => return forbidden,
            Answer::DependsOnUser => {}
        }
        let (users, groups) = self.login_files()?;
        let (home, login, challenge) = (case.home, &case.tenant.login, || Stop::Challenge(self.realm.to_owned()));
        let Some(user) = case.user.filter(|user| !user.is_empty()) else {
            // Nobody should be asked for a password that cannot be checked.
            return users.open(home, login, judge.fuel).and_then(|_| Err(challenge()));
        };
        let hash_of =
            |text: &str| users::entries(text).find(|(_, name, _)| *name == user).map(|(.., hash)| hash.to_owned());
        let hash = users.read(home, login, judge.fuel, hash_of)?.ok_or_else(challenge)?;
        let groups = groups.map(|file| file.read(home, login, judge.fuel, |text| users::groups_of(text, user)));
        judge.member = Some((user, groups.transpose()?.into_iter().flatten().collect()));
        match judge.requirements()? {
            Answer::Yes => Ok(Some(Login { realm: self.realm.to_owned(), hash })),
            _ => Err(challenge()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Yes,
    No,
    /// What a negated requirement says of those whom it does not name: it lets nobody in by itself.
    Neutral,
    DependsOnUser,
}

impl Answer {
    fn join(self, other: Self, needs_both: bool) -> Self {
        let (decisive, weakest) = if needs_both { (Self::No, Self::Yes) } else { (Self::Yes, Self::No) };
        [decisive, Self::DependsOnUser, weakest].into_iter().find(|one| [self, other].contains(one)).unwrap_or(self)
    }
}

struct Judge<'a> {
    policy: &'a Policy<'a>,
    case: &'a Case<'a>,
    fuel: &'a mut Fuel,
    /// Worked out when first wanted.
    variables: Option<HashMap<&'a str, &'a str>>,
    /// The user, and their groups.
    member: Option<(&'a str, HashSet<String>)>,
}

impl<'a> Judge<'a> {
    fn is_listed(&mut self) -> Result<bool, Stop> {
        let Lists { denies_by_default, allowed, denied } = &self.policy.lists;
        let mut is_among = |list: &[&[Who]]| self.is_any(list.iter().copied().flatten());
        Ok(if *denies_by_default {
            is_among(allowed)? && !is_among(denied)?
        } else {
            !is_among(denied)? || is_among(allowed)?
        })
    }

    fn is_any<'w>(&mut self, list: impl Iterator<Item = &'w Who>) -> Result<bool, Stop> {
        let (case, mut needs_name) = (self.case, false);
        for who in list {
            self.fuel.progress(if matches!(who, Who::Hosts(Hosts::Range(..))) { 8 } else { 1_000 })?;
            let fits = match who {
                Who::Hosts(hosts @ Hosts::Names(_)) => {
                    needs_name |= case.host_name.is_none();
                    // To Apache, a domain stands for all the names in it.
                    let domains = case.host_name.flatten().map(|name| {
                        std::iter::successors(Some(name), |name| name.split_once('.').map(|(_, domain)| domain))
                    });
                    domains.into_iter().flatten().any(|domain| hosts.has_name(domain))
                }
                Who::Hosts(hosts) => {
                    hosts.is_everybody() || case.visit.address.is_some_and(|own| hosts.has_address(own))
                }
                Who::Variable(name, wanted) => self.variables()?.contains_key(name.as_str()) == *wanted,
                Who::Methods(methods) => names_method(methods, case.method),
                Who::Https => case.visit.https,
            };
            if fits {
                return Ok(true);
            }
        }
        if needs_name { Err(Stop::NeedsHostName) } else { Ok(false) }
    }

    fn variables(&mut self) -> Result<&HashMap<&'a str, &'a str>, Halt> {
        if self.variables.is_none() {
            let mut variables: HashMap<&str, &str> = HashMap::new();
            for SetVariables { attribute, pattern, values } in &self.policy.variables {
                self.fuel.progress(100 * values.len())?;
                let fits = match variables.get(attribute.as_str()) {
                    Some(value) => pattern.is_in(value.as_bytes(), self.fuel)?,
                    None => self.case.fits(attribute, pattern, self.fuel)?,
                };
                for (name, value) in values.iter().filter(|_| fits) {
                    match value {
                        Some(value) => variables.insert(name, value),
                        None => variables.remove(name.as_str()),
                    };
                }
            }
            self.variables = Some(variables);
        }
        Ok(self.variables.get_or_insert_default())
    }

    fn requirements(&mut self) -> Result<Answer, Stop> {
        self.policy.requirements.iter().try_fold(Answer::Neutral, |so_far, (merging, required)| {
            Ok(so_far.join(self.joined(required.iter().copied(), false)?, *merging == Merging::And))
        })
    }

    fn joined<'r>(
        &mut self,
        parts: impl IntoIterator<Item = &'r Requirement>,
        needs_all: bool,
    ) -> Result<Answer, Stop> {
        parts.into_iter().try_fold(Answer::Neutral, |so_far, part| Ok(so_far.join(self.answer(part)?, needs_all)))
    }

    fn answer(&mut self, requirement: &Requirement) -> Result<Answer, Stop> {
        let is_met = match (requirement, &self.member) {
            (Requirement::All(parts), _) => return self.joined(parts, true),
            (Requirement::Any(parts), _) => return self.joined(parts, false),
            (Requirement::Not(inner), _) => {
                return Ok(match self.answer(inner)? {
                    Answer::Yes => Answer::No,
                    Answer::No | Answer::Neutral => Answer::Neutral,
                    Answer::DependsOnUser => Answer::DependsOnUser,
                });
            }
            (Requirement::Visitors(who), _) => self.is_any(who.iter())?,
            (_, None) => return Ok(Answer::DependsOnUser),
            (Requirement::ValidUser, Some(_)) => true,
            (Requirement::Users(names), Some((user, _))) => names.iter().any(|name| name == user),
            (Requirement::Groups(names), Some((_, own))) => names.iter().any(|name| own.contains(&name.to_lowercase())),
        };
        Ok(if is_met { Answer::Yes } else { Answer::No })
    }
}
