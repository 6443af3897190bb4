//! Cookies, in both directions.

use std::borrow::Cow;
use std::fmt::Write;

use http::header::COOKIE;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};

use super::Request;
use crate::calendar::{Zone, month_number};
use crate::fault::Fault;
use crate::site::Account;
use crate::text::encoding;
use crate::text::escape::excerpt;

/// Starts a value that had to be encoded. Without it, another program's `%41` could not be told from ours.
const ENCODED: &[u8] = b"ms2~";
const UNSAFE_IN_VALUE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b',').add(b';').add(b'\\').add(b'%');
const UNSAFE_IN_NAME: &AsciiSet = &UNSAFE_IN_VALUE.add(b'=');

/// The name and the value of each cookie, as they came.
fn sent(request: &Request) -> impl Iterator<Item = (&[u8], &[u8])> {
    let headers = request.head.headers.get_all(COOKIE).into_iter();
    headers.flat_map(|header| header.as_bytes().split(|byte| *byte == b';')).filter_map(|pair| {
        let equals = memchr::memchr(b'=', pair)?;
        Some((pair[..equals].trim_ascii(), pair[equals + 1..].trim_ascii()))
    })
}

/// The different values of the cookies of exactly this name. To a browser, `%5F_Host-` is no prefix to be guarded.
pub fn values_of<'a>(request: &'a Request, name: &str) -> Vec<&'a [u8]> {
    let mut values: Vec<_> = sent(request).filter(|(sent, _)| *sent == name.as_bytes()).map(|pair| pair.1).collect();
    values.dedup();
    values
}

/// The value of the first cookie called `name`.
pub fn get<'a>(request: &'a Request, name: &[u8]) -> Option<Cow<'a, [u8]>> {
    let (_, value) = sent(request).find(|(sent, _)| *sent == name || percent_decode(sent).eq(name.iter().copied()))?;
    Some(match value.strip_prefix(ENCODED) {
        Some(encoded) => percent_decode(encoded).into(),
        None if value.is_ascii() => value.into(),
        None => request.charset.decode_value(value).into_owned().into_bytes().into(),
    })
}

/// The address to send a browser to, if this one spells the login so that the account's cookies would not come to it:
/// with no slash after it, with two before it, or with escapes.
pub fn usual_address(request: &Request, account: &Account) -> Option<String> {
    let (path_info, login) = (request.path_info(), &account.login);
    let after_login = path_info.strip_prefix('/').and_then(|rest| rest.strip_prefix(login.as_str()));
    if account.tenant.host.is_some() || after_login.is_some_and(|rest| rest.starts_with('/')) {
        return None;
    }
    let rest = path_info.trim_start_matches('/').split_once('/').map_or("", |(_, rest)| rest);
    let query = request.head.uri.query().map_or(String::new(), |query| format!("?{query}"));
    Some(format!("{}/{login}/{rest}{query}", request.script_name()))
}

pub struct Cookie<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    /// Seconds since 1970; with none, the cookie lasts until the browser closes.
    pub expires: Option<i64>,
    /// As in the header, such as `HttpOnly; SameSite=Strict`.
    pub attributes: &'a [u8],
}

impl Cookie<'_> {
    /// The `Set-Cookie` values: one for each path at which the account's scripts and pages lie.
    pub fn headers(&self, request: &Request, account: &Account) -> Result<Vec<String>, Fault> {
        let mut line = String::with_capacity(self.name.len() + self.value.len() + 64);
        line.extend(percent_encode(self.name, UNSAFE_IN_NAME));
        line.push('=');
        let plain = |byte: &u8| byte.is_ascii_graphic() && !b"\",;\\".contains(byte);
        if self.value.iter().all(plain) && !self.value.starts_with(ENCODED) {
            line.push_str(&encoding::mend(self.value));
        } else {
            line.push_str(&encoding::mend(ENCODED));
            line.extend(percent_encode(self.value, UNSAFE_IN_VALUE));
        }
        if let Some(expires) = self.expires {
            const END_OF_9999: i64 = 253_402_300_799;
            let since_1970 = std::time::Duration::from_secs(expires.clamp(0, END_OF_9999) as u64);
            let _ = write!(line, "; Expires={}", httpdate::HttpDate::from(std::time::UNIX_EPOCH + since_1970));
        }
        let wanted_path = self.push_attributes(&mut line)?;
        // Behind a proxy, the same site may be served without TLS too.
        if request.peer.https && account.share.config.tls.is_on() && !line.contains("; Secure") {
            line.push_str("; Secure");
        }
        if account.tenant.host.is_some() {
            return Ok(vec![[&line, "; Path=", wanted_path.unwrap_or("/")].concat()]);
        }
        let (scripts, login) = (request.script_name(), account.login.as_str());
        let Some(path) = wanted_path.filter(|path| *path != "/") else {
            return Ok(vec![
                [&line, "; Path=", scripts, "/", login, "/"].concat(),
                [&line, "; Path=/~", login, "/"].concat(),
            ]);
        };
        let own = [format!("{scripts}/{login}/"), format!("/~{login}/")];
        if own.iter().any(|own| format!("{path}/").starts_with(own)) {
            return Ok(vec![[&line, "; Path=", path].concat()]);
        }
        Err(Fault::script(format!("the cookie's path, {path}, is not this account's"))
            .hint(format!("on a shared host name it must start with {} or {}", own[0], own[1])))
    }

    /// Appends every attribute but the path, which it returns.
    fn push_attributes(&self, line: &mut String) -> Result<Option<&str>, Fault> {
        let mut path = None;
        for attribute in self.attributes.split(|byte| *byte == b';').map(<[u8]>::trim_ascii).filter(|a| !a.is_empty()) {
            let text = std::str::from_utf8(attribute).unwrap_or_default();
            let (name, value) = text.split_once('=').map_or((text, ""), |(name, value)| (name.trim(), value.trim()));
            let _ = match (name.to_ascii_lowercase().as_str(), value.to_ascii_lowercase().as_str()) {
                ("httponly", "") => write!(line, "; HttpOnly"),
                ("secure", "") => write!(line, "; Secure"),
                ("samesite", "strict") => write!(line, "; SameSite=Strict"),
                ("samesite", "lax") => write!(line, "; SameSite=Lax"),
                ("samesite", "none") => write!(line, "; SameSite=None"),
                ("max-age", seconds) if seconds.parse::<i64>().is_ok() => write!(line, "; Max-Age={seconds}"),
                ("path", _) if value.starts_with('/') && value.bytes().all(|byte| byte.is_ascii_graphic()) => {
                    path = Some(value);
                    Ok(())
                }
                _ => {
                    return Err(Fault::script(format!("`{}` is not a cookie attribute", excerpt(attribute))).hint(
                        "use Path=/…, Max-Age=SECONDS, HttpOnly, Secure or SameSite=Strict|Lax|None, with `;` between",
                    ));
                }
            };
        }
        Ok(path)
    }
}

/// The cookie that holds a session's id.
#[derive(Clone, Copy)]
pub enum SessionCookie {
    /// A browser takes it from this very host only, so no sibling can plant one. That needs HTTPS and a whole host.
    HostOnly,
    Plain,
}

impl SessionCookie {
    pub fn of(request: &Request, account: &Account) -> Self {
        if request.peer.https && account.tenant.host.is_some() { Self::HostOnly } else { Self::Plain }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::HostOnly => "__Host-ms2session",
            Self::Plain => "ms2session",
        }
    }

    /// With no `seconds`, it lasts until the browser closes.
    pub fn headers(
        self,
        value: &str,
        seconds: Option<u64>,
        request: &Request,
        account: &Account,
    ) -> Result<Vec<String>, Fault> {
        let secure = if request.peer.https { "; Secure" } else { "" };
        let age = seconds.map_or(String::new(), |seconds| format!("; Max-Age={seconds}"));
        let attributes = format!("HttpOnly; SameSite=Lax{secure}{age}");
        let (name, value) = (self.name().as_bytes(), value.as_bytes());
        Cookie { name, value, expires: None, attributes: attributes.as_bytes() }.headers(request, account)
    }
}

/// Reads `Weekday, DD-Mon-YYYY HH:MM:SS GMT` as leniently as a browser does: the parts in any order, the rest ignored.
pub fn parse_expiry(text: &str) -> Option<i64> {
    let (mut clock, mut day, mut month, mut year) = (None, None, None, None);
    for word in text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != ':') {
        let numbers: Option<Vec<i64>> = word.split(':').map(|number| number.parse().ok()).collect();
        match numbers.as_deref() {
            Some(&[hour, minute, second]) => clock = clock.or(Some([hour, minute, second])),
            Some(&[hour, minute]) => clock = clock.or(Some([hour, minute, 0])),
            Some(&[number]) if day.is_none() && word.len() <= 2 => day = Some(number),
            Some(&[number]) => year = year.or(Some(number)),
            _ => month = month.or(month_number(word)),
        }
    }
    let year = match year? {
        short @ 0..70 => short + 2_000,
        // 100 and up is the classic slip of printing "years since 1900".
        short @ 70..200 => short + 1_900,
        year => year,
    };
    let [hour, minute, second] = clock.unwrap_or_default();
    Zone::utc().make([year, month?, day?, hour, minute, second])
}
