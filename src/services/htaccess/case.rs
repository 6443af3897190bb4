//! A request as the rules see it, and the ways in which it can be stopped.

use std::borrow::Cow;

use http::StatusCode;

use super::Visit;
use super::folders::readable;
use crate::diagnostic::Diagnostic;
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Fuel, Halt};
use crate::services::Tenant;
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

    /// The same request as one for the folder, if the file is the index page that stands for it.
    pub fn of_folder(&self) -> Option<Self> {
        let slash = memchr::memrchr(b'/', self.path)?;
        let is_index = self.path.get(slash + 1..slash + 7).is_some_and(|start| start.eq_ignore_ascii_case(b"index."));
        let is_meant = is_index && !self.is_folder && self.visit.head.uri.path().ends_with('/');
        is_meant.then(|| Self { path: &self.path[..slash], is_folder: true, ..*self })
    }

    /// The old site may have had a domain or a `~`, so an address has several values.
    pub fn values(&self, attribute: &str) -> Vec<Vec<u8>> {
        let (head, login) = (self.visit.head, &self.tenant.login);
        let addresses = || {
            let below = self.readable_path(memchr::memchr(b'/', self.path).unwrap_or(self.path.len()));
            [format!("/{below}"), format!("/~{login}/{below}")].into_iter().chain(self.visit.program_addresses.to_vec())
        };
        let one = match attribute {
            "remote_addr" | "remote_host" => self.visit.address.map(|address| address.to_string()).unwrap_or_default(),
            "request_method" => self.method.to_owned(),
            "request_protocol" | "server_protocol" => format!("{:?}", head.version),
            "https" => (if self.visit.https { "on" } else { "off" }).to_owned(),
            "query_string" => head.uri.query().unwrap_or_default().to_owned(),
            "request_uri" | "request_filename" => return addresses().map(String::into_bytes).collect(),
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
