//! A path in a home, with one spelling.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::refusal;
use crate::fault::Fault;
use crate::home::{LONGEST_PATH, is_draft};
use crate::panel::paths;
use crate::text::encoding;

/// What file systems take.
const LONGEST_NAME: usize = 255;
const MOST_LEVELS: usize = 32;

/// It has no `..`, and no slash at either end. The home's own is empty.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct HomePath(String);

impl HomePath {
    pub fn parse(typed: &[u8]) -> Result<Self, Fault> {
        if typed.len() > LONGEST_PATH {
            return Err(refusal("the path is too long"));
        }
        let typed = encoding::decode_value(typed);
        let names: Vec<&str> = typed.split('/').filter(|name| !["", "."].contains(name)).collect();
        match names.iter().find(|name| **name == ".." || is_draft(name.as_ref())) {
            Some(name) => Err(refusal(format!("a path cannot have `{name}` in it, as {typed} does"))),
            None => Ok(Self(names.join("/"))),
        }
    }

    /// For something that is to be made beneath this. An existing file may have an odder name than a new one.
    pub fn join_new(&self, typed: &str) -> Result<Self, Fault> {
        let path = Self::parse(format!("{}/{typed}", self.0).as_bytes())?;
        if path == *self {
            Err(refusal("the name is empty"))
        } else if typed.contains(char::is_control) {
            Err(refusal(format!("the name {typed:?} has a control character")))
        } else if let Some(name) = typed.split('/').find(|name| name.len() > LONGEST_NAME) {
            Err(refusal(format!("a name has at most {LONGEST_NAME} bytes, and {name:.30}… has {}", name.len())))
        } else if path.0.split('/').count() > MOST_LEVELS {
            Err(refusal(format!("folders go at most {MOST_LEVELS} deep")))
        } else {
            Ok(path)
        }
    }

    /// `name` is as a listing of this folder gives it.
    pub fn child(&self, name: &[u8]) -> Self {
        let name = String::from_utf8_lossy(name);
        Self(if self.is_home() { name.into_owned() } else { format!("{}/{name}", self.0) })
    }

    pub fn is_home(&self) -> bool {
        self.0.is_empty()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As the sandbox takes it.
    pub fn bytes(&self) -> &[u8] {
        if self.is_home() { b"/" } else { self.0.as_bytes() }
    }

    pub fn name(&self) -> &str {
        self.0.rsplit('/').next().unwrap_or_default()
    }

    pub fn parent(&self) -> Self {
        Self(self.0.rsplit_once('/').map_or("", |(parent, _)| parent).into())
    }

    /// This and the folders that it is in, innermost first and without the home.
    pub fn upwards(&self) -> impl Iterator<Item = Self> + use<> {
        std::iter::successors(Some(self.clone()), |path| Some(path.parent())).take_while(|path| !path.is_home())
    }

    pub fn is_within(&self, folder: &Self) -> bool {
        folder.is_home() || self.0.strip_prefix(&folder.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The address of one of the panel's pages, for this path.
    pub fn url(&self, page: &str) -> String {
        paths::url(page, &self.0)
    }
}

/// A name for showing, with a mark for each character that would hide itself or turn the rest around.
pub fn legible(name: &str) -> String {
    name.replace(
        |it: char| it.is_control() || matches!(it, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}'),
        "\u{FFFD}",
    )
}

impl fmt::Display for HomePath {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.is_home() { formatter.write_str("your home") } else { formatter.write_str(&legible(&self.0)) }
    }
}
