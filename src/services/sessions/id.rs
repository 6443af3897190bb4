//! What a visitor's cookie holds. The store has only its hash, so neither a backup nor a database can give it away.

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use crate::fault::Fault;
use crate::text::escape::hex;

const HALF: usize = 32;

#[derive(Clone)]
pub struct Id(String);

fn digest(purpose: &str, text: &[u8]) -> String {
    hex(&Sha256::new_with_prefix(purpose).chain_update(text).finalize()[..HALF / 2])
}

/// Compares hashes, so that the time taken says nothing about the secret.
fn is_same(given: &[u8], secret: &str) -> bool {
    Sha256::digest(given) == Sha256::digest(secret)
}

fn signature(secret: &str, text: &str) -> Option<String> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).ok()?;
    Some(hex(&mac.chain_update(text).finalize().into_bytes()[..HALF / 2]))
}

impl Id {
    pub fn parse(cookie: &[u8]) -> Option<Self> {
        let is_id = cookie.len() == 2 * HALF && cookie.iter().all(u8::is_ascii_hexdigit);
        is_id.then(|| Self(String::from_utf8_lossy(cookie).into_owned()))
    }

    /// One that is good only as long as its record lasts.
    pub fn random() -> Result<Self, Fault> {
        let mut random = [0; HALF];
        getrandom::fill(&mut random).map_err(|error| Fault::script(format!("there is no randomness: {error}")))?;
        Ok(Self(hex(&random)))
    }

    /// One that is known for ours without any record.
    pub fn signed(secret: &str) -> Result<Self, Fault> {
        let Self(mut text) = Self::random()?;
        text.truncate(HALF);
        let signature = signature(secret, &text).ok_or_else(Fault::internal)?;
        Ok(Self(text + &signature))
    }

    pub fn is_signed(&self, secret: &str) -> bool {
        let (text, given) = self.0.split_at(HALF);
        signature(secret, text).is_some_and(|right| is_same(given.as_bytes(), &right))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn record_name(&self) -> String {
        digest("record ", self.0.as_bytes())
    }

    pub fn form_token(&self) -> String {
        digest("form ", self.0.as_bytes())
    }

    pub fn has_form_token(&self, given: &[u8]) -> bool {
        is_same(given, &self.form_token())
    }
}
