//! The limits for each visitor's address: `[server.per_address]`.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::config::PerAddress;
use crate::fault::{Fault, FaultKind};

/// The table is not swept while it is smaller than this.
const FEW: usize = 1_024;

#[derive(Clone, Copy)]
pub enum Use {
    /// Behind a proxy, a request that is being answered.
    Connection,
    Script,
}

/// What has a rate. Handshakes have their own, so that a visitor who is too fast can still be told so.
#[derive(Clone, Copy)]
pub enum Event {
    Request,
    Handshake,
}

#[derive(Clone, Default)]
pub struct Visitors(Arc<Mutex<Table>>);

#[derive(Default)]
struct Table {
    by_address: HashMap<IpAddr, Visitor>,
    /// How many were left by the last sweep.
    survivors: usize,
}

struct Visitor {
    /// By [`Event`]: when those so far will have been earned at the allowed rate.
    paid_up: [Instant; 2],
    /// By [`Use`].
    uses: [usize; 2],
}

/// One use by a visitor, given back on drop.
pub struct Ticket {
    visitors: Visitors,
    address: IpAddr,
    kind: Use,
}

/// What the address is counted as, unless it is exempt. One IPv6 subscriber has a whole /64.
fn counted_as(address: IpAddr, limits: &PerAddress) -> Option<IpAddr> {
    (!limits.exempt.iter().any(|network| network.contains(address))).then(|| match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    })
}

/// How many requests the address can always have under way, if there is a limit.
pub fn most_at_once(address: IpAddr, limits: &PerAddress) -> Option<usize> {
    counted_as(address, limits)?;
    [limits.connections, limits.running].into_iter().filter(|most| *most > 0).min()
}

fn too_many(what: &str, key: &str, wait: Duration) -> Fault {
    let seconds = wait.as_secs_f64().ceil().max(1.0) as u32;
    Fault::new(FaultKind::TooMany { seconds }, format!("your address {what} (`server.per_address.{key}`)"))
        .hint(format!("try again in {seconds} s"))
}

pub fn too_many_connections() -> Fault {
    too_many("has too many connections open", "connections", Duration::ZERO)
}

impl Table {
    fn visitor(&mut self, address: IpAddr, now: Instant) -> &mut Visitor {
        if self.by_address.len() >= FEW.max(2 * self.survivors) {
            self.by_address
                .retain(|_, visitor| visitor.paid_up.iter().any(|time| *time > now) || visitor.uses != [0, 0]);
            self.survivors = self.by_address.len();
        }
        self.by_address.entry(address).or_insert(Visitor { paid_up: [now; 2], uses: [0, 0] })
    }
}

impl Visitors {
    /// Counts an event against the rate. One that is refused does not count.
    pub fn count(
        &self,
        event: Event,
        address: IpAddr,
        limits: &PerAddress,
        now: impl FnOnce() -> Instant,
    ) -> Result<(), Fault> {
        let Some(address) = counted_as(address, limits).filter(|_| limits.requests_per_second > 0.0) else {
            return Ok(());
        };
        let (now, interval) = (now(), Duration::from_secs_f64(1.0 / limits.requests_per_second));
        let mut table = self.0.lock();
        let so_far = &mut table.visitor(address, now).paid_up[event as usize];
        let paid_up = now.max(*so_far) + interval;
        match (paid_up - now).saturating_sub(interval * limits.burst) {
            Duration::ZERO => *so_far = paid_up,
            wait => return Err(too_many("is sending requests too fast", "requests_per_second", wait)),
        }
        Ok(())
    }

    /// There is no ticket where no limit applies.
    pub fn admit(&self, address: IpAddr, kind: Use, limits: &PerAddress) -> Result<Option<Ticket>, Fault> {
        match kind {
            Use::Connection => self.take(address, kind, limits, limits.connections),
            Use::Script => self.take(address, kind, limits, limits.running),
        }
    }

    /// A place for a connection that is past the limit, just to be told so.
    pub fn admit_to_refuse(&self, address: IpAddr, limits: &PerAddress) -> Result<Option<Ticket>, Fault> {
        self.take(address, Use::Connection, limits, limits.connections.saturating_add(limits.connections.max(64)))
    }

    fn take(&self, address: IpAddr, kind: Use, limits: &PerAddress, most: usize) -> Result<Option<Ticket>, Fault> {
        let Some(address) = counted_as(address, limits).filter(|_| most > 0) else { return Ok(None) };
        let mut table = self.0.lock();
        let uses = &mut table.visitor(address, Instant::now()).uses[kind as usize];
        match kind {
            _ if *uses < most => *uses += 1,
            Use::Connection => return Err(too_many_connections()),
            Use::Script => return Err(too_many("has too many scripts running", "running", Duration::ZERO)),
        }
        Ok(Some(Ticket { visitors: self.clone(), address, kind }))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(visitor) = self.visitors.0.lock().by_address.get_mut(&self.address) {
            visitor.uses[self.kind as usize] -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_earned_back_at_the_rate_and_a_subnet_shares_it() {
        let limits = PerAddress { requests_per_second: 0.5, burst: 3, ..PerAddress::default() };
        let (visitors, start) = (Visitors::default(), Instant::now());
        let ask = |address: &str, seconds| {
            let now = || start + Duration::from_secs(seconds);
            visitors.count(Event::Request, address.parse().unwrap(), &limits, now).map_err(|fault| fault.kind())
        };
        assert!(["2001:db8::1", "2001:db8::2", "2001:db8::f:3"].iter().all(|address| ask(address, 0).is_ok()));
        assert_eq!(ask("2001:db8::4", 0), Err(FaultKind::TooMany { seconds: 2 }));
        assert_eq!(ask("2001:db8:0:1::4", 0), Ok(()));
        assert_eq!([2, 2].map(|seconds| ask("2001:db8::4", seconds).is_ok()), [true, false]);
        for exempt in ["127.0.0.9", "::1", "10.1.1.1", "172.31.0.1", "::ffff:192.168.1.1", "fd00::1"] {
            assert!((0..9).all(|_| ask(exempt, 0).is_ok()), "{exempt}");
        }
    }

    #[test]
    fn past_visitors_are_forgotten_and_present_ones_are_not() {
        let (visitors, start, limits) =
            (Visitors::default(), Instant::now(), PerAddress { running: 1, ..PerAddress::default() });
        let present = [203, 0, 113, 1].into();
        let _ticket = visitors.admit(present, Use::Script, &limits).unwrap();
        for number in 0..100_000 {
            let address = std::net::Ipv4Addr::from_bits(0x2000_0000 + number).into();
            visitors.count(Event::Request, address, &limits, || start + Duration::from_millis(number.into())).unwrap();
        }
        assert!(visitors.0.lock().by_address.len() <= FEW);
        assert!(visitors.admit(present, Use::Script, &limits).is_err());
    }
}
