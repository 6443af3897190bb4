//! Sessions, form tokens and throttles.

use super::{Builtin, Call, Outcome};
use crate::cgi::cookies::{self, SessionCookie};
use crate::fault::Fault;
use crate::language::Run;
use crate::limits::{Clock, Halt};
use crate::mscript::value::Value;
use crate::services::dbm::Datum;
use crate::services::sessions::{self, Access, Id, Session};

/// Browsers keep no cookie for longer.
const LONGEST_SECONDS: f64 = 400.0 * 86_400.0;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits(
        "session( key, [value] )",
        |call| if call.has(1) { Box::pin(set(call)) } else { Box::pin(get(call)) },
    )
    .addition()
    .about(
        "What this visitor's session holds under `key`, or 0. Given a value, it stores that and returns 1; the \
         number 0 deletes the key. The first value starts the session, and sets its cookie.",
    )
    .prints("session( \"visits\", session( \"visits\" ) + 1 )\nprint( session( \"visits\" ) )", "1"),
    Builtin::waits("sessionrenew( [seconds] )", |call| Box::pin(renew(call)))
        .addition()
        .about(
            "Gives the session a new cookie and a new form token, and keeps its values. Call it when a visitor logs \
             in. With `seconds`, the session outlives the browser's closing, and ends after that long without use.",
        )
        .prints("session( \"cart\", \"tea\" )\nsessionrenew()\nprint( session( \"cart\" ) )", "tea"),
    Builtin::waits("sessionend()", |call| Box::pin(end(call)))
        .addition()
        .about("Deletes the session and its cookie. Returns 0 if the visitor had none.")
        .prints("session( \"member\", \"ann\" )\nsessionend()\nprint( session( \"member\" ) )", "0"),
    Builtin::waits("csrftoken()", |call| Box::pin(form_token(call)))
        .addition()
        .about("This visitor's token, for a hidden field called `csrf`. It may set a cookie, but stores nothing.")
        .gives("len( csrftoken() )", "32"),
    Builtin::waits("csrfcheck()", |call| Box::pin(check_form_token(call)))
        .addition()
        .about(
            "1 if the field `csrf`, or the header `X-CSRF-Token`, holds this visitor's token. A form that another site \
             has made the browser send gives 0.",
        )
        .prints(
            "if not csrfcheck()\n   print( \"Please send the form again.\" )\nendif",
            "Please send the form again.",
        ),
    Builtin::waits("throttle( key, times, seconds )", |call| Box::pin(throttle(call)))
        .addition()
        .about(
            "1, unless it has already given 1 for this key `times` times in the past `seconds`. The count is the \
             account's, across its programs and visitors.",
        )
        .prints("who = getenv( \"REMOTE_ADDR\" )\nprint( throttle( who, 1, 60 ), throttle( who, 1, 60 ) )", "10"),
];

/// The parts of the run that the store needs. The session must have been [resumed](resume) to be of any use.
fn parts<'c>(call: &'c mut Call) -> (&'c mut Option<Box<Session>>, Access<'c>, &'c mut Clock) {
    let (state, writes) = (&mut call.state.session, &mut call.state.resources.get_or_insert_default().dbm);
    let Run { account, home, clock, .. } = &mut *call.state.run;
    (state, Access { tenant: &account.tenant, home, writes }, clock)
}

/// Finds the visitor's session on first use, and pays for going through it.
async fn resume<'c>(call: &'c mut Call<'_, '_>) -> Result<&'c mut Session, Halt> {
    if call.state.session.is_none() {
        let run = &mut *call.state.run;
        run.response.mark_personal();
        let cookie = SessionCookie::of(&run.request, &run.account);
        let id = match cookies::values_of(&run.request, cookie.name())[..] {
            [] => None,
            [only] => Id::parse(only),
            // A neighbouring host has planted one, and nothing says which.
            _ => {
                run.log("warning: the browser sent several session cookies, so none of them is used");
                None
            }
        };
        let (slot, mut access, clock) = parts(call);
        let size = slot.insert(Box::new(Session::resume(id, &mut access, clock).await?)).size();
        call.charge(size)?;
    }
    let size = call.state.session.as_ref().map_or(0, |session| session.size());
    call.spend(size)?;
    Ok(call.state.session.get_or_insert_default())
}

fn send_cookie(run: &mut Run, value: &str, seconds: Option<u64>) -> Result<(), Fault> {
    if run.response.has_started() {
        return Err(Fault::script("the session's cookie cannot be set, as the headers have already been sent")
            .hint("call this before `flush()`, and before printing more than 64 KiB"));
    }
    let headers = SessionCookie::of(&run.request, &run.account).headers(value, seconds, &run.request, &run.account)?;
    headers.into_iter().try_for_each(|header| run.response.add_cookie(header))
}

fn milliseconds(call: &Call, index: usize) -> Result<u64, Fault> {
    match call.number(index) {
        seconds if seconds > 0.0 => Ok((seconds.min(LONGEST_SECONDS) * 1_000.0).ceil() as u64),
        _ => Err(Fault::script("the number of seconds must be more than 0")),
    }
}

async fn get(call: &mut Call<'_, '_>) -> Outcome {
    let key = call.bytes(0);
    let value = match resume(call).await?.get(&key).map(Datum::decode) {
        Some(Datum::Text(text)) => text.into(),
        Some(Datum::Number(number)) => number.into(),
        None => Value::ZERO,
    };
    call.made(value)
}

async fn set(call: &mut Call<'_, '_>) -> Outcome {
    call.charge(3 * call.argument_bytes())?;
    let value = call.value(1).as_text().map_or(Datum::Number(call.number(1)), |text| Datum::Text(text));
    let (key, value) = (call.bytes(0), (value != Datum::Number(0.0)).then(|| value.encode()));
    let session = resume(call).await?;
    if session.id().is_none() && value.is_some() {
        let id = session.begin()?.clone();
        send_cookie(call.state.run, id.as_str(), None)?;
    }
    let (session, mut access, clock) = parts(call);
    Ok(session.get_or_insert_default().set(&key, value.as_deref(), &mut access, clock).await?.into())
}

async fn renew(call: &mut Call<'_, '_>) -> Outcome {
    let lifetime = if call.number(0) == 0.0 { 0 } else { milliseconds(call, 0)? };
    resume(call).await?;
    let id = Id::random()?;
    // The store decides when a lasting session ends, so that its cookie need not be sent again with each use.
    send_cookie(call.state.run, id.as_str(), (lifetime > 0).then_some(LONGEST_SECONDS as u64))?;
    let (session, mut access, clock) = parts(call);
    session.get_or_insert_default().renew(id, lifetime, &mut access, clock).await?;
    Ok(Value::ONE)
}

async fn end(call: &mut Call<'_, '_>) -> Outcome {
    resume(call).await?;
    let (session, mut access, clock) = parts(call);
    let had_one = session.get_or_insert_default().end(&mut access, clock).await?;
    if had_one && !call.state.run.response.has_started() {
        send_cookie(call.state.run, "", Some(0))?;
    }
    Ok(had_one.into())
}

async fn form_token(call: &mut Call<'_, '_>) -> Outcome {
    let id = match resume(call).await?.id() {
        Some(id) => id.clone(),
        None => {
            let (session, access, clock) = parts(call);
            let id = session.get_or_insert_default().identify(&access, clock).await?.clone();
            send_cookie(call.state.run, id.as_str(), None)?;
            id
        }
    };
    call.text(id.form_token().as_bytes())
}

async fn check_form_token(call: &mut Call<'_, '_>) -> Outcome {
    const LONGEST: usize = 64;
    let Some(id) = resume(call).await?.id().cloned() else { return Ok(Value::ZERO) };
    let request = &call.state.run.request;
    let header = request.head.headers.get("x-csrf-token").map(http::HeaderValue::as_bytes);
    let mut given = request.form.value(b"csrf", 0).into_iter().chain(header);
    Ok(given.any(|given| given.len() <= LONGEST && id.has_form_token(given)).into())
}

async fn throttle(call: &mut Call<'_, '_>) -> Outcome {
    let (key, most, span) = (call.bytes(0), call.size(1) as u64, milliseconds(call, 2)?);
    let (_, mut access, clock) = parts(call);
    Ok(sessions::throttle(&key, most, span, &mut access, clock).await?.into())
}
