//! `ms2 doc`, which also writes the reference in `docs/`.

use std::fmt::Write;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::mscript::builtins::{self, Builtin, CHAPTERS};

const WIDTH: usize = 100;
const ADDITION: &str = "An ms2 addition.";

#[derive(clap::Args)]
pub struct Options {
    /// The function; with none, all are listed
    name: Option<String>,
    /// Print the whole reference as Markdown
    #[arg(long, conflicts_with = "name")]
    markdown: bool,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let Some(name) = options.name else { return super::print(if options.markdown { reference() } else { list() }) };
    let name = name.trim_end_matches(['(', ')']).to_lowercase();
    match builtins::find(name.as_bytes()) {
        Some(builtin) => super::print(explain(builtin)),
        None => {
            let (message, hint) = builtins::explain_undefined(&name, std::iter::empty());
            bail!("{message}; {}", hint.as_deref().unwrap_or("`ms2 doc` lists them all"))
        }
    }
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

fn list() -> String {
    let chapter = |chapter: &builtins::Chapter| {
        format!("{}\n{}\n\n", chapter.title, wrap(chapter.functions().map(Builtin::name), "  "))
    };
    CHAPTERS.iter().map(chapter).collect::<String>() + "`ms2 doc NAME` explains one.\n"
}

fn description(builtin: &Builtin, indent: &str) -> String {
    let addition = if builtin.is_addition { ADDITION } else { "" };
    wrap(builtin.about.split_whitespace().chain(addition.split_whitespace()), indent)
}

/// The example's program, and then its output as comments.
fn example(builtin: &Builtin) -> String {
    let mut text = builtin.example.program();
    for (index, line) in builtin.example.output.lines().enumerate() {
        let _ = write!(text, "\n; {} {line}", if index == 0 { "prints:" } else { "       " });
    }
    text
}

fn explain(builtin: &Builtin) -> String {
    let example: String = example(builtin).lines().map(|line| format!("    {line}\n")).collect();
    format!("{}\n\n{}\n\n{example}", builtin.signature, description(builtin, "  "))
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
        for builtin in chapter.functions() {
            let (name, signature) = (builtin.name(), builtin.signature);
            let _ = write!(
                text,
                "\n### {name}\n`{signature}`\n\n{}\n```ms2\n{}\n```\n",
                description(builtin, ""),
                example(builtin)
            );
        }
    }
    text
}
