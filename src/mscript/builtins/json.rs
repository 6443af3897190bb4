//! JSON, to and from arrays. Each level of nesting is one more index.

use serde_json::Value as Json;

use super::arrays::{key_order, pay_for_pass, store};
use super::{Builtin, Call, Outcome};
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::value::{Key, Text, Value, number};
use crate::text::encoding;

/// The same as the parser's limit.
const DEEPEST: usize = 128;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("jsondecode( text, name )", decode)
        .addition()
        .sets_variables()
        .about(
            "Reads JSON into the array `name`, with one index for each level, and returns 1, or 0 if it is not JSON. \
             Lists count from 0. `true` is 1, `false` is 0 and `null` is left unset. A lone value sets the variable \
             `name`.",
        )
        .prints(
            "jsondecode( \"{\\\"items\\\": [{\\\"qty\\\": 2}]}\", \"order\" )\n\
             print( varget( \"order\", \"items\", 0, \"qty\" ) )",
            "2",
        ),
    Builtin::quick("jsonencode( name )", encode)
        .addition()
        .about("The array `name` as JSON. Indexes that count up from 0 make a list, and any others an object.")
        .prints(
            "varset( \"r\", \"ok\", 1 )\nvarset( \"r\", \"tags\", 0, \"new\" )\nprint( jsonencode( \"r\" ) )",
            r#"{"ok":1,"tags":["new"]}"#,
        ),
    Builtin::quick("jsonquote( value )", |call| {
        call.reserve(call.value(0).length_bound() * 6)?;
        let mut out = Vec::new();
        push_scalar(&mut out, call.value(0));
        Ok(out.into())
    })
    .addition()
    .about("One string or number as JSON. The result is also safe inside a `<script>` element.")
    .gives(r#"jsonquote( "say \"hi\"" )"#, r#""say \"hi\"""#),
];

fn decode(call: &mut Call) -> Outcome {
    /// The parsed tree takes up to this many times the text's size, and a node of a B-tree for each object.
    const EXPANSION: usize = 32;
    const OBJECT: usize = 640;
    let (text, name) = (call.bytes(0), call.bytes(1));
    call.reserve(text.len() * EXPANSION + memchr::memchr_iter(b'{', &text).count() * OBJECT)?;
    let parsed = serde_json::from_str::<Json>(&encoding::decode_file(&text));
    // From here a repeat starts afresh, so it is safe.
    call.fill_array(1, Vec::new())?;
    let Ok(json) = parsed else { return Ok(Value::ZERO) };
    unpack(call, &name, &json, &mut Vec::new())?;
    Ok(Value::ONE)
}

fn unpack(call: &mut Call, name: &[u8], json: &Json, path: &mut Vec<Value>) -> Result<(), Halt> {
    let base = call.state.array_base();
    let mut descend = |call: &mut Call, index: Value, inner: &Json| {
        path.push(index);
        unpack(call, name, inner, path).map(|()| drop(path.pop()))
    };
    let value: Value = match json {
        Json::Null => return Ok(()),
        Json::Array(items) => {
            return items.iter().zip(base..).try_for_each(|(item, index)| descend(call, index.into(), item));
        }
        Json::Object(members) => {
            return members.iter().try_for_each(|(key, item)| descend(call, key.as_bytes().into(), item));
        }
        Json::Bool(truth) => (*truth).into(),
        Json::Number(number) => number.as_f64().into(),
        Json::String(text) => text.as_bytes().into(),
    };
    if path.is_empty() {
        return call.state.set_variable(call.slots, name, value);
    }
    call.state.fuel.spend_more(path.iter().map(Value::length_bound).sum())?;
    call.reserve(Text::cost(value.length_bound()))?;
    store(call, name, Key::of_all(&path.iter().collect::<Vec<_>>()), value)
}

fn encode(call: &mut Call) -> Outcome {
    pay_for_pass(call)?;
    let (name, base) = (call.bytes(0), call.state.array_base());
    let size = call.state.existing_array(&name).map_or(0, |array| array.text_bytes() * 6 + array.extent() * 64);
    call.reserve(size)?;
    let array = call.state.existing_array(&name).into_iter().flat_map(|array| array.iter());
    let mut elements: Vec<(Vec<Key>, &Value)> = array.map(|(key, value)| (key.parts(), value)).collect();
    if elements.iter().any(|(path, _)| path.len() > DEEPEST) {
        return Err(Fault::script(format!("JSON may be nested {DEEPEST} deep")).into());
    }
    elements.sort_unstable_by(|(left, _), (right, _)| {
        let differing = left.iter().zip(right).map(|(left, right)| key_order(left, right)).find(|order| order.is_ne());
        differing.unwrap_or(left.len().cmp(&right.len()))
    });
    let mut out = Vec::new();
    push_level(&mut out, &elements, 0, base)?;
    Ok(out.into())
}

/// `elements` are sorted, and agree in their first `depth` indexes.
fn push_level(out: &mut Vec<u8>, elements: &[(Vec<Key>, &Value)], depth: usize, base: usize) -> Result<(), Halt> {
    match elements {
        [(path, value)] if path.len() == depth => {
            push_scalar(out, value);
            return Ok(());
        }
        [(path, _), ..] if path.len() == depth => {
            return Err(Fault::script("an element has both a value and further indexes, which JSON cannot show").into());
        }
        _ => {}
    }
    let groups = || elements.chunk_by(|left, right| left.0[depth] == right.0[depth]);
    let is_list = groups().zip(base..).all(|(group, index)| group[0].0[depth] == Key::Whole(index as i64));
    out.push(if is_list { b'[' } else { b'{' });
    for (index, group) in groups().enumerate() {
        out.extend((index > 0).then_some(b','));
        if !is_list {
            push_string(out, &group[0].0[depth].to_value().bytes(None));
            out.push(b':');
        }
        push_level(out, group, depth + 1, base)?;
    }
    out.push(if is_list { b']' } else { b'}' });
    Ok(())
}

fn push_scalar(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Text(text) => push_string(out, text),
        _ if value.number().fract() == 0.0 => number::push(out, value.number(), None),
        _ => out.extend_from_slice(Json::from(value.number()).to_string().as_bytes()),
    }
}

fn push_string(out: &mut Vec<u8>, text: &[u8]) {
    out.extend_from_slice(Json::from(encoding::mend(text)).to_string().replace('<', "\\u003c").as_bytes());
}
