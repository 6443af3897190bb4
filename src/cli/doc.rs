//! `ms2 doc`, which also writes the reference in `docs/`.

use std::fmt::Write;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::analysis::{self, Help, Kind};
use crate::language::Language;
use crate::mpsl::{Mpsl, manual};
use crate::mscript::MScript;
use crate::mscript::builtins::{self, Builtin, CHAPTERS};
use crate::text;

const WIDTH: usize = 100;

#[derive(clap::Args)]
pub struct Options {
    /// The function; with none, all are listed
    name: Option<String>,
    /// Explain or list MPSL's functions
    #[arg(long)]
    mpsl: bool,
    /// Print the whole reference of M-Script II as Markdown
    #[arg(long, conflicts_with_all = ["name", "mpsl"])]
    markdown: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let Some(name) = options.name else {
        return super::print(if options.markdown { reference() } else { list(options.mpsl) });
    };
    let name = name.trim_end_matches(['(', ')']).to_lowercase();
    match (find(&MScript, &name).filter(|_| !options.mpsl), find(&Mpsl, &name)) {
        (Some(help), None) => super::print(explain(help)),
        (Some(help), Some(_)) => {
            super::print(format!("{}\nMPSL has one too: `ms2 doc --mpsl {name}`.\n", explain(help)))
        }
        (None, Some(help)) => super::print(format!("In MPSL: {}", explain(help))),
        (None, None) => {
            let (message, hint) = builtins::explain_undefined(&name, std::iter::empty());
            let in_mpsl = text::nearest(&name, manual::functions().map(|entry| -> &str { entry.name() }));
            let hint = hint.filter(|_| !options.mpsl).or(in_mpsl.map(|near| format!("did you mean MPSL's `{near}`?")));
            let message = if options.mpsl { format!("MPSL has no function `{name}`") } else { message };
            bail!("{message}; {}", hint.as_deref().unwrap_or("`ms2 doc` lists them all"))
        }
    }
}

fn find(language: &dyn Language, name: &str) -> Option<&'static Help> {
    let mut functions = analysis::reference(language.name()).iter().filter(|help| help.kind == Kind::Function);
    functions.find(|help| help.name.eq_ignore_ascii_case(name))
}

fn wrap<'a>(words: impl Iterator<Item = &'a str>, indent: &str) -> String {
    let mut lines = vec![indent.to_owned()];
    for word in words {
        match lines.last_mut() {
            Some(line) if line == indent => line.push_str(word),
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(format!("{indent}{word}")),
        }
    }
    lines.join("\n")
}

fn list(only_mpsl: bool) -> String {
    let mut text = String::new();
    for chapter in CHAPTERS.iter().filter(|_| !only_mpsl) {
        let _ = write!(text, "{}\n{}\n\n", chapter.title, wrap(chapter.functions().map(Builtin::name), "  "));
    }
    for (title, entries) in manual::CHAPTERS {
        let _ = write!(text, "MPSL: {title}\n{}\n\n", wrap(entries.iter().map(manual::Entry::name), "  "));
    }
    text + "`ms2 doc NAME` explains one, and `ms2 doc --mpsl NAME` one of MPSL's.\n"
}

fn explain(help: &Help) -> String {
    let example: String = help.example.lines().map(|line| format!("\n    {line}")).collect();
    let end = if example.is_empty() { "" } else { "\n" };
    format!("{}\n\n{}\n{example}{end}", help.signature, wrap(help.about.split_whitespace(), "  "))
}

fn reference() -> String {
    let mut text = String::from(
        "# Functions\n\n\
         <!-- Written by `ms2 doc --markdown` from the table of built-in functions. Edit the table, not this page. \
         -->\n\n\
         `[name]` marks an optional argument, and `...` any number more. A function that fails for an outside \
         reason, such\n\
         as a missing file or a bad handle, returns 0; one with nothing to report returns 1. If a program defines a \
         function\n\
         with the name of an ms2 addition, its own is used. `ms2 doc NAME` shows an entry in the terminal.\n\n\
         | Chapter | Functions |\n|---|---|\n",
    );
    for chapter in CHAPTERS {
        let links: Vec<String> = chapter.functions().map(|builtin| format!("[{0}](#{0})", builtin.name())).collect();
        let _ = writeln!(text, "| {} | {} |", chapter.title, links.join(" "));
    }
    for chapter in CHAPTERS {
        let _ = write!(text, "\n## {}\n", chapter.title);
        for Help { name, signature, about, example, .. } in
            chapter.functions().filter_map(|it| find(&MScript, it.name()))
        {
            let about = wrap(about.split_whitespace(), "");
            let _ = write!(text, "\n### {name}\n`{signature}`\n\n{about}\n```ms2\n{example}\n```\n");
        }
    }
    text
}
