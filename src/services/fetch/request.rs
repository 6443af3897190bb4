//! What `fetch` sends, and what is left of that after a redirect.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use http_body_util::Full;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::fault::Fault;
use crate::services::web;
use crate::text::escape::excerpt;

const LONGEST_URL: usize = 32 * 1024;
const MOST_HEADERS: usize = 100;
/// Headers that frame the request, or say whom it is for.
const OUR_HEADERS: [&str; 9] =
    ["connection", "content-length", "expect", "host", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];
/// Any other header may be a service's own way to carry a key.
const HARMLESS: [HeaderName; 4] = [ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE, USER_AGENT];

pub struct Request {
    /// It has no user or password.
    pub url: Url,
    method: Method,
    headers: HeaderMap,
    body: Bytes,
}

fn is_web(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https") && url.has_host() && url.as_str().len() <= LONGEST_URL
}

/// Takes the user and the password out of the address, as a header.
fn take_login(url: &mut Url) -> Option<HeaderValue> {
    let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    url.set_username("").and(url.set_password(None)).ok().filter(|()| login != ":")?;
    format!("Basic {}", STANDARD.encode(percent_decode_str(&login).collect::<Vec<u8>>())).try_into().ok()
}

fn parse_header(line: &[u8]) -> Result<(HeaderName, HeaderValue), Fault> {
    // The line may hold a key, which an error page must not show.
    let (name, value) = line.split_at(memchr::memchr(b':', line).unwrap_or(0));
    let name = HeaderName::from_bytes(name.trim_ascii())
        .map_err(|_| Fault::script("a header for `fetch` must read `Name: value`"))?;
    if OUR_HEADERS.contains(&name.as_str()) {
        return Err(Fault::script(format!("the header `{name}` is for `fetch` itself to set")));
    }
    let value = HeaderValue::from_bytes(value[1..].trim_ascii()).map_err(|_| {
        Fault::script(format!("the header `{name}` holds a line break or another control character"))
            .hint("give each header as an argument of its own")
    })?;
    Ok((name, value))
}

impl Request {
    /// `None` if `url` is no web address, which may be a visitor's doing. The other mistakes are the author's.
    pub fn new<'a>(
        url: &str,
        method: &[u8],
        body: Bytes,
        lines: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Option<Self>, Fault> {
        let method = Method::from_bytes(&method.trim_ascii().to_ascii_uppercase())
            .ok()
            .filter(|method| method != Method::CONNECT)
            .ok_or_else(|| Fault::script(format!("`{}` is not a method such as GET or POST", excerpt(method))))?;
        let mut headers = HeaderMap::new();
        for line in lines {
            if headers.len() == MOST_HEADERS {
                return Err(Fault::script(format!("`fetch` takes {MOST_HEADERS} headers")));
            }
            let (name, value) = parse_header(line)?;
            headers.append(name, value);
        }
        let url = Some(url.trim()).filter(|url| url.len() <= LONGEST_URL).and_then(|url| Url::parse(url).ok());
        let Some(mut url) = url.filter(is_web) else { return Ok(None) };
        let is_json = matches!(body.trim_ascii_start().first(), Some(b'{' | b'['));
        let media_type = if is_json { "application/json" } else { "application/x-www-form-urlencoded" };
        for (name, value) in [
            (AUTHORIZATION, take_login(&mut url)),
            (USER_AGENT, Some(HeaderValue::from_static(web::USER_AGENT))),
            (ACCEPT, Some(HeaderValue::from_static("*/*"))),
            (ACCEPT_ENCODING, Some(HeaderValue::from_static("gzip"))),
            (CONTENT_TYPE, (!body.is_empty()).then(|| HeaderValue::from_static(media_type))),
        ] {
            if let Some(value) = value {
                headers.entry(name).or_insert(value);
            }
        }
        Ok(Some(Self { url, method, headers, body }))
    }

    pub fn to_http(&self) -> Option<http::Request<Full<Bytes>>> {
        let mut request = http::Request::new(Full::new(self.body.clone()));
        *request.uri_mut() = web::parse(self.url.as_str())?;
        *request.method_mut() = self.method.clone();
        *request.headers_mut() = self.headers.clone();
        // Some servers insist on a length, even for nothing.
        if [Method::POST, Method::PUT, Method::PATCH].contains(&self.method) {
            request.headers_mut().insert(CONTENT_LENGTH, self.body.len().into());
        }
        Some(request)
    }

    /// The request that a reply leads to, if it is a redirect that can be followed.
    pub fn redirected(&self, status: StatusCode, location: &[u8]) -> Option<Self> {
        let mut url = self.url.join(&crate::text::encoding::decode_value(location)).ok().filter(is_web)?;
        take_login(&mut url);
        let (mut method, mut headers, mut body) = (self.method.clone(), self.headers.clone(), self.body.clone());
        let becomes_get = match status.as_u16() {
            301 | 302 => method == Method::POST,
            303 => method != Method::HEAD,
            307 | 308 => false,
            _ => return None,
        };
        if becomes_get {
            (method, body) = (Method::GET, Bytes::new());
            headers.remove(CONTENT_TYPE);
        }
        let is_upgrade =
            url.scheme() == "https" && url.host() == self.url.host() && (url.port(), self.url.port()) == (None, None);
        if url.origin() != self.url.origin() && !is_upgrade {
            // A body is as likely to hold a password as a header is.
            if !body.is_empty() {
                return None;
            }
            let kept = headers.iter().filter(|(name, _)| HARMLESS.contains(name));
            headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        Some(Self { url, method, headers, body })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_follow_a_redirect_only_within_the_origin_or_up_to_https() {
        let keeps_key = |from: &str, to: &str| {
            let first = Request::new(from, b"get", Bytes::new(), [&b"X-Key: k"[..]].into_iter()).unwrap().unwrap();
            first.redirected(StatusCode::FOUND, to.as_bytes()).map(|next| next.headers.contains_key("x-key"))
        };
        for to in ["../b", "?q", "HTTP://A.test:80/", "https://a.test/"] {
            assert_eq!(keeps_key("http://a.test/x/y", to), Some(true), "{to}");
        }
        for to in ["//b.test", "http://a.test/", "https://a.test:444/", "https://a.test@b.test/", "\\\\b.test"] {
            assert_eq!(keeps_key("https://a.test/", to), Some(false), "{to}");
        }
        assert_eq!(keeps_key("https://a.test/", "file:///x"), None);
    }
}
