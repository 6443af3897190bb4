//! Legacy text that is also valid UTF-8, and charsets that are named in unusual places.

use crate::mail::outbox;
use crate::support::*;

#[test]
fn chinese_and_korean_that_pass_for_utf8_are_in_the_named_charset() {
    let site = Site::new("");
    let gbk = |text: &str| encoding_rs::GBK.encode(text).0.into_owned();
    let account = site.account(gbk("mimetype( \"text/html; charset=gb2312\" )\nprint( \"谢谢\", form( \"a\" ) )"));
    for (sent, wanted) in [("%C5%AE", "谢谢女"), ("%E5%A5%B3", "谢谢女"), ("caf%C3%A9", "谢谢café")] {
        assert_eq!(account.get(&format!("p?a={sent}")).body, gbk(wanted), "{sent}");
    }
    account.write("mpsl/p.mpsl", gbk("cgi_header('Content-Type', 'text/html; charset=gb2312'); print('谢谢');"));
    assert_eq!(site.get(&format!("/cgi-bin/mpsl/{}/p", account.login)).body, gbk("谢谢"));

    let account = site.account("print( form( \"a\" ) )");
    for (query, wanted) in [
        ("a=%C4%A1&_charset_=euc-kr", "치"),
        ("a=%C4%B3&_charset_=windows-1251", "Ді"),
        ("a=%C3%A9&_charset_=iso-8859-1", "é"),
        ("a=%C5%AE", "Ů"),
    ] {
        assert_eq!(account.get(&format!("p?{query}")).text(), wanted);
    }
}

#[test]
fn a_program_that_names_its_charset_only_in_a_mail_is_read_in_it() {
    let site = Site::new("");
    let program =
        "write( mail( \"a@x.test\" ), \"Content-Type: text/plain; charset=koi8-r\\n\\nМир\" )\nprint( \"да\" )";
    assert_eq!(site.account(encoding_rs::KOI8_R.encode(program).0).get("p").text(), "да");
    eventually("the mail is written", || outbox(&site).concat().contains("=D0=9C=D0=B8=D1=80"));
}

#[test]
fn a_charset_that_nobody_knows_is_logged() {
    let site = Site::new("");
    let account = site.account("mimetype( \"text/html; charset=cp437\" )");
    account.get("p").expect(200);
    assert_has(&account.log(), "\"cp437\" is unknown");
}

#[test]
fn a_comma_may_stand_before_the_boundary() {
    let site = Site::new("");
    let body = "--B\r\nContent-Disposition: form-data; name=a\r\n\r\nyes\r\n--B--\r\n";
    let request = site.account("print( form( \"a\" ) )").request("p");
    assert_eq!(request.post("multipart/form-data, boundary=B", body).send().text(), "yes");
}

#[test]
fn a_doubtful_line_goes_with_the_rest_of_its_file() {
    let site = Site::new("");
    let gbk = |text: &str| encoding_rs::GBK.encode(text).0.into_owned();
    let program = r#"mimetype( "text/html; charset=gb2312" )
f = open( "d", "r+" )
print( line = read( f ) )
seek( f, 0 )
write( f, line, "\n" )
close( f )
include( "d" )"#;
    let old = gbk("1|女\n2|男\n");
    for (saved, wanted) in [(&old[..], "1|女1|女\n2|男\n"), ("1|α\n2|男\n".as_bytes(), "1|α1|α\n2|男\n")] {
        let account = site.account(program).with("d", saved);
        assert_eq!(account.get("p").body, gbk(wanted));
        assert_eq!(std::fs::read(account.home.join("d")).unwrap(), saved);
    }
    let account = site.account("").with("www/a.html", gbk("<meta charset=gb2312>图片"));
    assert_eq!(account.page("a.html").send().header("content-type"), Some("text/html; charset=GBK"));
}

#[test]
fn passwords_and_searches_follow_the_named_charset() {
    let site = Site::new("[accounts.u1]\ncharset = \"koi8-r\"");
    let hash = "{SHA}tKrYVVCHS9Ymb1NRLt/525sFFOA=";
    let program = format!(
        "bxparse( \"чай\" )\nprint( passwordverify( \"чай\", \"{hash}\" ), bxtestfile( \"f\" ), \
         crypt( \"чай\", \"{{SHA}}\" ) == \"{hash}\" )"
    );
    let programs = [format!("mimetype( \"text/html; charset=koi8-r\" )\n{program}"), program];
    let results = programs.map(|program| site.account(program).with("f", b"\xDE\xC1\xCA").get("p").text());
    assert_eq!(results, ["110", "111"]);
}
