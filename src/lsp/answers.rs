//! An analysis in the protocol's words. A Rust range of positions has the same JSON as the protocol's.

use std::ops::Range;

use serde_json::{Value, json};

use super::documents::Analysed;
use crate::analysis::{Finding, Help, Kind, Position, Symbol};
use crate::diagnostic::Severity;

// The protocol's numbers.
const INCREMENTAL_CHANGES: u8 = 2;
const ERROR: u8 = 1;
const WARNING: u8 = 2;

fn completion_kind(kind: Kind) -> u8 {
    match kind {
        Kind::Function => 3,
        Kind::Variable | Kind::Array => 6,
        Kind::Keyword | Kind::Command => 14,
        Kind::Constant => 21,
    }
}

fn symbol_kind(kind: Kind) -> u8 {
    match kind {
        Kind::Function => 12,
        Kind::Array => 18,
        _ => 13,
    }
}

pub fn capabilities() -> Value {
    json!({
        "serverInfo": { "name": "ms2", "version": env!("CARGO_PKG_VERSION") },
        "capabilities": {
            "positionEncoding": "utf-16",
            "textDocumentSync": { "openClose": true, "change": INCREMENTAL_CHANGES, "save": true },
            "hoverProvider": true,
            "completionProvider": { "triggerCharacters": ["@", "{"] },
            "signatureHelpProvider": { "triggerCharacters": ["(", ","] },
            "definitionProvider": true,
            "documentSymbolProvider": true,
        },
    })
}

pub fn diagnostics(analysed: &Analysed) -> Value {
    let diagnostic = |finding: &Finding| {
        let severity = if finding.severity == Severity::Error { ERROR } else { WARNING };
        let place = finding.elsewhere.as_ref().map(|at| format!("in {}:{}: ", at.file, at.line)).unwrap_or_default();
        let hint = finding.hint.as_ref().map(|hint| format!("\n{hint}")).unwrap_or_default();
        let (range, message) = (finding.start..finding.end, format!("{place}{}{hint}", finding.message));
        let mut diagnostic = json!({ "range": range, "severity": severity, "source": "ms2", "message": message });
        if let Some(code) = finding.code {
            diagnostic["code"] = code.into();
        }
        if let Some(at) = &finding.elsewhere {
            let start = Position { line: at.line.saturating_sub(1) as u32, character: 0 };
            let location = json!({ "uri": analysed.uri_of(&at.file), "range": (start..start) });
            diagnostic["relatedInformation"] = json!([{ "location": location, "message": finding.message }]);
        }
        diagnostic
    };
    analysed.analysis.findings.iter().map(diagnostic).collect()
}

/// The diagnostics of a document that could not be analysed.
pub fn failure(error: &anyhow::Error) -> Value {
    let (range, message) = (Range::<Position>::default(), format!("cannot check this file: {error:#}"));
    json!([{ "range": range, "severity": ERROR, "source": "ms2", "message": message }])
}

/// Keeps what is in backticks as code, and all else as text. A comment may hold HTML.
fn as_markdown(about: &str) -> String {
    let (mut out, mut rest) = (String::new(), about);
    while let Some(next) = rest.chars().next() {
        let code = rest.strip_prefix('`').and_then(|inside| inside.find('`')).filter(|length| *length > 0);
        if code.is_none() && "\\`*_[]<>#&~|".contains(next) {
            out.push('\\');
        }
        let (taken, after) = rest.split_at(code.map_or(next.len_utf8(), |length| length + 2));
        out.push_str(taken);
        rest = after;
    }
    out
}

/// What the editor has said that it understands.
#[derive(Default)]
pub struct Client {
    markdown_in_hover: bool,
    markdown_in_completion: bool,
    markdown_in_signature: bool,
    label_offsets: bool,
    nested_symbols: bool,
}

/// The help as text, under its signature if it is `headed`.
fn documentation(help: &Help, language: &str, is_markdown: bool, headed: bool) -> Value {
    let code = |code: &str| match code {
        _ if is_markdown && !code.is_empty() => format!("```{language}\n{code}\n```"),
        _ => code.to_owned(),
    };
    let about = if is_markdown { as_markdown(&help.about) } else { help.about.clone() };
    let parts = [code(if headed { &help.signature } else { "" }), about, code(&help.example)];
    let value = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n");
    json!({ "kind": if is_markdown { "markdown" } else { "plaintext" }, "value": value })
}

impl Client {
    pub fn new(capabilities: &Value) -> Self {
        let of = &capabilities["textDocument"];
        let has_markdown = |formats: &Value| formats.as_array().is_some_and(|all| all.contains(&"markdown".into()));
        let signature = &of["signatureHelp"]["signatureInformation"];
        Self {
            markdown_in_hover: has_markdown(&of["hover"]["contentFormat"]),
            markdown_in_completion: has_markdown(&of["completion"]["completionItem"]["documentationFormat"]),
            markdown_in_signature: has_markdown(&signature["documentationFormat"]),
            label_offsets: signature["parameterInformation"]["labelOffsetSupport"] == true,
            nested_symbols: of["documentSymbol"]["hierarchicalDocumentSymbolSupport"] == true,
        }
    }

    pub fn hover(&self, Analysed { analysis, .. }: &Analysed, position: Position) -> Value {
        analysis.hover(position).map_or(Value::Null, |(range, help)| {
            json!({ "range": range, "contents": documentation(&help, analysis.language, self.markdown_in_hover, true) })
        })
    }

    pub fn completion(&self, Analysed { analysis, .. }: &Analysed, position: Position) -> Value {
        let (typed, names) = analysis.completions(position).unwrap_or_default();
        let item = |help: &Help| {
            json!({
                "label": help.name,
                "kind": completion_kind(help.kind),
                "detail": help.signature,
                "documentation": documentation(help, analysis.language, self.markdown_in_completion, false),
                "textEdit": { "range": typed, "newText": help.name },
            })
        };
        names.iter().map(item).collect()
    }

    pub fn signature_help(&self, Analysed { analysis, .. }: &Analysed, position: Position) -> Value {
        let Some(signature) = analysis.signature(position) else { return Value::Null };
        let label = &signature.help.signature;
        let units = |offset: usize| label[..offset].encode_utf16().count();
        let parameter = |range: &Range<usize>| {
            let offsets = self.label_offsets.then(|| json!([units(range.start), units(range.end)]));
            json!({ "label": offsets.unwrap_or_else(|| label[range.clone()].into()) })
        };
        json!({
            "signatures": [{
                "label": label,
                "documentation": documentation(&signature.help, analysis.language, self.markdown_in_signature, false),
                "parameters": signature.parameters.iter().map(parameter).collect::<Value>(),
            }],
            "activeSignature": 0,
            "activeParameter": signature.active.unwrap_or(signature.parameters.len()),
        })
    }

    pub fn definition(&self, analysed: &Analysed, position: Position) -> Value {
        let found = analysed.analysis.definition(position);
        found.map_or(Value::Null, |(file, range)| json!({ "uri": analysed.uri_of(file), "range": range }))
    }

    pub fn symbols(&self, analysed: &Analysed, _: Position) -> Value {
        let symbol = |Symbol { name, kind, detail, whole, name_at }| {
            let kind = symbol_kind(kind);
            if self.nested_symbols {
                json!({ "name": name, "kind": kind, "detail": detail, "range": whole, "selectionRange": name_at })
            } else {
                json!({ "name": name, "kind": kind, "location": { "uri": analysed.uri, "range": whole } })
            }
        };
        analysed.analysis.symbols().into_iter().map(symbol).collect()
    }
}
