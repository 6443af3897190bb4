//! Which host name is whose.

use std::borrow::Cow;

use anyhow::{Result, ensure};

use super::Config;

/// A host name as it is compared.
pub fn canonical(host: &str) -> Cow<'_, str> {
    let host = host.trim_end_matches('.');
    if host.bytes().any(|byte| byte.is_ascii_uppercase()) { host.to_ascii_lowercase().into() } else { host.into() }
}

/// Host names ignore case, so only lower case keeps two logins from having one name.
fn is_label(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    (1..=63).contains(&name.len()) && name.bytes().all(allowed) && !name.starts_with('-') && !name.ends_with('-')
}

/// Checks a setting that names a host, and spells it as it is compared.
pub(super) fn settle(key: &str, host: &mut String) -> Result<()> {
    *host = canonical(host).into_owned();
    ensure!(
        host.len() <= 253 && host.split('.').all(is_label) && host.parse::<std::net::IpAddr>().is_err(),
        "`{key}` must be a bare host name, such as club.example, with any accents in the xn-- form"
    );
    Ok(())
}

impl Config {
    /// Why the account cannot have `LOGIN.domain`, if there is a domain and it needs a name there.
    pub fn obstacle_to_subdomain(&self, login: &str) -> Option<&'static str> {
        let domain = self.server.domain.as_ref().filter(|_| self.settings(login).host.is_none())?;
        let name = format!("{login}.{domain}");
        // Browsers refuse an xn-- label that stands for nothing, and show any other as different letters.
        if !is_label(login) || login.starts_with("xn--") || name.len() > 253 {
            Some("a host name takes only a-z, 0-9 and inner hyphens, up to 63 of them")
        } else if login == "www" {
            Some("www is another name for the domain itself")
        } else if name == self.server.panel_host {
            Some("that name is `server.panel_host`")
        } else {
            self.hosts.contains_key(&name).then_some("that name is another account's `host`")
        }
    }

    /// The host name that serves this account alone.
    pub fn host_of(&self, login: &str) -> Option<Cow<'_, str>> {
        if let Some(own) = &self.settings(login).host {
            return Some(canonical(own));
        }
        let domain = self.server.domain.as_ref().filter(|_| self.obstacle_to_subdomain(login).is_none())?;
        Some(format!("{login}.{domain}").into())
    }

    /// Whether a [`canonical`] host name is the domain, with or without `www.`.
    pub fn is_domain(&self, host: &str) -> bool {
        self.server.domain.as_deref().is_some_and(|domain| host == domain || host.strip_prefix("www.") == Some(domain))
    }

    pub fn has_own_hosts(&self) -> bool {
        !self.hosts.is_empty() || self.server.domain.is_some()
    }

    /// The login that a [`canonical`] host name stands for. There may be no such account.
    pub fn owner_of<'a>(&'a self, host: &'a str) -> Option<&'a str> {
        let under_domain = || {
            let login = host.strip_suffix(self.server.domain.as_ref()?)?.strip_suffix('.')?;
            if login == "www" {
                return self.hosts.get(self.server.domain.as_ref()?).map(String::as_str);
            }
            Some(login).filter(|login| is_label(login) && !login.starts_with("xn--") && host != self.server.panel_host)
        };
        self.hosts.get(host).map(String::as_str).or_else(under_domain)
    }

    /// Whether the account's host name lies beside those of other accounts.
    pub fn has_siblings(&self, login: &str) -> bool {
        let Some((host, domain)) = self.host_of(login).zip(self.server.domain.as_ref()) else { return false };
        host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_logins_have_one_name() {
        let text =
            "[server]\ndomain = 'Club.test.'\npanel_host = 'my.club.test'\n[accounts.shop]\nhost = 'Tea.club.test'";
        let config = Config::parse(text).unwrap();
        assert_eq!(["ann", "shop"].map(|login| config.host_of(login).unwrap()), ["ann.club.test", "tea.club.test"]);
        for login in ["Ann", "a_b", "a.b", "a-", "xn--a", "my", "www", "tea", &"a".repeat(64)] {
            assert_eq!(config.host_of(login), None, "{login}");
        }
        let hosts =
            ["ann.club.test", "tea.club.test", "shop.club.test", "my.club.test", "a.b.club.test", "annclub.test"];
        assert_eq!(
            hosts.map(|host| config.owner_of(host)),
            [Some("ann"), Some("shop"), Some("shop"), None, None, None]
        );
    }
}
