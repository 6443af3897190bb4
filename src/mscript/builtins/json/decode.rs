//! From JSON into an array.

use std::borrow::Cow;

use indexmap::IndexMap;
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use super::too_deep;
use crate::limits::Halt;
use crate::mscript::builtins::arrays::{pay_for_pass, pay_for_removal, store};
use crate::mscript::builtins::{Call, Outcome};
use crate::mscript::value::shape::{DEEPEST, Kind, MEMBER_BYTES, Shape};
use crate::mscript::value::{Key, Text, Value, number};
use crate::text::encoding;
use crate::text::escape::excerpt;

/// Unlike serde_json's own tree, this keeps the order of keys.
enum Json {
    Scalar(Kind, Value),
    List(Vec<Json>),
    Object(Vec<(Key, Json)>),
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Builder)
    }
}

struct Builder;

impl<'de> Visitor<'de> for Builder {
    type Value = Json;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Scalar(Kind::Null, Value::Unset))
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Json, E> {
        Ok(Json::Scalar(Kind::Truth, truth.into()))
    }

    fn visit_u64<E>(self, whole: u64) -> Result<Json, E> {
        let near = whole as f64;
        Ok(Json::Scalar(if near < number::EXACT { Kind::Plain } else { Kind::Large(whole) }, near.into()))
    }

    fn visit_i64<E>(self, whole: i64) -> Result<Json, E> {
        let near = whole as f64;
        Ok(Json::Scalar(if -near < number::EXACT { Kind::Plain } else { Kind::LargeNegative(whole) }, near.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json, E> {
        Ok(Json::Scalar(Kind::Plain, number.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(Json::Scalar(Kind::Plain, text.as_bytes().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        let mut list = std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<Vec<_>, _>>()?;
        list.shrink_to_fit();
        Ok(Json::List(list))
    }

    /// A key that is repeated has its first place and its last value, as in JavaScript.
    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Json, A::Error> {
        let members: IndexMap<String, Json> =
            std::iter::from_fn(|| members.next_entry().transpose()).collect::<Result<_, _>>()?;
        Ok(Json::Object(members.into_iter().map(|(key, json)| (Key::of(&key.as_bytes().into()), json)).collect()))
    }
}

impl Json {
    fn members(&self, base: usize) -> impl Iterator<Item = (Key, &Self)> {
        let (items, members): (&[_], &[_]) = match self {
            Self::Scalar(..) => (&[], &[]),
            Self::List(items) => (items, &[]),
            Self::Object(members) => (&[], members),
        };
        let items = items.iter().zip(base as i64..).map(|(item, index)| (Key::Whole(index), item));
        items.chain(members.iter().map(|(key, member)| (key.clone(), member)))
    }

    /// The fuel for storing it below indexes of this length, which every element repeats.
    fn cost(&self, path_bytes: usize) -> usize {
        const ELEMENT: usize = 64;
        let below = self.members(0).map(|(key, member)| member.cost(path_bytes + key.to_value().length_bound()));
        below.fold(ELEMENT + path_bytes, usize::saturating_add)
    }

    fn shape(&self, base: usize) -> Shape {
        let mut shape = Shape::new(match self {
            Self::Scalar(kind, _) => *kind,
            Self::List(_) => Kind::List,
            Self::Object(_) => Kind::Object,
        });
        for (key, member) in self.members(base) {
            // Its index says all about a plain item of a list.
            if !matches!((self, member), (Self::List(_), Self::Scalar(Kind::Plain, _))) {
                shape.put(&[key], member.shape(base));
            }
        }
        shape
    }
}

fn parse(call: &mut Call, text: &[u8]) -> Result<serde_json::Result<Json>, Halt> {
    /// The tree and the shape take up to this many times the text's size, and tables for objects and lists of lists.
    const EXPANSION: usize = 32;
    /// Text with long strings takes much less: copies of those, and room for each item and member.
    const COPIES: usize = 8;
    const ITEM: usize = 64;
    const MEMBER: usize = 192;
    const OBJECT: usize = 640;
    let brackets = || memchr::memchr2_iter(b'[', b']', text).map(|at| text[at]);
    let outer_lists = brackets().zip(brackets().skip(1)).filter(|pair| *pair == (b'[', b'[')).count();
    let objects = memchr::memchr_iter(b'{', text).count();
    let (items, members) = (memchr::memchr2_iter(b',', b'[', text).count(), memchr::memchr_iter(b':', text).count());
    let tree = (text.len() * EXPANSION).min(text.len() * COPIES + items * ITEM + members * MEMBER);
    call.reserve(tree + objects * OBJECT + outer_lists * MEMBER_BYTES)?;
    let parsed = serde_json::from_str(&without_half_characters(encoding::decode_file(text)));
    call.state.json_error = parsed.as_ref().err().map(|error: &serde_json::Error| error.to_string().into());
    Ok(parsed)
}

/// JavaScript writes a lone surrogate for an emoji that was cut in two. UTF-8 has none, so it becomes U+FFFD.
fn without_half_characters(mut text: Cow<str>) -> Cow<str> {
    const ESCAPE: usize = r"\uD83D".len();
    let unit_at = |text: &str, at: usize| u16::from_str_radix(text.get(at..at + ESCAPE)?.strip_prefix(r"\u")?, 16).ok();
    let mut at = 0;
    while let Some(skipped) = text.as_bytes().get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += skipped;
        at += match (unit_at(&text, at), unit_at(&text, at + ESCAPE)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => 2 * ESCAPE,
            (Some(0xD800..=0xDFFF), _) => {
                text.to_mut().replace_range(at..at + ESCAPE, r"\uFFFD");
                ESCAPE
            }
            _ => 2,
        };
    }
    text
}

pub fn decode(call: &mut Call) -> Outcome {
    let (text, name) = (call.bytes(0), call.bytes(1));
    let Ok(json) = parse(call, &text)? else { return call.fill_array(1, Vec::new()) };
    call.spend(json.cost(0))?;
    replace_whole(call, &name, &json)
}

pub fn set(call: &mut Call) -> Outcome {
    let (name, last) = (call.bytes(0), call.count() - 1);
    let path: Vec<Value> = call.values_from(1).take(last - 1).map(Value::copied).collect();
    if path.len() > DEEPEST {
        return Err(too_deep().into());
    }
    let parsed = match call.value(last) {
        Value::Text(text) => parse(call, text)?.map_err(|error| format!("\"{}\" is not JSON: {error}", excerpt(text))),
        number => Ok(Json::Scalar(Kind::Plain, number.copied())),
    };
    let json = match parsed {
        Ok(json) => json,
        Err(flaw) => {
            call.spend(2_000)?;
            call.state.run.log(&format!("warning: `jsonset` has changed nothing, since {flaw}"));
            return Ok(Value::ZERO);
        }
    };
    call.spend(json.cost(path.iter().map(Value::length_bound).sum()))?;
    if path.is_empty() { replace_whole(call, &name, &json) } else { replace_part(call, &name, path, &json) }
}

fn replace_whole(call: &mut Call, name: &[u8], json: &Json) -> Outcome {
    call.state.array(call.slots, name)?.fill(0, []);
    insert(call, name, Vec::new(), json)
}

fn replace_part(call: &mut Call, name: &[u8], path: Vec<Value>, json: &Json) -> Outcome {
    let keys: Vec<Key> = path.iter().map(Key::of).collect();
    let array = call.state.array(call.slots, name)?;
    if array.shape.is_none() {
        // Each index of an element may become a member of the shape.
        let room = if array.has_several_indexes() { array.text_bytes() * 8 + array.extent() * 64 } else { 0 };
        pay_for_pass(call)?;
        call.reserve(room)?;
    }
    if call.state.array(call.slots, name)?.shape_mut().may_have_elements_below(&keys) {
        pay_for_removal(call, &keys)?;
        call.state.array(call.slots, name)?.remove_below(&keys);
    }
    call.state.array(call.slots, name)?.remove(&key_of(&path));
    insert(call, name, path, json)
}

fn key_of(path: &[Value]) -> Key {
    Key::of_all(&path.iter().collect::<Vec<_>>())
}

/// The array has nothing at `path`. The step can no longer be repeated.
fn insert(call: &mut Call, name: &[u8], mut path: Vec<Value>, json: &Json) -> Outcome {
    let offloaded = std::mem::replace(&mut call.state.fuel.offloaded, true);
    let new = json.shape(call.state.array_base());
    let growth = new.footprint() + path.iter().map(|index| MEMBER_BYTES + index.length_bound()).sum::<usize>();
    call.reserve(growth)?;
    call.state.array(call.slots, name)?.shape_mut().put(&path.iter().map(Key::of).collect::<Vec<_>>(), new);
    unpack(call, name, json, &mut path)?;
    call.state.fuel.offloaded = offloaded;
    Ok(Value::ONE)
}

fn unpack(call: &mut Call, name: &[u8], json: &Json, path: &mut Vec<Value>) -> Result<(), Halt> {
    match json {
        Json::Scalar(Kind::Null, _) => Ok(()),
        Json::Scalar(_, value) if path.is_empty() => {
            call.reserve(Text::cost(value.length_bound()))?;
            call.state.set_variable(call.slots, name, value.clone())
        }
        Json::Scalar(_, value) => {
            call.reserve(value.as_text().map_or(0, |text| Text::cost(text.len())))?;
            store(call, name, key_of(path), value.clone())
        }
        _ => json.members(call.state.array_base()).try_for_each(|(key, member)| {
            path.push(key.to_value());
            unpack(call, name, member, path).map(|()| drop(path.pop()))
        }),
    }
}
