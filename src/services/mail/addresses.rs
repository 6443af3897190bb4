//! Lists of addresses, as people write them in `mail()` and in headers.

use std::borrow::Cow;

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};
use lettre::Address;

pub struct Mailbox<'a> {
    /// Without its quotes. It may be empty.
    pub name: String,
    pub address: &'a str,
    /// The name has a comma outside quotes, which other programs would take for the end of an address.
    pub has_loose_comma: bool,
}

/// Cuts at each `separator` outside quotes, comments and angle brackets.
pub fn split_at(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut closer, mut escaped) = (None, false);
    text.split(move |character: char| {
        let is_escaped = std::mem::take(&mut escaped);
        match (closer, character) {
            _ if is_escaped => {}
            (Some('"'), '\\') => escaped = true,
            (Some(wanted), _) if wanted == character => closer = None,
            (None, '"') => closer = Some('"'),
            (None, '(') => closer = Some(')'),
            (None | Some(')'), '<') => closer = Some('>'),
            (None, _) => return character == separator,
            (Some(_), _) => {}
        }
        false
    })
}

pub fn unquote(text: &str) -> String {
    match text.strip_prefix('"').and_then(|text| text.strip_suffix('"')) {
        Some(inside) => inside.split(r"\\").map(|part| part.replace("\\\"", "\"")).collect::<Vec<_>>().join(r"\"),
        None => text.to_owned(),
    }
}

/// A word with no `@` is a user at this site if `is_user` says so. If not, it starts a name, as in `Lee, Ann <…>`.
pub fn mailboxes(list: &str, is_user: fn(&str) -> bool) -> Vec<Mailbox<'_>> {
    let mut found: Vec<Mailbox> = Vec::new();
    for part in split_at(list, ',').map(str::trim).filter(|part| !part.is_empty()) {
        let mut mailbox = mailbox(part);
        if !mailbox.name.is_empty() && part.contains('<') {
            let is_word = |before: &&Mailbox| before.name.is_empty() && !before.address.contains('@');
            let words = found.iter().rev().take_while(|before| is_word(before) && !is_user(before.address)).count();
            let start: String = found.drain(found.len() - words..).flat_map(|word| [word.address, ", "]).collect();
            (mailbox.name, mailbox.has_loose_comma) = (start + &mailbox.name, words > 0);
        }
        found.push(mailbox);
    }
    found
}

fn mailbox(part: &str) -> Mailbox<'_> {
    fn comment(text: &str) -> &str {
        text.trim().trim_start_matches('(').trim_end_matches(')')
    }
    let bracketed = part.rsplit_once('<').and_then(|(name, rest)| Some((name.trim(), rest.split_once('>')?)));
    let (name, address) = match bracketed.filter(|(_, (_, after))| after.is_empty() || after.ends_with(')')) {
        Some(("", (address, after))) => (comment(after), address),
        Some((name, (address, _))) => (name, address),
        None => match part.split_once('(').filter(|_| part.ends_with(')')) {
            Some((address, name)) => (name.strip_suffix(')').unwrap_or(name), address),
            None => ("", part),
        },
    };
    Mailbox { name: unquote(name.trim()), address: address.trim(), has_loose_comma: false }
}

/// Whether a word could be a login, which a surname with its capital could not.
pub fn is_login(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_graphic() && !byte.is_ascii_uppercase())
}

/// The address with its domain in the `xn--` form, which every relay takes.
pub fn with_ascii_domain(address: &str) -> Cow<'_, str> {
    /// Conversion is quadratic, and no sound domain is longer.
    const LONGEST: usize = 1_000;
    let accented = address.rsplit_once('@').filter(|(_, domain)| !domain.is_ascii() && domain.len() <= LONGEST);
    let converted = accented.and_then(|(user, domain)| Some(format!("{user}@{}", idna::domain_to_ascii(domain).ok()?)));
    converted.map_or(address.into(), Cow::Owned)
}

/// An address for the envelope, if it is sound. A bare name is a user at `own_domain`.
pub fn recipient(written: &str, own_domain: &str) -> Option<Address> {
    // A sendmail program might take these for an option, a file or a command.
    let is_plain = !written.starts_with(['-', '/']) && !written.contains(['|', '"', ' ']);
    // A missing field gives 0.
    let is_number = written.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    // A curly quote or a symbol would become part of another domain's name.
    let in_words = GeneralCategoryGroup::Letter.union(GeneralCategoryGroup::Mark).union(GeneralCategoryGroup::Number);
    let fits = |next: char| next.is_ascii() || in_words.contains(CodePointMapData::<GeneralCategory>::new().get(next));
    if !is_plain || is_number || !written.chars().all(fits) {
        return None;
    }
    if written.contains('@') { with_ascii_domain(written).parse() } else { Address::new(written, own_domain) }.ok()
}
