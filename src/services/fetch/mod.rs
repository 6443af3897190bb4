//! `fetch`: a whole exchange with another server, redirects and all.

mod allowance;
mod body;
mod request;

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use http::header::LOCATION;
use http::{HeaderMap, StatusCode};
use tokio::time::{Instant, timeout_at};

pub use allowance::spent;
use body::Body;
pub use request::Request;

use super::{Tenant, dns, http_client, web};
use crate::config::hosts;
use crate::fault::{Fault, unless_full};
use crate::limits::{Clock, Resource};
use crate::text::authority;

const MOST_REDIRECTS: usize = 5;

pub enum Failure {
    /// The script is told why, and goes on.
    NoReply(String),
    EndsTheRun(Fault),
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::EndsTheRun(fault)
    }
}

pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

enum Step {
    Redirected(Box<Request>),
    Answered(StatusCode, HeaderMap, Body),
}

pub async fn perform(mut request: Request, tenant: &Tenant, clock: &mut Clock) -> Result<Answer, Failure> {
    let limits = &tenant.settings.limits;
    if !tenant.settings.network.fetch.0 {
        return Err(Failure::NoReply("`fetch` is turned off for this account (`network.fetch`)".into()));
    }
    match unless_full(clock.blocking(|| allowance::spend(tenant)).await?)? {
        Some(true) => {}
        Some(false) => {
            let most = limits.fetches_per_hour;
            return Err(Failure::NoReply(format!(
                "the account may fetch {most} times an hour (`limits.fetches_per_hour`)"
            )));
        }
        None => return Err(Failure::NoReply("the count of calls under state/ cannot be written".into())),
    }
    let deadline = Instant::now() + Duration::from_secs_f64(limits.fetch_seconds);
    let too_slow = |_| Failure::NoReply(format!("it took over {} s (`limits.fetch_seconds`)", limits.fetch_seconds));
    for _ in 0..=MOST_REDIRECTS {
        let step = timeout_at(deadline, Box::pin(exchange(&request, tenant, clock))).await.map_err(too_slow)??;
        match step {
            Step::Redirected(next) => request = *next,
            Step::Answered(status, headers, body) => {
                let body = body.decoded(&headers, clock).await?.bytes;
                return Ok(Answer { status, headers, body });
            }
        }
    }
    Err(Failure::NoReply(format!("there were more than {MOST_REDIRECTS} redirects")))
}

/// Other nodes are taken to have their metrics on the same port as this one.
fn may_be_metrics(address: IpAddr, port: u16, tenant: &Tenant) -> bool {
    let configured = tenant.share.config.server.metrics_listen.as_deref();
    let is_the_port = configured.and_then(|listen| authority::endpoint(listen, 0)).is_some_and(|(_, own)| own == port)
        || tenant.services.metrics_ports.get().is_some_and(|ports| ports.contains(&port));
    // Only an address of this machine can be bound.
    is_the_port && (!web::is_public(address) || UdpSocket::bind(SocketAddr::new(address.to_canonical(), 0)).is_ok())
}

/// The addresses that the request may go to.
async fn judge(host: &str, port: u16, tenant: &Tenant, clock: &mut Clock) -> Result<Vec<IpAddr>, Failure> {
    // The panel answers only to this name, and a script cannot send another than its address has.
    if hosts::canonical(host) == tenant.share.config.server.panel_host {
        return Err(Failure::NoReply(format!("{host} is this server's own panel")));
    }
    let mut addresses = dns::addresses_of(host, tenant, clock).await?;
    if addresses.is_empty() {
        return Err(Failure::NoReply(format!("there is no host called {host}")));
    }
    addresses.retain(|address| web::is_allowed(*address, tenant));
    if addresses.is_empty() {
        return Err(Failure::NoReply(format!("{host} has no public address, and none in `network.allow`")));
    }
    if addresses.iter().any(|address| may_be_metrics(*address, port, tenant)) {
        return Err(Failure::NoReply(format!("port {port} of {host} is kept for this server's metrics")));
    }
    Ok(addresses)
}

async fn exchange(request: &Request, tenant: &Tenant, clock: &mut Clock) -> Result<Step, Failure> {
    let (host, port) = (request.url.host_str().unwrap_or_default(), request.url.port_or_known_default().unwrap_or(0));
    let outgoing = request.to_http().filter(|outgoing| outgoing.uri().host() == Some(host));
    let outgoing = outgoing.ok_or_else(|| Failure::NoReply("the address has characters that cannot be sent".into()))?;
    let addresses = judge(host, port, tenant, clock).await?;
    let share = &tenant.share;
    let _held = (share.claim(Resource::Files, 1)?, share.claim(Resource::Memory, web::EXCHANGE_BYTES)?);
    let socket = clock.wait(web::connect(addresses, port)).await?;
    let socket = socket.ok_or_else(|| Failure::NoReply(format!("cannot connect to port {port} of {host}")))?;
    let read = |reply: http::Response<_>| async move {
        let (head, incoming) = reply.into_parts();
        let location = head.headers.get(LOCATION);
        if let Some(next) = location.and_then(|location| request.redirected(head.status, location.as_bytes())) {
            return Ok(Ok(Step::Redirected(Box::new(next))));
        }
        let mut body = Body::new(share);
        Ok(body.collect(incoming).await.map(|()| Step::Answered(head.status, head.headers, body)))
    };
    let ca_file = web::ca_file(tenant);
    let step = clock.wait(http_client::ask(socket, outgoing, ca_file.as_deref(), read)).await?;
    step.unwrap_or_else(|error| Err(Failure::NoReply(format!("{host} gave no reply: {}", error.root_cause()))))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::services::Role;
    use crate::site::Site;

    /// A name is a list of addresses, with `_` between them.
    struct Spelt;

    impl dns::Resolver for Spelt {
        fn name_of(&self, _: IpAddr) -> Option<String> {
            None
        }

        fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
            name.split('_').filter_map(|address| address.parse().ok()).collect()
        }
    }

    /// Nothing is connected to here.
    #[tokio::test(flavor = "multi_thread")]
    async fn a_name_is_judged_by_its_addresses() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("homes/a")).unwrap();
        let settings = "[server]\nmetrics_listen = '127.0.0.1:9100'\n[network]\nallow = ['127.0.0.0/30']";
        std::fs::write(root.path().join("ms2.toml"), settings).unwrap();
        let mut site = Site::open(root.path(), Role::Server).unwrap();
        Arc::get_mut(&mut site.services).unwrap().resolver = Arc::new(Spelt);
        let account = site.account("a").unwrap();
        for (host, port, verdict) in [
            ("127.0.0.9_127.0.0.2_10.0.0.1", 80, "[127.0.0.2]"),
            ("127.0.0.9_[::1]", 80, "no public address"),
            ("::ffff:127.0.0.9", 80, "no public address"),
            ("nowhere", 80, "no host called"),
            ("::ffff:127.0.0.1", 9100, "metrics"),
            ("127.0.0.2", 9100, "metrics"),
            ("Panel.Localhost.", 80, "panel"),
        ] {
            let said = match judge(host, port, &account.tenant, &mut Clock::new(account.share.clone())).await {
                Ok(addresses) => format!("{addresses:?}"),
                Err(Failure::NoReply(why)) => why,
                Err(Failure::EndsTheRun(fault)) => panic!("{fault}"),
            };
            assert!(said.contains(verdict), "{host}: {said}");
        }
    }
}
