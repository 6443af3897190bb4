use std::io::{Read, Write};
use std::net::TcpListener;

use tokio_rustls::rustls::{ServerConnection, StreamOwned};

use crate::support::*;

#[test]
fn every_function_of_the_guide_is_built_in() {
    let names: Vec<&str> = include_str!("guide_functions.txt").split_whitespace().collect();
    assert_eq!(names.len(), 188);
    let program: String =
        names.iter().map(|name| format!("if not defined( \"{name}\" )\nprint( \"{name} \" )\nendif\n")).collect();
    assert_eq!(Site::new("").run(&program).text(), "");
    let reference = include_str!("../../docs/functions.md").replace('\n', " ");
    assert_eq!(reference.matches("### ").count() - reference.matches("An ms2 addition.").count(), 188);
}

#[test]
fn imported_rates_apply_without_a_restart() {
    let site = Site::new("");
    let account = site.account(
        "print( currency( 10, \"eur\", \"USD\" ), \" \", round( currency( 1, \"EUR\", \"FRF\" \
            ), 5 ), \" \", currency( 1, \"EUR\", \"CAD\" ) )",
    );
    let list = site.run("currencylist( \"cad\" )").text();
    assert!(list.contains("<option value=CAD selected>Canadian Dollar\n") && list.lines().count() > 170, "{list}");
    assert_has(&stdout(site.command(&["rates"])), "dated 2026-09-29");
    let files = [
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <Envelope><Cube><Cube time='2030-01-02'><Cube currency='USD' rate='1.5'/></Cube></Cube></Envelope>",
        "Date, USD, \n2 January 2030, 1.5, \n",
        "sep=;\nRates\n\nUSD;Date;Note\n1,5;2030-01-02;final\n",
        "Date;USD;CAD\n2029-12-31;9;9\n2030-01-02;1,5;N/A\n",
        "{\"date\": \"2030-01-02\", \"base\": \"USD\",\n\"rates\": {\"EUR\": 0.6666666666, \"BTC\": 1}}",
    ];
    for saved in files.into_iter().flat_map(|file| as_people_save_it(file).into_iter().step_by(4)) {
        write(&site.path("new"), saved);
        assert_has(&stdout(site.command(&["rates", "import", "site/new"])), "dated 2030-01-02");
        assert_eq!(account.get("p").text(), "15 6.55957 0");
    }
    for (bad, why) in [
        ("", "expected"),
        ("Date,USD\n2031-01-01,-1", "USD"),
        ("Date,USD,CAD\n2031-01-01,2", "each currency"),
        ("<a>", "XML"),
        ("{}", "rates"),
        ("{\"date\": \"2031-01-01\", \"rates\": {\"USD\": 2, \"CAD\": 3}}", "base"),
    ] {
        write(&site.path("new"), bad);
        assert_has(&complaint(site.command(&["rates", "import", "site/new"])), why);
    }
    assert_eq!(account.get("p").text(), "15 6.55957 0");
}

#[test]
fn testurl_reaches_only_what_is_allowed() {
    let certificate = Certificate::issue();
    let (listener, tls) = (TcpListener::bind("127.0.0.1:0").unwrap(), certificate.server_config());
    let secure = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for socket in listener.incoming() {
            let mut stream = StreamOwned::new(ServerConnection::new(tls.clone()).unwrap(), socket.unwrap());
            let _ = stream.read(&mut [0; 999]).and_then(|_| stream.write_all(b"HTTP/1.0 403 No\r\n\r\n"));
        }
    });
    let authority = certificate.path("ca.pem");
    let allowed = "network]\nallow = [\"127.0.0.1\"]";
    let site = Site::new(&format!("[accounts.u1.{allowed}\n[accounts.u2.{allowed}\nca_file = {authority:?}"));
    site.named_account("pages").with("www/index.html", "");
    let plain = format!("127.0.0.1:{}", site.port);
    let urls = [
        format!("{plain}/healthz"),
        format!("http://{plain}/~pages"),
        format!("http://{plain}/a b"),
        format!("https://{secure}"),
    ];
    let program: String = urls.iter().map(|url| format!("print( testurl( \"{url}\" ), \" \" )\n")).collect();
    assert_eq!([(); 3].map(|()| site.run(&program).text()), ["2 2 2 2 ", "200 301 404 2 ", "200 301 404 403 "]);
}

#[test]
fn a_line_of_an_access_list_is_obeyed_or_logged() {
    let site = Site::new("");
    let judge = |list: &[u8]| {
        let account = site.account("print( accepted( \"bans\" ) )").with("bans", list);
        (account.get("p").text(), account.log())
    };
    let obeyed = "reject: 127.0.0.1|Reject=127.0.0.1|reject 192.0.2.7, ::1 127.0.0.1|reject 127.0.0.|deny from 127|\
                  deny all|reject \"127.0.0.1\";|reject\u{a0}127.000.000.001|\
                  reject 127.0.0.0 - 127.0.0.9|block 127.0.0.?";
    let saved = as_people_save_it("# café\naccept 192.0.2.1\nreject 127.0.0.1\u{1a}");
    for list in obeyed.split('|').map(str::as_bytes).chain(saved.iter().map(Vec::as_slice)) {
        assert_eq!(judge(list), ("0".into(), String::new()), "{}", text(list));
    }
    for line in ["127.0.0.1", "rejct 127.0.0.1", "reject", "reject 127.0.0.1:80", "reject 192.0.2.7 and 127.0.0.1"] {
        let (verdict, log) = judge(format!("\r\n{line}").as_bytes());
        assert_eq!(verdict, "1");
        assert_has(&log, "bans, line 2: ");
    }
}

#[test]
fn a_missing_value_makes_no_secret() {
    let site = Site::new("");
    assert_has(&site.run("print( hmac( dbmfetch( 0, \"key\" ), \"x\" ) )").expect(500), "the key of `hmac` is missing");
    assert_eq!(site.run("print( len( token( form( \"length\" ) ) ) )").text(), "32");
}
