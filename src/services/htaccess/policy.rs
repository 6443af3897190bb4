//! Merges the rules that apply to one file, and works out what they mean for one visitor.
//!
//! Where Apache 2.2 and 2.4 merge differently, this takes the way that lets fewer in.

use std::sync::Arc;

use http::StatusCode;

use super::case::{Case, Stop};
use super::judge::{Answer, Judge};
use super::rewrite::{self, Rewrite};
use super::rules::{Directive, Includes, Merging, Names, Requirement, Rules, Scope, SetVariables, Who};
use super::users::{self, UserFile};
use crate::diagnostic::{Diagnostic, Place};
use crate::limits::{Fuel, Halt};
use crate::services::perl_pattern::Pattern;

/// The visitor may come in if the password fits this.
#[derive(PartialEq)]
pub struct Login {
    pub realm: String,
    pub hash: String,
}

/// `Order`, `Allow` and `Deny`.
#[derive(Default)]
pub struct Lists<'a> {
    pub denies_by_default: bool,
    pub allowed: Vec<&'a [Who]>,
    pub denied: Vec<&'a [Who]>,
}

#[derive(Default)]
pub struct Policy<'a> {
    unworkable: Option<&'a Diagnostic>,
    pub lists: Lists<'a>,
    satisfy_any: bool,
    /// Each scope's alternatives, and how they join those before.
    pub requirements: Vec<(Merging, Vec<&'a Requirement>)>,
    last_require: Option<&'a Place>,
    is_basic: bool,
    realm: &'a str,
    pub user_file: Option<UserFile<'a>>,
    pub group_file: Option<UserFile<'a>>,
    is_https_only: bool,
    pub variables: Vec<&'a SetVariables>,
    unknown_variables: Option<&'a Diagnostic>,
    pub includes: Includes,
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
                Directive::UnknownVariables(flaw) => self.unknown_variables = Some(flaw),
                Directive::Includes(includes) => self.includes = *includes,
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

    /// What sets variables in a way that cannot be worked out, if a rule depends on one.
    pub fn flaw_in_variables(&self) -> Option<&'a Diagnostic> {
        fn has_variable(list: &[Who]) -> bool {
            list.iter().any(|who| matches!(who, Who::Variable(..)))
        }
        self.unknown_variables.filter(|_| {
            self.lists.allowed.iter().chain(&self.lists.denied).any(|list| has_variable(list))
                || self.requires(|part| matches!(part, Requirement::Visitors(list) if has_variable(list)))
        })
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
        if let Some(flaw) = self.unworkable.or_else(|| self.flaw_in_variables()) {
            return Err(Stop::Unworkable(Box::new(flaw.clone())));
        }
        if self.is_https_only && !case.visit.https {
            return forbidden;
        }
        let mut judge = Judge::new(self, case, fuel);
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
