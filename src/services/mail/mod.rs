//! Mail: from a script's draft, through the queue on disk, to a transport.

mod addresses;
mod allowance;
mod headers;
mod message;
pub mod queue;
mod smtp;
mod transport;
mod wire;

use std::borrow::Cow;
use std::io;

use lettre::Address;

pub use allowance::spent;
pub use transport::Relays;

use super::{Role, Tenant};
use crate::fault::{Fault, unless_full};
use crate::limits::Clock;
use crate::text::encoding::{self, Legacy};
use crate::text::escape::excerpt;

const MOST_RECIPIENTS: usize = 50;
/// Room for that many addresses with names.
const LONGEST_LIST: usize = 64 << 10;
/// SMTP allows 998.
const LONGEST_LINE: usize = 900;
const LARGEST_MESSAGE: usize = 10 << 20;
/// The memory that composing takes for each byte. Quoted-printable makes three of one, and is copied once.
const COMPOSING: usize = 8;

/// A message that a script is writing. It goes to `recipients` alone, whatever its headers say.
pub struct Draft {
    recipients: Vec<Address>,
    text: Vec<u8>,
}

fn domain(tenant: &Tenant) -> String {
    let machine = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    let domain = tenant.settings.mail.domain.clone().unwrap_or_else(machine);
    if Address::new("a", &domain).is_ok() { domain } else { "localhost".into() }
}

fn sender(tenant: &Tenant) -> String {
    format!("{}@{}", tenant.login, domain(tenant))
}

/// Text that a script wrote, or included byte for byte from a file in `charset`.
fn decode(bytes: &[u8], charset: Legacy) -> Cow<'_, str> {
    match charset.name() {
        None | Some("windows-1252") => encoding::mend(bytes),
        Some(_) => charset.decode_spliced(bytes),
    }
}

impl Draft {
    /// The error says what is wrong with the list. A bare name is a user at the site's own domain.
    pub fn new(list: &str, tenant: &Tenant) -> Result<Self, String> {
        if list.len() > LONGEST_LIST || list.contains(['\r', '\n', '\0']) {
            return Err(format!("\"{}\" is not one line of addresses", excerpt(list.as_bytes())));
        }
        // Outlook puts semicolons between addresses.
        let list = addresses::split_at(list, ';').collect::<Vec<_>>().join(",");
        let (mailboxes, domain) = (addresses::mailboxes(&list, addresses::is_login), domain(tenant));
        if !(1..=MOST_RECIPIENTS).contains(&mailboxes.len()) {
            return Err(format!("a message needs 1 to {MOST_RECIPIENTS} addresses, not {}", mailboxes.len()));
        }
        let parse = |addresses::Mailbox { address, .. }| {
            addresses::recipient(address, &domain)
                .ok_or_else(|| format!("\"{}\" is not an address", excerpt(address.as_bytes())))
        };
        Ok(Self { recipients: mailboxes.into_iter().map(parse).collect::<Result<_, _>>()?, text: Vec::new() })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        if self.text.len() + bytes.len() > LARGEST_MESSAGE {
            return Err(Fault::script(format!("a message may hold {} MiB", LARGEST_MESSAGE >> 20)));
        }
        self.text.extend_from_slice(bytes);
        Ok(())
    }

    pub fn footprint(&self) -> usize {
        self.text.capacity()
    }

    /// Says whether the message is safely on disk. `charset` is the run's.
    pub async fn send(self, tenant: &Tenant, charset: Legacy, clock: &mut Clock) -> Result<bool, Fault> {
        tenant.share.check_open()?;
        let stored = clock.blocking_with(COMPOSING * self.text.len(), || self.store(tenant, charset)).await?;
        if let Err(error) = &stored {
            tenant.log("mail", &format!("error: a message was not sent: {error}"));
        }
        let stored = unless_full(stored)?.is_some();
        // With no server to work through the queue, this process makes the attempt. The message is safe either way.
        if stored && tenant.services.role != Role::Server {
            let _ = clock.wait(Box::pin(queue::deliver_own(tenant))).await;
        }
        Ok(stored)
    }

    fn store(&self, tenant: &Tenant, charset: Legacy) -> io::Result<()> {
        let recipients: Vec<String> = self.recipients.iter().map(Address::to_string).collect();
        let message = message::compose(&self.text, &sender(tenant), &recipients, charset, &tenant.settings)?;
        tenant.home.quota.charge(message.len() as u64)?;
        allowance::spend(tenant, recipients.len())?;
        queue::add(tenant, sender(tenant), recipients, &message)
    }
}
