//! What each language brings with it: functions, constants, keywords and meta commands.

use std::fmt::Write;
use std::sync::LazyLock;

use serde::Serialize;

use crate::canvas::fonts::FONTS;
use crate::canvas::palette::STANDARD;
use crate::language::Language;
use crate::mpsl::{Mpsl, manual};
use crate::mscript::{MScript, builtins};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Function,
    Variable,
    Array,
    Constant,
    Keyword,
    Command,
}

#[derive(Clone, Debug, Serialize)]
pub struct Help {
    pub name: String,
    pub kind: Kind,
    pub signature: String,
    /// Plain text, with code in backticks.
    pub about: String,
    /// A program, and then its output as comments. It may be empty.
    pub example: String,
}

impl Help {
    pub(super) fn new(name: &str, kind: Kind, signature: &str, about: &str) -> Self {
        Self { name: name.into(), kind, signature: signature.into(), about: about.into(), example: String::new() }
    }
}

/// The name, how it is written, and what it does.
type Row = (&'static str, &'static str, &'static str);

const MSCRIPT_KEYWORDS: &[Row] = &[
    ("if", "if condition", "Runs the lines up to `elif`, `else` or `endif` unless the condition is the number 0."),
    ("elif", "elif condition", "A further branch of an `if`."),
    ("else", "else", "The last branch of an `if`."),
    ("endif", "endif", "Ends an `if`."),
    ("while", "while condition", "Repeats the lines up to `endwhile` as long as the condition holds."),
    ("endwhile", "endwhile", "Ends a `while`."),
    ("loop", "loop", "Repeats the lines up to `until`, at least once."),
    ("until", "until condition", "Ends a `loop`, which stops once the condition holds."),
    ("break", "break", "Leaves the innermost loop."),
    ("continue", "continue", "Goes on with the next round of the innermost loop."),
    ("define", "define name( parameters )", "Starts a function, which runs to the next `define`."),
    ("return", "return [value]", "Leaves the function."),
    ("exit", "exit", "Ends the program."),
    ("and", "a and b", "Whether both hold. The second is only worked out if the first does."),
    ("or", "a or b", "Whether either holds. The second is only worked out if the first does not."),
    ("not", "not a", "1 if the value is the number 0, and otherwise 0."),
];
const MSCRIPT_COMMANDS: &[Row] = &[
    ("@include", "@include FILE", "Reads a file, named from the home, as if it stood here."),
    ("@echo", "@echo", "Prints the lines up to `@endecho`, with each `{name}` replaced by its variable."),
    ("@endecho", "@endecho", "Ends an `@echo`."),
    ("@comment", "@comment", "Skips the lines up to `@endcomment`."),
    ("@endcomment", "@endcomment", "Ends a `@comment`."),
    ("@escape", "@escape", "Makes `{name}` mean `{name|html}` in the whole program."),
    ("@braces", "@braces", "Makes `\\{name}` print `{name}` in all the program's templates."),
];
const MSCRIPT_VARIABLES: &[Row] = &[
    ("numargs", "numargs", "How many parts of the address are in the array `arg`."),
    ("numfields", "numfields", "The number of fields in the row that `mysqlfetchrow` gave last."),
];
pub(super) const MPSL_KEYWORDS: &[Row] = &[
    ("if", "if (condition) statement", "Runs the statement unless the condition is NULL, `''` or 0."),
    ("else", "else statement", "The other branch of an `if`."),
    ("while", "while (condition) statement", "Repeats the statement as long as the condition holds."),
    ("for", "for (start; condition; step) statement", "A loop as in C."),
    ("foreach", "foreach (item, array) statement", "Runs the statement for each item."),
    ("break", "break;", "Leaves the innermost loop."),
    ("sub", "sub name(parameters) { … }", "Defines a sub, which exists once this has been run."),
    ("return", "return [value];", "Leaves the sub."),
    ("local", "local name [= value];", "A variable that lasts to the end of its block."),
    ("global", "global name [= value];", "Sets a global, even where a local hides it."),
    ("eq", "a eq b", "Whether two texts are the same, or two containers item by item."),
    ("ne", "a ne b", "The opposite of `eq`."),
    ("NULL", "NULL", "What an unset variable, a missing argument and a missing element hold."),
];
const MPSL_SYMBOLS: &[Row] = &[
    ("ARGV", "ARGV", "The arguments, or the parts of the address after the program."),
    ("ENV", "ENV", "A hash of the CGI variables."),
    ("ERROR", "ERROR", "The latest error. A program that ends with it set has failed."),
    ("ERRNO", "ERRNO", "Why the latest file operation failed."),
    ("INC", "INC", "The folders that `load` searches."),
    ("STDIN", "STDIN", "The request's body."),
    ("STDOUT", "STDOUT", "The page."),
    ("STDERR", "STDERR", "The account's log."),
    ("TRUE", "TRUE", "1."),
];

fn rows(rows: &[Row], kind: Kind) -> impl Iterator<Item = Help> {
    rows.iter().map(move |(name, signature, about)| Help::new(name, kind, signature, about))
}

fn mscript() -> Vec<Help> {
    let functions = builtins::all().map(|builtin| {
        let mut example = builtin.example.program();
        for (index, line) in builtin.example.output.lines().enumerate() {
            let _ = write!(example, "\n; {} {line}", if index == 0 { "prints:" } else { "       " });
        }
        let about = format!("{}{}", builtin.about, if builtin.is_addition { " An ms2 addition." } else { "" });
        Help { example, ..Help::new(builtin.name(), Kind::Function, builtin.signature, &about) }
    });
    let colours = STANDARD.iter().map(|(name, _)| Help::new(name, Kind::Constant, name, "A colour to draw with."));
    let fonts = FONTS.iter().map(|(size, width, height)| {
        let (name, about) = (format!("FONT{size}"), format!("A font of {width} by {height} pixels."));
        Help::new(&name, Kind::Constant, &name, &about)
    });
    let words = rows(MSCRIPT_KEYWORDS, Kind::Keyword).chain(rows(MSCRIPT_COMMANDS, Kind::Command));
    functions.chain(words).chain(rows(MSCRIPT_VARIABLES, Kind::Variable)).chain(colours).chain(fonts).collect()
}

fn mpsl() -> Vec<Help> {
    let functions = manual::functions().map(|entry| {
        let output = if entry.output.is_empty() { String::new() } else { format!("\n/* prints: {} */", entry.output) };
        let example = format!("{}{output}", entry.example);
        Help { example, ..Help::new(entry.name(), Kind::Function, entry.signature, entry.about) }
    });
    functions.chain(rows(MPSL_KEYWORDS, Kind::Keyword)).chain(rows(MPSL_SYMBOLS, Kind::Variable)).collect()
}

/// By the language's name. It is empty for MPL.
pub fn reference(language: &str) -> &'static [Help] {
    static OF_MSCRIPT: LazyLock<Vec<Help>> = LazyLock::new(mscript);
    static OF_MPSL: LazyLock<Vec<Help>> = LazyLock::new(mpsl);
    match language {
        _ if language == MScript.name() => &OF_MSCRIPT,
        _ if language == Mpsl.name() => &OF_MPSL,
        _ => &[],
    }
}
