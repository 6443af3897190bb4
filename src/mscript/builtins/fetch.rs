//! Calls to other web servers.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::{Builtin, Call, Outcome};
use crate::limits::Resource;
use crate::mscript::value::Value;
use crate::services::fetch::{self, Answer, Failure, Request};

/// How the last `fetch` went.
pub enum Fetched {
    Reply(StatusCode, HeaderMap),
    Nothing(String),
}

impl Fetched {
    pub fn footprint(&self) -> usize {
        match self {
            Self::Reply(_, headers) => headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 64).sum(),
            Self::Nothing(why) => why.len(),
        }
    }
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits("fetch( url, [method], [body], [header], ... )", |call| Box::pin(perform(call)))
        .addition()
        .about(
            "Sends a request to an `http` or `https` address, and returns the body of the reply, whatever its status; \
             0 if there was none. Each header reads `Name: value`. Up to five redirects are followed. Private \
             addresses are refused unless the operator has allowed them.",
        )
        .prints(
            "if form( \"feed\" )\n   print( len( fetch( \"https://example.org/feed\", \"GET\", \"\", \"Accept: \
             text/xml\" ) ) )\nendif",
            "",
        ),
    Builtin::quick("fetchstatus()", |call| match call.state.fetched.as_deref() {
        Some(Fetched::Reply(status, _)) => Ok(usize::from(status.as_u16()).into()),
        _ => Ok(Value::ZERO),
    })
    .addition()
    .about("The HTTP status of the last `fetch`, or 0 if that had no reply.")
    .prints("fetch( \"nowhere\" )\nprint( fetchstatus() )", "0"),
    Builtin::quick("fetchheader( name )", header)
        .addition()
        .about(
            "A header of the last `fetch`'s reply, in any letter case, or 0. Several of one name are joined by `, `.",
        )
        .gives(r#"fetchheader( "Content-Type" )"#, "0"),
    Builtin::quick("fetcherror()", |call| match call.state.fetched.as_deref() {
        Some(Fetched::Nothing(why)) => call.made(why.clone().into_bytes()),
        _ => Ok(Value::ZERO),
    })
    .addition()
    .about("Why the last `fetch` had no reply, or 0 if it had one.")
    .prints("fetch( \"nowhere\" )\nprint( fetcherror() )", "the address is not a whole http:// or https:// one"),
];

async fn perform(call: &mut Call<'_, '_>) -> Outcome {
    let _copies = call.state.run.account.share.claim(Resource::Memory, 2 * call.argument_bytes())?;
    let lines: Vec<_> = (3..call.count()).map(|index| call.bytes_or(index, b"")).collect();
    let lines = lines.iter().map(|line| line.trim_ascii()).filter(|line| !line.is_empty());
    let body = Bytes::from(call.bytes_or(2, b"").into_owned());
    let method = call.bytes_or(1, b"");
    let request = Request::new(&call.string(0), if method.is_empty() { b"GET" } else { &method }, body, lines)?;
    let run = &mut *call.state.run;
    let outcome = match request {
        Some(request) => fetch::perform(request, &run.account.tenant, &mut run.clock).await,
        None => Err(Failure::NoReply("the address is not a whole http:// or https:// one".into())),
    };
    let (fetched, body) = match outcome {
        Ok(Answer { status, headers, body }) => (Fetched::Reply(status, headers), Some(body)),
        Err(Failure::EndsTheRun(fault)) => return Err(fault.into()),
        Err(Failure::NoReply(why)) => {
            if !matches!(call.state.fetched.as_deref(), Some(Fetched::Nothing(last)) if *last == why) {
                run.log(&format!("warning: `fetch` gave 0: {why}"));
            }
            (Fetched::Nothing(why), None)
        }
    };
    call.charge(fetched.footprint())?;
    call.state.fetched = Some(Box::new(fetched));
    call.made(body)
}

fn header(call: &mut Call) -> Outcome {
    let name = HeaderName::from_bytes(call.bytes(0).trim_ascii());
    let (Some(Fetched::Reply(_, headers)), Ok(name)) = (call.state.fetched.as_deref(), name) else {
        return Ok(Value::ZERO);
    };
    let values: Vec<&[u8]> = headers.get_all(name).iter().map(HeaderValue::as_bytes).collect();
    let joined = (!values.is_empty()).then(|| values.join(&b", "[..]));
    call.made(joined)
}
