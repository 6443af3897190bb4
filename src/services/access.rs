//! Access lists: lines of `accept PATTERN` and `reject PATTERN`, of which the first to fit the visitor counts.

use std::net::{IpAddr, Ipv4Addr};

use super::hosts::Hosts;
use super::{Tenant, dns};
use crate::fault::Fault;
use crate::limits::Clock;
use crate::text::escape::excerpt;
use crate::text::with_lf;

const MOST_COMPLAINTS: usize = 5;
const LONGEST_LINE: usize = 16 * 1024;

pub struct Judgement {
    pub is_accepted: bool,
    /// For the log: the lines before the deciding one that were not understood in full, by number.
    pub complaints: Vec<(usize, String)>,
}

pub async fn judge(list: &str, visitor: IpAddr, tenant: &Tenant, clock: &mut Clock) -> Result<Judgement, Fault> {
    let visitor = visitor.to_canonical();
    // Looked up only if a rule needs it.
    let mut host_name = None;
    let (mut complaints, mut unpaid) = (Vec::new(), 0);
    for (index, line) in with_lf(list).lines().enumerate() {
        unpaid += line.len() + 1;
        if unpaid > 4_096 {
            unpaid = 0;
            clock.checkpoint().await?;
        }
        let Rule { accepts, hosts, flaw } = Rule::parse(line);
        complaints.extend(flaw.filter(|_| complaints.len() < MOST_COMPLAINTS).map(|flaw| (index + 1, flaw)));
        for hosts in hosts {
            if matches!(hosts, Hosts::Names(_)) && host_name.is_none() {
                host_name = Some(dns::confirmed_name(visitor, tenant, clock).await?);
            }
            if hosts.has_address(visitor) || host_name.iter().flatten().any(|name| hosts.has_name(name)) {
                return Ok(Judgement { is_accepted: accepts, complaints });
            }
        }
    }
    Ok(Judgement { is_accepted: true, complaints })
}

#[derive(Default)]
struct Rule {
    accepts: bool,
    hosts: Vec<Hosts>,
    flaw: Option<String>,
}

impl Rule {
    fn parse(line: &str) -> Self {
        let flawed = |flaw: String| Self { flaw: Some(flaw), ..Self::default() };
        let line = line.split('#').next().unwrap_or_default();
        let line = line.trim_matches(|next: char| next.is_whitespace() || "\u{feff}\u{1a}".contains(next));
        if line.is_empty() || line.starts_with(';') || line.starts_with("//") {
            return Self::default();
        }
        if line.len() > LONGEST_LINE {
            return flawed(format!("the line is ignored, as it is longer than {} KiB", LONGEST_LINE / 1024));
        }
        let (keyword, rest) = line.split_at(line.find(|next: char| !next.is_ascii_alphabetic()).unwrap_or(line.len()));
        let accepts = match keyword.to_ascii_lowercase().as_str() {
            "accept" | "allow" => true,
            "reject" | "deny" | "ban" | "block" => false,
            _ => {
                let line = excerpt(line.as_bytes());
                return flawed(format!("`{line}` is ignored, as it starts with neither `accept` nor `reject`"));
            }
        };
        // The colons of `::1` belong to the address.
        let rest = rest.trim_start();
        let rest = rest.strip_prefix(':').filter(|after| !after.starts_with(':')).unwrap_or(rest).replace(" - ", "-");
        // A `;` may part addresses or start a remark. Each kind of line is read in the way that lets fewer in.
        let (rest, remark) = rest.split_once(';').filter(|_| accepts).unwrap_or((rest.as_str(), ""));
        let words = rest.split(|next: char| next.is_whitespace() || ",;=\"'“”‘’".contains(next));
        let mut rule = Self { accepts, ..Self::default() };
        let is_filler = |word: &str| ["", "mask", "netmask"].iter().any(|filler| word.eq_ignore_ascii_case(filler));
        let mut words =
            words.filter(|word| !is_filler(word)).skip_while(|word| word.eq_ignore_ascii_case("from")).peekable();
        while let Some(word) = words.next() {
            let length = words.peek().and_then(|next| mask_length(next));
            let network = length.and_then(|length| Hosts::parse(&format!("{word}/{length}")));
            words.next_if(|_| network.is_some());
            // A plain word after an address starts a remark, which must not widen the rule.
            let may_name_hosts = rule.hosts.is_empty() || word.trim_end_matches('.').contains(['.', ':']);
            let Some(hosts) = network.or_else(|| Hosts::parse(word)).filter(|_| may_name_hosts) else {
                let word = excerpt(word.as_bytes());
                rule.flaw = Some(format!("the line is ignored from `{word}` on, which is no address or host name"));
                return rule;
            };
            rule.hosts.push(hosts);
        }
        rule.flaw = match &rule.hosts[..] {
            [] => Some(format!("`{keyword}` is followed by no address or host name")),
            [Hosts::Names(name)] if !name.contains(['.', '*']) && &**name != "localhost" => {
                Some(format!("`{name}` is taken for a host name, but has no domain"))
            }
            _ if remark.split_whitespace().next().is_some_and(|word| word.contains(['.', ':', '*'])) => {
                Some("what follows the `;` is taken for a remark; put commas between addresses".into())
            }
            _ => None,
        };
        rule
    }
}

/// The bits that a mask such as `255.255.255.0` fixes. Routers write it inverted, as `0.0.0.255`.
fn mask_length(word: &str) -> Option<u8> {
    let mask: Ipv4Addr = word.parse().ok().filter(|mask: &Ipv4Addr| !mask.is_unspecified())?;
    ipnet::ipv4_mask_to_prefix(if mask.octets()[0] == 0 { !mask } else { mask }).ok().filter(|length| *length >= 8)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::site::Site;

    /// Both addresses claim one name, which leads back only to the first.
    struct StandIn;

    impl dns::Resolver for StandIn {
        fn name_of(&self, _: IpAddr) -> Option<String> {
            Some("Desk.Example.org".into())
        }

        fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
            (name == "Desk.Example.org").then(|| [192, 0, 2, 1].into()).into_iter().collect()
        }
    }

    #[tokio::test]
    async fn the_first_rule_that_fits_decides() {
        let mut site = Site::standalone("unused".into());
        Arc::get_mut(&mut site.services).unwrap().resolver = Arc::new(StandIn);
        let account = site.account_at("a", "unused".into());
        for (rules, visitor, accepted) in [
            ("ACCEPT *.example.ORG # us\nreject *", "192.0.2.1", true),
            ("accept *.example.org\nreject *", "192.0.2.2", false),
            ("# reject *\nreject\nreject 192.0.2.1*", "192.0.2.2", true),
            ("deny from .example.org", "192.0.2.1", false),
            ("accept 192.0.2.9 but not 192.0.2.2\nreject all", "192.0.2.2", false),
            ("accept 10.0.0.1 ; 192.0.2.2 is out\nreject *", "192.0.2.2", false),
            ("reject 10.0.0.1; 192.0.2.2", "192.0.2.2", false),
            ("reject 192.0.2.0 255.255.255.0", "192.0.2.2", false),
            ("reject 192.0.2.0 netmask 255.255.255.0", "192.0.3.2", true),
            ("deny 192.0.2.0 0.0.0.255", "192.0.2.2", false),
            ("reject 192.0.2.*", "::ffff:192.0.2.2", false),
            ("reject 192.0.0.0/16", "192.0.2.2", false),
            ("reject 2001:DB8::/32", "2001:db8::1", false),
            ("reject 2001:db8:0:0:0:0:0:1", "2001:db8::1", false),
        ] {
            let verdict =
                judge(rules, visitor.parse().unwrap(), &account.tenant, &mut Clock::new(account.share.clone())).await;
            assert_eq!(verdict.unwrap().is_accepted, accepted, "{rules}");
        }
        let unknown = crate::services::web::status_of(
            "http://nowhere.test/",
            &account.tenant,
            &mut Clock::new(account.share.clone()),
        )
        .await;
        assert_eq!(unknown.unwrap(), 1);
    }
}
