//! The ways in which people name visitors in a list: addresses, ranges and host names.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use crate::text::wildcard;

const LONGEST: usize = 255;

pub enum Hosts {
    /// The first address and the last.
    Range(IpAddr, IpAddr),
    /// An address with `*` or `?` in it.
    Addresses(Box<str>),
    /// In lower case, and perhaps with wildcards.
    Names(Box<str>),
}

impl Hosts {
    pub fn parse(word: &str) -> Option<Self> {
        let word = Some(word).filter(|word| word.len() <= LONGEST)?.trim_end_matches('.').to_lowercase();
        let word = word.replace(['[', ']'], "");
        let is_made_of = |others: &str| word.chars().all(|next| next.is_ascii_digit() || others.contains(next));
        if word == "all" {
            Some(Self::Addresses("*".into()))
        } else if let Some((first, last)) = range(&word) {
            Some(Self::Range(first, last))
        } else if is_made_of(".*?/-") || word.contains(':') {
            let is_sound = word.contains(['*', '?']) && is_made_of(".:*?abcdef");
            is_sound.then(|| Self::Addresses(without_leading_zeros(&word).into()))
        } else {
            // A name never starts with three numbers and ends without a further dot, as `192.0.2.x` does.
            let is_address =
                word.rsplit_once('.').is_some_and(|(start, _)| start.contains('.') && prefix(start).is_some());
            let star = if word.starts_with('.') { "*" } else { "" };
            let name = if word.is_ascii() { word.clone() } else { idna::domain_to_ascii(&word).ok()? };
            let is_name = name.chars().all(|next| next.is_ascii_alphanumeric() || ".-_*?".contains(next));
            (is_name && !is_address).then(|| Self::Names(format!("{star}{name}").into()))
        }
    }

    pub fn is_everybody(&self) -> bool {
        matches!(self, Self::Addresses(pattern) if &**pattern == "*")
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        match self {
            Self::Range(first, last) => (*first..=*last).contains(&address),
            Self::Addresses(pattern) => wildcard::matches(address.to_string().as_bytes(), pattern.as_bytes()),
            Self::Names(_) => false,
        }
    }

    pub fn has_name(&self, name: &str) -> bool {
        let Self::Names(pattern) = self else { return false };
        wildcard::matches(name.trim_end_matches('.').to_lowercase().as_bytes(), pattern.as_bytes())
    }
}

/// Lists are often lined up as `010.001.*`.
fn without_leading_zeros(pattern: &str) -> String {
    let plain = |part: &str| part.parse::<u8>().map_or_else(|_| part.to_owned(), |number| number.to_string());
    pattern.split('.').map(plain).collect::<Vec<_>>().join(".")
}

/// One to four numbers with dots between them, as the network that starts so.
fn prefix(text: &str) -> Option<IpNet> {
    let numbers: Vec<u8> = text.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let mut octets = [0; 4];
    octets.get_mut(..numbers.len())?.copy_from_slice(&numbers);
    IpNet::new(Ipv4Addr::from(octets).into(), 8 * numbers.len() as u8).ok()
}

fn network(text: &str) -> Option<IpNet> {
    prefix(text).or_else(|| Some(text.parse::<IpAddr>().ok()?.to_canonical().into()))
}

fn range(word: &str) -> Option<(IpAddr, IpAddr)> {
    if let Some((first, last)) = word.split_once(['-', '–']) {
        // In `192.0.2.1-20`, the end gives only the last number.
        let whole = first.rsplit_once('.').filter(|_| !last.contains('.')).map(|(start, _)| format!("{start}.{last}"));
        let (first, last) = (network(first)?.network(), network(whole.as_deref().unwrap_or(last))?.broadcast());
        return (first <= last && first.is_ipv4() == last.is_ipv4()).then_some((first, last));
    }
    let network = match word.split_once('/') {
        None => network(word)?,
        Some((address, mask)) => {
            let length = mask.parse().ok().or_else(|| ipnet::ip_mask_to_prefix(mask.parse().ok()?).ok())?;
            IpNet::new(network(address)?.addr(), length).ok()?
        }
    };
    Some((network.network(), network.broadcast()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_covers_its_addresses_and_no_others() {
        let words = "192.0.2.7 192.0.2. 192.0.2 192.000.002.007 192.000.002.* 192.0.2.? 192.0.2.0/28 192.0.2/24 \
                     192.0.2.0/255.255.255.0 192.0.2.1-9 192.0.2.1-192.0.3.0 ::ffff:192.0.2.7";
        for word in words.split(' ') {
            let covered = ["192.0.2.7", "192.0.20.7", "::7"].map(|address| {
                Hosts::parse(word).unwrap_or_else(|| panic!("{word}")).has_address(address.parse().unwrap())
            });
            assert_eq!(covered, [true, false, false], "{word}");
        }
    }

    #[test]
    fn what_can_fit_nobody_is_no_pattern() {
        for word in
            ["", "192.0.2.256", "192.0.2.7:80", "192.0.2.x", "1.2.3.4.5", "10.0.0.0/33", "9-1", "http://a.test/"]
        {
            assert!(Hosts::parse(word).is_none(), "{word}");
        }
    }
}
