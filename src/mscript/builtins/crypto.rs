//! Hashes, passwords and random tokens.

use std::time::Duration;

use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD_INDIFFERENT};
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha2::{Digest, Sha256};

use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::value::Value;
use crate::text::escape::hex;

/// The older schemes take time in proportion to the square of the length.
const LONGEST_PASSWORD: usize = 4_096;
/// The most that a hash may ask for. Each limit is a few seconds' work.
const MOST_BCRYPT_COST: u64 = 15;
const MOST_SHA_WORK: u64 = 5_000_000;
const MOST_ARGON2_KIB_PASSES: u64 = 2 << 20;
const LONGEST_HASHING: Duration = Duration::from_secs(3);

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("md5( string )", |call| call.text(hex(&Md5::digest(call.bytes(0))).as_bytes()))
        .about("The MD5 hash, as 32 hexadecimal digits. It is no longer fit for passwords or signatures.")
        .gives(r#"md5( "" )"#, "d41d8cd98f00b204e9800998ecf8427e"),
    Builtin::quick("sha256( string )", |call| call.text(hex(&Sha256::digest(call.bytes(0))).as_bytes()))
        .addition()
        .about("The SHA-256 hash, as 64 hexadecimal digits.")
        .gives(r#"left( sha256( "abc" ), 16 )"#, "ba7816bf8f01cfea"),
    Builtin::quick("hmac( key, message )", |call| {
        let mac = Hmac::<Sha256>::new_from_slice(&call.bytes(0)).map_err(|error| Fault::script(error.to_string()))?;
        call.text(hex(&mac.chain_update(call.bytes(1)).finalize().into_bytes()).as_bytes())
    })
    .addition()
    .about("The HMAC-SHA-256 signature, as 64 hexadecimal digits.")
    .gives(r#"left( hmac( "Jefe", "what do ya want for nothing?" ), 16 )"#, "5bdcc146bf60754e"),
    Builtin::quick("hash( key, buckets )", |call| {
        let fnv1a = |hash: u32, byte: &u8| (hash ^ u32::from(*byte)).wrapping_mul(16_777_619);
        let hash = call.bytes(0).iter().fold(2_166_136_261, fnv1a);
        Ok((hash as usize).checked_rem(call.size(1)).into())
    })
    .about("A number from 0 to `buckets` - 1 that depends only on `key` (32-bit FNV-1a). It will never change.")
    .gives(r#"hash( "a", 100 )"#, "20"),
    Builtin::quick("base64( string )", |call| {
        let bytes = call.bytes(0);
        call.reserve(bytes.len() / 3 * 4)?;
        Ok(STANDARD.encode(bytes).into_bytes().into())
    })
    .addition()
    .about("The bytes in Base64.")
    .gives(r#"base64( "hello" )"#, "aGVsbG8="),
    Builtin::quick("base64decode( string )", |call| {
        let encoded = call.bytes(0);
        call.reserve(2 * encoded.len())?;
        let standard = encoded.iter().filter(|byte| !byte.is_ascii_whitespace()).map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => *other,
        });
        Ok(STANDARD_NO_PAD_INDIFFERENT.decode(standard.collect::<Vec<u8>>()).ok().into())
    })
    .addition()
    .about("The bytes that Base64 text stands for, or 0 if it is not Base64. The URL-safe alphabet works too.")
    .gives(r#"base64decode( "aGVsbG8=" )"#, "hello"),
    Builtin::system("token( [length] )", |call| {
        let length = call.size_or(0, 32);
        call.reserve(length.saturating_mul(2))?;
        let mut random = vec![0; length.div_ceil(2)];
        getrandom::fill(&mut random).map_err(|error| Fault::script(format!("no random numbers: {error}")))?;
        Ok(hex(&random).as_bytes()[..length].into())
    })
    .addition()
    .about(
        "`length` (by default 32) hexadecimal digits that nobody can guess. Use it, not `random`, for anything secret.",
    )
    .gives("len( token() )", "32"),
    Builtin::waits("passwordhash( password )", |call| Box::pin(password_hash(call)))
        .addition()
        .about("A salted Argon2id hash, to store in place of the password.")
        .gives(r#"passwordhash( "open sesame" ) << "$argon2id$""#, "1"),
    Builtin::waits("passwordverify( password, hash )", |call| Box::pin(password_verify(call)))
        .addition()
        .about("1 if `password` is the one that `hash` was made from, by `passwordhash` or by `crypt`.")
        .prints(
            "h = passwordhash( \"right\" )\nprint( passwordverify( \"right\", h ), passwordverify( \"wrong\", h ) )",
            "10",
        ),
    Builtin::waits("crypt( password, salt )", |call| {
        Box::pin(async move {
            let hash = crypt(call).await?;
            call.made(hash.map(String::into_bytes))
        })
    })
    .about(
        "The Unix password hash: DES for a two-character salt, or the scheme that a `$1$`, `$5$`, `$6$` or `$2b$` salt \
         names. A stored hash serves as its own salt. A bad salt gives 0.",
    )
    .gives(r#"crypt( "password", "ab" )"#, "abJnggxhB/yWI"),
];

/// How long a hash takes that does `work` of the `most` allowed. It cannot be interrupted, so it must fit the time left.
fn hashing_time(work: u64, most: u64) -> Result<Duration, Fault> {
    if work > most {
        return Err(Fault::script("this password hash asks for too many rounds"));
    }
    Ok(LONGEST_HASHING.mul_f64(work as f64 / most as f64))
}

/// Runs queue for Argon2's memory, so that a crowd can log in at once.
async fn with_argon2<T: Send>(
    call: &mut Call<'_, '_>,
    parameters: &argon2::Params,
    work: impl FnOnce() -> T + Send,
) -> Result<T, Fault> {
    let (passes, bytes) =
        (u64::from(parameters.m_cost()) * u64::from(parameters.t_cost()), parameters.m_cost() as usize * 1_024);
    let time = hashing_time(passes, MOST_ARGON2_KIB_PASSES)?;
    let run = &mut *call.state.run;
    run.budget.check(bytes)?;
    let deadline = run.clock.deadline();

    run.clock.blocking_with(bytes, || deadline.check_room_for(time).map(|()| work())).await?
}

async fn crypt(call: &mut Call<'_, '_>) -> Result<Option<String>, Halt> {
    let (password, salt) = (call.bytes(0), call.string(1));
    // C stops at a zero byte.
    let password = password.split(|byte| *byte == 0).next().unwrap_or_default();
    if password.len() > LONGEST_PASSWORD || !salt.is_ascii() {
        return Ok(None);
    }
    let fields: Vec<&str> = salt.splitn(4, '$').collect();
    let time = match fields[..] {
        ["", "1", ..] => Duration::ZERO,
        ["", "2a" | "2b" | "2y", cost, _] => {
            hashing_time(1 << cost.parse().map_or(0, |cost: u64| cost.min(63)), 1 << MOST_BCRYPT_COST)?
        }
        ["", "5" | "6", rounds, ..] => {
            let rounds = rounds.strip_prefix("rounds=").map_or(5_000, |rounds| rounds.parse().unwrap_or(u64::MAX));
            hashing_time(rounds.saturating_mul(1 + password.len() as u64 / 32), MOST_SHA_WORK)?
        }
        _ if salt.len() >= 2
            && salt.bytes().take(2).all(|byte| byte.is_ascii_alphanumeric() || b"./".contains(&byte)) =>
        {
            return Ok(pwhash::unix::crypt(password, &salt[..2]).ok());
        }
        _ => return Ok(None),
    };
    let (deadline, clock) = (call.state.run.clock.deadline(), &mut call.state.run.clock);
    Ok(clock.blocking(|| deadline.check_room_for(time).map(|()| pwhash::unix::crypt(password, &salt).ok())).await??)
}

async fn password_hash(call: &mut Call<'_, '_>) -> Outcome {
    let password = call.bytes(0);
    let work = || Argon2::default().hash_password(&password).map(|hash| hash.to_string());
    let hash = with_argon2(call, &argon2::Params::default(), work).await?;
    Ok(hash.map_err(|error| Fault::script(format!("cannot hash the password: {error}")))?.into_bytes().into())
}

async fn password_verify(call: &mut Call<'_, '_>) -> Outcome {
    let (password, stored) = (call.bytes(0), call.string(1));
    if !stored.starts_with("$argon2") {
        // Comparing digests keeps the time taken from saying how much matched.
        return Ok(crypt(call).await?.is_some_and(|hash| Sha256::digest(hash) == Sha256::digest(&*stored)).into());
    }
    let Ok(hash) = PasswordHash::new(&stored) else { return Ok(Value::ZERO) };
    let Ok(parameters) = argon2::Params::try_from(&hash) else { return Ok(Value::ZERO) };
    Ok(with_argon2(call, &parameters, || Argon2::default().verify_password(&password, &hash).is_ok()).await?.into())
}
