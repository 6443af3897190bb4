//! `ms2.toml`: reading it, and working out each account's settings.

mod account;
pub mod hosts;
mod server;
mod tls;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use toml::{Table, Value};

pub use account::{Limits, Network, Security, Settings};
pub use server::{DbmSettings, LogFormat, PerAddress, ServerSettings};
pub use tls::{AcmeSettings, TlsSettings};

use crate::text::encoding;

pub const FILE_NAME: &str = "ms2.toml";
pub const MIB: usize = 1 << 20;

#[derive(Debug, Default)]
pub struct Config {
    pub server: ServerSettings,
    pub dbm: DbmSettings,
    pub tls: TlsSettings,
    defaults: Arc<Settings>,
    accounts: BTreeMap<String, Arc<Settings>>,
    /// Host name to login.
    hosts: BTreeMap<String, String>,
}

impl Config {
    /// Reads the site's file. With no file, every setting has its default.
    pub fn load(root: &Path) -> Result<Self> {
        let path = root.join(FILE_NAME);
        match std::fs::read(&path) {
            Ok(bytes) => Self::parse(&encoding::decode_file(&bytes)),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Self::default()),
            Err(error) => Err(error.into()),
        }
        .with_context(|| format!("cannot use {}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let mut table: Table = parse_toml(text)?;
        let mut server: ServerSettings = section(&mut table, "server")?;
        server.validate()?;
        let tls: TlsSettings = section(&mut table, "tls")?;
        tls.validate()?;
        let dbm: DbmSettings = section(&mut table, "dbm")?;
        dbm.validate()?;
        let overrides: BTreeMap<String, Table> = section(&mut table, "accounts")?;
        let defaults = settings(table.clone())?;
        ensure!(defaults.host.is_none(), "`host` belongs to one account: put it under [accounts.LOGIN]");

        let mut config = Self { server, dbm, tls, defaults, ..Self::default() };
        for (login, own) in overrides {
            config.add_account(&login, &table, own).with_context(|| format!("in [accounts.{login}]"))?;
        }
        let has_names = config.has_own_hosts() || !config.server.panel_host.ends_with("localhost");
        ensure!(
            config.tls.acme.is_none() || has_names,
            "[tls.acme] has no name to order a certificate for: set `server.domain`"
        );
        Ok(config)
    }

    fn add_account(&mut self, login: &str, shared: &Table, own: Table) -> Result<()> {
        ensure!(is_name(login), "a login holds letters, digits, `_`, `-` and `.` only");
        if let Some(key) = ["server", "dbm", "tls", "accounts"].into_iter().find(|key| own.contains_key(*key)) {
            bail!("[{key}] applies to the whole server and cannot be set for one account");
        }
        let mut merged = shared.clone();
        merge(&mut merged, own);
        let settings = settings(merged)?;
        if let Some(host) = settings.host.as_deref().map(hosts::canonical) {
            ensure!(host != self.server.panel_host, "the host {host} is `server.panel_host`");
            if let Some(other) = self.hosts.insert(host.to_string(), login.to_owned()) {
                bail!("the host {host} already belongs to {other}");
            }
        }
        self.accounts.insert(login.to_owned(), settings);
        Ok(())
    }

    /// The settings of a program that runs outside any site. Its home may be any folder, so there is no disk quota.
    pub fn standalone() -> Self {
        let mut defaults = Settings::default();
        defaults.limits.disk_mb = 0;
        Self { defaults: Arc::new(defaults), ..Self::default() }
    }

    /// Keeps the `old` value of each setting that is only read at the start, and names those that differ.
    pub fn keep_startup_settings(&mut self, old: &Self) -> Vec<&'static str> {
        let mut changed = Vec::new();
        macro_rules! keep {
            ($($section:ident . $key:ident),*) => {$(
                if self.$section.$key != old.$section.$key {
                    self.$section.$key = old.$section.$key.clone();
                    changed.push(concat!(stringify!($section), ".", stringify!($key)));
                }
            )*};
        }
        keep!(server.listen, server.metrics_listen, server.homes, server.system_users, server.user, server.landlock);
        keep!(server.workers, server.program_cache_mb, dbm.url, dbm.cache_mb, tls.listen);
        changed
    }

    pub fn settings(&self, login: &str) -> &Arc<Settings> {
        self.accounts.get(login).unwrap_or(&self.defaults)
    }

    pub fn all_settings(&self) -> impl Iterator<Item = &Arc<Settings>> {
        std::iter::once(&self.defaults).chain(self.accounts.values())
    }

    /// The files of certificates and keys that the settings name.
    pub fn pem_files(&self) -> impl Iterator<Item = &PathBuf> {
        let authorities =
            self.all_settings().flat_map(|own| [&own.mysql.ca_file, &own.network.ca_file, &own.mail.ca_file]);
        let of_acme = self.tls.acme.iter().map(|acme| &acme.ca_file);
        authorities.chain(of_acme).chain([&self.tls.certificate, &self.tls.key]).flatten()
    }

    /// Every setting in effect, for the site or for one account, as TOML with the passwords hidden.
    pub fn describe(&self, login: Option<&str>) -> Result<String> {
        if let Some(login) = login {
            return Ok(toml::to_string(&**self.settings(login))?);
        }
        let mut table = Table::try_from(&*self.defaults)?;
        table.insert("server".into(), Value::try_from(&self.server)?);
        table.insert("dbm".into(), Value::try_from(&self.dbm)?);
        if self.tls.is_on() {
            table.insert("tls".into(), Value::try_from(&self.tls)?);
        }
        let mut accounts = Table::new();
        for (login, settings) in &self.accounts {
            accounts.insert(login.clone(), Value::Table(differences(Table::try_from(&**settings)?, &table)));
        }
        if !accounts.is_empty() {
            table.insert("accounts".into(), Value::Table(accounts));
        }
        Ok(toml::to_string(&table)?)
    }
}

/// Whether `name` may be a login. Such a name cannot be a path.
pub fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
    (1..=64).contains(&name.len()) && !name.starts_with(['.', '-']) && name.bytes().all(allowed)
}

/// What a web page or a word processor has put in is invisible in the parser's own message, so it is named.
fn parse_toml(text: &str) -> Result<Table> {
    let text = crate::text::with_lf(text).trim_end_matches('\x1A').replace("\n\u{FEFF}", "\n");
    text.parse().map_err(|error: toml::de::Error| {
        let start = error.span().and_then(|span| text.get(..span.start)?.rfind('\n')).map_or(0, |end| end + 1);
        let stray = text[start..].lines().next().unwrap_or_default().chars().find_map(|letter| match letter {
            '\u{A0}' | '\u{2007}' | '\u{202F}' => Some("a no-break space; type a plain space in its place"),
            '\u{200B}' | '\u{FEFF}' => Some("an invisible character; type the line again"),
            '“' | '”' | '„' | '‘' | '’' => Some("curly quotes; type plain ones in their place"),
            _ => None,
        });
        anyhow!("{error}{}", stray.map_or(String::new(), |stray| format!("the line has {stray}")))
    })
}

fn section<T: Default + for<'de> Deserialize<'de>>(table: &mut Table, name: &str) -> Result<T> {
    table.remove(name).map_or_else(|| Ok(T::default()), Value::try_into).with_context(|| format!("in [{name}]"))
}

fn settings(table: Table) -> Result<Arc<Settings>> {
    let settings: Settings = table.try_into()?;
    settings.validate()?;
    Ok(Arc::new(settings))
}

fn merge(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(over)) => merge(inner, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

fn differences(own: Table, base: &Table) -> Table {
    let changed = own.into_iter().filter(|(key, value)| base.get(key) != Some(value));
    changed
        .map(|(key, value)| match (value, base.get(&key)) {
            (Value::Table(own), Some(Value::Table(base))) => (key, Value::Table(differences(own, base))),
            (value, _) => (key, value),
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        format!("{:#}", Config::parse(text).unwrap_err())
    }

    #[test]
    fn an_account_overrides_single_keys() {
        let config = Config::parse("[limits]\nmemory_mb = 9\nbody_mb = 2\n[accounts.a.limits]\nbody_mb = 3").unwrap();
        let limits = |login| (config.settings(login).limits.memory_mb, config.settings(login).limits.body_mb);
        assert_eq!([limits("a"), limits("b")], [(9, 3), (9, 2)]);
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, wanted) in [
            ("timezon = 'UTC'", "timezon"),
            ("[limits]\nmemory = 1", "`memory`"),
            ("[server]\nlisen = ''", "lisen"),
            ("[accounts.a.limits]\nrun_second = 1", "[accounts.a]"),
            ("[limits]\nmemory_mb = 0", "limits.memory_mb"),
            ("[limits]\nrun_seconds = 'long'", "run_seconds"),
            ("timezone = 'Mars/Base'", "Mars/Base"),
            ("[accounts.a.dbm]\nurl = ''", "whole server"),
            ("[accounts.a]\nhost = 'x.test'\n[accounts.b]\nhost = 'X.test'", "already belongs"),
            ("array_base = 1\ntimezone\u{A0}= 'UTC'", "no-break space"),
            ("timezone = “UTC”", "curly quotes"),
            ("charset = 'klingon'", "klingon"),
            ("[server]\ndomain = 'https://club.test/'", "bare host name"),
            ("[server]\nfront_page = 'club'", "front_page"),
            ("[accounts.a]\nhost = 'panel.localhost'", "panel_host"),
            ("[tls]\nlisten = '127.0.0.1:1'", "needs `tls.certificate`"),
            ("[tls]\ncertificate = 'a.pem'", "`tls.key`"),
            ("[tls.acme]\ncontact = 'Ann <a@b.test>'", "bare mail address"),
            ("[tls.acme]\ncontact = 'a@b.test'", "`server.domain`"),
        ] {
            assert!(refusal(text).contains(wanted), "{text}: {}", refusal(text));
        }
    }

    #[test]
    fn the_description_reads_back_and_hides_passwords() {
        let text = "[mail]\npassword = 'sesame'\n[dbm]\nurl = 'mysql://u:sesame@h/d'\n[accounts.a]\narray_base = 1";
        let shown = Config::parse(text).unwrap().describe(None).unwrap();
        assert!(!shown.contains("sesame"), "{shown}");
        assert_eq!(Config::parse(&shown).unwrap().settings("a").array_base, 1);
    }
}
