//! Host names, through the system's resolver.

use std::net::IpAddr;
use std::sync::Arc;

use super::Tenant;
use crate::fault::Fault;
use crate::limits::{Clock, Resource};
use crate::text::authority;

/// Both calls block. Tests put a stand-in here.
pub trait Resolver: Send + Sync {
    fn name_of(&self, address: IpAddr) -> Option<String>;
    fn addresses_of(&self, name: &str) -> Vec<IpAddr>;
}

pub struct SystemResolver;

impl Resolver for SystemResolver {
    fn name_of(&self, address: IpAddr) -> Option<String> {
        dns_lookup::lookup_addr(&address).ok().filter(|name| name.parse::<IpAddr>().is_err())
    }

    fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
        dns_lookup::lookup_host(name).map(Iterator::collect).unwrap_or_default()
    }
}

/// A lookup cannot be cancelled, so it keeps one of the account's few places until it ends, even past the deadline.
async fn ask<T: Default + Send + 'static>(
    tenant: &Tenant,
    clock: &mut Clock,
    question: impl FnOnce(&dyn Resolver) -> T + Send + 'static,
) -> Result<T, Fault> {
    let place = clock.wait(tenant.share.usage.lookups.clone().acquire_owned()).await?;
    let shared_place = clock.wait(tenant.share.totals.lookups.clone().acquire_owned()).await?;
    let socket = tenant.share.claim(Resource::Descriptors, 1)?;
    let resolver: Arc<dyn Resolver> = tenant.services.resolver.clone();
    let lookup = tokio::task::spawn_blocking(move || {
        let _held = (place, shared_place, socket);
        question(&*resolver)
    });
    Ok(clock.wait(lookup).await?.unwrap_or_default())
}

pub async fn name_of(address: IpAddr, tenant: &Tenant, clock: &mut Clock) -> Result<Option<String>, Fault> {
    ask(tenant, clock, move |resolver| resolver.name_of(address)).await
}

pub async fn addresses_of(name: &str, tenant: &Tenant, clock: &mut Clock) -> Result<Vec<IpAddr>, Fault> {
    // An address goes the same way as a name, so that a stand-in resolver decides on every connection.
    let name = authority::unbracketed(name).to_owned();
    ask(tenant, clock, move |resolver| resolver.addresses_of(&name)).await
}

/// The address's name, if that name leads back to it. Whoever owns an address can claim any name for it.
pub async fn confirmed_name(address: IpAddr, tenant: &Tenant, clock: &mut Clock) -> Result<Option<String>, Fault> {
    let Some(name) = name_of(address, tenant, clock).await? else { return Ok(None) };
    let confirmed = addresses_of(&name, tenant, clock).await?.iter().any(|found| found.to_canonical() == address);
    Ok(confirmed.then_some(name))
}
