//! `gettext`, from the hash `__I18N__` or a GNU message catalogue in UTF-8.

use super::{Arguments, Builtin, builtin, symbols};
use crate::mpsl::names::TRANSLATIONS;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};
use crate::text::encoding::decode_value;

pub const ALL: &[Builtin] = &[builtin("gettext", translate), builtin("gettext_domain", choose_catalogue)];

/// The bytes of a `.mo` file: a header, and two tables of lengths and offsets, sorted by the original text.
#[derive(Default)]
pub struct Catalogue(Vec<u8>);

impl Catalogue {
    pub fn footprint(&self) -> usize {
        self.0.capacity()
    }

    fn word(&self, at: usize) -> Option<usize> {
        let bytes = *self.0.get(at..)?.first_chunk()?;
        match self.0.first_chunk()? {
            [0xDE, 0x12, 0x04, 0x95] => Some(u32::from_le_bytes(bytes) as usize),
            [0x95, 0x04, 0x12, 0xDE] => Some(u32::from_be_bytes(bytes) as usize),
            _ => None,
        }
    }

    /// `table` is where the header says that the table lies.
    fn text(&self, table: usize, index: usize) -> Option<&[u8]> {
        let entry = self.word(table)? + 8 * index;
        self.0.get(self.word(entry + 4)?..)?.get(..self.word(entry)?)
    }

    fn find(&self, original: &str) -> Option<&[u8]> {
        let (mut low, mut high) = (0, self.word(8)?);
        while low < high {
            let middle = low.midpoint(high);
            match self.text(12, middle)?.cmp(original.as_bytes()) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Greater => high = middle,
                std::cmp::Ordering::Equal => return self.text(16, middle),
            }
        }
        None
    }
}

fn translate(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let own = machine.global(TRANSLATIONS);
    if own.as_hash().is_some()
        && let Some(translated) = machine.get(own, arguments.at(0))?.filter(|translated| !translated.is_null())
    {
        return Ok(translated);
    }
    let original = machine.text(arguments.at(0))?;
    // The empty text's entry is the catalogue's own description.
    let Some(length) = machine.resources.catalogue.find(&original).filter(|_| !original.is_empty()).map(<[u8]>::len)
    else {
        return Ok(arguments.at(0));
    };
    machine.reserve(3 * length)?;
    let translated = decode_value(machine.resources.catalogue.find(&original).unwrap_or_default()).into_owned();
    machine.new_text(&translated)
}

/// The locale on the command line, and the visitor's first choice on a server.
fn choose_catalogue(machine: &mut Machine, arguments: Arguments) -> Outcome {
    let (domain, folder) = (machine.text(arguments.at(0))?, machine.text(arguments.at(1))?);
    if machine.global(TRANSLATIONS).is_null() {
        // Programs go on to store their own translations in it.
        machine.new_hash().map(|own| machine.set_global(TRANSLATIONS, own))?;
    }
    let mut locale = String::new();
    for name in ["HTTP_ACCEPT_LANGUAGE", "LANG", "LC_MESSAGES", "LC_ALL", "LANGUAGE"] {
        locale = symbols::variable(machine, name)?.filter(|value| !value.is_empty()).unwrap_or(locale);
    }
    let locale = locale.replace('-', "_");
    let full = locale.split(|letter: char| !letter.is_ascii_alphabetic() && letter != '_').next().unwrap_or_default();
    machine.reserve(folder.len() + domain.len())?;
    for language in [full, full.split('_').next().unwrap_or_default()] {
        if let Some(bytes) = machine.read_file(&format!("{folder}/{language}/LC_MESSAGES/{domain}.mo"))? {
            machine.resources.catalogue = Catalogue(bytes);
            return Ok(Value::TRUE);
        }
    }
    machine.resources.catalogue = Catalogue::default();
    Ok(Value::NULL)
}
