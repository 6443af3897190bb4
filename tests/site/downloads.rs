//! Whole files, downloads, stated lengths and CSV.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::*;

fn noise(length: u32) -> Vec<u8> {
    (0..length).map(|number| (number % 251) as u8).collect()
}

#[test]
fn whole_files_are_copied_byte_for_byte() {
    let site = Site::new("[limits]\nmemory_mb = 2");
    let data = [b"\xFF\xFEa\0\r\n\x1A", &noise(300_000)[..]].concat();
    let account = site
        .account(
            "x = readfile( \"in\" )\nprint( writefile( \"new\", x ), writefile( \"old\", x ), readfile( \"no\" ) )",
        )
        .with("in", &data)
        .with("old", b"\xFF\xFEu\0");
    assert_eq!(account.get("p").text(), "110");
    assert!(["new", "old"].iter().all(|name| std::fs::read(account.home.join(name)).unwrap() == data));
    account.write("in", noise(3_000_000));
    assert_has(&account.get("p").expect(500), "out of memory");

    let account = site.account(
        "print( writefile( \"../out\", 1 ), writefile( \"no/f\", 1 ), writefile( \"ms2\", 1 ), readfile( \"../../ms2.toml\" ) )\n\
         print( writefile( \"e\", \"\" ), readfile( \"e\" ) == \"\" )",
    );
    assert_eq!(account.get("p").text(), "000011");
    assert_has(&account.log(), "no/f");
}

#[test]
fn nobody_sees_a_part_of_a_written_file() {
    let site = Site::new("");
    let account = site.account(
        "while (i = i + 1) <= 10\nif x = readfile( i )\nprint( len( x ) != 200000 )\nendif\n\
         writefile( i, repeat( \"x\", 200000 ) )\nendwhile",
    );
    assert!(!in_parallel(8, |_| account.get("p").text()).concat().contains('1'));
}

#[test]
fn a_sent_file_has_its_type_validators_and_ranges() {
    let site = Site::new("");
    let data = noise(400_000);
    let account = site
        .account("print( \"dropped\" )\nsetcookie( \"a\", 1 )\ngo()\nopen( \"after\", \"w\" )\ndefine go()\nsendfile( \"d/1\", form( \"as\" ) )")
        .with("d/1", &data);
    let whole = account.get("p?as=C:%5Cx%5CCaf%C3%A9%22%0D%0A.zip");
    assert!(whole.body == data && whole.header("set-cookie").is_some() && !account.home.join("after").exists());
    assert_eq!(
        ["content-type", "content-length", "cache-control", "content-disposition"]
            .map(|name| whole.header(name).unwrap()),
        [
            "application/zip",
            "400000",
            "private, no-cache",
            "attachment; filename=\"Caf__  .zip\"; filename*=UTF-8''Caf%C3%A9%22%20%20.zip"
        ]
    );
    let part = account.request("p").header("Range", "bytes=100000-299999").send();
    assert!(part.status == 206 && part.body == data[100_000..300_000]);
    let known = || account.request("p").header("If-None-Match", whole.header("etag").unwrap());
    assert_eq!(known().send().expect(304), "");
    assert!(known().form("a=b").send().body == data);
    assert_eq!(account.request("p").header("Range", "bytes=400000-").send().status, 416);
    let head = account.request("p").method("HEAD").send();
    assert_eq!((head.header("content-length"), head.body.len()), (Some("400000"), 0));
}

#[test]
fn a_sent_file_follows_what_the_script_has_set() {
    let site = Site::new("");
    let ask = |program: &str| site.account(program).with("a.html", "<p>é").with("b", b"caf\xE9").get("p");
    let guessed = ask("sendfile( \"a.html\" )");
    assert_eq!(guessed.header("content-type"), Some("text/html; charset=utf-8"));
    assert_eq!(guessed.header("content-security-policy"), Some("sandbox"));
    let named = ask("mimetype( \"text/html\" )\nstatus( 410 )\nsendfile( \"a.html\" )");
    assert_eq!((named.expect(410).as_str(), named.header("content-security-policy")), ("<p>é", None));
    let legacy = ask("mimetype( \"text/csv\" )\nheader( \"Content-Length\", 1 )\nsendfile( \"b\" )");
    assert_eq!((&legacy.body[..], legacy.header("content-type")), (&b"caf\xE9"[..], Some("text/csv")));
    assert_eq!(ask("f = open( \"b\", \"w\" )\nwrite( f, \"new\" )\nsendfile( \"b\" )").text(), "new");
    assert_eq!(ask("redirect( \"/x\" )\nsendfile( \"b\" )").expect(302), "");
    assert_has(&ask("flush()\nsendfile( \"b\" )").text(), "already been sent");
    assert_has(&ask("sendfile( \"../../ms2.toml\" )").expect(404), "no such file");
    assert_eq!(ask("print( sendfile( \"ms2\" ) )").text(), "0");
    assert_eq!(ask("sendfile( \"c\" )\nsendfile( \"a.html\" )").text(), "<p>é");
    assert_eq!(ask("sendfile( \"b\" )\nprint( 2 )\ndefine sendfile( x )\nprint( 1 )").text(), "12");
}

#[test]
fn a_slow_download_holds_no_place_for_scripts() {
    let site = Site::new("[limits]\nrunning = 1\nrun_seconds = 1");
    let data = noise(20_000_000);
    let account = site.account("sendfile( \"big\" )").with("big", &data).with("ms2/q.ms2", "print( 1 )");
    let (status, socket) = account.request("p").stall();
    std::thread::sleep(std::time::Duration::from_millis(1_200));
    assert_eq!((status, account.get("q").text().as_str()), (200, "1"));
    assert!(Reply::read(b"HTTP/1.1 200".chain(socket)).body == data);
}

#[test]
fn a_file_is_sent_wherever_a_program_runs() {
    let site = Site::new("");
    let words = "tea and cake\r\n".repeat(20_000);
    let account = site.account("print( \"x\" )\nsendfile( \"w.txt\" )").with("w.txt", &words);
    let (zipped, mut unzipped) = (account.request("p").header("Accept-Encoding", "gzip").send(), String::new());
    flate2::read::GzDecoder::new(&zipped.body[..]).read_to_string(&mut unzipped).unwrap();
    assert!(unzipped == words);
    assert!(stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2"])) == words);

    let gateway = |name: &str, value: &str| {
        let variables = [("GATEWAY_INTERFACE", "CGI/1.1"), ("MS2_ROOT", "site"), ("PATH_INFO", "/u0/p"), (name, value)];
        stdout(site.ms2().envs(variables).output().unwrap())
    };
    assert!(gateway("HTTP_RANGE", "bytes=4-").ends_with(&format!("\r\n\r\n{}", &words[4..])));
    let unchanged = gateway("HTTP_IF_NONE_MATCH", "*");
    assert!(unchanged.starts_with("Status: 304") && !unchanged.contains("content-length"), "{unchanged}");

    account.write("www/a.shtml", "<!--#exec cgi=\"/cgi-bin/ms2/u0/p\" -->");
    assert!(!account.page("a.shtml").send().text().contains("cake"));
    assert_has(&account.log(), "cannot send a file");
}

#[tokio::test(flavor = "multi_thread")]
async fn http2_carries_files_and_stated_lengths() {
    let (site, secure) = SelfSigned::site("");
    let data = noise(300_000);
    let stated = "header( \"Content-Length\", form( \"n\" ) )\ninclude( \"f\" )";
    site.account("sendfile( \"f\" )").with("f", &data).with("ms2/q.ms2", stated);
    let mut config = secure.config.clone();
    config.alpn_protocols = vec![b"h2".into()];
    let socket = tokio::net::TcpStream::connect(("127.0.0.1", secure.port)).await.unwrap();
    let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config));
    let tls = connector.connect("localhost".try_into().unwrap(), socket).await.unwrap();
    let (sender, connection) = h2::client::handshake(tls).await.unwrap();
    tokio::spawn(connection);
    let get = async |rest: &str| {
        let request = http::Request::get(format!("https://localhost/cgi-bin/ms2/u0/{rest}")).body(()).unwrap();
        let mut body = sender.clone().ready().await?.send_request(request, true)?.0.await?.into_body();
        let mut all = Vec::new();
        while let Some(piece) = body.data().await.transpose()? {
            body.flow_control().release_capacity(piece.len())?;
            all.extend(piece);
        }
        Ok::<_, h2::Error>(all)
    };
    assert!(get("q?n=299999").await.is_err() && get("q?n=300001").await.is_err());
    assert!(get("p").await.unwrap() == data && get("q?n=300000").await.unwrap() == data);
}

#[test]
fn a_wrong_length_never_runs_into_the_next_reply() {
    let site = Site::new("");
    let account = site
        .account("header( \"Content-Length\", form( \"n\" ) )\ninclude( \"f\" )\nx = 1 / (not form( \"fail\" ))")
        .with("ms2/next.ms2", "print( \"NEXT\" )");
    // The stated length, and how much came before the reply to a second request, if that came.
    let exchange = |size: usize, query: &str| {
        account.write("f", b"\xE9\r\nx".repeat(size / 4));
        let mut socket = TcpStream::connect(("127.0.0.1", site.port)).unwrap();
        let head = |rest: &str| format!("GET /cgi-bin/ms2/u0/{rest} HTTP/1.1\r\nHost: localhost\r\n");
        // In one write, since the server may break the connection off as soon as it has the first request.
        let both = format!("{}\r\n{}Connection: close\r\n\r\n", head(&format!("p?{query}")), head("next"));
        socket.write_all(both.as_bytes()).unwrap();
        let mut raw = Vec::new();
        let _ = socket.read_to_end(&mut raw);
        let next = raw.windows(8).rposition(|start| start == b"HTTP/1.1").filter(|at| *at > 0);
        let first = Reply::read(&raw[..next.unwrap_or(raw.len())]);
        (
            first.header("content-length").map(|length| length.parse::<usize>().unwrap()),
            first.body.len(),
            next.is_some(),
        )
    };
    for query in ["n=400", "n=0", "n=399", "n=99999"] {
        assert_eq!(exchange(400, query), (Some(400), 400, true));
    }
    assert_eq!(exchange(400_000, "n=400000"), (Some(400_000), 400_000, true));
    assert_eq!(exchange(400_000, "n=5"), (None, 400_000, true));
    for query in ["n=131072", "n=399999", "n=400001", "n=400000&fail=1"] {
        let (stated, sent, has_next) = exchange(400_000, query);
        assert!(sent < stated.unwrap() && !has_next, "{query}");
    }
    eventually("it was logged", || account.log().contains("says 399999, but the program printed 400000 bytes"));
    assert_has(&account.get("p?n=-1").expect(500), "number of bytes");
    let head = site.account("header( \"Content-Length\", 77 )").request("p").method("HEAD").send();
    assert_eq!(head.header("content-length"), Some("77"));
}

#[test]
fn a_flush_completes_a_reply_of_the_stated_length() {
    let site = Site::new("");
    let account = site.account(
        "header( \"Content-Length\", 2 )\nprint( \"ok\" )\nflush()\nwhile not exists( \"go\" )\nsleep( 0.01 )\nendwhile\n\
         print( \"more\" )",
    );
    assert_eq!(account.get("p").text(), "ok");
    account.write("go", "");
}

const ROWS: &str = "mimetype( \"text/plain\" )\nf = open( \"t\" )\n\
                    while csvread( f, \"c\", form( \"s\" ) )\nprint( jsonencode( \"c\" ) )\nendwhile";

#[test]
fn csv_is_read_however_it_was_saved() {
    let site = Site::new("");
    let account = site.account(ROWS);
    for separator in [",", ";", "\t"] {
        let table = "\nname|note|n\n||\nZoé|\"a, b; \"\"c\"\"\n\nd\"|\n  \n5\" nail| \"x\"|1".replace('|', separator);
        for saved in as_people_save_it(&table) {
            account.write("t", saved);
            assert_eq!(
                account.get("p").text(),
                r#"["name","note","n"]["Zoé","a, b; \"c\"\n\nd",""]["5\" nail","x","1"]"#
            );
        }
    }
    for (table, rows) in [
        ("1,5;2,5\n3,5;4,5", r#"["1,5","2,5"]["3,5","4,5"]"#),
        ("Prices, May\nfig;2\npear;3", r#"["Prices, May"]["fig","2"]["pear","3"]"#),
        ("Lee, Sam;12", r#"["Lee, Sam","12"]"#),
        ("id,tags\n1,a;b;c\n2,d;e;f", r#"["id","tags"]["1","a;b;c"]["2","d;e;f"]"#),
        ("note\nlate; again\nfine", r#"["note"]["late; again"]["fine"]"#),
        ("sep=;\na,b;c", r#"["a,b","c"]"#),
        ("\"\"\n", r#"[""]"#),
        ("", ""),
    ] {
        account.write("t", table);
        assert_eq!(account.get("p").text(), rows);
    }
    account.write("t", "a§b,c");
    assert_eq!(account.get("p?s=%C2%A7").text(), r#"["a","b,c"]"#);
    assert_has(&account.get("p?s=ab").expect(500), "one character");
    account.write("t", "a,b\nc,\"cut\noff");
    assert_has(&account.get("p").expect(500), "never closed");
}

#[test]
fn a_csv_record_may_be_longer_than_a_line_but_not_than_memory() {
    let site = Site::new("[limits]\nmemory_mb = 2");
    let account = site.account(ROWS);
    for length in [9_998, 10_000, 20_000, 33_333] {
        let long = "é".repeat(length);
        account.write("t", format!("{long}\n\"{long}\n\",{long}\n"));
        assert!(account.get("p").text() == format!(r#"["{long}"]["{long}\n","{long}"]"#), "{length}");
    }
    account.write("t", ",".repeat(3_000_000));
    assert_has(&account.get("p").expect(500), "out of memory");
}

#[test]
fn formulas_are_defused() {
    let program = r#"print( csvjoinsafe( "=1+1", " @a", "\t+x", "-2.5", -3, "-2+3", "a;=b", "a=b", "" ) )"#;
    assert_eq!(Site::new("").run(program).text(), "'=1+1,' @a,\"'\t+x\",-2.5,-3,'-2+3,\"a;=b\",a=b,");
}

#[test]
fn a_name_in_a_script_s_own_header_is_also_sent_in_the_exact_form() {
    let site = Site::new("");
    let account = site.account("header( \"Content-Disposition\", requestbody() )");
    for (written, added) in [
        ("attachment; filename=\"Über; 日.csv\"", "; filename*=UTF-8''%C3%9Cber%3B%20%E6%97%A5.csv"),
        ("inline; FileName=é.pdf; size=3", "; filename*=UTF-8''%C3%A9.pdf"),
        ("attachment; filename=\"plain.csv\"", ""),
        ("attachment; filename=\"é\"; filename*=UTF-8''own", ""),
        ("attachment; filename=\"é", ""),
    ] {
        let reply = account.request("p").post("text/plain", written).send();
        assert_eq!(reply.header("content-disposition").unwrap(), format!("{written}{added}"));
    }
}
