//! The request and the response. The names share a prefix, so that none stands where an old program expects NULL.

use std::sync::Arc;

use super::{Arguments, Builtin, builtin};
use crate::cgi::cookies::{self, Cookie};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome, Wait};
use crate::text::encoding::decode_value;
use crate::text::escape;

pub const ALL: &[Builtin] = &[
    builtin("cgi_field", field),
    builtin("cgi_fields", fields),
    builtin("cgi_cookie", |machine, arguments| {
        let Some(name) = wanted_name(machine, arguments)? else { return Ok(Value::NULL) };
        machine.spend(1_000)?;
        let value = cookies::get(&machine.run.request, name.as_bytes()).map(|value| decode_value(&value).into_owned());
        value.map_or(Ok(Value::NULL), |value| machine.new_text(&value))
    }),
    builtin("cgi_set_cookie", set_cookie),
    builtin("cgi_header", |machine, arguments| {
        let (name, value) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
        machine.reserve(name.len() + 3 * value.len())?;
        machine.spend(4 * machine.run.request.form.legacy_bytes())?;
        let run = &mut *machine.run;
        run.response.set_header(name.as_bytes(), value.as_bytes(), &run.account)?;
        run.adopt_response_charset()?;
        Ok(Value::NULL)
    }),
    builtin("cgi_status", |machine, arguments| {
        let code = machine.integer(arguments.at(0));
        machine.run.response.set_status(code)?;
        Ok(Value::NULL)
    }),
    builtin("cgi_redirect", |machine, arguments| {
        let url = machine.text(arguments.at(0))?;
        machine.reserve(3 * url.len())?;
        machine.run.response.redirect(url.as_bytes())?;
        Ok(Value::NULL)
    }),
    builtin("cgi_flush", |machine, _| machine.wait_for(Wait::Flush)),
    builtin("cgi_html", |machine, arguments| escaped(machine, arguments, escape::html_length, escape::push_html)),
    builtin("cgi_url", |machine, arguments| escaped(machine, arguments, escape::url_length, escape::push_url)),
];

/// A visitor can send a value under the empty name, which a missing name must not find.
fn wanted_name(machine: &mut Machine, arguments: Arguments) -> Outcome<Option<Arc<str>>> {
    arguments.given(0).map(|name| machine.text(name)).transpose()
}

/// A part of the form, which is paid for before it is copied.
fn form_text(machine: &mut Machine, part: impl for<'a> Fn(&'a crate::cgi::Form) -> Option<&'a [u8]>) -> Outcome {
    let Some(length) = part(&machine.run.request.form).map(<[u8]>::len) else { return Ok(Value::NULL) };
    machine.reserve(length)?;
    let text = decode_value(part(&machine.run.request.form).unwrap_or_default()).into_owned();
    machine.new_text(&text)
}

fn field(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let Some(name) = wanted_name(machine, arguments)? else { return Ok(Value::NULL) };
    let skipped = machine.natural(arguments.at(1));
    form_text(machine, |form| form.value(name.as_bytes(), skipped))
}

/// Of fields with the same name, the first.
fn fields(machine: &mut Machine, _: Arguments) -> Outcome {
    let (hash, mut index) = (machine.new_hash()?, 0);
    while machine.run.request.form.name_at(index).is_some() {
        let name = form_text(machine, |form| form.name_at(index))?;
        if machine.get(hash, name)?.is_none() {
            let value = form_text(machine, |form| form.value_at(index))?;
            machine.set(hash, name, value)?;
        }
        index += 1;
    }
    Ok(hash)
}

fn set_cookie(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (name, value) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    let (expires, attributes) = (arguments.given(2).map(|time| machine.integer(time)), machine.text(arguments.at(3))?);
    machine.reserve(9 * (name.len() + value.len() + attributes.len()))?;
    let cookie = Cookie { name: name.as_bytes(), value: value.as_bytes(), expires, attributes: attributes.as_bytes() };
    let run = &mut *machine.run;
    let headers = cookie.headers(&run.request, &run.account)?;
    headers.into_iter().try_for_each(|header| run.response.add_cookie(header))?;
    Ok(Value::NULL)
}

fn escaped(
    machine: &mut Machine,
    arguments: Arguments,
    length: fn(&[u8]) -> usize,
    push: fn(&mut Vec<u8>, &[u8]),
) -> Outcome {
    let text = machine.text(arguments.at(0))?;
    let length = length(text.as_bytes());
    machine.reserve(length)?;
    let mut out = Vec::with_capacity(length);
    push(&mut out, text.as_bytes());
    machine.new_text(&String::from_utf8_lossy(&out))
}
