//! What one visitor may take, and what a slow or clumsy one is owed.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::support::*;

const BEHIND_PROXY: &str = "[server]\ntrusted_proxies = [\"127.0.0.1\"]\n[server.per_address]\n";
const SLEEPER: &str = "print( 1 )\nwhile form( \"stay\" ) and flush()\nsleep( 0.02 )\nendwhile";

fn from(request: Request, address: &str) -> Request {
    request.header("X-Forwarded-For", address)
}

#[test]
fn past_its_burst_an_address_is_told_when_to_come_back() {
    let site = Site::new(&format!("{BEHIND_PROXY}requests_per_second = 0.01\nburst = 3"));
    let account = site.account("print( 1 )").with("www/index.html", "page");
    let statuses =
        [account.request("p"), account.page(""), site.request("/absent"), account.request("p"), account.page("")]
            .map(|request| from(request, "203.0.113.9").send());
    assert_eq!(statuses.each_ref().map(|reply| reply.status), [200, 200, 404, 429, 429]);
    assert!((10..=100).contains(&statuses[4].header("retry-after").unwrap().parse::<u32>().unwrap()));
    assert_eq!(from(account.request("p"), "203.0.113.10").send().status, 200);
    assert!((0..9).all(|_| account.get("p").status == 200));
}

#[test]
fn an_address_has_only_so_many_scripts_and_connections() {
    for key in ["running", "connections"] {
        for settings in [BEHIND_PROXY, "[server.per_address]\nexempt = []\n"] {
            let site = Site::new(&format!("{settings}{key} = 2"));
            let account = site.account(SLEEPER);
            let ask = |rest| from(account.request(rest), "203.0.113.9");
            let staying = [(); 2].map(|()| ask("p?stay=1").stall());
            assert_has(&ask("p").send().expect(429), &format!("server.per_address.{key}"));
            if settings == BEHIND_PROXY {
                assert_eq!(from(account.request("p"), "203.0.113.10").send().status, 200);
            }
            drop(staying);
            eventually("its places came back", || ask("p").send().status == 200);
        }
    }
}

#[test]
fn slow_uploads_take_none_of_the_accounts_places() {
    let site = Site::new("[limits]\nrunning = 2");
    let account = site.account("print( requestbody() )");
    let senders = [(); 6].map(|()| account.request("p").header("Content-Length", 2).raw_body("a").open());
    for mut sender in senders {
        assert_eq!(account.get("p").status, 200);
        sender.write_all(b"b").unwrap();
        assert_eq!(Reply::read(sender).text(), "ab");
    }
}

#[test]
fn a_steady_slow_reader_gets_the_whole_file() {
    let site = Site::new("[server]\nstall_seconds = 1.5");
    let mut socket = site.account("").with("www/f", vec![0; 12 << 20]).page("f").open();
    let (started, mut received) = (Instant::now(), 0);
    while let count @ 1.. = socket.read(&mut [0; 15_000]).unwrap() {
        received += count;
        if started.elapsed() < Duration::from_secs(4) {
            std::thread::sleep(Duration::from_millis(40));
        }
    }
    assert!(received > 12 << 20, "{received}");
}

fn connect(site: &Site) -> TcpStream {
    TcpStream::connect(("127.0.0.1", site.port)).unwrap()
}

#[test]
fn a_refusal_reaches_a_sender_who_reads_only_when_all_is_sent() {
    let site = Site::new("[limits]\nbody_mb = 1");
    let login = site.account("").login;
    let long_header = format!("X: {}\r\n", "x".repeat(200_000));
    for (program, header, status) in
        [("absent", "", 404), ("p", "", 413), ("p", "Host: twice\r\n", 400), ("p", &long_header, 431)]
    {
        let mut socket = connect(&site);
        write!(
            socket,
            "POST /cgi-bin/ms2/{login}/{program} HTTP/1.1\r\nHost: a\r\n{header}Content-Length: 20000000\r\n\r\n"
        )
        .unwrap();
        socket.write_all(&vec![b'x'; 20_000_000]).unwrap();
        assert_eq!(Reply::read(socket).status, status);
    }
}

#[test]
fn the_host_must_be_one_valid_name_except_in_http_1_0() {
    let site = Site::new("");
    let login = site.account("print( getenv( \"SERVER_NAME\" ) )").login;
    let ask = |version: &str, headers: &str| {
        let mut socket = connect(&site);
        write!(socket, "GET /cgi-bin/ms2/{login}/p HTTP/{version}\r\n{headers}Connection: close\r\n\r\n").unwrap();
        Reply::read(socket)
    };
    for host in ["", "a\r\nHost: a", "a/b", "<i>", "a b", "u@a", "a:x", "a:70000", "::1", "[a]", "é"] {
        assert_has(&ask("1.1", &format!("Host: {host}\r\n")).expect(400), "Host header");
        assert_eq!(ask("1.0", &format!("Host: {host}\r\n")).text(), "localhost");
    }
    assert_eq!([ask("1.1", "").status, ask("1.0", "").status], [400, 200]);
    for host in ["a_b.Example.org.", "192.0.2.1:80", "[::1]", "[::1]:8080", "a:"] {
        assert_eq!(ask("1.1", &format!("Host: {host}\r\n")).status, 200, "{host}");
    }
}

#[test]
fn unfinished_long_heads_are_bounded_and_leave_short_ones_alone() {
    let site = Site::new("[server]\nmemory_mb = 16");
    let account = site.account("print( 1 )");
    let long = || account.request("p").header("Cookie", "x".repeat(40_000)).send().status;
    assert_eq!(long(), 200);
    let mut senders = [(); 40].map(|()| connect(&site));
    senders.iter_mut().for_each(|socket| write!(socket, "GET / HTTP/1.1\r\nX: {}", "x".repeat(40_000)).unwrap());
    eventually("they took all the room", || long() == 503);
    assert_eq!(account.get("p").text(), "1");
    drop(senders);
    eventually("the room came back", || long() == 200);
}
