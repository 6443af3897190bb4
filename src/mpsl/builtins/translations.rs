//! `gettext`, from the hash `__I18N__` or a GNU message catalogue.

use super::{Arguments, Builtin, builtin, symbols};
use crate::mpsl::names::TRANSLATIONS;
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};
use crate::text::encoding::Legacy;

pub const ALL: &[Builtin] = &[builtin("gettext", translate), builtin("gettext_domain", choose_catalogue)];

/// The bytes of a `.mo` file: a header, and two tables of lengths and offsets, sorted by the original text.
#[derive(Default)]
pub struct Catalogue {
    bytes: Vec<u8>,
    charset: Legacy,
}

impl Catalogue {
    /// The entry for the empty text describes the catalogue, in the headers of a mail.
    fn new(bytes: Vec<u8>) -> Self {
        let unnamed = Self { bytes, charset: Legacy::UNNAMED };
        let headers = unnamed.find("").unwrap_or_default().split(|byte| *byte == b'\n');
        Self { charset: headers.map(Legacy::of_media_type).fold(Legacy::UNNAMED, Legacy::or), ..unnamed }
    }

    pub fn footprint(&self) -> usize {
        self.bytes.capacity()
    }

    fn word(&self, at: usize) -> Option<usize> {
        let bytes = *self.bytes.get(at..)?.first_chunk()?;
        match self.bytes.first_chunk()? {
            [0xDE, 0x12, 0x04, 0x95] => Some(u32::from_le_bytes(bytes) as usize),
            [0x95, 0x04, 0x12, 0xDE] => Some(u32::from_be_bytes(bytes) as usize),
            _ => None,
        }
    }

    /// `table` is where the header says that the table lies.
    fn text(&self, table: usize, index: usize) -> Option<&[u8]> {
        let entry = self.word(table)? + 8 * index;
        self.bytes.get(self.word(entry + 4)?..)?.get(..self.word(entry)?)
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
    let Some(length) = machine.resources.catalogue.find(&original).filter(|_| !original.is_empty()).map(<[u8]>::len)
    else {
        return Ok(arguments.at(0));
    };
    machine.reserve(3 * length)?;
    let catalogue = &machine.resources.catalogue;
    let charset = catalogue.charset.or(machine.run.charset());
    let translated = charset.decode_value(catalogue.find(&original).unwrap_or_default()).into_owned();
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
            machine.resources.catalogue = Catalogue::new(bytes);
            return Ok(Value::TRUE);
        }
    }
    machine.resources.catalogue = Catalogue::default();
    Ok(Value::NULL)
}
