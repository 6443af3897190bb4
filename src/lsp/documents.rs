//! The texts that the editor has open.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use serde::Deserialize;
use serde_json::{Value, json};

use super::homes::{Homes, name_in};
use crate::analysis::{Analysis, Buffer, LANGUAGES, Lines, Position, Unsaved, language_of};
use crate::language::{Allowance, Language};

#[derive(Deserialize)]
pub struct Change {
    /// With none, the text is the whole document.
    range: Option<Range<Position>>,
    text: String,
}

struct Document {
    path: PathBuf,
    language: Option<&'static dyn Language>,
    version: Option<i64>,
    text: Arc<str>,
    /// The diagnostics that the editor has for this text.
    published: Option<Value>,
}

pub struct Documents {
    homes: Homes,
    by_uri: BTreeMap<String, Document>,
}

pub struct Analysed<'a> {
    pub analysis: Analysis,
    pub uri: &'a str,
    home: PathBuf,
    documents: &'a Documents,
}

fn path_of(uri: &str) -> Option<PathBuf> {
    let rest = uri.strip_prefix("file:")?;
    let path =
        rest.strip_prefix("//").map_or(Some(rest), |host_and_path| host_and_path.get(host_and_path.find('/')?..))?;
    Some(OsString::from_vec(percent_decode_str(path).collect()).into())
}

impl Analysed<'_> {
    /// The address of a file in the home, spelt as the editor spells it if it has the file open.
    pub fn uri_of(&self, name: &str) -> String {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
        let path = self.home.join(name);
        match self.documents.by_uri.iter().find(|(_, document)| document.path == path) {
            Some((uri, _)) => uri.clone(),
            None => format!("file://{}", percent_encode(path.as_os_str().as_bytes(), ESCAPED)),
        }
    }
}

impl Documents {
    pub fn new(homes: Homes) -> Self {
        Self { homes, by_uri: BTreeMap::new() }
    }

    pub fn uris(&self) -> impl Iterator<Item = String> {
        self.by_uri.keys().cloned()
    }

    pub fn open(&mut self, uri: &str, language_id: &str, version: Option<i64>, text: String) {
        // A text that has never been saved is taken to lie where the server was started.
        let path = path_of(uri).unwrap_or_else(|| {
            let folder =
                self.homes.named.clone().or_else(|| std::env::current_dir().ok()).unwrap_or_else(|| "/".into());
            folder.join(uri.replace('/', " "))
        });
        let language = language_of(&path).or_else(|| LANGUAGES.iter().copied().find(|own| own.name() == language_id));
        self.by_uri.insert(uri.to_owned(), Document { path, language, version, text: text.into(), published: None });
    }

    pub fn change(&mut self, uri: &str, version: Option<i64>, changes: Vec<Change>) {
        let Some(document) = self.by_uri.get_mut(uri) else { return };
        for Change { range, text } in changes {
            let Some(range) = range else {
                document.text = text.into();
                continue;
            };
            let (old, lines) = (&document.text, Lines::new(&document.text));
            // The lines lack a byte order mark, which only the very first position lies before.
            let mark = old.len() - lines.text.len();
            let offset = |position| if position == Position::default() { 0 } else { mark + lines.offset(position) };
            let (start, end) = (offset(range.start), offset(range.end));
            document.text = [&old[..start.min(end)], &text, &old[start.max(end)..]].concat().into();
        }
        (document.version, document.published) = (version, None);
    }

    pub fn close(&mut self, uri: &str) {
        self.by_uri.remove(uri);
    }

    fn unsaved_in(&self, home: &Path) -> Unsaved {
        let named = |document: &Document| Some((name_in(home, &document.path)?, document.text.clone()));
        self.by_uri.values().filter_map(named).collect()
    }

    /// `None` if the document is not open. Nothing is kept, since any file on the disk may have changed meanwhile.
    pub fn analyse<'a>(&'a self, uri: &'a str, wants_findings: bool) -> Option<Result<Analysed<'a>>> {
        let Document { path, language, text, .. } = self.by_uri.get(uri)?;
        Some(self.homes.find(path, |home| self.unsaved_in(home)).and_then(|(account, home)| {
            let name = name_in(&home, path).unwrap_or_default();
            let buffer = Buffer { name, text: text.clone(), language: *language, wants_findings };
            let analysis = Analysis::of(&account, buffer, self.unsaved_in(&home), Allowance::Unlimited)?;
            Ok(Analysed { analysis, uri, home, documents: self })
        }))
    }

    /// The message that gives the editor these diagnostics, unless it has them already.
    pub fn publication(&mut self, uri: &str, diagnostics: Value) -> Option<Value> {
        let document = self.by_uri.get_mut(uri).filter(|document| document.published.as_ref() != Some(&diagnostics))?;
        let diagnostics = document.published.insert(diagnostics);
        Some(json!({ "uri": uri, "version": document.version, "diagnostics": diagnostics }))
    }
}
