//! From an array to JSON.

use serde_json::Value as Json;

use super::too_deep;
use crate::fault::Fault;
use crate::limits::Halt;
use crate::mscript::builtins::arrays::{key_order, pay_for_pass};
use crate::mscript::builtins::{Call, Outcome};
use crate::mscript::value::shape::{DEEPEST, Kind, Shape};
use crate::mscript::value::{Array, Key, Value, number};
use crate::text::encoding;

/// Elements with their indexes, sorted by those.
type Elements<'a> = &'a [(Vec<Key>, Value)];

pub fn encode(call: &mut Call) -> Outcome {
    pay_for_pass(call)?;
    let (name, base) = (call.bytes(0), call.state.array_base() as i64);
    let Some(array) = call.state.existing_array(&name) else { return call.text(b"[]") };
    let (kind, shape_bytes) = array.shape.as_ref().map_or((Kind::Branch, 0), |shape| (shape.kind, shape.footprint()));
    let is_lone =
        !matches!(kind, Kind::Branch | Kind::List | Kind::Object | Kind::Null) && array.iter().next().is_none();
    let size = working_bytes(array) + shape_bytes;
    call.reserve(size)?;
    if is_lone {
        let value = call.state.variable(call.slots, &name).unwrap_or_default().into_owned();
        call.reserve(value.length_bound() * 6)?;
        return Ok(scalar_of_kind(&value, kind).into());
    }
    // Out of the state for the moment, so that the fuel can be reached.
    let array = std::mem::take(call.state.array(call.slots, &name)?);
    let mut out = call.state.run.budget.growing();
    let sink = |text: &[u8]| call.state.fuel.progress(8 + text.len()).and_then(|()| Ok(out.push(text)?));
    let written = Writer { sink, base }.array(&array);
    *call.state.array(call.slots, &name)? = array;
    written?;
    call.made(out.into_bytes())
}

/// For the sorted list of elements and the members of a level. The output is paid for as it comes.
fn working_bytes(array: &Array) -> usize {
    const ELEMENT: usize = size_of::<(Vec<Key>, Value)>() + 2 * size_of::<Member>();
    let (mut all, mut longest) = (0, 0);
    for (key, value) in array.iter() {
        let parts = key.parts_bytes();
        all += ELEMENT + parts;
        longest = longest.max(parts).max(key.to_value().length_bound()).max(value.length_bound());
    }
    // One string at a time is mended, which may treble it.
    all + 3 * longest
}

struct Writer<F> {
    sink: F,
    base: i64,
}

/// What has one index in common.
struct Member<'a> {
    key: &'a Key,
    elements: Elements<'a>,
    shape: Option<&'a Shape>,
}

impl<F: FnMut(&[u8]) -> Result<(), Halt>> Writer<F> {
    fn push(&mut self, text: &[u8]) -> Result<(), Halt> {
        (self.sink)(text)
    }

    /// In pieces, since its escaped form may be six times as long.
    fn string(&mut self, text: &[u8]) -> Result<(), Halt> {
        const PIECE: usize = 16 * 1024;
        let mended = encoding::mend(text);
        let mut rest = &*mended;
        self.push(b"\"")?;
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(rest.floor_char_boundary(PIECE));
            let quoted = string(piece.as_bytes());
            self.push(&quoted[1..quoted.len() - 1])?;
            rest = after;
        }
        self.push(b"\"")
    }

    fn array(&mut self, array: &Array) -> Result<(), Halt> {
        let mut elements = Vec::with_capacity(array.count());
        elements.extend(array.iter().map(|(key, value)| (key.parts(), value)));
        if elements.iter().any(|(path, _)| path.len() > DEEPEST) {
            return Err(too_deep().into());
        }
        elements.sort_unstable_by(|(left, _), (right, _)| {
            let mut orders = left.iter().zip(right).map(|(left, right)| key_order(left, right));
            orders.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
        });
        self.level(&elements, array.shape.as_deref(), 0)
    }

    /// `elements` agree in their first `depth` indexes.
    fn level(&mut self, elements: Elements, shape: Option<&Shape>, depth: usize) -> Result<(), Halt> {
        let kind = shape.map_or(Kind::Branch, |shape| shape.kind);
        match elements {
            [] if kind == Kind::Null => return self.push(b"null"),
            [(path, Value::Text(text))] if path.len() == depth => return self.string(text),
            [(path, value)] if path.len() == depth => return self.push(&scalar_of_kind(value, kind)),
            [(path, _), ..] if path.len() == depth => {
                return Err(
                    Fault::script("an element has both a value and further indexes, which JSON cannot show").into()
                );
            }
            _ => {}
        }
        let members = members(elements, shape, depth);
        let is_item = |member: &Member| matches!(member.key, Key::Whole(index) if *index >= self.base);
        let is_list = match kind {
            Kind::Object => false,
            Kind::List => members.iter().all(is_item),
            _ => members.iter().zip(self.base..).all(|(member, index)| *member.key == Key::Whole(index)),
        };
        if is_list { self.list(&members, depth) } else { self.object(members, depth) }
    }

    /// Each item keeps its index, so a gap is `null`.
    fn list(&mut self, items: &[Member], depth: usize) -> Result<(), Halt> {
        self.push(b"[")?;
        let mut next = self.base;
        for item in items {
            if next > self.base {
                self.push(b",")?;
            }
            while *item.key != Key::Whole(next) {
                self.push(b"null,")?;
                next += 1;
            }
            self.level(item.elements, item.shape, depth + 1)?;
            next += 1;
        }
        self.push(b"]")
    }

    fn object(&mut self, mut members: Vec<Member>, depth: usize) -> Result<(), Halt> {
        members.sort_by_key(|member| member.shape.and_then(|shape| shape.place).unwrap_or(u32::MAX));
        self.push(b"{")?;
        for (index, member) in members.iter().enumerate() {
            if index > 0 {
                self.push(b",")?;
            }
            self.string(&member.key.to_value().bytes(None))?;
            self.push(b":")?;
            self.level(member.elements, member.shape, depth + 1)?;
        }
        self.push(b"}")
    }
}

/// In the order of their keys.
fn members<'a>(elements: Elements<'a>, shape: Option<&'a Shape>, depth: usize) -> Vec<Member<'a>> {
    let group = |elements: Elements<'a>| {
        let key = &elements[0].0[depth];
        Member { key, elements, shape: shape.and_then(|shape| shape.member(key)) }
    };
    let mut members: Vec<Member> =
        elements.chunk_by(|left, right| left.0[depth] == right.0[depth]).map(group).collect();
    let with_elements = members.len();
    for (key, inner) in shape.into_iter().flat_map(Shape::members) {
        let has_elements = members[..with_elements].binary_search_by(|member| key_order(member.key, key)).is_ok();
        if !has_elements && inner.stands_alone() {
            members.push(Member { key, elements: &[], shape: Some(inner) });
        }
    }
    members.sort_by(|left, right| key_order(left.key, right.key));
    members
}

/// The kind holds for as long as the value fits it.
fn scalar_of_kind(value: &Value, kind: Kind) -> Vec<u8> {
    match (value, kind) {
        (Value::Number(0.0), Kind::Truth) => b"false".into(),
        (Value::Number(1.0), Kind::Truth) => b"true".into(),
        (Value::Number(near), Kind::Large(whole)) if *near == whole as f64 => whole.to_string().into(),
        (Value::Number(near), Kind::LargeNegative(whole)) if *near == whole as f64 => whole.to_string().into(),
        _ => scalar(value),
    }
}

pub fn scalar(value: &Value) -> Vec<u8> {
    match value {
        Value::Text(text) => string(text),
        _ if value.number().fract() == 0.0 => {
            let mut digits = Vec::new();
            number::push(&mut digits, value.number(), None);
            digits
        }
        _ => Json::from(value.number()).to_string().into(),
    }
}

fn string(text: &[u8]) -> Vec<u8> {
    Json::from(encoding::mend(text)).to_string().replace('<', "\\u003c").into()
}
