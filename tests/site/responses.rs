use std::io::Read;

use crate::support::*;

#[test]
fn text_goes_out_as_utf8_and_other_types_untouched() {
    let site = Site::new("");
    for (named, sent, body) in [
        ("text/plain", "text/plain; charset=utf-8", "é©".as_bytes()),
        ("application/json", "application/json; charset=utf-8", "é©".as_bytes()),
        ("text/html; charset=ISO-8859-1", "text/html; charset=ISO-8859-1", b"\xE9\xA9"),
        ("image/gif\\r\\nX-Evil: 1", "image/gif", b"\xC3\xA9\xA9"),
    ] {
        let reply = site.run(&format!("print( \"é\" )\nmimetype( \"{named}\" )\nprint( chr( 169 ) )"));
        assert_eq!((reply.header("content-type"), &reply.body[..], reply.header("x-evil")), (Some(sent), body, None));
    }
    assert_eq!(site.run("print( chr( 226, 130 ) )\nflush()\nprint( chr( 172 ) )").text(), "€");
}

#[test]
fn a_line_break_never_starts_a_header() {
    let site = Site::new("");
    let reply = site.run(
        "x = \"a\\r\\nX-Evil: \\\"1\"\nsetcookie( x, x )\ngetauth( x )\nheader( \"X-Mine\", x )\n\
         redirect( x + \" é\" )\nprint( x )",
    );
    assert_eq!((reply.expect(302).as_str(), reply.header("x-evil")), ("", None));
    assert_eq!(reply.header("location"), Some("a%0D%0AX-Evil:%20%221%20%C3%A9"));
    assert_has(reply.header("www-authenticate").unwrap(), "realm=\"a  X-Evil: \\\"1\"");
}

#[test]
fn a_cookie_is_set_for_its_account_s_two_paths() {
    let site = Site::new("");
    let reply = site.run("setcookie( \"a\", 1, \"Thursday, 24-Apr-98 19:00:00 GMT\", \"httponly; samesite=lax\" )");
    let common = "a=1; Expires=Fri, 24 Apr 1998 19:00:00 GMT; HttpOnly; SameSite=Lax; Path=";
    assert_eq!(reply.headers("set-cookie"), [format!("{common}/cgi-bin/ms2/u0/"), format!("{common}/~u0/")]);
    assert_eq!(site.run("setcookie( \"a\", 1, 0, \"Path=/~u1/shop\" )").headers("set-cookie"), ["a=1; Path=/~u1/shop"]);
    assert_has(&site.run("setcookie( \"a\", 1, 0, \"Path=/~u22\" )").expect(500), "not this account");
    assert_has(&site.run("setcookie( \"a\", 1, 0, \"Domain=x.test\" )").expect(500), "not a cookie attribute");
}

#[test]
fn headers_that_are_not_the_script_s_are_refused() {
    let site = Site::new("");
    for name in ["Transfer-Encoding", "X-Accel-Redirect", "Set-Cookie", "Service-Worker-Allowed", "a b"] {
        assert_has(&site.run(&format!("header( \"{name}\", \"1\" )")).expect(500), "header");
    }
    assert_has(&site.run("status( 101 )").expect(500), "200 to 599");
    assert_has(&site.run("while 1\nsetcookie( \"a\", \"b\" )\nendwhile").expect(500), "KiB of headers");
    assert_eq!(site.run("status( 301 )\nredirect( \"/x\" )").status, 301);
}

#[test]
fn flushed_output_arrives_while_the_script_runs() {
    let site = Site::new("");
    let account = site
        .account("print( \"early\" )\nflush()\nwhile not exists( \"go\" )\nsleep( 0.01 )\nendwhile\nprint( \"late\" )");
    let (mut socket, mut seen) = (account.request("p").open(), Vec::new());
    while !text(&seen).contains("early") {
        let mut byte = [0];
        socket.read_exact(&mut byte).unwrap();
        seen.push(byte[0]);
    }
    account.write("go", "");
    let reply = Reply::read(seen.as_slice().chain(socket));
    assert_eq!((reply.text().as_str(), reply.header("x-accel-buffering")), ("earlylate", Some("no")));
}

#[test]
fn an_error_replaces_unsent_output_and_follows_sent_output() {
    let site = Site::new("");
    let early = site.run("setcookie( \"a\", \"b\" )\nprint( repeat( \"z\", 65536 ) )\nx = 1 / 0");
    assert!(!early.expect(500).contains("zzz") && early.header("set-cookie").is_none());
    let late = site.run("print( repeat( \"z\", 65537 ) )\nx = 1 / 0").text();
    assert!(late.starts_with("zzz") && late.contains("<pre>error: division by zero"));
}

#[test]
fn a_file_larger_than_memory_can_be_included() {
    let site = Site::new("[limits]\nmemory_mb = 2");
    let data: Vec<u8> = (0..5_000_000_u32).map(|number| (number % 251) as u8).collect();
    let account = site.account("mimetype( \"audio/basic\" )\ninclude( \"big\" )").with("big", &data);
    assert!(account.get("p").body == data);
    let head = account.request("p").method("HEAD").send();
    assert_eq!((head.status, head.body.len()), (200, 0));
}

#[test]
fn a_script_finishes_after_its_visitor_has_left() {
    let site = Site::new("");
    let account = site.account(
        "close( open( \"began\", \"w\" ) )\nwhile not exists( \"left\" )\nsleep( 0.01 )\nendwhile\n\
         while ( i = i + 1 ) < 50\nprint( repeat( \"x\", 100000 ) )\nendwhile\nwrite( open( \"ended\", \"w\" ), i )",
    );
    let socket = account.request("p").open();
    eventually("the script began", || account.home.join("began").exists());
    drop(socket);
    account.write("left", "");
    eventually("the script ended", || std::fs::read(account.home.join("ended")).is_ok_and(|count| count == b"50"));
}

#[test]
fn a_binary_reply_that_fails_does_not_look_complete() {
    let site = Site::new("");
    let ends_properly = |ending: &str| {
        let account = site.account(format!("mimetype( \"a/b\" )\nprint( repeat( \"x\", 100000 ) )\n{ending}"));
        let mut raw = Vec::new();
        let _ = account.request("p").open().read_to_end(&mut raw);
        raw.ends_with(b"\r\n0\r\n\r\n")
    };
    assert_eq!([ends_properly(""), ends_properly("x = 1 / 0")], [true, false]);
}
