//! What the built-in functions do with a visitor's input: bring it in, pass it on, make it safe, or use it.

use super::conditions::{made_safe_without, made_safe_without_pattern};
use super::joining::{EMPTY, ENDS_HEADERS, Joined, SHAPE, concatenate};
use super::{
    ALL, Danger, ENCODED, FROM_SERVER, FROM_VISITOR, HOST, HTML, MAIL, MAIL_HEADER, MESSAGE, PATH, SQL, UPLOAD, Walker,
};
use crate::mscript::printf::{self, Piece};
use crate::mscript::syntax::{Call, ExpressionKind};
use crate::mscript::walk::literal;

/// Their result is made of the text of their first argument.
const RESHAPERS: [&str; 18] = [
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
    "pad",
    "repeat",
    "reverse",
    "str",
    "addanchors",
];
const FILE_FUNCTIONS: [&str; 19] = [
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
    "loadimage",
    "imagetype",
    "readfile",
    "writefile",
    "sendfile",
    "gettitle",
    "bxtestfile",
];
const VISITORS_VARIABLES: [&[u8]; 5] = [b"HTTP_", b"QUERY_STRING", b"REQUEST_URI", b"CONTENT_TYPE", b"SERVER_NAME"];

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
            "writegif" | "writepng" | "writejpeg" => (PATH, vec![1]),
            "fetch" => (HOST, vec![0]),
            "write" | "writef" if arguments.first().is_some_and(|file| file & MAIL != 0) => {
                return self.write_to_mail(call, arguments);
            }
            name if FILE_FUNCTIONS.contains(&name) => (PATH, vec![0]),
            _ => return,
        };
        for index in indexes.into_iter().filter(|index| *index < arguments.len()) {
            let argument = &call.arguments[index];
            if arguments[index] & place != 0 {
                self.warn(place, arguments[index], argument.span, None);
            } else if let Some(text) = argument.as_text().filter(|_| call.name == "echo") {
                self.template(text, argument.span);
            }
        }
    }

    fn write_to_mail(&mut self, call: &Call, arguments: &[Danger]) {
        let parts = match call.name.as_str() {
            "writef" => vec![(self.formatted(call, arguments, 1), call.name_span)],
            _ => arguments.iter().zip(&call.arguments).skip(1).map(|(danger, part)| (*danger, part.span)).collect(),
        };
        for (danger, span) in parts {
            let message = concatenate(self.danger(MESSAGE), danger);
            if message & MAIL_HEADER != 0 {
                self.warn(MAIL_HEADER, message, span, None);
            }
            self.set(MESSAGE, message & SHAPE);
        }
    }

    /// The danger of the text that a call makes from the format in its argument `first`, and the values after that.
    fn formatted(&mut self, call: &Call, arguments: &[Danger], first: usize) -> Danger {
        let Some(format) = literal(call, first) else {
            // A format that is not known may have ended the headers of a mail.
            let values = arguments.iter().skip(first + 1).fold(0, |all, each| all | each) & ALL & !MAIL_HEADER & !HOST;
            return arguments.get(first).map_or(0, |format| format | values);
        };
        let (mut values, mut joined, mut whole) = (arguments[first + 1..].iter(), Joined::default(), 0);
        for piece in printf::pieces(format, values.len()) {
            whole = match piece {
                Piece::Literal(text) => joined.push(self.shape(text), Some(text)),
                Piece::Value(spec) => {
                    joined.push(values.next().filter(|_| spec.shows_text()).map_or(0, |it| *it), None)
                }
            };
        }
        whole
    }

    /// For a value that outlives the run.
    fn store(&mut self, reader: &'static str, call: &'t Call, danger: Danger) -> Danger {
        *self.stored.entry((reader, literal(call, 0))).or_default() |= danger & ALL;
        0
    }

    fn recall(&self, reader: &'static str, call: &'t Call) -> Danger {
        self.stored.get(&(reader, literal(call, 0))).map_or(0, |danger| *danger)
    }

    pub(super) fn result_of(&mut self, call: &'t Call, arguments: &[Danger]) -> Danger {
        let of = |index: usize| arguments.get(index).copied().unwrap_or(0);
        let second = literal(call, 1).unwrap_or_default();
        let uploaded = if of(0) & UPLOAD != 0 { FROM_VISITOR } else { 0 };
        match call.name.as_str() {
            // The server chooses the path of an upload.
            "form" if literal(call, 0).is_some_and(|name| name.to_ascii_lowercase().ends_with(b"-file")) => UPLOAD,
            "form" | "formname" | "formvalue" | "getcookie" | "decode" | "requestbody" => FROM_VISITOR,
            "getenv" if literal(call, 0).is_none_or(|name| name == b"PATH_INFO") => FROM_VISITOR,
            // HTTP has no way to send a line break in these.
            "getenv"
                if literal(call, 0).is_some_and(|name| VISITORS_VARIABLES.iter().any(|it| name.starts_with(it))) =>
            {
                FROM_VISITOR & !MAIL_HEADER
            }
            "fetch" => FROM_SERVER,
            "fetchheader" | "fetcherror" => FROM_SERVER & !MAIL_HEADER,
            "session" if arguments.len() > 1 => self.store("session", call, of(1)),
            "session" => self.recall("session", call),
            // Of computed names, one is as likely to be a template's.
            "writefile" if literal(call, 0).is_some() => self.store("readfile", call, of(1)),
            "readfile" => uploaded | self.recall("readfile", call),
            "open" | "opensorted" => of(0) & UPLOAD,
            "read" => uploaded & !MAIL_HEADER,
            "csvread" => {
                self.arrays.extend(literal(call, 1).map(|array| (array, uploaded)));
                0
            }
            "mail" => {
                self.set(MESSAGE, EMPTY);
                MAIL
            }
            "include" | "includes" if of(1) & MAIL != 0 => {
                self.set(MESSAGE, ENDS_HEADERS);
                0
            }
            "chr" if call.arguments.last().is_some_and(|code| matches!(code.kind, ExpressionKind::Number(10.0))) => {
                self.shape(b"\n")
            }
            "encode" if of(0) & HOST != 0 => ENCODED,
            "collapse" => of(0) & !MAIL_HEADER & !SHAPE,
            "jsonquote" => of(0) & !HTML & !MAIL_HEADER,
            "escapehtml" | "striphtml" | "markdown" => of(0) & !HTML,
            "mysqlescape" => arguments.last().map_or(0, |text| text & !SQL),
            "regexreplace" if second.starts_with(b"[^") => of(2) & ALL,
            "regexreplace" => of(0) & !made_safe_without_pattern(second) | of(2) & ALL,
            "strip" | "replace" | "last" | "first" => of(0) & !made_safe_without(second) | of(2) & ALL,
            "sprintf" => self.formatted(call, arguments, 0),
            "join" | "insert" | "csvjoin" | "csvjoinsafe" => arguments.iter().fold(0, |all, each| all | each),
            "mimetype" => {
                self.writes_html =
                    literal(call, 0).is_some_and(|named| named.starts_with(b"text/html") || named.ends_with(b"xml"));
                0
            }
            "match" => self.matched,
            "jsonset" if arguments.len() == 2 => {
                self.arrays.extend(literal(call, 0).map(|array| (array, of(1))));
                0
            }
            "jsonencode" => {
                literal(call, 0).and_then(|array| self.arrays.get(array)).map_or(0, |danger| danger & (SQL | PATH))
            }
            "varget" | "varset" | "jsonset" => self.element(call, arguments),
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
        match (call.name != "varget", arguments) {
            (false, [_]) => variable.map_or(0, |variable| self.danger(variable)),
            // The first two are the login and the program.
            (false, _) if name == b"arg" => match call.arguments[1].kind {
                ExpressionKind::Number(index) if index < 2.0 => 0,
                _ => FROM_VISITOR,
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
