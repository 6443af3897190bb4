//! What the built-in functions do with a visitor's input: bring it in, pass it on, make it safe, or use it.

use super::conditions::made_safe_without;
use super::{ALL, Danger, HTML, PATH, SQL, Walker};
use crate::mscript::printf::{self, Piece};
use crate::mscript::syntax::{Call, ExpressionKind};
use crate::mscript::walk::literal;

/// Their result is made of the text of their first argument.
const RESHAPERS: [&str; 19] = [
    "left",
    "right",
    "mid",
    "first",
    "last",
    "nth",
    "rest",
    "trim",
    "triml",
    "trimr",
    "upper",
    "lower",
    "proper",
    "collapse",
    "pad",
    "repeat",
    "reverse",
    "str",
    "addanchors",
];
const FILE_FUNCTIONS: [&str; 14] = [
    "open",
    "opensorted",
    "include",
    "includes",
    "delete",
    "move",
    "mkdir",
    "rmdir",
    "opendir",
    "count",
    "dbmopen",
    "loadgif",
    "gettitle",
    "bxtestfile",
];
const VISITORS_VARIABLES: [&[u8]; 6] =
    [b"HTTP_", b"QUERY_STRING", b"PATH_INFO", b"REQUEST_URI", b"CONTENT_TYPE", b"SERVER_NAME"];

/// The indexes of the arguments that a format call shows as text.
fn shown_as_text(call: &Call) -> Vec<usize> {
    let Some(format) = literal(call, 0) else { return (0..call.arguments.len()).collect() };
    let specs = printf::pieces(format, call.arguments.len() - 1).filter_map(|piece| match piece {
        Piece::Value(spec) => Some(spec),
        Piece::Literal(_) => None,
    });
    specs.zip(1..call.arguments.len()).filter(|(spec, _)| spec.shows_text()).map(|(_, index)| index).collect()
}

impl<'t> Walker<'t> {
    pub(super) fn check_sinks(&mut self, call: &Call, arguments: &[Danger]) {
        let (place, indexes) = match call.name.as_str() {
            "print" | "echo" => (HTML, (0..arguments.len()).collect()),
            "printf" => (HTML, shown_as_text(call)),
            "mysqlquery" => (SQL, vec![1]),
            "move" => (PATH, vec![0, 1]),
            "writegif" | "writepng" => (PATH, vec![1]),
            name if FILE_FUNCTIONS.contains(&name) => (PATH, vec![0]),
            _ => return,
        };
        for index in indexes.into_iter().filter(|index| *index < arguments.len()) {
            let argument = &call.arguments[index];
            if arguments[index] & place != 0 {
                self.warn(place, argument.span, None);
            } else if let Some(text) = argument.as_text().filter(|_| call.name == "echo") {
                self.template(text, argument.span);
            }
        }
    }

    pub(super) fn result_of(&mut self, call: &'t Call, arguments: &[Danger]) -> Danger {
        let of = |index: usize| arguments.get(index).copied().unwrap_or(0);
        let second = literal(call, 1).unwrap_or_default();
        match call.name.as_str() {
            // The server chooses the path of an upload.
            "form" if literal(call, 0).is_some_and(|name| name.to_ascii_lowercase().ends_with(b"-file")) => 0,
            "form" | "formname" | "formvalue" | "getcookie" | "decode" | "requestbody" => ALL,
            "getenv"
                if literal(call, 0)
                    .is_none_or(|name| VISITORS_VARIABLES.iter().any(|start| name.starts_with(start))) =>
            {
                ALL
            }
            "escapehtml" | "striphtml" | "jsonquote" => of(0) & !HTML,
            "mysqlescape" => arguments.last().map_or(0, |text| text & !SQL),
            "regexreplace" if second.starts_with(b"[^") => of(2),
            "strip" | "replace" | "regexreplace" | "last" | "first" => of(0) & !made_safe_without(second) | of(2),
            "sprintf" => shown_as_text(call).into_iter().fold(0, |all, index| all | of(index)),
            "join" | "insert" | "csvjoin" => arguments.iter().fold(0, |all, each| all | each),
            "mimetype" => {
                self.writes_html =
                    literal(call, 0).is_some_and(|named| named.starts_with(b"text/html") || named.ends_with(b"xml"));
                0
            }
            "match" => self.matched,
            "varget" | "varset" => self.element(call, arguments),
            "split" | "csvsplit" | "jsondecode" => {
                self.arrays.extend(literal(call, if call.name == "split" { 2 } else { 1 }).map(|array| (array, of(0))));
                0
            }
            name if RESHAPERS.contains(&name) => of(0),
            _ => 0,
        }
    }

    fn element(&mut self, call: &'t Call, arguments: &[Danger]) -> Danger {
        let Some(name) = literal(call, 0) else { return 0 };
        let variable = self.tree.variables.find(name);
        match (call.name == "varset", arguments) {
            (false, [_]) => variable.map_or(0, |variable| self.danger(variable)),
            // The first two are the login and the program.
            (false, _) if name == b"arg" => match call.arguments[1].kind {
                ExpressionKind::Number(index) if index < 2.0 => 0,
                _ => ALL,
            },
            (false, _) => self.arrays.get(name).copied().unwrap_or(0),
            (true, &[_, danger]) => {
                variable.into_iter().for_each(|variable| self.set(variable, danger));
                danger
            }
            (true, _) => {
                let danger = arguments[arguments.len() - 1];
                *self.arrays.entry(name).or_default() |= danger;
                danger
            }
        }
    }
}
