//! A page's variables: those of the request, and those that `#set` makes. Names ignore case.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD_INDIFFERENT};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::Page;
use super::expression::Groups;
use crate::calendar::{self, Zone};
use crate::cgi::Request;
use crate::fault::Fault;
use crate::text::{encoding, escape};

pub const LONGEST_VALUE: usize = 64 * 1024;
/// In one value, and passed to one program.
const MOST_VARIABLES: usize = 100;
const TIME_FORMAT: &str = "%A, %d-%b-%Y %H:%M:%S %Z";
const DATES: [&str; 3] = ["DATE_GMT", "DATE_LOCAL", "LAST_MODIFIED"];
const IN_FORM: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_').remove(b'*');
/// As Apache, but for `'`, which could end an attribute.
const IN_PATH: &AsciiSet = &IN_FORM
    .remove(b'$')
    .remove(b'+')
    .remove(b'!')
    .remove(b'(')
    .remove(b')')
    .remove(b',')
    .remove(b':')
    .remove(b';')
    .remove(b'@')
    .remove(b'&')
    .remove(b'=')
    .remove(b'/')
    .remove(b'~');

pub struct Variables<'a> {
    page: &'a Page<'a>,
    /// Made when first wanted.
    of_request: OnceLock<BTreeMap<String, String>>,
    /// By their names in upper case, each with its name as it was first written.
    own: BTreeMap<String, (String, String)>,
    pub groups: Groups,
    pub time_format: String,
}

impl<'a> Variables<'a> {
    pub fn new(page: &'a Page<'a>) -> Self {
        Self {
            page,
            of_request: OnceLock::new(),
            own: BTreeMap::new(),
            groups: Vec::new(),
            time_format: TIME_FORMAT.into(),
        }
    }

    fn of_request(&self) -> &BTreeMap<String, String> {
        self.of_request.get_or_init(|| {
            let mut request = self.page.request(self.page.head.uri.clone(), 0, self.page.user);
            let own_address = Request::decode_part(self.page.uri).into_owned();
            request.extra_variables.push(("SCRIPT_NAME".into(), own_address));
            request.variables().iter().map(|(name, value)| (name.clone(), encoding::mend(value).into())).collect()
        })
    }

    pub fn time(&self, time: i64) -> String {
        self.page.account.settings.timezone.format(&self.time_format, time).unwrap_or_default()
    }

    pub fn set(&mut self, name: &str, value: String) {
        self.own.entry(name.to_ascii_uppercase()).or_insert_with(|| (name.to_owned(), String::new())).1 = value;
    }

    pub fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        if let [digit @ b'0'..=b'9'] = name.as_bytes() {
            return self.groups.get(usize::from(digit - b'0'))?.as_deref().map(encoding::mend);
        }
        let name = name.to_ascii_uppercase();
        if let Some((_, value)) = self.own.get(&name) {
            return Some(value.into());
        }
        let of_request = |name: &str| self.of_request().get(name).map(Cow::from);
        match name.as_str() {
            "DATE_LOCAL" => Some(self.time(calendar::now()).into()),
            "DATE_GMT" => Some(Zone::utc().format(&self.time_format, calendar::now())?.replace("UTC", "GMT").into()),
            "LAST_MODIFIED" => Some(self.time(self.page.modified).into()),
            "USER_NAME" => Some((&self.page.account.login).into()),
            // From here on, nginx's names.
            "ARGS" => of_request("QUERY_STRING"),
            "URI" => of_request("DOCUMENT_URI"),
            "HOST" => of_request("SERVER_NAME"),
            "SCHEME" => Some(if self.page.peer.https { "https" } else { "http" }.into()),
            name => of_request(name).or_else(|| {
                let (list, separator, wanted) = match name.split_once('_')? {
                    ("ARG", wanted) => ("QUERY_STRING", '&', wanted),
                    ("COOKIE", wanted) => ("HTTP_COOKIE", ';', wanted),
                    _ => return None,
                };
                let mut pairs = self.of_request().get(list)?.split(separator).filter_map(|pair| pair.split_once('='));
                pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, value)| value.into())
            }),
        }
    }

    /// Gives an included program the page's own variables. None replaces one of the request's.
    pub fn pass_on(&self, request: &mut Request) {
        for (upper, (name, value)) in self.own.iter().take(MOST_VARIABLES) {
            if !self.of_request().contains_key(upper) && upper != "REMOTE_USER" {
                request.extra_variables.push((name.clone(), value.clone().into_bytes()));
            }
        }
    }

    /// For `#printenv`.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let given = self.of_request().keys().map(String::as_str).chain(DATES);
        given.filter(|name| !self.own.contains_key(*name)).chain(self.own.values().map(|(name, _)| name.as_str()))
    }

    /// Puts their values in place of `$NAME` and `${NAME}`. `\$` is a dollar sign.
    pub fn substitute(&self, text: &str) -> Result<String, Fault> {
        self.substitute_with(text, |value| value)
    }

    /// For text that goes into the page as it is.
    pub fn substitute_as_html(&self, text: &str) -> Result<String, Fault> {
        self.substitute_with(text, |value| escape::html(&value).into())
    }

    fn substitute_with(&self, mut text: &str, treat: impl Fn(Cow<str>) -> Cow<str>) -> Result<String, Fault> {
        let (mut out, mut count) = (String::new(), 0);
        while let Some((before, after)) = text.split_once('$') {
            let plain_length =
                after.find(|next: char| !next.is_ascii_alphanumeric() && next != '_').unwrap_or(after.len());
            let (name, rest) = match after.strip_prefix('{') {
                _ if before.ends_with('\\') => ("", after),
                Some(braced) => braced.split_once('}').ok_or_else(|| Fault::script("a `${` lacks its `}`"))?,
                None => after.split_at(plain_length),
            };
            out.push_str(before.strip_suffix('\\').unwrap_or(before));
            out.push_str(&if name.is_empty() { "$".into() } else { treat(self.get(name).unwrap_or_default()) });
            (text, count) = (rest, count + usize::from(!name.is_empty()));
            if out.len() > LONGEST_VALUE || count > MOST_VARIABLES {
                let most = LONGEST_VALUE / 1024;
                return Err(Fault::script(format!("a value may hold {most} KiB and {MOST_VARIABLES} variables")));
            }
        }
        Ok(out + text)
    }
}

/// Undoes the `decodings` and then applies the `encodings`, each a list such as `url,entity`.
pub fn recode(mut value: String, decodings: &str, encodings: &str) -> Result<String, Fault> {
    let steps = |list: &str, encodes: bool| {
        let names = list.split([',', ' ']).filter(|name| !name.is_empty());
        names.take(8).map(|name| (name.to_ascii_lowercase(), encodes)).collect::<Vec<_>>()
    };
    let as_text = |bytes: &[u8]| encoding::decode_value(bytes).into_owned();
    let unescaped = |value: &str| as_text(&Cow::from(percent_decode_str(value)));
    // Apache writes the digits in lower case.
    let escaped = |value: &str, set: &'static AsciiSet| -> String {
        let pieces = utf8_percent_encode(value, set);
        pieces
            .map(|piece| if piece.starts_with('%') { piece.to_ascii_lowercase().into() } else { Cow::from(piece) })
            .collect()
    };
    for (name, encodes) in [steps(decodings, false), steps(encodings, true)].concat() {
        if value.len() > 6 * LONGEST_VALUE {
            return Err(Fault::script("the value is too long to encode"));
        }
        value = match (name.as_str(), encodes) {
            ("none", _) => value,
            ("entity", true) => escape::html(&value),
            ("entity", false) => html_escape::decode_html_entities(&value).into_owned(),
            ("url", true) => escaped(&value, IN_PATH),
            ("url", false) => unescaped(&value),
            ("urlencoded", true) => escaped(&value, IN_FORM).replace("%20", "+"),
            ("urlencoded", false) => unescaped(&value.replace('+', " ")),
            ("base64", true) => STANDARD.encode(value),
            ("base64", false) => as_text(&STANDARD_NO_PAD_INDIFFERENT.decode(value).unwrap_or_default()),
            _ => return Err(Fault::script(format!("there is no encoding `{}`", escape::excerpt(name.as_bytes())))),
        };
    }
    Ok(value)
}
