//! The listening sockets: those that a service manager hands over, and those that the server binds itself.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};

use anyhow::{Context, Result, anyhow};

use crate::config::Config;
use crate::text::authority;

const BACKLOG: i32 = 4_096;

#[derive(Default)]
pub struct Ports {
    pub plain: Vec<TcpListener>,
    pub secure: Vec<TcpListener>,
    pub metrics: Vec<TcpListener>,
}

fn bind(address: &str) -> Result<TcpListener> {
    let resolved = address.to_socket_addrs().ok().and_then(|mut found| found.next());
    let resolved = resolved.ok_or_else(|| anyhow!("`{address}` is not an address such as 127.0.0.1:8080"))?;
    let bound = TcpListener::bind(resolved).or_else(|error| {
        let lacks_ipv6 = error.raw_os_error() == Some(rustix::io::Errno::AFNOSUPPORT.raw_os_error());
        let everywhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, resolved.port()));
        if lacks_ipv6 && resolved.ip().is_unspecified() { TcpListener::bind(everywhere) } else { Err(error) }
    });
    let listener = bound.with_context(|| format!("cannot listen on {address}"))?;
    rustix::net::listen(&listener, BACKLOG)?;
    Ok(listener)
}

impl Ports {
    /// Call this before any thread starts, since it changes the environment.
    pub fn handed_over() -> Result<Vec<(String, TcpListener)>> {
        let (names, mut given) = (std::env::var("LISTEN_FDNAMES").unwrap_or_default(), listenfd::ListenFd::from_env());
        let named = (0..given.len()).zip(names.split(':').chain(std::iter::repeat("")));
        let taken = named.filter_map(|(index, name)| {
            let listener = given.take_tcp_listener(index).transpose()?;
            Some(listener.map(|listener| (name.to_owned(), listener)))
        });
        taken.collect::<Result<_, _>>().context("cannot use the sockets that were handed over")
    }

    /// A socket that was `handed_over` is known by its name, or else by its port. What is still missing is bound.
    pub fn open(handed_over: Vec<(String, TcpListener)>, plain: &str, config: &Config) -> Result<Self> {
        let (secure, metrics) = (config.tls.address(), config.server.metrics_listen.as_deref());
        let mut ports = Self::default();
        for (name, listener) in handed_over {
            let port = listener.local_addr()?.port();
            let is_for = |address: &str| authority::endpoint(address, 0).is_some_and(|(_, own)| own == port);
            let kind = match name.as_str() {
                "http" => &mut ports.plain,
                "https" => &mut ports.secure,
                "metrics" => &mut ports.metrics,
                _ if is_for(secure) => &mut ports.secure,
                _ if metrics.is_some_and(is_for) => &mut ports.metrics,
                _ => &mut ports.plain,
            };
            kind.push(listener);
        }
        let secure = config.tls.is_on().then_some(secure);
        for (listeners, address) in
            [(&mut ports.plain, Some(plain)), (&mut ports.secure, secure), (&mut ports.metrics, metrics)]
        {
            if let Some(address) = address.filter(|_| listeners.is_empty()) {
                listeners.push(bind(address)?);
            }
            listeners.iter().try_for_each(|listener| listener.set_nonblocking(true))?;
        }
        Ok(ports)
    }
}
