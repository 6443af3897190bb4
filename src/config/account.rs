//! The settings that `[accounts.LOGIN]` can override. `docs/configuration.md` is their manual.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize, Serializer};

use crate::calendar::Zone;
use crate::text::encoding::Legacy;

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub timezone: Zone,
    /// The charset of text that is not UTF-8, where nothing nearer names one.
    charset: Option<String>,
    /// The first index of the `arg` and `field` arrays.
    pub array_base: u8,
    /// Whether error pages show source lines, which may hold passwords.
    pub show_source: bool,
    /// A host name that serves this account alone.
    pub host: Option<String>,
    pub compress: Switch,
    pub limits: Limits,
    pub mysql: MysqlSettings,
    pub network: NetworkSettings,
    pub mail: MailSettings,
    pub mpl: MplSettings,
}

/// A setting that is on unless it is turned off.
#[derive(Debug, Deserialize, Serialize)]
pub struct Switch(pub bool);

impl Default for Switch {
    fn default() -> Self {
        Self(true)
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub run_seconds: f64,
    /// The longest that `alarm()` can make a run, counted from its start; 0 for no ceiling.
    pub max_run_seconds: f64,
    pub memory_mb: usize,
    pub body_mb: usize,
    pub form_fields: usize,
    pub form_files: usize,
    pub source_mb: usize,
    pub expression_nesting: usize,
    pub block_nesting: usize,
    pub call_depth: usize,
    /// Open handles of each kind, in one run.
    pub handles: usize,
    pub image_megapixels: usize,
    /// Scripts that the account may have running at once.
    pub running: usize,
    /// Memory for all of the account's runs together.
    pub account_memory_mb: usize,
    /// Files that all of the account's runs together may have open.
    pub account_files: usize,
    /// The home, stored mail and the DBM data together; 0 for no quota.
    pub disk_mb: usize,
    /// Counted in recipients; 0 turns mail off.
    pub mails_per_hour: usize,
    pub fetches_per_hour: usize,
    /// For one `fetch`, with its redirects.
    pub fetch_seconds: f64,
    /// The body of a reply to `fetch`, once it is decoded.
    pub fetch_mb: usize,
    /// How long a session may lie unused, unless its program says otherwise.
    pub session_seconds: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            run_seconds: 120.0,
            max_run_seconds: 0.0,
            memory_mb: 128,
            body_mb: 64,
            form_fields: 10_000,
            form_files: 100,
            source_mb: 4,
            expression_nesting: 200,
            block_nesting: 1_000,
            call_depth: 10_000,
            handles: 64,
            image_megapixels: 50,
            running: 1_024,
            account_memory_mb: 512,
            account_files: 4_096,
            disk_mb: 1_024,
            mails_per_hour: 100,
            fetches_per_hour: 1_000,
            fetch_seconds: 30.0,
            fetch_mb: 16,
            session_seconds: 86_400.0,
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct MysqlSettings {
    /// The `host:port` pairs that scripts may connect to.
    pub allow: Vec<String>,
    pub tls: bool,
    /// A PEM file of further certificate authorities to trust.
    pub ca_file: Option<PathBuf>,
    /// Connections that the account may have open at once.
    pub connections: usize,
    /// Whether a query that the program puts together may hold several statements.
    pub multi_statements: bool,
}

impl Default for MysqlSettings {
    fn default() -> Self {
        Self {
            allow: vec!["localhost:3306".into()],
            tls: false,
            ca_file: None,
            connections: 32,
            multi_statements: false,
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct MplSettings {
    /// The bytes in a word of the MPL machine.
    pub word_size: usize,
}

impl Default for MplSettings {
    fn default() -> Self {
        Self { word_size: 8 }
    }
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct NetworkSettings {
    pub fetch: Switch,
    /// Non-public addresses and ranges that `testurl` and `fetch` may reach.
    pub allow: Vec<Network>,
    /// A PEM file of further certificate authorities to trust.
    pub ca_file: Option<PathBuf>,
}

/// An address range, written as CIDR or as one address.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Network(ipnet::IpNet);

impl Network {
    pub fn contains(&self, address: std::net::IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parsed = text.parse().or_else(|_| text.parse::<std::net::IpAddr>().map(Into::into));
        parsed.map(Self).map_err(|_| format!("`{text}` is not an address or a range such as 10.0.0.0/8"))
    }
}

impl From<Network> for String {
    fn from(network: Network) -> Self {
        network.0.to_string()
    }
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct MailSettings {
    /// The domain of the default sender, `LOGIN@domain`; the machine's name if unset.
    pub domain: Option<String>,
    /// The relay, as `host` or `host:port`.
    pub smtp: Option<String>,
    pub security: Security,
    pub user: Option<String>,
    #[serde(serialize_with = "hidden")]
    pub password: Option<String>,
    /// A PEM file of further certificate authorities to trust.
    pub ca_file: Option<PathBuf>,
    /// A sendmail-compatible program, used instead of a relay.
    pub sendmail: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    #[default]
    StartTls,
    Tls,
    None,
}

fn hidden<S: Serializer>(secret: &Option<String>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(|_| "***").serialize(serializer)
}

pub(super) fn within<T: PartialOrd + std::fmt::Display>(key: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    ensure!(range.contains(&value), "`{key}` is {value}, but must be from {} to {}", range.start(), range.end());
    Ok(())
}

impl Settings {
    pub fn legacy_charset(&self) -> Legacy {
        self.charset.as_ref().map_or(Legacy::UNNAMED, |label| Legacy::named(label.as_bytes()))
    }

    pub(super) fn validate(&self) -> Result<()> {
        const A_YEAR: f64 = 31_536_000.0;
        const MANY: usize = 1_000_000_000;
        let limits = &self.limits;
        within("array_base", self.array_base, 0..=1)?;
        within("limits.run_seconds", limits.run_seconds, 0.001..=A_YEAR)?;
        within("limits.max_run_seconds", limits.max_run_seconds, 0.0..=A_YEAR)?;
        within("limits.fetch_seconds", limits.fetch_seconds, 0.001..=A_YEAR)?;
        within("limits.session_seconds", limits.session_seconds, 0.001..=A_YEAR)?;
        for (key, value, range) in [
            // Offsets within a string or a source file are 32 bits wide.
            ("memory_mb", limits.memory_mb, 1..=3_072),
            ("fetch_mb", limits.fetch_mb, 1..=3_072),
            ("source_mb", limits.source_mb, 1..=256),
            // Expressions are parsed by recursion, so this bounds the native stack.
            ("expression_nesting", limits.expression_nesting, 1..=1_000),
            ("block_nesting", limits.block_nesting, 1..=MANY),
            ("call_depth", limits.call_depth, 1..=MANY),
            ("body_mb", limits.body_mb, 0..=MANY),
            ("handles", limits.handles, 1..=MANY),
            ("image_megapixels", limits.image_megapixels, 1..=1_024),
            ("account_memory_mb", limits.account_memory_mb, 1..=MANY),
            ("disk_mb", limits.disk_mb, 0..=MANY),
        ] {
            within(&format!("limits.{key}"), value, range)?;
        }
        if let Some(label) = &self.charset {
            let known = self.legacy_charset() != Legacy::UNNAMED;
            ensure!(
                known,
                "`charset` is {label:?}, but must be a charset older than UTF-8 that browsers know, such as windows-1251"
            );
        }
        ensure!([2, 4, 8].contains(&self.mpl.word_size), "`mpl.word_size` must be 2, 4 or 8");
        within("mysql.connections", self.mysql.connections, 1..=100_000)?;
        ensure!(
            self.mail.smtp.is_none() || self.mail.sendmail.is_none(),
            "set `mail.smtp` or `mail.sendmail`, not both"
        );
        for (key, name) in [("host", &self.host), ("mail.domain", &self.mail.domain)] {
            let plain = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
            ensure!(name.as_deref().is_none_or(plain), "`{key}` must be a bare host name, such as example.org");
        }
        Ok(())
    }
}
