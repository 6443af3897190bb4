//! Slowing those who guess passwords. Only the guesser's address is held up, so a stranger cannot lock a member out.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::fault::{Fault, FaultKind};

const MOST_FOR_A_LOGIN: u32 = 10;
/// For all logins together. A school or a club may share one address.
const MOST_FOR_AN_ADDRESS: u32 = 100;
/// How long wrong passwords count, and how long the last one allowed holds its address up.
const REMEMBERED_FOR: Duration = Duration::from_secs(15 * 60);
/// Under 10 MiB.
const MOST_TALLIES: usize = 32_768;

#[derive(Default)]
pub struct Guesses(Mutex<HashMap<(IpAddr, Option<String>), Tally>>);

struct Tally {
    wrong: u32,
    until: Instant,
    /// The marks of the wrong passwords that programs have sent, in a login's tally.
    marks: Vec<u64>,
}

/// The tallies that a guess counts in, and their limits. One IPv6 subscriber has a whole /64.
fn tallies(address: IpAddr, login: &str) -> [((IpAddr, Option<String>), u32); 2] {
    let address = match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    };
    let login = login.chars().take(64).collect();
    [((address, Some(login)), MOST_FOR_A_LOGIN), ((address, None), MOST_FOR_AN_ADDRESS)]
}

impl Guesses {
    /// The right password is refused too, or the refusal would tell a guesser that the others were wrong.
    pub fn check(&self, address: IpAddr, login: &str, now: Instant) -> Result<(), Fault> {
        let table = self.0.lock();
        let full = tallies(address, login).map(|(key, most)| table.get(&key).filter(|tally| tally.wrong >= most));
        let Some(until) = full.into_iter().flatten().map(|tally| tally.until).filter(|until| *until > now).max() else {
            return Ok(());
        };
        let seconds = (until - now).as_secs() as u32 + 1;
        Err(Fault::new(FaultKind::TooMany { seconds }, "too many wrong passwords have come from your address")
            .hint(format!("try again in {} min", (seconds / 60).max(1))))
    }

    /// Whether a password with this mark is among those counted. A program repeats a stale one, which is no new guess.
    pub fn has_counted(&self, address: IpAddr, login: &str, mark: u64, now: Instant) -> bool {
        let [(key, _), _] = tallies(address, login);
        self.0.lock().get(&key).is_some_and(|tally| tally.until > now && tally.marks.contains(&mark))
    }

    /// A right password takes nothing off: the member's own programs would wipe the slate for a neighbour.
    pub fn count_wrong(&self, address: IpAddr, login: &str, mark: Option<u64>, now: Instant) {
        let mut table = self.0.lock();
        if table.len() >= MOST_TALLIES {
            table.retain(|_, tally| tally.until > now);
            // Those that are furthest from their limit go first.
            let mut least = 1;
            while table.len() > MOST_TALLIES / 2 {
                table.retain(|_, tally| tally.wrong > least);
                least *= 2;
            }
        }
        for (key, most) in tallies(address, login) {
            let mark = mark.filter(|_| key.1.is_some());
            let fresh = || Tally { wrong: 0, until: now, marks: Vec::new() };
            let tally = table.entry(key).or_insert_with(fresh);
            if tally.until <= now {
                *tally = fresh();
            }
            tally.wrong += 1;
            tally.marks.extend(mark.filter(|_| tally.wrong <= most));
            if tally.wrong == 1 || tally.wrong == most {
                tally.until = now + REMEMBERED_FOR;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guesser_is_held_up_for_a_while_and_nobody_else_is() {
        let (guesses, now) = (Guesses::default(), Instant::now());
        let is_open = |address: &str, login, at| guesses.check(address.parse().unwrap(), login, at).is_ok();
        for host in 0..10 {
            assert!(is_open("2001:db8::ff", "ann", now));
            guesses.count_wrong(format!("2001:db8::{host}").parse().unwrap(), "ann", None, now);
        }
        assert!(!is_open("2001:db8::ff", "ann", now + REMEMBERED_FOR / 2));
        assert!(is_open("2001:db8::ff", "ann", now + REMEMBERED_FOR));
        assert!(is_open("2001:db8::ff", "bob", now) && is_open("2001:db8:1::1", "ann", now));
        (0..90).for_each(|login| guesses.count_wrong("2001:db8::1".parse().unwrap(), &login.to_string(), None, now));
        assert!(!is_open("2001:db8::ff", "bob", now));

        (0..100_000).for_each(|address: u32| guesses.count_wrong(address.to_be_bytes().into(), "ann", None, now));
        assert!(guesses.0.lock().len() <= MOST_TALLIES + 1 && !is_open("2001:db8::ff", "ann", now));
    }
}
