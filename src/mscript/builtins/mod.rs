//! The built-in functions. One table drives dispatch, `ms2 check`, "did you mean" and the reference.

mod arrays;
mod bits;
mod bytes;
mod call;
mod cgi;
mod conversions;
mod crypto;
mod csv;
mod dbm;
mod directories;
mod drawing;
mod fetch;
mod files;
mod html;
mod images;
mod include;
mod io;
mod json;
mod markdown;
mod math;
mod misc;
mod mysql;
mod photos;
mod records;
mod resources;
mod services;
mod sessions;
mod sorting;
mod streams;
mod strings;
mod time;

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use futures_util::future::BoxFuture;
use hashbrown::HashMap;

pub(super) use call::Call;
pub(super) use fetch::Fetched;
pub(super) use resources::{Resources, close_all};

use super::value::Value;
use crate::limits::Halt;
use crate::text;

type Outcome = Result<Value, Halt>;
pub(super) type Quick = fn(&mut Call) -> Outcome;
pub(super) type Waits = for<'c, 'a, 'r> fn(&'c mut Call<'a, 'r>) -> BoxFuture<'c, Outcome>;

#[derive(Clone, Copy)]
pub(super) enum Body {
    /// It may be told that it is too heavy, and is then run again. So it pays for its work before it changes anything.
    Quick(Quick),
    /// It may suspend the run, and is never repeated.
    Waits(Waits),
}

pub struct Chapter {
    pub title: &'static str,
    tables: &'static [&'static [Builtin]],
}

impl Chapter {
    pub fn functions(&self) -> impl Iterator<Item = &'static Builtin> + use<> {
        self.tables.iter().copied().flatten()
    }
}

pub static CHAPTERS: &[Chapter] = &[
    Chapter {
        title: "Strings",
        tables: &[strings::TABLE, conversions::TABLE, html::TABLE, records::TABLE, markdown::TABLE],
    },
    Chapter { title: "Variables and arrays", tables: &[arrays::TABLE] },
    Chapter {
        title: "Output and files",
        tables: &[io::TABLE, include::TABLE, sorting::TABLE, files::TABLE, bytes::TABLE, csv::TABLE],
    },
    Chapter { title: "Directories", tables: &[directories::TABLE] },
    Chapter { title: "DBM", tables: &[dbm::TABLE] },
    Chapter { title: "MySQL", tables: &[mysql::TABLE] },
    Chapter { title: "Math", tables: &[math::TABLE] },
    Chapter { title: "Bits", tables: &[bits::TABLE] },
    Chapter { title: "Time and date", tables: &[time::TABLE] },
    Chapter { title: "Requests and responses", tables: &[cgi::TABLE, json::TABLE, sessions::TABLE] },
    Chapter { title: "Images", tables: &[images::TABLE, drawing::TABLE, photos::TABLE] },
    Chapter { title: "Mail, search, currency and network", tables: &[services::TABLE, fetch::TABLE] },
    Chapter { title: "Hashes and passwords", tables: &[crypto::TABLE] },
    Chapter { title: "Miscellaneous", tables: &[misc::TABLE] },
];

pub struct Builtin {
    /// `[name]` is an optional argument, and `...` any number more.
    pub signature: &'static str,
    pub about: &'static str,
    pub example: Example,
    /// Not in the original language, so a script's own function of this name wins.
    pub is_addition: bool,
    pub(super) body: Body,
    pub(super) sets_variables: bool,
    /// Otherwise a call costs one unit of fuel for each byte of its arguments.
    pub(super) prices_itself: bool,
    pub(super) base_cost: usize,
    pub(super) formula: Option<Formula>,
}

/// All that a function does with one or two numbers.
pub type Formula = fn(f64, f64) -> f64;

/// The tests run every one.
#[derive(Clone, Copy)]
pub struct Example {
    code: &'static str,
    is_expression: bool,
    pub output: &'static str,
}

impl Example {
    pub fn program(&self) -> String {
        if self.is_expression { format!("print( {} )", self.code) } else { self.code.to_owned() }
    }
}

impl Builtin {
    const fn new(signature: &'static str, body: Body) -> Self {
        let example = Example { code: "", is_expression: false, output: "" };
        Self {
            signature,
            about: "",
            example,
            is_addition: false,
            body,
            sets_variables: false,
            prices_itself: false,
            base_cost: 4,
            formula: None,
        }
    }

    const fn quick(signature: &'static str, body: Quick) -> Self {
        Self::new(signature, Body::Quick(body))
    }

    /// A quick function that makes system calls.
    const fn system(signature: &'static str, body: Quick) -> Self {
        Self { base_cost: 2_000, ..Self::quick(signature, body) }
    }

    const fn waits(signature: &'static str, body: Waits) -> Self {
        Self::new(signature, Body::Waits(body))
    }

    const fn about(self, about: &'static str) -> Self {
        Self { about, ..self }
    }

    /// An example that is one expression, and how its value prints.
    const fn gives(self, code: &'static str, output: &'static str) -> Self {
        Self { example: Example { code, is_expression: true, output }, ..self }
    }

    /// An example that is a whole program, and its output.
    const fn prints(self, code: &'static str, output: &'static str) -> Self {
        Self { example: Example { code, is_expression: false, output }, ..self }
    }

    const fn addition(self) -> Self {
        Self { is_addition: true, ..self }
    }

    const fn sets_variables(self) -> Self {
        Self { sets_variables: true, ..self }
    }

    const fn formula(self, formula: Formula) -> Self {
        Self { formula: Some(formula), ..self }
    }

    const fn prices_itself(self) -> Self {
        Self { prices_itself: true, ..self }
    }

    pub fn name(&self) -> &'static str {
        self.signature.split('(').next().unwrap_or_default()
    }

    pub fn arity(&self) -> RangeInclusive<usize> {
        let list = self.signature[self.name().len()..].trim_matches(['(', ')', ' ']);
        let parameters = || list.split(',').map(str::trim).filter(|parameter| !parameter.is_empty());
        let required = parameters().filter(|parameter| !parameter.starts_with(['[', '.'])).count();
        required..=if list.contains("...") { usize::MAX } else { parameters().count() }
    }
}

pub fn all() -> impl Iterator<Item = &'static Builtin> {
    CHAPTERS.iter().flat_map(Chapter::functions)
}

pub fn find(name: &[u8]) -> Option<&'static Builtin> {
    static BY_NAME: LazyLock<HashMap<&[u8], &Builtin>> =
        LazyLock::new(|| all().map(|builtin| (builtin.name().as_bytes(), builtin)).collect());
    BY_NAME.get(name).copied()
}

/// The value that a variable of this name starts with.
pub(super) fn preset(name: &[u8]) -> Option<Value> {
    name.first().filter(|first| first.is_ascii_uppercase()).and_then(|_| drawing::constant(name)).map(Value::from)
}

/// The message and the hint for a call that no function answers. `own` are the program's functions.
pub fn explain_undefined<'a>(name: &str, own: impl Iterator<Item = &'a str>) -> (String, Option<String>) {
    /// What other languages call our functions.
    const FOREIGN: [(&str, &str); 16] = [
        ("strlen", "len"),
        ("length", "len"),
        ("substr", "mid"),
        ("substring", "mid"),
        ("strpos", "pos"),
        ("explode", "split"),
        ("implode", "join"),
        ("htmlspecialchars", "escapehtml"),
        ("urlencode", "encode"),
        ("strtolower", "lower"),
        ("strtoupper", "upper"),
        ("fopen", "open"),
        ("date", "time"),
        ("int", "floor"),
        ("rand", "random"),
        ("unlink", "delete"),
    ];
    if let Some(builtin) = find(name.as_bytes()) {
        return (
            format!("`{name}` is given the wrong number of arguments"),
            Some(format!("call it as `{}`", builtin.signature)),
        );
    }
    let foreign = FOREIGN.iter().find(|(foreign, _)| *foreign == name).map(|(_, ours)| *ours);
    let nearest = foreign.or_else(|| text::nearest(name, own.chain(all().map(|builtin| -> &str { builtin.name() }))));
    (format!("there is no function `{name}`"), nearest.map(|nearest| format!("did you mean `{nearest}`?")))
}
