//! Server-side includes. The tables hold what Apache gives, which an ignored test confirms.

use crate::support::*;

const MARKER: &str = "[an error occurred while processing this directive]";

/// Pages, and what they show. `[name …]` is short for a directive, and `!` in a result for the marker.
const PAGES: &[(&str, &str)] = &[
    (r#"[set var="t" value="Home"][if expr="$t = Home"][echo var="T"][else]no[endif]"#, "Home"),
    (r#"[if expr=""]1[elif expr="a = b"]2[elif expr="a"]3[elif expr="a"]4[else]5[endif]6"#, "36"),
    (
        r#"[if expr=""][bad x][set var="a" value="1"][if expr="a"]1[else]2[endif]3[else]4[endif][echo var="a"]"#,
        "4(none)",
    ),
    (r#"[if expr="(a"]1[else]2[endif]3[if]4[else]5[endif]6"#, "!3!6"),
    (r#"[if expr="a"]1[else]2[else]3[endif]4[else]5[endif]6[endif]7[if expr=""]8"#, "1467"),
    (r#"[include file="open.shtml"]after"#, "after"),
    (
        r#"[set var="a" value="x\$y \"q\" \n $ ${no}|${DOCUMENT_NAME}s"][echo encoding="none" var="a"]"#,
        r#"x$y "q" \n $ |p.shtmls"#,
    ),
    (
        r#"[set var="a" value="x-->y" var='b' value=`$a`][ECHO VAR = b][echo var="b" encoding="none"]"#,
        "x--&gt;yx--&gt;y",
    ),
    (
        r#"[set var="a" value="<é a&/?"][echo encoding="url" var="a" encoding="urlencoded" var="a"]"#,
        "%3c%c3%a9%20a&/%3f%3c%c3%a9+a%26%2f%3f",
    ),
    (
        r#"[set var="a" decoding="urlencoded" value="a+b%3C"][echo var="a" encoding="base64" var="a"]"#,
        "a b&lt;YSBiPA==",
    ),
    (r#"[set value="1"][set var="c"][echo][main][echo encoding="x" var="DOCUMENT_NAME"]"#, "!!!!!"),
    (r#"[config echomsg="-" errmsg="oops"][echo var="no"][include file="no"][comment a b]."#, "-oops."),
    (r#"[echo var="QUERY_STRING_UNESCAPED"] [echo var="document_args"]"#, r"x=a b\&amp;y=\&lt; x=a%20b&amp;y=%3C"),
    (r#"[echo var="SCRIPT_NAME"] [echo var="DOCUMENT_URI"]"#, "/~u0/p.shtml /~u0/p.shtml"),
    (
        r#"[if expr="abc = /(b)(x)?(c)/"][echo var="0" var="2"][set var="a" value="$3${1}"][echo var="a"][endif]"#,
        "bc(none)cb",
    ),
    (
        r#"[set var="a" value="A"][include file="echo.txt"][include virtual="echo.shtml"][echo var="b"]"#,
        "<!--#echo var=\"a\" -->AB",
    ),
    (
        r#"[set var="n" value="plain"][include virtual="$n.txt" file="${n}.txt"][include file="x" onerror="$n.txt"]"#,
        "TTT",
    ),
    (r#"[include virtual="folder/"]"#, "index"),
    (
        r#"[config sizefmt="bytes"][fsize file="972"] [fsize file="1500"] [fsize virtual="1234567"]"#,
        "972 1,500 1,234,567",
    ),
    (
        r#"[config sizefmt="abbrev"][fsize file="0" file="972" file="973" file="1500" file="10189" file="1234567"]"#,
        "  0 972 1.0K1.5K 10K1.2M",
    ),
    (r#"[config timefmt="%d.%m.%Y"][flastmod file="plain.txt"][config sizefmt="x"]"#, "09.09.2001!"),
];

/// Expressions that are true, that are false, and that are errors.
const EXPRESSIONS: [(&str, &[&str]); 3] = [
    (
        "Y",
        &[
            "0",
            "!''",
            "! ! a",
            "!(a = b)",
            "a == a",
            "10 < 9",
            "a <= a",
            "b > a",
            "a || b && ''",
            "(a && '') || c",
            "a  b = 'a b'",
            "a&b = 'a&b'",
            r"a\ b = 'a b'",
            "$no = ''",
            "$no = /^$/",
            r"a/b = /a\/b/",
            r"axb = /a\.b/",
            r"a1 = /a\\d/",
            "a = /^(a|b)$/",
            "${QUERY_STRING} = /y=%3C$/",
            r#"\"$DOCUMENT_NAME\" = \"p.shtml\""#,
            "$REMOTE_ADDR = /^127/",
            "$QUERY_STRING = $DOCUMENT_ARGS",
            "a!=b&&c",
        ],
    ),
    (
        "N",
        &[
            "",
            "''",
            "$no",
            "a != a",
            "b >= c",
            "a = A",
            "a = /A/",
            r"axb = /a\\.b/",
            "'' && b || c",
            "a != /a/",
            "a = a b",
        ],
    ),
    ("!", &["!a = b", "a =", "= a", "a &&", "/a/", "a = /A/i", "(a) (b)", "a = b = c", "a < /b/", "%{HTTPS} =~ /on/"]),
];

fn spelt_out(page: &str) -> String {
    page.replace('[', "<!--#").replace(']', " -->")
}

fn check_tables(account: &Account, port: u16) {
    for (name, contents) in [
        ("open.shtml", r#"[if expr=""]x"#),
        ("echo.txt", r#"[echo var="a"]"#),
        ("echo.shtml", r#"[echo var="a"][set var="b" value="B"]"#),
        ("plain.txt", "T"),
        ("folder/index.html", "index"),
    ] {
        account.write(format!("www/{name}"), spelt_out(contents));
    }
    let long_ago = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_000_000_000);
    std::fs::File::open(account.home.join("www/plain.txt")).unwrap().set_modified(long_ago).unwrap();
    for size in [0, 972, 973, 1_500, 10_189, 1_234_567] {
        account.write(format!("www/{size}"), vec![b'x'; size]);
    }
    let check = |page: &str, wanted: &str| {
        account.write("www/p.shtml", spelt_out(page));
        let shown = Request::new(port, "/~u0/p.shtml?x=a%20b&y=%3C").send().text();
        assert_eq!(shown.replace(MARKER, "!"), wanted, "{page}");
    };
    PAGES.iter().for_each(|(page, wanted)| check(page, wanted));
    for (wanted, expressions) in EXPRESSIONS {
        expressions.iter().for_each(|expression| check(&format!("[if expr=\"{expression}\"]Y[else]N[endif]"), wanted));
    }
}

#[test]
fn directives_and_expressions_give_their_results() {
    let site = Site::new("");
    check_tables(&site.account(""), site.port);
}

#[test]
#[ignore = "needs Apache"]
fn apache_gives_the_same_results() {
    let site = Site::unserved("");
    let account = site.account("").with("www/index.html", "");
    let (_apache, port) = apache(&site, &account);
    check_tables(&account, port);
}

fn shown(account: &Account, page: &str) -> String {
    account.write("www/p.shtml", spelt_out(page));
    account.page("p.shtml?x=%3Cb%3E").header("X", "<b>' || a").send().text().replace(MARKER, "!")
}

#[test]
fn nginxs_spelling_works() {
    let site = Site::new("");
    let account = site.account("").with("www/f.html", "F");
    for (page, wanted) in [
        (r#"[ include virtual="f.html" wait="yes"][ echo var="no" default="-"][ echo var="arg_x"]"#, "F-%3Cb%3E"),
        (r#"[ if expr="$remote_addr != 127.0.0.1"]1[ elif expr="$uri = /shtml$/"]2[ else]3[ endif]"#, "2"),
        (
            r#"[ block name="b"]stub[ endblock]:[ include virtual="no" stub="b"][ include file="f.html" stub="b"]"#,
            ":stubF",
        ),
        (r#"[ include virtual="f.html" set="v"]:[ set var="w" value="<$v>"][ echo var="w" encoding="none"]"#, ":<F>"),
    ] {
        assert_eq!(shown(&account, page), wanted);
    }
}

#[test]
fn a_comment_that_is_no_directive_stays() {
    let site = Site::new("");
    let page = "<!--#main--><!--#end of menu--><!--#include--><!--# if you edit this, take care --><!--#### -->é";
    let account =
        site.account("").with("www/a.html", page).with("www/b.html", format!("{page}<!--#inclde file=\"x\" -->"));
    let plain = account.page("a.html").send();
    assert!(plain.text() == page && plain.header("etag").is_some());
    assert_eq!(account.page("b.html").send().text(), format!("{page}{MARKER}"));
}

#[test]
fn a_visitors_text_stays_text() {
    let site = Site::new("");
    let account = site.account("print( getenv( \"title\" ), getenv( \"REMOTE_ADDR\" ) )");
    let entry = spelt_out(r#"[exec cgi="/cgi-bin/ms2/u0/p"]"#);
    for name in ["book.txt", "book.dat", "book"] {
        account.write(format!("www/{name}"), &entry);
        assert_eq!(shown(&account, &format!("[include file=\"{name}\"]")), entry);
    }
    assert_has(&account.log(), "www/book.txt: warning: its directives are not carried out");
    assert_eq!(shown(&account, r#"[if expr="'$HTTP_X' = b"]in[endif]"#), "");
    assert_eq!(shown(&account, r#"[config errmsg="$HTTP_X"][bad]"#), "&lt;b&gt;&#39; || a");
    assert_has(&shown(&account, "[printenv]"), "\nHTTP_X=&lt;b&gt;&#39; || a\n");
    let page = format!(r#"[set var="title" value="T" var="REMOTE_ADDR" value="x"]{entry}"#);
    assert_eq!(shown(&account, &page), "T127.0.0.1");
}

#[test]
fn a_condition_that_cannot_be_worked_out_shows_nothing() {
    let site = Site::new("");
    let account = site.account("");
    let (deep, large) = ("(".repeat(10_000), "a = /(a{1000}){1000}/");
    for expression in ["-A /x", "-z $x", "a = /(/", "'a", "${a", &deep, large] {
        assert_eq!(shown(&account, &format!("[if expr=\"{expression}\"]1[else]2[endif]3")), "!3");
    }
    let doubling = r#"[set var="a" value="x$a$a"]"#.repeat(100);
    assert!(shown(&account, &format!("{doubling}[if expr=\"\"]hidden[endif].")).ends_with("!."));
    account.write("www/large.shtml", spelt_out(r#"[if expr=""]"#) + &"x".repeat(9 << 20));
    assert_has(&account.page("large.shtml").send().expect(500), "8 MiB");
    let many = r#"[fsize file="p.shtml"]"#.repeat(1_001);
    assert!(shown(&account, &format!("{many}[if expr=\"\"]hidden[endif].")).ends_with("!."));
}

#[test]
fn fragments_are_in_the_charset_of_their_page() {
    let site = Site::new("[accounts.u1]\ncharset = \"windows-1251\"");
    let old = |text: &str| encoding_rs::WINDOWS_1251.encode(&spelt_out(text)).0.into_owned();
    let meta = "<meta charset=windows-1251>";
    let accounts = [site.account(""), site.account("")];
    for account in &accounts {
        account.write("www/foot.txt", old("Пока"));
        account.write("www/new.inc", "Ещё");
        account.write("www/head.inc", old(&format!("{meta}[echo var=\"t\"]")));
    }
    for (account, head, wanted) in
        [(0, meta, meta), (0, "[include file=\"head.inc\"]", &*format!("{meta}Чай")), (1, "", "")]
    {
        let page = format!(r#"[set var="t" value="Чай"]{head}Да[include file="foot.txt"][include file="new.inc"]"#);
        accounts[account].write("www/p.SHTM", old(&page));
        assert_eq!(accounts[account].page("p.SHTM").send().text(), format!("{wanted}ДаПокаЕщё"));
    }
    accounts[1].write("www/own.HTML", b"<meta charset=koi8-r>\xDE");
    let types = [(0, "foot.txt"), (1, "foot.txt"), (1, "own.HTML")]
        .map(|(account, name)| accounts[account].page(name).send().header("content-type").unwrap().to_owned());
    assert_eq!(types, ["text/plain", "text/plain; charset=windows-1251", "text/html; charset=KOI8-R"]);
}

#[test]
fn check_names_the_directives_that_will_fail() {
    let site = Site::new("");
    let page = "<p>\n<!--#exec cmd=\"date\" -->\n<!--#include file=\"gone.inc\" -->\n<!--#include virtual=\"/a.inc\" -->\
                <!--#include file=\"../a.inc\" --><!--#include virtual=\"$x\" -->";
    let account = site.account("").with("www/sub/p.shtml", page).with("www/a.inc", "");
    for path in [account.home.clone(), account.home.join("www/sub/p.shtml")] {
        let report = stdout(site.command(&["check", path.to_str().unwrap()]));
        for wanted in ["shell commands", "gone.inc", "p.shtml:3", "0 errors, 2 warnings"] {
            assert_has(&report, wanted);
        }
    }
}
