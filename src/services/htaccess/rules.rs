//! What one `.htaccess` file says about who may come in.

use std::sync::Arc;

use http::StatusCode;

use super::rewrite::Rewrite;
use crate::diagnostic::{Diagnostic, Place};
use crate::services::hosts::Hosts;
use crate::services::perl_pattern::Pattern;

#[derive(Default)]
pub struct Rules {
    /// What applies to the whole folder.
    pub folder: Scope,
    /// The `<Files>` sections.
    pub files: Vec<(Names, Scope)>,
    /// All that are named, even where the login cannot be honoured.
    pub password_files: Vec<NamedFile>,
    /// For `ms2 check`: errors for what cannot be honoured, and warnings for what is ignored.
    pub findings: Vec<Diagnostic>,
    pub footprint: usize,
}

/// Directives, each with the `<Limit>` that it stands in.
pub type Scope = Vec<(Option<Arc<Limit>>, Directive)>;

pub enum Names {
    One(String),
    Fitting(Pattern),
}

pub struct Limit {
    pub methods: Vec<String>,
    pub is_except: bool,
}

impl Limit {
    pub fn covers(&self, method: &str) -> bool {
        names_method(&self.methods, method) != self.is_except
    }
}

pub fn names_method(methods: &[String], method: &str) -> bool {
    let is_reading = |method: &str| ["GET", "HEAD"].iter().any(|own| own.eq_ignore_ascii_case(method));
    methods.iter().any(|named| named.eq_ignore_ascii_case(method) || is_reading(method) && is_reading(named))
}

pub enum Directive {
    /// Something that kept people out and cannot be honoured, so that everybody is kept out.
    Unworkable(Box<Diagnostic>),
    /// Whether a visitor whom no line names is denied, as under `Order allow,deny`.
    DenyByDefault(bool),
    Allow(Vec<Who>),
    Deny(Vec<Who>),
    SatisfyAny(bool),
    Require(Requirement, Box<Place>),
    Merging(Merging),
    /// False for `AuthType None`.
    Basic(bool),
    Realm(String),
    UserFile(Box<NamedFile>),
    GroupFile(Box<NamedFile>),
    HttpsOnly,
    SetVariables(Box<SetVariables>),
    /// A `SetEnvIf` that cannot be worked out. It closes whatever tests a variable.
    UnknownVariables(Box<Diagnostic>),
    Includes(Includes),
    /// A `Redirect` with an error status.
    Hide(Pattern, StatusCode),
    RewriteEngine(bool),
    InheritRewrites,
    Rewrite(Box<Rewrite>),
}

/// What `Options` allows of server-side includes, from most to least.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Includes {
    #[default]
    On,
    WithoutExec,
    Off,
}

pub struct NamedFile {
    /// As on the old host.
    pub path: String,
    pub place: Place,
}

/// `SetEnvIf` and `BrowserMatch`.
pub struct SetVariables {
    pub attribute: String,
    pub pattern: Pattern,
    /// In lower case, with `None` for one that is unset.
    pub values: Vec<(String, Option<String>)>,
}

/// A test that needs no login.
pub enum Who {
    Hosts(Hosts),
    /// Its name in lower case, and whether it must be set or unset.
    Variable(String, bool),
    Methods(Vec<String>),
    Https,
}

pub enum Requirement {
    /// Any of them, so that an empty list is `all denied`.
    Visitors(Vec<Who>),
    ValidUser,
    Users(Vec<String>),
    Groups(Vec<String>),
    Not(Box<Requirement>),
    All(Vec<Requirement>),
    Any(Vec<Requirement>),
}

impl Requirement {
    /// Whether it, or any part of it, passes the test.
    pub fn has(&self, test: fn(&Self) -> bool) -> bool {
        match self {
            Self::Not(inner) => inner.has(test),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.has(test)),
            _ => test(self),
        }
    }
}

/// How a scope's requirements join those from further out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Merging {
    Replace,
    And,
    Or,
}
