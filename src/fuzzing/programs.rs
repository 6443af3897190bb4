//! Programs, and the text that they hand to functions.

use std::sync::LazyLock;

use super::{FIXTURE, put, request, start};
use crate::analysis::{Analysis, Buffer, LANGUAGES, Position, Unsaved, language_of};
use crate::diagnostic::{self, Style};
use crate::language::{Allowance, Loader, Program, Source};
use crate::services::mysql::sql::{self, Parameter, Quoting};
use crate::text::query::Query;

/// Writes `broken` if a promise does not hold.
const READER: &str = r#"
text = readfile( "input" )
if jsondecode( text, "read" )
   once = jsonencode( "read" )
   if not jsondecode( once, "again" ) or jsonencode( "again" ) != once
      writefile( "broken", "JSON changed on its second trip" )
   endif
endif
if markdown( text ) *= "*<script*"
   writefile( "broken", "Markdown let a script through" )
endif
file = open( "input" )
if not csverror( file )
   while csvread( file, "cell" )
      line = csvjoinsafe( varget( "cell", 0 ), varget( "cell", 1 ) )
   endwhile
endif
line = striphtml( text ) + addanchors( text )
"#;

/// Checks, compiles and runs a program in the language with this extension.
pub fn program(extension: &str, bytes: &[u8]) {
    let name = format!("p.{extension}");
    let language = language_of(name.as_ref()).expect("a known extension");
    let source = Source { name, bytes: bytes.to_vec() };
    let loader = || Loader::new(FIXTURE.account.clone());
    diagnostic::render_all(&language.check(source.clone(), &mut loader()), Style::Plain);
    if let Ok(program) = language.compile(source, &mut loader()).program {
        run(&*program);
    }
}

fn run(program: &dyn Program) {
    let outcome = FIXTURE.runtime.block_on(async { program.run(&mut start(request("cookie", b"a=b"))).await });
    if let Err(fault) = outcome {
        diagnostic::render_all(fault.diagnostics(), Style::Plain);
    }
}

/// JSON, Markdown, CSV and HTML, through the functions that read them.
pub fn data(bytes: &[u8]) {
    static COMPILED: LazyLock<Box<dyn Program>> = LazyLock::new(|| {
        let source = Source { name: "reader.ms2".into(), bytes: READER.into() };
        LANGUAGES[0].compile(source, &mut Loader::new(FIXTURE.account.clone())).program.expect("it compiles")
    });
    put("input", bytes);
    run(&**COMPILED);
    assert_eq!(std::fs::read_to_string(FIXTURE.account.home.join("broken")).ok(), None);
}

/// Asks all that an editor asks. The first three bytes are the language, the line and the column.
pub fn editor(bytes: &[u8]) {
    let [language, line, column, text @ ..] = bytes else { return };
    let language = LANGUAGES[usize::from(*language) % LANGUAGES.len()];
    let (name, text) = (format!("p.{}", language.extensions()[0]), String::from_utf8_lossy(text).into());
    let buffer = Buffer { name, text, language: Some(language), wants_findings: true };
    let Ok(analysis) = Analysis::of(&FIXTURE.account, buffer, Unsaved::new(), Allowance::Unlimited) else { return };
    let position = Position { line: u32::from(line % 16), character: u32::from(column % 64) };
    analysis.hover(position);
    analysis.definition(position);
    analysis.completions(position);
    analysis.signature(position);
    analysis.symbols();
    analysis.own_names();
}

/// Binds values of each kind in turn to a query's marks.
pub fn sql(statement: &[u8]) {
    let values =
        [Parameter::Number(0.0), Parameter::Text(b"12"), Parameter::Text(b"'\\\0"), Parameter::Number(f64::NAN)];
    let marks = statement.iter().filter(|byte| **byte == b'?').count();
    let parameters: Vec<_> = values.into_iter().cycle().take(marks).collect();
    for (backslashes, quoting) in [(true, Quoting::Quotes), (false, Quoting::Hexadecimal)] {
        let _ = sql::bind(statement, &parameters, backslashes, quoting);
    }
}

/// The first line is the expression, and the rest the text.
pub fn search(bytes: &[u8]) {
    let input = String::from_utf8_lossy(bytes);
    let (expression, text) = input.split_once('\n').unwrap_or((&input, ""));
    if let Some(query) = Query::parse(expression) {
        let negated = Query::parse(&format!("not ({expression} )"));
        assert!(negated.is_none_or(|negated| negated.matches(text, &mut |_| Ok::<(), ()>(()))
            != query.matches(text, &mut |_| Ok::<(), ()>(()))));
        assert!(query.fold(|_| Ok(())).is_ok());
    }
}
