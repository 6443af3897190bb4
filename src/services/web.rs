//! `testurl`, and the guard that it shares with `fetch`: neither may be a way into the operator's own network.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use http::Uri;
use ipnet::IpNet;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::http_client::{self, LONGEST_HEAD};
use super::{Tenant, dns};
use crate::fault::Fault;
use crate::limits::{Clock, Resource};

pub(super) const USER_AGENT: &str = concat!("ms2/", env!("CARGO_PKG_VERSION"));
const UNKNOWN_HOST: u16 = 1;
const UNREACHABLE: u16 = 2;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
/// The answer's head, and the buffers and certificates of TLS.
pub(super) const EXCHANGE_BYTES: usize = 2 * LONGEST_HEAD;
/// IPv4 ranges that are private, local, reserved or for documentation, and the same within global IPv6.
const NOT_PUBLIC: [&str; 17] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
];

pub(super) fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V6(address) if address.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        IpAddr::V6(address) if address.segments()[0] & 0xE000 != 0x2000 => false,
        address => {
            !NOT_PUBLIC.iter().filter_map(|range| range.parse::<IpNet>().ok()).any(|range| range.contains(&address))
        }
    }
}

pub(super) fn is_allowed(address: IpAddr, tenant: &Tenant) -> bool {
    is_public(address) || tenant.settings.network.allow.iter().any(|range| range.contains(address))
}

/// The connection goes to the very addresses that were judged, so a name cannot change its meaning in between.
pub(super) async fn connect(addresses: Vec<IpAddr>, port: u16) -> Option<TcpStream> {
    for address in addresses.into_iter().take(4) {
        if let Ok(Ok(socket)) = timeout(CONNECT_TIMEOUT, TcpStream::connect(SocketAddr::new(address, port))).await {
            return Some(socket);
        }
    }
    None
}

pub(super) fn ca_file(tenant: &Tenant) -> Option<PathBuf> {
    tenant.settings.network.ca_file.as_ref().map(|file| tenant.services.root.join(file))
}

pub(super) fn parse(url: &str) -> Option<Uri> {
    const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
    let url = utf8_percent_encode(url.trim().split('#').next()?, ILLEGAL).to_string();
    let url: Uri = if url.contains("://") { url } else { format!("http://{url}") }.parse().ok()?;
    (matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some_and(|host| !host.is_empty()))
        .then_some(url)
}

/// The HTTP status, or one of the two codes above.
pub async fn status_of(url: &str, tenant: &Tenant, clock: &mut Clock) -> Result<u16, Fault> {
    let Some(url) = parse(url) else { return Ok(UNKNOWN_HOST) };
    let mut addresses = dns::addresses_of(url.host().unwrap_or_default(), tenant, clock).await?;
    if addresses.is_empty() {
        return Ok(UNKNOWN_HOST);
    }
    let port = url.port_u16().unwrap_or(if url.scheme_str() == Some("https") { 443 } else { 80 });
    let _held = (tenant.share.claim(Resource::Files, 1)?, tenant.share.claim(Resource::Memory, EXCHANGE_BYTES)?);
    addresses.retain(|address| is_allowed(*address, tenant));
    let Some(socket) = clock.wait(connect(addresses, port)).await? else { return Ok(UNREACHABLE) };
    let status = clock.wait(Box::pin(timeout(ANSWER_TIMEOUT, ask(socket, &url, tenant)))).await?;
    Ok(status.ok().and_then(Result::ok).unwrap_or(UNREACHABLE))
}

/// This is a GET, since many servers answer HEAD wrongly. The body is never read.
async fn ask(socket: TcpStream, url: &Uri, tenant: &Tenant) -> Result<u16> {
    let (request, ca_file) = (http::Request::get(url).header("User-Agent", USER_AGENT), ca_file(tenant));
    let status = |answer: http::Response<_>| std::future::ready(Ok(answer.status().as_u16()));
    http_client::ask(socket, request.body(String::new())?, ca_file.as_deref(), status).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_open_internet_is_public() {
        let closed = "0.0.0.0 127.0.0.2 10.1.2.3 172.31.0.1 192.168.0.1 169.254.169.254 100.100.100.200 224.0.0.1 \
                255.255.255.255 \
                      :: ::1 fe80::1 fd00:ec2::254 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 64:ff9b::a00:1 2002:7f00:1:: \
                      2001::1";
        for address in closed.split_whitespace() {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in ["8.8.8.8", "172.32.0.1", "::ffff:8.8.8.8", "64:ff9b::808:808", "2606:4700::1"] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }
}
