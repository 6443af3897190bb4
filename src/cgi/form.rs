//! A form's fields, in the order sent.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashMap;

use super::body::hold;
use crate::fault::{Fault, FaultKind, unless_full};
use crate::home::Home;
use crate::limits::Budget;
use crate::text::encoding::{self, Legacy};
use crate::text::spaces;

/// Up to this many fields, a search is quicker than an index.
const FEW: usize = 16;
/// The memory that a field takes beyond its text, the index included.
const FIELD_OVERHEAD: usize = 112;
const UPLOAD_SUFFIX: &[u8] = b"-file";
const TYPE_SUFFIX: &[u8] = b"-type";
/// A browser fills in a field of this name with the charset that it has used.
const CHARSET_FIELD: &[u8] = b"_charset_";

#[derive(Default)]
pub struct Form {
    /// Every name and value as UTF-8, one after another.
    text: Vec<u8>,
    fields: Vec<Field>,
    /// The index of each field that is not absent.
    listed: Vec<usize>,
    by_name: OnceLock<HashMap<Vec<u8>, Vec<usize>>>,
    /// How many fields the visitor sent; an upload is one of those, but three in `fields`.
    sent: usize,
    /// What [`CHARSET_FIELD`] names.
    charset: Legacy,
    /// A charset may be named after its text has been read: by a later field, or by the program.
    originals: Vec<Original>,
}

struct Field {
    name: Range<usize>,
    value_end: usize,
    kind: Kind,
}

enum Kind {
    /// The visitor chose its name and its value.
    Sent,
    MediaType,
    /// An upload's path, and whether the program has asked for it.
    Upload(AtomicBool),
    /// It only keeps the later fields of its name in step with their uploads.
    Absent,
}

/// A field that is not UTF-8, as it was sent.
struct Original {
    index: usize,
    name: Vec<u8>,
    value: Vec<u8>,
    /// By a Content-Type.
    named: Legacy,
    read_as: Reading,
}

#[derive(Clone, Copy, PartialEq)]
struct Reading {
    charset: Legacy,
    /// The form itself names it.
    is_own: bool,
}

impl Reading {
    fn new(own: Legacy, home: &Home) -> Self {
        Self { charset: own.or(home.charset()), is_own: own != Legacy::UNNAMED }
    }

    fn decode(self, sent: &[u8]) -> std::borrow::Cow<'_, str> {
        self.charset.decode_sent(sent, self.is_own)
    }
}

impl Form {
    pub fn name_at(&self, place: usize) -> Option<&[u8]> {
        Some(self.name_of(&self.fields[*self.listed.get(place)?]))
    }

    pub fn value_at(&self, place: usize) -> Option<&[u8]> {
        self.hand_over(&self.fields[*self.listed.get(place)?])
    }

    fn name_of(&self, field: &Field) -> &[u8] {
        &self.text[field.name.clone()]
    }

    fn value_of(&self, field: &Field) -> &[u8] {
        &self.text[field.name.end..field.value_end]
    }

    fn hand_over(&self, field: &Field) -> Option<&[u8]> {
        match &field.kind {
            Kind::Absent => return None,
            Kind::Upload(is_wanted) => is_wanted.store(true, Relaxed),
            Kind::Sent | Kind::MediaType => {}
        }
        Some(self.value_of(field))
    }

    /// The paths of the uploads that the program has asked for.
    pub(super) fn wanted_uploads(&self) -> impl Iterator<Item = &[u8]> {
        let is_wanted = |field: &&Field| matches!(&field.kind, Kind::Upload(is_wanted) if is_wanted.load(Relaxed));
        self.fields.iter().filter(is_wanted).map(|field| self.value_of(field))
    }

    /// The value of the field `name`, in any letter case, after skipping `skip` fields of that name.
    pub fn value(&self, name: &[u8], skip: usize) -> Option<&[u8]> {
        if self.fields.len() <= FEW && name.is_ascii() {
            let mut named = self.fields.iter().filter(|field| self.name_of(field).eq_ignore_ascii_case(name));
            return self.hand_over(named.nth(skip)?);
        }
        let by_name = self.by_name.get_or_init(|| {
            let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
            for (index, field) in self.fields.iter().enumerate() {
                by_name.entry(folded(self.name_of(field))).or_default().push(index);
            }
            by_name
        });
        self.hand_over(&self.fields[*by_name.get(&folded(name))?.get(skip)?])
    }

    /// The most work that it takes to read the form in another charset.
    pub fn legacy_bytes(&self) -> usize {
        self.originals.iter().map(|original| original.name.len() + original.value.len() + FIELD_OVERHEAD).sum()
    }

    /// Decodes again the fields for which a nearer charset is known by now.
    pub(super) fn follow_charset(&mut self, home: &Home, budget: &mut Budget) -> Result<(), Fault> {
        let mut originals = std::mem::take(&mut self.originals);
        for original in &mut originals {
            let reading = Reading::new(original.named.or(self.charset), home);
            if std::mem::replace(&mut original.read_as, reading) == reading {
                continue;
            }
            let (name, value) = (reading.decode(&original.name), reading.decode(&original.value));
            let kind = match std::mem::replace(&mut self.fields[original.index].kind, Kind::Absent) {
                Kind::Sent if poses_as_upload(&name, &value, home)? => Kind::Absent,
                kind => kind,
            };
            self.fields[original.index] = self.store(&name, &value, kind, budget)?;
            self.by_name.take();
        }
        if !originals.is_empty() {
            self.listed.retain(|index| !matches!(self.fields[*index].kind, Kind::Absent));
        }
        self.originals = originals;
        Ok(())
    }

    fn store(&mut self, name: &str, value: &str, kind: Kind, budget: &mut Budget) -> Result<Field, Fault> {
        hold(budget, 2 * name.len() + value.len() + FIELD_OVERHEAD)?;
        let start = self.text.len();
        self.text.extend_from_slice(name.as_bytes());
        self.text.extend_from_slice(value.as_bytes());
        Ok(Field { name: start..start + name.len(), value_end: self.text.len(), kind })
    }
}

/// Adds fields to a form.
pub(super) struct Filling<'a> {
    pub form: &'a mut Form,
    /// What the Content-Type of these fields names.
    pub named: Legacy,
    pub home: &'a Home,
    pub budget: &'a mut Budget,
}

impl Filling<'_> {
    /// Adds the fields of a query, or of a body in the same form.
    pub fn add_encoded(&mut self, encoded: &[u8]) -> Result<(), Fault> {
        if encoded.is_empty() {
            return Ok(());
        }
        self.form.text.reserve(encoded.len());
        let mut decoded = Vec::with_capacity(encoded.len().min(256));
        for piece in encoded.split(|byte| *byte == b'&').filter(|piece| !piece.is_empty()) {
            let equals = memchr::memchr(b'=', piece).unwrap_or(piece.len());
            decoded.clear();
            unescape(&piece[..equals], &mut decoded);
            let name_length = decoded.len();
            unescape(piece.get(equals + 1..).unwrap_or_default(), &mut decoded);
            let (name, value) = decoded.split_at(name_length);
            self.add_sent(name, value)?;
        }
        self.form.follow_charset(self.home, self.budget)
    }

    /// Adds a field whose value the visitor chose.
    pub fn add_sent(&mut self, name: &[u8], value: &[u8]) -> Result<(), Fault> {
        let limit = self.home.share().settings.limits.form_fields;
        self.form.sent += 1;
        if self.form.sent > limit {
            let message = format!("the form has more than {limit} fields (`limits.form_fields`)");
            return Err(Fault::new(FaultKind::RequestTooLarge, message));
        }
        if name.eq_ignore_ascii_case(CHARSET_FIELD) {
            self.form.charset = Legacy::named(value).or(self.form.charset);
        }
        self.add(name, value, Kind::Sent)
    }

    /// Adds the fields that go with a file input. One that was left empty has no `path`.
    pub fn add_upload(&mut self, name: &[u8], media_type: &[u8], path: Option<&str>) -> Result<(), Fault> {
        let (type_name, path_name) = ([name, TYPE_SUFFIX].concat(), [name, UPLOAD_SUFFIX].concat());
        let Some(path) = path else {
            return [type_name, path_name].iter().try_for_each(|name| self.add(name, b"", Kind::Absent));
        };
        self.add(&type_name, media_type, Kind::MediaType)?;
        self.add(&path_name, path.as_bytes(), Kind::Upload(AtomicBool::new(false)))
    }

    fn add(&mut self, sent_name: &[u8], sent_value: &[u8], kind: Kind) -> Result<(), Fault> {
        let (form, named) = (&mut *self.form, self.named);
        let (index, read_as) = (form.fields.len(), Reading::new(named.or(form.charset), self.home));
        let (name, value) = (read_as.decode(sent_name), read_as.decode(sent_value));
        if matches!(kind, Kind::Sent) && poses_as_upload(&name, &value, self.home)? {
            return Ok(());
        }
        let field = form.store(&name, &value, kind, self.budget)?;
        form.listed.extend((!matches!(field.kind, Kind::Absent)).then_some(index));
        form.fields.push(field);
        // Another charset also makes a path reach other files.
        let is_path = is_upload_name(&name) && !value.is_ascii();
        if is_path || !(Legacy::has_no_say_in(sent_name) && Legacy::has_no_say_in(sent_value)) {
            hold(self.budget, sent_name.len() + sent_value.len() + size_of::<Original>())?;
            form.originals.push(Original { index, name: sent_name.into(), value: sent_value.into(), named, read_as });
        }
        Ok(())
    }
}

fn is_upload_name(name: &str) -> bool {
    name.as_bytes()[name.len().saturating_sub(UPLOAD_SUFFIX.len())..].eq_ignore_ascii_case(UPLOAD_SUFFIX)
}

/// Scripts trust `NAME-file` to be an upload, and would move or show whatever it names.
fn poses_as_upload(name: &str, value: &str, home: &Home) -> Result<bool, Fault> {
    if !is_upload_name(name) {
        return Ok(false);
    }
    let value = value.as_bytes();
    // A script may trim it first.
    let mut spellings = vec![value, value.trim_ascii(), spaces::trim_end(spaces::trim_start(value.trim_ascii()))];
    spellings.dedup();
    for spelling in spellings {
        if unless_full(home.sandbox().and_then(|sandbox| sandbox.link_metadata(spelling)))?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn folded(name: &[u8]) -> Vec<u8> {
    // Other alphabets fold too, but never into ASCII: nothing else may turn into `-file`.
    let fold = |letter: char| letter.to_lowercase().next().filter(|lower| lower.is_ascii() == letter.is_ascii());
    encoding::mend(name).chars().map(|letter| fold(letter).unwrap_or(letter)).collect::<String>().into_bytes()
}

/// Undoes `+` and `%XX`. A stray `%` stays.
fn unescape(mut encoded: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr2(b'+', b'%', encoded) {
        out.extend_from_slice(&encoded[..at]);
        let digit = |offset: usize| char::from(*encoded.get(at + offset)?).to_digit(16);
        let (byte, length) = match (encoded[at], digit(1), digit(2)) {
            (b'+', _, _) => (b' ', 1),
            (_, Some(high), Some(low)) => ((high * 16 + low) as u8, 3),
            _ => (b'%', 1),
        };
        out.push(byte);
        encoded = &encoded[at + length..];
    }
    out.extend_from_slice(encoded);
}
