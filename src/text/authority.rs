//! `host:port`, as it stands in a Host header or a setting.

/// The host as written, and what follows its colon. An IPv6 address stands in brackets.
pub fn split(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
        Some((host, port)) => (host, Some(port)),
        None => (authority, None),
    }
}

/// The host to connect to and its port, or `None` if the port is no number.
pub fn endpoint(authority: &str, usual_port: u16) -> Option<(&str, u16)> {
    let (host, port) = split(authority);
    Some((unbracketed(host), port.map_or(Ok(usual_port), str::parse).ok()?))
}

pub fn unbracketed(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

/// Whether this is a host name or an address, with or without a port.
pub fn is_valid(authority: &str) -> bool {
    let (host, port) = split(authority);
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => {
            (1..=255).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        }
    };
    is_host && port.is_none_or(|port| port.is_empty() || !port.starts_with('+') && port.parse::<u16>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_told_from_the_end_of_an_ipv6_address() {
        let found = ["a", "a:1", "[::1]", "[::1]:2", "a:b"].map(|authority| endpoint(authority, 25));
        assert_eq!(found, [Some(("a", 25)), Some(("a", 1)), Some(("::1", 25)), Some(("::1", 2)), None]);
    }
}
