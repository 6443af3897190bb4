//! Finds the visitor behind trusted proxies.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;

use crate::cgi::Peer;
use crate::config::Network;

pub fn is_trusted(address: IpAddr, trusted: &[Network]) -> bool {
    trusted.iter().any(|network| network.contains(address))
}

/// Each proxy appends the address that it heard from, so the list is believed from its end, up to the first stranger.
pub fn look_through(mut peer: Peer, headers: &HeaderMap, trusted: &[Network]) -> Peer {
    if !is_trusted(peer.visitor.ip(), trusted) {
        return peer;
    }
    let from_the_end = |name: &str| {
        let values = headers.get_all(name).into_iter().rev();
        values.flat_map(|value| value.to_str().unwrap_or_default().rsplit(',').map(str::trim))
    };
    peer.https =
        from_the_end("x-forwarded-proto").next().map_or(peer.https, |scheme| scheme.eq_ignore_ascii_case("https"));
    for hop in from_the_end("x-forwarded-for") {
        let Ok(address) = hop.parse::<IpAddr>().or_else(|_| hop.parse::<SocketAddr>().map(|with_port| with_port.ip()))
        else {
            break;
        };
        peer.visitor = SocketAddr::new(address.to_canonical(), 0);
        if !is_trusted(peer.visitor.ip(), trusted) {
            break;
        }
    }
    peer
}
