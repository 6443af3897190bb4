//! Password hashes: Argon2, those of crypt(3), and those of Apache's htpasswd. Slow ones run on the account's threads.

use std::time::Duration;

use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::Md5;
use sha1::Sha1;
use sha2::{Digest, Sha256};

use crate::config::MIB;
use crate::fault::Fault;
use crate::limits::Clock;
use crate::text::encoding::Legacy;

/// The older schemes take time in proportion to the square of the length.
const LONGEST_PASSWORD: usize = 4_096;
const LONGEST_HASH: usize = 1_024;
/// The most that a hash may ask for. Each limit is a few seconds' work.
const MOST_BCRYPT_COST: u64 = 15;
const MOST_SHA_WORK: u64 = 5_000_000;
const MOST_ARGON2_KIB_PASSES: u64 = 2 << 20;
const LONGEST_HASHING: Duration = Duration::from_secs(3);
const DIGITS: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// What an old host may have hashed an accented password in, besides Windows-1252.
#[derive(Clone, Copy)]
pub struct Charsets {
    /// New hashes of the old schemes are made in this one too, if it is named.
    pub account: Legacy,
    pub program: Legacy,
}

/// A salted Argon2id hash.
pub async fn hash(password: &[u8], clock: &mut Clock) -> Result<String, Fault> {
    let work = || Argon2::default().hash_password(password).map(|hash| hash.to_string());
    let hash = with_argon2(&argon2::Params::default(), clock, work).await?;
    hash.map_err(|error| Fault::script(format!("cannot hash the password: {error}")))
}

/// Whether `stored` is a hash of the password, as UTF-8 or as an old host spelt it.
pub async fn verify(password: &[u8], stored: &str, charsets: Charsets, clock: &mut Clock) -> Result<bool, Fault> {
    let stored = stored.trim();
    if !stored.starts_with("$argon2") {
        return Ok(
            is_hash(stored) && crypt(password, stored, charsets, clock).await?.is_some_and(|hash| same(&hash, stored))
        );
    }
    let Ok(hash) = PasswordHash::new(stored) else { return Ok(false) };
    let Ok(parameters) = argon2::Params::try_from(&hash) else { return Ok(false) };
    with_argon2(&parameters, clock, || Argon2::default().verify_password(password, &hash).is_ok()).await
}

/// As crypt(3), or `None` for a bad salt. Given a whole hash, it looks for the spelling of the password that fits.
pub async fn crypt(
    password: &[u8],
    salt: &str,
    charsets: Charsets,
    clock: &mut Clock,
) -> Result<Option<String>, Fault> {
    // C stops at a zero byte.
    let password = password.split(|byte| *byte == 0).next().unwrap_or_default();
    if password.len() > LONGEST_PASSWORD || !salt.is_ascii() {
        return Ok(None);
    }
    let spellings = spellings(password, charsets);
    let first = crypt_bytes(&spellings[0], salt, clock).await?;
    if is_hash(salt) && first.as_ref().is_some_and(|hash| !same(hash, salt)) {
        for spelling in &spellings[1..] {
            if let Some(hash) = crypt_bytes(spelling, salt, clock).await?.filter(|hash| same(hash, salt)) {
                return Ok(Some(hash));
            }
        }
    }
    Ok(first)
}

/// Whether this has the form of a whole hash, in a scheme that [`verify`] knows.
pub fn is_hash(text: &str) -> bool {
    match text.splitn(4, '$').collect::<Vec<_>>()[..] {
        _ if text.len() > LONGEST_HASH => false,
        ["", "1" | "apr1" | "5" | "6" | "2a" | "2b" | "2y" | "argon2id" | "argon2i" | "argon2d", _, rest] => {
            rest.len() >= 22
        }
        _ => text.len() == 33 && text.starts_with("{SHA}") || text.len() == 13 && is_digits(text.as_bytes()),
    }
}

/// Says what is wrong with a hash or a salt without quoting it, for it may be a password.
pub fn describe_unknown(hash: &str) -> String {
    let end = hash.char_indices().take(16).skip(1).find(|(_, next)| matches!(next, '$' | '}'));
    match end.filter(|_| hash.starts_with(['$', '{'])) {
        Some((end, _)) => {
            format!("the `{}` hash is damaged, or of a scheme that ms2 lacks", hash[..=end].escape_debug())
        }
        None => "the hash or salt is of no known scheme; it may be cut short, or plain text".into(),
    }
}

fn is_digits(text: &[u8]) -> bool {
    text.iter().all(|byte| DIGITS.contains(byte))
}

/// Comparing digests keeps the time taken from saying how much matched.
fn same(one: &str, other: &str) -> bool {
    Sha256::digest(one) == Sha256::digest(other)
}

/// The bytes that the password may have been hashed as. The first are what a new hash is made of.
fn spellings(password: &[u8], Charsets { account, program }: Charsets) -> Vec<Vec<u8>> {
    let text = program.decode_value(password);
    let spelt_in = |charset: Legacy| charset.encode(&text).map(|bytes| bytes.into_owned());
    let usual = [account.name().and_then(|_| spelt_in(account)), Some(password.to_vec())];
    let mut spellings = Vec::new();
    for spelling in
        usual.into_iter().chain([Some(text.as_bytes().to_vec()), spelt_in(program), spelt_in(Legacy::UNNAMED)])
    {
        spellings.extend(spelling.filter(|spelling| !spellings.contains(spelling)));
    }
    spellings
}

async fn crypt_bytes(password: &[u8], salt: &str, clock: &mut Clock) -> Result<Option<String>, Fault> {
    let time = match salt.splitn(4, '$').collect::<Vec<_>>()[..] {
        ["", "apr1", salt, ..] => return clock.blocking(|| Some(apr1(password, &salt[..salt.len().min(8)]))).await,
        ["", "1", ..] => Duration::ZERO,
        ["", "2a" | "2b" | "2y", cost, _] => {
            hashing_time(1 << cost.parse().map_or(0, |cost: u64| cost.min(63)), 1 << MOST_BCRYPT_COST)?
        }
        ["", "5" | "6", rounds, ..] => {
            let rounds = rounds.strip_prefix("rounds=").map_or(5_000, |rounds| rounds.parse().unwrap_or(u64::MAX));
            hashing_time(rounds.saturating_mul(1 + password.len() as u64 / 32), MOST_SHA_WORK)?
        }
        _ if salt.starts_with("{SHA}") => {
            return Ok(Some(format!("{{SHA}}{}", STANDARD.encode(Sha1::digest(password)))));
        }
        _ if salt.as_bytes().get(..2).is_some_and(is_digits) => {
            return Ok(pwhash::unix::crypt(password, &salt[..2]).ok());
        }
        _ => return Ok(None),
    };
    let deadline = clock.deadline();
    clock.blocking(|| deadline.check_room_for(time).map(|()| pwhash::unix::crypt(password, salt).ok())).await?
}

/// How long a hash takes that does `work` of the `most` allowed. Nothing stops it, so it must fit the time left.
fn hashing_time(work: u64, most: u64) -> Result<Duration, Fault> {
    if work > most {
        return Err(Fault::script("this password hash asks for too many rounds"));
    }
    Ok(LONGEST_HASHING.mul_f64(work as f64 / most as f64))
}

/// Runs queue for Argon2's memory, so that a crowd can log in at once.
async fn with_argon2<T: Send>(
    parameters: &argon2::Params,
    clock: &mut Clock,
    work: impl FnOnce() -> T + Send,
) -> Result<T, Fault> {
    let time = hashing_time(u64::from(parameters.m_cost()) * u64::from(parameters.t_cost()), MOST_ARGON2_KIB_PASSES)?;
    let (bytes, limit_mb) = (parameters.m_cost() as usize * 1_024, clock.share().settings.limits.memory_mb);
    if bytes > limit_mb * MIB {
        return Err(Fault::script(format!("out of memory: a run may use {limit_mb} MiB"))
            .hint("this password hash needs more; the setting is `limits.memory_mb`"));
    }
    let deadline = clock.deadline();
    clock.blocking_with(bytes, || deadline.check_room_for(time).map(|()| work())).await?
}

/// The `$1$` scheme under Apache's name for it. The name goes into the hash, and pwhash has it built in.
fn apr1(password: &[u8], salt: &str) -> String {
    let mixed = Md5::new().chain_update(password).chain_update(salt).chain_update(password).finalize();
    let mut start = Md5::new().chain_update(password).chain_update("$apr1$").chain_update(salt);
    for piece in password.chunks(mixed.len()) {
        start.update(&mixed[..piece.len()]);
    }
    for bit in 0..usize::BITS - password.len().leading_zeros() {
        start.update([if (password.len() >> bit) & 1 == 1 { 0 } else { password[0] }]);
    }
    let digest = (0..1_000).fold(start.finalize(), |digest, round| {
        let (first, last) = if round % 2 == 1 { (password, &digest[..]) } else { (&digest[..], password) };
        let salt = if round % 3 == 0 { "" } else { salt };
        let middle = if round % 7 == 0 { &[][..] } else { password };
        Md5::new().chain_update(first).chain_update(salt).chain_update(middle).chain_update(last).finalize()
    });
    let mut hash = format!("$apr1${salt}$");
    for places in [0, 6, 12, 1, 7, 13, 2, 8, 14, 3, 9, 15, 4, 10, 5, 11].chunks(3) {
        let bits = places.iter().fold(0, |bits, place: &usize| (bits << 8) | usize::from(digest[*place]));
        hash.extend((0..=places.len()).map(|digit| char::from(DIGITS[(bits >> (6 * digit)) & 63])));
    }
    hash
}
