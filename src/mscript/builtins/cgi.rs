//! The request, and the headers of the response.

use super::{Builtin, Call, Outcome, html, time};
use crate::cgi::cookies::{self, Cookie};
use crate::cgi::{Request, Response};
use crate::fault::Fault;
use crate::language::Run;
use crate::mscript::template::Filter;
use crate::mscript::value::Value;
use crate::text::escape::excerpt;

/// Reading from the request copies text, so a large request makes the call heavy.
fn read(call: &mut Call, find: impl Fn(&Request) -> Option<&[u8]>) -> Outcome {
    let length = find(&call.state.run.request).map_or(0, <[u8]>::len);
    if length > 1_024 {
        call.spend(length / 8)?;
    }
    let value = Value::from(find(&call.state.run.request));
    call.made(value)
}

fn change(call: &mut Call, change: impl FnOnce(&mut Response) -> Result<(), Fault>) -> Outcome {
    change(&mut call.state.run.response)?;
    Ok(Value::ONE)
}

/// For a change that may name a charset, which the form and the open files are then read in.
fn change_type(call: &mut Call, change: impl FnOnce(&mut Run) -> Result<(), Fault>) -> Outcome {
    call.spend(4 * call.state.run.request.form.legacy_bytes())?;
    change(call.state.run)?;
    call.state.run.adopt_response_charset()?;
    if let Some(resources) = &mut call.state.resources {
        resources.streams.set_charset(call.state.run.charset());
    }
    Ok(Value::ONE)
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("form( name, [number] )", |call| {
        let (name, skip) = (call.bytes(0), call.size(1).saturating_sub(1));
        let value = Value::from(call.state.run.request.form.value(&name, skip));
        call.made(value)
    })
    .about(
        "The form field `name`, in any letter case, as a string; 0 if it was not sent. `number` picks among fields of \
         one name. For an upload, `NAME` is the visitor's file name, `NAME-type` its type, and `NAME-file` its path in \
         the home. An upload is deleted when the run ends, unless the program has asked for that path.",
    )
    .prints("; with ?colour=teal&size=2\nprint( form( \"colour\" ), \" \", num( form( \"size\" ) ) + 1 ) ", "teal 3"),
    Builtin::quick("formname( number )", |call| {
        let index = call.integer(0) as usize;
        read(call, |request| request.form.name_at(index))
    })
    .about("The name of a field by its place, counting from 0; 0 after the last.")
    .prints("; with ?colour=teal&size=2\nprint( formname( 1 ) )", "size"),
    Builtin::quick("formvalue( number )", |call| {
        let index = call.integer(0) as usize;
        read(call, |request| request.form.value_at(index))
    })
    .about("The value of a field by its place, counting from 0; 0 after the last.")
    .prints("; with ?colour=teal&size=2\nprint( formvalue( 0 ) )", "teal"),
    Builtin::quick("requestbody()", |call| read(call, |request| Some(&request.body)))
        .addition()
        .about("The request's body as it was sent. It is \"\" for a multipart form.")
        .gives("len( requestbody() )", "0"),
    Builtin::quick("getenv( name )", get_variable)
        .about(
            "A CGI variable such as `REMOTE_ADDR`, `REQUEST_METHOD` or `HTTP_USER_AGENT`; 0 if there is none. Given a \
             number from 0, it returns that variable as `NAME=VALUE`.",
        )
        .gives(r#"getenv( "REQUEST_METHOD" )"#, "GET"),
    Builtin::quick("encode( string )", |call| html::filtered(call, Filter::Url))
        .about("The string made fit to be a value in a URL's query.")
        .gives(r#"encode( "fish & chips" )"#, "fish+%26+chips"),
    Builtin::quick("getcookie( name )", |call| {
        call.spend(256)?;
        let value = cookies::get(&call.state.run.request, &call.bytes(0)).map(|value| Value::from(&*value));
        call.made(value)
    })
    .about("The cookie's value, or 0.")
    .gives(r#"getcookie( "never-set" )"#, "0"),
    Builtin::quick("setcookie( name, value, [expires], [attributes] )", set_cookie)
        .about(
            "Sets a cookie for this account's scripts and pages. `expires` is a time or a date such as \
             `Friday, 31-Dec-2049 23:59:59 GMT`; with 0 the cookie lasts until the browser closes. `attributes`, our \
             addition, may hold `Path=…`, `Max-Age=…`, `HttpOnly`, `Secure` and `SameSite=…`, with `;` between.",
        )
        .gives(r#"setcookie( "theme", "dark", timeadd( gettime(), 1, "year" ), "HttpOnly; SameSite=Lax" )"#, "1"),
    Builtin::quick("decode()", |call| {
        let credentials = call.state.run.request.credentials();
        call.made(credentials.map(String::into_bytes))
    })
    .about("`USER:PASSWORD` as the visitor typed them after `getauth`, or 0.")
    .gives("decode()", "0"),
    Builtin::quick("getauth( realm )", |call| {
        let realm = call.bytes(0);
        change(call, |response| response.demand_credentials(&realm))
    })
    .about("Makes the browser ask for a name and password. What the program prints is shown if the visitor cancels.")
    .prints(
        "if not decode()\n   getauth( \"Members\" )\n   print( \"Please log in.\" )\n   exit\nendif",
        "Please log in.",
    ),
    Builtin::quick("mimetype( type )", |call| {
        let named = call.bytes(0);
        if let Some(label) = crate::text::encoding::unknown_charset(&named) {
            call.state.run.log(&format!("warning: the charset \"{label}\" is unknown, so text is not converted"));
        }
        change_type(call, |run| run.response.set_type(&named))
    })
    .about(
        "Sets the response's type, which is `text/html` by default. Text goes out as UTF-8 unless a charset is named. \
         The program, its files and its form are then read in that charset wherever they are not UTF-8.",
    )
    .prints("mimetype( \"text/plain\" )\nprint( \"<not a tag>\" )", "<not a tag>"),
    Builtin::quick("redirect( url )", |call| {
        let url = call.bytes(0);
        change(call, |response| response.redirect(&url))
    })
    .about("Sends the browser to `url`. The program goes on, but none of its output is sent.")
    .prints("redirect( \"/cgi-bin/ms2/demo/hello\" )\nprint( \"unseen\" )", ""),
    Builtin::quick("status( code )", |call| {
        let code = call.integer(0);
        change(call, |response| response.set_status(code))
    })
    .addition()
    .about("Sets the HTTP status, from 200 to 599.")
    .prints("status( 404 )\nprint( \"No such recipe.\" )", "No such recipe."),
    Builtin::quick("header( name, value )", |call| {
        let (name, value) = (call.bytes(0), call.bytes(1));
        call.reserve(4 * (name.len() + value.len()))?;
        change_type(call, |run| run.response.set_header(&name, &value, &run.account))
    })
    .addition()
    .about(
        "Sets a response header. Those that frame the reply, or would affect other accounts, are refused, but a \
         program may state its `Content-Length`.",
    )
    .gives(r#"header( "Cache-Control", "no-store" )"#, "1"),
];

fn get_variable(call: &mut Call) -> Outcome {
    if let Some(name) = call.value(0).as_text() {
        return read(call, |request| request.variable(name));
    }
    let found = call.state.run.request.variables().get(call.integer(0) as usize);
    let pair = found.map(|(name, value)| [name.as_bytes(), b"=", value].concat());
    call.made(pair)
}

fn set_cookie(call: &mut Call) -> Outcome {
    let expires = match call.value(2) {
        Value::Text(text) if text.trim_ascii().is_empty() => None,
        Value::Text(text) => {
            let written = call.string(2);
            let parsed = time::zone(call).parse(&written).or_else(|| cookies::parse_expiry(&written));
            // A browser ignores a date that it cannot read, so old programs may well have one.
            if parsed.is_none() {
                call.state
                    .run
                    .log(&format!("warning: \"{}\" is not a date, so the cookie has no expiry", excerpt(text)));
            }
            parsed
        }
        _ => Some(call.integer(2)).filter(|time| *time != 0),
    };
    let (name, value, attributes) = (call.bytes(0), call.bytes(1), call.bytes_or(3, b""));
    call.reserve(6 * (name.len() + value.len()))?;
    let run = &mut *call.state.run;
    for header in
        (Cookie { name: &name, value: &value, expires, attributes: &attributes }).headers(&run.request, &run.account)?
    {
        run.response.add_cookie(header)?;
    }
    Ok(Value::ONE)
}
