//! The fields of a query or of a form, and request bodies that are read whole.

use percent_encoding::percent_decode;

use super::html::size;
use crate::cgi::{Body, Upload};
use crate::fault::{Fault, FaultKind};
use crate::limits::{Claim, Resource};
use crate::site::Account;

/// No form of the panel's has nearly as many.
const MOST_FIELDS: usize = 1_000;

#[derive(Default)]
pub struct Fields(Vec<(Vec<u8>, Vec<u8>)>);

impl Fields {
    pub fn parse(encoded: &[u8]) -> Self {
        let decode = |part: &[u8]| {
            let spaced: Vec<u8> = part.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
            percent_decode(&spaced).collect()
        };
        let pairs = encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).map(|pair| {
            let mut halves = pair.splitn(2, |byte| *byte == b'=').map(decode);
            (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
        });
        Self(pairs.take(MOST_FIELDS).collect())
    }

    fn find(&self, name: &str) -> Option<&[u8]> {
        self.0.iter().find(|(known, _)| known == name.as_bytes()).map(|(_, value)| &value[..])
    }

    pub fn bytes(&self, name: &str) -> &[u8] {
        self.find(name).unwrap_or_default()
    }

    /// A value that is not UTF-8 counts as missing.
    pub fn get(&self, name: &str) -> Option<&str> {
        std::str::from_utf8(self.find(name)?).ok()
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }
}

pub fn too_large(what: &str, most: usize) -> Fault {
    Fault::new(FaultKind::RequestTooLarge, format!("{what} is larger than {}", size(most as u64)))
}

/// A body in memory, on its account.
pub struct Received {
    pub bytes: Vec<u8>,
    claims: [Claim; 2],
}

pub async fn receive(upload: Option<Upload>, account: &Account, most: usize) -> Result<Received, Fault> {
    let claims = [Resource::Transit, Resource::Memory].map(|resource| account.share.empty_claim(resource));
    let mut received = Received { bytes: Vec::new(), claims };
    let Some(Upload { chunks, announced }) = upload else { return Ok(received) };
    if announced > most as u64 {
        return Err(too_large("what was sent", most));
    }
    let mut body = Body::new(chunks, announced, account)?;
    while let Some(chunk) = body.next().await? {
        if received.bytes.len() + chunk.len() > most {
            return Err(too_large("what was sent", most));
        }
        received.bytes.extend_from_slice(&chunk);
        let held = received.bytes.capacity();
        received.claims.iter_mut().try_for_each(|claim| claim.cover(held))?;
    }
    Ok(received)
}

/// The form of somebody who has no account yet, and so must be small and prompt.
pub async fn from_stranger(upload: Option<Upload>, patience: std::time::Duration) -> Result<Fields, Fault> {
    use futures_util::StreamExt;
    const MOST: usize = 8 * 1_024;
    let Some(mut upload) = upload else { return Ok(Fields::default()) };
    let read = async {
        let mut bytes = Vec::new();
        while let Some(chunk) = upload.chunks.next().await {
            let chunk = chunk.map_err(|_| Fault::new(FaultKind::BadRequest, "the form was cut off before its end"))?;
            if bytes.len() + chunk.len() > MOST {
                return Err(too_large("the form", MOST));
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(Fields::parse(&bytes))
    };
    let too_slow = |_| Fault::new(FaultKind::RequestTooSlow, "the form came too slowly (`server.stall_seconds`)");
    tokio::time::timeout(patience, read).await.map_err(too_slow)?
}
