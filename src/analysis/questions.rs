//! What an editor asks about the buffer, and about a position in it.

use std::collections::HashSet;
use std::ops::Range;

use super::files::{File, meanings};
use super::outline::{Function, Mention, Prose};
use super::{Analysis, Help, Kind, Position, reference};
use crate::language::Language;
use crate::mscript::MScript;

/// No list is of use past this, and an answer must stay small.
const MOST_NAMES: usize = 2_000;
const LONGEST_NAME: usize = 200;
const LONGEST_HELP: usize = 1_000;

/// A function of the buffer's, or a variable that it sets outside any.
pub struct Symbol {
    pub name: String,
    pub kind: Kind,
    pub detail: String,
    pub whole: Range<Position>,
    pub name_at: Range<Position>,
}

/// The call that a position lies in.
pub struct Signature {
    pub help: Help,
    /// Where each parameter stands in the help's signature, in bytes.
    pub parameters: Vec<Range<usize>>,
    /// The parameter that is being typed. There is none past the last.
    pub active: Option<usize>,
}

enum Origin<'a> {
    Function(&'a File, &'a Function),
    Parameter(&'a File, &'a Function, &'a Range<usize>),
    Setting(&'a File, &'a Mention),
}

fn touches(range: &Range<usize>, offset: usize) -> bool {
    (range.start..=range.end).contains(&offset)
}

fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_HELP)]
}

impl Analysis {
    fn is_mscript(&self) -> bool {
        self.language == MScript.name()
    }

    /// The buffer, and the offset in it.
    fn at(&self, position: Position) -> Option<(&File, usize)> {
        self.files.first().map(|file| (file, file.lines.offset(position)))
    }

    fn mention_at(&self, position: Position) -> Option<(&File, &Mention)> {
        let (file, offset) = self.at(position)?;
        Some((file, file.outline.mentions.iter().rfind(|mention| touches(&mention.name, offset))?))
    }

    fn functions(&self) -> impl Iterator<Item = (&File, &Function)> {
        self.files.iter().flat_map(|file| file.outline.functions.iter().map(move |function| (file, function)))
    }

    fn settings(&self) -> impl Iterator<Item = (&File, &Mention)> {
        let mentions = self.files.iter().flat_map(|file| file.outline.mentions.iter().map(move |each| (file, each)));
        mentions.filter(|(_, mention)| mention.sets)
    }

    fn parameters(&self) -> impl Iterator<Item = (&File, &Function, &Range<usize>)> {
        self.functions().flat_map(|(file, function)| function.parameters.iter().map(move |each| (file, function, each)))
    }

    /// Where the program gives a meaning to the name that the buffer has at `range`.
    fn origin(&self, range: &Range<usize>, kind: Kind) -> Option<Origin<'_>> {
        let buffer = self.files.first()?;
        let name = buffer.text(range);
        let function = || {
            let found = self.functions().find(|(file, function)| file.text(&function.name) == name);
            found.map(|(file, function)| Origin::Function(file, function))
        };
        let setting = |kind: Kind| {
            let found =
                self.settings().find(|(file, mention)| mention.kind == kind && file.text(&mention.name) == name);
            found.map(|(file, mention)| Origin::Setting(file, mention))
        };
        let parameter = |only_here: bool| {
            let is_here = |file: &File, own: &Function| std::ptr::eq(file, buffer) && touches(&own.whole, range.start);
            let mut named = self.parameters().filter(|(file, _, parameter)| file.text(parameter) == name);
            let found = named.find(|(file, function, _)| !only_here || is_here(file, function));
            found.map(|(file, function, parameter)| Origin::Parameter(file, function, parameter))
        };
        let variable = || parameter(true).or_else(|| setting(Kind::Variable));
        match kind {
            Kind::Function if self.is_mscript() => function(),
            Kind::Function => function().or_else(variable),
            // In M-Script II a function sees its callers' parameters.
            Kind::Variable => variable().or_else(|| parameter(false).filter(|_| self.is_mscript())).or_else(function),
            Kind::Array => setting(Kind::Array),
            _ => None,
        }
    }

    fn describe(&self, origin: &Origin) -> Help {
        let place = |file: &File, at: usize| format!("{}:{}", file.name, file.lines.number_at(at) + 1);
        match *origin {
            Origin::Function(file, function) => {
                let lines = shortened(file.text(&function.comment)).split(['\n', '\r']);
                let comment = lines.map(|line| line.trim().trim_start_matches([';', '/', '*']).trim_end_matches("*/"));
                let comment = comment.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
                let stop = if comment.is_empty() || comment.ends_with(['.', '!', '?']) { "" } else { "." };
                let about = format!("{comment}{stop} Defined at {}.", place(file, function.name.start));
                Help::new(file.text(&function.name), Kind::Function, &self.heading(file, function), about.trim_start())
            }
            Origin::Parameter(file, function, parameter) => {
                let (name, about) = (file.text(parameter), shortened(file.text(&function.name)));
                Help::new(name, Kind::Variable, name, &format!("A parameter of `{about}`."))
            }
            Origin::Setting(file, mention) => {
                let (name, about) = (file.text(&mention.name), place(file, mention.name.start));
                Help::new(name, mention.kind, name, &format!("Set at {about}."))
            }
        }
    }

    fn heading(&self, file: &File, function: &Function) -> String {
        let parameters: Vec<&str> = function.parameters.iter().map(|parameter| file.text(parameter)).collect();
        let blank = if self.is_mscript() && !parameters.is_empty() { " " } else { "" };
        format!("{}({blank}{}{blank})", file.text(&function.name), shortened(&parameters.join(", ")))
    }

    /// The program's own meaning of a name comes before the language's.
    fn help_for(&self, range: &Range<usize>, kind: Kind) -> Option<Help> {
        let name = self.files.first()?.text(range);
        let built_in = || {
            let is_it =
                |help: &&Help| help.name == name || kind == Kind::Command && help.name.eq_ignore_ascii_case(name);
            reference(self.language).iter().find(is_it).filter(|_| kind != Kind::Array).cloned()
        };
        self.origin(range, kind).map(|origin| self.describe(&origin)).or_else(built_in)
    }

    /// The program's own functions, variables and arrays, each once.
    pub fn own_names(&self) -> Vec<Help> {
        let functions = self.functions().map(|(file, function)| Origin::Function(file, function));
        let settings = self.settings().map(|(file, mention)| Origin::Setting(file, mention));
        let parameters = self.parameters().map(|(file, function, each)| Origin::Parameter(file, function, each));
        let mut seen = HashSet::new();
        let origins = functions.chain(settings).chain(parameters).filter(|origin| {
            let (kind, name) = match *origin {
                Origin::Function(file, function) => (Kind::Function, file.text(&function.name)),
                Origin::Parameter(file, _, parameter) => (Kind::Variable, file.text(parameter)),
                Origin::Setting(file, mention) => (mention.kind, file.text(&mention.name)),
            };
            (1..=LONGEST_NAME).contains(&name.len()) && seen.insert((kind, name))
        });
        origins.take(MOST_NAMES).map(|origin| self.describe(&origin)).collect()
    }

    /// The name at a position, and what there is to say about it.
    pub fn hover(&self, position: Position) -> Option<(Range<Position>, Help)> {
        let (file, mention) = self.mention_at(position)?;
        Some((file.lines.positions(&mention.name), self.help_for(&mention.name, mention.kind)?))
    }

    /// The file in the home, and the place in it.
    pub fn definition(&self, position: Position) -> Option<(&str, Range<Position>)> {
        let (buffer, offset) = self.at(position)?;
        if let Some(written) = buffer.outline.includes.iter().find(|name| touches(name, offset)) {
            let names = meanings(self.language, buffer.text(written));
            let file = self.files.iter().find(|file| names.contains(&file.name))?;
            return Some((&file.name, Range::default()));
        }
        let (_, mention) = self.mention_at(position)?;
        let (file, name) = match self.origin(&mention.name, mention.kind)? {
            Origin::Function(file, function) => (file, &function.name),
            Origin::Parameter(file, _, parameter) => (file, parameter),
            Origin::Setting(file, mention) => (file, &mention.name),
        };
        Some((&file.name, file.lines.positions(name)))
    }

    /// What has been typed of a name, and all that may stand there.
    pub fn completions(&self, position: Position) -> Option<(Range<Position>, Vec<Help>)> {
        let (file, offset) = self.at(position)?;
        let before = file.text(&(file.lines.line(position.line as usize).0..offset));
        let stem = before.trim_end_matches(|last: char| last.is_ascii_alphanumeric() || last == '_');
        let mut start = offset - (before.len() - stem.len());
        let prose = file.outline.prose.iter().find(|(_, reach)| reach.contains(&offset)).map(|(prose, _)| *prose);
        let names_an_array = self.mention_at(position).is_some_and(|(_, mention)| mention.kind == Kind::Array);
        let kinds: &[Kind] = match prose {
            _ if stem.trim_start() == "@" && self.is_mscript() => {
                start -= 1;
                &[Kind::Command]
            }
            Some(Prose::Template) if stem.ends_with('{') => &[Kind::Variable],
            Some(Prose::Text) if names_an_array => &[Kind::Array],
            // A function's name and parameters are new names.
            None if self.is_mscript() && stem.split_whitespace().next() == Some("define") => return None,
            // An editor also asks after the `{` of a block, and after the `@` of an address.
            None if !stem.ends_with(['{', '@', '.']) && !stem.trim_start().starts_with('@') => {
                &[Kind::Function, Kind::Variable, Kind::Constant, Kind::Keyword]
            }
            _ => return None,
        };
        let mut seen = HashSet::new();
        let all = self.own_names().into_iter().chain(reference(self.language).iter().cloned());
        let fitting = all.filter(|help| kinds.contains(&help.kind) && seen.insert((help.kind, help.name.clone())));
        Some((file.lines.positions(&(start..offset)), fitting.collect()))
    }

    pub fn signature(&self, position: Position) -> Option<Signature> {
        let (file, offset) = self.at(position)?;
        let call = file.outline.calls.iter().rfind(|call| touches(&call.inside, offset))?;
        let help = self.help_for(&call.name, Kind::Function).filter(|help| help.kind == Kind::Function)?;
        let parameters = parameters_in(&help.signature);
        let typed = call.commas.partition_point(|comma| *comma < offset) + usize::from(call.is_chained);
        let repeating = parameters.iter().position(|parameter| help.signature[parameter.clone()].contains("..."));
        let active = Some(typed.min(repeating.unwrap_or(typed))).filter(|active| *active < parameters.len());
        Some(Signature { help, parameters, active })
    }

    /// In the order in which they stand.
    pub fn symbols(&self) -> Vec<Symbol> {
        let Some(file) = self.files.first() else { return Vec::new() };
        let (functions, mut seen) = (&file.outline.functions, HashSet::new());
        let symbol = |name: &Range<usize>, kind, detail, whole: &Range<usize>| {
            let (whole, name_at) = (file.lines.positions(whole), file.lines.positions(name));
            Symbol { name: file.text(name).to_owned(), kind, detail, whole, name_at }
        };
        let in_function = |offset: usize| {
            let started = &functions[..functions.partition_point(|function| function.whole.start <= offset)];
            started.last().is_some_and(|function| function.whole.contains(&offset))
        };
        let settings = file.outline.mentions.iter().filter(|mention| {
            let is_outside = mention.sets && !mention.name.is_empty() && !in_function(mention.name.start);
            is_outside && seen.insert((mention.kind, file.text(&mention.name)))
        });
        let variables = settings.map(|mention| symbol(&mention.name, mention.kind, String::new(), &mention.name));
        let functions =
            functions.iter().map(|own| symbol(&own.name, Kind::Function, self.heading(file, own), &own.whole));
        let mut symbols: Vec<Symbol> = functions.chain(variables).take(MOST_NAMES).collect();
        symbols.sort_by_key(|symbol| (symbol.whole.start.line, symbol.whole.start.character));
        symbols
    }
}

fn parameters_in(signature: &str) -> Vec<Range<usize>> {
    let (name, list) = signature.split_once('(').unwrap_or((signature, ""));
    let mut next = name.len() + 1;
    let parameters = list.trim_end_matches(')').split(',').map(|parameter| {
        let start = next + parameter.len() - parameter.trim_start().len();
        next += parameter.len() + 1;
        start..start + parameter.trim().len()
    });
    parameters.filter(|parameter| !parameter.is_empty()).collect()
}
