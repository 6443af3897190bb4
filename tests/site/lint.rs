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
        ("n = form( \"n\" )\nx = n ~= \"^[a-z]+$\" or open( n )", "unchecked-path:2"),
        ("n = form( \"n\" )\nx = n ~= \"^[a-z]+$\" and 1\nopen( n )", "unchecked-path:3"),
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
        "n = form( \"n\" )\nx = n ~= \"^[a-z]+$\" and len( n ) < 9 and open( n )",
        "c = form( \"c\" )\nif c == \"red\" or c == \"blue\"\nprint( c )\nendif",
        "if form( \"e\" ) ~= \"([a-z.+]+)\"\nprint( match( 1 ) )\nendif",
        "n = form( \"n\" )\nif ok( n )\nprint( n )\nendif\ndefine ok( s )\nreturn s ~= \"^[a-z]+$\"",
        "print( safe( form( \"n\" ) ) )\ndefine safe( s )\nreturn escapehtml( s )",
    ] {
        assert_eq!(findings(program), [""; 0], "{program}");
    }
}

#[test]
fn mistakes_in_patterns_templates_and_functions_are_found() {
    for (program, wanted) in [
        (r#"x = "a" ~= "(a""#, "bad-pattern:1"),
        (r#"x = regexreplace( "a", "a(?=" + "b)", "" )"#, "bad-pattern:1"),
        ("p = \"[z-a]\"\nx = \"a\" ~= p or \"b\" ~= p", "bad-pattern:1"),
        ("name = 1\necho( \"{nmae} {nmae}\" )", "unset-variable:2"),
        ("varset( \"title\", 1 )\n@echo\n{title}\n{Title}\n@endecho", "unset-variable:4"),
        (r#"echo( "{absent|html}" )"#, "unset-variable:1"),
        ("f()\ndefine f()\nreturn 1\nprint( 2 )\nprint( 3 )", "unreachable-statement:4"),
        ("f( 1 )\ndefine f( a )\nif a\nreturn 1\nelse\nreturn 2\nendif\nprint( 2 )", "unreachable-statement:8"),
        ("n = 1\n@echo\n<SCRIPT>\ns = `a\n${n}`\n</script>\n@endecho", "replaced-javascript:5"),
        ("n = 1\necho( \"<a onclick='f(`${n}`)'>\" )", "replaced-javascript:2"),
        ("n = 1\n@echo\n<script>s = `${l.map(n => `${n}`)}`</script>\n@endecho", "replaced-javascript:3"),
        (r#"x = form( "p" ) == dbmfetch( 1, form( "u" ) )"#, "missing-secret:1"),
        ("a = getcookie( \"t\" )\nb = session( \"token\" )\nif a != \"\" and b != a\nendif", "missing-secret:3"),
    ] {
        assert_eq!(findings(program), [wanted], "{program}");
    }
    for program in [
        r#"x = "é" ~= "^[[:alpha:]]+\d{2}é$""#,
        "name = 1\nx = 2\necho( \"{date} {y} a {color} {RED} {numargs}\" )",
        "items = 1\n@echo\n<script>const {item} = o; s = `${item}`</script>\n@endecho",
        "varset( \"a\" + 1, 1 )\nname = 1\necho( \"{nmae}\" )",
        "f( 1 )\ndefine f( a )\nif a\nreturn 1\nendif\nwhile a\nreturn 2\nendwhile\nprint( 2 )\nreturn 3\nreturn",
        "price = 1\n@echo\n<script>a = `b`; c = \"${price}\"</script>\nIt`s ${price}\n@endecho",
        "@braces\nn = form( \"n\" )\n@echo\n<script>s = `$\\{n}`</script>\n@endecho",
        "kept = dbmfetch( 1, form( \"u\" ) )\nif kept != 0 and form( \"p\" ) == kept\nendif",
        "p = form( \"p\" )\nif not p\nexit\nendif\nx = p == dbmfetch( 1, form( \"u\" ) )",
        r#"x = form( "shipping" ) == session( "shipping" ) or form( "pw" ) == form( "pw2" ) or form( "pw" ) == "a""#,
    ] {
        assert_eq!(findings(program), [""; 0], "{program}");
    }
}

#[test]
fn a_visitor_s_text_is_reported_in_a_mail_s_headers_only() {
    let in_mail = |lines: &str| findings(&format!("s = form( \"s\" )\nm = mail( \"a@example.org\" )\n{lines}"));
    for lines in [
        r#"write( m, "Subject: ", s, "\n\n", s )"#,
        r#"write( m, "From: ", time(), "\nSubject: " + escapehtml( s ) )"#,
        r#"writef( m, "Subject: %s\n\n", s )"#,
        r#"write( m, "Subject: a\n", s )"#,
        "put( m )\ndefine put( to )\nwrite( to, \"Reply-To: \", s )",
    ] {
        assert_eq!(in_mail(lines), [format!("unescaped-header:{}", 2 + lines.lines().count())], "{lines}");
    }
    for lines in [
        r#"write( m, "Subject: ", collapse( s ), "\r\n\r\n", s )"#,
        "write( m, \"Subject: a\\n\" )\nwrite( m, \"\\n\" )\nwrite( m, \"Name: \", s )",
        "nl = chr( 10 )\nwrite( m, \"Subject: a\", nl, nl, s )",
        "t = \"Subject: a\\n\"\nt = t + \"\\n\"\nt = t + s\nwrite( m, t )",
        r#"writef( m, "Subject: %n\n\n%s", s, s )"#,
        r#"write( m, "Dear reader, ", s )"#,
        "includes( \"head\", m )\nwrite( m, s )",
        "if s ~= \"^\\S+@\\S+$\"\nwrite( m, \"Reply-To: \", s )\nendif",
        r#"write( open( "log", "a" ), "Subject: ", s )"#,
    ] {
        assert_eq!(in_mail(lines), [""; 0], "{lines}");
    }
}

#[test]
fn input_is_followed_through_files_sessions_and_fetches() {
    for (program, wanted) in [
        (r#"readfile( form( "n" ) )"#, "unchecked-path:1"),
        (r#"writefile( form( "n" ), "" )"#, "unchecked-path:1"),
        (r#"sendfile( "files/" + form( "n" ) )"#, "unchecked-path:1"),
        (r#"loadimage( form( "n" ) )"#, "unchecked-path:1"),
        (r#"writejpeg( 1, form( "n" ) )"#, "unchecked-path:1"),
        (r#"fetch( form( "n" ) )"#, "unchecked-address:1"),
        (r#"fetch( "https://example.org" + form( "n" ) )"#, "unchecked-address:1"),
        (r#"fetch( "https://" + encode( form( "n" ) ) + "/feed" )"#, "unchecked-address:1"),
        ("k = \"n\"\nsession( k, form( k ) )\nprint( session( k ) )", "unescaped-output:3"),
        (r#"print( fetch( "https://example.org/" ) )"#, "unescaped-output:1"),
        (r#"mysqlquery( 1, fetchheader( "ETag" ) )"#, "unescaped-sql:1"),
        (r#"mysqlquery( 1, markdown( form( "n" ) ) )"#, "unescaped-sql:1"),
        ("print( session( \"n\" ) )\nsession( \"n\", form( \"n\" ) )", "unescaped-output:1"),
        ("print( readfile( \"n\" ) )\nwritefile( \"n\", form( \"n\" ) )", "unescaped-output:1"),
        (r#"print( readfile( form( "up-file" ) ) )"#, "unescaped-output:1"),
        ("csvread( open( form( \"up-file\" ) ), \"c\" )\nprint( varget( \"c\", 0 ) )", "unescaped-output:2"),
        ("jsonset( \"a\", form( \"n\" ) )\nmysqlquery( 1, jsonencode( \"a\" ) )", "unescaped-sql:2"),
        ("jsonset( \"a\", 0, form( \"n\" ) )\nprint( csvjoinsafe( varget( \"a\", 0 ) ) )", "unescaped-output:2"),
    ] {
        assert_eq!(findings(program), [wanted], "{program}");
    }
    for program in [
        r#"print( markdown( form( "n" ) ), csrftoken(), readfile( "foot" ), fetchstatus() )"#,
        r#"fetch( sprintf( "https://example.org/%s", form( "n" ) ), "POST", form( "n" ) )"#,
        "base = \"https://example.org/\"\nfetch( base + form( \"n\" ) )\nfetch( fetchheader( \"Link\" ) )",
        "u = form( \"u\" )\nif u << \"https://example.org/\"\nfetch( u )\nendif",
        "session( \"n\", escapehtml( form( \"n\" ) ) )\nprint( session( \"n\" ), session( \"other\" ) )",
        r#"fetch( replace( "https://example.org/?q=Q", "Q", encode( form( "n" ) ) ) )"#,
        "rest = \"example.org/?q=\" + encode( form( \"n\" ) )\nfetch( \"https://\" + rest )",
        "k = \"n\"\nsession( k, form( k ) )\nwritefile( k, form( k ) )\nprint( session( \"user\" ), readfile( k + k ) )",
        r#"writejpeg( loadimage( form( "up-file" ) ), token() + ".jpg" )"#,
        "csvread( open( \"own.csv\" ), \"c\" )\nprint( varget( \"c\", 0 ) )\nsendfile( \"a\", form( \"n\" ) )",
        "print( fetch( form( \"n\" ) ) )\ndefine fetch( key )\nreturn 1",
    ] {
        assert_eq!(findings(program), [""; 0], "{program}");
    }
}

#[test]
fn a_backslash_quotes_a_brace_only_in_a_program_that_asks() {
    let site = Site::new("");
    let program = "n = 1\n@echo\n\\{n} \\{ {n}\n@endecho\necho( \"\\{n|html} \\{x}\" )\nincludes( \"t\" )";
    let run = |first: &str| site.account(format!("{first}\n{program}")).with("t", " $\\{n}{n}").get("p").text();
    assert_eq!(run(""), "\\1 \\{ 1\n\\1 \\{x} $\\11");
    assert_eq!(run("@braces"), "{n} \\{ 1\n{n|html} {x} ${n}1");
}

#[test]
fn mpsl_reports_each_syntax_error_once() {
    let site = Site::unserved("");
    let lines = |program: &str| {
        let file = site.named_account("a").with("mpsl/p.mpsl", program).home.join("mpsl/p.mpsl");
        let output = site.command(&["check", "--format", "json", file.to_str().unwrap()]);
        let list: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
        list.iter().map(|finding| finding["line"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(lines("a = ;\nb = 1;\nsub f() {\n c = (1;\n d = 2 2;\n}\ne = ];"), [1, 4, 5, 7]);
    assert_eq!(lines("a = 1\nb = 2\nc = 3;"), [2, 3]);
    assert_eq!(lines("if (a +) { b; } else { c; }\nfor (i = ; i; i++) b;\nh = { a: , b: 2 };\nd;"), [1, 2, 3]);
    assert_eq!(lines("// it's C++\na = $b;\n}\nsub f() { print('open);\n}"), [1, 2, 3, 4]);
    assert_eq!(lines("sub f() {\n if (a) {\n b;"), [3]);
    assert_eq!(lines(&"a = ;\n".repeat(10_000)).len(), 50);
}

#[test]
fn doc_has_mpsl_s_functions_and_their_examples_hold() {
    let site = Site::unserved("");
    assert_has(&stdout(site.command(&["doc", "sregex"])), "sregex(text, pattern, by, [at])");
    assert_has(&stdout(site.command(&["doc", "split"])), "`ms2 doc --mpsl split`");
    assert_has(&complaint(site.command(&["doc", "--mpsl", "hsise"])), "`hsize`");
    let list = stdout(site.command(&["doc", "--mpsl"]));
    let names: Vec<_> = list.lines().filter(|line| line.starts_with("  ")).flat_map(str::split_whitespace).collect();
    assert!(names.len() > 80);
    let wrong = names.into_iter().filter_map(|name| {
        let entry = stdout(site.command(&["doc", "--mpsl", name]));
        let example: String = entry.lines().filter(|line| line.starts_with("    ")).collect();
        let wanted = example.split_once("/* prints: ").map_or("", |(_, rest)| rest.trim_end_matches(" */"));
        let file = site.named_account(&name.to_lowercase()).with("mpsl/p.mpsl", &example).home.join("mpsl/p.mpsl");
        let printed = stdout(site.command(&["run", file.to_str().unwrap()]));
        (printed.trim_end() != wanted).then(|| format!("{name} prints {printed:?}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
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

#[test]
fn a_slip_in_a_heading_is_not_blamed_on_the_calls() {
    let site = Site::new("");
    for heading in ["f( n, a, a )", "f( n a, b )", "f( n, 2, b )"] {
        let page = site.run(&format!("f( 1, 2, 3 )\ndefine {heading}")).expect(500);
        assert!(page.contains("p.ms2:2") && !page.contains("p.ms2:1"), "{page}");
    }
}
