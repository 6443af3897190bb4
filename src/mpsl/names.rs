//! The names that a program uses. Each has a number, which is also its place among the globals.

use indexmap::IndexSet;

use super::builtins;
use super::value::Value;

pub type Name = u32;

/// The names that the interpreter itself reads or sets, in the order of the constants below.
const RESERVED: [&str; 8] =
    ["_", "ERROR", "ERRNO", "INC", "ENCODING", "TEMP_ENCODING", "DETECTED_ENCODING", "__I18N__"];
pub const EXTRA_ARGUMENTS: Name = 0;
pub const ERROR: Name = 1;
pub const ERRNO: Name = 2;
pub const INC: Name = 3;
pub const ENCODING: Name = 4;
pub const TEMP_ENCODING: Name = 5;
pub const DETECTED_ENCODING: Name = 6;
pub const TRANSLATIONS: Name = 7;

#[derive(Clone, Default)]
pub struct Names {
    spellings: IndexSet<Box<str>>,
    /// The built-in function that each name starts as, or NULL.
    pub initial_values: Vec<Value>,
    /// Whether any code has a local of that name. If none has, even an anonymous sub goes straight to the global.
    pub may_be_local: Vec<bool>,
    letters: usize,
}

impl Names {
    pub fn new() -> Self {
        let mut names = Self::default();
        for spelling in RESERVED {
            names.number(spelling);
        }
        names.may_be_local[EXTRA_ARGUMENTS as usize] = true;
        names
    }

    pub fn number(&mut self, spelling: &str) -> Name {
        self.spellings.get_index_of(spelling).unwrap_or_else(|| {
            self.initial_values.push(builtins::find(spelling));
            self.may_be_local.push(false);
            self.letters += spelling.len();
            self.spellings.insert_full(spelling.into()).0
        }) as Name
    }

    /// The number of a name that is assigned to. It is the program's own, so it does not start as an added function.
    pub fn assigned(&mut self, spelling: &str) -> Name {
        let name = self.number(spelling);
        let initial = &mut self.initial_values[name as usize];
        if builtins::is_addition(*initial) {
            *initial = Value::NULL;
        }
        name
    }

    pub fn spelling(&self, name: Name) -> &str {
        &self.spellings[name as usize]
    }

    pub fn footprint(&self) -> usize {
        self.letters + self.spellings.len() * 96
    }
}
