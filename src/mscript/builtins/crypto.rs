//! Hashes, passwords and random tokens.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD_INDIFFERENT};
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha2::{Digest, Sha256};

use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::language::Run;
use crate::services::passwords::{self, Charsets};
use crate::text::escape::hex;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("md5( string )", |call| call.text(hex(&Md5::digest(call.bytes(0))).as_bytes()))
        .about("The MD5 hash, as 32 hexadecimal digits. It is no longer fit for passwords or signatures.")
        .gives(r#"md5( "" )"#, "d41d8cd98f00b204e9800998ecf8427e"),
    Builtin::quick("sha256( string )", |call| call.text(hex(&Sha256::digest(call.bytes(0))).as_bytes()))
        .addition()
        .about("The SHA-256 hash, as 64 hexadecimal digits.")
        .gives(r#"left( sha256( "abc" ), 16 )"#, "ba7816bf8f01cfea"),
    Builtin::quick("hmac( key, message )", |call| {
        if !call.value(0).is_true() {
            // Anybody could sign with the key "0".
            let fault = Fault::script("the key of `hmac` is missing: it is the number 0");
            return Err(fault.hint("check that the file or the record with the key was found").into());
        }
        let mac = Hmac::<Sha256>::new_from_slice(&call.bytes(0)).map_err(|error| Fault::script(error.to_string()))?;
        call.text(hex(&mac.chain_update(call.bytes(1)).finalize().into_bytes()).as_bytes())
    })
    .addition()
    .about("The HMAC-SHA-256 signature, as 64 hexadecimal digits. A key that is missing (0) is an error.")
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
        // An empty token would be no secret.
        let length = Some(call.size(0)).filter(|length| *length > 0).unwrap_or(32);
        call.reserve(length.saturating_mul(2))?;
        let mut random = vec![0; length.div_ceil(2)];
        getrandom::fill(&mut random).map_err(|error| Fault::script(format!("no random numbers: {error}")))?;
        Ok(hex(&random).as_bytes()[..length].into())
    })
    .addition()
    .about(
        "`length` (by default, or if 0, 32) hexadecimal digits that nobody can guess. Use it, not `random`, for anything secret.",
    )
    .gives("len( token() )", "32"),
    Builtin::waits("passwordhash( password )", |call| Box::pin(password_hash(call)))
        .addition()
        .about("A salted Argon2id hash, to store in place of the password.")
        .gives(r#"passwordhash( "open sesame" ) << "$argon2id$""#, "1"),
    Builtin::waits("passwordverify( password, hash )", |call| Box::pin(password_verify(call)))
        .addition()
        .about(
            "1 if `password` is the one that `hash` was made from, by `passwordhash`, `crypt` or Apache's `htpasswd`.",
        )
        .prints(
            "h = passwordhash( \"right\" )\nprint( passwordverify( \"right\", h ), passwordverify( \"wrong\", h ) )",
            "10",
        ),
    Builtin::waits("crypt( password, salt )", |call| Box::pin(crypt(call)))
        .about(
            "The Unix password hash: DES for a two-character salt, or the scheme that a `$1$`, `$5$`, `$6$`, `$2b$`, \
         `$apr1$` or `{SHA}` salt names. A stored hash serves as its own salt, and then also fits an accented password \
         that was hashed in a legacy charset. A bad salt gives `\"*0\"`, which is no password's hash.",
        )
        .gives(r#"crypt( "password", "ab" )"#, "abJnggxhB/yWI"),
];

async fn crypt(call: &mut Call<'_, '_>) -> Outcome {
    let (password, salt) = (call.bytes(0), call.string(1));
    let run = &mut *call.state.run;
    let hash = passwords::crypt(&password, &salt, charsets(run), &mut run.clock).await?;
    if hash.is_none() {
        log_unknown_scheme(call, "crypt", &salt);
    }
    // As in C, a failure differs from its salt. The number 0 would equal a missing record.
    call.text(hash.as_deref().unwrap_or(if salt.starts_with("*0") { "*1" } else { "*0" }).as_bytes())
}

async fn password_hash(call: &mut Call<'_, '_>) -> Outcome {
    let password = call.bytes(0);
    let run = &mut *call.state.run;
    Ok(passwords::hash(&password, &mut run.clock).await?.into_bytes().into())
}

async fn password_verify(call: &mut Call<'_, '_>) -> Outcome {
    let (password, stored) = (call.bytes(0), call.string(1));
    let run = &mut *call.state.run;
    let is_right = passwords::verify(&password, &stored, charsets(run), &mut run.clock).await?;
    if !is_right && !passwords::is_hash(&stored) {
        log_unknown_scheme(call, "passwordverify", &stored);
    }
    Ok(is_right.into())
}

fn charsets(run: &Run) -> Charsets {
    Charsets { account: run.account.settings.legacy_charset(), program: run.charset() }
}

/// A missing record and a locked account are everyday matters, and are not logged.
fn log_unknown_scheme(call: &Call, function: &str, hash: &str) {
    if !matches!(hash, "" | "0") && !hash.starts_with(['*', '!']) {
        call.state.run.log(&format!("warning: {function}: {}", passwords::describe_unknown(hash)));
    }
}
