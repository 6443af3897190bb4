use crate::support::*;

/// The code and the line of each finding.
fn findings(program: &str) -> Vec<String> {
    let site = Site::unserved("");
    site.account(program).with("library", "define helper()\nreturn 1").with("snippet", "print( 1 )");
    let output = site.command(&["check", "--format", "json", "site/homes/u0/ms2/p.ms2"]);
    let list: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    list.iter().map(|finding| format!("{}:{}", finding["code"].as_str().unwrap_or("error"), finding["line"])).collect()
}

#[test]
fn each_trap_is_found() {
    for (program, wanted) in [
        ("prnt( 1 )", "unknown-function:1"),
        ("split( 1 )", "unknown-function:1"),
        ("total = 1\nprint( totl, totl )", "unset-variable:2"),
        ("x = 2\nx -= 1", "no-effect:2"),
        ("x = 2\nx *= 2", "no-effect:2"),
        ("if form( \"n\" ) == 5\nendif", "form-as-number:1"),
        ("n = form( \"n\" )\nm = 1 + n", "form-as-number:2"),
        ("t = 0\nt = t + form( \"q\" )", "form-as-number:2"),
        ("if form( \"e\" ) ~= \"^(.+)@([^@]+)$\"\nprint( match( 2 ) )\nendif", "unescaped-output:2"),
        (
            "n = form( \"n\" )\nif blank( n )\nexit\nendif\nprint( n )\ndefine blank( s )\nreturn s == \"\"",
            "unescaped-output:5",
        ),
        ("print( 1 )\n@include library\nprint( 2 )", "swallowed-statement:3"),
        ("f = open( \"d\" )\nwhile line = read( f ) != 0\nendwhile", "assigned-test:2"),
        ("@include absent\nprint( from_there )", "missing-include:1"),
        ("print( \"Hi \" + upper( form( \"n\" ) ) )", "unescaped-output:1"),
        ("n = getcookie( \"n\" )\n@echo\n{n}\n@endecho", "unescaped-output:3"),
        ("show( varget( \"arg\", 2 ) )\ndefine show( s )\nprintf( \"%s\", s )", "unescaped-output:3"),
        ("n = form( \"n\" )\nif n == \"\"\nn = \"x\"\nendif\necho( \"{n}\" )", "unescaped-output:5"),
        ("n = form( \"n\" )\nif not n ~= \"^[a-z]+$\"\nprint( n )\nendif", "unescaped-output:3"),
        ("mysqlquery( 1, \"select '\" + escapehtml( form( \"n\" ) ) + \"'\" )", "unescaped-sql:1"),
        ("include( \"pages/\" + form( \"n\" ) )", "unchecked-path:1"),
    ] {
        assert_eq!(findings(program), [wanted], "{program}");
    }
    assert_eq!(findings("@include library\nprint( 2 )"), ["error:1", "swallowed-statement:2"]);
}

#[test]
fn sound_code_gets_no_warning() {
    for program in [
        "if defined( plugin )\nplugin()\nendif",
        "n = n + 1\nvarset( \"m\", 1 )\nprint( n, m, RED, numargs )",
        "if form( \"n\" ) != 0 and form( \"n\" ) > 5\nprint( num( form( \"n\" ) ) + 1, form( \"n\" ) * 2 )\nendif",
        "@include library\ndefine main()\n@include snippet\nhelper()",
        "f = open( \"d\" )\nwhile (line = read( f )) != 0\nline ~= \"a\"\nendwhile",
        "n = form( \"n\" )\nn = escapehtml( n )\nprint( n, len( form( \"n\" ) ), encode( form( \"n\" ) ) )",
        "@escape\nn = form( \"n\" )\necho( \"{n}\" )\nprintf( \"%n\", n )",
        "n = form( \"n\" )\nif not n ~= \"^[a-z]+$\"\nexit\nendif\ninclude( n )",
        "n = form( \"n\" )\nif inlist( n, \"a\", \"b\" ) == 0\nn = \"a\"\nendif\nprint( n )",
        "mimetype( \"text/plain\" )\nprint( form( \"n\" ) )\nmove( form( \"up-file\" ), \"kept\" )",
        "mysqlquery( 1, \"select ?, '\" + mysqlescape( form( \"a\" ) ) + \"'\", form( \"b\" ) )",
        "c = form( \"c\" )\nif c == \"red\" or c == \"blue\"\nprint( c )\nendif",
        "if form( \"e\" ) ~= \"([a-z.+]+)\"\nprint( match( 1 ) )\nendif",
        "n = form( \"n\" )\nif ok( n )\nprint( n )\nendif\ndefine ok( s )\nreturn s ~= \"^[a-z]+$\"",
        "print( safe( form( \"n\" ) ) )\ndefine safe( s )\nreturn escapehtml( s )",
    ] {
        assert_eq!(findings(program), [""; 0], "{program}");
    }
}

#[test]
fn our_own_scripts_get_no_warning() {
    let site = Site::demo();
    let public = concat!(env!("CARGO_MANIFEST_DIR"), "/public");
    assert_has(&stdout(site.command(&["check", "site", public])), " 0 errors, 0 warnings");
}

#[test]
fn json_gives_editors_the_file_and_the_columns() {
    let site = Site::unserved("");
    site.account("@include part").with("part", "x = \"é\" + prnt()");
    let list: serde_json::Value =
        serde_json::from_str(&stdout(site.command(&["check", "--format", "json", "site"]))).unwrap();
    assert!(list[0]["file"].as_str().unwrap().ends_with("homes/u0/part"));
    assert_eq!(
        (&list[0]["column"], &list[0]["end_column"], &list[0]["hint"]),
        (&11.into(), &15.into(), &"did you mean `print`?".into())
    );
}
