//! What a session holds: its lifetime, and then each key and each value behind its length.

use std::io;

use super::table::Record;
use crate::calendar;

pub const LARGEST: usize = 256 * 1024;

#[derive(Clone, Default)]
pub struct Values {
    /// How long it may lie unused, in milliseconds; 0 for the account's setting.
    pub lifetime: u64,
    pairs: Vec<u8>,
}

fn take<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, after) = rest.split_first_chunk()?;
    let taken;
    (taken, *rest) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    Some(taken)
}

impl Values {
    pub fn of(record: &Record) -> Self {
        let parts = record.contents.split_first_chunk().filter(|(_, pairs)| pairs.len() <= LARGEST);
        parts.map_or_else(Self::default, |(life, pairs)| Self {
            lifetime: u64::from_be_bytes(*life),
            pairs: pairs.to_vec(),
        })
    }

    fn span(&self, usual: u64) -> u64 {
        if self.lifetime > 0 { self.lifetime } else { usual }
    }

    /// It lasts a little longer than it must, so that not every use need write to say so.
    pub fn to_record(&self, usual_lifetime: u64) -> Record {
        let span = self.span(usual_lifetime);
        Record {
            expires: calendar::now_in_milliseconds().saturating_add(span).saturating_add(span / 16),
            contents: [&self.lifetime.to_be_bytes()[..], &self.pairs].concat(),
        }
    }

    pub fn outlasts(&self, record: &Record, usual_lifetime: u64) -> bool {
        calendar::now_in_milliseconds().saturating_add(self.span(usual_lifetime)) > record.expires
    }

    pub fn size(&self) -> usize {
        self.pairs.len()
    }

    fn pairs(&self) -> impl Iterator<Item = [&[u8]; 2]> {
        let mut rest = &self.pairs[..];
        std::iter::from_fn(move || Some([take(&mut rest)?, take(&mut rest)?]))
    }

    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.pairs().find(|[known, _]| *known == key).map(|[_, value]| value)
    }

    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        let mut pairs = Vec::with_capacity(self.pairs.len());
        for part in self.pairs().filter(|[known, _]| *known != key).chain(value.map(|value| [key, value])).flatten() {
            if pairs.len() + part.len() + 4 > LARGEST {
                return Err(super::too_large().into());
            }
            pairs.extend_from_slice(&(part.len() as u32).to_be_bytes());
            pairs.extend_from_slice(part);
        }
        self.pairs = pairs;
        Ok(())
    }
}
