//! Mail: from a script's draft, through the queue on disk, to a transport.

mod allowance;
mod message;
pub mod queue;
mod transport;

use std::io;

use lettre::Address;

pub use transport::Relays;

use super::{Role, Tenant};
use crate::fault::{Fault, unless_full};
use crate::limits::Clock;

const MOST_RECIPIENTS: usize = 50;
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

/// The parts of a list of addresses. A comma between quotes or angle brackets does not separate.
fn split_list(list: &str) -> impl Iterator<Item = &str> {
    let (mut quoted, mut bracketed) = (false, false);
    let separates = move |character: char| {
        quoted ^= character == '"';
        bracketed = !quoted && (character == '<' || bracketed && character != '>');
        character == ',' && !quoted && !bracketed
    };
    list.split(separates).map(str::trim).filter(|part| !part.is_empty())
}

impl Draft {
    /// `None` unless every address in the list is sound. A bare name is a user at the site's own domain.
    pub fn new(list: &str, tenant: &Tenant) -> Option<Self> {
        let parse = |part: &str| {
            let bare =
                part.strip_suffix('>').and_then(|part| part.rsplit_once('<')).map_or(part, |(_, bare)| bare.trim());
            // A sendmail program might take these for an option, a file or a command.
            let plain = !bare.starts_with(['-', '/']) && !bare.contains(['|', '"', ' ']);
            if bare.contains('@') { bare.parse() } else { Address::new(bare, domain(tenant)) }.ok().filter(|_| plain)
        };
        let recipients: Vec<Address> = split_list(list).take(MOST_RECIPIENTS + 1).map(parse).collect::<Option<_>>()?;
        let is_sound = (1..=MOST_RECIPIENTS).contains(&recipients.len()) && !list.contains(['\r', '\n', '\0']);
        is_sound.then_some(Self { recipients, text: Vec::new() })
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

    /// Says whether the message is safely on disk.
    pub async fn send(self, tenant: &Tenant, clock: &mut Clock) -> Result<bool, Fault> {
        tenant.share.check_open()?;
        let stored = clock.blocking_with(COMPOSING * self.text.len(), || self.store(tenant)).await?;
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

    fn store(&self, tenant: &Tenant) -> io::Result<()> {
        let recipients: Vec<String> = self.recipients.iter().map(Address::to_string).collect();
        let message = message::compose(&self.text, &sender(tenant), &recipients, &tenant.settings.timezone);
        tenant.home.quota.charge(message.len() as u64)?;
        allowance::spend(tenant, recipients.len())?;
        queue::add(tenant, sender(tenant), recipients, &message)
    }
}
