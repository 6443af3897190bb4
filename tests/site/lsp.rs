//! `ms2 lsp`, by its protocol and from a real editor.

use std::io::BufReader;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use lsp_server::{Message, Notification, Request, Response};
use serde_json::{Value, json};

use crate::support::*;

struct Editor {
    server: Child,
    replies: BufReader<ChildStdout>,
    account: Account,
    _site: Site,
}

impl Editor {
    fn unintroduced() -> Self {
        let site = Site::unserved("");
        let mut server = site.ms2().arg("lsp").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        Self { server, replies, account: site.account(""), _site: site }
    }

    fn new() -> Self {
        let mut editor = Self::unintroduced();
        let capabilities = json!({ "textDocument": { "hover": { "contentFormat": ["markdown"] } } });
        editor.request("initialize", json!({ "capabilities": capabilities })).response_result.unwrap();
        editor.notify("initialized", json!({}));
        editor
    }

    fn uri(&self, name: &str) -> String {
        format!("file://{}/{}", self.account.home.display(), name.replace(' ', "%20"))
    }

    fn notify(&mut self, method: &str, parameters: Value) {
        Message::from(Notification::new(method.into(), parameters)).write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    fn next(&mut self) -> Message {
        Message::read(&mut self.replies).unwrap().expect("the server has ended")
    }

    fn request(&mut self, method: &str, parameters: Value) -> Response {
        let request = Message::from(Request::new(1.into(), method.into(), parameters));
        request.write(self.server.stdin.as_mut().unwrap()).unwrap();
        loop {
            if let Message::Response(response) = self.next() {
                return response;
            }
        }
    }

    /// The next that are published for the file.
    fn findings(&mut self, name: &str) -> Vec<Value> {
        loop {
            if let Message::Notification(Notification { params, .. }) = self.next()
                && params["uri"] == self.uri(name)
            {
                return params["diagnostics"].as_array().unwrap().clone();
            }
        }
    }

    fn open(&mut self, name: &str, text: &str) -> Vec<Value> {
        let document = json!({ "uri": self.uri(name), "languageId": "", "version": 1, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
        self.findings(name)
    }

    fn ask_at(&mut self, question: &str, name: &str, line: usize, character: usize) -> Value {
        let position = json!({ "line": line, "character": character });
        let parameters = json!({ "textDocument": { "uri": self.uri(name) }, "position": position });
        self.request(&format!("textDocument/{question}"), parameters).response_result.unwrap()
    }

    /// Opens `text`, and asks at the place of its `‸`.
    fn ask(&mut self, question: &str, name: &str, text: &str) -> Value {
        self.open(name, &text.replace('‸', ""));
        let before = text.split('‸').next().unwrap();
        let last_line = before.rsplit('\n').next().unwrap();
        self.ask_at(question, name, before.matches('\n').count(), last_line.encode_utf16().count())
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

fn range(line: usize, start: usize, end: usize) -> Value {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}

fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}

const P: &str = "ms2/p.ms2";

#[test]
fn findings_follow_the_edits_in_utf16_columns() {
    let mut editor = Editor::new();
    for end in ["\n", "\r\n", "\r"] {
        let found = editor.open("ms2/not saved.ms2", &format!("x = 1{end}print( \"🙂é\", uper( x ) ){end}"));
        assert_eq!((&found[0]["range"], &found[0]["code"]), (&range(1, 14, 18), &json!("unknown-function")));
        assert_has(found[0]["message"].as_str().unwrap(), "did you mean `upper`?");
        let changes = json!([{ "range": range(1, 15, 15), "text": "p" }, { "range": range(2, 0, 0), "text": "if" }]);
        let document = json!({ "uri": editor.uri("ms2/not saved.ms2"), "version": 2 });
        editor.notify("textDocument/didChange", json!({ "textDocument": document, "contentChanges": changes }));
        let found = editor.findings("ms2/not saved.ms2");
        assert!(found.iter().all(|it| it["range"]["start"]["line"] == 2 && it["severity"] == 1) && !found.is_empty());
        editor.notify("textDocument/didClose", json!({ "textDocument": document }));
        assert!(editor.findings("ms2/not saved.ms2").is_empty());
    }
    assert_eq!(editor.open(P, "\u{feff}prnt()")[0]["range"], range(0, 1, 5));
    assert_eq!(editor.open(P, "name = 1\necho( \"\\t🙂 {nmae}\" )")[0]["range"], range(1, 12, 18));
    assert_eq!(editor.open("mpsl/p.mpsl", "a = ;\r\nb = '🙂' 2;")[1]["range"], range(1, 9, 10));
}

#[test]
fn a_burst_of_changes_is_not_checked_one_by_one() {
    let mut editor = Editor::new();
    editor.open(P, "");
    let mut burst = Vec::new();
    for version in 2..=201 {
        let text = if version == 201 { "prnt()" } else { "" };
        let document = json!({ "uri": editor.uri(P), "version": version });
        let change = json!({ "textDocument": document, "contentChanges": [{ "text": text }] });
        Message::from(Notification::new("textDocument/didChange".into(), change)).write(&mut burst).unwrap();
    }
    std::io::Write::write_all(editor.server.stdin.as_mut().unwrap(), &burst).unwrap();
    assert!(std::iter::repeat_with(|| editor.findings(P)).take_while(Vec::is_empty).count() < 100);
}

#[test]
fn a_list_of_findings_says_that_it_was_cut_short() {
    let found = Editor::new().open(P, &"x = (\n".repeat(150));
    assert_has(found.last().unwrap()["message"].as_str().unwrap(), "only the first 100 are shown");
}

#[test]
fn a_comment_is_ended_before_the_place_of_its_function() {
    let help = Editor::new().ask("hover", P, "o‸wn()\n; Greets\ndefine own()");
    assert_has(help["contents"]["value"].as_str().unwrap(), "Greets. Defined at ms2/p.ms2:3.");
}

#[test]
fn an_included_file_is_checked_as_part_of_its_program() {
    let mut editor = Editor::new();
    let program = "title = 1\nshow()\n@include /lib/outer.inc";
    editor.account.write(P, program);
    editor.account.write("lib/outer.inc", "@include lib/../lib/show.inc");
    editor.account.write("lib/show.inc", "define show()\nprnt( title )");
    let found = editor.open(P, program);
    assert_eq!(found[0]["range"], range(2, 9, 23));
    assert_has(found[0]["message"].as_str().unwrap(), "in lib/show.inc:2: there is no function `prnt`");

    assert_eq!(editor.open("lib/show.inc", "define show()\nprint( title )"), [Value::Null; 0]);
    assert_eq!(editor.findings(P), [Value::Null; 0]);
    assert_eq!(
        editor.ask_at("definition", "lib/show.inc", 1, 8),
        json!({ "uri": editor.uri(P), "range": range(0, 0, 5) })
    );
    assert_eq!(editor.open("www/page.html", "<p>No program includes this."), [Value::Null; 0]);
}

#[test]
fn definitions_are_found_across_includes_however_they_were_saved() {
    let mut editor = Editor::new();
    for saved in as_people_save_it("x = \"é\"\n; Says <b>hello</b>\n; to `who`, in the café.\ndefine greet( who, how )")
    {
        editor.account.write("my lib", saved);
        let text = "if gre‸et( 1,\n@include \"my lib\"";
        assert_eq!(editor.ask("definition", P, text), json!({ "uri": editor.uri("my lib"), "range": range(3, 7, 12) }));
        let wanted =
            "```ms2\ngreet( who, how )\n```\n\nSays \\<b\\>hello\\</b\\> to `who`, in the café. Defined at my lib:4.";
        assert_eq!(editor.ask("hover", P, text)["contents"]["value"], wanted);
    }
    assert_eq!(editor.ask("definition", P, "@include my‸ lib")["uri"], editor.uri("my lib"));
    for (text, wanted) in [
        ("a = 1\ndefine f( b, a )\nprint( a‸", range(1, 13, 14)),
        ("print( 1 )\nname = 1\n@echo\n<p>{na‸me|html}", range(1, 0, 4)),
        ("split( s, \",\", \"part\" )\nvarget( \"pa‸rt\", 0 )", range(0, 16, 20)),
    ] {
        assert_eq!(editor.ask("definition", P, text)["range"], wanted, "{text}");
    }
    editor.account.write("../other/secret", "define hidden()");
    assert_eq!(editor.ask("definition", P, "hid‸den()\n@include ../other/secret"), Value::Null);
}

#[test]
fn half_typed_lines_get_completions_and_signatures() {
    let mut editor = Editor::new();
    let mut complete =
        |line: &str| editor.ask("completion", P, &format!("total = 1\nvarset( \"rows\", 1, 2 )\n{line}"));
    let in_code = complete("if \"🙂\" + to‸\ndefine own( p )");
    assert!(["total", "own", "p", "print", "while", "RED"].iter().all(|name| each(&in_code, "label").contains(name)));
    assert_eq!(in_code[0]["textEdit"]["range"], range(2, 10, 12));
    assert_eq!(each(&complete("echo( \"<p>{t‸"), "label"), ["total", "numargs", "numfields"]);
    assert_eq!(each(&complete("varget( \"‸"), "label"), ["rows"]);
    assert_eq!(complete("  @in‸")[0]["textEdit"], json!({ "range": range(2, 2, 5), "newText": "@include" }));
    for prose in ["print( \"to‸", "x = 1 ; to‸", "@echo\nto‸", "@comment\nto‸", "define to‸"] {
        assert_eq!(complete(prose), json!([]), "{prose}");
    }

    for (text, wanted) in [
        ("x = mid( \"a,b\", ‸", Some("start")),
        ("x = mid( len( a ), (1 + 2), \\\n  3‸ )", Some("[length]")),
        ("x = mid( a, upper( ‸", Some("string")),
        ("printf( f, 1, 2, ‸", Some("...")),
        ("own( 1, ‸\ndefine own( a, b )", Some("b")),
        ("mid( a, 1 )‸", None),
        ("mid( a,\n‸", None),
    ] {
        let help = editor.ask("signatureHelp", P, text);
        let active = help["activeParameter"].as_u64().unwrap_or(0) as usize;
        assert_eq!(help["signatures"][0]["parameters"][active]["label"].as_str(), wanted, "{text}");
    }
}

#[test]
fn symbols_are_listed_in_a_broken_program() {
    let mut editor = Editor::new();
    let text =
        "top = 1\nif (\n@comment\ndefine no()\n@endcomment\ndefine a( x\ninner = \"\n\n; Next.\ndefine\ndefine b";
    let symbols = editor.ask("documentSymbol", P, text);
    assert_eq!(each(&symbols, "name"), ["top", "a", "b"]);
    assert_eq!(symbols[1]["location"]["range"]["end"], json!({ "line": 6, "character": 9 }));
}

#[test]
fn mpsl_has_the_same_help() {
    let (mut editor, name) = (Editor::new(), "mpsl/p.mpsl");
    editor.account.write("lib/tools.mpsl", "/* Doubles. */\nsub twice(n) { n * 2; }");
    let text = "load('tools.mpsl');\nprint(tw‸ice(";
    assert_eq!(
        editor.ask("definition", name, text),
        json!({ "uri": editor.uri("lib/tools.mpsl"), "range": range(1, 4, 9) })
    );
    assert_has(editor.ask("hover", name, text)["contents"]["value"].as_str().unwrap(), "twice(n)\n```\n\nDoubles.");
    assert_eq!(editor.ask("signatureHelp", name, "s->sregex('/a,/', ‸")["activeParameter"], 2);
    assert!(each(&editor.ask("completion", name, "local mine; cgi_‸"), "label").starts_with(&["mine", "size"]));
    assert_eq!(editor.ask("completion", name, "/* cgi_‸ */"), json!([]));
    assert_eq!(
        each(&editor.ask("documentSymbol", name, "a = 1; sub o.f(x) { b = (; } c = 2;"), "name"),
        ["a", "o.f", "c"]
    );
}

#[test]
fn every_stage_of_typing_a_program_is_answered() {
    let mut editor = Editor::new();
    let mscript = "\u{feff}; é\r\n@include \"x\"\ndefine f( a, b )\necho( \"🙂{a}\\\n\", varget( \"r\" ) ) ;c\n@echo\n{b}\n@endecho";
    let mpsl = "/* é */ sub a.b(c) { load('x'); for (;;) c->f([1, \"🙂\"]); } // d\n“";
    for (name, whole) in [(P, mscript), ("mpsl/p.mpsl", mpsl)] {
        for (at, _) in whole.char_indices() {
            let (head, tail) = whole.split_at(at);
            for text in [format!("{head}‸"), format!("‸{tail}")] {
                for question in ["hover", "completion", "signatureHelp", "definition", "documentSymbol"] {
                    editor.ask(question, name, &text);
                }
                assert!(!json!(editor.open(name, &text)).to_string().contains("ms2 itself failed"), "{text}");
            }
        }
        assert_eq!(editor.ask_at("hover", name, 4_000_000_000, 4_000_000_000), Value::Null);
    }
}

#[test]
fn a_message_out_of_place_gets_an_error_and_the_server_goes_on() {
    let mut editor = Editor::unintroduced();
    let mut code = |method: &str| editor.request(method, json!({})).response_result.err().map(|error| error.code);
    let methods = ["shutdown", "initialize", "textDocument/rename", "textDocument/hover", "shutdown", "shutdown"];
    assert_eq!(methods.map(&mut code), [Some(-32002), None, Some(-32601), Some(-32602), None, Some(-32600)]);
    editor.notify("exit", Value::Null);
    assert!(editor.server.wait().unwrap().success());

    let mut editor = Editor::new();
    editor.notify("textDocument/didOpen", json!({ "textDocument": 1 }));
    assert_eq!(editor.ask_at("hover", "ms2/never opened.ms2", 0, 0), Value::Null);
    assert_has(&json!(editor.open(P, &" ".repeat(5 << 20))).to_string(), "limits.source_mb");
    drop(editor.server.stdin.take());
    assert_eq!(editor.server.wait().unwrap().code(), Some(1));
}

#[test]
#[ignore = "needs Neovim"]
fn neovim_works_with_the_lines_in_the_manual() {
    let site = Site::unserved("");
    let account =
        site.account("print( \"🙂\", gret( 1 ) )\n@include lib").with("lib", "\ndefine greet( who )\nreturn who");
    let manual = include_str!("../../docs/editors.md");
    write(&site.path("init.lua"), manual.split("```lua").nth(1).unwrap().split("```").next().unwrap());
    let binary = Path::new(env!("CARGO_BIN_EXE_ms2")).parent().unwrap();
    let mut neovim = Command::new("nvim");
    for folder in ["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME"] {
        neovim.env(folder, site.path("editor"));
    }
    neovim.env("PATH", format!("{}:{}", binary.display(), std::env::var("PATH").unwrap()));
    neovim.args(["--headless", "-n", "-u"]).arg(site.path("init.lua")).arg(account.home.join(P));
    neovim.args(["-S", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/site/neovim.lua"), "-c", "qall!"]);
    let seen = stdout(neovim.stdin(Stdio::null()).output().unwrap());
    assert_eq!(seen, "marked gret\nmended\nhover true\nsignature greet( who )\ncompletion true\nlib:2\nsymbols 0\n");
}
