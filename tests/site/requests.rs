use std::io::Write;

use crate::support::*;

const FIELDS: &str =
    "while (name = formname( i )) != 0\nprint( name, \"=\", formvalue( i ), \";\" )\ni = i + 1\nendwhile";

fn uploads(account: &Account) -> usize {
    std::fs::read_dir(account.home.join("temp")).map_or(0, Iterator::count)
}

#[test]
fn an_account_s_own_program_comes_before_a_public_one() {
    let site = Site::new("");
    write(&site.path("public/shared.ms2"), "@include part\nprint( x )");
    write(&site.path("public/part"), "x = \"public part\"");
    let account = site.account("");
    assert_eq!(account.get("shared").text(), "public part");
    account.write("part", "x = \"own part\"");
    assert_eq!(account.get("shared").text(), "own part");
    account.write("ms2/shared.ms2", "print( \"own\" )");
    assert_eq!(account.get("shared").text(), "own");
    assert_has(&account.get("shared.ms2").expect(404), "leave the extension out");
    std::fs::remove_dir_all(&account.home).unwrap();
    account.get("shared").expect(404);
}

#[test]
fn an_edit_of_the_same_size_shows_at_once() {
    let site = Site::new("");
    let account = site.account("");
    for digit in 0..10 {
        account.write("ms2/p.ms2", format!("print( {digit} )"));
        assert_eq!(account.get("p").text(), digit.to_string());
    }
}

#[test]
fn path_arguments_are_split_and_then_decoded_once() {
    let program =
        "print( numargs, varget( \"arg\", 1 ), \"|\", varget( \"arg\", 2 ), \"|\", varget( \"ar\" + \"g\", 3 ) )";
    assert_eq!(Site::new("").account(program).get("p//a%2Fb+/%2541%E9/").text(), "4p|a/b+|%41é");
    assert_eq!(Site::new("array_base = 1").account(program).get("p/x").text(), "3u0|p|x");
}

#[test]
fn fields_come_from_the_query_and_then_the_body() {
    let site = Site::new("");
    let account = site.account(FIELDS);
    assert_eq!(account.request("p?A=1;b&&c").form("d=%zz+%4&e=%80").send().text(), "A=1;b;c=;d=%zz %4;e=€;");
    let chunked = account.request("p").header("Content-Type", "application/x-www-form-urlencoded");
    let chunked = chunked.header("Transfer-Encoding", "chunked").raw_body("2\r\na=\r\n1\r\nb\r\n0\r\n\r\n");
    assert_eq!(chunked.send().text(), "a=b;");
    let many: String = (0..40).map(|number| format!("K{}={number}&", number % 20)).collect();
    assert_eq!(site.account("print( form( \"k7\", 2 ), form( \"k7\", 3 ) )").get(&format!("p?{many}")).text(), "270");
}

#[test]
fn a_body_of_another_type_is_kept_whole() {
    let site = Site::new("");
    let account = site.account("print( requestbody(), formname( 0 ), getenv( \"CONTENT_TYPE\" ) )");
    assert_eq!(
        account.request("p").post("application/json", "{\"a=b\":1}").send().text(),
        "{\"a=b\":1}0application/json"
    );
}

#[test]
fn uploads_give_three_fields() {
    let site = Site::new("");
    let account = site.account(FIELDS);
    let data = b"\r\n--cu\0".repeat(100_000);
    let body = multipart(&[
        ("name=up; filename=\"C:\\a \\\"b\\\".gif\"\r\nContent-Type: image/gif", &data),
        ("name=\"none\"; filename=\"\"", b""),
        ("name=\"empty\"; filename=\"e\"", b""),
        ("name=\"note\"", b"caf\xE9"),
    ]);
    let fields = account.request("p").upload(body).send().text();
    let shape: String = fields.chars().filter(|character| !character.is_ascii_digit()).collect();
    assert_eq!(
        shape,
        "up=C:\\a \"b\".gif;up-type=image/gif;up-file=temp/;none=;empty=e;empty-type=;empty-file=temp/;note=café;"
    );
    let path = fields.split(';').nth(2).unwrap().strip_prefix("up-file=").unwrap();
    assert!(std::fs::read(account.home.join(path)).unwrap() == data);
    assert_eq!(uploads(&account), 2);
}

#[test]
fn a_body_with_no_type_is_not_a_form() {
    let site = Site::new("[limits]\nform_fields = 2");
    let account = site.account("print( requestbody(), formname( 0 ), formname( 1 ) )");
    assert_eq!(account.request("p?q").header("Content-Length", 7).raw_body("a=1&b&c").send().text(), "a=1&b&cq0");
}

#[test]
fn uploads_that_share_a_name_stay_paired() {
    let site = Site::new("");
    let account = site.account(
        r#"while (name = form( "up", i = i + 1 )) != 0
              print( "[", name, " ", form( "up-type", i ), " ", filesize( form( "up-file", i ) ), "]" )
           endwhile"#,
    );
    let empty = ("name=up; filename=\"\"\r\nContent-Type: application/octet-stream", &b""[..]);
    let mut parts = vec![empty, ("name=up; filename=a\r\nContent-Type: a/a", b"1"), empty];
    parts.push(("name=up; filename=b\r\nContent-Type: b/b", b"22"));
    for others in [0, 20] {
        parts.extend(vec![("name=other", &b""[..]); others]);
        assert_eq!(account.request("p").upload(multipart(&parts)).send().text(), "[ 0 0][a a/a 1][ 0 0][b b/b 2]");
    }
}

#[test]
fn an_upload_may_be_named_in_the_extended_way() {
    let site = Site::new("");
    let account = site.account(r#"print( form( "üp" ), " ", filesize( form( "üp-file" ) ) )"#);
    for (disposition, name) in [
        ("name=üp; filename*=utf-8'de'Gr%C3%BC%C3%9Fe%27.txt", "Grüße'.txt"),
        ("name*=UTF-8''%C3%BCp; filename=\"?.txt\"; FILENAME*=\"koi8-r''%D1.txt\"", "я.txt"),
        ("name=üp; filename=plain; filename*=broken", "plain"),
    ] {
        assert_eq!(account.request("p").upload(multipart(&[(disposition, b"abc")])).send().text(), format!("{name} 3"));
    }
}

#[test]
fn a_program_with_cookies_is_sent_to_the_address_that_they_are_for() {
    let site = Site::new("");
    let account = site.account("print( getcookie( \"a\" ) )").with("ms2/index.ms2", "setcookie( \"a\", 1 )");
    for (asked, usual) in [("u0", "u0/"), ("u0?x=1", "u0/?x=1"), ("/u0/p/a", "u0/p/a"), ("%750/p?y", "u0/p?y")] {
        let reply = site.request(&format!("/cgi-bin/ms2/{asked}")).form("b=1").send();
        assert_eq!((reply.status, reply.header("location")), (307, Some(&*format!("/cgi-bin/ms2/{usual}"))));
        assert_eq!(site.get(&format!("/cgi-bin/ms2/{usual}")).status, 200);
    }
    account.write("ms2/index.ms2", "print( \"plain\" )");
    assert_eq!(site.get("/cgi-bin/ms2/u0").text(), "plain");
}

#[test]
fn the_manual_lists_every_cgi_variable() {
    let site = Site::new("");
    let account = site.account("while pair = getenv( i )\nprint( first( pair, \"=\" ), \" \" )\ni = i + 1\nendwhile");
    let names = account.request("p").header("Authorization", "Basic YTpi").form("a=b").send().text();
    for name in names.split_whitespace().filter(|name| !name.starts_with("HTTP_")) {
        assert_has(include_str!("../../docs/language.md"), &format!("`{name}`"));
    }
}

#[test]
fn a_visitor_cannot_pass_off_a_file_under_another_spelling() {
    let site = Site::new("");
    let account = site.account("mimetype( \"text/plain; charset=\" + form( \"in\" ) )\nprint( form( \"a-file\" ) )");
    let account = account.with("я", "").with("e\u{301}", "").with("Site.conf", "");
    for query in [
        "in=koi8-r&a-file=%D1",
        "in=utf-8&a-file=%D1&_charset_=koi8-r",
        "in=iso-2022-jp&a-fi%1B(Ble=ms2/p.ms2",
        "in=utf-8&a-file=%C3%A9",
        "in=utf-8&a-file=site.CONF",
        "in=utf-8&a-file=%C2%A0ms2/p.ms2",
    ] {
        assert_eq!(account.get(&format!("p?{query}")).text(), "0", "{query}");
    }
}

#[test]
fn a_visitor_cannot_pass_off_a_file_as_an_upload() {
    let site = Site::new("");
    let account =
        site.account("print( form( \"a-file\" ), form( \"b-file\" ), form( \"c-file\" ) )").with("private", "x");
    let body = multipart(&[("name=\"b-file\"; filename=\"private\"", b"x")]);
    assert_eq!(account.request("p?A-FILE=/ms2/../private&c-file=harmless").upload(body).send().text(), "00harmless");
}

#[test]
fn a_bad_form_is_refused_and_leaves_no_file() {
    let site = Site::new("[limits]\nform_files = 2\nform_fields = 5\nbody_mb = 1");
    let account = site.account("print( \"ran\" )");
    let file = ("name=f; filename=f", &[7; 300_000][..]);
    let whole = multipart(&[file, file]);
    assert_has(
        &account.request("p").upload(whole[..whole.len() - 100].to_vec()).send().expect(400),
        "closing boundary",
    );
    account.request("p").upload(multipart(&[file, ("nameless", b"")])).send().expect(400);
    account.request("p").upload(vec![b'x'; 200_000]).send().expect(400);
    account.request("p").post("multipart/form-data", "x").send().expect(400);
    assert_has(&account.request("p").upload(multipart(&[file; 3])).send().expect(413), "limits.form_files");
    assert_has(&account.request("p?a&b&c").form("d&e&f").send().expect(413), "limits.form_fields");
    let endless = format!("100001\r\n{}", "x".repeat(0x10_0001));
    assert_has(
        &account.request("p").header("Transfer-Encoding", "chunked").raw_body(endless).send().expect(413),
        "limits.body_mb",
    );
    assert_eq!(uploads(&account), 0);

    let request = account.request("p").header("Content-Type", "multipart/form-data; boundary=cut");
    let mut socket = request.header("Content-Length", whole.len()).raw_body("").open();
    socket.write_all(&whole[..400_000]).unwrap();
    eventually("the uploads began", || uploads(&account) == 2);
    drop(socket);
    eventually("the cut-off uploads went", || uploads(&account) == 0);
    assert_eq!(account.request("p").upload(whole).send().text(), "ran");
}

#[test]
fn old_uploads_are_swept_and_the_author_s_files_are_not() {
    let site = Site::new("");
    let account = site.account("").with("temp/123", "").with("temp/notes", "").with("temp/456", "");
    for name in ["temp/123", "temp/notes"] {
        std::fs::File::open(account.home.join(name)).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    account.request("p").upload(multipart(&[("name=f; filename=f", b"x")])).send().text();
    assert_eq!(
        ["temp/123", "temp/notes", "temp/456"].map(|name| account.home.join(name).exists()),
        [false, true, true]
    );
}

#[test]
fn the_environment_is_the_request_s_alone() {
    let site = Site::new("");
    let account = site.account("while pair = getenv( i )\nprint( pair, \"\\n\" )\ni = i + 1\nendwhile");
    let request =
        account.request("p/a%20b?q=%20").header("X-Tag", 1).header("X-Tag", 2).header("X_Tag", 3).header("Proxy", "p");
    let listing = request.header("Authorization", "Basic YTpi").send().text();
    for wanted in [
        "HTTP_X_TAG=1, 2\n",
        "PATH_INFO=/u0/p/a b\n",
        "QUERY_STRING=q=%20\n",
        "SCRIPT_NAME=/cgi-bin/ms2\n",
        "AUTH_TYPE=Basic",
    ] {
        assert_has(&listing, wanted);
    }
    assert!(!["PROXY", "AUTHORIZATION", "XDG_DATA_HOME"].iter().any(|name| listing.contains(name)), "{listing}");
}

#[test]
fn credentials_and_foreign_cookies_arrive_as_sent() {
    let site = Site::new("");
    let account = site.account("print( decode(), \"|\", getcookie( \"a\" ), \"|\", getcookie( \"A\" ) )");
    let request =
        account.request("p").header("Authorization", "basic 6Tpi").header("Cookie", "junk; a=\"x%41=\"; a=second");
    assert_eq!(request.send().text(), "é:b|\"x%41=\"|0");
    assert_eq!(account.request("p").header("Authorization", "Bearer YTpi").send().text(), "0|0|0");
}

#[test]
fn a_change_shows_at_once_in_files_that_have_long_been_cached() {
    let site = Site::new("");
    let program = "include( \"part\" )\nprint( dbmstore( dbmopen( \"d\" ), 1, 1, 0 ) )";
    let (account, other) = (site.account(program).with("part", "a"), site.account(program).with("part", "x"));
    assert_eq!(account.get("p").text(), "a1");
    // Only a file that is a few seconds old is trusted by its stamp.
    std::thread::sleep(std::time::Duration::from_millis(3_100));
    assert_eq!([&account, &account, &other].map(|each| each.get("p").text()), ["a0", "a0", "x1"]);
    account.write("part", "b");
    std::fs::remove_file(account.home.join("d.pag")).unwrap();
    assert_eq!(account.get("p").text(), "b1");
    account.write("ms2/p.ms2", program.replace("1, 1, 0", "2, 1, 0"));
    assert_eq!(account.get("p").text(), "b1");
}

#[test]
fn a_body_that_was_written_in_an_editor_is_read_or_explained() {
    let site = Site::new("");
    let account = site.account(FIELDS);
    assert_eq!(account.request("p").form("\u{FEFF}a=1&b=2\r\n").send().text(), "a=1;b=2;");
    let body = "--X\nContent-Disposition: form-data; name=a\n\n1\n--X--\n";
    assert_has(&account.request("p").post("multipart/form-data; boundary=X", body).send().expect(400), "CRLF");
}
