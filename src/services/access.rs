//! Access lists: lines of `accept PATTERN` and `reject PATTERN`, of which the first to fit the visitor counts.

use std::net::IpAddr;

use super::{Tenant, dns};
use crate::config::Network;
use crate::fault::Fault;
use crate::limits::Clock;
use crate::text::wildcard;

const LONGEST_PATTERN: usize = 255;

pub async fn is_accepted(rules: &str, visitor: IpAddr, tenant: &Tenant, clock: &mut Clock) -> Result<bool, Fault> {
    let visitor = visitor.to_canonical();
    let address = visitor.to_string();
    // Looked up only if a rule needs it.
    let mut host_name = None;
    for (number, line) in rules.split(['\n', '\r']).enumerate() {
        if number % 256 == 255 {
            clock.checkpoint().await?;
        }
        let Some((accepts, pattern)) = rule(line) else { continue };
        let fits = |text: &str| wildcard::matches(text.trim_end_matches('.').as_bytes(), pattern.as_bytes());
        let is_address =
            pattern.contains(':') || pattern.bytes().all(|byte| byte.is_ascii_digit() || b".*".contains(&byte));
        let fits = match Network::try_from(pattern.clone()) {
            Ok(network) => network.contains(visitor),
            Err(_) if is_address => fits(&address),
            Err(_) => {
                if host_name.is_none() {
                    host_name = Some(dns::confirmed_name(visitor, tenant, clock).await?);
                }
                host_name.iter().flatten().any(|name| fits(&name.to_lowercase()))
            }
        };
        if fits {
            return Ok(accepts);
        }
    }
    Ok(true)
}

/// Whether the line accepts, and its pattern in lower case.
fn rule(line: &str) -> Option<(bool, String)> {
    let mut words = line.split('#').next()?.split_whitespace();
    let (keyword, pattern) = (words.next()?, words.next().filter(|pattern| pattern.len() <= LONGEST_PATTERN)?);
    let accepts = keyword.eq_ignore_ascii_case("accept");
    (accepts || keyword.eq_ignore_ascii_case("reject")).then(|| (accepts, pattern.trim_end_matches('.').to_lowercase()))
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
            ("reject 192.0.2.*", "::ffff:192.0.2.2", false),
            ("reject 192.0.0.0/16", "192.0.2.2", false),
            ("reject 2001:DB8::/32", "2001:db8::1", false),
            ("reject 2001:db8:0:0:0:0:0:1", "2001:db8::1", false),
        ] {
            let verdict =
                is_accepted(rules, visitor.parse().unwrap(), &account.tenant, &mut Clock::new(account.share.clone()))
                    .await;
            assert_eq!(verdict.unwrap(), accepted, "{rules}");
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
