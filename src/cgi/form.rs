//! A form's fields, in the order sent.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashMap;

use super::body::hold;
use crate::fault::{Fault, FaultKind, unless_full};
use crate::home::Home;
use crate::limits::Budget;
use crate::text::encoding;

/// Up to this many fields, a search is quicker than an index.
const FEW: usize = 16;
/// The memory that a field takes beyond its text, the index included.
const FIELD_OVERHEAD: usize = 96;
const UPLOAD_SUFFIX: &[u8] = b"-file";

#[derive(Default)]
pub struct Form {
    /// Every name and value, one after another.
    text: Vec<u8>,
    /// Where each field's name starts, where its value starts, and where that ends.
    fields: Vec<[usize; 3]>,
    by_name: OnceLock<HashMap<Vec<u8>, Vec<usize>>>,
    /// How many fields the visitor sent; an upload is one of those, but three in `fields`.
    sent: usize,
    /// The index of each field that holds an upload's path, and whether the program has asked for it.
    uploads: Vec<(usize, AtomicBool)>,
}

impl Form {
    pub fn name_at(&self, index: usize) -> Option<&[u8]> {
        Some(self.field(index)?.0)
    }

    pub fn value_at(&self, index: usize) -> Option<&[u8]> {
        if let Ok(upload) = self.uploads.binary_search_by_key(&index, |(field, _)| *field) {
            self.uploads[upload].1.store(true, Relaxed);
        }
        Some(self.field(index)?.1)
    }

    /// The paths of the uploads that the program has asked for.
    pub(super) fn wanted_uploads(&self) -> impl Iterator<Item = &[u8]> {
        let wanted = self.uploads.iter().filter(|(_, asked)| asked.load(Relaxed));
        wanted.filter_map(|(index, _)| Some(self.field(*index)?.1))
    }

    pub(super) fn add_upload(&mut self, name: &[u8], path: &str, budget: &mut Budget) -> Result<(), Fault> {
        self.add(&[name, UPLOAD_SUFFIX].concat(), path.as_bytes(), budget)?;
        self.uploads.push((self.fields.len() - 1, AtomicBool::new(false)));
        Ok(())
    }

    fn field(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let [name, value, end] = *self.fields.get(index)?;
        Some((&self.text[name..value], &self.text[value..end]))
    }

    /// The value of the field `name`, in any letter case, after skipping `skip` fields of that name.
    pub fn value(&self, name: &[u8], skip: usize) -> Option<&[u8]> {
        let all = || (0..).map_while(|index| self.field(index));
        if self.fields.len() <= FEW && name.is_ascii() {
            let mut named = all().enumerate().filter(|(_, (known, _))| known.eq_ignore_ascii_case(name));
            return self.value_at(named.nth(skip)?.0);
        }
        let by_name = self.by_name.get_or_init(|| {
            let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
            for (index, (name, _)) in all().enumerate() {
                by_name.entry(folded(name)).or_default().push(index);
            }
            by_name
        });
        self.value_at(*by_name.get(&folded(name))?.get(skip)?)
    }

    /// Adds the fields of a query, or of a body in the same form.
    pub(super) fn add_encoded(&mut self, encoded: &[u8], home: &Home, budget: &mut Budget) -> Result<(), Fault> {
        if encoded.is_empty() {
            return Ok(());
        }
        self.text.reserve(encoded.len());
        let mut decoded = Vec::new();
        for piece in encoded.split(|byte| *byte == b'&').filter(|piece| !piece.is_empty()) {
            let equals = memchr::memchr(b'=', piece).unwrap_or(piece.len());
            decoded.clear();
            unescape(&piece[..equals], &mut decoded);
            let name_length = decoded.len();
            unescape(piece.get(equals + 1..).unwrap_or_default(), &mut decoded);
            let (name, value) = decoded.split_at(name_length);
            self.add_sent(name, value, home, budget)?;
        }
        Ok(())
    }

    /// Adds a field whose value the visitor chose.
    pub(super) fn add_sent(
        &mut self,
        name: &[u8],
        value: &[u8],
        home: &Home,
        budget: &mut Budget,
    ) -> Result<(), Fault> {
        let limit = home.share().settings.limits.form_fields;
        self.sent += 1;
        if self.sent > limit {
            let message = format!("the form has more than {limit} fields (`limits.form_fields`)");
            return Err(Fault::new(FaultKind::RequestTooLarge, message));
        }
        let value = encoding::decode_value(value);
        // Scripts trust `NAME-file` to be an upload, and would move or show whatever it names.
        let suffix = &name[name.len().saturating_sub(UPLOAD_SUFFIX.len())..];
        if suffix.eq_ignore_ascii_case(UPLOAD_SUFFIX) && names_a_file(value.as_bytes(), home)? {
            return Ok(());
        }
        self.add(name, value.as_bytes(), budget)
    }

    pub(super) fn add(&mut self, name: &[u8], value: &[u8], budget: &mut Budget) -> Result<(), Fault> {
        let name = encoding::decode_value(name);
        hold(budget, 2 * name.len() + value.len() + FIELD_OVERHEAD)?;
        let start = self.text.len();
        self.text.extend_from_slice(name.as_bytes());
        self.text.extend_from_slice(value);
        self.fields.push([start, start + name.len(), self.text.len()]);
        Ok(())
    }
}

fn names_a_file(value: &[u8], home: &Home) -> Result<bool, Fault> {
    let exists = |name: &[u8]| unless_full(home.sandbox().and_then(|sandbox| sandbox.link_metadata(name)));
    Ok(exists(value)?.is_some() || exists(value.trim_ascii())?.is_some())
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
